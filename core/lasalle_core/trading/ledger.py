"""What becomes of orders: fills, cancels, positions, and the recent past that a book keeps."""

from collections import deque

from lasalle_core.errors import Breach
from lasalle_core.limits import KEPT_ORDERS, KEPT_TRADES
from lasalle_core.messages.feed import Broken, Print
from lasalle_core.messages.reports import Busted, Cancelled, Fill, LegFill
from lasalle_core.messages.tape import Trade
from lasalle_core.trading.book import DONE, HELD, QUOTE, Order, shrink, side_name
from lasalle_core.trading.members import Member
from lasalle_core.trading.outbox import Outbox


class Execution:
    """The fills under one trade number, kept so that they can be busted."""

    __slots__ = ("fills", "number", "partner", "reservation")

    def __init__(self, number: int) -> None:
        self.number = number
        self.fills: list[tuple[Member, Fill]] = []
        self.reservation = 0  # under which its stock was held, if it has any
        self.partner = 0  # on CBSX: the class's number for the same trade


class Ledger:
    def __init__(self, out: Outbox) -> None:
        self.out = out
        self.prints = 0
        self.execution = Execution(0)  # the latest
        self.executions: deque[Execution] = deque(maxlen=KEPT_TRADES)
        self.finished: list[Order] = []  # a ring, whose oldest entry is at `oldest`
        self.oldest = 0
        self.auction = 0  # the auction that is being allocated
        self.quotes_hit: list[Member] = []  # once for each fill that a protection counts

    def begin(self) -> Execution:
        """Start a trade: the prints and fills that follow carry its number."""
        self.execution = Execution(self.execution.number + 1)
        self.executions.append(self.execution)
        return self.execution

    def print(
        self, symbol: str, qty: int, price: int, buy: Order, sell: Order, via: str, rule: str
    ) -> None:
        self.prints += 1
        self.out.publish(Print(symbol, qty, price, via, rule, self.execution.number, self.auction))
        if self.out.tape is not None:
            self.audit(symbol, qty, price, buy, sell, via, rule, False)

    def audit(
        self,
        symbol: str,
        qty: int,
        price: int,
        buy: Order,
        sell: Order,
        via: str,
        rule: str,
        leg: bool,
    ) -> None:
        if self.out.tape is not None:
            parties = (buy.member.firm, buy.id, sell.member.firm, sell.id)
            number, reservation = self.execution.number, self.execution.reservation
            trade = Trade(symbol, qty, price, *parties, via, rule, number, leg, reservation)
            self.out.tape.append(("", trade))

    def fill(
        self,
        order: Order,
        qty: int,
        price: int,
        via: str,
        rule: str,
        legs: list[LegFill] | None = None,
        rebate: int | None = None,
    ) -> None:
        shrink(order, qty)
        self.report_fill(order, qty, price, via, rule, legs, rebate)

    def report_fill(
        self,
        order: Order,
        qty: int,
        price: int,
        via: str,
        rule: str,
        legs: list[LegFill] | None = None,
        rebate: int | None = None,
    ) -> None:
        """Account for a quantity that has already left the order's leaves."""
        member = order.member
        price *= order.flip
        order.filled += qty
        order.amount += qty * price
        fill = Fill(
            order.id,
            order.symbol,
            side_name(order.side * order.flip),
            qty,
            price,
            order.leaves + order.held,
            order.filled,
            order.amount,
            via,
            rule,
            self.execution.number,
            legs,
            rebate,
        )
        if legs is None:
            member.move(order.symbol, order.side * qty)
        else:
            _move_legs(member, legs, 1)
        self.execution.fills.append((member, fill))
        self.out.report(member, fill)
        if member.counts_fills and order.kind == QUOTE:
            self.quotes_hit.append(member)
        if order.leaves == 0:
            self.finish(order)

    def cancel(self, order: Order, reason: str) -> None:
        """Cancel the leaves of an order that is in no book or auction."""
        qty = order.leaves
        order.leaves = 0
        order.cancelled = True
        self.report_cancel(order, qty, reason)
        self.finish(order)

    def report_cancel(self, order: Order, qty: int, reason: str) -> None:
        if order.id:
            report = Cancelled(order.id, qty, reason, order.held)
        else:
            side = side_name(order.side * order.flip)
            report = Cancelled("", qty, reason, order.held, order.symbol, side)
        self.out.report(order.member, report)

    def finish(self, order: Order) -> None:
        """An order has no leaves. Its id stays taken until newer finished orders push it out."""
        if order.held:
            order.place = HELD
            return
        order.place = DONE
        instrument = order.instrument
        instrument.live -= 1
        if instrument.watched:
            instrument.touch()
        if not order.id:
            return
        order.member.open_orders -= 1
        if len(self.finished) < KEPT_ORDERS:
            self.finished.append(order)
            return
        forgotten = self.finished[self.oldest]
        del forgotten.member.orders[forgotten.id]
        self.finished[self.oldest] = order
        self.oldest = self.oldest + 1 if self.oldest + 1 < KEPT_ORDERS else 0

    def kept(self, number: int) -> Execution:
        for execution in self.executions:
            if execution.number == number:
                return execution
        raise Breach(
            "unknown-trade",
            f"there is no trade {number} to bust; a book keeps its last {KEPT_TRADES:,}",
        )

    def bust(self, execution: Execution) -> None:
        self.executions.remove(execution)
        self.out.publish(Broken(execution.number))
        for member, fill in execution.fills:
            _move_legs(member, fill.legs or [(fill.symbol, fill.side, fill.qty, fill.price)], -1)
            filled, amount = fill.filled - fill.qty, fill.amount - fill.qty * fill.price
            order = member.orders.get(fill.id)
            if order is not None and order.symbol == fill.symbol and order.filled >= fill.qty:
                order.qty -= fill.qty
                order.filled -= fill.qty
                order.amount -= fill.qty * fill.price
                filled, amount = order.filled, order.amount
            self.out.report(member, Busted(fill, filled, amount))

    def forget(self) -> None:
        self.executions.clear()
        self.finished.clear()
        self.oldest = 0


def _move_legs(member: Member, legs: list[LegFill], sign: int) -> None:
    for symbol, side, qty, _ in legs:
        member.move(symbol, sign * qty if side == "buy" else -sign * qty)
