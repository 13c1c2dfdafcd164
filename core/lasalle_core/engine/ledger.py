"""What becomes of orders: fills, cancels and busts, and the positions and cash that follow."""

from msgspec.structs import replace

from lasalle_core.engine.book import shrink
from lasalle_core.engine.history import BookHistory
from lasalle_core.engine.members import Member
from lasalle_core.engine.order import BUY, DONE, HELD, QUOTE, Order
from lasalle_core.engine.outbox import Outbox
from lasalle_core.engine.pace import Pace
from lasalle_core.errors import RuleViolation
from lasalle_core.messages.feed import Broken, Repriced
from lasalle_core.messages.reports import (
    Busted,
    ClearingReport,
    Corrected,
    Fill,
    LegFill,
    Report,
)
from lasalle_core.values.settings import Settings
from lasalle_core.values.symbols import AWAY


class Ledger:
    """Numbers trades, and applies each fill, cancel and bust to its order and its member."""

    def __init__(
        self, out: Outbox, members: dict[str, Member], stock: str, settings: Settings
    ) -> None:
        self.stock = stock
        self.set_fees(settings)
        self.out = out
        self.members = members
        self.pace = Pace()
        self.finished = 0  # orders and sides of quotes, since the process started
        self.history = BookHistory(0)
        self.cash_since = 0  # the time of an upgrade that could not add up the fills before it
        self.prints = 0
        self.trade = 0  # the latest trade's number
        self.reservation = 0  # under which its stock was held, if it has any
        self.auction = 0  # the auction that is being allocated
        self.aggressor: Order | None = None  # which has taken resting interest, in this trade
        self.quotes_hit: list[Member] = []  # once for each fill that a protection counts

    def set_fees(self, settings: Settings) -> None:
        self.fees = {
            "customer": settings.fee_customer,
            "bd": settings.fee_bd,
            "mm": settings.fee_mm,
        }
        self.charges = any(self.fees.values())

    def begin(self, reservation: int = 0) -> None:
        """Start a trade: the prints and fills that follow carry its number."""
        self.trade += 1
        self.reservation = reservation
        self.aggressor = None

    def print(
        self, symbol: str, qty: int, price: int, buy: Order, sell: Order, via: str, rule: str
    ) -> None:
        """Publish a print of the current trade."""
        self.prints += 1
        if not self.prints & 0xFFF:
            self.pace.note_progress()
        self.out.show_print(symbol, buy.instrument, qty, price, via, rule, self.trade, self.auction)
        self.audit(symbol, qty, price, buy, sell, via, rule, leg=False)

    def audit(
        self,
        symbol: str,
        qty: int,
        price: int,
        buy: Order,
        sell: Order,
        via: str,
        rule: str,
        *,
        leg: bool,
    ) -> None:
        """Write a print, with both parties, in the journal's trail."""
        self.out.record_trade(
            symbol, qty, price, buy, sell, via, rule, self.trade, self.reservation, leg=leg
        )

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
        """Take a quantity from an order's leaves, and account for it as filled."""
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
        if order.flip < 0:
            price = -price
        order.filled += qty
        order.amount += qty * price
        fee = self._fee(order, qty, legs) if self.charges else 0
        if legs is not None:
            self._move_legs(member, legs, 1)
        elif order.side == BUY:
            member.move(order.symbol, qty)
            member.cash -= qty * price * (1 if order.instrument.has_stock else 100)
        else:
            member.move(order.symbol, -qty)
            member.cash += qty * price * (1 if order.instrument.has_stock else 100)
        member.cash += (rebate or 0) - fee
        aggressor = order is self.aggressor
        fills = self.history.page.fills
        fills.add(order, self.trade, qty, price, via, rule, fee, aggressor)
        if legs is not None or rebate is not None:
            fills.add_extras(legs, rebate)
        self.out.report_fill(
            order, qty, price, via, rule, self.trade, legs, rebate, fee, aggressor=aggressor
        )
        if member.counts_fills and order.kind == QUOTE:
            self.quotes_hit.append(member)
        if order.leaves == 0:
            self.finish(order)

    def _fee(self, order: Order, qty: int, legs: list[LegFill] | None) -> int:
        """Work out the fee on a fill's option contracts, by its order's origin."""
        if order.member.firm == AWAY or (legs is None and order.instrument.has_stock):
            return 0
        if legs is not None:
            qty = sum(size for symbol, _, size, _ in legs if symbol != self.stock)
        return qty * self.fees[order.origin]

    def _move_legs(self, member: Member, legs: list[LegFill], sign: int) -> None:
        for symbol, side, qty, price in legs:
            bought = sign * qty if side == "buy" else -sign * qty
            member.move(symbol, bought)
            member.cash -= bought * price * (1 if symbol == self.stock else 100)

    def cancel(self, order: Order, reason: str) -> None:
        """Cancel the leaves of an order that is in no book or auction."""
        qty = order.leaves
        order.leaves = 0
        order.cancelled = True
        self.out.report_cancel(order, qty, reason)
        self.finish(order)

    def finish(self, order: Order) -> None:
        """Retire an order that has no leaves, unless some of its shares are still held."""
        if order.held:
            order.place = HELD
            return
        order.place = DONE
        instrument = order.instrument
        instrument.live -= 1
        if instrument.complex and not instrument.live:
            instrument.touch()  # so that the strategy is dropped
        self.finished += 1
        if not self.finished & 0xFFF:
            self.pace.note_progress()
        if order.id:
            order.member.note_finished(order)
            self.history.keep_order(order)

    def can_bust(self, trade: int) -> bool:
        return self.history.forgotten < trade <= self.trade and trade not in self.history.busted

    def check_bust(self, trade: int) -> None:
        """Raise RuleViolation unless this trade can be busted."""
        if trade in self.history.busted:
            raise RuleViolation("unknown-trade", f"trade {trade} is busted already")
        if not self.can_bust(trade):
            raise RuleViolation(
                "unknown-trade",
                f"there is no trade {trade} to bust or correct;"
                " a book keeps today's and yesterday's",
            )

    def bust(self, trade: int) -> None:
        self.undo(trade, self.history.fills_of(trade))

    def undo(self, trade: int, fills: list[tuple[str, Fill]]) -> None:
        """Break a trade: reverse these fills of these firms, and tell them and the feed."""
        self.history.busted.add(trade)
        self.out.publish_for_the_record(Broken(trade))
        for firm, fill in fills:
            member = self.members[firm]
            self._move_legs(member, legs_of(fill), -1)
            member.cash += fill.fee - (fill.rebate or 0)
            filled, amount, _ = self._take_out(member, fill, fill.qty, fill.qty * fill.price)
            report = Busted(fill, filled, amount, fill.session, fill.number, fill.order_number)
            self.out.report(member, report)

    def reprice(self, trade: int, symbol: str, change: int) -> None:
        """Move a trade's price in one series or the stock, and tell its members and the feed."""
        self.out.publish_for_the_record(Repriced(trade, symbol, change))
        corrected = []
        for firm, fill in self.history.fills_of(trade):
            member, now = self.members[firm], _repriced(fill, symbol, change)
            corrected.append(now)
            if now.price != fill.price:
                self._move_legs(member, legs_of(fill), -1)
                self._move_legs(member, legs_of(now), 1)
                totals = self._take_out(member, fill, 0, fill.qty * (fill.price - now.price))
                report = Corrected(fill, now.price, now.legs, *totals, fill.session, fill.number)
                report.order_number = fill.order_number
                self.out.report(member, report)
        self.history.reprice(trade, corrected)

    def _take_out(self, member: Member, fill: Fill, qty: int, amount: int) -> tuple[int, int, int]:
        """Take from the fills of a fill's own order, and return its filled, amount and leaves.

        The fill gets back its order's id, account and effect.
        """
        now = (fill.filled - qty, fill.amount - amount, 0)
        if not fill.order_number:
            return now
        finished = self.history.take_out(fill.order_number, qty, amount)
        if finished is not None:
            fill.id, fill.account, fill.effect = finished.id, finished.account, finished.effect
            now = (finished.filled, finished.amount, 0)
        order = member.order_numbered(fill.order_number, fill.id)
        if order is not None:
            order.qty -= qty
            order.filled -= qty
            order.amount -= amount
            fill.id, fill.account, fill.effect = order.id, order.terms.account, order.terms.effect
            now = (order.filled, order.amount, order.leaves + order.held)
        return now

    def forget(self) -> None:
        """Drop the history, after a reset."""
        self.history = BookHistory(self.trade)
        self.cash_since = 0


def _repriced(fill: Fill, symbol: str, change: int) -> Fill:
    """Return a fill as it is once its price in `symbol` has moved by `change`."""
    legs: list[LegFill] = []
    cost = 0
    for leg, side, qty, price in legs_of(fill):
        moved = change if leg == symbol else 0
        legs.append((leg, side, qty, price + moved))
        cost += qty * moved if side == fill.side else -qty * moved
    price, amount = fill.price + cost // fill.qty, fill.amount + cost
    return replace(fill, price=price, amount=amount, legs=fill.legs and legs)


def legs_of(fill: Fill) -> list[LegFill]:
    """List a fill's legs. A simple fill is its own one leg."""
    return fill.legs or [(fill.symbol, fill.side, fill.qty, fill.price)]


def as_corrected(report: Corrected) -> Fill:
    """Return a corrected fill as it is now."""
    return replace(report.fill, price=report.price, legs=report.legs)


def cash_from(report: Report, stock: str) -> int:
    """Return what a report adds to its member's cash."""
    if isinstance(report, Fill):
        return proceeds(legs_of(report), stock) + (report.rebate or 0) - report.fee
    if isinstance(report, Busted):
        return -cash_from(report.fill, stock)
    if isinstance(report, Corrected):
        return cash_from(as_corrected(report), stock) - cash_from(report.fill, stock)
    return int(report.cash) if isinstance(report, ClearingReport) else 0


def proceeds(legs: list[LegFill], stock: str) -> int:
    """Return what these legs are sold for, less what they are bought for."""
    return sum(
        (qty if side == "sell" else -qty) * price * (1 if symbol == stock else 100)
        for symbol, side, qty, price in legs
    )
