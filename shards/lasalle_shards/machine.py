"""The state machine of one option class. It builds the mechanisms, and hands each its events."""

from collections.abc import Iterator

import msgspec

from lasalle_core.engine.book import OPEN, Instrument, rest
from lasalle_core.engine.machine import Machine
from lasalle_core.engine.mechanism import Mechanism
from lasalle_core.engine.members import Member
from lasalle_core.engine.order import (
    AUCTION,
    DONE,
    FLOOR,
    GROUP,
    LINKAGE,
    MANUAL,
    QUOTE,
    RESPONSE,
    Order,
)
from lasalle_core.engine.rows import Row
from lasalle_core.engine.snapshot import Restorer
from lasalle_core.engine.views import PartialReply
from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands, inputs, queries
from lasalle_core.messages.feed import FeedEvent, Status, Top
from lasalle_core.messages.link import LinkMessage
from lasalle_core.plugins.runner import PluginRunner
from lasalle_core.values.listing import Listing, Membership
from lasalle_core.values.settings import Settings
from lasalle_core.values.symbols import AWAY, OPERATOR, is_strategy
from lasalle_shards.agenda import (
    ADJOURN,
    ARRIVE,
    ARRIVE_BEHIND,
    BUST,
    CONFIGURE,
    FINISH,
    LOOK,
    MATCH,
    OPPOSE,
    SET_MEMBER,
    Agenda,
    Step,
    StepOutcome,
)
from lasalle_shards.arrival import Arrival
from lasalle_shards.auctions import responses
from lasalle_shards.auctions.aim import Aim
from lasalle_shards.auctions.auction import Auctions
from lasalle_shards.auctions.hal import Hal
from lasalle_shards.auctions.sal import Sal
from lasalle_shards.chain import ListedSeries, check_amendable
from lasalle_shards.complex.coa import Coa
from lasalle_shards.complex.cob import ComplexBook
from lasalle_shards.complex.execution import PlanExecutor
from lasalle_shards.complex.groups import GroupsWithStrategies
from lasalle_shards.complex.reservations import Reservations
from lasalle_shards.complex.resting import RestingOrders
from lasalle_shards.complex.strategies import Strategies
from lasalle_shards.day.clearing import Clearing
from lasalle_shards.day.opening import Opening
from lasalle_shards.day.schedule import TradingDay
from lasalle_shards.floor.broker import FloorBroker
from lasalle_shards.floor.par import ParWatch
from lasalle_shards.instruments import CLOSED, Series, Strategy, check_state
from lasalle_shards.knock_on import KnockOnEffects
from lasalle_shards.linkage import Linkage
from lasalle_shards.matching import OptionAllOrNone, OptionMatcher
from lasalle_shards.quoting import OptionQuoting
from lasalle_shards.routing import leave_floor
from lasalle_shards.rows import ClassRow, DirtyCobRow, DirtyParRow


class ClassMachine(Machine):
    """All the series and strategies on one underlying, under the rules of the hybrid system."""

    def __init__(self, listing: Listing, now: int, runner: PluginRunner | None = None) -> None:
        super().__init__(listing, listing.name, now)
        self.plugins.runner = runner
        # Each mechanism is handed only those that are built before it.
        self.chain = ListedSeries(self)
        self.strategies = Strategies(self.chain)
        self.agenda = Agenda(self)
        self.linkage = Linkage(self.withdrawals)
        self.auctions = Auctions(self)
        self.cbsx = Reservations(self, self._mark_stock_dirty)
        plans = PlanExecutor(self.cbsx, self.stops)
        groups = GroupsWithStrategies(
            self.auctions, self.executor, self.withdrawals, plans, self.agenda
        )
        self.sal = Sal(self.auctions, self.executor)
        self.aim = Aim(self.auctions, self.executor)
        self.matcher = OptionMatcher(self.executor, self.withdrawals, groups, self.sal)
        hal = Hal(self.auctions, self.matcher, self.sal)
        self.cob = ComplexBook(plans, groups, self.agenda)
        self.coa = Coa(self.auctions, self.cob)
        self.resting = RestingOrders(self.cob)
        self.all_or_none = OptionAllOrNone(self.matcher, self.resting)
        self.quoting = OptionQuoting(self.withdrawals, groups, self.sal, self.aim)
        self.opening = Opening(self, self.executor)
        self.clearing = Clearing(self.chain)
        self.day = TradingDay(
            self.clearing, self.opening, self.auctions, self.agenda, self.withdrawals, self._forget
        )
        self.par = ParWatch(self.resting)
        self.effects = KnockOnEffects(
            self.withdrawals, self.opening, self.stops, self.all_or_none, self.resting, self.par
        )
        self.broker = FloorBroker(self.executor, self.coa, self.linkage)
        self.arrival = Arrival(self.opening, self.aim, hal, self.coa, self.linkage)

    def mechanisms(self) -> list[Mechanism]:
        own = [self.chain, self.auctions, self.agenda, self.day, self.opening, self.clearing]
        return [*super().mechanisms(), *own, self.cbsx]

    # Symbols.

    def resolve(self, symbol: str) -> tuple[Instrument, int]:
        if not is_strategy(symbol):
            return self.chain.find(symbol), 1
        strategy, flip = self.strategies.resolve(symbol)
        return strategy, flip

    def roots(self) -> list[str]:
        return sorted(self.chain.roots)

    def all_instruments(self) -> list[Instrument]:
        strategies = self.strategies.by_symbol
        return [*self.chain.series, *(strategies[name] for name in sorted(strategies))]

    def describe(self, instrument: Instrument) -> list[FeedEvent]:
        events: list[FeedEvent] = []
        if isinstance(instrument, Series) and instrument.state != OPEN:
            events += self.day.describe(instrument)
        events += [a.request() for a in self.auctions.running_in(instrument) if a.kind.announced]
        return events

    def _forget(self, series: Series) -> None:
        """Drop every note of a series that is no longer listed."""
        self.resting.triggers.forget_leg(series)
        self.all_or_none.dirty.pop(series, None)
        self.stops.parked.pop(series, None)
        released = self.withdrawals.released
        self.withdrawals.released = [it for it in released if series not in it.needs()]

    def begin_answer(self, firm: str, question: queries.Question) -> PartialReply:
        symbol = question.symbol if isinstance(question, queries.AskSnapshot) else None
        if symbol is not None and symbol not in self.instruments and self.chain.has_ended(symbol):
            ended: list[FeedEvent] = [
                Top(symbol, None, 0, None, 0),
                Status(symbol, CLOSED, "expired"),
            ]
            return PartialReply(queries.Snapshot(ended))
        partial = super().begin_answer(firm, question)
        reply = partial.reply
        if isinstance(reply, queries.Account):
            reply.exercising = self.clearing.requests_of(firm)
        elif isinstance(reply, queries.Circular):
            reply.closing_price = self.clearing.closing_price or None
            reply.next_closing_price = self.clearing.price_if_ended(self.cbsx.market) or None
            reply.phase = self.day.phase
        return partial

    # Orders.

    def best_opposite(self, order: Order) -> int | None:
        if order.instrument.complex:
            return self.cob.best_opposite(order)
        return super().best_opposite(order)

    def vet(self, order: Order, qty: int, price: int) -> None:
        instrument = order.instrument
        if isinstance(instrument, Strategy):
            self.strategies.vet(instrument, qty)
            for series in instrument.series:
                check_state(order, series)
        elif instrument.state != OPEN:
            check_state(order, instrument)
        if order.kind == RESPONSE:
            responses.vet(self.auctions, order, price)

    def vet_smaller(self, response: Order) -> None:
        responses.vet_smaller(self.auctions, response)

    def enter(self, order: Order) -> None:
        instrument = order.instrument
        reason = self.withdrawals.take_pending(order) if self.withdrawals.pending_cancels else ""
        if reason:
            self.ledger.cancel(order, reason)
        elif order.kind == RESPONSE:
            responses.enter(self.auctions, order)
        elif order.kind == MANUAL:
            rest(order)
        elif order.member.prevent_self_trade and self.auctions.crosses_own(order):
            self.ledger.cancel(order, "self-trade")
        elif isinstance(instrument, Strategy):
            self.strategies.keep(instrument)
            self.agenda.add(Step(ARRIVE, order))
        else:
            self.arrival.enter_simple(order)

    def why_not_cancellable(self, order: Order) -> str:
        if order.level is not None:
            stops = order.instrument.auctions and self.sal.stops_an_order(order)
            return "it stops an order in SAL" if stops else ""
        if order.place == LINKAGE:
            return "it is out on Linkage"
        if order.place != AUCTION and order.place != GROUP:
            return ""
        auction = self.auctions.running[order.auction]
        return auction.kind.why_not_cancellable(auction, order)

    def lift(self, order: Order) -> None:
        if order.level is not None or order.place not in (AUCTION, FLOOR):
            super().lift(order)
        elif order.place == FLOOR:
            leave_floor(order)
        else:
            self.auctions.lift(order)

    # Other commands.

    def apply_other(self, member: Member, command: commands.Command) -> None:
        if type(command) is commands.Respond:
            responses.respond(self.auctions, member, command)
        elif type(command) is commands.Cross:
            self.aim.cross(member, command)
        elif type(command) is commands.Exercise:
            self.clearing.request(member, command.symbol, command.qty)
        elif type(command) is commands.Control and self._lead_may_send(member, command):
            self.day.control(command)
        else:
            super().apply_other(member, command)

    def _lead_may_send(self, member: Member, command: commands.Control) -> bool:
        """Whether this is the lead opening one series in a manual rotation (Rule 6.2)."""
        opens = command.action == "open" and command.symbol in self.instruments
        return opens and member.lead and self.day.trigger == "manual"

    def operate(self, command: commands.Command) -> None:
        if isinstance(command, commands.Away):
            self.linkage.set_away(self.chain.find(command.symbol), command)
        elif isinstance(command, commands.Underlying):
            self.day.hear_underlying(command.event)
        elif isinstance(command, commands.Control):
            self.clearing.note_market(self.cbsx.market)
            self.day.control(command)
        elif isinstance(command, commands.Par):
            self.broker.act(command)
        elif isinstance(command, commands.Bust):
            self.agenda.add(Step(BUST, number=command.trade))
        elif isinstance(command, commands.Correct):
            self.auctions.rebase(-1)
            try:
                super().operate(command)
            finally:
                self.auctions.rebase(1)
        elif isinstance(command, commands.AddSeries):
            self.day.add_series(command)
        elif isinstance(command, commands.Settle):
            self.clearing.give_price(command.price)
        else:
            super().operate(command)

    def force_fill(self, order: Order, qty: int, price: int) -> None:
        self.broker.force_fill(order, qty, price)

    def check_amendable(self, trade: int) -> None:
        check_amendable(self, trade)

    def adjourn(self, until: int) -> None:
        super().adjourn(until)
        self.day.wind_down(None, Step(ADJOURN))

    def change_settings(self, settings: Settings) -> None:
        self.day.wind_down(None, Step(CONFIGURE, text=msgspec.json.encode(settings).decode()))

    def change_member(self, terms: Membership) -> None:
        member = self.member(terms.firm)
        step = Step(SET_MEMBER, text=msgspec.json.encode(terms).decode())
        if (member.appointed, member.lead) == (terms.appointed or terms.lead, terms.lead):
            self.agenda.add(step)
        else:
            self.day.wind_down(None, step)

    def _amend(self, step: Step) -> None:
        """Change the settings or a member, and then give every book a look under the new rules."""
        self.auctions.winding_down = False
        if step.name == CONFIGURE:
            super().change_settings(msgspec.json.decode(step.text, type=Settings))
        else:
            super().change_member(msgspec.json.decode(step.text, type=Membership))
        for instrument in self.all_instruments():
            instrument.version += 1
            instrument.touch()

    def reset(self) -> None:
        self.auctions.reset()
        self.linkage.sent.clear()
        self.opening.expected_dirty.clear()
        for series in self.chain.series:
            if series.away_bid or series.away_ask:
                self.linkage.set_away(series, commands.Away(series.symbol))
        super().reset()
        self.clearing.reset()
        self.chain.reset()

    def skip(self, duration: int) -> None:
        super().skip(duration)
        self.chain.set_alarm()

    def expire(self, kind: str, target: int, due: int, serial: int) -> None:
        if kind == "auction":
            auction = self.auctions.running.get(target)
            if auction is not None and auction.deadline == due and auction.timer in (0, serial):
                self.agenda.add(Step(FINISH, number=target))
        elif kind == "linkage":
            self.linkage.answer(target)
        elif kind == "expected":
            self.opening.publish_expected()
        else:
            self.day.expire(kind, target)

    # First the agenda's steps, then the knock-on effects.

    def advance(self) -> bool:
        step = self.agenda.next()
        if step is None:
            return self.effects.bring_about_next()
        try:
            if self._take(step) is not StepOutcome.DONE:
                self.agenda.add(step)
        except RuleViolation as violation:  # a floor trade or a bust, which needed CBSX's answer
            sent = "force-fill" if step.text == AWAY else "par"
            command, id = ("bust", "") if step.order is None else (sent, step.order.id)
            violation.order_number = 0 if step.order is None else step.order.number
            self.reject(OPERATOR, violation, command, id, "")
        self.cbsx.after_step()
        if self.ledger.quotes_hit and step.order is not None and step.order.kind == QUOTE:
            self.withdrawals.count_fills()  # before the next side, as in a series
        return True

    def _take(self, step: Step) -> StepOutcome:
        """Hand a step to its mechanism. An earlier step may have finished its order or auction."""
        name, order = step.name, step.order
        if order is not None:
            return self._take_for_order(step, order) if order.leaves else StepOutcome.DONE
        if name == BUST:
            self.auctions.rebase(-1)
            try:
                return self.cbsx.bust(step.number)
            finally:
                self.auctions.rebase(1)
        if name == FINISH:
            auction = self.auctions.running.get(step.number)
            return StepOutcome.DONE if auction is None else auction.kind.finish(auction)
        if name in (CONFIGURE, SET_MEMBER):
            self._amend(step)
        else:
            self.day.take_step(step)
        return StepOutcome.DONE

    def _take_for_order(self, step: Step, order: Order) -> StepOutcome:
        if step.name == ARRIVE_BEHIND:
            order.time = self.stamp()
        if step.name in (ARRIVE, ARRIVE_BEHIND):
            self.arrival.enter_complex(order)
            return StepOutcome.DONE
        if step.name == MATCH:
            return self.cob.match(order)
        if step.name == LOOK:
            return self.resting.look(order)
        if step.name == OPPOSE:
            return self.coa.oppose(order, step.number)
        return self.broker.trade_complex(order, step)

    def mark_dirty(self, instrument: Instrument) -> None:
        if isinstance(instrument, Strategy):
            if instrument.live:
                self.effects.mark_strategy(instrument)
            else:
                self.resting.triggers.forget(instrument)
                self.all_or_none.dirty.pop(instrument, None)
                self.strategies.drop(instrument)
        elif isinstance(instrument, Series):
            super().mark_dirty(instrument)
            if instrument.state != OPEN:
                self.opening.mark_dirty(instrument)
            if instrument.strategies:
                self.effects.mark_leg(instrument)
            instrument.watched = instrument.needs_watching()

    def _mark_stock_dirty(self) -> None:
        self.effects.mark_leg(None)
        self.unsettled = True

    # CBSX.

    def deadline(self) -> int:
        if self.waiting:
            return self.cbsx.give_up_at
        return self.now if self.cbsx.postponed else self.next_due

    def wants(self, entry: inputs.Input) -> bool:
        return super().wants(entry) or self.cbsx.wants(entry)

    def hear(self, entry: inputs.Input) -> None:
        if self.wants(entry):
            self.cbsx.hear(entry)
            self.settle()

    def has_work(self) -> bool:
        return self.cbsx.postponed or super().has_work()

    def catch_up(self) -> None:
        self.cbsx.postponed = False
        self._mark_stock_dirty()
        self.settle()

    def repeat(self) -> list[LinkMessage]:
        return self.cbsx.repeat()

    def partner_up(self) -> bool:
        return self.cbsx.up

    # Snapshots.

    def dump(self) -> Iterator[Row]:
        yield from self.chain.dump_added()
        yield from self.dump_mechanisms()
        yield ClassRow(self.waiting, self.auctions.winding_down, self.auctions.count)

    def load(self, saved: Iterator[Row]) -> None:
        super().load(saved)
        self.chain.set_alarm()
        for strategy in self.strategies.by_symbol.values():
            self.effects.mark_strategy(strategy)

    def load_row(self, row: Row, restorer: Restorer) -> bool:
        if not isinstance(row, ClassRow):
            return isinstance(row, DirtyCobRow | DirtyParRow) or super().load_row(row, restorer)
        self.waiting = row.waiting
        self.auctions.winding_down, self.auctions.count = row.winding_down, row.auction_count
        for order in restorer.orders.values():
            instrument = order.instrument
            if isinstance(instrument, Strategy) and order.place != DONE:
                self.strategies.keep(instrument)
                if order.place == FLOOR:
                    instrument.put_on_par(order)
            elif order.place == LINKAGE:
                self.linkage.sent[order.time] = order
        return True
