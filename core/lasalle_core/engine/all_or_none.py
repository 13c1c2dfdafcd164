"""Resting all-or-none orders (Rule 6.53), which trade as soon as the book can fill them whole."""

import heapq

from lasalle_core.engine.book import Instrument, Level, unlink
from lasalle_core.engine.context import BookContext
from lasalle_core.engine.matching import Matcher
from lasalle_core.engine.mechanism import Mechanism
from lasalle_core.engine.order import BUY, HIDDEN, NEW, SELL, UNLIMITED, Order
from lasalle_core.engine.rows import DirtyHiddenRow, Row
from lasalle_core.engine.snapshot import Restorer


class AllOrNone(Mechanism):
    """Tries resting all-or-none orders again after their books have changed.

    A book is searched once for each change. An order that is found is checked again in its turn.
    """

    def __init__(self, ctx: BookContext, matcher: Matcher) -> None:
        super().__init__(ctx)
        self.matcher = matcher
        self.dirty: dict[Instrument, None] = {}  # changed since they were last searched
        self._due: dict[int, Order] = {}  # by time
        self._times: list[int] = []  # a heap of those

    def retry_next(self) -> bool:
        """Trade the oldest all-or-none order that now can. False if none can."""
        if self.dirty:
            self._search()
        while self._times:
            order = self._due[self._times[0]]
            rests = order.place == HIDDEN and order.time == self._times[0]
            if rests and self.is_ready(order.instrument) and self.retry(order):
                return True
            del self._due[heapq.heappop(self._times)]
        return False

    def _search(self) -> None:
        for instrument in self.dirty:
            for order in self.candidates(instrument) if self.is_ready(instrument) else ():
                if order.time not in self._due:
                    self._due[order.time] = order
                    heapq.heappush(self._times, order.time)
        self.dirty.clear()

    def is_ready(self, instrument: Instrument) -> bool:
        """Whether its all-or-none orders may trade now."""
        return instrument.is_open()

    def candidates(self, instrument: Instrument) -> list[Order]:
        """List, for each price, the oldest all-or-none order that the displayed book can fill."""
        orders: list[Order] = []
        for side in (BUY, SELL):
            opposite = instrument.ladder(-side)
            if opposite.best is None or instrument.aside is None:
                continue
            shown = opposite.levels
            room, reached = 0, len(shown)
            for level in reversed(instrument.aside.hidden.of(side).within(opposite.best.price)):
                while reached and side * shown[reached - 1].price <= side * level.price:
                    reached -= 1
                    room += shown[reached].size
                order = self._oldest_fillable(level, room) if level.least <= room else None
                if order is not None:
                    orders.append(order)
        return orders

    def _oldest_fillable(self, level: Level, room: int) -> Order | None:
        least = UNLIMITED
        order = level.head
        while order is not None:
            if order.leaves <= room and self.is_fillable(order):
                return order
            least = min(least, order.leaves)
            order = order.next
        level.least = least
        return None

    def is_fillable(self, order: Order) -> bool:
        return self.matcher.can_fill(order, order.reach(), iter([]))

    def retry(self, order: Order) -> bool:
        """Trade a candidate as if it had just arrived. False if it cannot trade after all."""
        if not self.is_fillable(order):
            return False
        unlink(order)
        order.place = NEW
        self.matcher.take_displayed(order, order.reach(), arriving=False)
        return True

    def dump(self) -> list[Row]:
        due = [order.instrument for order in self._due.values() if order.place == HIDDEN]
        return [DirtyHiddenRow(sorted({instrument.symbol for instrument in [*self.dirty, *due]}))]

    def load(self, row: Row, restorer: Restorer) -> bool:
        if not isinstance(row, DirtyHiddenRow):
            return False
        self.dirty = {restorer.instrument(symbol): None for symbol in row.symbols}
        return True
