"""A member as one book knows it."""

import sys
from collections import deque
from typing import Any, Final

from lasalle_core.engine.book import Instrument
from lasalle_core.engine.encoded import EncodedEvents, encode
from lasalle_core.engine.order import Order
from lasalle_core.messages.base import Origin
from lasalle_core.values.listing import Membership

_SPARSE: Final = 500  # bytes for each order, past which a table is mostly deleted keys


class QuotePair:
    """A market-maker's latest bid and offer in one instrument. A side may have filled since."""

    __slots__ = ("ask", "bid")

    def __init__(self) -> None:
        self.bid: Order | None = None
        self.ask: Order | None = None

    def sides(self) -> list[Order]:
        """List the sides that are not finished."""
        return [o for o in (self.bid, self.ask) if o is not None and (o.leaves or o.held)]


class Position:
    """A holding that can change in place, which costs one look-up and not two."""

    __slots__ = ("qty",)

    def __init__(self) -> None:
        self.qty = 0


class Member:
    """A firm's standing, orders, quotes and positions in one book."""

    def __init__(self, terms: Membership) -> None:
        self.firm = terms.firm
        self.set_terms(terms)
        self.quote_fills: deque[int] = deque()  # the times of those within the window
        self.pulls = 0  # how often that protection has pulled its quotes
        self.locked_out = False
        self.killed = False
        self.cash = 0
        self.orders = _order_table()  # live, and lately finished
        self.open_orders = 0
        self._by_symbol: dict[str, dict[Order, None]] | None = None  # live orders, once asked for
        self.quotes: dict[Instrument, QuotePair] = {}
        self.manual_quotes: dict[Instrument, QuotePair] = {}
        self.positions: dict[str, Position] = {}
        self.reports = EncodedEvents()  # not yet sent
        self.encoded_firm: bytes = encode(self.firm)
        self.session = ""  # that its last report named
        self.encoded_session: bytes = encode("")

    def set_terms(self, terms: Membership) -> None:
        """Take on an appointment, a default origin and protections."""
        self.terms = terms
        self.lead = terms.lead
        self.appointed = terms.appointed or terms.lead
        self.origin: Origin = terms.origin or ("mm" if self.appointed else "customer")
        self.prevent_self_trade = terms.prevent_self_trade
        limits = (terms.max_size, terms.max_shares, terms.max_price, terms.price_band)
        self.limited = any(limit is not None for limit in limits)
        self.counts_fills = terms.max_quote_fills is not None

    def quote_sides(self) -> list[Order]:
        """List the live sides of its quotes, and forget the quotes that have none."""
        sides: list[Order] = []
        for quotes in (self.quotes, self.manual_quotes):
            live = {instrument: quote for instrument, quote in quotes.items() if quote.sides()}
            quotes.clear()  # reading a dict would still take time for each key deleted from it
            quotes.update(live)
            sides += [side for quote in live.values() for side in quote.sides()]
        return sides

    def quote_sides_in(self, instrument: Instrument) -> list[Order]:
        quotes = (self.quotes.get(instrument), self.manual_quotes.get(instrument))
        return [side for quote in quotes if quote is not None for side in quote.sides()]

    def live_orders(self) -> list[Order]:
        if not self.open_orders:
            return []
        if sys.getsizeof(self.orders) > _SPARSE * (len(self.orders) + 100):
            table = _order_table()
            for id, order in self.orders.items():
                table[id] = order
            self.orders = table
        return [order for order in self.orders.values() if order.leaves or order.held]

    def live_orders_in(self, symbol: str) -> list[Order]:
        """List its live orders in one instrument. They are indexed from the first call on."""
        if self._by_symbol is None:
            self._by_symbol = {}
            for order in self.live_orders():
                self._by_symbol.setdefault(order.instrument.symbol, {})[order] = None
        return list(self._by_symbol.get(symbol, ()))

    def note_accepted(self, order: Order) -> None:
        self.open_orders += 1
        self.orders[order.id] = order
        if self._by_symbol is not None:
            self._by_symbol.setdefault(order.instrument.symbol, {})[order] = None

    def note_finished(self, order: Order) -> None:
        self.open_orders -= 1
        if self._by_symbol is not None:
            there = self._by_symbol[order.instrument.symbol]
            del there[order]
            if not there:
                del self._by_symbol[order.instrument.symbol]

    def order_numbered(self, number: int, id: str) -> Order | None:
        """Find a live or lately finished order by its number. Its id, if known, saves a search."""
        if id:
            order = self.orders.get(id)
            return order if order is not None and order.number == number else None
        return next((order for order in self.orders.values() if order.number == number), None)

    def move(self, symbol: str, qty: int) -> None:
        """Add a signed quantity to its position in a symbol."""
        position = self.positions.get(symbol)
        if position is None:
            position = self.positions[symbol] = Position()
        position.qty += qty

    def position_in(self, symbol: str) -> int:
        position = self.positions.get(symbol)
        return 0 if position is None else position.qty

    def holdings(self) -> dict[str, int]:
        return {symbol: position.qty for symbol, position in self.positions.items()}


def _order_table() -> dict[str, Order]:
    """Make an empty dict that keeps each key's hash beside it.

    A dict does so once it has held a key that is no string. Otherwise a collision reads the
    other id, which for an old order is a cache miss.
    """
    table: dict[Any, Any] = {None: None}
    del table[None]
    return table
