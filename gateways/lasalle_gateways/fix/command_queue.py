"""A FIX session's commands, on their way to the exchange's books.

A command is stored with its number before it leaves, and until its book has answered it. After a
crash it is sent again under the same number, which a book never applies twice.

A cancel or a replace names its order by id. If that order is rejected as a duplicate, the id is
another session's order's. Where that may be, it waits for the order's answer, and so do later ones.
"""

from collections import deque
from collections.abc import Iterable
from typing import Final

from lasalle_core.client.session import WireSession
from lasalle_core.messages.commands import Command, MassQuote
from lasalle_gateways.fix.framing import Clock
from lasalle_gateways.fix.records import BookCursor, PendingCommand, QuoteEntries
from lasalle_gateways.fix.steps import Steps
from lasalle_gateways.fix.store import Store, StoredMap

MAX_UNANSWERED = 10_000  # commands; past this, the client's messages wait
DISCONNECT: Final = "disconnect"  # the `ack` of a cancel that the client's leaving has caused
EXPIRED: Final = "expired"  # and of one that an ExpireTime has

_FRAME: Final = 256  # commands
_QUOTES: Final = 8  # in a mass quote, that count as one command


class CommandQueue:
    """Numbers and stores a session's commands, and sends them once they are on disk."""

    def __init__(self, wire: WireSession, store: Store, clock: Clock) -> None:
        self._wire = wire
        self.unanswered = 0
        self._clock = clock
        self._stored_cursors = StoredMap[str, BookCursor](store, f"{wire.name} places", BookCursor)
        self._stored_pending = StoredMap[str, PendingCommand](
            store, f"{wire.name} requests", PendingCommand, cached=False
        )
        self._cursors = dict(self._stored_cursors.items(""))
        self._pending: dict[str, dict[int, PendingCommand]] = {book: {} for book in self._cursors}
        self._unsent: dict[str, deque[PendingCommand]] = {}
        for _, pending in self._stored_pending.items(""):
            self._queue(pending)
        for book, cursor in self._cursors.items():
            wire.join(book, clock.steady, cursor.sent - len(self._pending[book]), cursor.wanted)

    def books(self) -> list[str]:
        """List the books that the session has used."""
        return list(self._cursors)

    def wanted(self, book: str) -> int:
        """Give the number of the next report from a book; 0 if the book is not open."""
        return self._cursors[book].wanted if book in self._cursors else 0

    def open(self, books: Iterable[str]) -> Steps[bool]:
        """Wait for room in the queue, and for each new book to say where its numbers stand.

        Returns whether it had to wait, since orders may have traded or ended meanwhile.
        """
        full = self.unanswered >= MAX_UNANSWERED
        if full:
            yield lambda: self.unanswered < MAX_UNANSWERED
        silent = [book for book in books if book not in self._cursors and not self._join(book)]
        if silent:
            yield lambda: all(map(self._wire.ready, silent))
            for book in silent:
                self._join(book)
        return full or bool(silent)

    def is_open(self, book: str) -> bool:
        """Whether a command for this book can be added without the wait of `open`."""
        return book in self._cursors and self.unanswered < MAX_UNANSWERED

    def listen(self, book: str) -> None:
        """Get all the reports that a book still has, and never send to it."""
        if book not in self._cursors:
            self._wire.join(book, self._clock.steady, 0, 1)
            self._start_at(book, BookCursor(0, 1))

    def add(
        self,
        book: str,
        command: Command,
        ack: str = "",
        entries: QuoteEntries | None = None,
        after: int = 0,
    ) -> int:
        """Queue a command for a book that is open, and return its number."""
        cursor = self._cursors[book]
        cursor.sent += 1
        self._stored_cursors.put(book, cursor)
        pending = PendingCommand(book, cursor.sent, command, ack, entries, after)
        self.save(pending)
        self._queue(pending)
        return cursor.sent

    def save(self, pending: PendingCommand) -> None:
        self._stored_pending.put(_key(pending.book, pending.number), pending)

    def dispatch(self) -> None:
        """Send the commands that were added, now that they are on disk, up to any that waits."""
        if not self._unsent:
            return
        for book, unsent in list(self._unsent.items()):
            unanswered = self._pending[book]
            while unsent and unsent[0].after not in unanswered:
                frame: list[Command] = []
                weight = 0
                while unsent and weight < _FRAME and unsent[0].after not in unanswered:
                    frame.append(unsent.popleft().command)
                    weight += _weight(frame[-1])
                self._wire.submit(book, frame, self._clock.steady)
            if not unsent:
                del self._unsent[book]

    def unsent(self, book: str) -> list[PendingCommand]:
        return list(self._unsent.get(book, ()))

    def void_after(self, book: str, number: int) -> list[PendingCommand]:
        """Empty the commands that wait for this one, and return them. They keep their numbers."""
        waiting = [pending for pending in self._unsent.get(book, ()) if pending.after == number]
        for pending in waiting:
            pending.command = MassQuote([])
            self.save(pending)
        return waiting

    def reached(self, book: str, wanted: int) -> bool:
        """Store the next report that is wanted. Returns False if the book is not open yet."""
        cursor = self._cursors.get(book)
        if cursor is not None:
            cursor.wanted = wanted
            self._stored_cursors.put(book, cursor)
        return cursor is not None

    def pending(self, book: str, number: int) -> PendingCommand | None:
        in_book = self._pending.get(book)
        return None if in_book is None else in_book.get(number)

    def quoting(self, book: str, symbol: str) -> PendingCommand | None:
        """Find the last unanswered command that may have quoted this symbol."""
        latest_first = reversed(self._pending.get(book, {}).values())
        return next((each for each in latest_first if each.quotes(symbol)), None)

    def answered(self, book: str, last: int) -> list[PendingCommand]:
        """Forget the commands up to this number, and return them."""
        in_book = self._pending.get(book)
        if not in_book:
            return []
        first = self._cursors[book].sent - len(in_book) + 1
        last = min(last, self._cursors[book].sent)
        done = [in_book.pop(number) for number in range(first, last + 1)]
        for pending in done:
            self.unanswered -= _weight(pending.command)
        if done:
            self._stored_pending.remove_between(_key(book, 0), _key(book, last))
        return done

    def forget(self, book: str) -> None:
        """Forget a book that refuses this session, so that the next command joins it afresh."""
        self._cursors.pop(book, None)
        self._stored_cursors.put(book, None)
        self._unsent.pop(book, None)

    def _join(self, book: str) -> bool:
        """Join a book, and return whether it has answered, so that commands can be numbered."""
        channel = self._wire.join(book, self._clock.steady)
        ready = self._wire.ready(book)
        if ready:
            self._start_at(book, BookCursor(channel.sent, channel.wanted))
        return ready

    def _start_at(self, book: str, cursor: BookCursor) -> None:
        self._cursors[book] = cursor
        self._pending[book] = {}
        self._stored_cursors.put(book, cursor)

    def _queue(self, pending: PendingCommand) -> None:
        self._pending[pending.book][pending.number] = pending
        if pending.book not in self._unsent:
            self._unsent[pending.book] = deque()
        self._unsent[pending.book].append(pending)
        self.unanswered += _weight(pending.command)


def _weight(command: Command) -> int:
    return 1 + len(command.quotes) // _QUOTES if type(command) is MassQuote else 1


def _key(book: str, number: int) -> str:
    """Make a command's key in the store. A book's keys sort by their numbers."""
    return f"{book} {str(number).zfill(15)}"
