import ast
import inspect
import json
import sys
from decimal import Decimal as D

import pytest

from lasalle import Client, Operator, Rejected, cli
from lasalle.cli import control as verbs
from tests.lasalle.sdk.markets import BUY_WRITE, C45, C50, HYB, OPN, SAL, quote_xyz


@pytest.fixture
def control(live, monkeypatch, capsys):
    def run(words, status=0):
        argv = ["lasalle", "control", *words.split(), "--data", str(live.data)]
        monkeypatch.setattr(sys, "argv", argv)
        with pytest.raises(SystemExit) as ended:
            cli.main()
        out, err = capsys.readouterr()
        assert ended.value.code == status, err
        return err if status else out

    return run


def test_the_control_room(live, control):
    fund = live.client("FUND")
    live.client("MM").quote(OPN, "1.00", 1, "1.20", 1)
    for words, wait, state in [
        ("underlying OPN trade", "7s", "open"),
        ("halt OPN", 0, "halted"),
        ("resume OPN", "5s", "open"),
        (f"close {OPN}", "5s", "closed"),
        ("end-of-day OPN", 0, "pre-open"),
        ("open OPN by=officials", "5s", "held"),
        (f"open {OPN}", 0, "open"),
    ]:
        assert control(words) == ""
        live.advance(wait)
        assert fund.status(OPN) == state, words


def test_away_markets_and_the_floor(live, control):
    fund = live.client("FUND")
    control(f"away {SAL} - 7@1.15")
    assert (fund.away(SAL).bid, fund.away(SAL).ask, fund.away(SAL).ask_size) == (None, D("1.15"), 7)
    order = fund.buy(5, HYB, "1.10", origin="bd", id="a")
    spread = live.client("OTHER").buy(1, f"+1:{C45},-3:{C50}", "-0.10", id="a")
    assert control("floor HYB") == (
        f"order firm=FUND id=a symbol={HYB} side=buy qty=5 price=1.10 leaves=5\n"
    )
    assert "name the firm" in control("par a book", 2)
    control("par OTHER a auction")
    control("par a trade 2 @1.05 with=CROWD")
    control("par a book")
    live.advance()
    assert (order.average, fund.top(HYB).bid_size) == (D("1.05"), 3)
    assert [it.symbol for it in fund.auctions("XYZ")] == [spread.symbol]


def test_the_operators_reports_name_the_firm_of_an_order_on_the_floor(live, control):
    spread = live.client("OTHER").buy(1, f"+1:{C45},-3:{C50}", "-0.10", id="par")
    quote_xyz(maker := live.client("MM"))
    maker.quote(C50, "0.45", 10, "0.55", 10)  # the legs now offer it at -0.15
    live.advance()
    lines = control("reports operator").splitlines()
    routed, marketable = (line.split() for line in lines if " id=par " in line)
    assert (routed[0], marketable[0]) == ("routed", "marketable")
    assert {"firm=OTHER", f"number={spread.number}"} <= set(routed) & set(marketable)
    assert " firm=" not in control("fills MM") + control("reports MM")


def test_a_terminal_is_told_what_a_reason_means_and_a_program_is_not(live, control, monkeypatch):
    live.client("FUND").buy(1, C45)
    plain = control("reports FUND").splitlines()[-1]
    assert " reason=market " in plain and "#" not in plain
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    words = "a market order cannot rest, and nothing more could fill it"
    assert control("reports FUND").splitlines()[-1] == f"{plain}  # {words}"
    assert json.loads(control("reports FUND --json").splitlines()[-1])["reason"] == "market"


def test_the_controls_for_tests(live, control):
    quote_xyz(live.client("MM"))
    fund = live.client("FUND")
    order = fund.buy(1, BUY_WRITE, "39.00")
    control(f"bust {C45} {order.fills[0].trade}")
    printed = map(json.loads, control("fills FUND --json").splitlines())
    *_, fill, busted = (it for it in printed if it["kind"] != "cleared")  # earlier tests' resets
    assert (fill["kind"], fill["price"], fill["legs"][0]["qty"]) == ("fill", "38.92", 100)
    assert (busted["kind"], busted["fill"]) == ("busted", fill)
    assert f"  leg symbol={C45} side=sell qty=1 price=1.00\n" in control("reports FUND")
    control("list HAL080119C00050000")
    resting = fund.buy(1, "HAL080119C00050000", "1.00")
    control("kill FUND")
    assert resting.wait(30)
    control("kill FUND off")
    control(f"delay {fund.session} 1h")
    late = fund.buy(1, C45, "1.05", wait=False)
    assert not late.wait(0.1)
    assert late.state == "sent"
    control(f"delay {fund.session} 0s")
    fund.flush()
    pulled = live.client("NERVOUS").buy(1, C45, "1.00")
    control("drop NERVOUS")
    assert pulled.wait(30)
    control("reset XYZ")
    assert late.wait(30)


def test_days_settings_and_members(live, control):
    fund, new = live.client("FUND"), live.client("NEW")
    control("member NEW mm=XYZ,SAL max-size=5")
    control("set XYZ fee-customer=0.25 auto-origins=customer,bd")
    new.quote(C45, None, 0, "1.00", 5)
    fund.buy(2, C45, "1.00")
    fund.exercise(1, C45)
    control("settle XYZ @46.00")
    for words in ("next-day", "next-day date=2007-10-25", "next-day XYZ", "end-of-day SAL"):
        assert control(words) == ""
    assert [str(fund.trading_date(it)) for it in ("XYZ", "SAL")] == ["2007-10-29", "2007-10-26"]
    assert fund.cash() == D("-4700.50")
    assert control("reports FUND").endswith(
        f" symbol={C45} qty=1 price=46.00 leaves=0 change=-1 shares=100 cash=-4500.00\n"
    )
    assert json.loads(control("fills FUND --json").splitlines()[-1])["fee"] == "0.50"
    control("member NEW")
    with pytest.raises(Rejected):
        new.quote(C45, None, 0, "1.00", 5)


def test_another_firms_orders_are_listed_filled_corrected_cancelled_and_refused(live, control):
    fund = live.client("FUND")
    option = fund.buy(5, C45, "1.05", id="a", account="A1")
    fund.buy(100, "XYZ", "39.00", id="a")
    assert control("orders FUND").splitlines()[0] == (
        f"order firm=FUND id=a symbol={C45} side=buy qty=5 price=1.05 leaves=5"
        f" number={option.number} account=A1"
    )
    assert "give the symbol" in control("cancel-order FUND a", 2)
    control("cancel-order FUND a in=XYZ")
    control("fill FUND a 2 @1.00")
    trade = json.loads(control("trades FUND XYZ --json"))["trade"]
    control(f"correct {C45} {trade} @1.03")
    assert " qty=2 price=1.03 leaves=3 via=floor rule=forced " in control("trades FUND")
    assert control("fills FUND").endswith(
        f" id=a symbol={C45} side=buy qty=2 price=1.03 leaves=3"
        f" number={option.number} account=A1 trade={trade}\n"
    )
    (left,) = map(json.loads, control("orders FUND XYZ --json").splitlines())
    assert (left["filled"], left["price"], fund.cash()) == (2, "1.05", -206)
    control("refuse FUND cancel times=2 reason=busy")
    control("refuse FUND order")
    for refused, why in [*[(option.cancel, "busy")] * 2, (lambda: fund.buy(1, C45), "operator")]:
        with pytest.raises(Rejected, match=why):
            refused()
    option.cancel()


def test_every_call_of_the_operator_has_a_verb_that_the_help_lists():
    source = list(ast.walk(ast.parse(inspect.getsource(verbs))))
    used = {
        it.attr
        for it in source
        if isinstance(it, ast.Attribute) and ast.unparse(it.value) == "operator"
    }
    own = {*vars(Operator), *set(dir(Operator)) - set(dir(Client))}
    assert {name for name in own if not name.startswith("_")} - used == set()
    cases = (it.pattern for it in source if isinstance(it, ast.match_case))
    firsts = (it.patterns[0] for it in cases if isinstance(it, ast.MatchSequence))
    matched = {it.value for one in firsts for it in ast.walk(one) if isinstance(it, ast.Constant)}
    assert matched == set(verbs.ACTIONS)


@pytest.mark.parametrize("id", ["\x1b[2J", "a\nfill", "\x9b1m", "\u202eabc"], ids=ascii)
def test_an_id_stays_text_on_a_terminal(live, control, monkeypatch, id):
    for module in ("order_desk", "tickets"):  # the wire takes any id
        monkeypatch.setattr(f"lasalle.sdk.{module}.text", lambda id, what: id)
    odd = live.client("ODD")
    live.client("SELLER").sell(1, C45, "1.00")
    order = odd.buy(1, C45, "1.00", id=id)
    odd.buy(5, HYB, "1.10", origin="bd", id=f"{id}2")
    with pytest.raises(Rejected) as refused:
        odd.cancel(id)
    printed = [control(words) for words in ("fills ODD", "reports ODD", "floor HYB")]
    assert f"id={id!r}" in printed[0]
    for text in (*printed, repr(order), str(refused.value)):
        assert repr(id)[1:-1] in text and id not in text
    assert control("fills ODD --json").isascii()


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("stop XYZ", "there is no action 'stop'"),
        ("halt", "write it as: lasalle control halt CLASS"),
        ("halt NOPE", "there is no class 'NOPE'"),
        ("resume XYZ", "not halted"),
        (f"away {C45} 1.00 1.15", "like 10@1.00"),
        (f"bust {C45} last", "not a whole number"),
        ("fill FUND a 1 1.00", "write it as: lasalle control fill FIRM ID QTY @PRICE"),
        ("fill FUND nothing 1 @1.00", "FUND has no order nothing"),
        ("cancel-order FUND a XYZ", "'XYZ' is not in=..."),
        ("orders FUND/fix44", "no firm's name"),
        (f"correct {C45} 999999 @1.00", "there is no trade 999999"),
        ("refuse FUND quote", "order|cancel|replace"),
        ("refuse FUND order 3", "'3' is not times=... or reason=..."),
        ("par nothing book", "no order nothing is on the floor"),
        ("delay FUND 5", "with a unit"),
        ("settle XYZ 46", "write it as: lasalle control settle CLASS @PRICE"),
        ("settle XYZ @46,00", "'46,00' is not a price"),
        ("settle XYZ @46.005", "46.005"),
        ("settle XYZ @0", "above zero"),
        ("next-day 2007-10-26", "there is no class '2007-10-26'"),
        ("next-day date=10/25/07", "'10/25/07' is not a date like 2007-10-25"),
        ("next-day XYZ SAL", "write it as"),
        ("set XYZ", "write it as"),
        ("set XYZ sal=1s hall=1s", "no setting 'hall'; did you mean hal?"),
        ("set XYZ sal 1s", "'sal' is not a name and a value"),
        ("set XYZ sal=1s sal=2s", "'sal' is given twice"),
        ("set XYZ style=european", "style cannot change"),
        ("member mm=XYZ", "write it as"),
        ("member NEW mm=* dpm=SAL", "SAL already has a lead, MM"),
        ("member NEW origin=firm", "origin: 'firm' is not one of"),
        ("member away", "the exchange's own"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(live, control, words, said):
    error = control(words, 2)
    assert said in error
    assert error.count("\n") == 1
    assert not live._has_lasting_changes()
