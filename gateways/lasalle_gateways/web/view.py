"""One class as a browser is shown it: one expiry, so the size does not grow with the chain."""

import heapq
import time
from collections import Counter
from itertools import islice
from math import inf
from typing import Any

import msgspec

from lasalle_core.client.book_view import BookView, Level
from lasalle_core.client.marks import ClassMarks
from lasalle_core.errors import UserError
from lasalle_core.messages import feed
from lasalle_core.messages.feed import AUCTION_KINDS
from lasalle_core.messages.queries import Circular, Reply
from lasalle_core.values.prices import PENNY
from lasalle_core.values.symbols import (
    canonical,
    format_strategy,
    is_strategy,
    parse_strategy,
    stock_book,
)
from lasalle_core.values.ticks import PENNIES, TICKS
from lasalle_core.values.times import MILLISECOND
from lasalle_gateways.web.history import ClassHistory
from lasalle_gateways.web.orders import OrderList

LEVELS = 20  # on each side of the ladder
LINES = 50  # of the tape, the auctions, the complex books and the orders
POSITIONS = 500
VOLATILITY_LASTS = 1.0  # seconds: solving a long expiry for every look would fill a core

Json = dict[str, Any]
Market = tuple[int | None, int | None]


class Cell(msgspec.Struct):
    """A series in the chain."""

    symbol: str
    bid: int | None
    bid_size: int
    ask: int | None
    ask_size: int
    last: int | None
    volume: int
    state: str  # "" while it is open
    expected: int | None
    reason: str  # why it is held
    iv: float | None


class WatchedClass:
    """All that the page knows of a class and its stock."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.seen = self.next_date_check = 0.0
        self.circular: Circular | None = None
        self.book_views: dict[str, BookView] = {}
        self.orders: dict[str, OrderList] = {}  # by book
        self.history = ClassHistory()
        # An OCC symbol is its expiry (root and date), C or P, and the strike in eight digits.
        self._expiries: dict[str, dict[str, dict[str, str]]] = {}
        self._states: Counter[tuple[str, str]] | None = None  # series, by state and reason
        self._volatilities: dict[str, float | None] = {}
        self._solved = -inf

    def take_snapshot(self, book_view: BookView) -> None:
        self.book_views[book_view.book] = book_view
        self._states = None

    def take_clock(self, stock: Circular) -> None:
        """Take the date and the time of day from the stock's circular."""
        self.begin_day(stock.date)
        if self.circular is not None:
            self.circular.time = stock.time

    def take_circular(self, circular: Reply) -> None:
        if isinstance(circular, Circular):
            self.begin_day(circular.date)
            self.circular = circular
            self._expiries.clear()
            self._states = None
            for symbol in circular.series:
                self.list_series(symbol)

    def begin_day(self, date: str) -> None:
        if self.circular is not None and date > self.circular.date:
            self.circular.date = date
            for book in (self.name, stock_book(self.name)):
                self.history.end_day(book)

    def list_series(self, symbol: str) -> None:
        self._expiries.setdefault(symbol[:-9], {}).setdefault(symbol[-8:], {})[symbol[-9]] = symbol

    def take_event(self, event: feed.FeedEvent) -> None:
        """Follow a change to the class's series, its date or its settings."""
        if isinstance(event, feed.Status | feed.Listed | feed.Delisted):
            self._states = None
        if isinstance(event, feed.Listed):
            self.list_series(event.symbol)
        elif isinstance(event, feed.Delisted):
            self._delist(event.symbol)
        elif isinstance(event, feed.DayBegun):
            self.begin_day(event.date)
        elif isinstance(event, feed.Configured) and self.circular is not None:
            self.circular.settings = event.settings

    def _delist(self, symbol: str) -> None:
        strikes = self._expiries.get(symbol[:-9], {})
        pair = strikes.get(symbol[-8:], {})
        pair.pop(symbol[-9], None)
        if not pair:
            strikes.pop(symbol[-8:], None)
        if not strikes:
            self._expiries.pop(symbol[:-9], None)
        self.history.last.pop(symbol, None)

    def view(self, expiry: str, symbol: str, depth: str, now: int) -> Json | None:
        """None until the class has answered. `symbol` is the ticket's, `depth` the ladder's."""
        if self.circular is None or self.name not in self.orders:
            return None
        expiries = sorted(self._expiries, key=lambda key: (key[-6:], key))
        if expiry not in self._expiries:
            today = self.circular.date.replace("-", "")[2:]
            expiry = next((key for key in expiries if key[-6:] >= today), "".join(expiries[-1:]))
        stock = self._book_view(self.name).top(self.name)
        touch = [price for price in (stock.bid, stock.ask) if price is not None]
        if time.monotonic() - self._solved > VOLATILITY_LASTS:
            self._volatilities, self._solved = {}, time.monotonic()
        marks = ClassMarks(self.circular, self._book_view)
        chain: list[Json] = [
            {
                "strike": int(strike) * 10,
                **{right: self._cell(s, marks) for right, s in pair.items()},
            }
            for strike, pair in sorted(self._expiries.get(expiry, {}).items())
        ]
        states = self._count_states()
        return {
            "name": self.name,
            "date": self.circular.date,
            "state": states[0][0] if states else "open",
            "states": states,
            "gap": self.history.gap,
            "settings": {kind: self.circular.settings[kind] for kind in AUCTION_KINDS},
            "platform": self.circular.settings["platform"],
            "now": now // MILLISECOND,
            "stock": {"bid": stock.bid, "ask": stock.ask},
            "underlying": sum(touch) // len(touch) if touch else self.history.last.get(self.name),
            "expiries": expiries,
            "expiry": expiry,
            "chain": chain,
            "asked": symbol,
            "natural": self._natural(symbol),
            "resting": self._resting(symbol),
            "ticks": self._ticks(symbol, self.circular.settings),
            "volatilities": {leg: self._volatility(leg, marks) for leg in self._series_in(symbol)},
            "ladder": self._ladder(depth or self.name),
            "tape": list(islice(reversed(self.history.tape), LINES)),
            **self._strategies(),
            **self._orders_and_auctions(),
        }

    def _book_view(self, symbol: str) -> BookView:
        book = stock_book(self.name) if symbol == self.name else self.name
        return self.book_views.get(book) or BookView(book)

    def _count_states(self) -> list[tuple[str, str, int]]:
        """List each state and reason with its number of series: open first, then the commonest.

        Series open one by one, and no event then speaks for the whole class.
        """
        if self._states is None:
            pairs = (pair for strikes in self._expiries.values() for pair in strikes.values())
            self._states = Counter(self._state(it) for pair in pairs for it in pair.values())
        counted = [(*key, count) for key, count in self._states.most_common()]
        return sorted(counted, key=lambda each: each[0] != "open")

    def _state(self, symbol: str) -> tuple[str, str]:
        status = self.book_views[self.name].status(symbol)
        return status.state, "" if status.state == "open" else status.reason

    def _series_in(self, symbol: str) -> list[str]:
        """List the listed series among a symbol's legs."""
        legs = [leg.rpartition(":")[2] for leg in symbol.split(",")]
        return [
            it for it in legs if it in self._expiries.get(it[:-9], {}).get(it[-8:], {}).values()
        ]

    def _volatility(self, symbol: str, marks: ClassMarks) -> float | None:
        if symbol not in self._volatilities and marks.stock is not None:
            self._volatilities[symbol] = marks.greeks(symbol).iv
        return self._volatilities.get(symbol)

    def _ticks(self, symbol: str, settings: dict[str, str]) -> tuple[int, int]:
        """Give a symbol's tick within 3.00 of zero, and beyond."""
        ticks = PENNIES if symbol == self.name else TICKS[settings["ticks"]]
        if is_strategy(symbol):
            ticks = PENNIES if settings["complex-increment"] == "penny" else TICKS["standard"]
        return ticks.low, ticks.high

    def _cell(self, symbol: str, marks: ClassMarks) -> Cell:
        book_view = self.book_views[self.name]
        top, (state, reason) = book_view.top(symbol), self._state(symbol)
        expected = book_view.expected.get(symbol)
        return Cell(
            symbol,
            top.bid,
            top.bid_size,
            top.ask,
            top.ask_size,
            self.history.last.get(symbol),
            self.history.volume[symbol],
            "" if state == "open" else state,
            expected.price if expected else None,
            reason,
            self._volatility(symbol, marks),
        )

    def _natural(self, symbol: str) -> Market:
        """What the legs' best prices add up to, rounded outwards to pennies."""
        if not is_strategy(symbol):
            top = self._book_view(symbol).top(symbol)
            return top.bid, top.ask
        try:
            legs = parse_strategy(symbol)
        except UserError:
            return None, None

        def cost(sign: int) -> int | None:
            """The net price at which the legs would buy (1) or sell (-1), to the worse penny."""
            hundredths = 0
            for ratio, leg in legs:
                top = self._book_view(leg).top(leg)
                price = top.ask if sign * ratio > 0 else top.bid
                if price is None:
                    return None
                hundredths += sign * ratio * price * (1 if leg == self.name else 100)
            return sign * PENNY * -(-hundredths // (100 * PENNY))

        return cost(-1), cost(1)

    def _depth(self, symbol: str) -> tuple[list[Level], list[Level]]:
        """List a symbol's bids and offers. A strategy's are in the spelling that is given."""
        spelling, flip = _on_the_feed(symbol)
        bids, asks = self._book_view(symbol).depth(spelling)
        if flip > 0:
            return bids, asks
        return [(at and -at, n) for at, n in asks], [(at and -at, n) for at, n in bids]

    def _resting(self, symbol: str) -> Market:
        """Give the best prices in the symbol's own book: for a strategy, the complex book."""
        bids, asks = self._depth(symbol)
        return bids[0][0] if bids else None, asks[0][0] if asks else None

    def _ladder(self, symbol: str) -> Json:
        bids, asks = self._depth(symbol)
        away = self._book_view(symbol).away.get(symbol)
        return {
            "symbol": symbol,
            "bids": bids[:LEVELS],
            "asks": asks[:LEVELS],
            "away": away and (away.bid, away.ask),
        }

    def _strategies(self) -> Json:
        tops = self.book_views[self.name].tops
        resting = [symbol for symbol in tops if is_strategy(symbol)]
        yours: dict[str, set[str]] = {}  # the sides on which the firm has an order
        live = self.orders[self.name].tracker.live.values()
        for symbol, side in {(it.symbol, it.side) for it in live if is_strategy(it.symbol)}:
            spelling, flip = _on_the_feed(symbol)
            yours.setdefault(spelling, set()).add("bid" if (side == "buy") == (flip > 0) else "ask")
        shown = heapq.nsmallest(LINES, resting, key=lambda symbol: (symbol not in yours, symbol))
        return {
            "strategy_count": len(resting),
            "strategies": [
                msgspec.structs.asdict(tops[symbol])
                | {"legs": self._natural(symbol), "yours": sorted(yours.get(symbol, ()))}
                for symbol in shown
            ],
        }

    def _orders_and_auctions(self) -> Json:
        positions: Counter[str] = Counter()
        for each in self.orders.values():
            positions.update(each.tracker.positions)
        orders = heapq.nlargest(
            LINES,
            (card for each in self.orders.values() for card in reversed(each.cards.values())),
            key=lambda card: (card.order.state == "live", card.time),
        )
        for order in self.orders[self.name].cards.values():
            if auction := self.history.auctions.get(order.auction):
                auction.yours = True
        cards = sorted(
            self.history.auctions.values(), key=lambda card: (card.running, card.started)
        )
        return {
            "orders": [card.shown() for card in sorted(orders, key=lambda card: -card.time)],
            "positions": sorted(held for held in positions.items() if held[1])[:POSITIONS],
            "auctions": [
                card.shown() for n, card in enumerate(reversed(cards)) if n < LINES or card.yours
            ],
        }


def _on_the_feed(symbol: str) -> tuple[str, int]:
    """Give the feed's spelling of a symbol, and -1 if that reverses every leg."""
    try:
        legs, flip = canonical(parse_strategy(symbol)) if is_strategy(symbol) else ((), 1)
    except UserError:
        return symbol, 1
    return format_strategy(legs) if legs else symbol, flip
