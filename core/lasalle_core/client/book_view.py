"""One book as its public feed shows it. Prices are in price units, spellings canonical."""

from collections.abc import Iterable

from lasalle_core.messages import feed
from lasalle_core.messages.commands import Away
from lasalle_core.values.symbols import class_of, is_strategy

Level = tuple[int | None, int]  # a price and its size; None: market orders before the opening


class BookView:
    """Keeps a book's prices, depth, auctions and states from its feed events."""

    def __init__(self, book: str) -> None:
        self.book = book
        self.tops: dict[str, feed.Top] = {}
        self.away: dict[str, Away] = {}
        self.expected: dict[str, feed.Expected] = {}
        self.auctions: dict[int, feed.Auction] = {}  # those that are running
        self.opens: int | None = None  # from a rotation notice that is still to be acted on
        self.stale = False  # events were missed, and a new view is on its way
        self._bids: dict[str, dict[int | None, int]] = {}
        self._asks: dict[str, dict[int | None, int]] = {}
        self._class = feed.Status(class_of(book), "open")
        self._series: dict[str, feed.Status] = {}

    def top(self, symbol: str) -> feed.Top:
        return self.tops.get(symbol) or feed.Top(symbol, None, 0, None, 0)

    def depth(self, symbol: str) -> tuple[list[Level], list[Level]]:
        """List a symbol's bids and offers, best first."""
        return _best_first(self._bids.get(symbol), -1), _best_first(self._asks.get(symbol), 1)

    def status(self, symbol: str) -> feed.Status:
        """Give a series' status. Its `symbol` is the class's if the class's came later."""
        return self._series.get(symbol, self._class)

    def shows(self, symbol: str) -> bool:
        """Whether the feed has told of this symbol. If not, it may be empty, unlisted or ended."""
        return symbol in self.tops or symbol in self._series or symbol in self.away

    def changed_status(self, old: "BookView") -> list[feed.Status]:
        """List the status of each series that has another state in an older view."""
        # An ended series of which this view says nothing has been delisted, and has not reopened.
        listed = [symbol for symbol, status in old._series.items() if status.reason != "expired"]
        known = dict.fromkeys([*listed, *self._series, *self.tops])
        return [
            feed.Status(symbol, self.status(symbol).state, self.status(symbol).reason)
            for symbol in known
            if self.status(symbol).state != old.status(symbol).state and not is_strategy(symbol)
        ]

    def apply(self, events: Iterable[feed.FeedEvent]) -> None:
        """Bring the view up to date with these events."""
        for event in events:
            if type(event) is feed.Depth:
                self._set_depth(event)
            elif type(event) is feed.Top:
                if event.bid is None and event.ask is None and is_strategy(event.symbol):
                    self.tops.pop(event.symbol, None)  # strategies come and go without limit
                else:
                    self.tops[event.symbol] = event
            elif type(event) is feed.Print:
                pass  # the third of the common kinds, which need not be tried against the rest
            elif type(event) is Away:
                self.away[event.symbol] = event
            elif isinstance(event, feed.Auction):
                self.auctions[event.number] = event
            elif isinstance(event, feed.AuctionEnded):
                self.auctions.pop(event.number, None)
            elif isinstance(event, feed.Status):
                self._set_status(event)
            elif isinstance(event, feed.Expected):
                if event.price is None:
                    self.expected.pop(event.symbol, None)
                else:
                    self.expected[event.symbol] = event
            elif isinstance(event, feed.Notice):
                self.opens = event.opens
            elif isinstance(event, feed.Listed) and self._class.state != "open":
                # Series open one by one, so the class's status may be stale. If the new series
                # is not open, its own status comes next.
                self._series[event.symbol] = feed.Status(event.symbol, "open")
            elif isinstance(event, feed.Delisted):
                for table in (self.tops, self.away, self.expected, self._series):
                    table.pop(event.symbol, None)

    def _set_depth(self, event: feed.Depth) -> None:
        side = self._bids if event.side == "buy" else self._asks
        levels = side.get(event.symbol)
        if event.size:
            if levels is None:
                levels = side[event.symbol] = {}
            levels[event.price] = event.size
        elif levels is not None:
            levels.pop(event.price, None)
            if not levels:
                del side[event.symbol]

    def _set_status(self, event: feed.Status) -> None:
        if event.symbol == self._class.symbol:
            self._class = event
            self._series = {s: old for s, old in self._series.items() if old.state == "closed"}
            self.opens = None
        else:
            self._series[event.symbol] = event
            if event.state in ("open", "closed"):
                self.expected.pop(event.symbol, None)
            if event.state in ("open", "held"):
                self.opens = None


def _best_first(levels: dict[int | None, int] | None, sign: int) -> list[Level]:
    return sorted((levels or {}).items(), key=lambda at: (at[0] is not None, sign * (at[0] or 0)))
