"""One session's access to an exchange, live or simulated, for traders and scenarios."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager

from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.client.follower import Follower
from lasalle_core.client.session import WireSession
from lasalle_core.errors import UserError
from lasalle_core.values.symbols import FIRM_NAME


class Venue(ABC):
    """Carries a wire session and its feed to an exchange, and waits for that exchange.

    Hold `lock` to touch the session or anything that its callbacks change.
    """

    name: str  # the session's
    session: WireSession
    follower: Follower
    lock: AbstractContextManager[object]
    id_prefix: str  # makes order ids that no other client of the firm makes
    where: str  # for messages
    blocks = True  # else only its event loop may wait for it
    closed = False

    @abstractmethod
    def open(self, listener: Listener, watcher: Watcher) -> None:
        """Make `session` and `follower`, which call these back, and start to log on."""

    @abstractmethod
    def clock(self) -> int:
        """Nanoseconds that never go backwards, for the session and for timers."""

    @abstractmethod
    def now(self) -> int:
        """Nanoseconds since 1970."""

    def refusal(self) -> str:
        """Say why we cannot connect to the exchange, if a reason is known."""
        return ""

    @abstractmethod
    def sent(self) -> None:
        """Call this after giving the session anything to send."""

    @abstractmethod
    def poll(self) -> None:
        """Take whatever has arrived already."""

    @abstractmethod
    def wait(self, done: Callable[[], object], timeout: int | None) -> bool:
        """Let the exchange run until `done()`. False if the time, or all activity, ran out."""

    @abstractmethod
    def close(self) -> None:
        """Leave every book, and disconnect."""


def session_name(firm: str, session: str) -> str:
    """Check a firm's name and a session's, and join them as `FIRM/session`."""
    for what, name in (("firm", firm), ("session", session)):
        if not isinstance(name, str) or not FIRM_NAME.fullmatch(name):
            rule = "1 to 32 letters, digits, dots, hyphens or underscores"
            raise UserError(f"{what} {str(name)[:40]!r} is not {rule}")
    return f"{firm}/{session}"
