"""Busts and price corrections, applied to a session's orders and passed on."""

from lasalle_core.client import order_state
from lasalle_core.messages import reports
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.records import ExecStamp, FixOrder, ReportedFill
from lasalle_gateways.fix.trades import TradeReports


class TradeAmendments:
    """Finds the order and the report that a fill was in, and tells the client what has changed."""

    def __init__(self, context: SessionContext, trades: TradeReports) -> None:
        self._context = context
        self._orders = context.orders
        self._trades = trades

    def bust(self, book: str, bust: reports.Busted, stamp: ExecStamp) -> None:
        """Undo a fill. Nothing is reinstated, so a filled order counts as cancelled."""
        fill = bust.fill
        before = (bust.filled + fill.qty, bust.amount + fill.qty * fill.price)
        reported = self._orders.reported(book, fill)
        known = self._order(book, bust, before, reported)
        order = known or self._stand_in(book, fill, reported)
        if order is None:
            return
        was_open = order.open
        order_state.apply_bust(order, bust)
        order.busted += fill.qty
        if not (was_open and (known is not None or fill.leaves)):
            order.state = "cancelled"
        self._trades.bust(order, fill, stamp, self._reference(reported))
        self._save(known, was_open)

    def correct(self, book: str, report: reports.Corrected, stamp: ExecStamp) -> None:
        """Give a fill its new price."""
        fill = report.fill
        before = (report.filled, report.amount + fill.qty * (fill.price - report.price))
        reported = self._orders.reported(book, fill)
        known = self._order(book, report, before, reported)
        order = known or self._stand_in(book, fill, reported)
        if order is None:
            return
        order.filled, order.amount = report.filled, report.amount
        if known is None and order.filled >= order.qty:
            order.state = "filled"
        self._trades.correction(order, report, stamp, self._reference(reported))
        if reported is not None:
            reported.correction = stamp.exec_id
            self._orders.keep_reported(book, fill, reported)
        self._save(known, order.open)

    def _reference(self, reported: ReportedFill | None) -> str:
        """Give ExecRefID. The standard names a fill's last correction, and Cboe the fill."""
        if reported is None:
            return "NONE"
        corrected = reported.correction and not self._context.session.dialect.cboe
        return reported.correction if corrected else reported.exec_id

    def _order(
        self,
        book: str,
        report: reports.Busted | reports.Corrected,
        before: tuple[int, int],
        reported: ReportedFill | None,
    ) -> FixOrder | None:
        """Find the order that had a fill. Without both numbers, other proof is needed."""
        copy = self._context.profile.drop_copy
        for order in self._orders.namesakes(book, report.fill.id, report.order_number):
            if order.order_number and report.order_number:
                return order
            if (order.filled, order.amount) == before if copy else reported is not None:
                return order
        return None

    def _stand_in(
        self, book: str, fill: reports.Fill, reported: ReportedFill | None
    ) -> FixOrder | None:
        quote = None
        if reported is not None and not fill.id:  # format 1 kept no quote's id with its fill
            quote = reported.quote or self._orders.quotes.get(fill.symbol)
        return self._context.stand_in(book, fill, quote)

    def _save(self, order: FixOrder | None, was_open: bool) -> None:
        if order is not None:
            (self._orders.save if was_open else self._orders.save_finished)(order)
