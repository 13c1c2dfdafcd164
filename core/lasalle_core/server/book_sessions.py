"""The sessions that listen to a book, and the results that they have yet to be sent."""

from collections.abc import Callable
from typing import Final

from lasalle_core.engine.sequencer import NO_EVENTS, Batch, Result, Sequencer
from lasalle_core.messages import wire
from lasalle_core.messages.inputs import Link
from lasalle_core.messages.link import LinkMessage
from lasalle_core.messages.notes import Note
from lasalle_core.messages.vocabulary import LATEST, translate_batch
from lasalle_core.net.reports_frame import ReportsFrame
from lasalle_core.server.meter import BookState
from lasalle_core.server.outbound import OutboundFrames, join
from lasalle_core.values.limits import MAX_LISTENERS, MAX_RESEND
from lasalle_core.values.symbols import firm_of, is_stock_book, partner
from lasalle_core.values.times import NEVER

_RESUMED: Final = 4  # sessions of each member that go on listening after a restart
_UNHEARD: Final = 0  # in place of the vocabulary of a session that was resumed
_CATCH_UP: Final = 1_000  # frames in answer to one beat


class Subscriber:
    """A session that listens to a book."""

    def __init__(self, session: str, heard: int) -> None:
        self.session = session
        self.firm = firm_of(session)
        self.heard = heard  # in pulses, so that a stall of our own times nobody out
        self.watching = False
        self.vocabulary = _UNHEARD  # of its last frame, since another client may take its name
        self.owed = False  # its numbers, even if there are no reports
        self.wanted = 0  # the report from which a resend waits to be served


class BookSessions:
    """One served book: its sequencer, its subscribers, and its results in this batch."""

    def __init__(self, book: str, sequencer: Sequencer, peer: str) -> None:
        self.book = book
        self.sequencer = sequencer
        self.peer = peer  # the process that holds its partner
        self.is_stock = is_stock_book(book)
        self.due = NEVER
        self.dirty = False  # it is in the server's list of books with something to send
        self.stopped = False
        self.frozen = False  # while a long answer is worked out, its inputs are held
        self.holding: set[str] = set()  # the firms that those are from
        self.resting: set[str] = set()  # firms whose questions wait until `rest_until`
        self.rest_until = 0
        self._held: list[Callable[[], None]] = []
        self.link_heard = 0  # in pulses
        self.trades = sequencer.machine.trades  # as far as the meter has been told
        self.notes: list[Note] = []
        self.roots = sequencer.machine.roots()
        self._symbols = len(sequencer.machine.instruments)
        self.subscribers: dict[str, Subscriber] = {}
        self._firms: dict[str, list[Subscriber]] = {}
        self._reports: dict[str, list[Batch]] = {}
        self._owed: list[Subscriber] = []
        self._market: list[Batch] = []
        self._auctions: list[Batch] = []

    def state(self, now: int) -> BookState:
        machine = self.sequencer.machine
        held = machine.oldest_hold()
        return BookState(
            book=self.book,
            open_orders=machine.open_orders(),
            queued=len(self.sequencer.queue),
            sessions=len(self.subscribers),
            cbsx_up=None if self.is_stock else machine.partner_up(),
            hold_age=(0 if held is None else now - held) if self.is_stock else None,
            stopped=self.stopped,
        )

    def review_roots(self) -> bool:
        """Whether a series has been listed under a new root."""
        machine = self.sequencer.machine
        if len(machine.instruments) == self._symbols:
            return False
        before, self.roots, self._symbols = self.roots, machine.roots(), len(machine.instruments)
        return self.roots != before

    def hold(self, firm: str, take: Callable[[], None]) -> None:
        """Keep an input for when the book thaws."""
        self.holding.add(firm)
        self._held.append(take)

    def thaw(self, firm: str, now: int, frozen_for: int) -> None:
        """Take the held inputs. The book trades as long again before the firm's next question."""
        if now >= self.rest_until:
            self.resting.clear()
        self.resting.add(firm)
        self.rest_until = max(self.rest_until, now + frozen_for)
        self.frozen = False
        self.holding.clear()
        held, self._held = self._held, []
        for take in held:
            take()

    # Listeners.

    def listen(self, session: str, pulse: int, vocabulary: int) -> Subscriber | None:
        """Add a subscriber, or note that it was heard. None if its member has too many."""
        subscriber = self.subscribers.get(session)
        if subscriber is None:
            subscriber = Subscriber(session, pulse)
            siblings = self._firms.setdefault(subscriber.firm, [])
            if len(siblings) >= MAX_LISTENERS:
                return None
            siblings.append(subscriber)
            self.subscribers[session] = subscriber
        subscriber.heard = pulse
        subscriber.vocabulary = vocabulary
        return subscriber

    def resume(self, pulse: int) -> None:
        """Subscribe each member's latest sessions, to give them time to return after a restart."""
        active = self.sequencer.sessions.active.values()
        for session in sorted(active, key=lambda known: -known.seen):
            if len(self._firms.get(session.firm, [])) < _RESUMED:
                self.listen(session.name, pulse, _UNHEARD)

    def remove(self, subscriber: Subscriber) -> None:
        del self.subscribers[subscriber.session]
        siblings = self._firms[subscriber.firm]
        siblings.remove(subscriber)
        if not siblings:
            del self._firms[subscriber.firm]

    def connected(self, firm: str) -> bool:
        return any(not subscriber.watching for subscriber in self._firms.get(firm, []))

    # Results. A batch's are gathered, so that each session gets one frame however many it sent.

    def gather(self, result: Result, outbound: OutboundFrames) -> None:
        """Keep an input's results for the next `flush`."""
        for firm, batch in result.reports:
            batches = self._reports.get(firm)
            if batches is None:
                self._reports[firm] = [batch]
            else:
                batches.append(batch)
        for session in result.sessions:
            subscriber = self.subscribers.get(session.name)
            if subscriber is not None:
                self.owe(subscriber)
        if result.market is not None:
            self._market.append(result.market)
        if result.auctions is not None:
            self._auctions.append(result.auctions)
        if result.link:
            self.link(result.link, outbound)
        if result.notes:
            self.notes.extend(result.notes)

    def owe(self, subscriber: Subscriber) -> None:
        """Make sure that the next `flush` tells a subscriber how far its commands have got."""
        if not subscriber.owed:
            subscriber.owed = True
            self._owed.append(subscriber)

    def link(self, messages: list[LinkMessage], outbound: OutboundFrames) -> None:
        for message in messages:
            outbound.links.setdefault(self.peer, []).append(Link(partner(self.book), message))

    def flush(self, outbound: OutboundFrames) -> None:
        """Turn what has been gathered into frames."""
        if self._reports:
            for firm, batches in self._reports.items():
                subscribers = self._firms.get(firm)
                if subscribers is not None:
                    body = join(batches)
                    for subscriber in subscribers:
                        subscriber.owed = False
                        self._send_reports(
                            subscriber, batches[0].first, batches[0].time, body, outbound
                        )
            self._reports.clear()
        if self._owed:
            for subscriber in self._owed:
                if subscriber.owed:
                    subscriber.owed = False
                    self._send_numbers(subscriber, outbound)
            self._owed.clear()
        if self._market:
            self._publish("market", self._market, outbound)
        if self._auctions:
            self._publish("auctions", self._auctions, outbound)

    def answer_beat(self, subscriber: Subscriber, wanted: int, outbound: OutboundFrames) -> int:
        """Send a subscriber its reports from `wanted` on, or say that they are gone.

        If they are too many, the numbers show it the gap that is left. Returns the bytes sent.
        """
        kept = self.sequencer.reports_from(subscriber.firm, wanted) if wanted else []
        if kept and kept[0].first > wanted:
            outbound.send(wire.Behind(wire.VERSION, subscriber.session, self.book, kept[0].first))
            kept = []
        frames = size = 0
        while frames < min(len(kept), _CATCH_UP) and size < MAX_RESEND:
            batch = kept[frames]
            self._send_reports(subscriber, batch.first, batch.time, batch.body, outbound)
            frames += 1
            size += batch.size
        if not kept or frames < len(kept):
            self._send_numbers(subscriber, outbound)
        return size

    def beat_feed(self, now: int, outbound: OutboundFrames) -> None:
        sequencer = self.sequencer
        if sequencer.feeds_market:
            outbound.publish(self.book, "market", sequencer.next_market, now, NO_EVENTS)
        if sequencer.feeds_auctions:
            outbound.publish(self.book, "auctions", sequencer.next_auctions, now, NO_EVENTS)

    def _send_numbers(self, subscriber: Subscriber, outbound: OutboundFrames) -> None:
        first = self.sequencer.next_report(subscriber.firm)
        self._send_reports(subscriber, first, self.sequencer.machine.now, NO_EVENTS, outbound)

    def _send_reports(
        self, subscriber: Subscriber, first: int, time: int, body: bytes, outbound: OutboundFrames
    ) -> None:
        """Send reports in the subscriber's vocabulary.

        If that matters and is not known yet, it gets only the numbers. They show it a gap, and the
        beat with which it asks for the reports names its vocabulary.
        """
        if subscriber.vocabulary < LATEST:
            plugins = self.sequencer.machine.plugins.used
            older = translate_batch(body, subscriber.vocabulary, plugins)
            if older is not body and subscriber.vocabulary == _UNHEARD:
                self._send_numbers(subscriber, outbound)
                return
            body = older
        name = subscriber.session
        sessions = self.sequencer.sessions
        session = sessions.active.get(name)
        received = sessions.received(name) if session is None else session.received
        frame = ReportsFrame(
            name,
            self.book,
            received,
            received if session is None else session.done,
            self.sequencer.next_report(subscriber.firm),
            first,
            time,
            body,
        )
        outbound.send_reports(frame)

    def _publish(self, channel: str, batches: list[Batch], outbound: OutboundFrames) -> None:
        first, plugins = batches[0], self.sequencer.machine.plugins.used
        novel = any(batch.novel for batch in batches)
        events = join(batches)
        outbound.publish(self.book, channel, first.first, first.time, events, plugins, novel=novel)
        batches.clear()
