"""Members' protections. Each is off unless the member's configuration turns it on."""

import datetime
from bisect import bisect_right
from collections.abc import Callable
from typing import Final

from lasalle_core.engine.book import Instrument
from lasalle_core.engine.context import BookContext
from lasalle_core.engine.mechanism import Mechanism
from lasalle_core.engine.members import Member
from lasalle_core.engine.order import UNLIMITED, Order
from lasalle_core.engine.rows import PendingCancelsRow, QuotesHitRow, Row, WithdrawalsRow
from lasalle_core.engine.snapshot import Restorer
from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands
from lasalle_core.messages.reports import LockedOut
from lasalle_core.values.calendar import next_trading_day
from lasalle_core.values.prices import format_price

_CANCELS_A_STEP: Final = 64


def check_limits(ctx: BookContext, order: Order, qty: int, price: int) -> None:
    """Raise RuleViolation if this size or price breaks one of the member's own limits."""
    member = order.member
    terms = member.terms
    if member.killed:
        raise RuleViolation(
            "killed", f"{member.firm}'s kill switch is on; the operator can turn it off"
        )
    most = terms.max_shares if order.instrument.symbol == ctx.name else terms.max_size
    if most is not None and qty > most:
        raise RuleViolation(
            "protection", f"quantity {qty} is above {member.firm}'s limit of {most}"
        )
    shares = qty * order.instrument.shares
    if terms.max_shares is not None and shares > terms.max_shares:
        raise RuleViolation(
            "protection", f"{shares} shares are above {member.firm}'s limit of {terms.max_shares}"
        )
    if abs(price) == UNLIMITED:
        return
    written = format_price(order.flip * price)
    dearest = terms.max_price
    if dearest is not None and abs(price) > dearest and not order.instrument.has_stock:
        limit = format_price(dearest)
        raise RuleViolation(
            "protection", f"price {written} is beyond {member.firm}'s limit of {limit}"
        )
    band = terms.price_band
    if band is not None:
        best = ctx.best_opposite(order)
        if best is not None and order.side * (price - best) > band:
            raise RuleViolation(
                "protection",
                f"price {written} is more than {member.firm}'s band of {format_price(band)}"
                f" through the market of {format_price(order.flip * best)}",
            )


def cancel_own(ctx: BookContext, own: list[Order]) -> bool:
    """Prevent a self-trade by cancelling this interest of the member's. True if there is any."""
    for other in own:
        ctx.cancel(other, "self-trade")
    return len(own) > 0


def fills_allowed(member: Member, now: int) -> int:
    """Return how many more fills its quotes may get now, without being pulled."""
    most = member.terms.max_quote_fills
    if most is None:
        return UNLIMITED
    fills = member.quote_fills
    return max(most - len(fills) + bisect_right(fills, now - member.terms.quote_window), 0)


def _lasts(order: Order, until: str) -> bool:
    return order.terms.tif == "gtc" or (order.terms.expires or "") >= until


class Withdrawals(Mechanism):
    """Cancels a member's interest in bulk: on request, for a protection, or at the end of the day.

    What a rule holds firm, such as an order in an auction, is cancelled as soon as it is let go.
    """

    def __init__(self, ctx: BookContext) -> None:
        super().__init__(ctx)
        self.pending_cancels: dict[Instrument, dict[Order, str]] = {}  # each with its reason
        self.released: list[Instrument] = []  # where some of those may have come free
        self.backlog: list[tuple[Order, str]] = []  # left when the pace stopped; the next is last
        self.ending_day = False  # the ids come free once the backlog is done
        # A member's sides of quotes in strategies that have yet to trade. No book holds those.
        self.strategy_sides: Callable[[Member], list[Order]] = lambda member: []

    def withdraw(self, orders: list[Order], reason: str) -> None:
        """Cancel each of these now, or as soon as it may be. The pace may break this off."""
        self.backlog[:0] = [(order, reason) for order in reversed(orders)]
        self.carry_on()

    def carry_on(self) -> bool:
        """Work through the backlog. False if there was none."""
        if not (self.backlog or self.ending_day):
            return False
        done = 0
        while self.backlog:
            order, reason = self.backlog.pop()
            self._withdraw(order, reason)
            done += 1
            if not done % _CANCELS_A_STEP and self.ctx.pace.must_stop():
                self.ctx.unsettled = True
                return True
        if self.ending_day:
            self.ending_day = False
            self.ledger.history.end_day(self.ledger.trade)
        return True

    def _withdraw(self, order: Order, reason: str) -> None:
        if order.cancelled or not (order.leaves or order.held):
            return
        if self.ctx.why_not_cancellable(order):
            self.pending_cancels.setdefault(order.instrument, {})[order] = reason
        else:
            self.ctx.cancel(order, reason)

    def take_pending(self, order: Order) -> str:
        """Call off an order's pending cancel, and return its reason; empty if it has none."""
        pending = self.pending_cancels.get(order.instrument)
        reason = "" if pending is None else pending.pop(order, "")
        if reason and not pending:
            del self.pending_cancels[order.instrument]
        return reason

    def release(self, instrument: Instrument) -> None:
        if instrument in self.pending_cancels:
            self.released.append(instrument)
            self.ctx.unsettled = True

    def quote_sides(self, member: Member) -> list[Order]:
        """List the live sides of a member's quotes, with those that wait in strategies."""
        return member.quote_sides() + self.strategy_sides(member)

    def withdraw_all(self, member: Member, reason: str) -> None:
        self.withdraw(self.quote_sides(member) + member.live_orders(), reason)

    def cancel_all(self, member: Member, command: commands.CancelAll) -> None:
        """Cancel a member's orders, its quotes or both, in one instrument or in all."""
        if command.symbol is None:
            chosen = self.quote_sides(member) if command.quotes else []
            chosen += member.live_orders() if command.orders else []
        else:
            only = self.ctx.find(command.symbol)
            chosen = self._quote_sides_in(member, only) if command.quotes else []
            chosen += member.live_orders_in(only.symbol) if command.orders else []
        for order in chosen:
            # A quote's side has no number. While it may yet trade, it must name who quoted it.
            if order.id or not (order.held or self.ctx.why_not_cancellable(order)):
                self.ctx.sign(order)
        self.withdraw(chosen, "requested")

    def _quote_sides_in(self, member: Member, instrument: Instrument) -> list[Order]:
        if instrument.complex:
            return [side for side in self.strategy_sides(member) if side.instrument is instrument]
        return member.quote_sides_in(instrument)

    def kill(self, command: commands.Kill) -> None:
        """Turn a member's kill switch on or off."""
        member = self.ctx.admit(command.firm)
        member.killed = command.on
        if command.on:
            self.withdraw_all(member, "kill-switch")

    def end_day(self, date: datetime.date, expired: list[Instrument]) -> None:
        """Cancel what ends with this day, and all in these instruments. Then free the ids."""
        gone = set(expired)
        tomorrow = next_trading_day(date).isoformat()
        ending: list[Order] = []
        for member in self.ctx.members.values():
            ending += member.quote_sides()
            live = member.live_orders()
            ending += [o for o in live if not _lasts(o, tomorrow) or o.instrument in gone]
        self.ending_day = True
        self.withdraw(ending, "end-of-day")

    def count_fills(self) -> bool:
        """Count the latest fills of quotes, and pull those that have too many. True if any was."""
        now = self.ctx.now
        hit, self.ledger.quotes_hit = self.ledger.quotes_hit, []
        pulled: dict[Member, None] = {}
        for member in hit:
            fills = member.quote_fills
            fills.append(now)
            while len(fills) > 1 and fills[0] <= now - member.terms.quote_window:
                fills.popleft()
            most = member.terms.max_quote_fills  # the operator may have lifted it since the fill
            if most is not None and len(fills) > most:
                pulled[member] = None
        for member in pulled:
            member.quote_fills.clear()
            member.pulls += 1
            for side in self.quote_sides(member):
                self._withdraw(side, "quote-fills")
            if member.terms.quote_lockout and not member.locked_out:
                member.locked_out = True
                self.out.report(member, LockedOut())
        return len(pulled) > 0

    def enforce(self) -> bool:
        """Pull quotes that have filled too often, or make pending cancels. True if it did."""
        if self.ledger.quotes_hit and self.count_fills():
            return True
        if not self.released:
            return False
        released, self.released = self.released, []
        for instrument in released:
            for order, reason in self.pending_cancels.pop(instrument, {}).items():
                self._withdraw(order, reason)
        return True

    def reset(self) -> None:
        self.pending_cancels.clear()
        self.released.clear()

    def _pending(self) -> list[tuple[Order, str]]:
        pending = self.pending_cancels.values()
        return [(order, why) for each in pending for order, why in each.items() if order.leaves]

    def referenced_orders(self) -> list[Order]:
        return [order for order, _ in self._pending() + self.backlog]

    def dump(self) -> list[Row]:
        backlog = [(order.time, reason) for order, reason in self.backlog]
        return [
            PendingCancelsRow([(order.time, reason) for order, reason in self._pending()]),
            QuotesHitRow([member.firm for member in self.ledger.quotes_hit]),
            WithdrawalsRow([it.symbol for it in self.released], backlog, self.ending_day),
        ]

    def load(self, row: Row, restorer: Restorer) -> bool:
        if isinstance(row, PendingCancelsRow):
            for time, reason in row.orders:
                order = restorer.orders[time]
                self.pending_cancels.setdefault(order.instrument, {})[order] = reason
            self.released = list(self.pending_cancels)  # unless a later row knows better
        elif isinstance(row, WithdrawalsRow):
            self.released = [restorer.instrument(symbol) for symbol in row.released]
            self.backlog = [(restorer.orders[time], reason) for time, reason in row.backlog]
            self.ending_day = row.ending_day
        elif isinstance(row, QuotesHitRow):
            self.ledger.quotes_hit = [self.ctx.member(firm) for firm in row.firms]
        else:
            return False
        return True
