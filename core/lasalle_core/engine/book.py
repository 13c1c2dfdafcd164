"""The price-level book: orders queued by time at each price of each side of an instrument."""

from __future__ import annotations

from typing import TYPE_CHECKING, Final

from lasalle_core.engine.crowd import CROWDED, Crowd
from lasalle_core.engine.encoded import encode
from lasalle_core.engine.order import (
    BOOK,
    BUY,
    HIDDEN,
    MANUAL,
    QUOTE,
    SELL,
    STOP,
    UNLIMITED,
    WAITING,
    Order,
    by_time,
)
from lasalle_core.values.ticks import Ticks

if TYPE_CHECKING:
    from lasalle_core.engine.members import Member

OPEN: Final = "open"


class Level:
    """The orders at one price, linked in time order."""

    __slots__ = (
        "changed",
        "count",
        "crowd",
        "customers",
        "head",
        "ladder",
        "least",
        "manuals",
        "price",
        "quotes",
        "shown",
        "size",
        "tail",
    )

    def __init__(self, ladder: Ladder, price: int) -> None:
        self.ladder = ladder
        self.price = price
        self.size = 0
        self.count = 0  # of its interest; the next three count some of that
        self.customers = 0
        self.quotes = 0
        self.manuals = 0
        self.least = UNLIMITED  # in a ladder that is not displayed: no order here is smaller
        self.crowd: Crowd | None = None
        self.head: Order | None = None
        self.tail: Order | None = None
        self.shown = 0  # the size that the feed last gave
        self.changed = False

    def orders(self) -> list[Order]:
        """List its orders, oldest first."""
        orders = []
        order = self.head
        while order is not None:
            orders.append(order)
            order = order.next
        return orders

    def holds_orders(self) -> bool:
        """Whether any of its interest is not a quote."""
        return self.count > self.quotes + self.manuals

    def index(self, *, customers_apart: bool) -> Crowd | None:
        """Return an index of its interest if it is crowded. From then on that is kept up."""
        crowd = self.crowd
        if crowd is None and self.count <= CROWDED:
            return None
        if crowd is None or crowd.customers_apart != customers_apart:
            crowd = self.crowd = Crowd(self.orders(), customers_apart=customers_apart)
        return crowd

    def of_member(self, member: Member) -> list[Order]:
        """List the interest here that belongs to one member, oldest first."""
        crowd = self.crowd or self.index(customers_apart=True)
        if crowd is None:
            return [other for other in self.orders() if other.member is member]
        return sorted(crowd.by_member.get(member, ()), key=by_time)

    def quote_sides(self) -> list[Order]:
        """List the sides of electronic quotes here, oldest first."""
        if not self.quotes:
            return []
        crowd = self.crowd or self.index(customers_apart=True)
        if crowd is None:
            return [other for other in self.orders() if other.kind == QUOTE]
        return sorted(crowd.quotes, key=by_time)

    def tally(self, order: Order, sign: int) -> None:
        """Count an order in, or with -1 out."""
        self.size += order.leaves if sign > 0 else -order.leaves
        self.count += sign
        if order.customer:
            self.customers += sign
        elif order.kind == QUOTE:
            self.quotes += sign
        elif order.kind == MANUAL:
            self.manuals += sign


class Changes:
    """What has changed since the feed and the knock-on effects last looked."""

    def __init__(self) -> None:
        self.levels: list[Level] = []
        self.first: Instrument | None = None  # a queue, linked through `next_changed`
        self.last: Instrument | None = None

    def take(self) -> Instrument | None:
        """Take the instrument that changed first; None if none has."""
        instrument = self.first
        if instrument is not None:
            self.first = instrument.next_changed
            instrument.next_changed = None
            instrument.changed = False
        return instrument


class Ladder:
    """One side's levels. The best is last, where adding and removing cost least."""

    __slots__ = ("best", "displayed", "instrument", "levels", "returned", "side")

    def __init__(self, instrument: Instrument, side: int, displayed: bool) -> None:
        self.instrument = instrument
        self.side = side
        self.displayed = displayed
        self.levels: list[Level] = []
        self.best: Level | None = None
        self.returned: Order | None = None  # the last to be queued ahead of others

    def add(self, order: Order, price: int) -> None:
        """Queue an order by its time, which for a returning order is not the end."""
        level = self._level(price)
        before = level.tail
        after: Order | None = None
        if before is not None and before.time > order.time:
            after = self._first_after(order, level)
            before = after.previous
        order.previous = before
        order.next = after
        if before is None:
            level.head = order
        else:
            before.next = order
        if after is None:
            level.tail = order
        else:
            after.previous = order
        order.level = level
        level.tally(order, 1)
        if level.crowd is not None:
            level.crowd.add(order)
        if not self.displayed:
            level.least = min(level.least, order.leaves)
        self._touch(level)

    def _first_after(self, order: Order, level: Level) -> Order:
        """Find the oldest order that is later than this one. Orders mostly return oldest first."""
        last, self.returned = self.returned, order
        if last is not None and last.level is level and last.time < order.time:
            after = last
            while after.next is not None and after.time < order.time:
                after = after.next
            return after
        assert level.tail is not None
        after = level.tail
        while after.previous is not None and after.previous.time > order.time:
            after = after.previous
        return after

    def remove(self, order: Order, level: Level) -> None:
        """Take an order out of its level, and drop the level if that empties it."""
        before = order.previous
        after = order.next
        if before is None:
            level.head = after
        else:
            before.next = after
        if after is None:
            level.tail = before
        else:
            after.previous = before
        order.previous = None
        order.next = None
        order.level = None
        level.tally(order, -1)
        if level.crowd is not None:
            level.crowd.remove(order)
        if level.head is None:
            levels = self.levels
            if level is self.best:
                levels.pop()
                self.best = levels[-1] if levels else None
            else:
                levels.pop(self._index(level.price))
        self._touch(level)

    def resize(self, order: Order, level: Level, change: int) -> None:
        """Change the leaves of an order that keeps its place."""
        if level.crowd is not None:
            level.crowd.resize(order, change)
        order.leaves += change
        level.size += change
        level.least = min(level.least, order.leaves)
        self._touch(level)

    def within(self, limit: int) -> list[Level]:
        """List the levels that an opposite order with this limit accepts, best first."""
        levels = self.levels[self._index(limit) :]
        levels.reverse()
        return levels

    def reaches(self, limit: int) -> bool:
        """Whether an opposite order with this limit accepts the best price."""
        return self.best is not None and self.side * self.best.price >= self.side * limit

    def own_within(self, order: Order, limit: int) -> list[Order]:
        """List the interest within a limit that belongs to this order's member."""
        return [other for level in self.within(limit) for other in level.of_member(order.member)]

    def orders_within(self, limit: int) -> list[Order]:
        return [order for level in self.within(limit) for order in level.orders()]

    def orders(self) -> list[Order]:
        return self.orders_within(-self.side * UNLIMITED)

    def _level(self, price: int) -> Level:
        levels = self.levels
        index = self._index(price)
        if index == len(levels):
            level = self.best = Level(self, price)
            levels.append(level)
            return level
        level = levels[index]
        if level.price != price:
            level = Level(self, price)
            levels.insert(index, level)
        return level

    def _index(self, price: int) -> int:
        """Find where the levels at this price or better begin."""
        levels = self.levels
        bids = self.side == BUY
        low = 0
        high = len(levels)
        while low < high:
            middle = (low + high) >> 1
            there = levels[middle].price
            if there < price if bids else there > price:
                low = middle + 1
            else:
                high = middle
        return low

    def _touch(self, level: Level) -> None:
        if self.displayed and not level.changed:
            level.changed = True
            self.instrument.changes.levels.append(level)
        self.instrument.version += 1
        self.instrument.touch()


class Sides:
    """A ladder for buyers and one for sellers. Stops rank the other way round: nearest first."""

    __slots__ = ("buys", "sells")

    def __init__(self, instrument: Instrument, rank: int, displayed: bool) -> None:
        self.buys = Ladder(instrument, rank, displayed)
        self.sells = Ladder(instrument, -rank, displayed)

    def of(self, side: int) -> Ladder:
        return self.buys if side == BUY else self.sells

    def orders(self) -> list[Order]:
        return self.buys.orders() + self.sells.orders()


class Aside:
    """An instrument's interest outside its bids and offers. Most never have any."""

    def __init__(self, instrument: Instrument) -> None:
        self.hidden = Sides(instrument, BUY, False)
        self.stops = Sides(instrument, SELL, False)
        self.waiting = Sides(instrument, BUY, True)


class Instrument:
    """A series, a stock or a strategy, with its book."""

    def __init__(self, symbol: str, ticks: Ticks, changes: Changes) -> None:
        self.symbol = symbol
        self.encoded_symbol: bytes = encode(symbol)
        self.ticks = ticks
        self.changes = changes
        self.state = OPEN
        self.complex = False  # it has legs, and so several spellings
        self.has_stock = False  # its price is, or includes, the stock's
        self.shares = 0  # in one unit of a strategy
        self.aside: Aside | None = None
        self.live = 0  # unfinished interest of any kind
        self.auctions = 0  # how many auctions and groups are running in it
        self.away_bid = 0  # zero: that side is absent
        self.away_bid_size = 0
        self.away_ask = 0
        self.away_ask_size = 0
        self.version = 0  # rises with each change to its book
        self.changed = False
        self.next_changed: Instrument | None = None
        self.watched = False  # a change here may have knock-on effects
        self.shown_bid = 0  # the top as the feed last gave it
        self.shown_bid_size = 0
        self.shown_ask = 0
        self.shown_ask_size = 0
        self.bids = Ladder(self, BUY, True)
        self.asks = Ladder(self, SELL, True)

    def is_open(self) -> bool:
        return self.state == OPEN

    def awaits_opening(self) -> bool:
        """Whether it is in pre-open, held or halted."""
        return False

    def needs(self) -> list[Instrument]:
        """List the instruments that must be open for it to trade."""
        return [self]

    def check_price(self, price: int) -> None:
        """Raise RuleViolation unless this can be a limit here."""
        self.ticks.check(price)

    def check_stop(self, price: int) -> None:
        """Raise RuleViolation unless this can be a stop price here."""
        self.ticks.check(price)

    def ladder(self, side: int) -> Ladder:
        return self.bids if side == BUY else self.asks

    def away(self, side: int) -> int:
        """Return the away markets' price on this side; zero if they have none."""
        return self.away_bid if side == BUY else self.away_ask

    def set_aside(self) -> Aside:
        """Return its interest outside the bids and offers, and watch it from now on."""
        if self.aside is None:
            self.aside = Aside(self)
            self.watched = True
        return self.aside

    def drop_indexes(self) -> None:
        """Forget the index of each crowded price. It is made again when it is next needed."""
        ladders = [self.bids, self.asks]
        if self.aside is not None:
            ladders += [self.aside.waiting.buys, self.aside.waiting.sells]
        for ladder in ladders:
            for level in ladder.levels:
                level.crowd = None

    def touch(self) -> None:
        """Note that it has changed, for the feed and for the mechanisms that watch it."""
        if not self.changed:
            self.changed = True
            changes = self.changes
            if changes.first is None or changes.last is None:
                changes.first = self
            else:
                changes.last.next_changed = self
            changes.last = self


def rest(order: Order) -> None:
    """Put an order in its book, by its time."""
    instrument = order.instrument
    if order.aon:
        order.place = HIDDEN
        ladder = instrument.set_aside().hidden.of(order.side)
    elif order.is_market():
        order.place = WAITING
        ladder = instrument.set_aside().waiting.of(order.side)
    else:
        order.place = BOOK
        ladder = instrument.ladder(order.side)
    ladder.add(order, order.price)


def arm(order: Order) -> None:
    """Let a stop order wait for its price."""
    order.place = STOP
    order.instrument.set_aside().stops.of(order.side).add(order, order.terms.stop or 0)


def unlink(order: Order) -> None:
    """Take an order out of its level, if it is in one."""
    level = order.level
    if level is not None:
        level.ladder.remove(order, level)


def shrink(order: Order, qty: int) -> None:
    """Take from an order's leaves. It keeps its place in its level while it has any."""
    level = order.level
    if level is not None and qty != order.leaves:
        level.ladder.resize(order, level, -qty)
        return
    if level is not None:
        level.ladder.remove(order, level)
    order.leaves -= qty
