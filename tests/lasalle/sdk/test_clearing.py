"""Cash, exercise and expiry as a member sees them, in a simulation and against real processes."""

import datetime
import weakref
from decimal import Decimal as D

import pytest

from lasalle import Rejected, Simulation, Strategy, UserError, spreads
from lasalle_core.messages import queries
from tests.lasalle.sdk.markets import BUY_WRITE, C40, C45, C50, HAL, P45, SimulatedMarket

LAST_DAY = datetime.date(2007, 11, 16)


@pytest.fixture
def simulated(tmp_path):
    return SimulatedMarket(tmp_path)


def go_to(market, date):
    while market.operator.trading_date("XYZ") < date:
        market.operator.next_day("XYZ")


def the_books_cash(trader):
    link = trader._link
    accounts = [link.ask(it, queries.AskAccount(), queries.Account) for it in link.books.all()]
    return D(sum(account.cash for account in accounts)) / 10_000


def test_cash_and_positions_follow_exercise_assignment_and_lapse(market, maker, fund):
    market.operator.set("XYZ", {"fee-customer": "0.40", "fee-mm": "0.10"})
    assert fund.buy(2, BUY_WRITE, "39.00").fills[0].fee == D("0.80")
    fund.buy(3, C40)
    fund.buy(1, C50)
    fund.sell(50, "XYZ")
    cash = -2 * 3892 - 3 * 270 - 50 + 50 * D("39.90") - 6 * D("0.40")
    assert (fund.cash(), fund.cash("XYZ"), fund.cash("SAL")) == (cash, cash, 0)
    assert fund.cash() + maker.cash() == -6 * D("0.50")

    fund.exercise(1, C40)
    with pytest.raises(Rejected, match=f"FUND is long 3 of {C40}, and has already asked"):
        fund.exercise(3, C40)
    assert fund.exercising() == {C40: 1}
    market.operator.settle("XYZ", "41.00")
    market.operator.next_day()
    assert (fund.positions(), fund.exercising()) == ({"XYZ": 250, C40: 2, C45: -2, C50: 1}, {})
    early = fund.reports()[-1]
    assert (early.kind, early.price, early.cash) == ("exercised", 41, -4_000)

    go_to(market, LAST_DAY)
    market.operator.settle("XYZ", 47)
    market.operator.next_day("XYZ")
    assert fund.positions() == {"XYZ": 250} == {it: -n for it, n in maker.positions().items()}
    assert [
        (it.kind, it.symbol, it.qty, it.change, it.shares, it.cash) for it in fund.reports()
    ] == [
        ("exercised", C40, 2, -2, 200, -8_000),
        ("assigned", C45, 2, 2, -200, 9_000),
        ("lapsed", C50, 1, -1, 0, 0),
    ]
    cash -= 3_000
    joined, deaf = market.client("FUND"), market.client("FUND", classes=["SAL"])
    assert {fund.cash(), joined.cash(), deaf.cash(), the_books_cash(fund)} == {cash}
    assert {fund.pnl(), joined.pnl(), deaf.pnl()} == {cash + 250 * 47}
    assert fund.series("XYZ") == []
    market.operator.reset()
    assert (fund.cash(), fund.pnl()) == (0, 0)


def test_cash_counts_what_a_dropped_session_missed(market, maker, fund):
    fund.buy(2, C45, "1.10")
    market.operator.drop(fund.session, "1h")
    market.client("SELLER").sell(2, C45)
    market.operator.drop(fund.session, 0)
    assert fund.wait_until(lambda: fund.cash() == -220, 30)


@pytest.mark.parametrize(
    ("qty", "symbol", "cause"),
    [
        (2, C45, "is long 1"),
        (1, P45, "is long 0"),
        (0, C45, "quantity"),
        (1.5, C45, "not a whole number"),
        (1, "XYZ", "lists no options"),
        (1, BUY_WRITE, "not a listed series"),
        (1, "45C", "not an OCC symbol"),
    ],
)
def test_a_wrong_exercise_is_named_and_changes_nothing(simulated, qty, symbol, cause):
    fund = simulated.client("FUND")
    simulated.client("SELLER").sell(1, C45, "1.00")
    fund.buy(1, C45)
    with pytest.raises(Rejected, match=cause):
        fund.exercise(qty, symbol)
    assert fund.exercising() == {}


def test_a_bust_takes_back_the_price_the_fee_and_the_rebate(simulated):
    operator, maker, fund = simulated.operator, simulated.client("MM"), simulated.client("FUND")
    operator.set("HAL", {"fee-customer": "0.40", "fee-mm": "0.25"})
    operator.set_away(HAL, "1.00", 10, "1.15", 10)
    maker.quote(HAL, "1.00", 10, "1.20", 10)
    maker.follow("HAL")
    order = fund.buy(4, HAL, "1.20")
    step_up = maker.respond(maker.auctions("HAL", 1)[0], "sell", 4, "1.15")
    order.wait()
    assert (step_up.fills[0].rebate, step_up.fills[0].fee) == (D("0.60"), 1)
    assert (fund.cash(), maker.cash()) == (D("-461.60"), D("459.60"))
    assert (the_books_cash(fund), the_books_cash(maker)) == (fund.cash(), maker.cash())
    operator.set("HAL", {"fee-customer": "9", "fee-mm": "0", "hal-rebate": "1"})
    operator.bust(order.fills[0])
    assert [it.cash() or the_books_cash(it) for it in (fund, maker)] == [0, 0]


def test_a_fills_fee_is_shared_among_its_option_legs(simulated):
    simulated.operator.set("XYZ", {"fee-customer": "0.10"})
    symbol = f"+100:XYZ,-2:{C45},+1:{C50}"
    simulated.client("MM").mass_quote(
        [("XYZ", None, 0, "40.00", 100), (C45, "1.00", 2, None, 0), (C50, None, 0, "0.50", 1)]
    )
    simulated.client("FUND").buy(1, symbol, "38.50")
    rows = simulated.simulation.fills("FUND")
    assert {it["symbol"]: it["fee"] for it in rows} == {"XYZ": 0, C45: D("0.2"), C50: D("0.1")}


def test_a_trade_can_be_busted_until_its_series_is_settled(simulated):
    operator, fund, seller = simulated.operator, simulated.client("FUND"), simulated.client("S")
    go_to(simulated, LAST_DAY)
    seller.sell(2, C45, "1.00")
    first, second = (fund.buy(1, C45).fills[0] for _ in range(2))
    operator.end_of_day()  # with no closing price, so the series has ended and is not settled
    operator.bust(first)
    operator.settle("XYZ", "46.00")
    operator.end_of_day()
    with pytest.raises(Rejected, match="has ended, and has been settled"):
        operator.bust(second)
    assert (fund.positions(), fund.cash()) == ({"XYZ": 100}, -4_600)


def test_an_ended_series_cannot_be_listed(simulated):
    operator = simulated.operator
    go_to(simulated, LAST_DAY)
    operator.list_series("XYZ071117C00055000")
    operator.settle("XYZ", "46.00")
    operator.end_of_day()
    for symbol in (C45, "XYZ071117C00055000", "XYZ071117C00060000", "XYZ071020C00045000"):
        with pytest.raises(Rejected, match="has ended"):
            operator.list_series(symbol)
    operator.list_series("XYZ071119C00045000")
    assert operator.series("XYZ") == ["XYZ071119C00045000"]


@pytest.mark.parametrize("symbol", [C45, "XYZ"])
def test_the_ids_of_finished_orders_come_free_at_the_end_of_a_day(simulated, symbol):
    fund = simulated.client("FUND")
    simulated.operator.set("XYZ", {"unique-ids": "day"})
    before = [fund.buy(1, symbol, "1.00", id=tif, tif=tif) for tif in ("ioc", "day", "gtc")]
    with pytest.raises(Rejected, match="ioc"):
        fund.buy(1, symbol, "1.00", id="ioc")
    simulated.operator.end_of_day()
    after = [fund.buy(1, symbol, "1.00", id=id) for id in ("ioc", "day")]
    with pytest.raises(Rejected, match="gtc"):
        fund.buy(1, symbol, "1.00", id="gtc")
    assert [it.state for it in before + after] == ["cancelled"] * 2 + ["live"] * 3


def test_a_good_till_date_order_shows_its_date(market, fund):
    friday = datetime.date(2007, 10, 26)
    order = fund.buy(1, C45, "1.00", tif="gtd", expires="2007-10-26")
    (found,) = market.client("FUND").open_orders()
    assert {order.expires, found.expires, fund.reports()[0].expires} == {friday}
    assert fund.buy(1, C45, "1.00").expires is None
    with pytest.raises(Rejected, match="'26/10/2007' is not a date like 2007-10-25"):
        fund.buy(1, C45, "1.00", tif="gtd", expires="26/10/2007")


def test_the_markets_time_follows_its_clock_and_its_days(market, fund):
    market.operator.next_day()
    assert fund.market_time.isoformat() == "2007-10-26T08:30:00-05:00"
    market.advance("90500ms")
    assert fund.market_time.isoformat() == "2007-10-26T08:31:30.500000-05:00"
    go_to(market, datetime.date(2007, 11, 5))
    assert fund.class_time("XYZ").isoformat() == "2007-11-05T08:30:00-06:00"
    assert market.client("FUND", classes=["XYZ"]).market_time == fund.class_time("XYZ")
    assert fund.market_time.day == 26


def test_the_markets_time_goes_on_through_the_hour_that_is_repeated(simulated):
    go_to(simulated, datetime.date(2007, 11, 2))
    simulated.advance("41h")
    first = simulated.operator.class_time("XYZ")
    simulated.advance("1h")
    second = simulated.operator.class_time("XYZ")
    assert (first.hour, second.hour, second - first) == (1, 1, datetime.timedelta(hours=1))


def test_a_lockout_is_reported_once_and_ended_by_rearming(simulated):
    simulated.operator.member("MM2", {"mm": "*", "max-quote-fills": 1, "quote-lockout": True})
    maker, fund = simulated.client("MM2"), simulated.client("FUND")
    for symbol in (C45, "XYZ"):
        maker.quote(symbol, None, 0, "1.00", 10)
        fund.buy(1, symbol)
        fund.buy(1, symbol)
        with pytest.raises(Rejected, match="re-arm"):
            maker.quote(symbol, None, 0, "1.00", 10)
    assert [it.symbol for it in maker.reports() if it.kind == "locked-out"] == ["", "XYZ"]
    with pytest.raises(UserError, match="there is no class"):
        maker.rearm(C45)
    maker.rearm("XYZ")
    maker.mass_quote([(symbol, None, 0, "1.00", 10) for symbol in (C45, "XYZ")])


@pytest.mark.parametrize(("options", "stock"), [(True, True), (True, False), (False, True)])
def test_the_feed_tells_once_of_each_day_and_each_change(simulated, options, stock):
    fund = simulated.client("FUND")
    fund.follow("XYZ", market=options, stock=stock)
    simulated.operator.set("XYZ", {"sal": "1s"})
    simulated.operator.settle("XYZ", "40.10")
    simulated.operator.next_day()
    changed, ended, begun = fund.feed()
    assert (changed.kind, changed.settings) == ("configured", fund.settings("XYZ"))
    price = D("40.10") if options else None
    assert (ended.kind, str(ended.date), ended.price) == ("day-ended", "2007-10-25", price)
    assert (begun.kind, begun.symbol, str(begun.date)) == ("day-begun", "XYZ", "2007-10-26")


class Diary(Strategy):
    def __init__(self):
        self.heard = []

    def on_start(self):
        self.trader.follow("XYZ")

    def on_report(self, report):
        self.heard.append(report.kind)

    on_news = on_report


def test_a_strategy_hears_each_kind_in_its_own_callback_or_else_in_the_general_one(simulated):
    kinds = {
        "on_lockout": "locked-out",
        "on_exercise": "exercised",
        "on_assignment": "assigned",
        "on_lapse": "lapsed",
        "on_day_end": "day-ended",
        "on_new_day": "day-begun",
    }
    own = {name: lambda self, it, name=name: self.heard.append((name, it.kind)) for name in kinds}
    general, particular = Diary(), type("Particular", (Diary,), own)()
    go_to(simulated, LAST_DAY)
    simulated.operator.member("MM2", {"mm": "*", "max-quote-fills": 2, "quote-lockout": True})
    maker = simulated.simulation.add(general, "MM2")
    simulated.simulation.add(particular, "MM2")
    maker.mass_quote([(symbol, "1.00", 5, "1.20", 5) for symbol in (C40, C45, C50)])
    for side, symbol in (("sell", C40), ("buy", C45), ("buy", C50)):
        simulated.simulation.submit(side, 1, symbol)
    simulated.operator.settle("XYZ", "46.00")
    simulated.operator.next_day()
    assert [it for it in general.heard if it in kinds.values()] == list(kinds.values())
    assert [it for it in particular.heard if isinstance(it, tuple)] == list(kinds.items())
    assert not set(kinds.values()) & set(particular.heard)


def test_a_quote_that_answers_the_new_day_outlives_the_stocks_old_one(simulated):
    class Early(Diary):
        def on_new_day(self, news):
            self.trader.quote("XYZ", "39.00", 100)

    simulated.simulation.add(Early(), "MM")
    simulated.operator.next_day()
    assert simulated.operator.top("XYZ").bid == 39


def test_nothing_piles_up_in_a_client_over_a_year(tmp_path):
    (tmp_path / "market.toml").write_text(f'[class.XYZ]\nseries = ["{C45}"]\n')
    with Simulation("FUND", tmp_path / "market.toml") as fund:
        operator, seller = fund.operator(), fund.client("SELLER")
        fund.follow("XYZ")
        tracked = []
        for _ in range(250):
            today = fund.trading_date("XYZ")
            flat, held = (spreads.option("XYZ", today, "C", strike) for strike in (41, 42))
            for symbol in (flat, held):
                operator.list_series(symbol)
                operator.set_away(symbol, "0.50", 1, "1.50", 1)
                seller.sell(1, symbol, "1.00")
                tracked.append(weakref.ref(fund.buy(2, symbol, "1.00")._tracked))
            fund.cancel_all(flat)
            seller.buy(1, flat, "1.00")
            fund.sell(1, flat)
            assert fund.status(held) == "open"
            operator.settle("XYZ", "40.00")
            operator.next_day()
            assert fund.status(held) == "closed"
        view, tracker = fund._link.venue.follower.view("XYZ"), fund._link.blotter.trackers["XYZ"]
        assert (fund.series("XYZ"), fund.cash()) == ([], -25_000)
        for kept in (view, tracker, tracker.holdings):
            parts = {name: getattr(kept, name) for name in dir(kept) if not name.startswith("__")}
            assert {name: it for name, it in parts.items() if _holds_items(it)} == {}
        assert [order() for order in tracked] == [None] * 500


def _holds_items(value):
    return hasattr(value, "__len__") and not isinstance(value, str) and len(value) > 0
