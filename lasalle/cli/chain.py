"""`lasalle chain` says what a chain file holds."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from lasalle.cli.printing import print_lines
from lasalle_core.errors import UserError

if TYPE_CHECKING:
    from lasalle.config.chains.chain import Chain

T = TypeVar("T")


def chain(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="An option chain, in any layout.", readable=False)
    ],
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a class.")] = False,
    date: Annotated[
        str | None,
        typer.Option(metavar="DAY", help="The day to read, if the file has none or several."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(
            "--class", metavar="NAME", help="The underlying, if the file names none or several."
        ),
    ] = None,
    expiry: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The expiry, if the file has none or several."),
    ] = None,
    time: Annotated[
        str | None,
        typer.Option(metavar="HH:MM", help="The time to read, if the file holds several."),
    ] = None,
) -> None:
    """Read an option chain and say what it holds."""
    from lasalle.config import document
    from lasalle.config.chains.choice import ChainChoice
    from lasalle.config.chains.read import read_chains
    from lasalle_core.values.times import SECOND

    choice = ChainChoice(
        date=_flag("--date", date, document.date),
        name=_flag("--class", name, _class_name),
        expiry=_flag("--expiry", expiry, document.date),
        time=_flag("--time", time, lambda text: document.time_of_day(text) // SECOND),
    )
    for found in read_chains(file, choice):
        facts = _facts(found)
        if as_json:
            print(json.dumps(facts))
        else:
            _describe(facts)
        for note in found.notes:
            print_lines(f"{found.name}: {note}", file=sys.stderr if as_json else sys.stdout)


def _flag(flag: str, text: str | None, read: Callable[[str], T]) -> T | None:
    try:
        return None if text is None else read(text)
    except UserError as error:
        raise UserError(f"{flag}: {error}") from None


def _class_name(text: str) -> str:
    from lasalle.config.chains.contracts import read_ticker

    name = read_ticker(text.upper())
    if name is None:
        raise UserError(f"{text[:40]!r} is not a letter and up to seven letters, digits or dots")
    return name


def _facts(chain: "Chain") -> dict[str, Any]:
    from lasalle.config.chains.dates import format_clock
    from lasalle_core.values.prices import format_price

    strikes = [series.occ.strike for series in chain.series]
    return {
        "class": chain.name,
        "date": str(chain.date),
        "series": len(chain.series),
        "two_sided": sum(series.two_sided for series in chain.series),
        "expired": sum(series.occ.expiry < chain.date for series in chain.series),
        "crossed": sum(series.crossed for series in chain.series),
        "roots": sorted({series.occ.root for series in chain.series}),
        "expiries": sorted({str(series.occ.expiry) for series in chain.series}),
        "ticks": chain.ticks(),
        "underlying": format_price(chain.price),
        "layout": chain.layout,
        "strikes": [format_price(min(strikes)), format_price(max(strikes))],
        "time": None if chain.time is None else format_clock(chain.time),
        "adjusted": sum(series.adjusted for series in chain.series),
        "impossible": sum(series.impossible for series in chain.series),
        "legal_width": chain.legal_width(chain.ticks()),
    }


def _describe(facts: dict[str, Any]) -> None:
    expiries = facts["expiries"]
    at = f" at {facts['time']}" if facts["time"] else ""
    print(
        f"{facts['class']} on {facts['date']}{at} ({facts['layout']})\n"
        f"  series      {facts['series']:,}: {facts['two_sided']:,} two-sided,"
        f" {facts['expired']:,} expired\n"
        f"  roots       {', '.join(facts['roots'])}\n"
        f"  expiries    {len(expiries)}, from {expiries[0]} to {expiries[-1]}\n"
        f"  strikes     {' to '.join(facts['strikes'])}\n"
        f"  ticks       {facts['ticks']}\n"
        f"  legal-width {facts['legal_width']}\n"
        f"  underlying  {facts['underlying']}"
    )
