"""A member's new orders, and its questions about them."""

from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands
from lasalle_core.values.limits import MAX_ID
from lasalle_core.values.symbols import is_strategy, parse_strategy
from lasalle_gateways.fix.cboe import inbound
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.executions import PENDING_NEW, Executions
from lasalle_gateways.fix.instruments import label_of, units_of
from lasalle_gateways.fix.reading import FieldBlock, FixMessage
from lasalle_gateways.fix.records import FixOrder, LegTerms
from lasalle_gateways.fix.steps import Steps
from lasalle_gateways.fix.terms import EFFECTS, check_supported, read_terms
from lasalle_gateways.fix.timing import OrderTiming
from lasalle_gateways.fix.values import SIDES, price_of
from lasalle_gateways.fix.writing import Fields


class OrderEntry:
    """Turns a session's new orders into commands, and says how its stored orders stand."""

    def __init__(
        self, context: SessionContext, executions: Executions, timing: OrderTiming
    ) -> None:
        self._context = context
        self._orders = context.orders
        self._catalog = context.catalog
        self._executions = executions
        self._timing = timing

    def new(self, message: FixMessage) -> Steps[None]:
        """Enter a single or a multileg order. A resent one gets its status instead."""
        context, id = self._context, message["ClOrdID"]
        if context.profile.pending or self._orders.by_client_id(id) is not None:
            yield from context.market_clock.read()
            if (known := self._orders.by_client_id(id)) is not None:
                self.answer_known(message, id, known)
                return
        try:
            check_id(id, None)
            symbol = yield from self._catalog.symbol(message)
            context.screen(message)
            order, command = self.read(message, symbol)
            yield from self._timing.check_start(message, order.book)
            yield from self._timing.read_expiry(message, order, command)
            entry = inbound.as_response(message, order, command) or command
        except RuleViolation as violation:
            yield from context.market_clock.read()
            self._executions.refused(message, violation.code, violation.reason)
            return
        yield from context.commands.open([order.book])
        self.enter(entry, [order])

    def enter(self, command: commands.Command, orders: list[FixOrder]) -> None:
        """Queue a command for a book that is open, and store the orders that it enters."""
        context = self._context
        context.rename(command, orders)
        number = context.queue(orders[0].book, command)
        for order in orders:
            order.number = number
            self._orders.assign_id(order.client_id, order)
            self._orders.save(order)
            if order.expiry is not None:
                self._timing.watch(order)
            if context.profile.pending:
                self._executions.event(order, PENDING_NEW, self._executions.now())
        context.copy_notes.entered(orders)

    def answer_known(self, message: FixMessage, id: str, known: FixOrder) -> None:
        """Answer an order whose ClOrdID is taken: a repeat with its status, and else a reject."""
        if is_repeat(message):
            self._executions.status(known, {})
        else:
            self._executions.duplicate(known, id, _taken(id))

    def status(self, message: FixMessage) -> Steps[None]:
        yield from self._context.market_clock.read()
        order = self._orders.find(message["ClOrdID"], message.get("OrderID"))
        more: Fields = {"OrdStatusReqID": message.get("OrdStatusReqID")}
        if order is None:
            self._executions.nothing_found(message, "this session has no such order", more)
        else:
            self._executions.status(order, more)

    def read(self, message: FixMessage, symbol: str) -> tuple[FixOrder, commands.Order]:
        """Check a new order, and give it with the command that enters it."""
        if message.name == "NewOrderMultileg" and not is_strategy(symbol):
            raise RuleViolation("strategy", "a multileg order needs its legs")
        qty = units_of(message)
        check_supported(message, qty)
        side, book = message["Side"], self._catalog.book(symbol)
        limited = message["OrdType"] in "24"
        price = price_of(message, "Price", "in a limit order") if limited else None
        terms = read_terms(message, qty)
        command = commands.Order(message["ClOrdID"], symbol, SIDES[side], qty, price, **terms)
        order = FixOrder.entered_by(book, command)
        order.label, order.side = label_of(message), self._executions.side(side)
        order.account, order.echo = message.get("Account", ""), self._context.echo(message)
        if legs := message.entries("NoLegs"):
            order.reporting = message.get("MultiLegRptTypeReq", "1")
            for leg, (_, each) in zip(legs, parse_strategy(symbol), strict=True):
                order.leg_names[each] = (label_of(leg, "LegSymbol"), label_of(leg, "LegRefID"))
            order.leg_terms = leg_terms_of(message, symbol)
        return order, command


def leg_terms_of(order: FieldBlock, symbol: str) -> dict[str, LegTerms]:
    """Read the effect of each leg that has one, and the side of each that is a short sale."""
    found = {}
    for leg, (_, each) in zip(order.entries("NoLegs"), parse_strategy(symbol), strict=True):
        effect, side = leg.get("LegPositionEffect", ""), leg.get("LegSide", "")
        terms = LegTerms(effect if effect in EFFECTS else "", side if side in ("5", "6") else "")
        if any(terms):
            found[each] = terms
    return found


def check_id(id: str, known: FixOrder | None) -> None:
    if len(id) > MAX_ID:
        raise RuleViolation("id", f"an id has 1 to {MAX_ID} characters")
    if known is not None:
        raise RuleViolation("duplicate-id", _taken(id))


def is_repeat(message: FixMessage) -> bool:
    return message.flag("PossResend") or message.flag("PossDupFlag")


def _taken(id: str) -> str:
    return f"this session has already used the id {id}"
