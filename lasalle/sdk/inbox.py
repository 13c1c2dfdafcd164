"""Reports and feed events that the user has yet to read."""

from collections import deque
from collections.abc import Sequence
from typing import Any, Final

from mypy_extensions import mypyc_attr

from lasalle.sdk.records import Missed
from lasalle.sdk.venue import Venue
from lasalle_core.client.book_view import BookView
from lasalle_core.client.callbacks import Watcher
from lasalle_core.client.follower import MARKET
from lasalle_core.messages import feed
from lasalle_core.messages.base import Message
from lasalle_core.messages.tolerant import REPORTS
from lasalle_core.net.reports_frame import EncodedArray
from lasalle_core.values.symbols import class_of, is_stock_book, partner

UNREAD = 200_000
_PILED_UP: Final = 2_000
PAIRED: Final = (feed.DayEnded, feed.DayBegun, feed.Configured)  # a class and its stock send each

Batch = tuple[bool, str, int, Sequence[Message]]  # whether it is from the feed, book, time, items


@mypyc_attr(acyclic=True)
class _UnreadBatch:
    """A batch in an inbox. Its `items` are empty if it is kept `encoded`."""

    def __init__(
        self,
        public: bool,
        book: str,
        time: int,
        count: int,
        items: Sequence[Message],
        encoded: EncodedArray | None,
    ) -> None:
        self.public = public
        self.book = book
        self.time = time
        self.count = count
        self.items = items
        self.encoded = encoded

    def read(self) -> Batch:
        items: Any = self.items if self.encoded is None else REPORTS.each(self.encoded)
        return self.public, self.book, self.time, items


@mypyc_attr(allow_interpreted_subclasses=True)
class Inbox:
    """Queues batches up to a bound. Past it the oldest go, and a `missed` item stands for them."""

    def __init__(self) -> None:
        self.batches: deque[_UnreadBatch] = deque()
        self._size = 0
        self._lost = 0
        self._last_lost: _UnreadBatch | None = None

    def put(self, book: str, time: int, items: Sequence[Message], public: bool = False) -> None:
        """Add a batch of reports or, if `public`, of feed events."""
        self._add(_UnreadBatch(public, book, time, len(items), items, None))

    def put_reports(
        self, book: str, time: int, items: list[Message], encoded: EncodedArray | None
    ) -> None:
        """Add a batch of reports, given the array that they came in if there is one.

        Many programs never read their reports. Once these pile up, only the arrays are kept,
        which take a fraction of the memory.
        """
        if encoded is None or self._size < _PILED_UP:
            self.put(book, time, items)
        else:
            self._add(_UnreadBatch(False, book, time, len(items), (), encoded))

    def take(self) -> list[Batch]:
        """Remove and return all the batches."""
        unread, self.batches, self._size = self.batches, deque(), 0
        taken = [batch.read() for batch in unread]
        last = self._last_lost
        if last is not None:
            missed = Missed(f"{self._lost} were dropped, since over {UNREAD} were left unread")
            taken.insert(0, (last.public, last.book, last.time, [missed]))
            self._lost, self._last_lost = 0, None
        return taken

    def _add(self, batch: _UnreadBatch) -> None:
        self.batches.append(batch)
        self._size += batch.count
        while self._size > UNREAD and len(self.batches) > 1:
            lost = self._last_lost = self.batches.popleft()
            self._size -= lost.count
            self._lost += lost.count


class FeedQueue(Watcher):
    """Queues feed events for the user. A snapshot becomes the events that it stands for."""

    def __init__(self, venue: Venue) -> None:
        self.inbox = Inbox()
        self._venue = venue
        self._halves: dict[tuple[str, type], tuple[str, Message]] = {}  # by class and kind

    def once(self, book: str, event: Message) -> Message | None:
        """Give an event as the user should hear it now; None if that is not yet.

        What a class and its stock both announce is told once, when both have. Otherwise a quote
        that answered the class's new day would be cancelled by the end of the stock's old one.
        """
        if not isinstance(event, PAIRED) or not self._venue.follower.follows(partner(book), MARKET):
            return event
        key = class_of(book), type(event)
        sender, first = self._halves.pop(key, (book, event))
        if sender == book or getattr(first, "date", "") != getattr(event, "date", ""):
            self._halves[key] = book, event
            return None
        return first if is_stock_book(book) else event  # only the class's has the closing price

    def on_events(self, book: str, time: int, events: list[feed.FeedEvent]) -> None:
        self.inbox.put(book, time, events, public=True)

    def on_snapshot(self, book: str, old: BookView | None, new: BookView) -> None:
        """Queue the events that would have turned the old view into the new one."""
        events: list[Message] = []
        if old is None:
            old = BookView(book)
        elif old.stale:
            events.append(Missed("there was a gap in the feed; the picture was drawn afresh"))
        for number, auction in old.auctions.items():
            if number not in new.auctions:
                events.append(feed.AuctionEnded(number, auction.kind, auction.symbol, 0, False))
        events += new.changed_status(old)
        events += [new.top(s) for s in old.tops | new.tops if old.top(s) != new.top(s)]
        events += [away for s, away in new.away.items() if old.away.get(s) != away]
        events += [price for s, price in new.expected.items() if old.expected.get(s) != price]
        events += [auction for n, auction in new.auctions.items() if n not in old.auctions]
        self.inbox.put(book, self._venue.now(), events, public=True)
