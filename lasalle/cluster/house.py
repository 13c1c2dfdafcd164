"""The house's first quotes: entered when a class starts, and kept for a reset."""

import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from msgspec.structs import replace

from lasalle.cluster.folder import HOUSE_QUOTES, Manifest
from lasalle.config import HOUSE
from lasalle_core.client.callbacks import Listener
from lasalle_core.client.connection import Connection
from lasalle_core.errors import UserError
from lasalle_core.house.fitting import fit_terms
from lasalle_core.messages.commands import Command, QuoteRow
from lasalle_core.messages.mass_quotes import mass_quotes
from lasalle_core.messages.wire import Refused
from lasalle_core.net.status import ClusterStatus
from lasalle_core.storage import read_json, write_json
from lasalle_core.values.listing import Listing
from lasalle_core.values.symbols import stock_book

SESSION = f"{HOUSE}/launcher"  # in which a class's first quotes are entered

_ROWS = 10_000  # in a command
_PATIENCE = 300  # seconds


class _HouseListener(Listener):
    def on_refused(self, book: str, first: int, commands: list[Command], why: Refused) -> None:
        raise UserError(f"the house quotes in {book} were refused: {why.reason}")


def keep_quotes(data: Path, quotes: Mapping[str, list[QuoteRow]]) -> None:
    write_json(data / HOUSE_QUOTES, {**_read(data), **quotes})


def kept_quotes(data: Path, classes: Iterable[str]) -> dict[str, list[QuoteRow]]:
    books = {book for name in classes for book in (name, stock_book(name))}
    return {book: rows for book, rows in _read(data).items() if book in books}


def with_terms(data: Path, manifest: Manifest) -> list[Listing]:
    """Return the listings, after fitting the house's terms where the first release stored none."""
    old = [it for it in manifest.listings if it.house is None and it.name in manifest.opened]
    names = [it.name for it in old if any(member.firm == HOUSE for member in it.members)]
    kept = kept_quotes(data, names) if names else {}
    return [
        replace(it, house=fit_terms(it.date, stock[0], kept.get(it.name, [])))
        if (stock := kept.get(stock_book(it.name)))
        else it
        for it in manifest.listings
    ]


def _read(data: Path) -> dict[str, list[QuoteRow]]:
    path = data / HOUSE_QUOTES
    return read_json(path, dict[str, list[QuoteRow]], "the house's quotes") if path.exists() else {}


def first_quotes(rows: list[QuoteRow]) -> list[Command]:
    """Return the commands by which the house quotes a new book."""
    return [*mass_quotes(rows, most=_ROWS)]


def enter_quotes(status: ClusterStatus, quotes: Mapping[str, list[QuoteRow]]) -> None:
    """Send the house's quotes. They are numbered from 1, so a second try changes nothing."""
    credential = status.credential(HOUSE)
    connection = Connection(status.orders, SESSION, _HouseListener(), credential=credential)
    session = connection.session
    try:
        for book, rows in quotes.items():
            session.join(book, time.monotonic_ns(), sent=0)
            for command in first_quotes(rows):
                session.submit(book, [command], time.monotonic_ns())
        give_up = time.monotonic() + _PATIENCE
        while any(line.done < line.sent for line in session.channels.values()):
            if time.monotonic() > give_up:
                raise UserError(f"the house quotes were not taken within {_PATIENCE} seconds")
            connection.pump(0.1)
    finally:
        connection.close()
