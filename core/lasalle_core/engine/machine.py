"""A book's state machine: a command and its time go in, and events come out.

It has no socket, clock, file or thread.
"""

import heapq
from abc import abstractmethod
from collections.abc import Iterator
from typing import Final, cast

from lasalle_core.engine import amendments, days, interventions, order_entry, snapshot, views
from lasalle_core.engine.all_or_none import AllOrNone
from lasalle_core.engine.book import OPEN, Instrument, unlink
from lasalle_core.engine.context import BookContext
from lasalle_core.engine.execution import Executor
from lasalle_core.engine.matching import Matcher, rest_or_cancel
from lasalle_core.engine.mechanism import Mechanism
from lasalle_core.engine.members import Member
from lasalle_core.engine.order import ELECTED, Order
from lasalle_core.engine.outbox import Outbox
from lasalle_core.engine.protections import Withdrawals
from lasalle_core.engine.quotes import Quoting
from lasalle_core.engine.rows import Row
from lasalle_core.engine.stops import Stops
from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands, inputs, queries
from lasalle_core.messages.base import tag_of
from lasalle_core.messages.feed import Configured, FeedEvent
from lasalle_core.messages.link import LinkMessage
from lasalle_core.messages.notes import HouseNote, RejectNote
from lasalle_core.messages.reports import Cleared, Rejected
from lasalle_core.messages.tape import TapeEntry
from lasalle_core.values.listing import Listing, Membership
from lasalle_core.values.plugins import PLUGIN_FAULT
from lasalle_core.values.settings import Settings, format_settings
from lasalle_core.values.symbols import OPERATOR
from lasalle_core.values.ticks import PENNIES
from lasalle_core.values.times import NEVER

_ORDER: Final = commands.Order
_CANCEL: Final = commands.Cancel


class Machine(BookContext):
    """A price-time book with the simple order types, which hands each event to its mechanism.

    A class and a stock extend it. Each may add mechanisms, and put its own in the place of these.
    """

    def __init__(self, listing: Listing, book: str, now: int) -> None:
        super().__init__(listing, book, now)
        self.stops = Stops(self)
        self.executor = Executor(self.ledger, self.stops)
        self.withdrawals = Withdrawals(self)
        self.matcher = Matcher(self.executor, self.withdrawals)
        self.all_or_none = AllOrNone(self, self.matcher)
        self.quoting = Quoting(self, self.withdrawals)

    def mechanisms(self) -> list[Mechanism]:
        """List those that keep state, in the order of their rows in a snapshot."""
        return [self.stops, self.withdrawals, self.quoting, self.all_or_none]

    # Commands.

    def apply(self, firm: str, command: commands.Command, session: str, number: int) -> None:
        """Carry out one command with all that follows from it, or reject it."""
        self.session = session
        self.number = number
        try:
            member = self.latest_member
            if member is None or firm != member.firm:
                member = self.latest_member = self.members.get(firm) or self.admit(firm)
            kind = type(command)
            if kind is _ORDER:
                order_entry.place(self, member, cast(commands.Order, command))
            elif kind is _CANCEL:
                order_entry.cancel(self, member, cast(commands.Cancel, command).id)
            else:
                self.apply_other(member, command)
        except RuleViolation as violation:
            self.reject_command(firm, violation, command)
        self.settle()

    def reject_command(self, firm: str, why: RuleViolation, command: commands.Command) -> None:
        id, symbol = getattr(command, "id", ""), getattr(command, "symbol", None)
        self.reject(firm, why, tag_of(command), id, symbol or "")
        if isinstance(command, commands.Cross):
            self.reject(firm, why, tag_of(command), command.contra, command.symbol)

    def apply_other(self, member: Member, command: commands.Command) -> None:
        """Carry out any command but an order or a cancel."""
        quoting = self.quoting
        if type(command) is commands.Quote:
            c = command
            quoting.quote(member, c.symbol, c.bid, c.bid_size, c.ask, c.ask_size, manual=c.manual)
        elif type(command) is commands.MassQuote:
            quoting.mass_quote(member, command.quotes)
        elif type(command) is commands.Replace:
            order_entry.replace(self, member, command)
        elif type(command) is commands.Respond:
            raise RuleViolation("no-auction", f"{self.book} holds no auctions")
        elif type(command) is commands.Cross:
            raise RuleViolation("cross", "a cross is for one series")
        elif type(command) is commands.Exercise:
            raise RuleViolation("unknown-symbol", f"{self.book} lists no options")
        elif type(command) is commands.Decline:
            why = interventions.decline(self, member.firm, command)
            self.reject_command(member.firm, why, command.command)
        elif type(command) is commands.Rearm:
            member.locked_out = False
        elif type(command) is commands.CancelAll:
            self.withdrawals.cancel_all(member, command)
        elif member.firm != OPERATOR and not _is_own_kill(member, command):
            raise RuleViolation("not-operator", f"only the operator may send {tag_of(command)}")
        elif type(command) is commands.Kill:
            self.withdrawals.kill(command)
        elif type(command) is commands.Reset:
            self.reset()
        else:
            self.operate(command)

    def operate(self, command: commands.Command) -> None:
        """Carry out an operator's command. Each kind of book adds its own."""
        if type(command) is commands.Configure:
            self.change_settings(amendments.changed_settings(self, command.settings))
        elif type(command) is commands.SetMember:
            amendments.check_membership(self, command.terms)
            self.change_member(command.terms)
        elif type(command) is commands.Requote:
            if command.price is not None:
                PENNIES.check(command.price)
                self.house_price, self.house_due = command.price, False
            self.out.notes.append(HouseNote("withdraw" if command.price is None else "requote"))
        elif type(command) is commands.Adjourn:
            self.adjourn(min(max(command.until, self.now), NEVER))
        elif type(command) is commands.ForceCancel:
            interventions.cancel(self, command)
        elif type(command) is commands.ForceFill:
            self.force_fill(interventions.order_to_fill(self, command), command.qty, command.price)
        elif type(command) is commands.Correct:
            self.check_amendable(command.trade)
            interventions.correct(self, command)
        else:
            raise RuleViolation("control", f"{self.book} does not take that {tag_of(command)}")

    def force_fill(self, order: Order, qty: int, price: int) -> None:
        interventions.fill(self, self.executor, order, qty, price)

    @abstractmethod
    def check_amendable(self, trade: int) -> None:
        """Raise RuleViolation unless this book may bust or correct a trade."""

    def adjourn(self, until: int) -> None:
        self.adjourned_until = until

    def change_settings(self, settings: Settings) -> None:
        self.configure(settings)
        self.out.publish_for_the_record(Configured(self.name, format_settings(settings)))

    def change_member(self, terms: Membership) -> None:
        amendments.set_membership(self.withdrawals, self.all_instruments(), terms)

    def disconnect(self, firm: str) -> None:
        """Cancel a firm's interest on its disconnection, if it has asked for that."""
        member = self.members.get(firm)
        if member is not None and member.terms.cancel_on_disconnect:
            self.withdrawals.withdraw_all(member, "disconnect")
            self.settle()

    def reset(self) -> None:
        """Cancel everything, forget positions, cash and ids, and start the day again."""
        days.undo_today(self)
        self.timers.clear()
        self.set_timer(0, "start", 0)
        self.withdrawals.reset()
        for member in self.members.values():
            for order in member.quote_sides() + member.live_orders():
                self.cancel(order, "reset")
            member.orders.clear()
            member.positions.clear()
            member.quote_fills.clear()
            member.killed = member.locked_out = False
            member.cash = 0
            self.out.report(member, Cleared())
            self.ledger.forget()  # each time, or its recent orders would outlast their table

    # Orders.

    def enter(self, order: Order) -> None:
        self.matcher.take(order, order.price, arriving=True)
        if order.leaves:
            rest_or_cancel(self.ledger, order)

    def lift(self, order: Order) -> None:
        if order.level is not None:
            unlink(order)
        elif order.place == ELECTED:
            self.stops.remove(order)

    def release(self, instrument: Instrument) -> None:
        self.withdrawals.release(instrument)

    # What follows from a command or a timer.

    def settle(self) -> None:
        """Show each change on the feed and do the work that it brings, until none is left.

        If the pace stops first, the machine is `interrupted`, and the next call goes on.
        """
        while True:
            while (instrument := self.changes.take()) is not None:
                self.out.show_top(instrument)
                if instrument.watched:
                    self.unsettled = True
                    self.mark_dirty(instrument)
            due = not self.waiting and (self.unsettled or len(self.ledger.quotes_hit) > 0)
            self.interrupted = due and self.pace.stopped
            if self.interrupted or not due:
                return
            self.unsettled = (
                self.withdrawals.carry_on() or self.quoting.carry_on() or self.advance()
            )
            if self.unsettled:
                self.pace.must_stop()

    def mark_dirty(self, instrument: Instrument) -> None:
        """Tell the mechanisms that watch an instrument that it has changed."""
        if self.stops.parked and instrument.state == OPEN:
            self.stops.unpark(instrument)
        if instrument.aside is not None:
            self.all_or_none.dirty[instrument] = None
            if instrument.state == OPEN:
                self.stops.elect_by_quote(instrument)

    def advance(self) -> bool:
        """Do the next piece of work that is due. False if there is none."""
        return (
            self.withdrawals.enforce() or self.stops.enter_next() or self.all_or_none.retry_next()
        )

    def publish(self) -> Outbox:
        """End an input, and return its events. The caller takes them and clears the outbox."""
        self.paused = False
        if self.plugins.used:
            self._keep_answers()
        if self.ledger.history.is_full():
            self.ledger.history.turn_page(self.ledger.trade)
        self.out.show_depth(self.changes.levels)
        return self.out

    def _keep_answers(self) -> None:
        """Put the plug-ins' answers in the trail, and tell the operator of each that failed."""
        for answer in self.plugins.take_answers():
            self.out.record(answer)
            if answer.fault:
                operator = self.members.get(OPERATOR) or Member(self.listed_terms(OPERATOR))
                report = Rejected("", PLUGIN_FAULT, answer.fault, "allocate", answer.symbol, "", 0)
                self.out.report(operator, report)
                self.out.notes.append(RejectNote(PLUGIN_FAULT))

    # Time.

    def set_clock(self, now: int) -> None:
        """Move the book's time forward. It never goes back."""
        if now > self.now:
            self.now = now

    def skip(self, duration: int) -> None:
        """Put the book's own date back, by a time in which its market was stopped."""
        self.offset -= duration

    def deadline(self) -> int:
        """Return the time at which the book needs a tick."""
        return self.next_due

    def has_work(self) -> bool:
        """Whether `fire` or `catch_up` would do anything now."""
        return self.next_due <= self.now and not self.paused

    def fire(self, until: int) -> bool:
        """Fire the next timer, if it is due by then."""
        if self.next_due > until or self.paused:
            return False
        if self.timers and self.timers[0][0] == self.next_due:
            due, serial, kind, target = heapq.heappop(self.timers)
            self.note_next_timer()
            self.expire(kind, target, due, serial)
        else:
            self.expire("alarm", 0, self.alarm, 0)
        self.settle()
        return True

    @abstractmethod
    def expire(self, kind: str, target: int, due: int, serial: int) -> None:
        """Hand a timer that has fired to its mechanism."""

    # Questions and metrics. None of these changes the market.

    def answer(self, firm: str, question: queries.Question) -> queries.Reply:
        return self.begin_answer(firm, question).whole()

    def begin_answer(self, firm: str, question: queries.Question) -> views.PartialReply:
        """Start to answer a firm's question."""
        if not isinstance(question, queries.AskSnapshot):
            return views.begin_answer(self, firm, question)
        symbol = question.symbol
        try:
            chosen = self.all_instruments() if symbol is None else [self.find(symbol)]
        except RuleViolation as violation:
            return views.PartialReply(queries.Declined(violation.reason))
        return views.PartialReply(queries.Snapshot([]), self._draw(chosen, symbol is not None))

    def _draw(self, instruments: list[Instrument], even_if_empty: bool) -> Iterator[FeedEvent]:
        for instrument in instruments:
            yield from views.prices(instrument, even_if_empty=even_if_empty)
            yield from self.describe(instrument)

    def all_instruments(self) -> list[Instrument]:
        return list(self.instruments.values())

    def describe(self, instrument: Instrument) -> list[FeedEvent]:
        """List what a snapshot of the feed says of an instrument, beyond its prices."""
        return []

    def roots(self) -> list[str]:
        """List the roots of the symbols that the router should send here."""
        return []

    @property
    def trades(self) -> int:
        return self.ledger.prints

    def open_orders(self) -> int:
        return sum(member.open_orders for member in self.members.values())

    def keep_tape(self) -> None:
        """Start to keep the audit trail."""
        self.out.keep_tape()

    def take_tape(self) -> list[TapeEntry]:
        return self.out.take_tape()

    # The link to the book's partner: a class's stock, or a stock's class.

    def wants(self, entry: inputs.Input) -> bool:
        """Whether an input other than commands could change anything."""
        if isinstance(entry, inputs.Disconnected):
            member = self.members.get(entry.firm)
            return member is not None and member.terms.cancel_on_disconnect
        return isinstance(entry, inputs.Tick)

    @abstractmethod
    def hear(self, entry: inputs.Input) -> None:
        """Take a tick, or news of the partner."""

    @abstractmethod
    def repeat(self) -> list[LinkMessage]:
        """List the messages to send again, in case the partner has missed them."""

    def catch_up(self) -> None:
        """Take up any work that was put off until the queue emptied."""

    def oldest_hold(self) -> int | None:
        """Return since when the book has held anything for its partner."""
        return None

    def partner_up(self) -> bool:
        """Whether the partner counts as reachable."""
        return True

    # Snapshots.

    def dump(self) -> Iterator[Row]:
        """Yield the machine's whole state."""
        return self.dump_mechanisms()

    def dump_mechanisms(self) -> Iterator[Row]:
        """Yield the rows that every book has, and then each mechanism's."""
        referenced: list[Order] = []
        for mechanism in reversed(self.mechanisms()):
            referenced += mechanism.referenced_orders()
        yield from snapshot.dump(self, referenced)
        for mechanism in self.mechanisms():
            yield from mechanism.dump()

    def load(self, saved: Iterator[Row]) -> None:
        """Restore `dump`'s rows into a machine just made from the same listing."""
        restorer = snapshot.Restorer(self)
        for row in saved:
            if not (restorer.load(row) or self.load_row(row, restorer)):
                raise ValueError(f"a snapshot of {self.book} has the foreign row {row!r}")
        restorer.finish()

    def load_row(self, row: Row, restorer: snapshot.Restorer) -> bool:
        """Give a row to the mechanism that it belongs to. False if there is none."""
        return any(mechanism.load(row, restorer) for mechanism in self.mechanisms())


def _is_own_kill(member: Member, command: commands.Command) -> bool:
    """Whether a member is turning its own kill switch on, which needs no operator."""
    return isinstance(command, commands.Kill) and command.firm == member.firm and command.on
