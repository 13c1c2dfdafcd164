"""Each shortcut gives what the plain way does: a crowd's index, legs' triggers, and others."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lasalle_core.engine import book
from lasalle_core.engine.all_or_none import AllOrNone
from lasalle_core.engine.members import Member
from lasalle_core.engine.order import HIDDEN, MANUAL, ORDER, SELL, Order, by_time
from lasalle_core.engine.pace import Pace
from lasalle_core.messages.commands import MassQuote
from lasalle_core.messages.reports import Fill
from lasalle_core.values.listing import Membership
from lasalle_core.values.prices import DOLLAR
from lasalle_core.values.ticks import PENNIES
from lasalle_core.values.times import SECOND
from lasalle_shards.allocation import Allocation, allocate, claims_at, contenders
from lasalle_shards.complex.triggers import LegTriggers
from tests.core.server.test_fairness import Counted
from tests.lasalle.cluster.wiring import listing
from tests.lasalle.cluster.wiring import order as new_order
from tests.rules.books import Books, scenes
from tests.traffic import Traffic

MEMBERS = [
    Member(Membership(firm="LEAD", lead=True)),
    Member(Membership(firm="MM1", appointed=True)),
    Member(Membership(firm="FUND")),
    *[Member(Membership(firm="DESK", origin="bd"))] * 4,
]


@settings(max_examples=150, deadline=None)
@given(
    st.randoms(use_true_random=True),
    st.sampled_from(["uma", "pro-rata", "time"]),
    st.sampled_from([0, 1, 50, 99, 100]),
    st.booleans(),
    st.booleans(),
)
def test_a_crowded_price_is_shared_as_if_all_of_it_were_read(
    chance, algorithm, parity, customers, entitlement
):
    how = Allocation(algorithm, parity, customer_priority=customers, entitlement=entitlement)
    series = book.Instrument("X", PENNIES, book.Changes())
    members = chance.sample(MEMBERS, chance.randint(1, len(MEMBERS)))
    largest = chance.choice([1, 3, 50])
    giants = chance.choice([0, 0.03, 0.2])
    times = chance.sample(range(1, chance.choice([400, 10**9])), 399)
    if chance.random() < 0.5:
        times.sort(reverse=True)

    def rest(count):
        for _ in range(count):
            member = chance.choice(members)
            kind = MANUAL if member.appointed and chance.random() < 0.1 else ORDER
            size = chance.randint(
                1, 10 ** chance.randint(2, 5) if chance.random() < giants else largest
            )
            order = Order(kind, "", member, series, SELL, 100, size, member.origin)
            order.time = times.pop()
            book.rest(order)

    rest(100)
    for _ in range(12):
        rest(5)
        level, qty = series.asks.best, chance.choice([1, 1, 2, 3, 7, 30, 90])
        plain = [(c.order, c.qty, c.rule) for c in allocate(claims_at(level), qty, how)]
        quick = [(c.order, c.qty, c.rule) for c in allocate(contenders(level, qty, how), qty, how)]
        assert quick == plain
        assert [it.time for it in level.orders()] == sorted(it.time for it in level.orders())
        for order, filled, _ in plain:
            book.shrink(order, filled)
        for order in chance.sample(level.orders(), min(level.count, 1)):
            book.unlink(order)


def tapes(seed):
    return [scene.tape for scene in scenes(Traffic(seed, protections=seed % 2), 150, lag=0.1)]


@pytest.mark.interpreted
@pytest.mark.parametrize("seed", range(15))
def test_random_traffic_trades_the_same_with_every_price_indexed(seed, monkeypatch):
    plain = tapes(seed)
    monkeypatch.setattr(book, "CROWDED", 0)
    assert tapes(seed) == plain


@pytest.mark.interpreted
@pytest.mark.parametrize("seed", range(30))
def test_random_traffic_trades_the_same_if_every_strategy_gets_every_look(seed, monkeypatch):
    quick = tapes(seed)
    monkeypatch.setattr(LegTriggers, "is_near", lambda self, strategy: True)
    assert tapes(seed) == quick


def retry_after_reading_every_order(self):
    """Trade the oldest all-or-none order that can, of all in the book."""
    live = [order for member in self.ctx.members.values() for order in member.live_orders()]
    self.dirty.clear()
    return any(
        self.is_ready(order.instrument) and self.retry(order)
        for order in sorted(live, key=by_time)
        if order.place == HIDDEN
    )


def all_or_none_tape(seed):
    """Mass quotes that free many all-or-none orders at once, with stops that get in between."""
    chance = random.Random(seed)
    books = Books(listing(series=4, **chance.choice([{}, {"sal": "1s"}, {"n_second": "1s"}])))
    series = books.listing.series
    spreads = [f"+1:{series[0]},-1:{other}" for other in series[1:]]
    for turn in range(12):
        for n in range(10):
            symbol, side = (
                chance.choice([*series, *series, *spreads]),
                chance.choice(["buy", "sell"]),
            )
            price = (0 if symbol in spreads else DOLLAR) + 500 * chance.randint(-3, 3)
            stop = price if symbol in series and chance.random() < 0.2 else None
            aon = chance.random() < 0.6
            qty = chance.randint(4, 8) if aon else chance.randint(1, 3)
            order = new_order(f"{turn}-{n}", side, qty, price, symbol, aon=aon, stop=stop)
            books.send("FUND", "XYZ", order)
        bids = [DOLLAR + 500 * chance.randint(-3, 2) for _ in series]
        rows = [(it, bid, 3, bid + 500, 3) for it, bid in zip(series, bids, strict=True)]
        books.send("MM1", "XYZ", MassQuote(rows))
        books.now += SECOND
        books.settle()
    return books.scene.tape


@pytest.mark.interpreted
@pytest.mark.parametrize("seed", range(10))
def test_all_or_none_orders_trade_the_same_if_every_one_is_tried_each_time(seed, monkeypatch):
    quick = all_or_none_tape(seed)
    monkeypatch.setattr(AllOrNone, "retry_next", retry_after_reading_every_order)
    assert all_or_none_tape(seed) == quick


@pytest.mark.parametrize("reloaded", [False, True])
def test_all_or_none_orders_that_one_mass_quote_frees_trade_oldest_first(reloaded):
    books = Books(listing(series=6))
    series = books.listing.series
    oldest_first = [series[n] for n in (3, 0, 5, 1, 4, 2)]
    for symbol in oldest_first:
        books.send("DESK", "XYZ", new_order(symbol, "sell", 1, DOLLAR, symbol))
        books.send("FUND", "XYZ", new_order(symbol, "buy", 2, DOLLAR, symbol, aon=True))
    books.sequencers["XYZ"].machine.keep_pace(Counted(8))
    books.send("MM1", "XYZ", MassQuote([(it, None, 0, DOLLAR, 1) for it in series]))

    def filled():
        return [it.id for _, firm, it in books.scene.tape if firm == "DESK" and type(it) is Fill]

    assert 0 < len(filled()) < len(series)
    books.sequencers["XYZ"].machine.keep_pace(Pace())
    if reloaded:
        books.reload("XYZ")
    books.settle()
    assert filled() == oldest_first
