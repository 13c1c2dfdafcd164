"""ExecutionReports and OrderCancelRejects, as each version of FIX has them."""

from typing import Final

from lasalle_core.values.symbols import is_strategy, parse_strategy
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.framing import timestamp
from lasalle_gateways.fix.instruments import (
    NO_SYMBOL,
    label_of,
    leg,
    named,
    reported_instrument,
)
from lasalle_gateways.fix.reading import FieldBlock, FixMessage
from lasalle_gateways.fix.records import ENDED, NO_ORDER_ID, ExecStamp, FixOrder, PendingChange
from lasalle_gateways.fix.templates import ReportTemplates, ord_type
from lasalle_gateways.fix.terms import EFFECTS, echo_terms
from lasalle_gateways.fix.values import SIDE_CODES, SIDES, average, dollars
from lasalle_gateways.fix.writing import Fields

NEW: Final = "0"
CANCELLED: Final = "4"
REPLACED: Final = "5"
PENDING_CANCEL: Final = "6"
REJECTED: Final = "8"
PENDING_NEW: Final = "A"
RESTATED: Final = "D"
PENDING_REPLACE: Final = "E"

_IN_TEMPLATES: Final = frozenset(["OrigClOrdID", "Text"])

# OrdRejReason (103) and CxlRejReason (102), by the exchange's code.
_REJECT_42: Final = {
    "unknown-symbol": 1,
    "closed": 2,
    "limit": 3,
    "protection": 3,
    "no-auction": 4,
    "unknown-order": 5,
    "duplicate-id": 6,
}
_REJECT_44: Final = {**_REJECT_42, "unsupported": 11, "quantity": 13}
_CANCEL_42: Final = {"too-late": 0, "unknown-order": 1}
_CANCEL_44: Final = {**_CANCEL_42, "duplicate-id": 6}


class Executions:
    """Writes and sends a session's reports on its orders."""

    def __init__(self, context: SessionContext) -> None:
        self._context = context
        self._fix42 = context.fix42
        self._session = context.session
        self._cboe = context.session.dialect.cboe
        self._shows_pending = context.profile.pending
        self._templates = ReportTemplates(context.session.dialect)

    def now(self) -> ExecStamp:
        """Make a stamp for a report that comes from the gateway, and not from a book."""
        return ExecStamp(self._context.new_id(), self._context.market_clock.now())

    def event(
        self, order: FixOrder, type: str, stamp: ExecStamp, more: Fields | None = None
    ) -> None:
        """Send an ExecutionReport of this ExecType, with `more` fields over the usual ones."""
        status = ord_status(order) if type in (NEW, CANCELLED) else self.state(order)
        if type == REPLACED and self._fix42 and status == NEW:
            status = REPLACED
        if type in (NEW, CANCELLED, REPLACED) and (not more or _IN_TEMPLATES.issuperset(more)):
            original = more.get("OrigClOrdID", "") if more else ""
            text = more.get("Text", "") if more else ""
            if body := self.templates().event(order, type, status, stamp, original, text):
                self._session.send_body("8", body)
                return
        fields = self.fields(order, type, stamp)
        fields["OrdStatus"] = status
        if type == RESTATED:
            fields["ExecRestatementReason"] = 4
        self._session.send("ExecutionReport", fields | more if more else fields)

    def templates(self) -> ReportTemplates:
        """Give the templates of the dialect that the client last logged on with."""
        if self._templates.dialect is not self._session.dialect:
            self._templates = ReportTemplates(self._session.dialect)
        return self._templates

    def status(self, order: FixOrder, more: Fields) -> None:
        type = {"ExecType": self.state(order), "ExecTransType": "3"} if self._fix42 else {}
        self.event(order, "I", ExecStamp("0", self._context.market_clock.now()), type | more)

    def pending(self, order: FixOrder, change: PendingChange) -> None:
        """Say that a cancel or a replace is on its way to the book."""
        ids = {"ClOrdID": change.client_id, "OrigClOrdID": change.original}
        type = PENDING_CANCEL if change.cancel else PENDING_REPLACE
        self.event(order, type, self.now(), change.echo | ids)

    def rejected(self, order: FixOrder, stamp: ExecStamp, code: str, reason: str) -> None:
        self.event(order, REJECTED, stamp, self._rejection(code, reason))

    def duplicate(self, known: FixOrder, id: str, reason: str) -> None:
        """Reject an order whose ClOrdID is taken, with the state of the order that has it."""
        more = {"ClOrdID": id, "OrdRejReason": _REJECT_42["duplicate-id"], "Text": reason}
        self.event(known, REJECTED, self.now(), more)

    def refused(
        self,
        message: FixMessage,
        code: str,
        reason: str,
        more: Fields | None = None,
        side: FieldBlock | None = None,
    ) -> None:
        """Reject an order, a `side` of a cross, or a question, of which nothing was stored."""
        stamp, given = self.now(), {**message, **(side or {})}
        fields: Fields = {n: given.get(n) for n in ("ClOrdID", "Account", "OrderQty", "Price")}
        if given.get("PositionEffect") in EFFECTS:
            fields["PositionEffect"] = given["PositionEffect"]
        fields |= self._context.echo(message) | named(label_of(message) or NO_SYMBOL)
        fields |= {
            "OrderID": NO_ORDER_ID,
            "ExecID": stamp.exec_id,
            "ExecTransType": "0" if self._fix42 else None,
            "ExecType": REJECTED,
            "Side": self.side(given.get("Side", "7")),
            "CumQty": "0",
            "AvgPx": "0",
            "TransactTime": timestamp(stamp.time),
        }
        self._session.send("ExecutionReport", fields | self._rejection(code, reason) | (more or {}))

    def nothing_found(self, request: FixMessage, reason: str, more: Fields) -> None:
        """Answer a request for the status of orders that there are none of."""
        type = {"ExecTransType": "3"} if self._fix42 else {"ExecType": "I"}
        self.refused(request, "unknown-order", reason, {"ExecID": "0", **type, **more})

    def cancel_rejected(
        self, order: FixOrder | None, change: PendingChange, code: str, why: str
    ) -> None:
        """Send an OrderCancelReject for a cancel or a replace."""
        fields = {
            **({} if order is None else order.echo),
            **change.echo,
            "OrderID": NO_ORDER_ID if order is None else order.shown_id,
            "ClOrdID": change.client_id,
            "OrigClOrdID": change.original,
            "OrdStatus": REJECTED if order is None else self.state(order),
            "Account": order.account if order is not None and self._cboe else None,
            "CxlRejResponseTo": "1" if change.cancel else "2",
            "CxlRejReason": (_CANCEL_42 if self._fix42 else _CANCEL_44).get(code, 2),
            "Text": why,
        }
        self._session.send("OrderCancelReject", fields)

    def side(self, code: str) -> str:
        """Give a Side that the client's version has: FIX 4.2 has only those with digits."""
        if code.isdigit() or not self._fix42:
            return code
        return SIDE_CODES[SIDES[code]] if code in SIDES else "7"

    def state(self, order: FixOrder) -> str:
        """Give OrdStatus. Where pending states are shown, the standard puts them before all."""
        if not (self._shows_pending and order.changes):
            return ord_status(order)
        return PENDING_CANCEL if any(it.cancel for it in order.changes) else PENDING_REPLACE

    def instrument(self, symbol: str, label: str) -> Fields:
        """Give the fields that name a symbol. Do not change them."""
        return reported_instrument(symbol, label, self._session.dialect)

    def fields(self, order: FixOrder, type: str, stamp: ExecStamp) -> Fields:
        """Give the fields that every report on an order has."""
        fields = {
            **self.instrument(order.symbol, order.label),
            "OrderID": order.shown_id,
            "ClOrdID": order.client_id,
            "ExecID": stamp.exec_id,
            "ExecType": type,
            "OrdStatus": self.state(order),
            "Account": order.account,
            "Side": order.side,
            "OrderQty": order.total,
            "OrdType": order.tif and ord_type(order),
            "Price": None if order.price is None else dollars(order.price),
            "LeavesQty": order.qty - order.filled if order.open else 0,
            "CumQty": order.filled,
            "AvgPx": average(order.amount, order.filled),
            "TransactTime": timestamp(stamp.time),
        }
        echo_terms(order.terms, fields, self._session.dialect)
        fields |= order.echo
        if self._fix42:
            fields |= {"ExecTransType": "0", "LastQty": 0, "LastPx": 0}
        if is_strategy(order.symbol):
            fields["MultiLegReportingType"] = "3"
            fields["NoLegs"] = [_leg(order, *each) for each in parse_strategy(order.symbol)]
        return fields

    def _rejection(self, code: str, reason: str) -> Fields:
        why = (_REJECT_42 if self._fix42 else _REJECT_44).get(code, 0)
        return {"OrdStatus": REJECTED, "LeavesQty": "0", "OrdRejReason": why, "Text": reason}


def _leg(order: FixOrder, ratio: int, symbol: str) -> Fields:
    label, reference = order.leg_names.get(symbol, ("", ""))
    fields = leg(symbol, label, ratio) | {"LegRefID": reference}
    if symbol in order.leg_terms:
        effect, short = order.leg_terms[symbol]
        fields |= {"LegPositionEffect": effect, "LegSide": short or fields["LegSide"]}
    return fields


def ord_status(order: FixOrder) -> str:
    state = order.state
    if state == "pending":
        return PENDING_NEW
    if state not in ENDED:
        return "1" if order.filled else NEW
    return "2" if state == "filled" else CANCELLED
