"""Takes clients' frames to their books. The router has checked each envelope, and who sent it."""

from collections.abc import Collection
from functools import partial

import msgspec

from lasalle_core.messages import inputs, internal, wire
from lasalle_core.net.window import SendWindow
from lasalle_core.server.book_sessions import BookSessions, Subscriber
from lasalle_core.server.decoding import ToBook, decode_client_frame, refusal_code
from lasalle_core.server.requests import BookRequest, QuestionRequest, RequestQueue, ResendRequest
from lasalle_core.server.served_books import ServedBooks
from lasalle_core.values.limits import (
    MAX_BACKLOG,
    MAX_LISTENERS,
    MAX_MEMBERS,
    MAX_QUEUED,
    MAX_SESSIONS,
)
from lasalle_core.values.symbols import firm_of


class ClientFrames:
    """Checks commands' numbers, keeps track of who listens, and queues questions and resends.

    Those are answered only while there is room in the window of `results`.
    """

    def __init__(self, books: ServedBooks, results: SendWindow) -> None:
        self.requests = RequestQueue()
        self._books = books
        self._outbound = books.outbound
        self._results = results

    def take(self, frame: bytes) -> None:
        """Decode a frame, and refuse it or give it to its book."""
        self._books.frames += 1
        try:
            message = decode_client_frame(frame)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            self._refuse_frame(frame, refusal_code(frame, error), str(error)[:200])
            return
        self.take_decoded(message, frame)

    def take_decoded(self, message: ToBook, frame: bytes) -> None:
        """Give a frame to its book, if that is here."""
        sessions = self._books.served.get(message.book)
        if sessions is None:
            self._refuse_frame(frame, "busy", f"{message.book} is not here now")
        elif not self.requests.repeats(message, self._books.pulses):
            self._take_message_for(sessions, message)

    def _take_message_for(self, sessions: BookSessions, message: ToBook) -> None:
        if sessions.frozen:
            later = partial(self._take_message_for, sessions, message)
            sessions.hold(firm_of(message.session), later)
        elif isinstance(message, wire.Commands):
            self._take_commands(sessions, message)
        else:
            sessions.flush(self._outbound)  # so that an answer follows the reports that it reflects
            if isinstance(message, wire.Beat):
                self._take_beat(sessions, message)
            elif isinstance(message, wire.Ask):
                self._take_question(sessions, message)
            elif message.session in sessions.subscribers:
                self._unsubscribe(sessions, sessions.subscribers[message.session])

    def _take_commands(self, sessions: BookSessions, frame: wire.Commands) -> None:
        session, first = frame.session, frame.first
        subscriber = self._listen(sessions, session, first, frame.vocabulary)
        if subscriber is None:
            return
        expected = sessions.sequencer.expected(session)
        if first > expected:
            self._outbound.send(wire.Resend(wire.VERSION, session, sessions.book, expected))
        elif first == 0:
            self._refuse(session, sessions.book, "malformed", "commands are numbered from 1", first)
        elif first + len(frame.commands) <= expected:
            sessions.owe(subscriber)
            self._books.mark_dirty(sessions)
        elif expected == 1 and not sessions.sequencer.sessions.has_room(session):
            reason = f"{firm_of(session)} has used {MAX_SESSIONS:,} sessions; use one of them again"
            self._refuse(session, sessions.book, "access", reason, first)
        elif expected == 1 and not sessions.sequencer.has_room_for(subscriber.firm):
            sessions.remove(subscriber)
            reason = f"{sessions.book} already has {MAX_MEMBERS:,} members"
            self._refuse(session, sessions.book, "access", reason, first)
        elif sessions.sequencer.full(subscriber.firm):
            reason = f"{MAX_QUEUED:,} of {subscriber.firm}'s commands are waiting their turn"
            self._refuse(session, sessions.book, "busy", reason, first)
        else:
            self._books.commands += len(frame.commands)
            self._books.apply(sessions, frame)
            if sessions.stopped:
                reason = f"{sessions.book} has stopped after a fault in its rules"
                self._refuse(session, sessions.book, "book", reason, first)

    def _take_beat(self, sessions: BookSessions, beat: wire.Beat) -> None:
        new = beat.session not in sessions.subscribers
        subscriber = self._listen(sessions, beat.session, 0, beat.vocabulary)
        if subscriber is None:
            return
        leaving = beat.watching and not subscriber.watching and not new
        subscriber.watching = beat.watching
        if subscriber.wanted:
            subscriber.wanted = beat.wanted or subscriber.wanted
        elif 0 < beat.wanted < sessions.sequencer.next_report(subscriber.firm):
            subscriber.wanted = beat.wanted
            self._request(ResendRequest(sessions, subscriber))
        else:
            sessions.answer_beat(subscriber, 0, self._outbound)
        if leaving:
            self._check_connected(sessions, subscriber.firm)

    def _take_question(self, sessions: BookSessions, ask: wire.Ask) -> None:
        subscriber = sessions.subscribers.get(ask.session)
        if subscriber is not None:
            subscriber.vocabulary = ask.vocabulary
        firm = firm_of(ask.session)
        if self.requests.counts.get(firm, 0) >= MAX_QUEUED:
            reason = f"{MAX_QUEUED:,} of {firm}'s questions are waiting their turn"
            self._refuse(ask.session, sessions.book, "busy", reason, 0)
        else:
            books = self._books
            self._request(QuestionRequest(sessions, ask, books.pulses, books.writer.log_fault))

    def _request(self, request: BookRequest) -> None:
        """Serve a request at once, unless others have been left for a later turn."""
        first = not self.requests.counts
        self.requests.add(request)
        if first:
            self.serve_requests()

    def serve_requests(self) -> None:
        books = self._books
        self.requests.serve(books.now, books.pace, self._outbound, self._results.room())

    def is_backed_up(self, firm: str) -> bool:
        """Whether so much of a firm's work waits here that the router should keep the rest."""
        waiting = self.requests.counts.get(firm, 0)
        for sessions in self._books.served.values():
            if firm in sessions.holding:
                return True
            waiting += sessions.sequencer.queued.get(firm, 0)
        return waiting >= MAX_BACKLOG

    def _listen(
        self, sessions: BookSessions, session: str, first: int, vocabulary: int
    ) -> Subscriber | None:
        subscriber = sessions.listen(session, self._books.pulses, vocabulary)
        if subscriber is None:
            reason = f"{firm_of(session)} already has {MAX_LISTENERS} sessions in {sessions.book}"
            self._refuse(session, sessions.book, "access", reason, first)
        return subscriber

    def _refuse_frame(self, frame: bytes, code: str, reason: str) -> None:
        session, book, first = internal.salvage_head(frame)
        self._refuse(session, book, code, reason, first)

    def _refuse(self, session: str, book: str, code: str, reason: str, first: int) -> None:
        self._books.count("refused", code)
        self._outbound.refuse(session, book, code, reason, first)

    def time_out(self, sessions: BookSessions, since: int, spared: Collection[str]) -> None:
        """Disconnect the sessions that have been silent since a pulse, but none of these firms'.

        One whose commands are still being carried out is waiting for us, and is not silent.
        """
        for subscriber in [] if sessions.frozen else list(sessions.subscribers.values()):
            if subscriber.heard < since and subscriber.firm not in spared:
                session = sessions.sequencer.sessions.active.get(subscriber.session)
                if subscriber.owed or (session is not None and session.done < session.received):
                    subscriber.heard = self._books.pulses
                else:
                    self._unsubscribe(sessions, subscriber)

    def drop(self, sessions: BookSessions, target: str) -> None:
        """Disconnect a session, or all of a firm's."""
        if sessions.frozen:
            sessions.hold("", partial(self.drop, sessions, target))
            return
        for subscriber in list(sessions.subscribers.values()):
            if target in (subscriber.session, subscriber.firm):
                self._unsubscribe(sessions, subscriber)

    def _unsubscribe(self, sessions: BookSessions, subscriber: Subscriber) -> None:
        sessions.remove(subscriber)
        if not subscriber.watching:
            self._check_connected(sessions, subscriber.firm)

    def _check_connected(self, sessions: BookSessions, firm: str) -> None:
        if not sessions.connected(firm):
            self._books.offer(sessions, inputs.Disconnected(sessions.book, firm))
