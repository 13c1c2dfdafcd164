"""Checks the arguments of the calls that are made most, and turns them into commands.

This module is compiled, and so checks its annotations: a user's values come as `Any`. The usual
types are taken here, and `units` judges all the others.
"""

import itertools
from typing import Any, Final

from lasalle.sdk.blotter import ClientBlotter
from lasalle.sdk.records import Rejected
from lasalle.sdk.units import choice, term_converter, text, units, whole
from lasalle_core.client.tracker import TrackedOrder
from lasalle_core.errors import UserError
from lasalle_core.messages.base import Side
from lasalle_core.messages.commands import Order, QuoteRow
from lasalle_core.messages.terms import PLAIN_VALUES
from lasalle_core.values.limits import MAX_QTY, MAX_SYMBOL

SIDES: Final[tuple[Side, ...]] = ("buy", "sell")

_REMEMBERED: Final = 1 << 16
_prices: Final[dict[str | float, int]] = {}  # of these two types, no value equals the other's
_convert_choices: Final = term_converter("choice", "flag", "date", "text")
_convert_prices: Final = term_converter("price")


class Tickets:
    """Makes a trader's orders and quotes, or raises `Rejected`."""

    def __init__(self, blotter: ClientBlotter, id_prefix: str) -> None:
        self._blotter = blotter
        self._id_prefix = id_prefix
        self._serials = itertools.count(1)

    def new_id(self) -> str:
        return self._id_prefix + str(next(self._serials))

    def book_of(self, symbol: Any) -> str:
        """Find the book of a series, a stock or a strategy."""
        books = self._blotter.books
        book = books.found.get(symbol) if type(symbol) is str else None
        try:
            return book or books.of(symbol)
        except UserError as error:
            raise Rejected(str(error), "unknown-symbol", symbol=str(symbol)[:MAX_SYMBOL]) from None

    def order(
        self, side: Any, qty: Any, symbol: Any, price: Any, id: Any, terms: tuple[Any, ...]
    ) -> tuple[str, Order, TrackedOrder]:
        """Make an order from all of `TERMS`, in their order. Its book and tracking come too."""
        book = self.book_of(symbol)
        given = None if terms == PLAIN_VALUES else list(terms)
        try:
            side = _side(side)
            if given is not None:
                _convert_choices(given)
            id = self.new_id() if id is None else _id(id)
            qty, price = _quantity(qty), _price(price)
            if given is not None:
                _convert_prices(given)
        except UserError as error:
            raise Rejected(str(error), "malformed", symbol=symbol) from None
        symbol = _plain(symbol)
        tracked = TrackedOrder(id, symbol, side, qty, price)
        if given is None:
            return book, Order(id, symbol, side, qty, price), tracked
        command = tracked.terms = Order(id, symbol, side, qty, price, *given)
        return book, command, tracked

    def quote_rows(self, quotes: Any) -> tuple[dict[str, list[QuoteRow]], list[Rejected]]:
        """Convert a user's quotes. Returns them by book, and the refusal of each that is bad."""
        by_book: dict[str, list[QuoteRow]] = {}
        refused = []
        for symbol, bid, bid_size, ask, ask_size in quotes:
            try:
                book = self.book_of(symbol)
                row = quote_row(symbol, bid, bid_size, ask, ask_size)
            except Rejected as error:
                refused.append(error)
            else:
                by_book.setdefault(book, []).append(row)
        return by_book, refused


def quote_row(symbol: Any, bid: Any, bid_size: Any, ask: Any, ask_size: Any) -> QuoteRow:
    """Convert a user's quote for the wire, or raise `Rejected`."""
    try:
        return _plain(symbol), _price(bid), _quantity(bid_size), _price(ask), _quantity(ask_size)
    except UserError as error:
        raise Rejected(str(error), "malformed", symbol=symbol) from None


def _side(side: Any) -> Any:
    usual = type(side) is str and (side == "buy" or side == "sell")
    return side if usual else choice(side, "side", SIDES)


def _id(id: Any) -> Any:
    usual = type(id) is str and len(id) <= MAX_SYMBOL and id.isprintable()
    return id if usual else text(id, "id")


def _quantity(qty: Any) -> Any:
    usual = type(qty) is int and 0 <= qty <= MAX_QTY
    return qty if usual else whole(qty)


def _plain(symbol: Any) -> Any:
    """Give a symbol as a `str` itself, as the wire takes no subclass."""
    return symbol if type(symbol) is str else str(symbol)


def _price(price: Any) -> Any:
    if type(price) is not str and type(price) is not float:
        return None if price is None else units(price)
    found = _prices.get(price)
    if found is None:
        if len(_prices) >= _REMEMBERED:
            _prices.clear()
        found = _prices[price] = units(price)
    return found
