"""The state machine of one stock on CBSX."""

import datetime
from collections.abc import Iterator

from lasalle_cbsx.holds import Holds
from lasalle_cbsx.hours import StockQuoting, could_take, follow_hours
from lasalle_cbsx.rows import ClosingRow
from lasalle_core.engine import days
from lasalle_core.engine.book import OPEN, Instrument
from lasalle_core.engine.machine import Machine
from lasalle_core.engine.mechanism import Mechanism
from lasalle_core.engine.order import Order
from lasalle_core.engine.outbox import Outbox
from lasalle_core.engine.rows import Row
from lasalle_core.engine.snapshot import Restorer
from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands, inputs, link
from lasalle_core.values.listing import Listing
from lasalle_core.values.symbols import stock_book
from lasalle_core.values.ticks import PENNIES


class StockMachine(Machine):
    """A price-time book in one stock, which also holds shares for that stock's class."""

    def __init__(self, listing: Listing, now: int) -> None:
        super().__init__(listing, stock_book(listing.name), now)
        stock = self.instruments[listing.name] = Instrument(listing.name, PENNIES, self.changes)
        stock.has_stock = True
        self.holds = Holds(self, stock, self.stops)
        self.quoting = StockQuoting(self, self.withdrawals)
        self.closing: tuple[datetime.date, bool] | None = None  # while its cancels are made

    def mechanisms(self) -> list[Mechanism]:
        return [*super().mechanisms(), self.holds]

    def publish(self) -> Outbox:
        """End an input, and tell the class if it has changed the market."""
        version = self.holds.shown.version
        if self.changes.levels and self.holds.show().version != version:
            self.out.link.append(self.holds.shown)
        return super().publish()

    def expire(self, kind: str, target: int, due: int, serial: int) -> None:
        """Open the stock at the alarm. At the start of the book, show the class its market."""
        if kind == "alarm":
            self.adjourn(self.now)
        else:
            self.out.link.append(self.holds.show())

    def adjourn(self, until: int) -> None:
        self.adjourned_until = until if until > self.now else 0
        follow_hours(self, self.holds.stock)
        self.holds.stock.touch()

    def enter(self, order: Order) -> None:
        if order.instrument.state != OPEN and could_take(order):
            self.stops.queue(order)  # until the stock opens
        else:
            super().enter(order)

    def repeat(self) -> list[link.LinkMessage]:
        return [self.holds.shown]

    def oldest_hold(self) -> int | None:
        return min((held.since for held in self.holds.held.values()), default=None)

    def wants(self, entry: inputs.Input) -> bool:
        return isinstance(entry, inputs.Link) or super().wants(entry)

    def hear(self, entry: inputs.Input) -> None:
        message = entry.message if isinstance(entry, inputs.Link) else None
        if isinstance(message, link.Reserve):
            self._reserve(message)
        elif isinstance(message, link.Commit | link.Release):
            self._decide(message)

    def _reserve(self, reserve: link.Reserve) -> None:
        """Hold or refuse. A repeat is answered from its hold; any other old id is refused."""
        holds = self.holds
        if reserve.id > holds.highest:
            holds.hold(reserve.id, reserve.parts)
            self.settle()
        if reserve.id in holds.held:
            self.out.link.append(link.Hold(reserve.id, holds.show()))
        else:
            self.out.link.append(link.Refuse(reserve.id, holds.show()))

    def _decide(self, decision: link.Commit | link.Release) -> None:
        """Carry out the class's decision, if that is still to do, and confirm it."""
        holds = self.holds
        holds.highest = max(holds.highest, decision.id)
        reservation = holds.held.pop(decision.id, None)
        if reservation is not None:
            if isinstance(decision, link.Commit):
                holds.commit(reservation)
            else:
                holds.release(reservation)
            self.settle()
        self.out.link.append(link.Confirm(decision.id))

    def vet(self, order: Order, qty: int, price: int) -> None:
        if self.now < self.adjourned_until:
            raise RuleViolation("closed", f"{self.name} is closed until the market opens")

    def operate(self, command: commands.Command) -> None:
        if isinstance(command, commands.Control) and command.action in ("end-of-day", "next-day"):
            self.closing = (days.day_to_end(self, command), command.action == "next-day")
            self.withdrawals.end_day(self.closing[0], [])
            self.unsettled = True
        elif isinstance(command, commands.Bust):
            self.check_amendable(command.trade)
            self.ledger.bust(command.trade)
        else:
            super().operate(command)

    def check_amendable(self, trade: int) -> None:
        self.ledger.check_bust(trade)
        partner = self.ledger.history.linked.get(trade)
        if partner:
            raise RuleViolation(
                "control",
                f"trade {trade} is a leg of a stock-option trade;"
                f" bust or correct trade {partner} in the class {self.name}",
            )

    def advance(self) -> bool:
        if self.closing is None:
            return super().advance()
        days.close_day(self, self.closing[0], 0, next_day=self.closing[1])
        self.closing = None
        self.adjourn(0)
        return True

    def dump(self) -> Iterator[Row]:
        yield from self.dump_mechanisms()
        if self.closing is not None:
            yield ClosingRow(self.closing[0].isoformat(), self.closing[1])

    def load(self, saved: Iterator[Row]) -> None:
        super().load(saved)
        follow_hours(self, self.holds.stock)

    def load_row(self, row: Row, restorer: Restorer) -> bool:
        if not isinstance(row, ClosingRow):
            return super().load_row(row, restorer)
        self.closing = (datetime.date.fromisoformat(row.date), row.next_day)
        return True

    def reset(self) -> None:
        if self.holds.held:
            raise RuleViolation("busy", "shares are held for a stock-option trade; try again")
        super().reset()
        self.adjourn(0)
