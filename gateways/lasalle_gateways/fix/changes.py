"""A member's cancels and replaces of single orders."""

from typing import NoReturn

from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands
from lasalle_core.values.limits import MAX_ID
from lasalle_core.values.symbols import is_strategy
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.dictionary import describe
from lasalle_gateways.fix.executions import Executions
from lasalle_gateways.fix.framing import seconds_of
from lasalle_gateways.fix.instruments import label_of, units_of
from lasalle_gateways.fix.orders import check_id, is_repeat, leg_terms_of
from lasalle_gateways.fix.reading import FixMessage, SessionReject, missing
from lasalle_gateways.fix.records import NO_ORDER_ID, FixOrder, LegTerms, PendingChange
from lasalle_gateways.fix.steps import Steps
from lasalle_gateways.fix.templates import ord_type
from lasalle_gateways.fix.terms import EFFECTS, changed_term, check_supported
from lasalle_gateways.fix.timing import OrderTiming
from lasalle_gateways.fix.values import SIDES, MissingField, price_of


class OrderChanges:
    """Turns a session's cancels and replaces into commands, or refuses them."""

    def __init__(
        self, context: SessionContext, executions: Executions, timing: OrderTiming
    ) -> None:
        self._context = context
        self._orders = context.orders
        self._executions = executions
        self._timing = timing
        self._strict = context.profile.strict

    def change(self, message: FixMessage) -> Steps[None]:
        """Cancel or replace an order, which need not have been acknowledged yet."""
        context, change = self._context, self._asked(message)
        id, original = change.client_id, change.original
        repeat = id != original and is_repeat(message)
        if repeat or context.profile.pending:
            yield from context.market_clock.read()
        if repeat and (known := self._orders.by_client_id(id)):
            self._executions.status(known, {})
            return
        try:
            context.screen(message)
            order, command = yield from self._read(message, change)
            waited = yield from context.commands.open([order.book])
            if waited or "EffectiveTime" in message:
                yield from self._timing.check_start(message, order.book)
                order, command = yield from self._read(message, change)
        except RuleViolation as violation:
            found = self._orders.find(original, message.get("OrderID"))
            self._executions.cancel_rejected(found, change, violation.code, violation.reason)
            return
        self._send(order, command, change)

    def change_at_once(self, message: FixMessage) -> bool:
        """Make a change that neither waits nor is refused. Returns False if nothing was done."""
        if "EffectiveTime" in message or is_repeat(message):
            return False
        change = self._asked(message)
        try:
            self._context.screen(message)
            order = self._changeable(message, change)
            if not change.cancel and self._may_name_another(order, message):
                return False
            command = self._command(order, message, change)
        except (RuleViolation, MissingField, SessionReject):
            return False
        if not self._context.commands.is_open(order.book):
            return False
        self._send(order, command, change)
        return True

    def _asked(self, message: FixMessage) -> PendingChange:
        id, original = message["ClOrdID"], message.get("OrigClOrdID", NO_ORDER_ID)
        cancel = message.name == "OrderCancelRequest"
        return PendingChange(0, id, original, cancel, None, None, self._context.echo(message))

    def _send(self, order: FixOrder, command: commands.Command, change: PendingChange) -> None:
        """Queue a change's command for a book that is open, and store the change with its order."""
        context = self._context
        change.number = context.queue(order.book, command)
        order.changes.append(change)
        self._orders.assign_id(change.client_id, order)
        self._orders.save(order)
        context.copy_notes.changed(order, change)
        if context.profile.pending:
            self._executions.pending(order, change)

    def _read(
        self, message: FixMessage, change: PendingChange
    ) -> Steps[tuple[FixOrder, commands.Command]]:
        """Check a cancel or a replace, and give its order and its command."""
        order = self._changeable(message, change)
        if not change.cancel and self._may_name_another(order, message):
            # If the order ends while the symbol is looked up, that is what the client is told.
            try:
                symbol = yield from self._context.catalog.symbol(message)
            except (RuleViolation, MissingField, SessionReject):
                self._changeable(message, change)
                raise
            order = self._changeable(message, change)
            if sorted(symbol.split(",")) != sorted(order.symbol.split(",")):
                _cannot_change("Symbol")
            if message.entries("NoLegs"):
                _check_legs(order, leg_terms_of(message, symbol))
        return order, self._command(order, message, change)

    def _command(
        self, order: FixOrder, message: FixMessage, change: PendingChange
    ) -> commands.Command:
        if not change.cancel:
            return _replace(order, message, change)
        if self._strict:
            self._check_cancel(order, message)
        return commands.Cancel(order.id)

    def _may_name_another(self, order: FixOrder, replace: FixMessage) -> bool:
        if {"NoLegs", "StrikePrice"} & replace.keys():
            return True
        fits = self._context.catalog.may_name(replace, order.symbol, order.label)
        same = label_of(replace) in ("", order.label)
        return not (fits and (same or is_strategy(order.symbol)))

    def _changeable(self, message: FixMessage, change: PendingChange) -> FixOrder:
        """Find the open order that a change names, and check the change's own ClOrdID."""
        if "OrigClOrdID" not in message and "OrderID" not in message:
            raise missing("OrigClOrdID")
        id, original = change.client_id, change.original
        order = self._orders.find(original, message.get("OrderID"))
        if order is None:
            raise RuleViolation("unknown-order", f"this session has no order {original[:MAX_ID]}")
        if "OrigClOrdID" not in message:
            original = change.original = order.client_id
        if not order.open:
            raise RuleViolation("too-late", f"order {original} is already {order.state}")
        if self._strict:
            _check_names(order, original, message.get("OrderID"))
        reused = change.cancel and id == original and not self._strict
        check_id(id, None if reused else self._orders.by_client_id(id))
        return order

    def _check_cancel(self, order: FixOrder, cancel: FixMessage) -> None:
        if "Side" in cancel and SIDES.get(cancel["Side"]) != SIDES[order.side]:
            raise RuleViolation("differs", f"the order's Side (54) is {order.side}")
        if not self._context.catalog.may_name(cancel, order.symbol, order.label):
            raise RuleViolation("differs", f"the order's instrument is {order.symbol}")


def _check_names(order: FixOrder, original: str, order_id: str | None) -> None:
    """A change names an order by its last accepted ClOrdID, or by one that is still pending."""
    if original != order.client_id and all(original != it.client_id for it in order.changes):
        reason = f"OrigClOrdID (41) {original[:MAX_ID]} is stale: the order is {order.client_id}"
        raise RuleViolation("differs", reason)
    if order_id not in (None, NO_ORDER_ID, order.shown_id):
        raise RuleViolation("differs", f"the order's OrderID (37) is {order.shown_id}")


def _replace(order: FixOrder, message: FixMessage, change: PendingChange) -> commands.Replace:
    """Read a replace's quantity, limit and stop price. It may change nothing else."""
    change.qty = units_of(message) if "OrderQty" in message else None
    type = message.get("OrdType", ord_type(order))
    if type not in ("12" if order.stop is None else "34"):
        _cannot_change("OrdType")
    if SIDES.get(message.get("Side", order.side)) != SIDES[order.side]:
        _cannot_change("Side")
    _check_terms(order, message, order.total if change.qty is None else change.qty)
    command = commands.Replace(order.id)
    if "StopPx" in message and (stop := price_of(message, "StopPx")) != (order.stop or 0):
        if order.stop is None:
            _cannot_change("StopPx")
        command.stop = change.stop = stop
    elif "StopPx" in message and any(earlier.stop for earlier in order.changes):
        command.stop = order.stop
    if type in "13" and "OrdType" not in message and order.changes:
        if "Price" in message:  # a pending replace may have given it a limit
            command.price = price_of(message, "Price")
    elif type in "13":
        command.market = order.price is not None or bool(order.changes)
    elif order.price is None:
        command.price = price_of(message, "Price", "in a limit order")
    elif "Price" in message or (change.qty is None and command.stop is None):
        command.price = price_of(message, "Price", "in a replace with no quantity")
    # A bust that is on its way would turn the same total into a larger order.
    same = change.qty == order.total and order.filled and not order.changes
    if change.qty is not None and not (same and (command.price is not None or command.market)):
        command.qty = max(change.qty - order.busted, min(change.qty, 0))
    return command


def _check_terms(order: FixOrder, replace: FixMessage, qty: int) -> None:
    check_supported(replace, qty)
    routing = order.echo.get("RoutingInst", "R")
    if replace.get("RoutingInst", routing)[0] != routing[0]:
        _cannot_change("RoutingInst")
    if name := changed_term(order.known_terms, replace, qty):
        _cannot_change(name)
    account = replace.get("Account", order.account)
    if order.account not in (account, account[:MAX_ID]):  # the first release kept no more
        _cannot_change("Account")
    if "ExpireTime" in replace and (
        order.expiry is None or seconds_of(replace["ExpireTime"]) != order.expiry.second
    ):
        _cannot_change("ExpireTime")
    if replace.get("MultiLegRptTypeReq", order.reporting) != order.reporting:
        _cannot_change("MultiLegRptTypeReq")


def _check_legs(order: FixOrder, asked: dict[str, LegTerms]) -> None:
    known = order.known_terms
    for symbol, (code, _) in asked.items() if "effect" in known else ():
        own = order.leg_terms[symbol].effect if symbol in order.leg_terms else ""
        if code and EFFECTS[code] != EFFECTS.get(own, known["effect"]):
            _cannot_change("LegPositionEffect")


def _cannot_change(name: str) -> NoReturn:
    raise RuleViolation("unsupported", f"a replace cannot change {describe(name)}")
