"""How much of an order the market has shown to everyone, and the order cut down to just that."""

from dataclasses import dataclass, field
from typing import NamedTuple

from lasalle_core.messages import commands, feed, reports
from lasalle_core.values.prices import format_price, parse_price

# An order that is cancelled for one of these may never have reached the displayed book.
_ON_ARRIVAL = ("ioc", "fok", "market", "post-only", "book-only", "self-trade")


class FirstTrade(NamedTuple):
    """When an order first traded, and how many lines of its transcript came before that."""

    time: int
    lines: int
    aggressor: bool


@dataclass
class Publicity:
    """Follows one order. The feed shows its prints, its auction, and what rests of it in the book.

    Prices go by the spelling of the order's line in the transcript.
    """

    buys: bool
    hidden: bool = False  # it has waited unseen: all-or-none, a stop, in an auction, or routed
    stop: bool = False
    cut_short: bool = False  # it was cancelled on arrival
    swept: bool = False  # it filled whole in continuous trading, perhaps short of its limit
    filled: int = 0
    announced: int = 0  # its size, as far as the notice of its auction gave that away
    prices: set[int] = field(default_factory=set)  # at which it has printed or been announced
    first_trade: FirstTrade | None = None

    @classmethod
    def of(cls, order: commands.Order) -> "Publicity":
        stop = order.stop is not None
        return cls(order.side == "buy", hidden=order.aon or stop, stop=stop)

    def follow(self, report: object, time: int, lines: int, sign: int) -> None:
        """Take a report about the order. `sign` turns a fill's price into the line's spelling."""
        if isinstance(report, reports.Fill):
            self.filled += report.qty
            self.prices.add(sign * report.price)
            self.swept = not report.leaves and report.via != "opening"
            self.first_trade = self.first_trade or FirstTrade(time, lines, report.aggressor)
        elif isinstance(report, reports.Cancelled):
            self.cut_short |= report.reason in _ON_ARRIVAL
        elif isinstance(report, reports.Auctioned | reports.Routed):
            self.hidden = True

    def announce(self, auction: feed.Auction) -> None:
        """Take the notice of an auction that the order started. A COA's has no side or price."""
        self.announced = max(self.announced, self.filled + auction.qty)
        if auction.price is not None:
            self.prices.add(auction.price)

    def restate(self, text: str) -> str:
        """Rewrite a line about the order with no size or price that was not shown.

        Gives "" if nothing of the line was shown.
        """
        if not (self.hidden or self.cut_short or self.swept):
            return text
        words = text.split(" ")
        if not self.prices or (self.hidden and words[1] == "replace"):
            return ""
        if words[0] == "par" or words[1] == "cancel":
            return text
        if words[1] == "replace":
            return " ".join([*words[:3], *filter(None, map(self._changed, words[3:]))])
        at = next(place for place, word in enumerate(words) if word.startswith("@"))
        size = at - 1 if words[1] == "respond" else 2
        words[size], words[at] = self._size(words[size]), f"@{self._limit(words[at][1:])}"
        return " ".join(word for word in words if not word.startswith("stop="))

    def restate_cross(self, text: str) -> str:
        """Rewrite the cross whose contra order this is. It matches only as far as it traded."""
        words = text.split(" ")
        if any(price != parse_price(words[5][1:]) for price in self.prices):
            match = f"match={format_price(self._furthest())}"
            return " ".join(match if word.startswith("match=") else word for word in words)
        return " ".join(word for word in words if not word.startswith("match="))

    def _changed(self, term: str) -> str:
        key, _, value = term.partition("=")
        restated = {"qty": self._size, "price": self._limit}.get(key)
        return f"{key}={restated(value)}" if restated else ""

    def _size(self, sent: str) -> str:
        shown = max(self.filled, self.announced)
        if self.hidden:
            return str(shown)
        return str(min(int(sent), shown)) if self.cut_short else sent

    def _limit(self, sent: str) -> str:
        """Give the furthest price that it was seen at, or a nearer one that was displayed."""
        furthest = self._furthest()
        if self.hidden or sent == "market":
            return format_price(furthest)
        return format_price((min if self.buys else max)(furthest, parse_price(sent)))

    def _furthest(self) -> int:
        return max(self.prices) if self.buys else min(self.prices)
