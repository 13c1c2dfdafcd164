"""Sending commands: one by one or in batches, waiting for their outcome or not.

This module is compiled, and so checks its annotations. A user's `wait` may be any value.
"""

from collections.abc import Sequence
from typing import Final

from lasalle.sdk.batches import Batcher, Entered, Item, orders_in
from lasalle.sdk.blotter import AwaitedFrame
from lasalle.sdk.link import ExchangeLink
from lasalle.sdk.records import Rejected
from lasalle_core.client.tracker import TrackedOrder
from lasalle_core.messages.commands import Command, MassQuote

_FRAME: Final = 1_000  # commands or quotes, which keeps a frame far below the limit on its size
_STILL_SENT: Final = "; it is still being sent, and may yet be applied"


class _Frame:
    """Commands that will leave for one book together, and the orders that each enters."""

    def __init__(self, book: str) -> None:
        self.book = book
        self.commands: list[Command] = []
        self.entered: list[Entered] = []
        self.weight = 0


class CommandSender(Batcher):
    """Cuts commands into frames, sends them, and raises `Rejected` for those that it waits for."""

    def __init__(self, link: ExchangeLink) -> None:
        super().__init__()
        self._link = link
        self._venue = link.venue
        self._lock = link.venue.lock
        self._session = link.venue.session
        self._blotter = link.blotter

    def flush(self) -> None:
        """Wait until every command sent so far has been applied or rejected."""
        with self._lock:
            session = self._session
            market = session.market
            sent = [
                (channel, channel.sent)
                for channel in session.channels.values()
                if channel.done < channel.sent
            ]

            def done() -> bool:
                return session.market != market or all(
                    channel.done >= last or session.channels.get(channel.book) is not channel
                    for channel, last in sent
                )

            self._link.wait_for(done, "the exchange", _STILL_SENT)

    def send(self, book: str, command: Command, entered: Entered = None, *, wait: object) -> None:
        """Send one command, and track the orders that it enters."""
        items = self._batch.items
        if items is not None:
            items.append((book, command, entered))
            return
        with self._lock:
            frame = self._submit(book, [command], [entered], bool(wait))
            if frame is not None:
                self._await(frame)
                if frame.rejections:
                    frame.rejections[0].each = tuple(frame.rejections)  # a cross has two
                    raise frame.rejections[0]

    def send_all(
        self, items: list[Item], *, wait: object, refused: Sequence[Rejected] = ()
    ) -> None:
        """Send many commands. `refused` are earlier rejections to raise together with theirs."""
        awaited: list[AwaitedFrame] = []
        if self._batch.items is not None:
            self._batch.items += items
            items = []
        with self._lock:
            for frame in self._frames(items):
                sent = self._submit(frame.book, frame.commands, frame.entered, bool(wait))
                if sent is not None:
                    awaited.append(sent)
            for sent in awaited:
                self._await(sent)
        raise_any([*refused, *(why for sent in awaited for why in sent.rejections)])

    def send_to_each(self, books: list[str], command: Command, *, wait: object) -> None:
        """Send the same command to each of these books."""
        self.send_all([(book, command, None) for book in books], wait=wait)

    def _frames(self, items: list[Item]) -> list[_Frame]:
        """Group commands by book, and cut them into frames.

        A book that is down must not hold up the others, so its frames come last.
        """
        by_book: dict[str, list[_Frame]] = {}
        frame: _Frame | None = None
        for book, command, entered in items:
            if frame is None or frame.book != book or frame.weight >= _FRAME:
                frames = by_book.setdefault(book, [])
                if not frames or frames[-1].weight >= _FRAME:
                    frames.append(_Frame(book))
                frame = frames[-1]
            frame.commands.append(command)
            frame.entered.append(entered)
            frame.weight += len(command.quotes) if type(command) is MassQuote else 1
        ready: list[_Frame] = []
        down: list[_Frame] = []
        for book, frames in by_book.items():
            (ready if self._session.ready(book) else down).extend(frames)
        return ready + down

    def _submit(
        self, book: str, commands: list[Command], orders: list[Entered], wait: bool
    ) -> AwaitedFrame | None:
        """Send one frame. With `wait`, return what will collect its outcome."""
        venue = self._venue
        channel = self._session.channels.get(book)
        if (
            channel is None
            or channel.waiting
            or not channel.heard
            or not channel.wanted
            or venue.closed
        ):
            self._link.wait_until_ready(book)
        last = self._session.submit(book, commands, venue.clock())
        first = last - len(commands) + 1
        tracker = self._blotter.trackers[book]
        for place, entered in enumerate(orders):
            if type(entered) is TrackedOrder:
                tracker.add_sent(entered, first + place)
            elif entered is not None:
                for order in orders_in(entered):
                    tracker.add_sent(order, first + place)
        frame = AwaitedFrame(book, first, last) if wait else None
        if frame is not None:
            self._blotter.awaited[book].append(frame)
        venue.sent()
        return frame

    def _await(self, frame: AwaitedFrame) -> None:
        if not self._venue.wait(frame.is_done, self._link.timeout):
            self._link.give_up(frame.book, _STILL_SENT)


def raise_any(rejections: Sequence[Rejected]) -> None:
    """Raise the first of these rejections, with all of them in its `each`."""
    if len(rejections) == 1:
        raise rejections[0]
    if rejections:
        first = rejections[0]
        error = Rejected(first.reason, first.code, first.id, first.symbol)
        error.args = (f"{first.reason} (and {len(rejections) - 1} more rejections, in `each`)",)
        error.each = tuple(rejections)
        raise error
