"""Cboe's dialect."""

import random
from decimal import Decimal

import pytest
from typer.testing import CliRunner

from lasalle.cli import build
from lasalle_gateways.fix.dictionary import CBOE
from tests.gateways.fix.engine import expect
from tests.gateways.fix.rig import ABC, C45, C50
from tests.gateways.fix.test_fuzz import mutate, send_once
from tests.gateways.fix.test_orders import origin_of

CALL = "55=XYZ|167=OPT|200=200711|205=17|201=1|202=45"
LEG = "654={}|600=XYZ|608=OC|611=20071117|612={}|623=1|624={}|564={}"
SPREAD = f"167=MLEG|555=2|{LEG.format('near', 45, 1, 'O')}|{LEG.format('far', 50, 2, 'C')}"
SIDES = "552=2|54=1|11=agency|38=30|47=C|439=111|54=2|11=own|38=30|47=F|439=222"


def order(id, more="", qty=10, price="1.00", side=1):
    return f"35=D|11={id}|{CALL}|54={side}|38={qty}|40=2|44={price}|{more}"


def spread(id, more="", price="0.80"):
    return f"35=AB|11={id}|{SPREAD}|38=2|40=2|44={price}|{more}"


def cross(more=""):
    return f"35=s|548=x|549=1|550=1|{SIDES}|{CALL}|44=1.18|{more}"


@pytest.fixture
def desk(rig):
    rig.maker.quote(C45, "0.90", 10, "1.20", 10)
    rig.maker.quote(C50, "0.40", 10, "0.50", 10)
    return rig.logon("FUND", "4.2", "CBOE")


def test_capacities(rig, desk):
    for letters, origin in (("C", "customer"), ("MN", "mm"), ("FBJLU", "bd")):
        for letter in letters:
            expect(desk.ask(order(letter, f"47={letter}")), f"150=0|47={letter}")
            assert origin_of(rig, letter) == origin
    (reject,) = expect(desk.ask(order("a", "47=A")), "150=8")
    assert "Rule80A (47)" in reject[58]


def test_clearing_fields_are_on_every_report(rig, desk):
    clearing = "1=A1|439=551|440=SUB|77=O"
    got = desk.ask(order("a", clearing))
    rig.native.sell(4, C45, "1.00")
    got += desk.ask("35=G|41=a|11=b|38=9|44=1.05")
    rig.operator.bust(1, C45)
    got += desk.ask(f"35=F|37={got[0][37]}|11=c")
    got += desk.ask(order("bad", clearing, price="1.02")) + desk.ask(
        order("bad", f"{clearing}|47=A")
    )
    expect(got, *[f"{clearing}|55=XYZ"] * 7)
    expect([got[4]], "150=4|41=b")
    expect(desk.ask(order("none", "77=N")), "150=0")


def test_routing(rig, desk):
    rig.operator.set_away(C45, "0.90", 10, "1.10", 10)
    expect(desk.ask(order("r", "9303=RL", price="1.10")), "150=0", "150=D|58=routed to par")
    expect(desk.ask(order("b", "9303=B", price="1.10")), "9303=B|18=", "150=4|58=book-only")
    expect(desk.ask(order("p", "9303=P", price="1.10")), "9303=P|18=", "150=4|58=post-only")
    expect(desk.ask(order("f", "9303=B|18=f", 1, "1.20")), "150=0|18=f", "31=1.20|9730=R")
    for value in ("Q", "BX", "BSS"):
        (reject,) = expect(desk.ask(order("bad", f"9303={value}")), "150=8")
        assert "RoutingInst (9303)" in reject[58]
    desk.ask(order("a", "9303=B"))
    expect(desk.ask("35=G|41=a|11=c|38=9|44=1|9303=R"), "35=9")
    expect(desk.ask("35=G|41=a|11=c|38=9|44=1|9303=B"), "150=5")


def test_liquidity(rig, desk):
    desk.ask(order("rests", qty=2))
    rig.native.sell(1, C45, "1.00")
    rig.operator.fill(rig.operator.order_of("FUND", "rests"), 1, "1.00")
    expect(desk.news(), "9730=A", "9730=A")
    expect(desk.ask(order("takes", qty=1, price="0.90", side=2)), "150=0|9730=", "9730=R")
    desk.ask(spread("waits", price="0.60"))
    rig.native.sell(2, f"+1:{C45},-1:{C50}", "0.60")
    expect(desk.news(), *["9730=A"] * 3)
    rig.operator.set_away(ABC, "0.90", 10, "1.00", 10)
    desk.ask(f"35=D|11=away|55={ABC}|54=1|38=1|40=2|44=1")
    rig.sleep("3s")
    expect(desk.news(), "150=D", "9730=X")
    rig.operator.halt("XYZ")
    desk.ask(order("opens", "59=2", qty=1, price="1.20"))
    rig.maker.quote(C45, "1.00", 10, "1.20", 10)
    rig.operator.resume("XYZ")
    rig.sleep("1m")
    expect(desk.news(), "9730=C")


def test_a_multileg_order_with_no_side(desk):
    expect(
        desk.ask(spread("a", "9303=BL")),
        "150=0|167=MLEG|54=1",
        "442=3|167=MLEG|31=0.80|9730=R|654=",
        "442=2|654=near|55=XYZ|202=45.00|54=1|77=O|564=O|9730=R",
        "442=2|654=far|55=XYZ|202=50.00|54=2|77=C|564=C|9730=R",
    )


def test_a_replace_may_name_a_strategy_by_its_root(desk):
    desk.ask(spread("a", price="0.50"))
    expect(desk.ask("35=G|41=a|11=b|55=ABC|38=3|44=0.5"), "35=9")
    expect(desk.ask("35=G|41=a|11=b|55=XYZ|167=MLEG|38=3|44=0.5"), "150=5|38=3")


def test_a_buy_write(rig, desk):
    rig.maker.quote("XYZ", "39.90", 1000, "40.00", 1000)
    legs = f"555=2|654=s|600=XYZ|608=E|623=100|624=1|564=N|{LEG.format('c', 45, 2, 'O')}"
    got = desk.ask(f"35=AB|11=a|55=XYZ|167=MLEG|54=1|{legs}|38=1|40=2|44=39.10")
    expect(got, "150=0", "442=3", "654=s|32=100|77=", "654=c|32=1|77=O")


@pytest.mark.parametrize("id", ["XYZ-1", "1"])
def test_a_complex_auction_and_its_response(rig, desk, id):
    maker = rig.logon("MM1", "4.2", "CBOE")
    expect(desk.ask(spread("a", "9303=BS")), "150=0")
    expect(maker.news(), "35=R|131=XYZ-1")
    for more in (f"9370={id}|18=G", "9370=ABC-1", "9370=2", "9370=\xb2"):
        expect(maker.ask(spread("r", f"54=2|{more}", "0.75")), "150=8")
    expect(maker.ask(spread("r", f"54=2|9370={id}|47=M", "0.70")), f"150=0|9370={id}")
    expect(maker.ask("35=G|41=r|11=r2|38=2|44=0.75"), "150=5")
    rig.sleep("1s")
    expect(maker.news(), "11=r2|31=0.75|9730=C", "654=near|54=2", "654=far|54=1")
    expect(desk.news(), "31=0.75|9730=C", "9730=C", "9730=C")


def test_a_cross_and_its_response(rig, desk):
    maker = rig.logon("MM1", "4.2", "CBOE")
    for wrong in (cross().replace("549=1", "549=3"), cross().replace("550=1", "550=0")):
        expect(desk.ask(wrong), "150=8", "150=8")
    expect(desk.ask(cross("9040=0")), "150=0|548=x|47=C|439=111", "150=0|548=x|47=F|439=222")
    (request,) = maker.news()
    expect(maker.ask(order("r", f"9370={request[131]}", 5, "1.15", side=2)), "150=0")
    rig.sleep("1s")
    expect(maker.news(), "32=5|9730=C")
    expect(desk.news(), "11=agency|32=5", "11=agency|39=2|9730=C", "11=own|32=25", "150=4")


def test_a_correction_and_a_bust_name_the_fill(rig, desk):
    _, fill = desk.ask(order("a", price="1.20"))
    rig.operator.correct(1, "1.15", C45)
    rig.operator.bust(1, C45)
    same = f"35=UCC|19={fill[17]}|11=a|37={fill[37]}|55=XYZ|202=45.00|54=1|32=10"
    expect(desk.news(), f"{same}|20=2|31=1.20|9620=1.15", f"{same}|20=1|31=1.15|9620=")
    rig.maker.quote(C45, "0.90", 10, "1.20", 10)
    _, *fills = desk.ask(spread("b"))
    rig.operator.correct(2, "0.45", C50)
    prices = ("31=0.80|9620=0.75", "654=near|31=1.20|9620=1.20", "654=far|31=0.40|9620=0.45")
    expect(desk.news(), *(f"19={it[17]}|{px}" for it, px in zip(fills, prices, strict=True)))


def test_it_is_strict_and_knows_cboes_tags(rig, desk):
    expect(desk.ask(order("a", "9324=note|9732=N")), "150=0")
    expect(desk.ask("35=F|41=a|11=b|54=2"), "35=9")
    expect(desk.ask("35=F|11=b|7700=F"), "35=9|58=MassCancelInst (7700) F is not supported")
    expect(desk.ask("35=F|11=b"), "35=3|371=41")
    expect(desk.ask(order("b", "7928=NF")), "150=8|58=PreventMatch (7928) NF is not supported")
    expect(desk.ask(order("b", "5001=x")), "35=3|371=5001")
    expect(rig.logon("FUND", "4.2").ask(order("b", "9303=B")), "35=3|371=9303")


def test_the_command_prints_the_dialects_dictionary():
    assert 'msgtype="UCC"' in CliRunner().invoke(build(), ["fix-dictionary", "cboe"]).output


def test_damaged_messages_get_valid_answers(rig, desk):
    rig.describe("RISK", firm="FUND", **{"drop-copy": "orders"})
    rig.logon("RISK", "4.4")
    rig.restart()
    for engine in rig.engines:
        engine.connect()
    samples = [
        order("@", "47=C|9303=BS|77=O|439=1|59=6|126=20071026-15:00:00"),
        order("@", "9370=1", side=2),
        spread("@", "9303=RS"),
        cross("9040=1").replace("=agency", "=@").replace("=own", "=c@"),
        "35=G|41=#|11=@|38=8|44=1.05|9303=B",
        f"35=F|41=#|11=@|{CALL}|54=1",
    ]
    draw, tags = random.Random(7), sorted(tag for tag in map(int, CBOE.tags) if tag > 5000)
    for number in range(400):
        text = draw.choice(samples).replace("@", str(number))
        text = text.replace("#", str(number - draw.randrange(1, 9)))
        send_once(desk, mutate(draw, text, tags))
        if number % 40 == 39:
            rig.sleep("1s")
    assert {message[35] for message in desk.heard} >= set("389j")


def test_a_replace_without_ord_type_keeps_the_limit_of_one_that_is_pending(rig, desk):
    expect(desk.ask(f"35=D|11=a|{CALL}|54=1|38=10|40=3|99=2"), "150=0|40=3|44=")
    desk.send("35=G|41=a|11=b|38=10|40=4|44=2.10")
    desk.send("35=G|41=b|11=c|38=8")
    desk.unread.append(desk.unread.popleft() + desk.unread.popleft())  # so neither is answered yet
    expect(desk.news(), "150=5|11=b|38=10|40=4|44=2.10", "150=5|11=c|38=8|40=4|44=2.10")
    assert rig.operator.order_of("FUND", "a").price == Decimal("2.10")
