"""What a wire session has sent, and keeps until it is answered."""

from collections import deque
from collections.abc import Callable

from lasalle_core.messages import wire
from lasalle_core.messages.queries import Reply
from lasalle_core.values.times import NEVER


class BookChannel:
    """Holds the session's sequence numbers and unacknowledged frames for one book."""

    def __init__(self, book: str, sent: int | None, wanted: int) -> None:
        self.book = book
        self.numbered = sent is not None  # else the book's first answer says where to count from
        self.heard = False
        self.sent = sent or 0  # the last command that was given a number
        self.received = self.sent  # the last that the book has on disk
        self.done = self.sent
        self.wanted = wanted  # the next report; 0 until the account says
        self.latest = 0  # the book's next report, as last heard
        self.catching_up = False  # the account has been asked for
        self.in_flight: deque[wire.Commands] = deque()
        self.waiting: deque[wire.Commands] = deque()
        self.resent = 0  # these two keep one loss from causing a storm of repeats
        self.chased = 0
        self.pause = 0
        self.retry_at = NEVER


class PendingQuestion:
    """A question that is repeated until its answer comes."""

    def __init__(self, frame: wire.Envelope, then: Callable[[Reply], None], now: int, pause: int):
        self.frame = frame
        self.then = then
        self.pause = pause
        self.retry_at = now + pause


def last_of(frame: wire.Commands) -> int:
    """Give the number of a frame's last command."""
    return frame.first + len(frame.commands) - 1
