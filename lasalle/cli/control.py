"""`lasalle control`: the operator's calls, in the words that scenarios use."""

from __future__ import annotations

import json
import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lasalle_core.errors import UserError
from lasalle_core.values.phrases import meaning

if TYPE_CHECKING:
    from lasalle.sdk.operator import Operator
    from lasalle.sdk.order import Order
    from lasalle.sdk.records import Fill, Report

ACTIONS = {
    "open": ("CLASS|SERIES [by=officials]", "Send the rotation notice, or open a series."),
    "halt": ("CLASS", "Halt trading."),
    "resume": ("CLASS", "Reopen by rotation."),
    "close": ("CLASS|SERIES", "Hold a closing rotation."),
    "settle": ("CLASS @PRICE", "Give the stock's closing price."),
    "end-of-day": ("[CLASS] [date=DATE]", "End the trading day, and settle it."),
    "next-day": ("[CLASS] [date=DATE]", "End the day, and start the next trading day."),
    "set": ("CLASS SETTING=VALUE...", "Change a class's settings."),
    "member": ("FIRM [NAME=VALUE...]", "Replace a firm's appointments and protections."),
    "add-class": ("CLASS KEY=VALUE...", "Add a class and its stock, by the keys of its table."),
    "underlying": ("CLASS trade|quote|delayed", "Report the primary market's opening."),
    "away": ("SERIES 10@1.00|- 10@1.15|-", "Set the away market."),
    "floor": ("[CLASS]", "List the orders on the floor."),
    "par": ("[FIRM] ID book|auction|away|trade QTY @PRICE with=FIRM", "Act as the floor broker."),
    "kill": ("FIRM [off]", "Throw a firm's kill switch, or let it back."),
    "reset": (
        "[CLASS] [house=no]",
        "Cancel everything, start the day again, and have the house quote.",
    ),
    "advance": ("TIME", "Move the clock of `up --clock manual` on, firing each timer."),
    "move": ("CLASS @PRICE", "Have the house quote around this price of the stock."),
    "list": ("SERIES [house=no]", "List a new series."),
    "orders": ("FIRM [CLASS]", "List a firm's live orders."),
    "trades": ("FIRM [CLASS]", "List a firm's fills as they stand, after busts and corrections."),
    "fill": ("FIRM ID QTY @PRICE [in=SYMBOL]", "Fill an order, whatever the market is."),
    "cancel-order": ("FIRM ID [in=SYMBOL]", "Cancel an order."),
    "bust": ("SYMBOL TRADE", "Undo a trade, with all its legs."),
    "correct": ("SYMBOL TRADE @PRICE", "Give a trade another price."),
    "refuse": (
        "FIRM order|cancel|replace [times=N] [reason=TEXT]",
        "Reject a firm's next commands of one kind.",
    ),
    "drop": ("FIRM|FIRM/SESSION [TIME]", "Disconnect, and keep out for a time."),
    "delay": ("FIRM|FIRM/SESSION TIME", "Hold back its messages; 0s ends it."),
    "fills": ("FIRM", "Print a firm's fills: a drop copy."),
    "reports": ("FIRM", "Print all of a firm's reports."),
}
_POLL = 0.2  # seconds, under --follow


def control(
    words: Annotated[
        list[str], typer.Argument(metavar="ACTION", help="One of the above.", show_default=False)
    ],
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The market's data folder (lasalle-data).")
    ] = None,
    address: Annotated[
        str | None, typer.Option(metavar="tcp://HOST:PORT", help="Its orders address, instead.")
    ] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The operator's key, with --address.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one object a line.")] = False,
    follow: Annotated[bool, typer.Option("--follow", help="Go on printing reports.")] = False,
) -> None:
    """Its help is put together from ACTIONS, below."""
    from lasalle.sdk.operator import Operator

    if words[0] not in ACTIONS:
        raise UserError(f"there is no action {words[0][:40]!r}; try {', '.join(ACTIONS)}")
    try:
        with Operator(data, address, key=key, classes=(), timeout=10) as operator:
            acted = _act(operator, words) or _intervene(operator, words)
            if not acted and not _show(operator, words, as_json, follow):
                raise UserError(f"write it as: lasalle control {words[0]} {ACTIONS[words[0]][0]}")
    except TimeoutError as error:
        raise UserError(str(error)) from None


control.__doc__ = "Act as the Control Room, the floor broker or the other markets.\n\n\b\n" + (
    "\n".join(f"{name} {usage}\n    {purpose}" for name, (usage, purpose) in ACTIONS.items())
)


def _act(operator: Operator, words: list[str]) -> bool:
    """Carry out an action that changes the market. Returns False if the words are not one."""
    match words:
        case ["open", name, *by] if by in ([], ["by=officials"]):
            operator.open(name, officials=bool(by))
        case ["halt", name]:
            operator.halt(name)
        case ["resume", name]:
            operator.resume(name)
        case ["close", name]:
            operator.closing_rotation(name)
        case ["settle", name, price] if price.startswith("@"):
            operator.settle(name, price[1:])
        case ["end-of-day" | "next-day" as verb, *rest]:
            date = rest.pop().removeprefix("date=") if rest and "date=" in rest[-1] else None
            if len(rest) > 1:
                return False
            end = operator.next_day if verb == "next-day" else operator.end_of_day
            end(rest[0] if rest else None, date=date)
        case ["set", name, *pairs] if pairs:
            operator.set(name, _keyed(pairs))
        case ["member", firm, *pairs] if "=" not in firm:
            operator.member(firm, _keyed(pairs))
        case ["add-class", name, *pairs] if pairs and "=" not in name:
            operator.add_class(name, {k: _toml(k, it) for k, it in _keyed(pairs).items()})
        case ["underlying", name, "trade" | "quote" | "delayed" as event]:
            operator.underlying(name, event)
        case ["away", symbol, bid, ask]:
            operator.set_away(symbol, *_side(bid), *_side(ask))
        case ["par", *order, "book"] if 0 < len(order) < 3:
            operator.par_book(_on_floor(operator, order))
        case ["par", *order, "auction"] if 0 < len(order) < 3:
            operator.par_auction(_on_floor(operator, order))
        case ["par", *order, "away"] if 0 < len(order) < 3:
            operator.par_away(_on_floor(operator, order))
        case ["par", *order, "trade", qty, price, contra] if (
            0 < len(order) < 3 and price.startswith("@") and contra.startswith("with=")
        ):
            operator.par_trade(_on_floor(operator, order), _number(qty), price[1:], contra[5:])
        case ["kill", firm, *off] if off in ([], ["off"]):
            operator.kill_switch(firm, on=not off)
        case ["reset", *name, "house=no"] if len(name) < 2:
            operator.reset(name[0] if name else None, house=False)
        case ["reset", *name] if len(name) < 2:
            operator.reset(name[0] if name else None)
        case ["advance", duration]:
            operator.advance(duration)
        case ["move", name, price] if price.startswith("@"):
            operator.move(name, price[1:])
        case ["list", symbol, *bare] if bare in ([], ["house=no"]):
            operator.list_series(symbol, house=not bare)
        case _:
            return False
    return True


def _intervene(operator: Operator, words: list[str]) -> bool:
    """Carry out an action on one member's order, trade or session, likewise."""
    match words:
        case ["fill", firm, id, qty, price, *rest] if price.startswith("@"):
            order = operator.order_of(firm, id, _keyed(rest, "in").get("in"))
            operator.fill(order, _number(qty), price[1:])
        case ["cancel-order", firm, id, *rest]:
            operator.cancel_order(operator.order_of(firm, id, _keyed(rest, "in").get("in")))
        case ["bust", symbol, trade]:
            operator.bust(_number(trade), symbol)
        case ["correct", symbol, trade, price] if price.startswith("@"):
            operator.correct(_number(trade), price[1:], symbol)
        case ["refuse", firm, "order" | "cancel" | "replace" as command, *rest]:
            given = _keyed(rest, "times", "reason")
            times = _number(given.pop("times", "1"))
            operator.refuse(firm, command, times, **given)
        case ["drop", target, *time] if len(time) < 2:
            operator.drop(target, time[0] if time else 0)
        case ["delay", target, time]:
            operator.delay(target, time)
        case _:
            return False
    return True


def _show(operator: Operator, words: list[str], as_json: bool, follow: bool) -> bool:
    """Carry out an action that only prints. Returns False if the words are not one."""
    match words:
        case ["floor", *name] if len(name) < 2:
            for order in operator.floor(name[0] if name else None):
                _print(_order_row(order), as_json)
        case ["orders", firm, *name] if len(name) < 2:
            for order in operator.orders(firm, name[0] if name else None):
                _print(_order_row(order, "number", "filled", "stop", "account", "effect"), as_json)
        case ["trades", firm, *name] if len(name) < 2:
            for fill in operator.fills(firm, name[0] if name else None):
                _print_report(fill, as_json)
        case ["fills" | "reports" as what, firm]:
            copy = operator.drop_copy(firm)
            while True:
                for report in copy.read() if what == "fills" else copy.reports():
                    _print_report(report, as_json)
                if not follow:
                    break
                operator.sleep(_POLL)
        case _:
            return False
    return True


def _on_floor(operator: Operator, words: list[str]) -> Order:
    """Find the one order on the floor that `[FIRM] ID` names."""
    *firm, id = words
    found = [it for it in operator.floor() if it.id == id and firm in ([], [it.firm])]
    if not found:
        raise UserError(f"no order {' '.join(words)} is on the floor; `control floor` lists them")
    if len(found) > 1:
        owners = ", ".join(f"{order.firm} in {order.class_name}" for order in found)
        raise UserError(f"several orders on the floor have the id {id} ({owners}); name the firm")
    return found[0]


def _keyed(words: list[str], *names: str) -> dict[str, str]:
    """Read words like `sal=1s`. If any `names` are given, no other will do."""
    pairs: dict[str, str] = {}
    for word in words:
        name, _, value = word.partition("=")
        if names and not (name in names and value):
            raise UserError(f"{word[:40]!r} is not {' or '.join(f'{it}=...' for it in names)}")
        if not name or not value:
            raise UserError(f"{word[:40]!r} is not a name and a value, like sal=1s or mm=XYZ")
        if name in pairs:
            raise UserError(f"{name[:40]!r} is given twice")
        pairs[name] = value
    return pairs


def _toml(key: str, value: str) -> object:
    """Read a value of a class's table: TOML's own list or table, a list with commas, or text."""
    if not value.startswith(("[", "{")):
        return value.split(",") if key in ("series", "expiries", "strikes") else value
    try:
        return tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        example = "[30, 35] or {from = 30, to = 55, step = 2.5}"
        raise UserError(f"{key}: {value[:40]!r} is not a list or a table like {example}") from None


def _side(word: str) -> tuple[str | None, int]:
    if word == "-":
        return None, 0
    size, at, price = word.partition("@")
    if not at:
        raise UserError(f"{word[:40]!r} is not a size and a price like 10@1.00, or - for none")
    return price, _number(size)


def _number(word: str) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 19):
        raise UserError(f"{word[:40]!r} is not a whole number")
    return int(word)


def _order_row(order: Order, *more: str) -> dict[str, object]:
    fields = ("firm", "id", "symbol", "side", "qty", "price", "leaves", *more)
    return {"kind": "order"} | {name: getattr(order, name) for name in fields}


def _print_report(report: Fill | Report, as_json: bool) -> None:
    import msgspec

    row: dict[str, object] = {"kind": report.kind} | msgspec.to_builtins(report)
    if not as_json:
        if report.kind not in ("routed", "marketable"):  # the operator gets these of every firm
            del row["firm"]
        row.pop("book", None)
    _print(row, as_json)


def _print(row: dict[str, object], as_json: bool) -> None:
    if as_json:
        print(json.dumps(row, default=str), flush=True)
        return
    legs = row.pop("legs", ())
    row.pop("fill", None)
    kind = str(row.pop("kind"))
    _print_fields(kind, row, meaning(kind, row) if sys.stdout.isatty() else "")
    for leg in legs if isinstance(legs, list | tuple) else ():
        _print_fields("  leg", leg)


def _print_fields(head: str, row: dict[str, object], comment: str = "") -> None:
    shown = {name: value for name, value in row.items() if value or name == "leaves"}
    line = " ".join([head, *(f"{name}={_word(str(value))}" for name, value in shown.items())])
    print(f"{line}  # {comment}" if comment else line, flush=True)


def _word(text: str) -> str:
    """Quote text that would read as several words, or that a terminal would act on."""
    return text if text.isprintable() and " " not in text else repr(text)
