"""A shard or CBSX, without I/O: frames and the time go in; frames come out of `commit`.

A turn is `begin`, any number of `receive`, `tick` and `pulse`, and then `commit`.
"""

from collections.abc import Mapping
from functools import partial
from typing import Final

import msgspec
from mypy_extensions import mypyc_attr

from lasalle_core.engine.pace import Pace
from lasalle_core.messages import inputs, internal, wire
from lasalle_core.messages.internal import ROUTER
from lasalle_core.messages.tape import TapeEntry
from lasalle_core.server.book_sessions import BookSessions
from lasalle_core.server.client_frames import ClientFrames
from lasalle_core.server.credits import RouterCredits
from lasalle_core.server.journal_writer import JournalWriter
from lasalle_core.server.meter import BookState, Meter
from lasalle_core.server.served_books import ServedBooks
from lasalle_core.values.listing import Listing
from lasalle_core.values.times import MILLISECOND, NEVER

PULSE: Final = 250 * MILLISECOND  # the link's heartbeat; the three below are counted in these
FEED_BEAT: Final = 4
SILENCE: Final = 8  # without a word from CBSX
SESSION_TIMEOUT: Final = 20

_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(internal.ToBookServer).decode


@mypyc_attr(allow_interpreted_subclasses=True)
class BookServer(ServedBooks):
    """Applies frames to a process's books, and holds their results until they are journalled.

    Without `link_beats`, the link is repeated only by `repeat`, and never falls silent.
    """

    def __init__(self, writer: JournalWriter, meter: Meter, *, link_beats: bool = True) -> None:
        super().__init__(writer)
        self.deadline = NEVER  # no book is due before this
        self.pongs: dict[str, int] = {}
        self._credits = RouterCredits(self.outbound)
        self._clients = ClientFrames(self, self._credits.results)
        self._meter = meter
        self._tape = False
        self._link_beats = link_beats
        self._unmeasured: dict[str, BookSessions] = {}
        self._unheard: set[str] = set()  # classes whose reservations wait for CBSX to start

    def start(
        self, listings: Mapping[str, Listing], peers: Mapping[str, str], now: int, *, tape: bool
    ) -> None:
        """Serve the books that the journal writer has recovered, and open those that are new.

        Both mappings go by book; `peers` names the process that holds its partner.
        """
        books, self._tape = self.writer.books, tape
        self.begin(max(now, books.time))
        for book, listing in listings.items():
            sequencer = books.sequencers.get(book) or self.writer.open(book, listing, self.now)
            sequencer.feeds_market = sequencer.feeds_auctions = True  # until the router says
            sequencer.machine.keep_pace(self.pace)
            sequencer.machine.house = listing.house  # the first release's journals have none
            self.writer.note_plugins(book)
            if tape:
                sequencer.machine.keep_tape()
            sessions = self.served[book] = BookSessions(book, sequencer, peers[book])
            sessions.resume(self.pulses)
            self.mark_dirty(sessions)
        self._meter.books(self._states())

    def keep_pace(self, pace: Pace) -> None:
        """Let this pace break off the books' long work from now on."""
        self.pace = pace
        for sessions in self.served.values():
            sessions.sequencer.machine.keep_pace(pace)

    def retire(self, book: str) -> None:
        """Stop serving a book. What it has to tell from this batch still leaves."""
        self._clients.requests.forget(self.served.pop(book))

    def skip_stops(self, stops: list[tuple[int, int]]) -> None:
        """Have each book skip those of the market's stops that began after its last input."""
        for sessions in self.served.values():
            last = sessions.sequencer.machine.now
            if skipped := sum(length for since, length in stops if last <= since):
                self.offer(sessions, inputs.Resumed(sessions.book, skipped))

    def resume(self) -> None:
        """Give each open reservation its full time again."""
        for sessions in self.served.values():
            self.offer(sessions, inputs.Restarted(sessions.book))

    def await_cbsx(self) -> None:
        """Keep each open reservation until CBSX is first heard from, or its silence is too long.

        When a whole market starts again, CBSX may take longer to recover than a shard.
        """
        self._unheard = {book for book, it in self.served.items() if it.sequencer.machine.waiting}

    def silence(self) -> None:
        """Tell each class at once what its pulses would: that CBSX is not there."""
        for sessions in self.served.values():
            if not sessions.is_stock:
                self.offer(sessions, inputs.Silence(sessions.book))

    # A turn.

    def begin(self, now: int) -> None:
        if now > self.now:
            self.now = now

    def receive(self, sender: str, frame: bytes) -> None:
        """Take a frame from one of the cluster's own processes."""
        if not frame:
            if self._link_beats:
                self.repeat()
            return
        message = _decode(frame)
        if isinstance(message, internal.Forward):
            for each in message.frames:
                self._clients.take(each)
        elif isinstance(message, internal.Links):
            for entry in message.entries:
                self._take_link(sender, entry)
        elif isinstance(message, internal.Topics):
            self._credits.enabled = self.outbound.takes_pieces = message.credits
            self._set_topics(set(message.prefixes))
        elif isinstance(message, internal.CreditRequest):
            self._credits.take_request(message, self.pulses)
        elif isinstance(message, internal.Credit):
            self._credits.results.credit(message.sent)
            self._clients.serve_requests()
        elif isinstance(message, internal.Gone):
            for sessions in self.served.values():
                self._clients.drop(sessions, message.target)
        elif isinstance(message, internal.OpenBook):
            self._open_book(message)
        elif isinstance(message, internal.Ping):
            self.outbound.others.append((sender, internal.Pong(message.number)))
        else:
            self.pongs[sender] = message.number

    def receive_decoded(self, message: wire.Commands, frame: bytes) -> None:
        """Take a client's frame from an in-process cluster, which still has what it encodes."""
        self.frames += 1
        self._clients.take_decoded(message, frame)

    def tick(self, grace: int = 0) -> None:
        """Tick each book that is due, and then serve the questions and resends that wait.

        A class that waits for CBSX gets `grace` longer, since the answer may be among unread
        frames.
        """
        self.deadline = NEVER
        for sessions in self.served.values():
            if sessions.frozen:
                sessions.hold("", partial(self.mark_dirty, sessions))  # which renews its deadline
            elif sessions.due + (grace if sessions.sequencer.machine.waiting else 0) <= self.now:
                if self.pulses <= SILENCE and sessions.book in self._unheard:
                    self.offer(sessions, inputs.Restarted(sessions.book))
                self.apply(sessions, inputs.Tick(sessions.book))
            elif sessions.due < self.deadline:
                self.deadline = sessions.due
        self._clients.serve_requests()

    def pulse(self) -> None:
        """Send heartbeats and time out sessions. Call it once in PULSE, after reading frames."""
        self.pulses += 1
        self._credits.ask_again()
        silent_since = self.pulses - SESSION_TIMEOUT
        held_back = self._credits.firms_held_back(silent_since)  # their beats may be among those
        for sessions in self.served.values():
            self._clients.time_out(sessions, silent_since, held_back)
            if self._link_beats:
                self._repeat(sessions)
                if not sessions.is_stock and self.pulses - sessions.link_heard > SILENCE:
                    self.offer(sessions, inputs.Silence(sessions.book))
            if self.pulses % FEED_BEAT == 0:
                sessions.flush(self.outbound)
                sessions.beat_feed(self.now, self.outbound)
        if self.pulses % FEED_BEAT == 0:
            self._announce()

    def repeat(self) -> None:
        """Say again all that another process may have missed."""
        for sessions in self.served.values():
            self._repeat(sessions)
        self._credits.ask_again()
        self._announce()

    def commit(self) -> list[tuple[str, bytes]]:
        """Put the batch on disk, and only then give up its results: frames, by process."""
        self.writer.write(self.now)
        listed = False
        for sessions in self.dirty:
            sessions.dirty = False
            sessions.flush(self.outbound)
            listed = sessions.review_roots() or listed
            sessions.due = NEVER if sessions.stopped else sessions.sequencer.deadline()
            if sessions.due < self.deadline:
                self.deadline = sessions.due
            if sessions.notes or sessions.trades != sessions.sequencer.machine.ledger.prints:
                self._unmeasured[sessions.book] = sessions
        self.dirty.clear()
        self.pace.end_turn()
        if listed:
            self._announce()
        frames = self.outbound.take_results()
        self._review_flow(sum(len(frame) for peer, frame in frames if peer == ROUTER))
        self.outbound.add_others(frames)
        return frames

    def _review_flow(self, sent: int) -> None:
        """Count the bytes that go to the router, give it credit, and see when requests are due."""
        credits, requests = self._credits, self._clients.requests
        credits.count_results(sent)
        if credits.owed:
            credits.grant(self._clients.is_backed_up)
        requests.sent = 0
        if requests.counts and credits.results.room() > 0:
            self.deadline = min(self.deadline, max(self.now, requests.deadline()))

    # After the results have been sent.

    def measure(self, latency: int, sync: int, written: int, sent: int) -> None:
        """Tell the meter about the turn that has just ended."""
        if written:
            self._meter.batch(self.frames, self.commands, latency, sync, written)
        self.frames = self.commands = 0
        if self._unmeasured:
            for book, sessions in self._unmeasured.items():
                trades = sessions.sequencer.machine.trades
                self._meter.book(book, max(0, trades - sessions.trades), sessions.notes, sent)
                sessions.trades = trades
                sessions.notes = []
            self._unmeasured.clear()

    def upkeep(self) -> None:
        """Take a snapshot if one is due, and update the meter. Call it after a pulse's commit."""
        journal = self.writer.journal
        if journal is not None:
            if journal.wants_snapshot():
                journal.save(self.pace.noting_progress(self.writer.books.dump()), wait=False)
            for outcome in journal.tidy():
                self.count("snapshots", outcome)
        self._meter.books(self._states())
        self._meter.counts(self.counts)
        self.counts = {}

    def stop(self) -> None:
        """Save a last snapshot, so that the next start replays nothing."""
        journal = self.writer.journal
        if journal is not None:
            self.writer.write(self.now)
            journal.save(self.pace.noting_progress(self.writer.books.dump()), wait=True)
            journal.close()

    def take_tape(self) -> dict[str, list[TapeEntry]]:
        tapes = {
            book: sessions.sequencer.machine.take_tape() for book, sessions in self.served.items()
        }
        return {book: tape for book, tape in tapes.items() if tape}

    # The router and the link.

    def _open_book(self, order: internal.OpenBook) -> None:
        if order.book not in self.served:
            self.start(
                {order.book: order.listing}, {order.book: order.peer}, self.now, tape=self._tape
            )
        self._announce()
        self.outbound.others.append((ROUTER, internal.BookOpened(order.book)))

    def _set_topics(self, prefixes: set[bytes]) -> None:
        for book, sessions in self.served.items():
            sessions.flush(self.outbound)
            sessions.sequencer.feeds_market = _matches(wire.topic(book, "market"), prefixes)
            sessions.sequencer.feeds_auctions = _matches(wire.topic(book, "auctions"), prefixes)

    def _announce(self) -> None:
        roots = {book: sessions.roots for book, sessions in self.served.items()}
        self.outbound.others.append((ROUTER, internal.Announce(roots, credits=True)))

    def _take_link(self, sender: str, entry: inputs.Link) -> None:
        sessions = self.served.get(entry.book)
        if sessions is not None:
            sessions.peer = sender
            sessions.link_heard = self.pulses
            if entry.book in self._unheard:
                self._unheard.remove(entry.book)
                self.offer(sessions, inputs.Restarted(entry.book))
            self.offer(sessions, entry)

    def _repeat(self, sessions: BookSessions) -> None:
        if not sessions.stopped:
            sessions.link(sessions.sequencer.machine.repeat(), self.outbound)

    def _states(self) -> list[BookState]:
        return [sessions.state(self.now) for sessions in self.served.values()]


def _matches(topic: bytes, prefixes: set[bytes]) -> bool:
    return any(topic[:length] in prefixes for length in range(len(topic) + 1))
