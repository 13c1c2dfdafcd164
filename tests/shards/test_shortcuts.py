"""Each shortcut gives what the plain way does: the index of a crowded price, and legs' triggers."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lasalle_core.engine import book
from lasalle_core.engine.members import Member
from lasalle_core.engine.order import MANUAL, ORDER, SELL, Order
from lasalle_core.values.listing import Membership
from lasalle_core.values.ticks import PENNIES
from lasalle_shards.allocation import Allocation, allocate, claims_at, contenders
from lasalle_shards.complex.triggers import LegTriggers
from tests.core.engine.test_identity import interpreted
from tests.rules.books import scenes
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


@interpreted
@pytest.mark.parametrize("seed", range(15))
def test_random_traffic_trades_the_same_with_every_price_indexed(seed, monkeypatch):
    plain = tapes(seed)
    monkeypatch.setattr(book, "CROWDED", 0)
    assert tapes(seed) == plain


@interpreted
@pytest.mark.parametrize("seed", range(30))
def test_random_traffic_trades_the_same_if_every_strategy_gets_every_look(seed, monkeypatch):
    quick = tapes(seed)
    monkeypatch.setattr(LegTriggers, "is_near", lambda self, strategy: True)
    assert tapes(seed) == quick
