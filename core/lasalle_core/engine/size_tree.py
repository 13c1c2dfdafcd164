"""Sums of orders' sizes by time, so that pro-rata can pass over many small orders at once."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Final

from lasalle_core.engine.order import Order

_BITS: Final = 4  # of an order's time, for each level of the tree
_MASK: Final = (1 << _BITS) - 1


class TimeSpan:
    """The orders of a range of times: one `order`, or else the `parts` that hold any."""

    __slots__ = ("largest", "order", "parts", "size")

    def __init__(self) -> None:
        self.size = 0
        self.largest = 0  # no order here is larger; a search makes this exact again
        self.order: Order | None = None
        self.parts: dict[int, TimeSpan] = {}


class SizeTree:
    """Orders in a tree of spans of time. A change, or finding one order, costs a logarithm."""

    def __init__(self, orders: Iterable[Order]) -> None:
        self._root = TimeSpan()
        self._bits = _BITS  # of the times that the root spans
        for order in orders:
            self.change(order, order.leaves, order.leaves)

    def change(self, order: Order, change: int, leaves: int) -> None:
        """Note that an order's size here changes by so much, to `leaves`. At zero it is gone."""
        time = order.time
        while time >> self._bits:
            self._grow()
        span, shift = self._root, self._bits
        span.size += change
        while shift:
            shift -= _BITS
            digit = (time >> shift) & _MASK
            part = span.parts.get(digit)
            if part is None:
                part = span.parts[digit] = TimeSpan()
            part.size += change
            if not part.size:
                del span.parts[digit]
                return
            part.largest = max(part.largest, leaves)
            span = part
        span.order, span.largest = order, leaves

    def _grow(self) -> None:
        old, self._root = self._root, TimeSpan()
        self._bits += _BITS
        if old.size:
            old.largest = max(part.largest for part in old.parts.values())
            self._root.size, self._root.parts[0] = old.size, old

    def at_least(self, divisor: int) -> list[tuple[Order, int]]:
        """List each order that is at least 1/`divisor` of the size from it onward, with that size.

        The oldest is first.
        """
        found: list[tuple[Order, int]] = []
        _search(self._root, divisor, 0, found)
        found.reverse()
        return found


def _search(span: TimeSpan, divisor: int, behind: int, found: list[tuple[Order, int]]) -> None:
    """Go through a span from its latest order. `behind` is the size of all that are later."""
    largest = 0
    for digit in sorted(span.parts, reverse=True):
        part = span.parts[digit]
        if divisor * part.largest >= behind + part.largest:
            if part.order is None:
                _search(part, divisor, behind, found)
            else:
                found.append((part.order, behind + part.size))
        behind += part.size
        largest = max(largest, part.largest)
    span.largest = largest
