"""`lasalle statement` prints a firm's day: its trades, settlements, positions and cash."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lasalle.cli.printing import AsJson, print_columns, print_json, print_lines
from lasalle_core.net.status import DEFAULT_DATA
from lasalle_core.terminal import printable
from lasalle_core.values.phrases import phrase

if TYPE_CHECKING:
    from lasalle.history.statement import Statement


def statement(
    firm: Annotated[str, typer.Argument(metavar="FIRM", help="Whose statement it is.")],
    data: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="The market's data folder, or the CONFIG.toml of one on NATS."
        ),
    ] = Path(DEFAULT_DATA),
    date: Annotated[
        str | None,
        typer.Option(metavar="D", help="The day, like 2007-10-25. By default the current one."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print a firm's trades, fees, exercises, positions and cash for one day."""
    from lasalle.history.statement import statement

    day = statement(data, firm, date)
    if as_json:
        print_json(day)
        return
    print_lines(f"Statement of {day.firm} for {day.date}", *(f"note: {it}" for it in day.notes))
    _table("Trades", "time trade id side qty symbol price fee rebate cash", _trades(day))
    _table("Settlement", "what qty symbol shares cash", _settlement(day))
    _table("Closing prices", "class price", list(day.closing_prices.items()))
    adjustments = [
        (it.time[11:], phrase("adjustment", it.kind), it.book, it.cash) for it in day.adjustments
    ]
    _table("Adjustments", "time what book cash", adjustments)
    opening, closing = day.opening_positions, day.positions
    positions = [(it, opening.get(it, 0), closing.get(it, 0)) for it in sorted(opening | closing)]
    _table("Positions", "symbol opening closing", positions)
    cash = day.opening_cash, day.fees, day.rebates, day.cash
    _table("Cash", "opening fees rebates closing", [cash])


def _trades(day: "Statement") -> list[Sequence[object]]:
    rows: list[Sequence[object]] = []
    for it in day.trades:
        side = it.side if it.kind == "fill" else f"{it.kind} of {it.side}"
        what = it.trade, it.id or "-", side, it.qty, it.symbol, it.price
        rows.append((it.time[11:], *what, it.fee, it.rebate, it.cash))
        for leg in it.legs:
            rows.append(("", "", "", f"  {leg.side}", leg.qty, leg.symbol, leg.price, "", "", ""))
    return rows


def _settlement(day: "Statement") -> list[Sequence[object]]:
    kinds = {"exercised": day.exercises, "assigned": day.assignments, "lapsed": day.lapses}
    return [(kind, it.qty, it.symbol, it.shares, it.cash) for kind in kinds for it in kinds[kind]]


def _table(title: str, columns: str, rows: Sequence[Sequence[object]]) -> None:
    """Print a table under its title, unless it is empty."""
    if rows:
        print_lines("", title)
        print_columns([columns.split(), *([printable(str(cell)) for cell in row] for row in rows)])
