"""Dated orders, exercise, clearing, fees, lockouts, and series that come and go."""

from decimal import Decimal

import pytest

from lasalle_core.values.times import DAY
from tests.gateways.fix.engine import expect
from tests.gateways.fix.rig import BUY_WRITE, C45, C50, MARKET, P12, P45, WEEKLY, Rig
from tests.gateways.fix.test_orders import buy

NEW = "XYZ071221C00045000"


def exercise(id, qty, more=""):
    return f"35=AL|710={id}|709=1|712=1|55={C45}|{more}|702=1|703=EX|704={qty}"


def go_to_the_last_day(rig):
    while str(rig.native.trading_date("XYZ")) < "2007-11-16":
        rig.operator.next_day()


def test_good_till_a_date(rig, fund):
    expect(fund.ask(buy("date", more="59=6|432=20071026")), "150=0|59=6|432=20071026|126=")
    for id, time in (("time", "20071026-20:00:00"), ("night", "20071026-09:00:00")):
        expect(fund.ask(buy(id, more=f"59=6|126={time}")), f"150=0|59=6|126={time}|432=")
    rig.operator.next_day()
    expect(fund.news(), "11=night|150=4|58=end-of-day")
    rig.operator.next_day()
    expect(fund.news(), "11=date|150=4", "11=time|150=4")


@pytest.mark.parametrize("crash", [False, True])
def test_an_order_is_cancelled_at_its_expire_time(rig, fund, crash):
    fund.ask(buy("later", more="59=6|126=20071025-13:31:00"))
    fund.ask(buy("a", more="59=6|126=20071025-13:30:05"))
    if crash:
        rig.restart()
        fund.connect()
    rig.sleep("4s")
    expect(fund.news())
    rig.sleep("2s")
    expect(fund.news(), "11=a|150=4|58=expired|41=")
    assert rig.native.top(C45).bid_size == 10


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ("59=6", "goes with ExpireDate"),
        ("59=0|126=20071030-15:00:00", "neither goes with any other"),
        ("432=20071030", "neither goes with any other"),
        ("59=6|432=20071024", "is past"),
        ("59=6|432=20071131", "not a date"),
        ("59=6|126=20071025-13:29:59", "the market's time is 20071025-13:30:00"),
        ("59=6|126=20071131-13:29:59", "is past"),
    ],
)
def test_a_wrong_expiry(rig, fields, words):
    (reject,) = expect(rig.logon("FUND").ask(buy("a", more=fields)), "150=8")
    assert words in reject[58]


def test_the_gateways_own_reports_follow_a_manual_clock(rig, version):
    rig.ahead = 7_000 * DAY
    fund = rig.logon("FUND", version)
    fund.ask(buy("a"))
    rig.sleep("2s")
    for text in (buy("a"), buy("b", qty="1.5"), "35=H|11=a", "35=H|11=none", "35=AF|584=m|585=7"):
        expect(fund.ask(text), "60=20071025-13:30:02.000")
    rig.operator.delay("FUND", "1h")
    fund.send(buy("c", qty="1.5"))
    rig.sleep("1s")
    expect(fund.news(), "150=8|60=20071025-13:30:02.000")


def test_a_request_to_exercise(rig):
    fund = rig.logon("FUND")
    rig.native.sell(10, C45, "1.00")
    fund.ask(buy("a"))
    taken = f"35=AM|710=x|722=0|715=20071025|55={C45}|703=EX|704=4"
    expect(fund.ask(exercise("x", 4)), taken)
    fund.header = "97=Y"
    expect(fund.ask(exercise("x", 4)), taken)
    fund.header = ""
    for text, words in (
        (exercise("y", 7), "long 10 of XYZ071117C00045000, and has already asked to exercise 4"),
        (exercise("y", 1, "715=20071026"), "(715) must be 20071025"),
        (exercise("y", 1).replace("709=1", "709=2"), "PosTransType (709)"),
        (exercise("y", 1).replace("712=1", "712=3"), "cannot be taken back"),
        (exercise("y", 1).replace("703=EX", "703=AS"), "PosType (703) EX"),
        (exercise("y", 1, "719=Y"), "ContraryInstructionIndicator (719)"),
    ):
        (answer,) = expect(fund.ask(text), "35=AM|722=2|723=1")
        assert words in answer[58]
    rig.operator.settle("XYZ", "44.00")
    rig.operator.end_of_day()
    text = f"58=exercised 4 {C45}; the closing price is 44.00"
    expect(
        fund.news(),
        f"150=D|39=2|55={C45}|54=2|38=4|6=0.00|32=|{text}",
        f"150=D|55=XYZ|54=1|38=400|6=45.00|{text}",
    )


def test_fix_42_hears_only_of_a_refused_exercise(rig):
    fund = rig.logon("FUND", "4.2")
    rig.native.client("FUND").buy(1, C45, "1.00")
    rig.native.sell(1, C45, "1.00")
    expect(fund.ask(exercise("x", 1)))
    expect(fund.ask(exercise("y", 1)), "35=j|372=AL|379=y")


@pytest.mark.parametrize("settlement", ["physical", "cash"])
def test_a_drop_copys_fills_sum_to_positions_and_cash(tmp_path, checker, version, settlement):
    terms = f'[class.XYZ]\nsettlement = "{settlement}"\nfee-customer = "0.45"\n'
    rig = Rig(tmp_path, checker, MARKET.replace("[class.XYZ]\n", terms))
    fund, copy = rig.logon("FUND", version), rig.logon("FUND", version, "LASALLE-COPY")
    for symbol in (C45, C50, P45):
        rig.native.buy(3, symbol, "1.00")
        fund.ask(buy(symbol, 3, symbol=symbol).replace("54=1", "54=2"))
    go_to_the_last_day(rig)
    rig.operator.settle("XYZ", "47.00")
    rig.operator.next_day()
    told = [report[58].split(";")[0] for report in fund.news() if report[55] != "XYZ"]
    assert sorted(told) == [f"assigned 3 {C45}", f"lapsed 3 {C50}", f"lapsed 3 {P45}"]
    positions, cash = {}, 0
    for fill in copy.news():
        bought = int(fill[32]) * (1 if fill[54] == "1" else -1)
        positions[fill[55]] = positions.get(fill[55], 0) + bought
        cash -= bought * Decimal(fill[31]) * (1 if fill[55] == "XYZ" else 100)
        cash -= Decimal(fill.get(12, 0))
    shares = {"XYZ": -300} if settlement == "physical" else {}
    assert {symbol: qty for symbol, qty in positions.items() if qty} == shares
    assert cash == rig.native.client("FUND").cash() != 0


def test_a_fee_is_commission(rig, fund):
    rig.maker.quote(C45, "1.00", 10, "1.20", 10)
    rig.maker.quote("XYZ", "39.90", 1000, "40.00", 1000)
    expect(fund.ask(buy("free", 1, "1.20")), "150=0", "32=1|12=|13=")
    rig.operator.set("XYZ", {"fee-customer": "0.45"})
    expect(fund.ask(buy("a", 2, "1.20")), "150=0|12=", "32=2|12=0.90|13=3")
    expect(
        fund.ask(f"35=AB|11=b|54=1|{BUY_WRITE}|38=3|40=1"),
        *("150=0", "442=3|12=1.35", "55=XYZ|12=", f"55={C45}|12=1.35"),
    )


def test_a_lockout_and_rearming(rig, version):
    rig.operator.member("MM1", {"mm": ["XYZ"], "max-quote-fills": 1, "quote-lockout": True})
    maker, orders = (
        rig.logon("MM1", version),
        rig.logon("MM1", "4.2" if version == "4.4" else "4.4"),
    )
    orders.ask(buy("a", price="0.50"))
    quote = f"35=S|117=q|55={C45}|132=1|134=10"
    maker.ask(quote)
    for _ in range(2):
        rig.native.sell(1, C45, "1.00")
    *_, notice = expect(maker.news(), "32=1", "32=1", "117=q", "297=3")
    assert "send Rearm (9008)" in notice[58]
    expect(orders.news())
    expect(maker.ask(quote), "297=5")
    expect(maker.ask(f"{quote}|9008=Y"), "297=0")
    assert rig.native.top(C45).bid_size == 10


def test_a_new_appointment_brings_auctions_with_the_first_quote(rig, fund):
    rig.operator.member("FUND", {"mm": ["XYZ"]})
    expect(fund.ask(f"35=S|117=q|55={C45}|132=1|134=10"), "297=0")
    rig.native.cross("buy", 10, C45, "1.10")
    expect(fund.news(), "35=R|107=aim buy 1.10")


def test_series_come_and_go(rig):
    fund, calls = rig.logon("FUND"), "55=XYZ|167=OPT|201=1"
    expect(fund.ask(f"35=x|320=l|559=0|{calls}|263=1"), f"55={C45}|55={C50}|55={WEEKLY}")
    assert len(fund.ask(f"35=V|262=m|263=1|264=0|146=1|{calls}")) == 3
    expect(fund.ask(f"35=e|324=s|55={C45}|263=1"), "326=17")
    rig.operator.list_series(NEW)
    rig.operator.list_series("XYZ071221P00045000")
    expect(fund.news(), f"35=y|320=l|55={NEW}", f"35=W|262=m|55={NEW}")
    rig.maker.quote(NEW, "1.00", 10, None, 0)
    expect(fund.news(), f"35=X|55={NEW}|270=1.00")
    go_to_the_last_day(rig)
    fund.news()
    rig.operator.next_day()  # with no closing price, so they end but are not yet settled
    ended = [f"35=f|324={id}|55={it}|326=18" for id, it in (("s", C45), ("l", C45), ("l", C50))]
    expect(fund.news(), *ended)
    for _ in range(2):
        expect(fund.ask(f"35=x|320=n|559=0|{calls}"), f"55={WEEKLY}|55={NEW}")
        rig.operator.settle("XYZ", "40.00")
        rig.operator.next_day()
        expect(fund.news())
    expect(fund.ask("35=x|320=l|559=0|263=2"))
    rig.operator.list_series("XYZ071221C00050000")
    expect(fund.news(), "35=W")


def test_a_month_alone_means_the_series_that_is_listed_now(rig, fund):
    order = "35=D|11={}|55=XYZ|200=200711|201=0|202=12.5|54=1|38=1|40=2|44=1"
    fund.ask(order.format("a"))
    assert rig.operator.order_of("FUND", "a").symbol == P12
    go_to_the_last_day(rig)
    rig.operator.next_day()
    rig.operator.list_series("XYZ071123P00012500")
    rig.sleep("1s")
    fund.news()
    expect(fund.ask(order.format("b")), "150=0")
    assert rig.operator.order_of("FUND", "b").symbol == "XYZ071123P00012500"


def test_a_class_tells_of_new_days_and_settings(rig, fund):
    fund.ask("35=g|335=t|336=XYZ|263=1")
    rig.operator.set("XYZ", {"fee-bd": "0.25"})
    (told,) = expect(fund.news(), "35=h|336=XYZ|340=2|325=Y")
    assert told[58].startswith("settings ") and " fee-bd=0.25" in told[58]
    rig.operator.settle("XYZ", "47.00")
    rig.operator.next_day()
    expect(fund.news(), "35=h|340=2|58=day 2007-10-26; 2007-10-25 closed at 47.00")


def test_a_list_with_no_class_tells_of_each_class_that_is_added(rig):
    fund, call = rig.logon("FUND"), "NEW071117C00010000"
    expect(fund.ask("35=x|320=stocks|559=1|167=CS|263=1"), "320=stocks|55=ABC|55=XYZ")
    expect(fund.ask("35=x|320=awaited|559=0|55=LATE|167=CS|263=1"), "560=2")
    for request in ("all|559=4", "one|559=0|55=XYZ", "session|559=3|336=XYZ|167=CS"):
        expect(fund.ask(f"35=x|320={request}|263=1"), "560=0")
    rig.operator.add_class("NEW", {"series": [call]})
    rig.sleep("2s")
    expect(fund.news(), "320=stocks|55=NEW|167=CS", f"320=all|55={call}")
    for id in ("stocks", "all"):
        expect(fund.ask(f"35=x|320={id}|559=4|263=2"))
    rig.operator.add_class("LATE", {"series": ["LATE071117C00010000"]})
    rig.sleep("2s")
    expect(fund.news(), "320=awaited|55=LATE")
