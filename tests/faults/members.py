"""A member's program: a real wire session, which remembers all that it sent and saw."""

import time
from collections import defaultdict

from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.client.connection import Connection
from lasalle_core.client.follower import Follower
from lasalle_core.client.session import WireSession
from lasalle_core.messages.commands import Cross, Order, Respond
from lasalle_core.messages.feed import Print
from lasalle_core.messages.reports import Accepted, Rejected
from lasalle_core.values.symbols import stock_book
from lasalle_core.values.times import NEVER


def is_answer(report):
    """Whether a report accepts or rejects an order or a response. A cross has two."""
    return isinstance(report, Accepted) or (
        isinstance(report, Rejected) and report.command in ("order", "respond", "cross")
    )


def ids_of(command):
    """The ids of the orders or the response that a command enters."""
    if isinstance(command, Cross):
        return [command.id, command.contra]
    return [command.id] if isinstance(command, Order | Respond) else []


class Member(Listener, Watcher):
    """Its owner gives it a `session`, on simulated sockets or real ones."""

    def __init__(self, name, complain):
        self.name = name
        self.firm = name.partition("/")[0]
        self.sent = defaultdict(list)  # all of these go by book
        self.done = defaultdict(int)
        self.reports = defaultdict(list)
        self.prints = defaultdict(list)
        self.session = None
        self.leaves_early = False  # its firm goes on trading after it has stopped listening
        self._answered = set()  # the books and numbers of its orders and responses
        self._complain = complain

    def join(self, book, now):
        """As after a crash: from what was stored, and sending again all that may not be done."""
        if book not in self.session.channels:
            done = self.done[book]
            self.session.join(book, now, sent=done, wanted=len(self.reports[book]) + 1)
            if self.sent[book][done:]:
                self.session.submit(book, self.sent[book][done:], now)

    def submit(self, book, commands, now):
        self.join(book, now)
        self.sent[book] += commands
        self.session.submit(book, commands, now)

    def on_reports(self, book, first, time, reports):
        if first != len(self.reports[book]) + 1:
            self._complain(f"{self.name} got report {first} of {book} out of turn")
        self.reports[book] += reports
        for report in filter(is_answer, reports):
            if report.session == self.name:
                self._answered.add((book, report.number))

    def on_done(self, book, number):
        for at, command in enumerate(
            self.sent[book][self.done[book] : number], self.done[book] + 1
        ):
            if ids_of(command) and (book, at) not in self._answered:
                self._complain(f"{self.name} was told that {command.id} is done before its answer")
        self.done[book] = number

    def on_account(self, book, account, missed):
        self._complain(f"{self.name} has missed reports of {book} for good")

    def on_refused(self, book, first, commands, why):
        self._complain(f"{self.name} was refused by {book}: {why.reason}")

    def on_events(self, book, time, events):
        self.prints[book] += [event for event in events if isinstance(event, Print)]


class LiveMember(Member):
    def __init__(self, name, complain, status):
        super().__init__(name, complain)
        self.connect(status)

    def connect(self, status):
        """Start as a new program would, from the numbers that it has stored."""
        credential = status.credential(self.firm)
        self.connection = Connection(status.orders, self.name, self, self, credential)
        self.session = self.connection.session
        for process in status.processes:
            for name in process.classes:
                self.join(name, time.monotonic_ns())
                self.join(stock_book(name), time.monotonic_ns())

    def outstanding(self):
        return sum(len(sent) - self.done[book] for book, sent in self.sent.items())


class SimulatedMember(Member):
    def __init__(self, name, complain, follows=()):
        super().__init__(name, complain)
        self.follower = None
        self._follows = follows
        self._cluster = None
        self.port = None  # while its program runs
        self._wake = NEVER

    def connect(self, cluster):
        """A new process under the old name. Frames that are on their way reach it."""
        self._cluster, self._wake = cluster, NEVER
        port = self.port = cluster.connect(self.name, self._receive, self._receive_feed)
        books = list(self.session.channels) if self.session else []
        self.session = WireSession(self.name, port.send, self)
        self.follower = Follower(self.session, port.subscribe, self)
        self.session.start(cluster.now)
        for book in books:
            self.join(book, cluster.now)
        for book in self._follows:
            self.follower.follow(book, auctions=True)
        self.arm()

    def leave(self):
        """Its program ends, whatever is still unanswered."""
        self.port.close()
        self.port = None

    def arm(self):
        """Call this after any use of the session."""
        if self.session.deadline < self._wake:
            self._wake = self.session.deadline
            self._cluster.call_at(self._wake, self._tick)

    def _tick(self):
        now = self._cluster.now
        if now >= self._wake and self.port:
            self._wake = NEVER
            if now >= self.session.deadline:
                self.session.tick(now)
            self.arm()

    def _receive(self, frame):
        if self.port:
            self.session.receive(frame, self._cluster.now)
            self.arm()

    def _receive_feed(self, frame):
        self.follower.receive(frame, self._cluster.now)
        self.arm()
