"""A session's sequence numbers, and where in the archive each numbered message lies.

A message keeps its key in the archive for good, but one that the client has never been sent may
get another number. `runs` maps numbers to keys, so renumbering any amount costs the same.
"""

from collections.abc import Iterator

import msgspec

Run = tuple[int, int | None]  # a first number, and key minus number; None where nothing is kept


class SentMessage(msgspec.Struct, array_like=True, gc=False):
    """A message that is kept for resending."""

    key: int  # `SequenceNumbers` gives its number
    stamp: str
    type: str
    body: str


class RefusedLogons(msgspec.Struct, frozen=True):
    """The Logouts that the client got out of sequence, since it was last logged on.

    QuickFIX counts a Logout whatever its number, and so would skip one message for each.
    """

    count: int = 0
    vouched: int = 0  # those that went to a client with the right password
    answered: int = 0  # those that it answered with a Logout, as QuickFIX does
    restarted: bool = False  # a refused Logon was numbered as if the client had started again
    following: int = 0  # the client's next number, if it counts on from its last answer

    def owed(self, gap: int) -> int:
        """Say how many were this client's. Each used one of its numbers, which left a `gap`."""
        return min(self.count, self.vouched + max(gap, 0))

    def one_more(self, *, vouched: bool, restarted: bool = False) -> "RefusedLogons":
        counts = (self.count + 1, self.vouched + vouched, self.answered)
        return RefusedLogons(*counts, self.restarted or restarted)

    def with_answer(self, number: int) -> "RefusedLogons":
        return msgspec.structs.replace(self, answered=self.answered + 1, following=number + 1)


class SequenceNumbers(msgspec.Struct):
    """A session's place in its two streams of messages."""

    next_in: int = 1
    next_out: int = 1
    undelivered: int = 0  # the first message that was numbered while the client was away
    extended: bool = False  # as asked for at the last logon
    queued: int = 0  # the first that is still queued for its connection
    logged_on: int = 0  # when it last did, by the wall clock
    day_from: int = 0  # the same, or when the operator set them; a daily reset counts from this
    logged_out: bool = False  # its last connection ended with a Logout of ours
    refusals: RefusedLogons = RefusedLogons()
    runs: tuple[Run, ...] = ((1, 0),)

    @property
    def unsent(self) -> int:
        """The first number that the client has never been sent."""
        return self.undelivered or self.queued or self.next_out

    def drop_queue(self) -> None:
        """Count what was queued for a connection that has ended as undelivered."""
        self.undelivered, self.queued = self.undelivered or self.queued, 0

    def key(self, number: int) -> int:
        """Give the key of the first message that may be kept at or after this number."""
        first, _, offset = next(self.spans(number, max(number, self.runs[-1][0])))
        return first + offset

    def spans(self, first: int, last: int) -> Iterator[tuple[int, int, int]]:
        """Cut a range of numbers into parts with one offset each, leaving out the holes."""
        runs = self.runs
        ends = [*(start - 1 for start, _ in runs[1:]), last]
        for (start, offset), end in zip(runs, ends, strict=True):
            if offset is not None and max(first, start) <= min(last, end):
                yield max(first, start), min(last, end), offset

    def move(self, first: int, to: int) -> None:
        """Renumber the messages from `first` on, so that they start at `to`.

        Moving up leaves a hole, which a resend fills. Moving down forgets those in the way.
        """
        by = to - first
        if not by:
            return
        head = [run for run in self.runs if run[0] < min(first, to)]
        if by > 0 and head and head[-1][1] is not None:
            head.append((first, None))
        before = [offset for start, offset in self.runs if start <= first]
        tail = [(first, before[-1] if before else None), *self.runs[len(before) :]]
        moved = [(start + by, None if offset is None else offset - by) for start, offset in tail]
        self.runs = (*head, *moved)
        self.next_out += by
        if self.undelivered >= first:
            self.undelivered += by

    def forget_before(self, key: int) -> None:
        """Drop the runs whose messages all lie before this key."""
        for place, (start, offset) in reversed(list(enumerate(self.runs))):
            if offset is not None and start + offset <= key:
                self.runs = self.runs[place:]
                return
