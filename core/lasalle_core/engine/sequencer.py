"""One book as a process sees it: inputs in; numbered, encoded results out.

It is as pure as the machine inside it. It owns the numbers that make sending again safe, and
the queue in which commands wait while their book waits for CBSX or for its next slice of time.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Final

import msgspec

from lasalle_core.engine import rows
from lasalle_core.engine.encoded import EncodedEvents
from lasalle_core.engine.machine import Machine
from lasalle_core.engine.sessions import Session, SessionTable
from lasalle_core.engine.views import PartialReply
from lasalle_core.errors import RuleViolation
from lasalle_core.messages import inputs, queries
from lasalle_core.messages.commands import Command, MassQuote
from lasalle_core.messages.link import LinkMessage
from lasalle_core.messages.notes import Note
from lasalle_core.messages.wire import Commands
from lasalle_core.values.limits import KEPT_REPORT_BYTES, KEPT_REPORTS, MAX_MEMBERS, MAX_QUEUED
from lasalle_core.values.symbols import OPERATOR, firm_of

NO_EVENTS: Final = b"\x90"  # an empty array

_encode: Final = msgspec.msgpack.Encoder().encode


class Batch:
    """Consecutive reports or feed events, encoded as one array."""

    def __init__(self, first: int, count: int, time: int, body: bytes, novel: bool = True) -> None:
        self.first = first
        self.count = count
        self.time = time
        self.body = body
        self.size = len(body)  # a replay may put the stored body in this one's place
        self.novel = novel  # it may have a word that the first release did not know


class Mailbox:
    """A member's latest reports."""

    def __init__(self) -> None:
        self.next = 1
        self.day_from = 0  # the first report since the last end of day
        self.kept = 0
        self.size = 0
        self.batches: deque[Batch] = deque()

    def keep(self, batch: Batch) -> None:
        """Add the next batch, and drop the oldest ones that are no longer needed."""
        self.batches.append(batch)
        self.next = batch.first + batch.count
        self.kept += batch.count
        self.size += batch.size
        while self.kept - self.batches[0].count >= KEPT_REPORTS or (
            self.size > KEPT_REPORT_BYTES and len(self.batches) > 1
        ):
            oldest = self.batches.popleft()
            self.kept -= oldest.count
            self.size -= oldest.size


class Queued:
    """A command that waits its turn. Without one, it stands for its firm's disconnection."""

    def __init__(self, time: int, session: str, number: int, command: Command | None) -> None:
        self.time = time
        self.session = session
        self.number = number
        self.command = command
        self.firm = firm_of(session)
        self.weight = 1 + len(command.quotes) if isinstance(command, MassQuote) else 1


class Result:
    """What one input gave. None of it may leave before that input is on disk."""

    def __init__(self) -> None:
        self.reports: list[tuple[str, Batch]] = []  # by firm
        self.taken = 0  # the first new command of a frame
        self.stopped_at = 0  # the step at which the pace broke off the work, if it did
        self.trail = NO_EVENTS  # encoded
        self.market: Batch | None = None
        self.auctions: Batch | None = None
        self.link: list[LinkMessage] = []  # for the book's partner, in order
        self.sessions: dict[Session, None] = {}  # whose numbers moved, reports or not
        self.notes: list[Note] = []


class Sequencer:
    """Feeds one machine its inputs in order and once only, and numbers what comes out."""

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self.sessions = SessionTable()
        self.mailboxes: dict[str, Mailbox] = {}
        self.next_market = 1
        self.next_auctions = 1
        self.queue: deque[Queued] = deque()
        self.queued: dict[str, int] = {}  # by firm: its commands there, and their rows of quotes
        self.unfinished = ""  # the session whose command is in hand between two inputs
        self.skipped: set[tuple[str, int]] = set()  # commands that crashed the machine
        self.watch: Callable[[str, int], None] | None = None  # told of each command as it starts

    @property
    def feeds_market(self) -> bool:
        """Whether anybody follows the channel. If not, its events are numbered but not encoded."""
        return self.machine.out.market.wanted

    @feeds_market.setter
    def feeds_market(self, wanted: bool) -> None:
        self.machine.out.market.wanted = wanted

    @property
    def feeds_auctions(self) -> bool:
        return self.machine.out.auctions.wanted

    @feeds_auctions.setter
    def feeds_auctions(self, wanted: bool) -> None:
        self.machine.out.auctions.wanted = wanted

    # Reading changes nothing.

    def expected(self, session: str) -> int:
        """Return the number of the next command that this session may send."""
        return self.sessions.received(session) + 1

    def full(self, firm: str) -> bool:
        """Whether so much of a firm's work waits that no more of it may be taken."""
        return self.queued.get(firm, 0) >= MAX_QUEUED

    def has_room_for(self, firm: str) -> bool:
        """Whether a firm is a member or can become one, after those whose commands are waiting."""
        members = self.machine.members
        if firm in members or firm in self.queued or firm == OPERATOR:
            return True
        return len(members) + sum(name not in members for name in self.queued) < MAX_MEMBERS

    def wants(self, entry: inputs.Input) -> bool:
        """Whether an input could change anything. One that cannot need not be journalled."""
        if isinstance(entry, Commands):
            return entry.first <= self.expected(entry.session) < entry.first + len(entry.commands)
        return isinstance(entry, inputs.Resumed) or self.machine.wants(entry)

    def deadline(self) -> int:
        """Return when the book needs a Tick, perhaps already; times.NEVER if it does not."""
        machine = self.machine
        if (machine.interrupted or self.queue) and not machine.waiting:
            return machine.now
        return machine.deadline()

    def next_report(self, firm: str) -> int:
        mailbox = self.mailboxes.get(firm)
        return 1 if mailbox is None else mailbox.next

    def reports_from(self, firm: str, wanted: int) -> list[Batch]:
        """List the kept batches that reach `wanted`. The first may start earlier, or later."""
        found: list[Batch] = []
        if firm in self.mailboxes:
            for batch in reversed(self.mailboxes[firm].batches):
                if batch.first + batch.count <= wanted:
                    break
                found.append(batch)
        found.reverse()
        return found

    def answer(self, firm: str, question: queries.Question) -> queries.Reply:
        return self.begin_answer(firm, question).whole()

    def begin_answer(self, firm: str, question: queries.Question) -> PartialReply:
        """Start to answer a firm's question, with the numbers from which its streams go on."""
        whose: str = getattr(question, "firm", "") or firm
        if firm not in (OPERATOR, whose):
            reason = "only the operator may see another firm's orders and reports"
            return PartialReply(queries.Declined(reason))
        if isinstance(question, queries.AskHistory):
            kept = self.reports_from(question.firm, question.wanted)
            return PartialReply(queries.History([(it.first, it.time, it.body) for it in kept]))
        partial = self.machine.begin_answer(whose, question)
        reply = partial.reply
        if isinstance(reply, queries.Account):
            reply.next_report = self.next_report(whose)
        elif isinstance(reply, queries.Circular) and firm in self.mailboxes:
            reply.day_from = self.mailboxes[firm].day_from
        elif isinstance(reply, queries.Snapshot):
            reply.next_market = self.next_market
            reply.next_auctions = self.next_auctions
        return partial

    # Applying.

    def apply(self, entry: inputs.Input, now: int, stop_at: int = 0) -> Result:
        """Apply one input at the time `now`, and return what it gave.

        A replay gives as `stop_at` the `stopped_at` of the first result.
        """
        machine = self.machine
        result = Result()
        machine.set_clock(now)
        machine.pace.begin(machine.book, stop_at)
        if isinstance(entry, Commands):
            self._take(entry, result)
        elif isinstance(entry, inputs.Disconnected):
            self._enqueue(Queued(machine.now, entry.firm, 0, None))
        elif isinstance(entry, inputs.Resumed):
            machine.skip(entry.skipped)
        else:
            machine.hear(entry)
        self._drain(result)
        if machine.pace.stopped:
            result.stopped_at = machine.pace.steps
        self._collect(result)
        return result

    def _take(self, frame: Commands, result: Result) -> None:
        """Apply the commands that are next; earlier ones were applied, later ones are too early."""
        machine = self.machine
        session = self.sessions.wake(frame.session, machine.now)
        result.sessions[session] = None
        skip = session.received + 1 - frame.first
        if skip < 0:
            return
        result.taken = session.received + 1
        for command in frame.commands[skip:] if skip else frame.commands:
            session.received += 1
            busy = machine.waiting or machine.interrupted or machine.next_due <= machine.now
            if busy or self.queue or machine.pace.must_stop():
                self._enqueue(Queued(machine.now, session.name, session.received, command))
            else:
                self._run(session, session.received, command)

    def _enqueue(self, queued: Queued) -> None:
        self.queue.append(queued)
        self.queued[queued.firm] = self.queued.get(queued.firm, 0) + queued.weight

    def _dequeue(self) -> Queued:
        queued = self.queue.popleft()
        self.queued[queued.firm] -= queued.weight
        if not self.queued[queued.firm]:
            del self.queued[queued.firm]
        return queued

    def _run(self, session: Session, number: int, command: Command) -> None:
        if self.watch is not None:
            self.watch(session.name, number)
        if self.skipped and (session.name, number) in self.skipped:
            self._skip(session, number, command)
        else:
            self.machine.apply(session.firm, command, session.name, number)
        if self.machine.waiting or self.machine.interrupted:
            self.unfinished = session.name
        else:
            session.done = number

    def _skip(self, session: Session, number: int, command: Command) -> None:
        self.skipped.remove((session.name, number))
        machine = self.machine
        machine.session, machine.number = session.name, number
        reason = "the exchange failed on this command, and undid all its effects"
        machine.reject_command(session.firm, RuleViolation("fault", reason), command)

    def _drain(self, result: Result) -> None:
        """Run the queued commands and the due timers, in the order of their times."""
        machine = self.machine
        while not machine.waiting:
            if self.unfinished and not machine.interrupted:
                self._moved(self.unfinished, result).done += 1
                self.unfinished = ""
            if not (machine.interrupted or self.queue or machine.has_work()):
                return
            if machine.pace.must_stop():
                return
            if machine.interrupted:
                machine.settle()
            elif not self.queue:
                if not machine.fire(machine.now):
                    machine.catch_up()
            elif not machine.fire(self.queue[0].time):
                queued = self._dequeue()
                if queued.command is None:
                    machine.disconnect(queued.session)
                else:
                    self._run(self._moved(queued.session, result), queued.number, queued.command)

    def _moved(self, name: str, result: Result) -> Session:
        session = self.sessions.active[name]
        result.sessions[session] = None
        return session

    def _collect(self, result: Result) -> None:
        machine = self.machine
        out = machine.publish()
        if out.day_ended is not None:
            self._begin_day(out.day_ended)
            out.day_ended = None
        for member in out.members:
            mailbox = self.mailboxes.get(member.firm)
            if mailbox is None:
                mailbox = self.mailboxes[member.firm] = Mailbox()
            batch = Batch(mailbox.next, member.reports.count, machine.now, member.reports.array())
            mailbox.keep(batch)
            result.reports.append((member.firm, batch))
        if out.market.count:
            if out.market.wanted:
                result.market = self._feed_batch(self.next_market, out.market)
            self.next_market += out.market.count
        if out.auctions.count:
            if out.auctions.wanted:
                result.auctions = self._feed_batch(self.next_auctions, out.auctions)
            self.next_auctions += out.auctions.count
        if out.link:
            result.link.extend(out.link)
        if out.trail.count:
            result.trail = out.trail.array()
        if out.notes:
            result.notes.extend(out.notes)
        out.clear()

    def _begin_day(self, earlier: dict[str, int]) -> None:
        """Note where each firm's new day starts: after so many of the reports now in hand."""
        for firm in earlier:
            self.mailboxes.setdefault(firm, Mailbox())
        for firm, mailbox in self.mailboxes.items():
            mailbox.day_from = mailbox.next + earlier.get(firm, 0)

    def _feed_batch(self, first: int, events: EncodedEvents) -> Batch:
        return Batch(first, events.count, self.machine.now, events.array(), events.novel)

    # Snapshots.

    def dump(self) -> Iterator[rows.Row]:
        """Yield the book's whole state: the sequencer's rows, then the machine's."""
        yield rows.NumbersRow(self.next_market, self.next_auctions, self.unfinished)
        yield from self.sessions.dump()
        for firm, mailbox in self.mailboxes.items():
            for batch in mailbox.batches:
                numbers = (batch.first, batch.count, batch.time)
                yield rows.ReportsRow(firm, *numbers, batch.body, mailbox.day_from)
        for queued in self.queue:
            command = _encode(queued.command)
            yield rows.QueuedRow(queued.time, queued.session, queued.number, command)
        for name, number in sorted(self.skipped):
            yield rows.SkippedRow(name, number)
        yield rows.MachineRow()
        yield from self.machine.dump()

    def load(self, stored: Iterable[list[Any]]) -> None:
        """Restore `dump`'s rows, as they were stored, into a book just made from its listing."""
        saved = rows.typed_rows(stored, self.machine.book)
        for row in saved:
            if isinstance(row, rows.ReportsRow):
                batch = Batch(row.first, row.count, row.time, row.body)
                self.mailboxes.setdefault(row.firm, Mailbox()).keep(batch)
                self.mailboxes[row.firm].day_from = row.day_from
            elif isinstance(row, rows.SessionRow | rows.DormantRow):
                self.sessions.load(row)
            elif isinstance(row, rows.QueuedRow):
                command = msgspec.msgpack.decode(row.command, type=Command | None)
                self._enqueue(Queued(row.time, row.session, row.number, command))
            elif isinstance(row, rows.SkippedRow):
                self.skipped.add((row.session, row.number))
            elif isinstance(row, rows.NumbersRow):
                self.next_market, self.next_auctions = row.next_market, row.next_auctions
                self.unfinished = row.unfinished
            else:
                break
        self.machine.load(saved)
