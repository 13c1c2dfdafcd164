"""Listing a member's interest costs nothing for what it had long ago."""

import sys

from lasalle.bench import markets
from lasalle.bench.harness import MachineHarness
from lasalle_core.messages.commands import CancelAll, MassQuote, Order
from lasalle_core.values.limits import RECENT_ORDERS


def test_the_table_of_quotes_shrinks_once_they_are_gone():
    harness = MachineHarness(markets.listing(500))
    harness.load([MassQuote(markets.model_quotes(harness.machine.listing))], markets.MAKER)
    harness.load([CancelAll(), CancelAll()], markets.MAKER)
    assert sys.getsizeof(harness.machine.members[markets.MAKER].quotes) == sys.getsizeof({})


def test_the_table_of_orders_shrinks_and_keeps_the_live_and_the_recent():
    harness = MachineHarness(markets.listing())
    (symbol,) = harness.machine.listing.series
    harness.load([Order(str(n), symbol, "buy", 1, 500) for n in range(15 * RECENT_ORDERS)])
    harness.load([CancelAll(), *(Order(id, symbol, "buy", 1, 500) for id in "ab")])
    member = harness.machine.members[markets.CUSTOMER]
    ids, size = list(member.orders), sys.getsizeof(member.orders)
    assert [order.id for order in member.live_orders()] == ["a", "b"]
    assert list(member.orders) == ids
    assert sys.getsizeof(member.orders) < size / 5
