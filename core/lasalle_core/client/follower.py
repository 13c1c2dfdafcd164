"""Follows books' feeds, without I/O: a snapshot to start from, and another after any gap."""

from collections import deque
from collections.abc import Callable
from typing import Any, Final

from lasalle_core.client.book_view import BookView
from lasalle_core.client.callbacks import Watcher
from lasalle_core.client.session import WireSession
from lasalle_core.messages import wire
from lasalle_core.messages.feed import Auction, AuctionEnded, FeedEvent
from lasalle_core.messages.queries import AskSnapshot, Reply, Snapshot
from lasalle_core.messages.tolerant import EVENTS, FEEDS

MARKET: Final = "market"
AUCTIONS: Final = "auctions"
_HELD: Final = 10_000  # messages kept while a snapshot is on its way; past that, another is asked


class FollowedBook:
    """One book's view, and how far each of its feed's channels has been read."""

    def __init__(self, book: str) -> None:
        self.book = book
        self.view: BookView | None = None
        self.next: dict[str, int] = {}  # for each channel that is subscribed to
        self.unheard: set[str] = set()
        self.live = False
        self.asking = 0  # the reference of the question for a snapshot
        self.held: deque[wire.Feed] = deque(maxlen=_HELD)


class Follower:
    """Keeps a `BookView` of each followed book up to date from the feed.

    Call `receive` with the second part of each feed message. `subscribe` takes a topic, and
    whether to turn it on or off.
    """

    def __init__(
        self, session: WireSession, subscribe: Callable[[bytes, bool], None], watcher: Watcher
    ) -> None:
        self.watcher = watcher
        self.gaps = 0
        self._session = session
        self._subscribe = subscribe
        self._books: dict[str, FollowedBook] = {}

    def follow(self, book: str, market: bool = True, auctions: bool = False) -> None:
        """Subscribe to a book's channels.

        The snapshot is asked for once the subscription is seen to work, so nothing is missed.
        """
        for channel, wanted in ((MARKET, market), (AUCTIONS, auctions)):
            if wanted and not self.follows(book, channel):
                followed = self._books.setdefault(book, FollowedBook(book))
                followed.next[channel] = 0
                followed.unheard.add(channel)
                self._invalidate(followed)
                self._subscribe(wire.topic(book, channel), True)

    def unfollow(self, book: str) -> None:
        followed = self._books.pop(book, None)
        if followed is not None:
            self._invalidate(followed)
            for channel in followed.next:
                self._subscribe(wire.topic(book, channel), False)

    def follows(self, book: str, channel: str) -> bool:
        return book in self._books and channel in self._books[book].next

    def live(self, book: str) -> bool:
        """Say whether the book has a view, and no gap in it is being healed."""
        return book in self._books and self._books[book].live

    def has_reached(self, book: str, snapshot: Snapshot) -> bool:
        """Say whether the book's view is at least as late as a snapshot of any part of it."""
        resumes = {MARKET: snapshot.next_market, AUCTIONS: snapshot.next_auctions}
        return self.live(book) and all(n >= resumes[it] for it, n in self._books[book].next.items())

    def view(self, book: str) -> BookView | None:
        """Give the book's view of the followed channels, or None until the first snapshot."""
        followed = self._books.get(book)
        return None if followed is None else followed.view

    def refresh(self, now: int) -> None:
        """Rebuild every view from a new snapshot. Call this when the market has started anew."""
        for followed in self._books.values():
            self._invalidate(followed)
            followed.held.clear()
            if followed.view is not None:
                followed.view.stale = True
            followed.next = dict.fromkeys(followed.next, 0)
            self._ask(followed, now)

    def receive(self, frame: bytes, now: int) -> None:
        message = FEEDS.one(frame)
        if message is None:
            return
        followed = self._books.get(message.book)
        if followed is not None and message.channel in followed.next:
            self._take(followed, message, now)

    def _take(self, followed: FollowedBook, message: wire.Feed, now: int) -> None:
        """Apply a message to the view, or hold it and ask for a snapshot if there is a gap."""
        expected = followed.next[message.channel]
        events: list[Any] = EVENTS.each(message.events)
        if message.latest:  # where even that is too new for us, the older event stands
            pairs = zip(EVENTS.each(message.latest), events, strict=True)
            events = [latest or older for latest, older in pairs]
        # A heartbeat from the past is a book that lost its last moments with the power.
        gap = message.first > expected or (not events and 0 < message.first < expected)
        if gap and followed.live and followed.view is not None:
            self.gaps += 1
            followed.view.stale = True
            followed.live = False
        if not followed.live or followed.view is None:
            followed.held.append(message)
            followed.unheard.discard(message.channel)
            self._ask(followed, now)
            return
        if message.first < expected:
            del events[: expected - message.first]
        if events:
            followed.next[message.channel] = expected + len(events)
        if not all(events):
            events = [event for event in events if event is not None]
        if events:
            followed.view.apply(events)
            self.watcher.on_events(followed.book, message.time, events)

    def _invalidate(self, followed: FollowedBook) -> None:
        """Stop trusting the view, and any snapshot that is on its way."""
        followed.live = False
        self._session.forget(followed.asking)
        followed.asking = 0

    def _ask(self, followed: FollowedBook, now: int) -> None:
        if not followed.asking and not followed.unheard:
            followed.asking = self._session.ask(
                followed.book,
                AskSnapshot(),
                lambda reply: self._take_snapshot(followed, reply, now),
                now,
            )

    def _take_snapshot(self, followed: FollowedBook, reply: Reply, now: int) -> None:
        """Build a new view, and then apply the messages that were held meanwhile."""
        followed.asking = 0
        if not isinstance(reply, Snapshot):
            return  # the next heartbeat asks again
        resumes = {MARKET: reply.next_market, AUCTIONS: reply.next_auctions}
        old, new = followed.view, BookView(followed.book)
        new.apply(event for event in reply.events if _channel(event) in followed.next)
        followed.view = new
        followed.next = {channel: resumes[channel] for channel in followed.next}
        followed.live = True
        held, followed.held = followed.held, deque(maxlen=_HELD)
        self.watcher.on_snapshot(followed.book, old, new)
        for message in held:
            if len(message.events) > 1:  # heartbeats from before the snapshot say nothing now
                self._take(followed, message, now)


def _channel(event: FeedEvent) -> str:
    return AUCTIONS if isinstance(event, Auction | AuctionEnded) else MARKET
