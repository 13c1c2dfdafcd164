"""A firm's orders and holdings in one book, kept from the book's reports. It does no I/O."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace
from mypy_extensions import mypyc_attr

from lasalle_core.client import order_state
from lasalle_core.client.holdings import Holdings, with_correction
from lasalle_core.client.weak_table import WeakTable
from lasalle_core.messages import commands, reports
from lasalle_core.messages.base import Side
from lasalle_core.messages.queries import Account, OrderStatus
from lasalle_core.messages.reports import Accepted, Cancelled, Fill
from lasalle_core.messages.terms import PLAIN


@mypyc_attr(weakrefs=True, acyclic=True)
class TrackedOrder:
    """An order or an auction response. Prices are in 1/10,000 of a dollar.

    `state` is sent, then live or rejected, then filled or cancelled. It is `unknown` if the order
    ended while reports were being missed, and the book no longer knows how.
    """

    def __init__(self, id: str, symbol: str, side: Side, qty: int, price: int | None) -> None:
        self.id = id
        self.symbol = symbol
        self.side = side
        self.qty = qty
        self.leaves = qty
        self.price = price
        self.terms: commands.Order | OrderStatus = PLAIN  # read only the fields of `TERMS`
        self.filled = 0
        self.amount = 0
        self.state = "sent"
        self.reason = ""  # why it was rejected or cancelled
        self.fills: Sequence[tuple[int, Fill]] = ()  # each with its time
        self.order_number = 0  # the book's, once it has accepted the order
        self.command_number = 0  # of the command that sent it, if this session did
        self.user_data: Any = None  # the tracker's owner's; it may refer back only weakly

    @classmethod
    def from_status(cls, status: OrderStatus) -> "TrackedOrder":
        """Make an order that stands as the book describes it."""
        order = cls(status.id, status.symbol, status.side, status.qty, status.price)
        order.restate(status)
        return order

    @classmethod
    def from_command(cls, command: commands.Order) -> "TrackedOrder":
        """Make an order that stands as it was sent."""
        order = cls(command.id, command.symbol, command.side, command.qty, command.price)
        order.terms = command
        return order

    def copy(self) -> "TrackedOrder":
        """Make an order that stands as this one does now, with no `user_data`."""
        twin = TrackedOrder(self.id, self.symbol, self.side, self.qty, self.price)
        twin.terms, twin.state, twin.reason = self.terms, self.state, self.reason
        twin.leaves, twin.filled, twin.amount = self.leaves, self.filled, self.amount
        twin.order_number, twin.command_number = self.order_number, self.command_number
        twin.fills = list(self.fills) if isinstance(self.fills, list) else self.fills
        return twin

    def restate(self, status: OrderStatus) -> None:
        """Take the book's word for how the order stands."""
        self.leaves, self.terms = status.leaves, status
        order_state.apply_status(self, status)

    def end(self, state: str, reason: str) -> None:
        """End the order, where no fill or cancel will."""
        self.leaves, self.reason, self.state = 0, reason, state


class OrderTracker:
    """Keeps a firm's orders, positions and cash in one book, whichever of its sessions sent them.

    Give it the account with `load`, and then each report with `apply`. An owner that wants to hold
    its own orders from the moment that it sends them gives its `session`, and also calls
    `add_sent`, `reject` and `confirm`. A finished order is kept, since its fills may be amended,
    for as long as someone else refers to it.

    An id names one live order, but any number of finished ones, so reports go by `order_number`.
    Only those of the first release, which have neither that nor a session, go by the id.
    """

    def __init__(self, session: str = "") -> None:
        self.holdings = Holdings()
        self.live: dict[str, TrackedOrder] = {}  # by id
        self._session = session
        self._finished: WeakTable[int, TrackedOrder] = WeakTable()  # by number
        self._last_finished: WeakTable[str, TrackedOrder] = WeakTable()  # by id
        self._sent: deque[TrackedOrder] = deque()  # the book takes them in this order
        self._presumed: deque[TrackedOrder] = deque()  # ours by id alone, until a command is done

    @property
    def positions(self) -> dict[str, int]:
        """Contracts and shares by symbol, leg by leg. Flat ones are left out."""
        return self.holdings.positions

    def find(self, id: str, number: int = 0) -> TrackedOrder | None:
        """Find the live, sent or last finished order with this id, or the one with this number."""
        if number:
            order = self._finished.get(number) or self.live.get(id)
            return order if order and (order.id, order.order_number) == (id, number) else None
        sent = (order for order in self._sent if order.id == id)
        return self.live.get(id) or next(sent, None) or self._last_finished.get(id)

    def named_by(self, report: reports.Rejected) -> TrackedOrder | None:
        """Find the order whose cancel or replace was rejected."""
        changes = report.order_number and report.command in ("cancel", "replace")
        return self.find(report.id, report.order_number) if changes else None

    def load(self, account: Account) -> list[TrackedOrder]:
        """Start again from the book's account, and return the live orders that it no longer has.

        Those ended unseen: ask the book about each, and give its answer to `resolve`.
        """
        self.holdings = Holdings(account)
        self._last_finished.clear()  # their ids may have been used again
        gone, self.live = self.live, {}
        sent: dict[str, list[TrackedOrder]] = {}
        for order in self._sent:
            sent.setdefault(order.id, []).append(order)
        for status in account.orders:
            if status.id in gone and order_state.same_number(gone[status.id], status.order_number):
                order = gone.pop(status.id)
            elif ours := [it for it in sent.get(status.id, ()) if self._may_be(it, status)]:
                order = ours[-1]
                self._presumed.append(order)
            else:
                order = TrackedOrder.from_status(status)
            order.restate(status)
            self.live[status.id] = order
        self._sent = deque(order for order in self._sent if order.state == "sent")
        return list(gone.values())

    def resolve(self, order: TrackedOrder, status: OrderStatus | None) -> None:
        """Take the book's answer about an order whose reports were missed; None if it had none."""
        if status is None or not self._may_be(order, status):
            order.end("unknown", order.reason)
            if self._last_finished.get(order.id) is None:
                self._last_finished.put(order.id, order)
        else:
            order.restate(status)
            self._keep(order)

    def looked_up(self, status: OrderStatus) -> TrackedOrder:
        """Give the tracked order that the book has described, and start to track it if need be."""
        order = self.find(status.id, status.order_number)
        if order is None:
            live = self.live.get(status.id)
            if live is not None and status.state == "live":  # from before it had a number
                live.order_number = status.order_number
                return live
            order = TrackedOrder.from_status(status)
            self._keep(order)
        return order

    def apply(self, time: int, report: reports.Report) -> TrackedOrder | None:
        """Apply the book's next report, and return the tracked order that it is about, if any.

        A rejection changes nothing here, since it may be another session's: see `reject`.
        """
        if type(report) is Accepted:
            return self._accept(report)
        if type(report) is Fill:
            return self._fill(time, report)
        if type(report) is Cancelled:
            return self._cancel(report)
        if isinstance(report, reports.Replaced):
            return self._replace(report)
        if isinstance(report, reports.Auctioned | reports.Routed | reports.Marketable):
            return self._live(report.id, report.order_number)
        if isinstance(report, reports.Busted):
            return self._bust(report)
        if isinstance(report, reports.Corrected):
            return self._correct(report)
        if isinstance(report, reports.ClearingReport):
            self.holdings.settle(report)
        elif isinstance(report, reports.Cleared):
            self.clear("reset")
        return None

    def clear(self, reason: str) -> None:
        """Cancel the live orders, and forget them with the finished ones and the holdings."""
        for order in self.live.values():
            order.end("cancelled", reason)
        self.live.clear()
        self._finished.clear()
        self._last_finished.clear()
        self.holdings = Holdings()

    # The session's own orders, before the book has answered.

    def add_sent(self, order: TrackedOrder, command_number: int) -> None:
        """Track an order that the session has just sent. A cross sends two, the agency's first."""
        order.command_number = command_number
        self._sent.append(order)

    def reject(self, command_number: int, reason: str) -> TrackedOrder | None:
        """Reject and return the next order that the session sent with this command, if any."""
        order = _sent_by(command_number, self._sent)
        if order is not None:
            self._sent.remove(order)
        else:  # it may have been taken for another session's order with the same id
            order = _sent_by(command_number, self._presumed)
            if order is None:
                return None
            if self.live.get(order.id) is order:
                self.live[order.id] = order.copy()
            self._last_finished.discard(order.id)
            self._finished.discard(order.order_number)
            order.order_number, order.filled, order.amount, order.fills = 0, 0, 0, ()
        order.end("rejected", reason)
        return order

    def confirm(self, command_number: int) -> list[TrackedOrder]:
        """Note that commands up to this one are done, and return their orders that had no report.

        Those reports were missed: ask the book about each order, and give its answer to `resolve`.
        """
        if self._presumed:
            self._presumed = deque(o for o in self._presumed if o.command_number > command_number)
        unanswered = []
        while self._sent and self._sent[0].command_number <= command_number:
            unanswered.append(self._sent.popleft())
        return unanswered

    def reject_sent(self, reason: str) -> None:
        """Reject every order that still waits for an answer, since none will come."""
        for order in self._sent:
            order.end("rejected", reason)
        self._sent.clear()
        self._presumed.clear()

    def _may_be(self, order: TrackedOrder, status: OrderStatus) -> bool:
        """Whether a status with an order's id may be that order's."""
        if order.state != "sent":
            return order_state.same_number(order, status.order_number)
        known = self.find(status.id, status.order_number)
        return (
            (known is None or known.state == "sent")
            and order.side == status.side
            and order_state.may_follow_from(status, self._session, order.command_number)
        )

    def _keep(self, order: TrackedOrder) -> None:
        """Track an order that the book has described. A later one may have had its id since."""
        if order.state == "live":
            self.live[order.id] = order
        elif order.order_number:
            self._finished.put(order.order_number, order)
        else:
            self._last_finished.put(order.id, order)

    def _finish(self, order: TrackedOrder) -> None:
        del self.live[order.id]
        self._last_finished.put(order.id, order)
        if order.order_number:
            self._finished.put(order.order_number, order)

    def _live(self, id: str, order_number: int) -> TrackedOrder | None:
        """Find the live order that a report is about. One with no number yet learns it."""
        order = self.live.get(id)
        if order is not None and order.order_number != order_number:
            if not order_state.same_number(order, order_number):
                return None
            order.order_number = order.order_number or order_number
        return order

    def _accept(self, report: Accepted) -> TrackedOrder:
        new = report.order
        order = self._take_sent(report) if self._sent else None
        if order is None:
            order = TrackedOrder(new.id, new.symbol or "", new.side, new.qty, new.price)
            if isinstance(new, commands.Order):
                order.terms = new
        else:
            order.symbol, order.side, order.price = new.symbol or "", new.side, new.price
            order.qty = order.leaves = new.qty
        order.order_number = report.order_number
        order.state = "live"
        self.live[order.id] = order
        return order

    def _take_sent(self, report: Accepted) -> TrackedOrder | None:
        """Take the accepted order out of those that this session sent, if it is one of them."""
        session = report.session
        if not session:
            if self._sent[0].id != report.order.id:
                return None
            self._presumed.append(self._sent[0])
            return self._sent.popleft()
        if session != self._session:
            return None
        if self._sent[0].command_number == report.number:
            return self._sent.popleft()
        order = _sent_by(report.number, self._sent)  # the reports of earlier ones were missed
        if order is not None:
            self._sent.remove(order)
        return order

    def _fill(self, time: int, fill: Fill) -> TrackedOrder | None:
        self.holdings.fill(time, fill)
        order = self._live(fill.id, fill.order_number)
        if order is not None:
            if isinstance(order.fills, list):
                order.fills.append((time, fill))
            elif order.fills:
                order.fills = [*order.fills, (time, fill)]
            else:  # most have one fill, and the garbage collector soon ignores a tuple
                order.fills = ((time, fill),)
            order.leaves = fill.leaves
            order_state.apply_fill(order, fill)
            if not order.leaves:
                self._finish(order)
                if order.state == "live":  # the rest was cancelled while CBSX held these shares
                    order.state = "cancelled"
        return order

    def _cancel(self, report: Cancelled) -> TrackedOrder | None:
        order = self._live(report.id, report.order_number)
        if order is not None:
            order.leaves, order.reason = report.leaves, report.reason
            order_state.apply_cancel(order, report)
            if not order.leaves:
                self._finish(order)
        return order

    def _replace(self, report: reports.Replaced) -> TrackedOrder | None:
        order = self._live(report.id, report.order_number)
        if order is not None:
            order.leaves = report.leaves
            if report.stop is not None:
                order.terms = replace(order.terms, stop=report.stop)
            order_state.apply_replace(order, report)
        return order

    def _bust(self, report: reports.Busted) -> TrackedOrder | None:
        fill = report.fill
        self.holdings.bust(fill)
        order = self._order_that_had(fill)
        if order is not None:
            order.fills = [(time, kept) for time, kept in order.fills if kept.trade != fill.trade]
            order_state.apply_bust(order, report)
        return order

    def _correct(self, report: reports.Corrected) -> TrackedOrder | None:
        self.holdings.correct(report)
        order = self._order_that_had(report.fill)
        if order is not None:
            order.fills = with_correction(order.fills, report)
            order_state.apply_correction(order, report)
        return order

    def _order_that_had(self, fill: Fill) -> TrackedOrder | None:
        """Find the order that had this fill: by its number or, without one, by its fills."""
        if fill.order_number and (order := self.find(fill.id, fill.order_number)):
            return order
        for order in (self.live.get(fill.id), self._last_finished.get(fill.id)):
            if order is not None and order_state.same_number(order, fill.order_number):
                unheard = order.filled > sum(heard.qty for _, heard in order.fills)
                if unheard or any(heard.trade == fill.trade for _, heard in order.fills):
                    return order
        return None


def _sent_by(command_number: int, orders: deque[TrackedOrder]) -> TrackedOrder | None:
    return next((order for order in orders if order.command_number == command_number), None)
