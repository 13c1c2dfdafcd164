"""A session's subscriptions of every kind, and the feeds that they need."""

from typing import Final

from lasalle_core.client.book_view import BookView
from lasalle_core.client.follower import Follower
from lasalle_core.messages import feed
from lasalle_core.messages.queries import AskCircular, Circular, Reply
from lasalle_gateways.fix.auctions import AuctionNotices
from lasalle_gateways.fix.catalog import live_series
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.listings import SecurityLists
from lasalle_gateways.fix.market_data import MarketDataRequests
from lasalle_gateways.fix.securities import SecurityStatuses

_RELISTINGS: Final = (feed.Listed, feed.Delisted, feed.DayEnded)
_NEWS: Final = (feed.Status, feed.Auction, feed.DayBegun, feed.Configured, *_RELISTINGS)


class Subscriptions:
    """Gives each feed event to the parts that want it, and leaves the feeds that none does."""

    def __init__(self, context: SessionContext, follower: Follower) -> None:
        self.auctions = AuctionNotices(context, follower)
        self.data = MarketDataRequests(context, follower)
        self.statuses = SecurityStatuses(context, follower)
        self.lists = SecurityLists(context, follower)
        self._parts = (self.auctions, self.data, self.statuses, self.lists)
        self._context = context
        self._follower = follower
        self._followed: set[str] = set()
        self._asked: dict[str, int] = {}  # by class: the reference of the question for its list

    def on_events(self, book: str, time: int, events: list[feed.FeedEvent]) -> None:
        view = self._follower.view(book)
        news = [event for event in events if isinstance(event, _NEWS)]
        for event in news:
            if isinstance(event, feed.Auction):
                self.auctions.announce(book, event, time)
        if view is None:
            return
        if news:
            self.statuses.update(view, news)
        self.data.update(view, events)
        if any(isinstance(event, _RELISTINGS) for event in news):
            self._ask_for_list(book)

    def on_snapshot(self, book: str, old: BookView | None, new: BookView) -> None:
        """Take a new view. After a gap, series may have come or gone unannounced."""
        self._followed.add(book)
        self.auctions.announce_running(book)
        self.data.update(new, None)
        if old is not None or self.lists.awaits(book):
            self._ask_for_list(book)

    def end(self) -> None:
        for part in self._parts:
            part.end()
        self.unfollow_unwanted()

    def unfollow_unwanted(self) -> None:
        for book in list(self._followed):
            if not any(part.wants(book) for part in self._parts):
                self._followed.remove(book)
                self._follower.unfollow(book)

    def _ask_for_list(self, book: str) -> None:
        def hear(reply: Reply) -> None:
            view = self._follower.view(book)
            if isinstance(reply, Circular) and view is not None:
                live = live_series(reply)
                self.statuses.relisted(view, reply.series)
                self.lists.relisted(book, live)
                self.data.relisted(view, live)

        wire = self._context.wire
        wire.forget(self._asked.get(book, 0))
        self._asked[book] = wire.ask(book, AskCircular(), hear, self._context.clock.steady)
