"""`max-quote-fills` inside a mass quote, which a scenario cannot send."""

import pytest

from lasalle.cluster.local import LocalCluster
from lasalle_core.messages.commands import MassQuote, Quote
from lasalle_core.messages.queries import AskAccount
from lasalle_core.messages.reports import Cancelled, Fill, Rejected
from lasalle_core.values.listing import Membership
from lasalle_core.values.prices import DOLLAR, PENNY
from lasalle_core.values.times import SECOND
from tests.core.server.test_fairness import Counted
from tests.lasalle.cluster.wiring import BUY_WRITE, Plug, listing, order, reports_in

LISTING = listing(series=40, members=[Membership(firm="MM2", appointed=True, max_quote_fills=3)])
SPREADS = [f"+1:{LISTING.series[0]},-1:{it}" for it in LISTING.series[1:11]]


def quote_into(offers, rows, steps):
    """Rest one-lot offers, each a symbol and a price. Returns the quoter's fills and rejections."""
    cluster = LocalCluster([LISTING], journal=False)
    cluster.servers["shard-0"].keep_pace(Counted(steps))
    sells = (order(str(n), "sell", 1, price, symbol) for n, (symbol, price) in enumerate(offers))
    Plug(cluster, "FUND/a").send(*sells)
    maker = Plug(cluster, "MM2/a")
    reports = reports_in(maker.send(MassQuote(rows)))
    assert maker.ask(AskAccount()).quotes == []
    rejected = [(it.symbol, it.code) for it in reports if isinstance(it, Rejected)]
    return [(it.symbol, it.price) for it in reports if isinstance(it, Fill)], rejected


@pytest.mark.parametrize("steps", [2, 10_000], ids=["in slices", "at once"])
class TestAMassQuote:
    def test_stops_at_the_fill_that_is_one_too_many(self, steps):
        offers = [(symbol, DOLLAR) for symbol in LISTING.series]
        rows = [(symbol, DOLLAR, 10, 2 * DOLLAR, 10) for symbol in LISTING.series]
        refused = [(symbol, "protection") for symbol in LISTING.series[4:]]
        assert quote_into(offers, rows, steps) == (offers[:4], refused)

    def test_is_allocated_all_of_one_price_but_goes_on_to_no_other(self, steps):
        first, second = LISTING.series[:2]
        offers = [(first, DOLLAR)] * 6 + [(first, 2 * DOLLAR), (second, DOLLAR)]
        rows = [(symbol, 2 * DOLLAR, 10, None, 0) for symbol in (first, second)]
        assert quote_into(offers, rows, steps) == (offers[:6], [(second, "protection")])


class Desk:
    """A class in which FUND rests one-lot offers, and MM2 quotes with a limit of three fills."""

    def __init__(self, offers, steps=10_000, **settings):
        listed = listing(series=11, members=LISTING.members[1:], **settings)
        self.cluster = LocalCluster([listed], journal=False)
        self.cluster.servers["shard-0"].keep_pace(Counted(steps))
        self.maker, self.other = Plug(self.cluster, "MM2/a"), Plug(self.cluster, "MM1/a")
        sells = (order(str(n), "sell", 1, price, it) for n, (it, price) in enumerate(offers))
        Plug(self.cluster, "FUND/a").send(*sells)

    def bid(self, *rows):
        """Bid for ten in each symbol, at its price."""
        return outcome(self.maker.send(MassQuote([(it, at, 10, None, 0) for it, at in rows])))


def outcome(heard):
    """The symbol and price of each fill, and the symbol and reason of each cancel."""
    reports = reports_in(heard)
    assert not [it for it in reports if isinstance(it, Rejected)]
    fills = [(it.symbol, it.price) for it in reports if isinstance(it, Fill)]
    return fills, [(it.symbol, it.reason) for it in reports if isinstance(it, Cancelled)]


class TestQuotesInStrategies:
    @pytest.mark.parametrize("steps", [2, 10_000], ids=["in slices", "at once"])
    def test_a_mass_quote_stops_at_the_fill_that_is_one_too_many(self, steps):
        offers = [(spread, DOLLAR) for spread in SPREADS]
        ends = [(it, "ioc" if n < 3 else "quote-fills") for n, it in enumerate(SPREADS)]
        assert Desk(offers, steps).bid(*offers) == (offers[:4], ends)

    def test_one_is_allocated_all_of_one_price_but_goes_on_to_no_other(self):
        spread = SPREADS[0]
        offers = [(spread, DOLLAR), *[(spread, 2 * DOLLAR)] * 5, (spread, 3 * DOLLAR)]
        assert Desk(offers).bid((spread, 3 * DOLLAR)) == (offers[:6], [(spread, "quote-fills")])

    @pytest.mark.parametrize(("wait", "fills"), [(SECOND - 1, 2), (SECOND, 4)])
    def test_earlier_fills_count_while_they_are_in_the_window(self, wait, fills):
        first, second = SPREADS[:2]
        ladder = [(second, DOLLAR + n * PENNY) for n in range(6)]
        desk = Desk([(first, DOLLAR)] * 2 + ladder)
        desk.bid((first, DOLLAR))
        desk.cluster.advance(wait)
        assert desk.bid((second, 2 * DOLLAR))[0] == ladder[:fills]

    def test_they_are_pulled_by_the_fills_of_a_later_row_in_a_series(self):
        series = (LISTING.series[5], DOLLAR)
        fills, ends = Desk([(SPREADS[0], DOLLAR), *[series] * 4]).bid((SPREADS[0], DOLLAR), series)
        assert (fills, ends) == (
            [series] * 4,
            [(it, "quote-fills") for it in (series[0], SPREADS[0])],
        )

    def test_one_with_stock_reserves_only_what_it_may_trade(self):
        desk = Desk([])
        call = LISTING.series[0]
        desk.other.send(Quote(call, DOLLAR, 10, None, 0))
        shares = [order(str(n), "sell", 100, 40 * DOLLAR + n * PENNY, "XYZ") for n in range(6)]
        seller = Plug(desk.cluster, "FUND/b")
        seller.send(*shares, book="cbsx:XYZ")
        fills, ends = desk.bid((BUY_WRITE, 40 * DOLLAR))
        assert fills == [(BUY_WRITE, 39 * DOLLAR + n * PENNY) for n in range(4)]
        assert ends == [(BUY_WRITE, "quote-fills")]
        assert len(seller.ask(AskAccount(), "cbsx:XYZ").orders) == 2

    def test_another_firms_quotes_in_the_legs_are_pulled_between_two_rows(self):
        desk = Desk([])
        call, *others = LISTING.series[:11]
        desk.other.send(MassQuote([(it, DOLLAR, 1, None, 0) for it in others]))
        desk.maker.send(Quote(call, None, 0, 2 * DOLLAR, 100))
        desk.other.send(MassQuote([(it, DOLLAR, 1, None, 0) for it in SPREADS]))
        assert outcome(desk.maker.take()) == ([(call, 2 * DOLLAR)] * 4, [(call, "quote-fills")])

    def test_one_that_is_stopped_on_its_way_to_an_auction_does_not_end_it(self):
        ladder = [(SPREADS[0], DOLLAR + n * PENNY) for n in range(6)]
        desk = Desk(ladder, coa="1s")
        Plug(desk.cluster, "RETAIL/a").send(order("a", "sell", 1, 2 * DOLLAR, SPREADS[0], coa=True))
        assert desk.bid((SPREADS[0], 2 * DOLLAR)) == (ladder[:4], [(SPREADS[0], "quote-fills")])
        assert len(desk.cluster.sequencer("XYZ").machine.auctions.running) == 1

    def test_one_in_a_group_trades_there_and_no_further(self):
        spread, series = SPREADS[0], (LISTING.series[5], DOLLAR)
        desk = Desk([(spread, DOLLAR), (spread, 2 * DOLLAR)], n_second="1s")
        assert desk.bid((spread, 2 * DOLLAR)) == ([], [])
        desk.bid(series)
        sells = (order(f"s{n}", "sell", 1, DOLLAR, series[0]) for n in range(4))
        Plug(desk.cluster, "RETAIL/a").send(*sells)
        assert outcome(desk.maker.take()) == ([series] * 4, [(series[0], "quote-fills")])
        desk.cluster.advance(5 * SECOND)
        assert outcome(desk.maker.take()) == ([(spread, DOLLAR)], [(spread, "quote-fills")])
