"""Questions and resends. They are served a piece at a time, with firms taking turns."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Final

import msgspec

from lasalle_core.engine.pace import Pace
from lasalle_core.engine.sequencer import NO_EVENTS
from lasalle_core.engine.views import PartialReply, bring_up_to
from lasalle_core.messages import internal, queries, wire
from lasalle_core.messages.base import Message, tag_of
from lasalle_core.messages.vocabulary import encode_reply
from lasalle_core.server.book_sessions import BookSessions, Subscriber
from lasalle_core.server.outbound import OutboundFrames, items_of
from lasalle_core.values.symbols import firm_of
from lasalle_core.values.times import NEVER

_PIECE: Final = 1_000  # orders or events of a reply that are encoded together
_LONG: Final = 256 * 1024  # bytes of a reply that go on to the router together
_ARRAY_32: Final = b"\xdd"  # MessagePack's mark of an array whose count takes four bytes
_NO_BOOK: Final = ""  # under this name, all requests share one slice of each turn

_encode: Final = msgspec.msgpack.Encoder().encode


class BookRequest:
    """Something that a session wants from a book, and that changes nothing."""

    def __init__(self, sessions: BookSessions, session: str) -> None:
        self.sessions = sessions
        self.session = session
        self.firm = firm_of(session)
        self.finished = False

    def ready_at(self) -> int:
        """Return the time from which it can be served; NEVER while it waits for its book."""
        return 0

    def serve(self, now: int, pace: Pace, outbound: OutboundFrames) -> int:
        """Do the next piece, and return how many bytes that has sent."""
        raise NotImplementedError


class ResendRequest(BookRequest):
    """A subscriber's wish for earlier reports. However often it beats, it has only one."""

    def __init__(self, sessions: BookSessions, subscriber: Subscriber) -> None:
        super().__init__(sessions, subscriber.session)
        self._subscriber = subscriber

    def serve(self, now: int, pace: Pace, outbound: OutboundFrames) -> int:
        self.finished = True
        wanted, self._subscriber.wanted = self._subscriber.wanted, 0
        if self.sessions.subscribers.get(self.session) is not self._subscriber:
            return 0
        self.sessions.flush(outbound)
        return self.sessions.answer_beat(self._subscriber, wanted, outbound)


class QuestionRequest(BookRequest):
    """A question. It waits for its session's earlier commands, so that the answer shows them.

    Between two pieces of a long answer the book is `frozen`, and its process serves the others.
    `log_fault` says whether an exception in the rules is to be survived.
    """

    def __init__(
        self, sessions: BookSessions, ask: wire.Ask, pulse: int, log_fault: Callable[[str], bool]
    ) -> None:
        super().__init__(sessions, ask.session)
        self.ask = ask
        self.pulse = pulse  # at which it came
        self._log_fault = log_fault
        self._after = sessions.sequencer.sessions.received(ask.session)
        self._started = 0
        self._reply: PartialReply | None = None
        self._pieces: list[bytes] = []  # of the reply's list, not yet sent
        self._waiting = 0  # bytes in those
        self._sent = 0  # bytes of the frame that the router has
        self._count = 0  # of the list's items so far

    def ready_at(self) -> int:
        sessions = self.sessions
        if self._reply is not None:
            return 0
        if sessions.frozen:
            return NEVER
        session = sessions.sequencer.sessions.active.get(self.session)
        behind = session is not None and session.done < self._after
        if behind and not (sessions.sequencer.machine.waiting or sessions.stopped):
            return NEVER
        return sessions.rest_until if self.firm in sessions.resting else 0

    def serve(self, now: int, pace: Pace, outbound: OutboundFrames) -> int:
        sessions, ask = self.sessions, self.ask
        if self._reply is None:
            self._started = now
        try:
            if self._go_on(now, pace):
                sessions.frozen = True
                return self._send_piece(outbound)
            head, tail = self._ends()
        except Exception:
            if not self._log_fault(sessions.book):
                raise
            self._reply = PartialReply(queries.Declined("the exchange failed on this question"))
            self._pieces, self._sent, self._count = [], 0, 0
            head, tail = self._ends()
        self.finished = True
        tail = b"".join([*self._pieces, tail])
        sessions.flush(outbound)  # so that an answer follows the reports that it reflects
        if self._sent:
            outbound.send_piece(
                internal.AnswerEnd(ask.session, ask.book, self._started, self._sent, head, tail)
            )
        else:
            outbound.frames.append((ask.session, head + tail))
        if sessions.frozen:
            sessions.thaw(self.firm, now, now - self._started)
        return len(head) + len(tail)

    def _go_on(self, now: int, pace: Pace) -> bool:
        """Work out the next piece of the reply's list. Returns whether any may be left."""
        partial = self._reply
        if partial is None:
            partial = self.sessions.sequencer.begin_answer(self.firm, self.ask.question)
            bring_up_to(partial.reply, now)
            self._reply = partial
        piece: list[Message] = []
        more = _take_piece(partial.items, piece, pace)
        if piece:
            self._count += len(piece)
            self._pieces.append(items_of(self._encoded(piece), len(piece)))
            self._waiting += len(self._pieces[-1])
        return more

    def _send_piece(self, outbound: OutboundFrames) -> int:
        """Send on what there is of a long answer, so that no turn copies all of it."""
        if self._waiting < _LONG or not outbound.takes_pieces:
            return 0
        body = b"".join(self._pieces if self._sent else [self._ends()[0], *self._pieces])
        outbound.send_piece(internal.AnswerPiece(self.ask.book, self._started, self._sent, body))
        self._pieces, self._waiting = [], 0
        self._sent += len(body)
        return len(body)

    def _ends(self) -> tuple[bytes, bytes]:
        """Return the frame's bytes before and after the list's items. Their lengths are fixed."""
        ask, partial = self.ask, self._reply
        assert partial is not None
        # The reply is the envelope's last field, so its bytes can simply follow.
        envelope = _encode(wire.Answer(wire.VERSION, ask.session, ask.book, ask.ref, msgspec.Raw()))
        reply = self._encoded(partial.reply)
        if not self._count:
            return envelope, reply
        tag = _encode(tag_of(partial.reply))
        before, _, after = reply.partition(tag + NO_EVENTS)  # its first field, still empty
        # Always the widest header, since the final count is written over the first piece's.
        return envelope + before + tag + _ARRAY_32 + self._count.to_bytes(4), after

    def _encoded(self, part: Message | list[Message]) -> bytes:
        return encode_reply(part, self.ask.vocabulary, self.sessions.sequencer.machine.plugins.used)


def _take_piece(items: Iterator[Message], piece: list[Message], pace: Pace) -> bool:
    """Move the next items into `piece`. Returns whether any may be left."""
    for item in items:
        piece.append(item)
        if len(piece) == _PIECE or pace.must_stop():
            return True
    return False


class RequestQueue:
    """The requests that wait: in order for each firm and book, and round robin among firms."""

    def __init__(self) -> None:
        self.counts: dict[str, int] = {}  # by firm; the first has the next turn
        self.sent = 0  # bytes, since the server last reset it
        self._lines: dict[str, dict[tuple[str, bool], deque[BookRequest]]] = {}  # by firm
        self._asked: dict[tuple[str, str, int], QuestionRequest] = {}
        self._serving = False

    def add(self, request: BookRequest) -> None:
        firm = request.firm
        self.counts[firm] = self.counts.get(firm, 0) + 1
        lines = self._lines.setdefault(firm, {})
        lines.setdefault(_line_of(request), deque()).append(request)
        if isinstance(request, QuestionRequest):
            self._asked[_key_of(request.ask)] = request

    def repeats(self, message: wire.Envelope, pulse: int) -> bool:
        """Whether this is a question that has waited so long that its session is asking again."""
        if not (self._asked and isinstance(message, wire.Ask)):
            return False
        earlier = self._asked.get(_key_of(message))
        return earlier is not None and earlier.ask == message and pulse - earlier.pulse > 1

    def forget(self, sessions: BookSessions) -> None:
        """Drop the requests to a book that has left."""
        for lines in list(self._lines.values()):
            for line in list(lines.values()):
                while line and line[0].sessions is sessions:
                    self._remove(line[0])

    def deadline(self) -> int:
        """Return when the next request can be served."""
        due = NEVER
        for lines in self._lines.values():
            for line in lines.values():
                due = min(due, line[0].ready_at())
                if not due:
                    return 0
        return due

    def serve(self, now: int, pace: Pace, outbound: OutboundFrames, room: int) -> None:
        """Serve requests until this turn's slice, or the `room` in bytes, is used up."""
        if self._serving:  # a book that thaws may bring more
            return
        self._serving = True
        try:
            while self.counts and self.sent < room:
                pace.begin(_NO_BOOK, 0)
                request = None if pace.must_stop() else self._next(now)
                if request is None:
                    break
                self.sent += request.serve(now, pace, outbound)
                if request.finished:
                    self._remove(request)
        finally:
            self._serving = False

    def _next(self, now: int) -> BookRequest | None:
        """Find the next request that is ready, and send its firm and its line to the back."""
        for firm in self.counts:
            lines = self._lines[firm]
            for key, line in lines.items():
                if line[0].ready_at() <= now:
                    lines[key] = lines.pop(key)
                    self.counts[firm] = self.counts.pop(firm)
                    return line[0]
        return None

    def _remove(self, request: BookRequest) -> None:
        firm, key = request.firm, _line_of(request)
        lines = self._lines[firm]
        lines[key].popleft()
        if not lines[key]:
            del lines[key]
        self.counts[firm] -= 1
        if not lines:
            del self._lines[firm], self.counts[firm]
        if isinstance(request, QuestionRequest):
            self._asked.pop(_key_of(request.ask), None)


def _line_of(request: BookRequest) -> tuple[str, bool]:
    return request.sessions.book, isinstance(request, QuestionRequest)


def _key_of(ask: wire.Ask) -> tuple[str, str, int]:
    return ask.session, ask.book, ask.ref
