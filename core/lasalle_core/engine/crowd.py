"""An index of the interest at one crowded price, so that a small order need not read all of it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Final

from sortedcontainers import SortedKeyList, SortedList

from lasalle_core.engine.order import MANUAL, QUOTE, Order, by_time
from lasalle_core.engine.size_tree import SizeTree

if TYPE_CHECKING:
    from lasalle_core.engine.members import Member

CROWDED: Final = 64  # orders at one price, past which an index costs less than reading them


class Participant:
    """Orders that take part in an allocation as one, oldest first."""

    def __init__(self) -> None:
        self.orders: SortedKeyList[Order, int] = SortedKeyList(key=by_time)
        self.size = 0

    def covering(self, qty: int) -> list[Order]:
        """List its oldest orders, as far as they hold this quantity."""
        found = []
        for order in self.orders:
            found.append(order)
            qty -= order.leaves
            if qty <= 0:
                break
        return found


class Crowd:
    """A level's interest by participant and by member. Each change costs a logarithm.

    With `customers_apart`, customers are no part of the pool.
    """

    def __init__(self, orders: list[Order], *, customers_apart: bool) -> None:
        self.customers_apart = customers_apart
        self.customers = Participant()
        self.makers: dict[Member, Participant] = {}
        self.pool = Participant()
        self.largest: SortedList[tuple[int, int, Order]] = SortedList()  # of the pool, by -leaves
        self._sizes: SizeTree | None = None  # of the pool, once pro-rata has asked
        self.by_member: dict[Member, dict[Order, None]] = {}
        self.quotes: dict[Order, None] = {}
        for order in orders:
            self.add(order)

    def pool_sizes(self) -> SizeTree:
        if self._sizes is None:
            self._sizes = SizeTree(self.pool.orders)
        return self._sizes

    def _participant(self, order: Order) -> Participant:
        if order.customer and self.customers_apart:
            return self.customers
        if not order.is_market_maker():
            return self.pool
        if order.member not in self.makers:
            self.makers[order.member] = Participant()
        return self.makers[order.member]

    def add(self, order: Order) -> None:
        self.by_member.setdefault(order.member, {})[order] = None
        if order.kind == QUOTE:
            self.quotes[order] = None
        if order.kind != MANUAL:  # which never trades automatically
            participant = self._participant(order)
            participant.orders.add(order)
            participant.size += order.leaves
            if participant is self.pool:
                self._resize_in_pool(order, 0, order.leaves)

    def remove(self, order: Order) -> None:
        del self.by_member[order.member][order]
        self.quotes.pop(order, None)
        if order.kind != MANUAL:
            participant = self._participant(order)
            participant.orders.remove(order)
            participant.size -= order.leaves
            if participant is self.pool:
                self._resize_in_pool(order, order.leaves, 0)
            elif participant is not self.customers and not participant.size:
                del self.makers[order.member]

    def resize(self, order: Order, change: int) -> None:
        """Note a change that is about to be made to an order's leaves."""
        if order.kind != MANUAL:
            participant = self._participant(order)
            participant.size += change
            if participant is self.pool:
                self._resize_in_pool(order, order.leaves, order.leaves + change)

    def _resize_in_pool(self, order: Order, old: int, new: int) -> None:
        if old:
            self.largest.remove((-old, order.time, order))
        if new:
            self.largest.add((-new, order.time, order))
        if self._sizes is not None:
            self._sizes.change(order, new - old, new)
