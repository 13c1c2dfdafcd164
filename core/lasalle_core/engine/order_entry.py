"""A member's orders: new, cancel and replace. All is checked before anything changes."""

from typing import Any, Final

from msgspec.structs import astuple

from lasalle_core.engine import order_kinds, protections
from lasalle_core.engine.book import arm, shrink
from lasalle_core.engine.context import BookContext
from lasalle_core.engine.members import Member
from lasalle_core.engine.order import BUY, ORDER, SELL, STOP, UNLIMITED, Order
from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands
from lasalle_core.messages.reports import Replaced
from lasalle_core.messages.terms import PLAIN, shared_terms, terms_of
from lasalle_core.values.limits import MAX_ID, MAX_OPEN_ORDERS, MAX_QTY

# Compiled code reaches a Final name directly, and any other through the module's dictionary.
_fields: Final = astuple
_shared_terms: Final = shared_terms
_PLAIN_FIELDS: Final = astuple(PLAIN)


def place(ctx: BookContext, member: Member, command: commands.Order) -> None:
    """Check a new order, accept it, and enter it or let it wait for its stop price."""
    fields = _fields(command)  # at once, which is quicker than by name
    id: str = fields[0]
    symbol: str = fields[1]
    side_name: str = fields[2]
    side = BUY if side_name == "buy" else SELL
    qty: int = fields[3]
    limit: int | None = fields[4]
    instrument = ctx.latest
    flip = 1
    respelt = False
    if instrument is None or symbol != instrument.symbol:
        instrument = ctx.latest = ctx.instruments.get(symbol)
        if instrument is None:
            instrument, flip = ctx.resolve(symbol)
            respelt = True
    price = side * UNLIMITED if limit is None else limit
    plain = _has_no_terms(fields)
    origin = member.origin if plain else command.origin or member.origin
    order = Order(ORDER, id, member, instrument, side, price, qty, origin)
    if limit is not None:
        instrument.check_price(limit)
    order.spell(symbol, flip)
    stop = None if plain else command.stop
    if stop is not None:
        instrument.check_stop(stop)
    if not plain:
        order.set_terms(_shared_terms(*fields[5:]))
        order_kinds.check(ctx, order)
    check_new(ctx, order)
    accept(ctx, order)
    ctx.out.report_accepted(order, command, plain=plain and not respelt)
    if stop is not None:
        arm(order)
    elif plain or not order_kinds.cancel_if_taking(ctx, order):
        ctx.enter(order)


def _has_no_terms(fields: tuple[Any, ...]) -> bool:
    """Whether each term is its default's very object. An equal one only takes the longer way."""
    for place in range(5, len(fields)):  # noqa: SIM110, since compiled `all` is slower
        if fields[place] is not _PLAIN_FIELDS[place]:
            return False
    return True


def check_qty(qty: int) -> None:
    if qty <= 0:
        raise RuleViolation("quantity", f"quantity {qty} is not above zero")
    if qty > MAX_QTY:
        raise RuleViolation("limit", f"quantity {qty} is beyond the limit of {MAX_QTY:,}")


def check_new(ctx: BookContext, order: Order) -> None:
    """Raise RuleViolation if a new order or response may not be accepted."""
    member = order.member
    if not 0 < len(order.id) <= MAX_ID:
        raise RuleViolation("id", f"an id has 1 to {MAX_ID} characters")
    if order.id in member.orders or (
        ctx.ids_last_the_day and ctx.ledger.history.finished_today(member.firm, order.id)
    ):
        raise RuleViolation("duplicate-id", f"{member.firm} has already used the id {order.id}")
    if member.open_orders >= MAX_OPEN_ORDERS:
        raise RuleViolation(
            "limit", f"{member.firm} has {MAX_OPEN_ORDERS:,} open orders in this book"
        )
    _check_size_and_price(ctx, order, order.qty, order.price)


def _check_size_and_price(ctx: BookContext, order: Order, qty: int, price: int) -> None:
    check_qty(qty)
    if order.member.limited or order.member.killed:
        protections.check_limits(ctx, order, qty, price)
    ctx.vet(order, qty, price)


def accept(ctx: BookContext, order: Order) -> None:
    """Give an order its number and its time priority, and count it as live."""
    ctx.orders_numbered += 1
    order.number = ctx.orders_numbered
    ctx.sign(order)
    order.time = ctx.stamp()
    order.instrument.live += 1
    order.member.note_accepted(order)


def live_order(ctx: BookContext, member: Member, id: str) -> Order:
    """Return a member's order, or raise RuleViolation if it is unknown or finished."""
    order = member.orders.get(id)
    if order is None:
        finished = ctx.ledger.history.find(member.firm, id)
        if finished is None:
            raise RuleViolation("unknown-order", f"{member.firm} has no order {id}")
        state, number = finished.state, finished.order_number
    elif order.cancelled or not (order.leaves or order.held):
        state, number = "cancelled" if order.cancelled else "filled", order.number
    else:
        return order
    raise RuleViolation("too-late", f"order {id} is already {state}", number)


def cancellable_order(ctx: BookContext, member: Member, id: str) -> Order:
    """Return a live order, or raise RuleViolation if a rule holds it firm."""
    order = live_order(ctx, member, id)
    reason = ctx.why_not_cancellable(order)
    if reason:
        raise RuleViolation("firm", f"{id} cannot be cancelled or replaced: {reason}", order.number)
    return order


def cancel(ctx: BookContext, member: Member, id: str) -> None:
    """Cancel an order at its member's request."""
    order = cancellable_order(ctx, member, id)
    ctx.sign(order)
    ctx.cancel(order, "requested")


def replace(ctx: BookContext, member: Member, command: commands.Replace) -> None:
    """Change an order's quantity, limit or stop. Only a smaller quantity keeps its priority."""
    order = cancellable_order(ctx, member, command.id)
    try:
        _replace(ctx, order, command)
    except RuleViolation as violation:
        violation.order_number = order.number
        raise


def _replace(ctx: BookContext, order: Order, command: commands.Replace) -> None:
    if (
        command.qty is None
        and command.price is None
        and command.stop is None
        and not command.market
    ):
        raise RuleViolation("quantity", "a replace gives a new quantity, a new price or both")
    qty = order.qty if command.qty is None else command.qty
    price = _new_limit(order, command)
    moves_stop = _moves_stop(order, command.stop)
    leaves = qty - order.filled - order.held
    if qty >= 0 and qty <= order.filled:
        ctx.sign(order)
        ctx.cancel(order, "replaced")
    elif qty >= 0 and price == order.price and qty <= order.qty and not moves_stop:
        if order.kind != ORDER:
            ctx.vet_smaller(order)
        shrink(order, order.leaves - max(leaves, 0))
        _report_replace(ctx, order)
    else:
        _check_size_and_price(ctx, order, qty, price)
        armed = order.place == STOP
        ctx.lift(order)
        if moves_stop:
            order.set_terms(terms_of(order.terms, stop=command.stop))
        order.price = price
        order.leaves = max(leaves, 0)
        order.auctioned = order.cleared = False
        order.time = ctx.stamp()
        _report_replace(ctx, order)
        if armed:
            arm(order)
        elif order.leaves and not order_kinds.cancel_if_taking(ctx, order):
            ctx.enter_as_new(order)


def _new_limit(order: Order, command: commands.Replace) -> int:
    """Check and return the limit that a replace leaves an order with."""
    if command.market:
        if command.price is not None:
            raise RuleViolation("terms", "a replace gives a limit or goes to the market, not both")
        if order.kind != ORDER:
            raise RuleViolation("response", "a response needs a price")
        order_kinds.check_may_be_market(order)
        return order.side * UNLIMITED
    if command.price is None:
        return order.price
    if order.kind == ORDER:
        order.instrument.check_price(command.price)
    return order.flip * command.price


def _moves_stop(order: Order, stop: int | None) -> bool:
    """Check a replace's stop price, and say whether it is a new one."""
    if stop is None:
        return False
    if order.place != STOP:
        raise RuleViolation("terms", f"{order.id} is not a stop that is still waiting")
    order.instrument.check_stop(stop)
    return stop != order.terms.stop


def _report_replace(ctx: BookContext, order: Order) -> None:
    """Report the new terms. Held shares cannot be taken back, so they count toward the total."""
    leaves = order.leaves + order.held
    order.qty = order.filled + leaves
    ctx.sign(order)
    stop = order.terms.stop
    report = Replaced(order.id, order.qty, order.own_price(), leaves, stop, *order.signature())
    ctx.out.report(order.member, report)
    if order.leaves == 0:
        ctx.ledger.finish(order)
