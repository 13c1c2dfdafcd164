"""A trader's session on a venue: logging on, asking questions and waiting for the exchange."""

from collections.abc import Callable, Iterable
from typing import Final, NoReturn, TypeVar

from lasalle.sdk.blotter import ClientBlotter
from lasalle.sdk.inbox import FeedQueue
from lasalle.sdk.records import Rejected
from lasalle.sdk.venue import Venue
from lasalle_core.client.directory import BookDirectory
from lasalle_core.errors import UserError
from lasalle_core.messages import queries
from lasalle_core.values.times import SECOND, format_duration

R = TypeVar("R")

_CATCH_UP: Final = 2 * SECOND
_BACKLOG: Final = 10_000  # frames for one book, past which even a call that does not wait waits


class ExchangeLink:
    """Opens a venue and logs on, and then bounds each wait for it by `timeout` nanoseconds.

    Hold the venue's lock to call anything but `ask` and `request`, which take it themselves.
    """

    def __init__(self, venue: Venue, timeout: int, classes: list[str] | None) -> None:
        self.venue = venue
        self.blotter = ClientBlotter(venue, classes)
        self.feed = FeedQueue(venue)
        self.timeout = timeout
        venue.open(self.blotter, self.feed)
        try:
            self._log_on(classes or [])
        except BaseException:
            venue.close()
            raise

    @property
    def books(self) -> BookDirectory:
        return self.blotter.books

    def ask(self, book: str, question: queries.Question, kind: type[R]) -> R:
        """Ask a book a question, and wait for its reply, which is of this kind."""
        session, now = self.venue.session, self.venue.clock()
        return self.request(book, lambda then: session.ask(book, question, then, now), kind)

    def circulars(self, books: Iterable[str], *, series: bool) -> dict[str, queries.Circular]:
        """Ask all these books at once for their circulars, with or without their series."""
        venue, question = self.venue, queries.AskCircular(series)
        replies: dict[str, list[queries.Reply]] = {book: [] for book in books}
        with venue.lock:
            self.check_open()
            now = venue.clock()
            refs = [
                venue.session.ask(book, question, it.append, now) for book, it in replies.items()
            ]
            venue.sent()
            try:
                for book, reply in replies.items():
                    self.wait_for(reply.__len__, book)
            finally:
                for ref in refs:
                    venue.session.forget(ref)
        return {book: _as_kind(reply[0], queries.Circular) for book, reply in replies.items()}

    def request(
        self, whom: str, send: Callable[[Callable[[queries.Reply], None]], int], kind: type[R]
    ) -> R:
        """Wait for the reply to what `send` asks. It takes a callback, and gives a reference."""
        venue = self.venue
        replies: list[queries.Reply] = []
        with venue.lock:
            self.check_open()
            ref = send(replies.append)
            venue.sent()
            try:
                self.wait_for(lambda: replies, whom)
            finally:
                venue.session.forget(ref)
        return _as_kind(replies[0], kind)

    def wait_for(self, done: Callable[[], object], whom: str, advice: str = "") -> None:
        """Wait until `done()`, or raise a TimeoutError that says who did not answer."""
        if not self.venue.wait(done, self.timeout):
            self.give_up(whom, advice)

    def give_up(self, whom: str, advice: str) -> NoReturn:
        """Raise the error of a wait that has ended with no answer."""
        self.check_open()
        limit = format_duration(self.timeout)
        if refusal := self.venue.refusal():
            advice = f": {refusal}" + advice * (self.venue.session.directory is not None)
        raise TimeoutError(f"no answer from {whom} {self.venue.where} in {limit}{advice}")

    def check_open(self) -> None:
        if self.venue.closed:
            raise UserError("this client is closed")

    def wait_until_ready(self, book: str) -> None:
        """Wait until the book is joined, and not too much is waiting to go to it."""
        self.check_open()
        session = self.venue.session
        self.venue.poll()
        self.blotter.join(book)
        self.venue.sent()

        def ready_or_refused() -> bool:
            if book not in session.channels:
                return True
            return session.ready(book) and len(session.channels[book].waiting) < _BACKLOG

        self.wait_for(ready_or_refused, book, "; nothing was sent")
        if book not in session.channels:
            why = self.blotter.refusals.get(book)
            raise Rejected(why.reason, why.code) if why else Rejected(f"{book} is gone", "book")

    def join(self, books: Iterable[str]) -> None:
        """Wait until each of these books is joined, unless the venue is closed."""
        for book in books:
            if not self.venue.session.ready(book) and not self.venue.closed:
                self.wait_until_ready(book)

    def drain_reports(self, books: list[str]) -> None:
        """Wait a little for the reports that these books have sent already."""
        venue, session = self.venue, self.venue.session
        answers: list[queries.Reply] = []
        now = venue.clock()
        refs = [session.ask(book, queries.AskOrder(""), answers.append, now) for book in books]
        venue.sent()
        last_sent = [(it, it.sent) for book in books if (it := session.channels.get(book))]

        def current() -> bool:
            return len(answers) == len(refs) and all(
                channel.done >= sent and channel.wanted >= channel.latest
                for channel, sent in last_sent
            )

        venue.wait(current, _CATCH_UP)
        for ref in refs:
            session.forget(ref)

    def _log_on(self, classes: list[str]) -> None:
        venue, session, refusals = self.venue, self.venue.session, self.blotter.refusals
        with venue.lock:
            advice = "; is `lasalle up` running there, and does it need a key?"
            self.wait_for(lambda: session.directory or "" in refusals, "an exchange", advice)
            # A book that is down is joined when it comes back; the others can trade meanwhile.
            venue.wait(lambda: refusals or all(map(session.ready, session.channels)), _CATCH_UP)
            for why in refusals.values():
                raise Rejected(why.reason, why.code)
            for name in classes:
                self.books.named(name)


def _as_kind(reply: queries.Reply, kind: type[R]) -> R:
    if isinstance(reply, queries.Declined):
        raise Rejected(reply.reason, "declined")
    assert isinstance(reply, kind)
    return reply
