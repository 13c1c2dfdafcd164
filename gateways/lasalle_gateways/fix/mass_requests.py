"""A member's requests about many orders at once: mass status and mass cancel."""

from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands
from lasalle_core.values.symbols import stock_book
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.dictionary import describe
from lasalle_gateways.fix.executions import Executions
from lasalle_gateways.fix.instruments import name_of
from lasalle_gateways.fix.reading import FixMessage
from lasalle_gateways.fix.records import FixOrder, PendingAck
from lasalle_gateways.fix.steps import Steps, pause
from lasalle_gateways.fix.values import SIDES, MissingField
from lasalle_gateways.fix.writing import Fields


class MassRequests:
    """Finds the orders that a request covers, and reports or cancels them."""

    def __init__(self, context: SessionContext, executions: Executions) -> None:
        self._context = context
        self._catalog = context.catalog
        self._executions = executions

    def status(self, message: FixMessage) -> Steps[None]:
        """Report each open order that the request covers."""
        more: Fields = {"MassStatusReqID": message["MassStatusReqID"], "LastRptRequested": "Y"}
        yield from self._context.market_clock.read()
        try:
            books, symbol = yield from self._scope(message, "MassStatusReqType")
        except RuleViolation as violation:
            self._executions.nothing_found(message, violation.reason, more | {"TotNumReports": 0})
            return
        chosen = yield from self._chosen(message, books, symbol)
        orders = [it for it in chosen if message.get("Account", it.account) == it.account]
        more["TotNumReports"] = len(orders)
        if not orders:
            self._executions.nothing_found(message, "this session has no such open orders", more)
        for order in orders:
            last = "Y" if order is orders[-1] else "N"
            current = self._context.orders.by_order_id(order.order_id) or order
            self._executions.status(current, more | {"LastRptRequested": last})
            yield from pause(self._context.clock)

    def cancel(self, message: FixMessage) -> Steps[None]:
        """Cancel the orders that the request covers, and report once every book has answered."""
        kind = message["MassCancelRequestType"]
        ack = PendingAck(message.name, {"ClOrdID": message["ClOrdID"], "MassCancelResponse": kind})
        ack.fields |= {"MassCancelRequestType": kind, "OrderID": self._context.new_id()}
        ack.fields |= dict(message.own)
        cancels: list[tuple[str, commands.Command]] = []
        try:
            books, symbol = yield from self._scope(message, "MassCancelRequestType")
            yield from self._context.commands.open(books)
            orders = yield from self._chosen(message, books, symbol)
            ack.fields["TotalAffectedOrders"] = len(orders)
            if "Side" in message:
                cancels += [(order.book, commands.Cancel(order.id)) for order in orders]
            else:
                cancels += [(book, commands.CancelAll(symbol, quotes=False)) for book in books]
        except RuleViolation as violation:
            ack.fail(violation.code, violation.reason)
        if not cancels:
            self.report_cancel(ack)
            return
        key = self._context.expect_answers(ack, len(cancels))
        for book, command in cancels:
            self._context.queue(book, command, key)

    def report_cancel(self, ack: PendingAck) -> None:
        """Send a mass cancel's result, which follows the cancelled orders' own reports."""
        fields, session = ack.fields, self._context.session
        failures = [each for each in ack.failures if each.code != "too-late"]
        if failures:
            code, fields["Text"] = failures[0].code, failures[0].reason
            reason = fields["MassCancelRequestType"] if code == "unknown-symbol" else "0"
            fields |= {"MassCancelResponse": "0", "MassCancelRejectReason": reason}
            fields["TotalAffectedOrders"] = None
        if session.dialect.has("OrderMassCancelReport"):
            session.send("OrderMassCancelReport", fields)
        elif failures:
            fields |= {"RefMsgType": "q", "BusinessRejectRefID": fields["ClOrdID"]}
            session.send("BusinessMessageReject", fields | {"BusinessRejectReason": 0})

    def _scope(self, message: FixMessage, name: str) -> Steps[tuple[list[str], str | None]]:
        """The books that a mass request is about, and the symbol if it is about one."""
        self._context.screen(message)
        kind, symbol = message[name], None
        if kind == "1":
            symbol = yield from self._catalog.symbol(message)
            books = [self._catalog.book(symbol)]
        elif kind == "2":
            given = name_of(message, "UnderlyingSymbol") or name_of(message)
            if not given:
                raise MissingField("UnderlyingSymbol", "for an underlying")
            owner = self._catalog.class_named(given)
            books = [owner, stock_book(owner)]
        elif kind in "67":
            return self._context.books_in_session(message), None
        else:
            raise RuleViolation("unsupported", f"{describe(name)} must be 1, 2, 6 or 7")
        return self._catalog.in_session(message, books), symbol

    def _chosen(
        self, message: FixMessage, books: list[str], symbol: str | None
    ) -> Steps[list[FixOrder]]:
        side = SIDES.get(message["Side"], "") if "Side" in message else None
        chosen = []
        for order in self._context.orders.open_orders():
            fits = symbol in (None, order.symbol) and side in (None, SIDES[order.side])
            if fits and order.book in books:
                chosen.append(order)
            yield from pause(self._context.clock)
        return chosen
