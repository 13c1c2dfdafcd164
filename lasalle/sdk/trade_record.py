"""Keeps the trades and fills of a simulation, from its books' tapes."""

from lasalle_core.messages.feed import Broken, Repriced
from lasalle_core.messages.reports import Fill
from lasalle_core.messages.tape import TapeEntry, Trade


class TradeRecord:
    """Every trade and fill with its time and book, and what the operator has done to them since."""

    def __init__(self) -> None:
        self.trades: list[tuple[int, str, Trade]] = []
        self.fills: list[tuple[int, str, str, Fill]] = []  # with its firm too
        self.busted: set[tuple[str, int]] = set()  # by book and number
        self._repriced: dict[tuple[str, int], list[Repriced]] = {}

    def take(self, time: int, book: str, entries: list[TapeEntry]) -> None:
        """Keep what matters from a book's tape."""
        for firm, entry in entries:
            if type(entry) is Trade:
                self.trades.append((time, book, entry))
            elif type(entry) is Fill:
                self.fills.append((time, book, firm, entry))
            elif type(entry) is Broken:
                self.busted.add((book, entry.trade))
            elif type(entry) is Repriced:
                self._repriced.setdefault((book, entry.trade), []).append(entry)

    def change(self, book: str, trade: int, symbol: str) -> int:
        """Add up the operator's corrections to a trade's price in one symbol."""
        events = self._repriced.get((book, trade))
        return sum(it.change_in(symbol) for it in events) if events else 0
