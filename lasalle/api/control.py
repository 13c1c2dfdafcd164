"""The operator's routes: one for each verb of `lasalle control`, with `Operator`'s arguments."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

from lasalle.api.orders import InSymbol, OrderReply, order_reply
from lasalle.api.shapes import (
    ClassName,
    Day,
    Dollars,
    FillShape,
    Firm,
    Length,
    OrderId,
    Quantity,
    Series,
    Symbol,
    about,
    shown,
)
from lasalle.sdk.operator import Operator
from lasalle_core.errors import UserError
from lasalle_gateways.web.endpoints import Endpoints

F = TypeVar("F", bound=Callable[..., Any])

route = Endpoints("The operator", operator=True)

_ClassOrSeries = Annotated[str, about("A class, or one series.", "XYZ")]
_Target = Annotated[str, about("A firm, or one session as `FIRM/session`.", "FUND")]
_Trade = Annotated[int, about("The trade's number in the book of `symbol`.", 1)]
_Table = Annotated[dict[str, Any], about("Spelt as in the TOML file.")]
_DayToEnd = Annotated[Day | None, about("The day to end. Give it, to make a repeat safe.")]
_House = Annotated[bool, about("Whether the house then quotes again.")]
_Reports = Annotated[list[dict[str, Any]], about("Each is a `Fill` or a `Report`.")]


def verb(function: F) -> F:
    """Add the route that a function's name gives: `control_next_day` is `next-day`."""
    name = function.__name__.removeprefix("control_").replace("_", "-")
    return route("POST", f"/v1/control/{name}")(function)


@verb
def control_open(operator: Operator, name: _ClassOrSeries, officials: bool = False) -> None:
    """Send a class's rotation notice at once, or open one series."""
    operator.open(name, officials=officials)


@verb
def control_halt(operator: Operator, class_name: ClassName) -> None:
    """Halt trading in a class."""
    operator.halt(class_name)


@verb
def control_resume(operator: Operator, class_name: ClassName) -> None:
    """Reopen a halted class, by rotation."""
    operator.resume(class_name)


@verb
def control_close(operator: Operator, name: _ClassOrSeries) -> None:
    """Hold a closing rotation in a class, or in one series."""
    operator.closing_rotation(name)


@verb
def control_settle(operator: Operator, class_name: ClassName, price: Dollars) -> None:
    """Give the stock's closing price, for the class's next end of day."""
    operator.settle(class_name, price)


@verb
def control_end_of_day(
    operator: Operator,
    class_name: ClassName | None = None,
    date: _DayToEnd = None,
    house: _House = True,
) -> None:
    """End the day in one class and its stock, or in all."""
    operator.end_of_day(class_name, date=date, house=house)


@verb
def control_next_day(
    operator: Operator,
    class_name: ClassName | None = None,
    date: _DayToEnd = None,
    house: _House = True,
) -> None:
    """End the day, and go on to 08:30 of the next trading day."""
    operator.next_day(class_name, date=date, house=house)


@verb
def control_set(operator: Operator, class_name: ClassName, settings: _Table) -> None:
    """Change a class's settings. If one is refused, none changes."""
    operator.set(class_name, settings)


@verb
def control_member(operator: Operator, firm: Firm, terms: _Table) -> None:
    """Replace a firm's appointments, origin and protections."""
    operator.member(firm, terms)


@verb
def control_add_class(operator: Operator, name: ClassName, table: _Table) -> None:
    """Add a class and its stock, by the keys of its table."""
    operator.add_class(name, table)


@verb
def control_advance(operator: Operator, duration: Length) -> None:
    """Move the clock of `lasalle up --clock manual` on, firing each timer in turn."""
    operator.advance(duration)


@verb
def control_move(operator: Operator, class_name: ClassName, price: Dollars) -> None:
    """Have the house quote a class and its stock around this price of the stock."""
    operator.move(class_name, price)


@verb
def control_underlying(
    operator: Operator, class_name: ClassName, event: Literal["trade", "quote", "delayed"]
) -> None:
    """Report the primary market's opening trade or quote, or its signal of a delay."""
    operator.underlying(class_name, event)


@verb
def control_away(
    operator: Operator,
    symbol: Series,
    bid: Dollars | None = None,
    bid_size: int = 0,
    ask: Dollars | None = None,
    ask_size: int = 0,
) -> None:
    """Set a series' best bid and offer on other exchanges."""
    operator.set_away(symbol, bid, bid_size, ask, ask_size)


@verb
def control_floor(operator: Operator, class_name: ClassName | None = None) -> list[OrderReply]:
    """List every firm's orders that wait on the floor."""
    replies = list(map(order_reply, operator.floor(class_name)))
    for reply in replies:
        reply.place = "floor"
    return replies


@verb
def control_par(
    operator: Operator,
    firm: Firm,
    id: OrderId,
    action: Literal["book", "auction", "trade", "away"],
    qty: Annotated[Quantity | None, about("For a trade.")] = None,
    price: Annotated[Dollars | None, about("For a trade.")] = None,
    contra: Annotated[Firm | None, about("For a trade: the other side.")] = None,
    symbol: InSymbol | None = None,
) -> None:
    """Act as the floor broker: book an order, send it away, auction it, or report a trade."""
    order = operator.order_of(firm, id, symbol)
    if action == "trade" and qty is not None and price is not None and contra is not None:
        operator.par_trade(order, qty, price, contra)
    elif action == "trade" or (qty, price, contra) != (None, None, None):
        raise UserError("a trade needs qty, price and contra, and no other action takes them")
    elif action == "away":
        operator.par_away(order)
    else:
        (operator.par_book if action == "book" else operator.par_auction)(order)


@verb
def control_kill(operator: Operator, firm: Firm, on: bool = True) -> None:
    """Cancel all that a firm has and refuse more; with `on` false, let it back."""
    if not firm:
        raise UserError("name the firm")
    operator.kill_switch(firm, on=on)


@verb
def control_reset(
    operator: Operator,
    class_name: ClassName | None = None,
    house: _House = True,
) -> None:
    """Cancel every order and quote, forget positions and ids, and start the day again."""
    operator.reset(class_name, house=house)


@verb
def control_list(
    operator: Operator,
    symbol: Series,
    house: Annotated[bool, about("Whether the house quotes it.")] = True,
) -> None:
    """List a new series, in the class that has its root."""
    operator.list_series(symbol, house=house)


@verb
def control_orders(
    operator: Operator, firm: Firm, class_name: ClassName | None = None
) -> list[OrderReply]:
    """List a firm's live orders."""
    return list(map(order_reply, operator.orders(firm, class_name)))


@verb
def control_trades(
    operator: Operator, firm: Firm, class_name: ClassName | None = None
) -> list[FillShape]:
    """List a firm's fills as they stand, after busts and corrections."""
    return list(map(shown, operator.fills(firm, class_name)))


@verb
def control_fill(
    operator: Operator,
    firm: Firm,
    id: OrderId,
    qty: Quantity,
    price: Dollars,
    symbol: InSymbol | None = None,
) -> None:
    """Fill a firm's order, within its limit and whatever the market is."""
    operator.fill(operator.order_of(firm, id, symbol), qty, price)


@verb
def control_cancel_order(
    operator: Operator, firm: Firm, id: OrderId, symbol: InSymbol | None = None
) -> None:
    """Cancel a firm's order."""
    operator.cancel_order(operator.order_of(firm, id, symbol))


@verb
def control_bust(operator: Operator, symbol: Symbol, trade: _Trade) -> None:
    """Undo a trade, with all its legs."""
    operator.bust(trade, symbol)


@verb
def control_correct(operator: Operator, symbol: Symbol, trade: _Trade, price: Dollars) -> None:
    """Give a trade another price."""
    operator.correct(trade, price, symbol)


@verb
def control_refuse(
    operator: Operator,
    firm: Firm,
    command: Literal["order", "cancel", "replace"],
    times: int = 1,
    reason: str | None = None,
) -> None:
    """Have a firm's next commands of one kind rejected. Zero times ends that."""
    operator.refuse(firm, command, times, *([] if reason is None else [reason]))


@verb
def control_drop(operator: Operator, target: _Target, duration: Length = "0s") -> None:
    """Disconnect a session, or all of a firm's, and keep it out for a time."""
    operator.drop(target, duration)


@verb
def control_delay(operator: Operator, target: _Target, duration: Length) -> None:
    """Hold back each message to and from a session or a firm, until a delay of `0s`."""
    operator.delay(target, duration)


@verb
def control_fills(operator: Operator, firm: Firm) -> _Reports:
    """List a firm's fills, busts and corrections, as far as the books keep them."""
    return list(map(shown, operator.drop_copy(firm).read()))


@verb
def control_reports(operator: Operator, firm: Firm) -> _Reports:
    """List all of a firm's reports that the books keep."""
    return list(map(shown, operator.drop_copy(firm).reports()))
