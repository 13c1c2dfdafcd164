"""The operator gives trades other prices."""

from decimal import Decimal as D

import pytest

from lasalle import Rejected, Strategy, UserError
from tests.lasalle.sdk.interventions import (
    REVERSED,
    VERTICAL,
    assert_agreed,
    prices,
    simulated,
)
from tests.lasalle.sdk.markets import (
    BUY_WRITE,
    C45,
    C50,
    HAL,
    collect,
)


def test_a_correction_reaches_both_parties_the_drop_copy_and_the_feed(market, maker, fund):
    operator, copy = market.operator, market.operator.drop_copy("FUND")
    order = fund.buy(12, C45, "1.20")
    operator.fill(order, 1, "1.20")
    fund.follow("XYZ")
    market.advance(0)
    fund.reports(), copy.read()
    first = order.fills[0]
    operator.correct(first, "1.09")
    (report,) = collect(fund.reports, 1)
    assert copy.read() == [report]
    assert (report.kind, report.id, report.number) == ("corrected", order.id, order.number)
    assert (report.symbol, report.side, report.qty, report.leaves) == (C45, "buy", 10, 1)
    assert (report.price, report.trade, report.fill) == (D("1.09"), first.trade, first)
    assert (order.state, order.filled, order.average) == ("live", 11, D("1.10"))
    assert (order.fills[0].time, order.fills[0].price) == (first.time, D("1.09"))
    assert operator.fills("FUND") == order.fills
    assert (fund.cash(), maker.cash()) == (-1210, 1090)
    assert market.client("FUND").order(order.id).average == D("1.10")
    while not (news := [it for it in fund.feed(30) if it.kind == "repriced"]):
        pass
    assert [(it.symbol, it.number, it.change) for it in news] == [(C45, first.trade, D("-0.11"))]


@simulated
@pytest.mark.parametrize("against", ["legs", "order", "operator"])
@pytest.mark.parametrize(
    ("side", "symbol", "price"),
    [
        ("buy", C45, "1.20"),
        ("sell", "XYZ", "39.90"),
        ("buy", VERTICAL, "0.80"),
        ("sell", REVERSED, "-0.80"),
        ("buy", f"-2:{C50},+1:{C45}", "0.40"),
        ("buy", BUY_WRITE, "38.92"),
        ("sell", f"+50:XYZ,-1:{C45}", "18.75"),
    ],
)
def test_a_trade_is_corrected_twice_and_then_busted(
    market, maker, fund, side, symbol, price, against
):
    operator, other, simulation = market.operator, market.client("OTHER"), market.simulation
    if against != "legs":
        maker.cancel_all()
        maker.quote("XYZ", "39.00", 100, "41.00", 100)
    order = fund.submit(side, 2, symbol, price)
    if against == "order":
        other.submit("sell" if side == "buy" else "buy", 2, symbol, price)
    elif against == "operator":
        operator.fill(order, 2, price)
    market.advance("5s")
    for change in ("-0.02", "0.07"):
        (fill,) = order.fills
        wanted = fill.price + D(change)
        operator.correct(fill, wanted)
        assert (order.average, order.fills[0].price) == (wanted, wanted)
        assert market.client("FUND").order(order.id).average == wanted
        assert -fund.cash() == (2 if side == "buy" else -2) * wanted * (
            1 if symbol == "XYZ" else 100
        )
        for client in (fund, maker, other):
            assert_agreed(market, client)
        rows = simulation.fills("FUND")
        assert [row["price"] for row in rows] == [
            it.price for it in order.fills[0].legs or order.fills
        ]
        assert {row["net_price"] for row in rows} <= {wanted, None}
        printed = {row["symbol"]: row["price"] for row in simulation.trades()}
        assert printed.items() >= {row["symbol"]: row["price"] for row in rows}.items()
        assert {abs(it) for name, it in printed.items() if ":" in name} <= {abs(wanted)}
    operator.bust(fill)
    assert (order.filled, order.fills, fund.reports()[-1].price) == (0, [], wanted)
    assert [(it.cash(), it.positions()) for it in (fund, maker, other)] == [(0, {})] * 3
    assert market.client("FUND").order(order.id)._tracked.amount == 0
    with pytest.raises(Rejected, match="busted already"):
        operator.correct(fill, wanted)


@simulated
def test_a_trade_is_named_by_any_print_spelling_or_leg(market, maker, fund):
    operator, other = market.operator, market.client("OTHER")
    other.follow("XYZ")
    order, contra = fund.sell(1, REVERSED, "-0.65"), other.buy(1, REVERSED, "-0.65")
    market.advance("5s")
    net, _, leg = (it for it in other.feed() if it.kind == "print")
    assert (net.symbol, prices(order.fills[0])) == (VERTICAL, ["1.10", "0.45"])
    for named, price, symbol, legs in [
        (net, "0.70", None, ["1.15", "0.45"]),
        (leg, "0.41", None, ["1.15", "0.41"]),
        (net.trade, "1.00", C45.replace("XYZ", "XYZ   "), ["1.00", "0.41"]),
        (net.trade, "-0.58", f"-1:{C45}, +1:{C50}", ["0.99", "0.41"]),
        (net, "-1.00", None, ["0.99", "1.99"]),  # the first leg cannot go so low
    ]:
        operator.correct(named, price, symbol)
        assert prices(fund.reports()[-1]) == prices(contra.fills[0]) == legs
        assert order.average == contra.average == D(legs[1]) - D(legs[0])


@simulated
def test_correcting_a_quotes_fill_moves_the_strategy_that_took_it(market, maker, fund):
    order = fund.buy(1, f"+1:{C45},-2:{C50}", "0.40")
    (bought,) = (it for it in market.operator.fills("MM") if it.symbol == C50)
    market.operator.correct(bought, "0.43")
    assert (order.average, prices(order.fills[0])) == (D("0.34"), ["1.20", "0.43"])
    assert [it.kind for it in maker.reports()] == ["fill", "fill", "corrected"]
    assert_agreed(market, maker)


@simulated
def test_a_correction_that_cannot_be_made_changes_nothing(market, maker, fund):
    operator = market.operator
    (simple,), (covered,) = fund.buy(1, C45).fills, fund.buy(1, BUY_WRITE, "39.00").fills
    (shares,) = (it for it in operator.fills("MM") if it.symbol == "XYZ")
    market.client("OTHER").buy(1, C50, "0.45")
    (deep,) = fund.buy(1, f"+1:{C45},-2:{C50}", "0.40").fills
    cash, _ = fund.cash(), fund.reports()
    for named, price, symbol, why in [
        (simple, "1.20", None, "at that price already"),
        (simple, "0", None, "not above zero"),
        (simple, "1.205", None, "not a multiple"),
        (simple.trade, "1.00", C50, f"not in {C50}"),
        (simple.trade, "1.00", VERTICAL, "was not in"),
        (10**9, "1.00", C45, "there is no trade"),
        (covered, "40.00", None, "staying above zero"),
        (covered, "38.925", None, "whole pennies"),
        (shares, "39.00", None, f"correct trade {covered.trade} in the class"),
        (deep.trade, "0.30", C50, "several prices"),
    ]:
        with pytest.raises(Rejected, match=why):
            operator.correct(named, price, symbol)
    with pytest.raises(UserError, match="give the symbol"):
        operator.correct(simple.trade, "1.00")
    assert (fund.cash(), fund.reports()) == (cash, [])


@simulated
def test_a_corrected_last_fill_is_the_mark_and_keeps_its_fee(market, fund):
    market.operator.set("XYZ", {"fee-customer": "0.25"})
    order = fund.buy(2, C45, "1.00")
    for price in ("0.90", "1.00"):
        market.operator.fill(order, 1, price)
    for fill, price, mark in zip(order.fills, ("0.80", "0.95"), ("1.00", "0.95"), strict=True):
        market.operator.correct(fill, price)
        assert fund.mark(C45) == market.client("FUND").mark(C45) == D(mark)
    assert (fund.cash(), order.fills[0].fee) == (D("-175.50"), D("0.25"))


@simulated
def test_a_correction_goes_to_its_callback_or_else_to_on_report(market, maker, fund):
    class Plain(Strategy):
        def on_report(self, report):
            heard.append(("report", report.kind))

    class Careful(Plain):
        def on_correction(self, report):
            heard.append((report.fill.price, report.price))

    heard, order = [], fund.buy(1, C45)
    for strategy in (Plain(), Careful()):
        market.simulation.add(strategy, "FUND")
    market.operator.correct(order.fills[0], "1.10")
    assert heard == [("report", "corrected"), (D("1.20"), D("1.10"))]


@simulated
def test_an_auction_does_not_count_the_bust_of_its_orders_earlier_fill(market, maker, fund):
    maker.quote(HAL, "1.00", 10, "1.05", 2)
    market.operator.set_away(HAL, "1.00", 10, "1.10", 10)
    fund.follow("HAL")
    order = fund.buy(5, HAL, "1.10")
    market.operator.correct(order.fills[0], "1.01")
    market.operator.bust(order.fills[0])
    maker.respond(maker.auctions("HAL")[0], "sell", 1, "1.10")
    market.advance("5s")
    assert [it.qty for it in fund.feed() if it.kind == "auction-ended"] == [1]
