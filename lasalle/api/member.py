"""One firm's session at the exchange, which all its requests and WebSockets share."""

import asyncio
import os
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Final, Protocol
from weakref import WeakValueDictionary

from lasalle.api.feeds import SharedFeed
from lasalle.api.order_log import LoggedOrder, OrderLog
from lasalle.sdk.async_venue import AsyncVenue, LoopTrader, suspend, suspending
from lasalle.sdk.live import FindExchange
from lasalle.sdk.venue import session_name
from lasalle_core.client.book_view import BookView
from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.client.tracker import TrackedOrder
from lasalle_core.errors import UserError
from lasalle_core.messages import queries, wire
from lasalle_core.messages.commands import Command
from lasalle_core.messages.reports import Report
from lasalle_core.values.times import SECOND
from lasalle_gateways.web.refusals import HttpRefusal

TIMEOUT: Final = 10  # seconds for which a request waits for the exchange
CONNECTED_FOR: Final = 30  # seconds after a request, if the firm has no WebSocket
GLANCE: Final = 2 * SECOND  # for which a request waits for a book that it can do without
_SLICE: Final = 0.0005  # seconds of long work, after which other firms get a turn


class ReportTaker(Protocol):
    """Whoever hears a firm's reports as they come."""

    def on_reports(self, book: str, first: int, time: int, reports: list[Report]) -> None: ...

    def on_position(self, book: str, last: int) -> None:
        """The book has sent this many reports, and only later ones will come unasked."""

    def on_refused(self, book: str, why: wire.Refused) -> None:
        """The book will not hear the firm's session, which goes on trying."""

    def on_anew(self, market: str) -> None: ...


class HttpMember(LoopTrader):
    """A `Trader` that also keeps the firm's finished orders. Use it within `suspending`.

    It starts by only watching, which plays no part in cancel-on-disconnect.
    """

    def __init__(
        self, firm: str, find: FindExchange, feed: SharedFeed, history: tuple[str, ...]
    ) -> None:
        self.firm = firm
        self.shared_feed = feed
        self.history = history  # the flags by which `lasalle explain` finds the market, if any
        self.logs: dict[str, OrderLog] = {}  # by book, once it has answered
        self.takers: set[ReportTaker] = set()
        self.unanswered: WeakValueDictionary[str, TrackedOrder] = WeakValueDictionary()  # by id
        self.users = 0  # requests and WebSockets
        self.last_used = time.monotonic()
        self._sockets = 0
        self._locks: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._slice_ends = 0.0
        self._replays: set[asyncio.Task[None]] = set()
        self.venue = _MemberVenue(self, find)
        super().__init__(self.venue, TIMEOUT, None)

    # Sharing the process.

    @contextmanager
    def alone(self, purpose: str) -> Iterator[None]:
        """Wait until no other request of the firm's is in a block with this purpose."""
        suspend(self._locks[purpose].acquire())
        try:
            yield
        finally:
            self._locks[purpose].release()

    def take_turn(self) -> None:
        """Let other firms' work go first. A firm takes one turn at a time, however much it asks."""
        with self.alone("turns"):
            suspend(asyncio.sleep(0))
        self._slice_ends = time.monotonic() + _SLICE

    def breathe(self) -> None:
        """Call this often in long work."""
        if time.monotonic() > self._slice_ends:
            self.take_turn()

    def _snapshot(self, book: str, name: str | None) -> BookView:
        """Take a whole book's prices from the shared feed, which spares its shard a snapshot."""
        return self.shared_feed.view(book) if name is None else super()._snapshot(book, name)

    # Cancel-on-disconnect.

    @property
    def connected(self) -> bool:
        return not self.venue.session.watching

    def set_connected(self, connected: bool) -> None:
        """Tell the books whether this session keeps the firm connected."""
        if connected != self.connected and not self.venue.closed:
            self.venue.session.watching = not connected
            self.venue.session.poke(self.venue.clock())
            self.venue.sent()

    @contextmanager
    def streaming(self) -> Iterator[None]:
        """Count a WebSocket as a connection, and the end of the last as a disconnection."""
        self._sockets += 1
        self.set_connected(True)
        try:
            yield
        finally:
            self._sockets -= 1
            self.set_connected(self._sockets > 0)

    # Finding orders.

    def class_named(self, name: str) -> str:
        """Check the name of a class that a path gives."""
        try:
            return self._link.books.named(name)
        except UserError as error:
            raise HttpRefusal(404, "unknown-class", str(error)) from None

    def log_of(self, book: str) -> OrderLog:
        """Give a book's log, once it has been rebuilt."""
        if not self._has_log(book):
            self._link.join([book])
            self._link.wait_for(lambda: self._has_log(book), book, "; nothing was sent")
        return self.logs[book]

    def _has_log(self, book: str) -> bool:
        return book in self.logs and self.logs[book].ready

    def logged(self, id: str, number: int, books: Iterable[str]) -> list[LoggedOrder]:
        """List the order with this id that each of these books' logs has, if it is ready."""
        found = (self.logs[book].find(id, number) for book in books if self._has_log(book))
        return [order for order in found if order is not None]

    def look_up(
        self, wanted: Iterable[tuple[str, str, int]], *, insist: bool = True
    ) -> list[LoggedOrder]:
        """Ask, all at once, for orders by their book, id and number. Gives those that are found.

        Unless it must `insist`, it does without a book that is down.
        """
        questions, give_up = list(wanted), self.venue.clock() + GLANCE
        while True:
            statuses, lagging = self._ask_about(questions, insist)
            if not lagging or self.venue.clock() > give_up:
                return [self.log_of(book).described(it, book in lagging) for book, it in statuses]
            self.venue.session.poke(self.venue.clock())
            self.venue.sent()
            self.sleep(0.02)

    def _ask_about(
        self, questions: list[tuple[str, str, int]], insist: bool
    ) -> tuple[list[tuple[str, queries.OrderStatus]], set[str]]:
        """Give the books' answers, and the books whose logs were behind them.

        An answer follows the reports that it reflects, unless those were lost on the way.
        """
        venue = self.venue
        refs, statuses, declined = [], [], []
        unanswered = Counter(book for book, _, _ in questions)
        lagging = set()

        def take(book: str, reply: queries.Reply) -> None:
            unanswered[book] -= 1
            if isinstance(reply, queries.Declined):
                declined.append(reply.reason)
            for status in reply.orders if isinstance(reply, queries.Orders) else ():
                statuses.append((book, status))
                if self._has_log(book) and not self.logs[book].agrees_with(status):
                    lagging.add(book)

        try:
            for book, id, number in questions:
                question = queries.AskOrder(id, number)
                refs.append(venue.session.ask(book, question, partial(take, book), venue.clock()))
                venue.sent()
                self.breathe()
            if insist:
                for book in unanswered:
                    answered = partial(lambda book: not unanswered[book], book)
                    self._link.wait_for(answered, book, "; nothing was sent")
            else:
                venue.wait(lambda: not unanswered.total(), GLANCE)
        finally:
            for ref in refs:
                venue.session.forget(ref)
        if declined and insist:
            raise HttpRefusal(422, "declined", declined[0])
        return statuses, lagging

    # From the session.

    def keep_house(self) -> None:
        """Call this every second."""
        blotter = self._link.blotter
        blotter.inbox.take()  # its reports have gone to the takers
        for book in set(blotter.refusals) & set(blotter.trackers) if self.takers else ():
            blotter.join(book)
            self.venue.sent()

    def rebuild(self, book: str, account: queries.Account) -> None:
        """Start a book's log again, from the reports that lead up to this account."""
        log = self.logs[book] = OrderLog(self, book)

        def replay(history: queries.Reply) -> None:
            kept = history if isinstance(history, queries.History) else queries.History([])
            task = asyncio.create_task(suspending(log.replay, kept, account, self.breathe))
            self._replays.add(task)
            task.add_done_callback(self._replays.discard)
            task.add_done_callback(lambda task: self.venue.sent())  # for those who wait

        if account.next_report > 1:
            question = queries.AskHistory(self.firm, 1)
            self.venue.session.ask(book, question, replay, self.venue.clock())
        else:
            log.replay(queries.History([]), account, self.breathe)


class _MemberVenue(AsyncVenue):
    def __init__(self, member: HttpMember, find: FindExchange) -> None:
        super().__init__(session_name(member.firm, f"http-{os.urandom(6).hex()}"), find, None)
        self._member = member

    def open(self, listener: Listener, watcher: Watcher) -> None:
        super().open(_MemberListener(self._member, listener), watcher)
        self.session.watching = True


class _MemberListener(Listener):
    """Passes a session's news to the trader's blotter, and then to the logs and the takers."""

    def __init__(self, member: HttpMember, blotter: Listener) -> None:
        self._member = member
        self._blotter = blotter

    def on_directory(self, directory: wire.Directory, anew: bool) -> None:
        self._blotter.on_directory(directory, anew)
        if anew:
            self._member.logs.clear()
            for taker in self._member.takers:
                taker.on_anew(directory.market)

    def on_account(self, book: str, account: queries.Account, missed: bool) -> None:
        self._blotter.on_account(book, account, missed)
        self._member.rebuild(book, account)
        for taker in self._member.takers:
            taker.on_position(book, account.next_report - 1)

    def on_reports(self, book: str, first: int, time: int, reports: list[Report]) -> None:
        self._blotter.on_reports(book, first, time, reports)
        self._member.logs[book].take(time, reports)
        for taker in self._member.takers:
            taker.on_reports(book, first, time, reports)

    def on_done(self, book: str, number: int) -> None:
        self._blotter.on_done(book, number)

    def on_refused(self, book: str, first: int, commands: list[Command], why: wire.Refused) -> None:
        self._blotter.on_refused(book, first, commands, why)
        if not commands:
            self._member.logs.pop(book, None)
            for taker in self._member.takers:
                taker.on_refused(book, why)
