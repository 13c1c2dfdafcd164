"""A class and its stock, each behind its sequencer, with the link between them in our hands."""

import random
from collections import deque
from dataclasses import dataclass, field
from functools import partial

import msgspec

from lasalle.cluster.machines import make_machine
from lasalle_core.engine.sequencer import Sequencer
from lasalle_core.engine.views import bring_up_to
from lasalle_core.messages import feed, inputs, queries, wire
from lasalle_core.values.symbols import AWAY, OPERATOR, firm_of, partner, stock_book
from lasalle_core.values.times import SECOND
from tests.traffic import FIRMS, Traffic, Wait

_decode_feed = msgspec.msgpack.Decoder(list[feed.FeedEvent]).decode


@dataclass
class Scene:
    """All that could be seen of a stretch that began and ended with nothing in flight."""

    sent: list = field(default_factory=list)
    tape: list = field(default_factory=list)  # book, firm and entry
    started: list = field(default_factory=list)  # a place on the tape, book, firm and command
    feed: list = field(default_factory=list)  # book and event, as subscribers got them
    now: int = 0
    accounts: dict = field(default_factory=dict)  # by book and firm
    snapshots: dict = field(default_factory=dict)  # by book
    circulars: dict = field(default_factory=dict)  # by book


class Books:
    def __init__(self, listing, now=0):
        self.listing = listing
        self.now = self.born = now
        self.names = listing.name, stock_book(listing.name)
        self.sequencers = {book: self._new(book) for book in self.names}
        self.flying = {book: deque() for book in self.names}  # link messages, by receiver
        self.scene = Scene()
        self.commands = {}  # by book, session and number, until they start
        self.settle()
        self.repeat()
        self.settle()

    def _new(self, book):
        sequencer = Sequencer(make_machine(book, self.listing, self.born))
        sequencer.machine.keep_tape()
        sequencer.watch = partial(self._start, book)
        return sequencer

    def _start(self, book, session, number):
        self._take_tape(book)
        if (command := self.commands.pop((book, session, number), None)) is not None:
            self.scene.started.append((len(self.scene.tape), book, firm_of(session), command))

    def _take_tape(self, book):
        self.scene.tape += [(book, *entry) for entry in self.sequencers[book].machine.take_tape()]

    def apply(self, book, entry):
        sequencer = self.sequencers[book]
        result = sequencer.apply(entry, self.now)
        self.flying[partner(book)].extend(result.link)
        self._take_tape(book)
        for batch in filter(None, (result.market, result.auctions)):
            self.scene.feed += [(book, event) for event in _decode_feed(batch.body)]
        return result

    def send(self, firm, book, command):
        session = f"{firm}/test"
        first = self.sequencers[book].expected(session)
        self.scene.sent.append((firm, book, command))
        self.commands[book, session, first] = command
        self.apply(book, wire.Commands(wire.VERSION, session, book, first, [command]))

    def deliver(self, book):
        """The next link message for this book, which is returned."""
        message = self.flying[book].popleft()
        self.apply(book, inputs.Link(book, message))
        return message

    def repeat(self):
        """One heartbeat of the link."""
        for book, sequencer in self.sequencers.items():
            self.flying[partner(book)].extend(sequencer.machine.repeat())

    def deadline(self):
        return min(sequencer.deadline() for sequencer in self.sequencers.values())

    def tick(self):
        for book in self.names:
            while self.sequencers[book].deadline() <= self.now:
                self.apply(book, inputs.Tick(book))

    def settle(self):
        for _ in range(10_000):
            if waiting := [book for book in self.names if self.flying[book]]:
                self.deliver(waiting[0])
            elif self.deadline() <= self.now:
                self.tick()
            else:
                return
        raise AssertionError("the books never come to rest")

    def reload(self, book):
        """Swap a book for a new one that has only its snapshot."""
        rows = msgspec.msgpack.encode(list(self.sequencers[book].dump()))
        self.sequencers[book] = self._new(book)
        self.sequencers[book].load(msgspec.msgpack.decode(rows))

    def account(self, book, firm):
        return self.sequencers[book].answer(firm, queries.AskAccount())

    def end_scene(self):
        self.settle()
        scene, self.scene = self.scene, Scene()
        scene.now = self.now
        for book, sequencer in self.sequencers.items():
            scene.snapshots[book] = sequencer.answer(OPERATOR, queries.AskSnapshot()).events
            scene.circulars[book] = sequencer.answer(OPERATOR, queries.AskCircular())
            bring_up_to(scene.circulars[book], self.now)
            scene.accounts |= {(book, firm): self.account(book, firm) for firm in (*FIRMS, AWAY)}
        return scene


def scenes(traffic: Traffic, moves, lag=0.0, reloads=0.0):
    """Plays random traffic: a scene for each command and timer, and then for all that is left.

    With `lag`, that share of commands is followed by the next before the link has caught up.
    With `reloads`, a book is replaced by its snapshot after that share of the commands.
    """
    books = Books(traffic.listing)
    link, restarts = random.Random(1), random.Random(2)

    def end_scene():
        scene = books.end_scene()
        for book, *entry in scene.tape:
            traffic.observe(book, [entry])
        return scene

    def wait(duration):
        end = books.now + duration
        books.settle()
        if books.scene.sent:
            yield end_scene()
        while books.deadline() <= end:
            books.now = books.deadline()
            yield end_scene()
        books.now = end

    yield end_scene()
    for _ in range(moves):
        move = traffic.next()
        if isinstance(move, Wait):
            yield from wait(move.duration)
            continue
        for send in move:
            books.send(*send)
            late = link.random() < lag
            book = link.choice(books.names)
            if late and books.flying[book]:
                books.deliver(book)
            if restarts.random() < reloads:
                books.reload(restarts.choice(books.names))
            if not late:
                yield end_scene()
    yield from wait(60 * SECOND)
    yield end_scene()
