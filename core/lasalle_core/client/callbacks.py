"""What a session and a feed follower tell their owner.

This module is never compiled, so that any class may inherit from either, or from both.
"""

from collections.abc import Callable

from lasalle_core.client.book_view import BookView
from lasalle_core.messages import wire
from lasalle_core.messages.commands import Command
from lasalle_core.messages.feed import FeedEvent
from lasalle_core.messages.queries import Account, Reply
from lasalle_core.messages.reports import Report


class Listener:
    """Receives a session's news. Any of these may call the session back."""

    def on_directory(self, directory: wire.Directory, anew: bool) -> None:
        """The exchange answered. If `anew`, all books, commands and questions are forgotten."""

    def on_account(self, book: str, account: Account, missed: bool) -> None:
        """Reports go on from this account: on joining, or because some were `missed` for good."""

    def on_reports(self, book: str, first: int, time: int, reports: list[Report]) -> None:
        """Take the firm's next reports in this book, whichever of its sessions caused them."""

    def on_done(self, book: str, number: int) -> None:
        """Commands up to this one have been applied, and their own reports delivered."""

    def on_refused(self, book: str, first: int, commands: list[Command], why: wire.Refused) -> None:
        """These commands will never be applied. With none, the whole book or session is refused."""

    def on_answer(self, then: Callable[[Reply], None], reply: Reply) -> None:
        """Pass a reply to its asker. A listener that puts reports off must put this off too."""
        then(reply)

    def on_dropped(self, duration: int) -> None:
        """The operator has dropped the session. It comes back by itself once it can."""


class Watcher:
    """Receives the feed from a `Follower`. The book's view already includes what is passed."""

    def on_events(self, book: str, time: int, events: list[FeedEvent]) -> None:
        """Take the next events of one channel."""

    def on_snapshot(self, book: str, old: BookView | None, new: BookView) -> None:
        """Take a view built from a snapshot: the first, or one after events were missed."""
