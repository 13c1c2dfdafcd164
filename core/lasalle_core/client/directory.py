"""Which book a symbol trades in."""

from collections.abc import Mapping, Sequence
from typing import Final

from lasalle_core.errors import UserError
from lasalle_core.values.limits import MAX_SYMBOL
from lasalle_core.values.symbols import is_strategy, parse_occ, parse_strategy, stock_book

_REMEMBERED: Final = 200_000


class BookDirectory:
    """Finds the book for a symbol. Whether a series is listed is for that book to say."""

    def __init__(self, classes: Mapping[str, Sequence[str]]) -> None:
        self.classes = sorted(classes)
        self._roots = {root: name for name, roots in classes.items() for root in roots}
        self._stocks = {name: stock_book(name) for name in classes}
        self.found: dict[str, str] = {}  # the books of symbols that `of` has been given

    def all(self) -> list[str]:
        return [book for name in self.classes for book in (name, stock_book(name))]

    def of(self, symbol: str) -> str:
        """Find the book of a series, stock or strategy; UserError if no class could list it."""
        book = self.found.get(symbol) if isinstance(symbol, str) else None
        if book is None:
            if not isinstance(symbol, str) or len(symbol) > MAX_SYMBOL or not symbol.isascii():
                raise UserError(f"{str(symbol)[:40]!r} is not a series, a stock or a strategy")
            if is_strategy(symbol):
                book = self._class_of(parse_strategy(symbol)[0][1])
            else:
                book = self._stocks.get(symbol) or self._class_of(symbol)
            if len(self.found) >= _REMEMBERED:
                self.found.clear()
            self.found[symbol] = book
        return book

    def named(self, name: str) -> str:
        """Return the name of a class, or raise UserError if there is no such class."""
        if name not in self._stocks:
            raise UserError(f"there is no class {str(name)[:40]!r}; {self._listed()}")
        return str.__str__(name)  # the `str` of an enum would be its name, and not its value

    def _class_of(self, symbol: str) -> str:
        if symbol in self._stocks:
            return str(symbol)
        try:
            root = parse_occ(symbol).root
        except UserError as error:
            raise UserError(f"{error}, nor a stock; {self._listed()}") from None
        if root not in self._roots and root not in self._stocks:
            raise UserError(f"no class has the root {root} of {symbol}; {self._listed()}")
        return self._roots.get(root, root)

    def _listed(self) -> str:
        more = ", ..." if len(self.classes) > 10 else ""
        return f"the classes are {', '.join(self.classes[:10])}{more}"
