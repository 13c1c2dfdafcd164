"""The page's session at the exchange: one connection, on the web server's event loop.

A class is followed only while a browser looks at it, so an unwatched page costs the market nothing.
"""

import asyncio
import secrets
import time
from contextlib import suppress
from math import inf

from lasalle_core.client.book_view import BookView
from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.client.connection import Connection
from lasalle_core.client.directory import BookDirectory
from lasalle_core.errors import UserError
from lasalle_core.messages import feed, wire
from lasalle_core.messages.commands import Command
from lasalle_core.messages.queries import Account, AskCircular, Circular, Reply
from lasalle_core.messages.reports import Rejected, Report
from lasalle_core.net.status import ClusterStatus
from lasalle_core.values.symbols import class_of, stock_book
from lasalle_core.values.times import MILLISECOND, SECOND
from lasalle_gateways.web.orders import OrderList
from lasalle_gateways.web.view import WatchedClass

FORGET_AFTER = 300  # seconds without a look
DATE_CHECKS = 2  # seconds apart
MAX_WATCHES = 32
MAX_UNANSWERED = 100  # commands to one book
ANSWER_TIMEOUT = 10  # seconds for which the ticket waits for an answer


class PageSession(Listener, Watcher):
    """Follows the classes that browsers look at, and sends the ticket's commands."""

    def __init__(self, status: ClusterStatus, firm: str) -> None:
        self.firm = firm
        self.books = BookDirectory({})
        self._refusals: dict[str, str] = {}  # by book; "" is the whole exchange
        self._watches: dict[str, WatchedClass] = {}  # the longest unseen first
        self._unanswered: dict[tuple[str, int], asyncio.Future[str]] = {}
        self._work = asyncio.Event()
        self._ahead = 0  # of the wall clock, as a test's clock may be
        self._connection = Connection(
            status.orders,
            f"{firm}/page-{secrets.token_hex(4)}",
            self,
            self,
            status.credential(firm),
        )
        self._session = self._connection.session
        self._follower = self._connection.follower

    @property
    def now(self) -> int:
        """The exchange's time."""
        return time.time_ns() + self._ahead

    def refusal(self, book: str = "") -> str:
        """Why the exchange, or this book, will not hear the page, if it will not."""
        return self._refusals.get("") or self._refusals.get(book, "")

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        watched: set[int] = set()
        try:
            while True:
                self._forget_unseen()
                self._work.clear()
                if self._connection.drain():
                    await asyncio.sleep(0)  # browsers get a turn, however busy the feed
                    continue
                for descriptor in set(self._connection.descriptors) - watched:
                    loop.add_reader(descriptor, self._work.set)
                    watched.add(descriptor)
                pause = min(1.0, (self._session.deadline - time.monotonic_ns()) / SECOND)
                with suppress(TimeoutError):
                    async with asyncio.timeout(pause):
                        await self._work.wait()
        finally:
            for descriptor in watched:
                loop.remove_reader(descriptor)
            self._connection.close()

    def watch(self, name: str) -> WatchedClass:
        """Follow a class and its stock, or go on following them."""
        watch = self._watches.pop(self.books.named(name), None)
        if watch is None:
            watch = WatchedClass(name)
            for book in (name, stock_book(name)):
                self._follower.follow(book, auctions=book == name)
                self._session.join(book, time.monotonic_ns())
            self._work.set()
        watch.seen = time.monotonic()
        self._watches[name] = watch
        if watch.circular is not None and watch.seen > watch.next_date_check:
            self._check_date(watch)
        return watch

    async def send(self, book: str, command: Command) -> None:
        """Send a command, and wait until the book has applied it. UserError says why it did not."""
        await self._wait_until_ready(book)
        key = book, self._session.submit(book, [command], time.monotonic_ns())
        self._unanswered[key] = asyncio.get_running_loop().create_future()
        self._work.set()
        try:
            reason = await asyncio.wait_for(self._unanswered[key], ANSWER_TIMEOUT)
        except TimeoutError:
            reason = (
                f"no answer from {book} yet; it goes in when that is back: do not send it again"
            )
        finally:
            del self._unanswered[key]
        if reason:
            raise UserError(reason)

    async def _wait_until_ready(self, book: str) -> None:
        """Wait until the book is joined, as a command's number could shift before then."""
        deadline = time.monotonic() + ANSWER_TIMEOUT
        while time.monotonic() < deadline:
            self.watch(class_of(book))
            if refusal := self.refusal(book):
                raise UserError(refusal)
            if self._session.ready(book):
                channel = self._session.channels[book]
                if channel.sent - channel.done < MAX_UNANSWERED:
                    return
            await asyncio.sleep(0.02)
        raise UserError(f"not sent: {book} does not answer")

    def _answer(self, book: str, number: int, reason: str) -> None:
        waiting = self._unanswered.get((book, number))
        if waiting is not None and not waiting.done():
            waiting.set_result(reason)

    def _forget_unseen(self) -> None:
        for name, watch in list(self._watches.items()):
            unseen = time.monotonic() - watch.seen > FORGET_AFTER
            if (unseen or len(self._watches) > MAX_WATCHES) and self._settled(name):
                self._forget(name)

    def _settled(self, name: str) -> bool:
        channels = (self._session.channels.get(book) for book in (name, stock_book(name)))
        return all(channel is None or channel.done >= channel.sent for channel in channels)

    def _forget(self, name: str) -> None:
        del self._watches[name]
        for book in (name, stock_book(name)):
            self._follower.unfollow(book)
            self._session.leave(book)

    def _check_date(self, watch: WatchedClass) -> None:
        """Ask for the date, as no feed event marks midnight. The stock's circular is short."""

        def read(reply: Reply) -> None:
            watch.next_date_check = time.monotonic() + DATE_CHECKS
            if isinstance(reply, Circular):
                watch.take_clock(reply)

        watch.next_date_check = inf
        self._session.ask(stock_book(watch.name), AskCircular(), read, time.monotonic_ns())
        self._work.set()

    # From the wire session.

    def on_directory(self, directory: wire.Directory, anew: bool) -> None:
        self.books = BookDirectory(directory.classes)
        # The next look starts afresh: in a new market, or with a book that may have relented.
        for name in list(self._watches):
            if anew or self.refusal(name) or self.refusal(stock_book(name)):
                self._forget(name)
        self._refusals.clear()

    def on_account(self, book: str, account: Account, missed: bool) -> None:
        self._watches[class_of(book)].orders[book] = OrderList(book, account)

    def on_reports(self, book: str, first: int, time: int, reports: list[Report]) -> None:
        self._watches[class_of(book)].orders[book].apply(time, reports)
        for report in reports:
            if isinstance(report, Rejected) and report.session == self._session.name:
                self._answer(book, report.number, f"rejected: {report.reason}")

    def on_done(self, book: str, number: int) -> None:
        for key in self._unanswered:
            if key[0] == book and key[1] <= number:
                self._answer(*key, "")

    def on_refused(self, book: str, first: int, commands: list[Command], why: wire.Refused) -> None:
        self._answer(book, first, f"refused: {why.reason}")
        if not commands:
            self._refusals[book] = f"The page, as the firm {self.firm}, is refused: {why.reason}"

    # From the feed.

    def on_snapshot(self, book: str, old: BookView | None, new: BookView) -> None:
        watch = self._watches[class_of(book)]
        watch.take_snapshot(new)
        if old is not None:
            watch.history.gap = self.now // MILLISECOND
        if book == watch.name:
            watch.history.resume(new, self.now)
            self._session.ask(book, AskCircular(), watch.take_circular, time.monotonic_ns())

    def on_events(self, book: str, time: int, events: list[feed.FeedEvent]) -> None:
        self._ahead += time - self.now
        watch = self._watches[class_of(book)]
        watch.history.apply(watch.book_views[book], time, events)
        if book == watch.name:
            for event in events:
                watch.take_event(event)
