"""A book's reports, applied to a session's orders and passed on as ExecutionReports.

A book tells each of a firm's sessions everything. A trading session passes on what concerns its
own orders. A drop copy stores every order of the firm, and passes on its trades or all of it.

A session knows its own commands' reports by `session` and `number`, and an order's by
`order_number`. Those of the first release have none of them, and go by the id.
"""

from typing import Final

from lasalle_core.client import order_state
from lasalle_core.messages import commands, queries, reports
from lasalle_core.values.limits import MAX_ID
from lasalle_gateways.fix.amendments import TradeAmendments
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.executions import CANCELLED, NEW, REPLACED, RESTATED, Executions
from lasalle_gateways.fix.records import (
    NO_ORDER_ID,
    ExecStamp,
    FixOrder,
    PendingChange,
    PendingCommand,
    ReportedFill,
)
from lasalle_gateways.fix.trades import TradeReports
from lasalle_gateways.fix.values import SIDES
from lasalle_gateways.fix.writing import Fields

_ASKED_ABOUT: Final = ("unconfirmed", "lost")
_ABOUT_AN_ORDER: Final = (reports.Cancelled, reports.Replaced, reports.Routed, reports.Auctioned)
_ENTRIES: Final = (commands.Order, commands.Respond, commands.Cross)


class ReportRelay:
    """Changes stored orders by the transitions of `order_state`, and tells the client."""

    def __init__(self, context: SessionContext, executions: Executions, *, copy: bool) -> None:
        self._context = context
        self._orders = context.orders
        self._executions = executions
        self._trades = TradeReports(context, executions)
        self._amendments = TradeAmendments(context, self._trades)
        self._copy = copy
        self._trades_only = context.profile.drop_copy == "fills"
        for order in self._orders.open_orders():
            if order.state in _ASKED_ABOUT:
                self._inquire(order)

    def take(self, book: str, report: reports.Report, stamp: ExecStamp) -> bool:
        """Apply a report to the order that it is about, and pass it on. False for other kinds."""
        if type(report) is reports.Accepted:
            self._accepted(book, report, stamp)
        elif type(report) is reports.Fill:
            self._filled(book, report, stamp)
        elif isinstance(report, _ABOUT_AN_ORDER) and report.id:
            self._about_an_order(book, report, stamp)
        elif isinstance(report, reports.Busted):
            self._amendments.bust(book, report, stamp)
        elif isinstance(report, reports.Corrected):
            self._amendments.correct(book, report, stamp)
        elif isinstance(report, reports.Cleared):
            self._orders.clear(book)
        else:
            return False
        return True

    def rejected(self, pending: PendingCommand, code: str, reason: str, stamp: ExecStamp) -> None:
        """Report that a book rejected this session's order, response, cancel or replace."""
        if isinstance(pending.command, _ENTRIES):
            for order in self._entered_by(pending):
                self._reject(order, stamp, code, reason)
        elif (found := self._change(pending)) is not None:
            order, change = found
            order.changes.remove(change)
            self._orders.save(order)
            self._refuse(order, change, code, reason)

    def copy_rejection(self, book: str, report: reports.Rejected, stamp: ExecStamp) -> None:
        """Pass on to a drop copy that a book rejected any session's order, cancel or replace."""
        notes, code, reason = self._context.copy_notes, report.code, report.reason
        if report.command in ("order", "respond", "cross"):
            order = notes.order(report.session, book, report.number, report.id)
            order = order or FixOrder(book, report.id, report.id, report.symbol, "", "7", 0)
            order.public_id, order.side = NO_ORDER_ID, self._executions.side(order.side)
            self._executions.rejected(order, stamp, code, reason)
        elif report.command in ("cancel", "replace") and report.id:
            known = self._orders.namesakes(book, report.id, report.order_number)
            found = next(known, None) if report.order_number else None
            id = report.id if found is None else found.client_id
            change = notes.change(report.session, book, report.number)
            change = change or PendingChange(0, id, id, cancel=report.command == "cancel")
            self._executions.cancel_rejected(found, change, code, reason)

    def answered(self, pending: PendingCommand) -> None:
        """Make up for a finished command's own report, if that was among those missed."""
        if type(pending.command) in _ENTRIES:
            for order in self._entered_by(pending):
                if order.state == "pending":
                    self._inquire(order)
        elif (found := self._change(pending)) is not None and not found[0].cancel_reason:
            order, change = found
            order.changes.remove(change)
            self._orders.save(order)
            more = {"ClOrdID": change.client_id, "OrigClOrdID": change.original}
            self._executions.status(order, more)

    def missed(self, book: str, account: queries.Account) -> None:
        """Say how each order stands, in place of reports that the book no longer has."""
        standing = {status.id: status for status in account.orders}
        for order in list(self._orders.open_orders()):
            if order.book != book:
                continue
            status = standing.get(order.id)
            if status is not None and self._may_be(order, status):
                self._restate(order, status)
            elif order.state == "live":
                self._inquire(order)

    def _entered_by(self, pending: PendingCommand) -> list[FixOrder]:
        """List the open orders that a command enters: one, or the two of a cross."""
        command = pending.command
        assert isinstance(command, _ENTRIES)
        orders = [self._orders.open_order(pending.book, command.id)]
        if type(command) is commands.Cross:
            orders.append(self._orders.open_order(pending.book, command.contra))
        return [order for order in orders if order is not None and order.number == pending.number]

    def _about_an_order(
        self,
        book: str,
        report: reports.Cancelled | reports.Replaced | reports.Routed | reports.Auctioned,
        stamp: ExecStamp,
    ) -> None:
        order = self._live(book, report.id, report.order_number)
        if order is None:
            return
        if isinstance(report, reports.Cancelled):
            self._cancelled(order, report, stamp)
        elif isinstance(report, reports.Replaced):
            self._replaced(order, report, stamp)
        elif isinstance(report, reports.Routed):
            self._tell(order, RESTATED, stamp, {"Text": f"routed to {report.to}"})
        elif self._context.session.dialect.extended:
            text = f"in {report.kind} auction {book}-{report.auction}"
            self._tell(order, RESTATED, stamp, {"Text": text})

    def _accepted(self, book: str, report: reports.Accepted, stamp: ExecStamp) -> None:
        entered = report.order
        if self._copy:
            order = self._copy_of(book, report)
        elif (own := self._orders.open_order(book, entered.id)) and self._enters(report, own):
            order = own
        else:
            return
        order.symbol, order.order_number = entered.symbol or "", report.order_number
        order.state = "live"
        self._orders.publish(order, self._context.order_id(book, report.order_number))
        if order.other_terms:
            order.other_terms["origin"] = report.origin
        more: Fields = {}
        if len(order.account) > MAX_ID:
            more["Text"] = f"the exchange's records have only {MAX_ID} characters of Account (1)"
        self._tell(order, NEW, stamp, more)

    def _copy_of(self, book: str, report: reports.Accepted) -> FixOrder:
        """Make a drop copy's order, with what a FIX session has noted of it."""
        order = FixOrder.entered_by(book, report.order)
        sent = self._context.copy_notes.order(report.session, book, report.number, order.id)
        if sent is not None:
            order.client_id, order.side = sent.client_id, self._executions.side(sent.side)
            order.account, order.echo, order.leg_terms = sent.account, sent.echo, sent.leg_terms
            order.price, order.leg_names = sent.price, sent.leg_names
        return order

    def _enters(self, report: reports.Accepted, order: FixOrder) -> bool:
        """Whether this is the acceptance of that order of the session's, which has the same id."""
        if order.state != "pending":
            return False
        if report.session:
            return (report.session, report.number) == (self._context.wire.name, order.number)
        entered = report.order
        ours = (order.symbol or entered.symbol, SIDES[order.side], order.qty, order.price)
        return ours == (entered.symbol, entered.side, entered.qty, entered.price)

    def _reject(self, order: FixOrder, stamp: ExecStamp, code: str, reason: str) -> None:
        self._executions.rejected(order, stamp, code, reason)
        for change in order.changes:
            self._refuse(None, change, "unknown-order", "the order was rejected")
        self._orders.discard(order)

    def _filled(self, book: str, fill: reports.Fill, stamp: ExecStamp) -> None:
        quote = None
        if not fill.id and not self._copy:
            quote = self._context.own_quote(book, fill.symbol, fill.session, fill.number)
        order = self._live(book, fill.id, fill.order_number)
        order = order or self._context.stand_in(book, fill, quote)
        if order is None:
            return
        order_state.apply_fill(order, fill)
        self._trades.fill(order, fill, stamp)
        self._orders.keep_reported(book, fill, ReportedFill(stamp.exec_id, quote))
        if order.cancel_reason and not fill.leaves and order.open:
            order.state = "cancelled"
            stamp = ExecStamp(f"{stamp.exec_id}-0", stamp.time)
            self._tell_cancelled(order, order.cancel_reason, stamp, ours=True)
        elif order.cancel_reason and not fill.leaves and order.changes:
            self._refuse(order, order.changes.pop(0), "too-late", "the order is filled")
        self._orders.save(order)

    def _cancelled(self, order: FixOrder, report: reports.Cancelled, stamp: ExecStamp) -> None:
        order_state.apply_cancel(order, report)
        reason = self._context.cancel_reason(order.book, report)
        if report.reason in ("requested", "replaced"):
            self._copy_change(order, report)
        if order.open:  # CBSX holds shares: the order ends when they trade or are released
            order.cancel_reason = order.cancel_reason or reason
            self._orders.save(order)
        else:
            ours = bool(order.cancel_reason) or self._answers_change(report, order)
            self._tell_cancelled(order, order.cancel_reason or reason, stamp, ours=ours)

    def _copy_change(self, order: FixOrder, report: reports.Cancelled | reports.Replaced) -> None:
        """In a drop copy of every report, take up the FIX session's change that has been made."""
        if self._copy and not self._trades_only:
            change = self._context.copy_notes.change(report.session, order.book, report.number)
            order.changes += [] if change is None else [change]

    def _answers_change(
        self, report: reports.Cancelled | reports.Replaced, order: FixOrder
    ) -> bool:
        """Whether a report comes of the order's first unanswered change, and no other command."""
        return bool(order.changes) and (
            not report.session
            or self._copy
            or (report.session, report.number) == (self._context.wire.name, order.changes[0].number)
        )

    def _tell_cancelled(
        self, order: FixOrder, reason: str, stamp: ExecStamp, *, ours: bool
    ) -> None:
        asked = order.changes and reason == ("requested" if order.changes[0].cancel else "replaced")
        if reason == "replaced" and order.filled and ((ours and asked) or self._copy):
            # To the standard, an order that is cut down to what it has filled is filled.
            order.qty, order.busted, order.state = order.filled, 0, "filled"
            self._tell(order, REPLACED, stamp, _complete_change(order) if asked else {})
        elif ours and asked:
            self._tell(order, CANCELLED, stamp, {"Text": reason} | _complete_change(order))
        else:
            self._tell(order, CANCELLED, stamp, {"Text": reason})

    def _replaced(self, order: FixOrder, report: reports.Replaced, stamp: ExecStamp) -> None:
        order_state.apply_replace(order, report)
        order.stop = report.stop or order.stop
        self._copy_change(order, report)
        if self._answers_change(report, order) and not order.changes[0].cancel:
            if (asked := order.changes[0].qty) is not None:  # a bust may have overtaken it
                order.busted = min(order.busted, max(asked - order.qty, 0))
            self._tell(order, REPLACED, stamp, _complete_change(order))
        else:
            self._tell(order, REPLACED if self._copy else RESTATED, stamp, {"Text": "replaced"})

    def _tell(self, order: FixOrder, type: str, stamp: ExecStamp, more: Fields) -> None:
        self._orders.save(order)
        if not self._trades_only:
            self._executions.event(order, type, stamp, more)

    def _refuse(
        self, order: FixOrder | None, change: PendingChange, code: str, reason: str
    ) -> None:
        if change.client_id != change.original:
            self._orders.assign_id(change.client_id, None)
        self._executions.cancel_rejected(order, change, code, reason)

    def _live(self, book: str, id: str, order_number: int) -> FixOrder | None:
        """Find the live order that a report is about. One with no number yet learns it."""
        order = self._orders.open_order(book, id) if id else None
        if not (order and order.state == "live" and order_state.same_number(order, order_number)):
            return None
        order.order_number = order.order_number or order_number
        return order

    def _may_be(self, order: FixOrder, status: queries.OrderStatus) -> bool:
        """Whether a status with an order's id may be that order's."""
        if order.state not in ("pending", "unconfirmed"):
            return order_state.same_number(order, status.order_number)
        return SIDES[order.side] == status.side and order_state.may_follow_from(
            status, self._context.wire.name, order.number
        )

    def _change(self, pending: PendingCommand) -> tuple[FixOrder, PendingChange] | None:
        if isinstance(pending.command, (commands.Cancel, commands.Replace)):
            order = self._orders.by_order_id(f"{pending.book}:{pending.command.id}")
            for change in order.changes if order is not None else ():
                if order is not None and change.number == pending.number:
                    return order, change
        return None

    def _inquire(self, order: FixOrder) -> None:
        """Ask the book about an order whose reports were missed, and tell the client."""

        def learn(reply: queries.Reply) -> None:
            lost = self._orders.open_order(order.book, order.id)
            if lost is None or lost.state not in _ASKED_ABOUT:
                return
            found = reply.orders if isinstance(reply, queries.Orders) else []
            if not found or self._may_be(lost, found[0]):
                self._restate(lost, found[0] if found else None)
            elif lost.state == "unconfirmed":
                reason = f"reports were missed, and the id {lost.id} is another order's"
                self._reject(lost, self._executions.now(), "duplicate-id", reason)

        order.state = "unconfirmed" if order.state in ("pending", "unconfirmed") else "lost"
        self._orders.save(order)
        question = queries.AskOrder(order.id, order.order_number)
        self._context.wire.ask(order.book, question, learn, self._context.clock.steady)

    def _restate(self, order: FixOrder, status: queries.OrderStatus | None) -> None:
        """Take the book's word for an order, and tell the client if that changes anything."""
        before = (order.state, order.qty, order.price, order.filled)
        if status is None:
            order.state = "cancelled"
            text = "reports were missed, and the exchange no longer knows how this order ended"
        else:
            order_state.apply_status(order, status)
            order.stop = status.stop
            if order.public_id == NO_ORDER_ID:
                self._orders.publish(order, self._context.order_id(order.book, order.order_number))
            text = "reports were missed; this is how the order stands"
        if before != (order.state, order.qty, order.price, order.filled):
            self._tell(order, RESTATED, self._executions.now(), {"Text": text})
        else:
            self._orders.save(order)  # it may have learnt its number


def _complete_change(order: FixOrder) -> Fields:
    change = order.changes.pop(0)
    order.client_id, order.echo = change.client_id, order.echo | change.echo
    return {"OrigClOrdID": change.original}
