"""The operator fills and cancels members' orders."""

from decimal import Decimal as D

import pytest

from lasalle import Rejected, UserError, spreads
from lasalle.sdk.interventions import Interventions
from lasalle_core.messages import queries
from tests.lasalle.sdk.interventions import (
    RATIO,
    REVERSED,
    VERTICAL,
    assert_agreed,
    simulated,
)
from tests.lasalle.sdk.markets import (
    BUY_WRITE,
    C40,
    C45,
    C50,
    HAL,
    HYB,
    OPN,
    P45,
    SAL,
    collect,
)


@simulated
def test_an_order_that_is_still_on_its_way_is_waited_for(market, maker):
    operator, slow = market.operator, market.client("FUND", latency="1s")
    filled = slow.buy(5, C45, "0.50", wait=False)
    operator.fill(filled, 5, "0.47")
    cancelled = slow.buy(5, C45, "0.50", wait=False)
    operator.cancel_order(cancelled)
    operator.par_trade(slow.buy(1, RATIO, "-0.10", wait=False), 1, "-0.10", "MM")
    slow.sleep("1s")
    assert (filled.state, cancelled.state, slow.open_orders()) == ("filled", "cancelled", [])


def test_an_order_that_is_on_its_way_to_rejection_does_not_stand_for_its_namesake(market, fund):
    first = fund.buy(5, C45, "0.50", id="A")
    with pytest.raises(Rejected, match="no order that the exchange has accepted"):
        market.operator.fill(fund.buy(5, C45, "0.50", id="A", wait=False), 5, "0.47")
    with fund.batch(), pytest.raises(Rejected, match="in a batch that has not been sent"):
        market.operator.fill(fund.buy(5, C45, "0.50", id="A"), 5, "0.47")
    assert market.operator.order_of("FUND", "A").filled == first.filled == 0


def test_an_order_is_filled_in_part_and_then_cancelled(market, maker, fund):
    operator = market.operator
    order = fund.buy(5, C45, "0.50")
    fund.follow("XYZ")
    operator.fill(order, 2, "0.47")
    operator.cancel_order(order)
    assert order.wait(30)
    assert (order.state, order.reason, order.average) == ("cancelled", "operator", D("0.47"))
    assert [(it.via, it.rule, it.leaves) for it in order.fills] == [("floor", "forced", 3)]
    assert (fund.positions(), fund.cash(), maker.positions()) == ({C45: 2}, -94, {})
    assert fund.wait_until(lambda: len(fund.depth(C45)[0]) == 1, 30)
    assert [(it.qty, it.price) for it in fund.feed() if it.kind == "print"] == [(2, D("0.47"))]
    for again in (lambda: operator.fill(order, 1, "0.47"), lambda: operator.cancel_order(order)):
        with pytest.raises(Rejected, match="already cancelled") as refused:
            again()
        assert refused.value.code == "too-late"


@simulated
@pytest.mark.parametrize(
    ("side", "symbol", "price", "terms"),
    [
        ("buy", C45, "0.50", {}),
        ("sell", C45, "2.00", {"post_only": True}),
        ("buy", "XYZ", "30.00", {}),
        ("sell", "XYZ", "30.00", {"stop": "25.00"}),
        ("buy", C45, None, {"stop": "2.00"}),
        ("buy", OPN, None, {}),
        ("sell", OPN, "1.00", {"tif": "opg"}),
        ("buy", HYB, "1.10", {"origin": "bd"}),
        ("buy", VERTICAL, "0.60", {}),
        ("buy", VERTICAL, "0.05", {}),
        ("buy", VERTICAL, "-3.00", {}),
        ("sell", VERTICAL, "50.00", {}),
        ("sell", REVERSED, "-0.10", {}),
        ("buy", RATIO, "-2.00", {}),
        ("buy", spreads.butterfly(C40, C45, C50), "0.05", {}),
        ("buy", BUY_WRITE, "38.80", {}),
        ("buy", BUY_WRITE, "30.00", {}),
        ("sell", f"+1:{C45},-100:XYZ", "-35.00", {}),
        ("buy", f"+100:XYZ,+1:{P45}", "40.00", {}),
    ],
)
@pytest.mark.parametrize("halted", [False, True])
def test_any_waiting_order_is_filled_or_cancelled(
    market, maker, fund, side, symbol, price, terms, halted
):
    operator, name = market.operator, symbol[:3] if symbol[0] != "+" else "XYZ"
    if halted and name != "OPN":
        operator.halt(name)
    filled, cancelled = (fund.submit(side, 3, symbol, price, **terms) for _ in range(2))
    price = price or "1.23"
    for order, qty in ((filled, 1), (cancelled, 1), (filled, 2)):
        operator.fill(order, qty, price)
    assert [(it.id, it.leaves) for it in operator.orders("FUND")] == [(cancelled.id, 2)]
    operator.cancel_order(cancelled)
    assert [(it.state, it.filled, it.average) for it in (filled, cancelled)] == [
        ("filled", 3, D(price)),
        ("cancelled", 1, D(price)),
    ]
    each = 1 if symbol == "XYZ" else 100
    assert fund.cash() == (-4 if side == "buy" else 4) * each * D(price)
    assert all(leg.price > 0 for fill in filled.fills for leg in fill.legs)
    assert_agreed(market, fund)

    maker.quote(OPN, "1.00", 10, "1.20", 10)
    operator.underlying("OPN", "trade")
    if halted and name != "OPN":
        operator.resume(name)
    market.advance("1m")
    assert (operator.floor(), fund.open_orders(), maker.positions()) == ([], [], {})
    assert fund.depth(VERTICAL) == fund.depth(BUY_WRITE) == ([], [])


@simulated
def test_a_strategys_legs_are_priced_in_their_markets_or_else_near_them(market, maker, fund):
    order = fund.buy(2, VERTICAL, "0.60")
    for net in ("0.60", "0.40"):
        market.operator.fill(order, 1, net)
    inside, outside = ([leg.price for leg in fill.legs] for fill in order.fills)
    assert (1 <= inside[0] <= D("1.20"), D("0.40") <= inside[1] <= D("0.50")) == (True, True)
    assert (abs(outside[0] - 1) < D("0.10"), abs(outside[1] - D("0.50")) < D("0.10")) == (
        True,
        True,
    )


@simulated
def test_a_net_price_that_no_legs_can_have_is_refused(market, maker, fund):
    for symbol in (f"+1:{C45},+1:{C50}", f"+100:XYZ,+1:{P45}"):
        order = fund.buy(1, symbol, "0.05")
        with pytest.raises(Rejected, match=r"0\.01 cannot be split: no prices"):
            market.operator.fill(order, 1, "0.01")
    maker.quote("XYZ", "39.90", 100)
    with pytest.raises(Rejected, match="CBSX's bid and offer"):
        market.operator.fill(fund.buy(1, BUY_WRITE, "30.00"), 1, "30.00")
    assert (len(fund.open_orders()), fund.positions()) == (3, {})


@simulated
@pytest.mark.parametrize(("symbol", "price"), [(C45, "0.50"), ("XYZ", "30.00"), (VERTICAL, "0.50")])
def test_a_fill_keeps_to_the_orders_terms(market, maker, fund, symbol, price):
    price = D(price)
    order = fund.buy(5, symbol, price, aon=True)
    for qty, at, why in [
        (6, price, "has 5 left"),
        (4, price, "all or none"),
        (0, price, "not above zero"),
        (5, price + D("0.01"), "outside the order's limit"),
        (5, price - D("0.005"), "not a multiple"),
    ]:
        with pytest.raises(Rejected, match=why):
            market.operator.fill(order, qty, at)
    assert (order.leaves, fund.positions()) == (5, {})
    market.operator.fill(order, 5, price)
    assert order.state == "filled"


@simulated
def test_a_fill_or_kill_stop_is_filled_only_whole(market, maker, fund):
    order = fund.buy(5, C45, "2.10", stop="2.00", tif="fok")
    with pytest.raises(Rejected, match="has 5 left, all or none"):
        market.operator.fill(order, 4, "2.05")
    assert (order.state, order.leaves, fund.positions()) == ("live", 5, {})
    market.operator.fill(order, 5, "2.05")
    assert (order.state, order.average, fund.positions()) == ("filled", D("2.05"), {C45: 5})


@simulated
def test_a_forced_print_elects_stops_and_an_elected_stop_can_be_filled(market, maker, fund):
    operator = market.operator
    stop = fund.sell(1, C45, stop="0.60")
    operator.fill(fund.buy(1, C45, "0.50"), 1, "0.50")
    assert stop.average == 1
    operator.halt("XYZ")
    stops = [fund.sell(2, C45, stop="0.60") for _ in range(3)]
    operator.fill(fund.buy(1, C45, "0.50"), 1, "0.50")
    operator.fill(stops[0], 2, "0.70")
    operator.fill(stops[1], 1, "0.70")
    operator.cancel_order(stops[2])
    operator.resume("XYZ")
    market.advance("1m")
    assert [it.average for it in stops] == [D("0.70"), D("0.85"), None]


@simulated
def test_what_is_in_an_auction_is_left_to_it(market, maker, fund):
    operator = market.operator
    maker.quote(SAL, "1.00", 10, "1.20", 10)
    operator.set_away(HAL, "1.00", 10, "1.10", 10)
    firm = [fund.buy(1, SAL), fund.buy(1, BUY_WRITE, "39.00", coa=True)]
    firm += fund.cross("buy", 1, C50, "0.45")
    free = [fund.buy(1, HAL, "1.10"), maker.respond(maker.auctions("SAL")[0], "sell", 1, "1.19")]
    for order in firm + free:
        with pytest.raises(Rejected, match="auction"):
            operator.fill(order, 1, order.price or "1.20")
    for order in firm:
        with pytest.raises(Rejected, match="auction"):
            operator.cancel_order(order)
    for order in free:
        operator.cancel_order(order)
    market.advance("1m")
    assert [it.state for it in firm + free] == ["filled"] * 4 + ["cancelled"] * 2


@simulated
def test_nothing_trades_or_is_corrected_in_a_series_that_has_ended(market, maker, fund):
    operator = market.operator
    while str(fund.trading_date("XYZ")) < "2007-11-16":
        operator.next_day("XYZ")
    orders = [fund.buy(2, symbol, "0.50", tif="gtc") for symbol in (C45, VERTICAL)]
    for order in orders:
        operator.fill(order, 1, "0.50")
    operator.settle("XYZ", "40.00")
    operator.next_day("XYZ")
    for order in orders:
        with pytest.raises(Rejected, match="already cancelled"):
            operator.fill(order, 1, "0.50")
        with pytest.raises(Rejected, match="has ended"):
            operator.correct(order.fills[0], "0.40")


def test_any_report_names_its_order_though_two_books_and_two_firms_share_the_id(market, fund):
    operator, other = market.operator, market.client("OTHER")
    copy = operator.drop_copy("FUND")
    copy.reports()
    orders = [it.buy(9, symbol, "1.00", id="a") for symbol in (C45, "XYZ") for it in (fund, other)]
    for order in orders:
        order.replace(10)
    for report in (*collect(fund.reports, 4), *copy.reports()):
        operator.fill(report, 1, "1.00")
    for fill in operator.fills("OTHER") + operator.fills("FUND", "XYZ")[:1]:
        operator.cancel_order(fill)
    market.advance(0)
    assert [it.filled for it in orders] == [4, 0, 4, 0]
    assert sorted(it.state for it in orders) == ["cancelled", "live", "live", "live"]
    with pytest.raises(UserError, match="give the symbol"):
        operator.order_of("OTHER", "a")
    assert operator.order_of("OTHER", "a", "XYZ").number == orders[3].number
    assert operator.order_of("FUND", "a").state == "live"
    assert [it.symbol for it in operator.orders("OTHER")] == [C45, "XYZ"]
    assert operator.orders("OTHER", "SAL") == operator.orders("NOBODY") == []


@simulated
def test_an_order_that_has_ended_is_not_taken_for_a_namesake(market, fund):
    operator = market.operator
    old = fund.buy(1, C45, "1.00", id="a")
    operator.next_day()
    new, twin = fund.buy(1, C45, "1.00", id="a"), fund.buy(1, C45, "1.00", id="a", wait=False)
    fund.flush()
    for stale, code in [(old, "too-late"), (twin, "unknown-order")]:
        with pytest.raises(Rejected) as refused:
            operator.cancel_order(stale)
        assert refused.value.code == code
    with pytest.raises(Rejected, match="no order that the exchange has accepted"):
        operator.fill(fund.reports()[-1], 1, "1.00")
    with pytest.raises(UserError, match=r"order_of\(firm, id\)"):
        operator.cancel_order("a")
    with pytest.raises(Rejected, match="FUND has no order b"):
        operator.order_of("FUND", "b")
    assert new.state == "live"


@simulated
def test_only_the_operator_sees_or_touches_another_firms_orders(market, fund):
    order = fund.buy(1, C45, "1.00")
    other = Interventions(market.simulation._connect("OTHER", 0), "1h", None)
    for question in (queries.AskAccount("FUND"), queries.AskOrder(order.id, firm="FUND")):
        with pytest.raises(Rejected, match="only the operator"):
            other._link.ask("XYZ", question, object)
    for call in (
        lambda: other.cancel_order(order),
        lambda: other.fill(order, 1, "1.00"),
        lambda: other.correct(1, "1.00", C45),
        lambda: other.refuse("FUND", "order"),
    ):
        with pytest.raises(Rejected, match="only the operator"):
            call()
    assert order.state == "live"
