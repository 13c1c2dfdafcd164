"""A session's outgoing messages: their numbers, their archive, and what waits to be written."""

from collections import deque
from collections.abc import Iterator
from typing import Final, NamedTuple, Protocol

from lasalle_gateways.fix.framing import Clock, frame
from lasalle_gateways.fix.identities import Identity
from lasalle_gateways.fix.numbering import SentMessage, SequenceNumbers

_IN_MEMORY = 1024 * 1024  # bytes of backlog; behind that, archived messages wait on disk
_RANGE_COST: Final = 1024  # what a range that is yet to be read counts in the backlog
_POSS_RESEND: Final = "97=Y\x01"


class Archive(Protocol):
    """What outlives a connection, and the process."""

    numbers: SequenceNumbers

    def keep(self, sent: SentMessage) -> None: ...

    def kept(self, first: int, last: int) -> Iterator[SentMessage]:
        """Yield the messages with these keys, in order."""


class ArchivedRange:
    """Numbers whose messages are read from the archive as the client takes them."""

    def __init__(self, first: int, last: int, *, again: bool, renumbered: int = 0) -> None:
        self.next = first
        self.last = last
        self.again = again  # it answers a request for a resend
        self.renumbered = renumbered  # the client may have had those below this by other numbers
        self.size = 0  # bytes, where the client has fallen behind
        self.frames: Iterator[bytes] | None = None


class Room(NamedTuple):
    """Numbers that were left free for a client that counts refusing Logouts.

    If it has also lost messages on the way, it has skipped those instead, and the room must move
    ahead of them. Its first request for a resend tells.
    """

    first: int
    size: int
    answered: int  # how many of the Logouts it answered, and so has likely counted
    intact: bool  # its last connection ended in a Logout, so it has likely lost nothing

    def skipped(self, wanted: int) -> int:
        """Give the first number that a client which asks from `wanted` on may have skipped."""
        if not self.answered or (self.intact and wanted == self.first):
            return self.first
        return max(wanted - self.answered, 1)


class FixOutbox:
    """Numbers a session's messages, archives them, and queues them for its connection.

    A message counts as sent once it is taken. So commit between taking it and writing it.
    """

    def __init__(self, identity: Identity, archive: Archive, clock: Clock) -> None:
        self.backlog = 0  # bytes in memory
        self.on_disk = 0  # bytes that are queued in the archive, since the client is behind
        self.taken_at = 0
        self._identity = identity
        self._archive = archive
        self._numbers = archive.numbers
        self._clock = clock
        self._queue: deque[tuple[int, bytes] | ArchivedRange] = deque()
        self._returned_at = 0  # the number of our last Logon
        self._room: Room | None = None  # until the client's first request for a resend
        self._sender = self._target = ""
        self.address("", identity.sub_id)
        self._numbers.drop_queue()

    def address(self, our_sub_id: str, their_sub_id: str) -> None:
        """Set the SenderSubID and TargetSubID of what is written from now on."""
        identity = self._identity
        self._sender = f"49={identity.exchange}\x01" + (our_sub_id and f"50={our_sub_id}\x01")
        self._target = f"56={identity.sender}\x01" + (their_sub_id and f"57={their_sub_id}\x01")

    def add(self, type: str, body: str, header: str, *, keep: bool, connected: bool) -> None:
        """Number a message; archive it if `keep`, and queue it if the client is `connected`."""
        numbers, queue = self._numbers, self._queue
        number = numbers.next_out
        numbers.next_out += 1
        if keep:
            key = number + (numbers.runs[-1][1] or 0)
            self._archive.keep(SentMessage(key, self._clock.stamp, type, body))
        if not connected:
            numbers.undelivered = numbers.undelivered or numbers.queued or number
            return
        numbers.queued = numbers.queued or number
        if keep and not header and self.backlog >= _IN_MEMORY:
            tail = queue[-1]
            if isinstance(tail, tuple) or tail.again:
                tail = self._queue_range(ArchivedRange(number, number, again=False))
            tail.last = number
            tail.size += len(body)
            self.on_disk += len(body)
        else:
            self._queue_frame(type, number, header + body)

    def greet(self, logon: str) -> int:
        """Queue our Logon under the next number, and return that."""
        self._returned_at = self._numbers.next_out
        self.add("A", logon, "", keep=False, connected=True)
        return self._returned_at

    def greet_anew(self, logon: str, number: int) -> int:
        """Count again from our Logon's number. What the client never got follows it."""
        self.abandon()
        numbers = self._numbers
        numbers.move(numbers.unsent, 1)
        numbers.move(1, number + 1)
        numbers.undelivered, numbers.queued = 0, number
        self._returned_at = number
        self._queue_frame("A", number, logon)
        if (end := numbers.next_out) > number + 1:
            self._queue_range(ArchivedRange(number + 1, end - 1, again=False, renumbered=end))
        return number

    def leave_room(self, size: int, answered: int, *, intact: bool) -> None:
        """Skip numbers ahead of the unsent messages, for Logouts that were out of sequence."""
        first = self._numbers.unsent
        self._numbers.move(first, first + size)
        self._room = Room(first, size, min(size, answered), intact)

    def resend(self, first: int, last: int) -> None:
        """Queue a range again. It is read as the client takes it, so it fills no backlog."""
        numbers, renumbered = self._numbers, 0
        room, self._room = self._room, None
        if room is not None and (skipped := room.skipped(first)) < room.first:
            renumbered = room.first + room.size
            numbers.move(renumbered, room.first)
            numbers.move(skipped, skipped + room.size)
        newest = numbers.next_out - 1
        first, last = max(first, 1), min(last or newest, newest)
        self._queue_range(ArchivedRange(first, last, again=True, renumbered=renumbered))

    def take(self, room: int) -> list[bytes]:
        """The messages to write next, until they pass `room` bytes."""
        queue, numbers, taken = self._queue, self._numbers, []
        self.taken_at = self._clock.steady
        while queue and room > 0:
            first = queue[0]
            if isinstance(first, tuple):
                raw = first[1]
                queue.popleft()
                self.backlog -= len(raw)
                numbers.queued = first[0] + 1
            else:
                first.frames = first.frames or self._frames(first)
                if not (raw := next(first.frames, b"")):
                    queue.popleft()
                    self.backlog -= _RANGE_COST
                    self.on_disk -= first.size
                    continue
            taken.append(raw)
            room -= len(raw)
        if not queue or numbers.queued >= numbers.next_out:
            numbers.queued = 0
        return taken

    def abandon(self) -> None:
        """Drop the queue of a lost connection. What was archived can still be asked for."""
        self._numbers.drop_queue()
        self._queue.clear()
        self._room = None
        self.backlog = self.on_disk = 0

    def _queue_frame(self, type: str, number: int, rest: str) -> None:
        raw = self._frame(type, number, rest)
        self._queue.append((number, raw))
        self.backlog += len(raw)

    def _queue_range(self, waiting: ArchivedRange) -> ArchivedRange:
        self._queue.append(waiting)
        self.backlog += _RANGE_COST
        return waiting

    def _frames(self, waiting: ArchivedRange) -> Iterator[bytes]:
        """Write a range's messages, and fill the gaps between them. The range may grow."""
        while waiting.next <= (last := waiting.last):
            for number, sent in self._kept(waiting.next, last):
                if number > waiting.next:
                    yield self._gap_fill(self._advance(waiting, number), number)
                header = _POSS_RESEND if number < waiting.renumbered else ""
                header += f"122={sent.stamp}\x01" if waiting.again else ""
                self._advance(waiting, number + 1)
                yield self._frame(sent.type, number, header + sent.body, waiting.again)
            if waiting.next <= last:
                yield self._gap_fill(self._advance(waiting, last + 1), last + 1)

    def _advance(self, waiting: ArchivedRange, following: int) -> int:
        """Count a range as sent up to this number, and return where it stood."""
        numbers, first, waiting.next = self._numbers, waiting.next, following
        if not waiting.again:
            numbers.queued = following
        elif first <= numbers.undelivered < following:
            numbers.undelivered = following if following < self._returned_at else 0
        return first

    def _kept(self, first: int, last: int) -> Iterator[tuple[int, SentMessage]]:
        for start, end, offset in list(self._numbers.spans(first, last)):
            for sent in self._archive.kept(start + offset, end + offset):
                yield sent.key - offset, sent

    def _gap_fill(self, first: int, following: int) -> bytes:
        rest = f"122={self._clock.stamp}\x0136={following}\x01123=Y\x01"
        return self._frame("4", first, rest, again=True)

    def _frame(self, type: str, number: int, rest: str, again: bool = False) -> bytes:
        flag = "43=Y\x01" if again else ""
        head = f"35={type}\x0134={number}\x01{flag}{self._sender}52={self._clock.stamp}\x01"
        return frame(self._identity.version, f"{head}{self._target}{rest}")
