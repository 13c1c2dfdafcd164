"""What a book server has to send. All of it waits here until the batch is on disk."""

from collections.abc import Sequence
from typing import Final

import msgspec

from lasalle_core.engine.encoded import array_header
from lasalle_core.engine.sequencer import Batch
from lasalle_core.messages import internal, wire
from lasalle_core.messages.base import Message
from lasalle_core.messages.inputs import Link
from lasalle_core.messages.vocabulary import FIRST, translate_batch
from lasalle_core.net.reports_frame import ReportsFrame

_encode: Final = msgspec.msgpack.Encoder().encode


class OutboundFrames:
    """A batch's frames for sessions, for the feed and for other processes."""

    def __init__(self) -> None:
        self.frames: list[tuple[str, bytes]] = []  # by session
        self.feed: list[tuple[bytes, bytes]] = []  # by topic
        self.links: dict[str, list[Link]] = {}  # by process
        self.others: list[tuple[str, Message]] = []  # by process
        self.takes_pieces = False  # of long answers; a router of the first release does not
        self.unencoded: list[ReportsFrame] | None = None  # if set, reports go here and not out
        self._ahead: list[bytes] = []  # for the router, before `frames`

    def send(self, envelope: wire.Envelope) -> None:
        self.frames.append((envelope.session, _encode(envelope)))

    def send_reports(self, frame: ReportsFrame) -> None:
        if self.unencoded is None:
            self.frames.append((frame.session, frame.encode()))
        else:
            self.unencoded.append(frame)

    def is_empty(self) -> bool:
        """Whether nothing is queued that would leave before the next reports."""
        return not (self.frames or self.links or self._ahead)

    def send_piece(self, piece: internal.AnswerPiece | internal.AnswerEnd) -> None:
        """Queue part of a long answer, behind the frames that are queued already."""
        if self.frames:
            self._ahead.append(_encode(internal.Deliver(self.frames, [])))
            self.frames.clear()
        if self.takes_pieces:
            self._ahead.append(_encode(piece))

    def refuse(self, session: str, book: str, code: str, reason: str, first: int) -> None:
        self.send(wire.Refused(wire.VERSION, session, book, code, reason, first))

    def publish(
        self,
        book: str,
        channel: str,
        first: int,
        time: int,
        events: bytes,
        plugins: Sequence[str] = (),
        *,
        novel: bool = True,
    ) -> None:
        """Queue feed events for every subscriber, old or new. Only `novel` ones can differ."""
        older = translate_batch(events, FIRST, plugins) if novel or plugins else events
        latest = None if older is events else events
        message = wire.Feed(wire.VERSION, book, channel, first, time, msgspec.Raw(older), latest)
        self.feed.append((wire.topic(book, channel), _encode(message)))

    def take_results(self) -> list[tuple[str, bytes]]:
        """Hand over the books' results, by process. The link's go first, since a class waits."""
        out: list[tuple[str, bytes]] = []
        if self.links:
            for process, entries in self.links.items():
                out.append((process, _encode(internal.Links(entries))))
            self.links.clear()
        if self._ahead:
            out += [(internal.ROUTER, each) for each in self._ahead]
            self._ahead.clear()
        if self.frames or self.feed:
            out.append((internal.ROUTER, _encode(internal.Deliver(self.frames, self.feed))))
            self.frames.clear()
            self.feed.clear()
        return out

    def add_others(self, out: list[tuple[str, bytes]]) -> None:
        """Hand over the other messages, which follow the results."""
        if self.others:
            for process, message in self.others:
                out.append((process, _encode(message)))
            self.others.clear()


def join(batches: list[Batch]) -> bytes:
    """Join consecutive batches into one MessagePack array, without decoding them."""
    if len(batches) == 1:
        return batches[0].body
    count = 0
    parts = [b""]
    for batch in batches:
        count += batch.count
        parts.append(items_of(batch.body, batch.count))
    parts[0] = array_header(count)
    return b"".join(parts)


def items_of(array: bytes, count: int) -> bytes:
    """Strip the header from an encoded array of this many items."""
    return array[1 if count < 16 else 3 if count < 65_536 else 5 :]
