"""Requests to exercise, and news of exercise, assignment and lapse."""

from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands
from lasalle_core.messages.base import tag_of
from lasalle_core.messages.reports import ClearingReport
from lasalle_core.values.limits import MAX_ID
from lasalle_core.values.symbols import multiplier
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.executions import RESTATED, Executions
from lasalle_gateways.fix.framing import timestamp
from lasalle_gateways.fix.instruments import NO_SYMBOL, instrument, label_of, named
from lasalle_gateways.fix.orders import is_repeat
from lasalle_gateways.fix.reading import FixMessage
from lasalle_gateways.fix.records import ExecStamp, FixOrder, PendingAck
from lasalle_gateways.fix.steps import Steps
from lasalle_gateways.fix.values import dollars, quantity_of
from lasalle_gateways.fix.writing import Fields


class ClearingDesk:
    """Passes a session's requests to exercise on, and tells it what the end of a day has done."""

    def __init__(self, context: SessionContext, executions: Executions) -> None:
        self._context = context
        self._executions = executions

    def request(self, message: FixMessage) -> Steps[None]:
        """Take a PositionMaintenanceRequest. A resent one exercises nothing more."""
        context, id = self._context, message["PosReqID"]
        ack = PendingAck(message.name, _answer_to(message, context.profile.firm))
        yield from context.market_clock.read()
        try:
            symbol = yield from context.catalog.symbol(message)
            context.screen(message)
            book = context.catalog.book(symbol)
            ack.fields |= instrument(symbol, label_of(message), context.fix42)
            circular = yield from context.circular(book)
            today = circular.date.replace("-", "")
            ack.fields.setdefault("ClearingBusinessDate", today)
            command = commands.Exercise(symbol, _contracts(message))
            ack.fields["LongQty"] = command.qty
            taken = context.orders.exercises.get(id) if is_repeat(message) else None
            if taken is None and ack.fields["ClearingBusinessDate"] != today:
                raise RuleViolation("exercise", f"ClearingBusinessDate (715) must be {today}")
        except RuleViolation as violation:
            ack.fail(violation.code, violation.reason)
            self._answer(ack)
            return
        if taken:
            self._answer(ack)
        elif taken is None:  # else the first answer is still to come
            yield from context.commands.open([book])
            context.orders.exercises.put(id, False)
            context.queue(book, command, context.expect_answers(ack, 1))

    def acknowledge(self, ack: PendingAck) -> None:
        """Send a book's answer to a request."""
        taken = None if ack.failures else True
        self._context.orders.exercises.put(str(ack.fields["PosReqID"]), taken)
        self._answer(ack)

    def report(self, book: str, report: ClearingReport, stamp: ExecStamp) -> None:
        """Tell of a position's change as a trade in the series, and another in any shares.

        A drop copy keeps the firm's positions, so it gets fills. A trading session counts only its
        own orders' fills, so it gets restatements.
        """
        cash = abs(int(report.cash))
        value = 0 if report.shares else cash // (multiplier(report.symbol) * report.qty)
        trades = [(report.symbol, report.change, value)]
        if report.shares:
            trades.append((report.stock, report.shares, cash // abs(report.shares)))
        what, id = tag_of(report), stamp.exec_id
        text = f"{what} {report.qty} {report.symbol}; the closing price is {dollars(report.price)}"
        for count, (symbol, change, price) in enumerate(trades, 1):
            qty, side = abs(change), "1" if change > 0 else "2"
            order = FixOrder(book, "", f"{id}-{count}", symbol, "", side, qty, state="filled")
            order.public_id, order.filled, order.amount = order.client_id, qty, qty * price
            type = RESTATED
            more: Fields = {"Text": text, "TradeVia": "clearing", "AllocationRule": what}
            if self._context.profile.drop_copy:
                type = "2" if self._context.fix42 else "F"
                more |= {"LastQty": qty, "LastPx": dollars(price)}
            self._executions.event(order, type, ExecStamp(order.client_id, stamp.time), more)

    def _answer(self, ack: PendingAck) -> None:
        context, fields = self._context, dict[str, object](ack.fields)
        stamp = timestamp(context.market_clock.now())
        fields.setdefault("ClearingBusinessDate", stamp[:8])
        fields |= {"PosMaintRptID": context.new_id(), "TransactTime": stamp}
        fields |= {"PosMaintStatus": 0, "PosMaintResult": 0}
        if "LongQty" in fields:
            fields["NoPositions"] = [{"PosType": "EX", "LongQty": fields["LongQty"]}]
        if ack.failures:
            fields |= {"PosMaintStatus": 2, "PosMaintResult": 1, "Text": ack.failures[0].reason}
        if context.session.dialect.has("PositionMaintenanceReport"):
            context.session.send("PositionMaintenanceReport", fields)
        elif ack.failures:
            fields |= {"RefMsgType": "AL", "BusinessRejectRefID": fields["PosReqID"]}
            context.session.send("BusinessMessageReject", fields | {"BusinessRejectReason": 0})


def _answer_to(request: FixMessage, firm: str) -> Fields:
    """Give the fields of a request that its answer repeats."""
    repeated = ("PosReqID", "PosTransType", "PosMaintAction", "ClearingBusinessDate")
    fields: Fields = {name: request[name] for name in repeated if name in request}
    fields["OrigPosReqRefID"] = request.get("OrigPosReqRefID", request["PosReqID"])
    fields["Account"] = request.get("Account", firm)
    known = request.get("AccountType") in ("1", "2", "3", "4", "6", "7", "8")
    fields["AccountType"] = request["AccountType"] if known else "1"
    return fields | named(label_of(request) or NO_SYMBOL) | dict(request.own)


def _contracts(request: FixMessage) -> int:
    if len(request["PosReqID"]) > MAX_ID:
        raise RuleViolation("id", f"an id has 1 to {MAX_ID} characters")
    if request["PosTransType"] != "1":
        raise RuleViolation("unsupported", "PosTransType (709) must be 1, to exercise")
    if request["PosMaintAction"] != "1":
        reason = "PosMaintAction (712) must be 1: a request to exercise cannot be taken back"
        raise RuleViolation("unsupported", reason)
    entries = request.entries("NoPositions")
    chosen = [entry for entry in entries if entry["PosType"] == "EX"]
    if len(chosen) != 1 or "LongQty" not in chosen[0]:
        raise RuleViolation("quantity", "give one position with PosType (703) EX and LongQty (704)")
    if "ShortQty" in chosen[0] and quantity_of(chosen[0], "ShortQty"):
        raise RuleViolation("quantity", "ShortQty (705) is not supported: only a holder exercises")
    return quantity_of(chosen[0], "LongQty")
