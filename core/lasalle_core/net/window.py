"""Bounds, in bytes, what one process has sent to another and not yet had credit for.

ZeroMQ bounds its queues only in messages, and a message may hold megabytes.
"""


class SendWindow:
    """Counts bytes from the start, so a request for credit may be lost or repeated."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.sent = 0
        self._asked = 0
        self._credited = 0

    def room(self) -> int:
        """Return how much more may be sent. The last message may overdraw it."""
        return self.size - self.sent + self._credited

    def should_ask(self) -> bool:
        """Whether to ask for credit now, so that it comes before the room is gone."""
        if self.sent - self._asked < self.size // 4:
            return False
        self._asked = self.sent
        return True

    def has_slack(self, size: int) -> bool:
        """Whether this much more can be sent with no need to wait for credit, or to ask for it."""
        return self.room() > 0 and self.sent + size - self._asked < self.size // 4

    def awaits_credit(self) -> bool:
        return self._credited < self._asked

    def credit(self, sent: int) -> None:
        """Hear that the peer has dealt with this much."""
        self._credited = max(self._credited, min(sent, self.sent))
