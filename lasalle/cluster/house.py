"""Enters the house market-maker's quotes in a market that has just started."""

import time
from collections.abc import Mapping

from lasalle.config import HOUSE
from lasalle_core.client.connection import Connection
from lasalle_core.client.session import Listener
from lasalle_core.errors import UserError
from lasalle_core.messages.commands import Command, MassQuote, QuoteRow
from lasalle_core.messages.wire import Refused
from lasalle_core.status import Status

_ROWS = 10_000  # in a frame
_PATIENCE = 300  # seconds


class _Refusals(Listener):
    def on_refused(self, book: str, first: int, commands: list[Command], why: Refused) -> None:
        raise UserError(f"the house quotes in {book} were refused: {why.reason}")


def enter_quotes(status: Status, quotes: Mapping[str, list[QuoteRow]]) -> None:
    """They are numbered from 1, so entering them again after a crash changes nothing."""
    name, credential = f"{HOUSE}/launcher", status.credential(HOUSE)
    connection = Connection(status.orders, name, _Refusals(), credential=credential)
    session = connection.session
    try:
        for book, rows in quotes.items():
            session.join(book, time.monotonic_ns(), sent=0)
            for start in range(0, len(rows), _ROWS):
                session.submit(book, [MassQuote(rows[start : start + _ROWS])], time.monotonic_ns())
        give_up = time.monotonic() + _PATIENCE
        while any(line.done < line.sent for line in session.lines.values()):
            if time.monotonic() > give_up:
                raise UserError(f"the house quotes were not taken within {_PATIENCE} seconds")
            connection.pump(0.1)
    finally:
        connection.close()
