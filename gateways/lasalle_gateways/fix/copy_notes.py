"""What a drop copy needs to know of an order, and only the FIX session that sent it knows.

A book's report names the session and the command that caused it. That session has stored a note
under the command's number, in the transaction that stored the command.
"""

from typing import Final

import msgspec

from lasalle_core.values.limits import KEPT_REPORTS, MAX_ID
from lasalle_gateways.fix.records import CopyNote, FixOrder, PendingChange
from lasalle_gateways.fix.store import Store, StoredMap

_decode: Final = msgspec.msgpack.Decoder(CopyNote).decode


class CopyNotes:
    """Writes one session's notes, and reads any session's. Later notes overwrite the oldest."""

    def __init__(self, store: Store, session: str, *, everything: bool) -> None:
        self._store = store
        self._notes = StoredMap[str, CopyNote](store, f"{session} notes", CopyNote, cached=False)
        self._everything = everything  # the firm has a drop copy of every report

    def entered(self, orders: list[FixOrder]) -> None:
        if self._everything or any(_says_more_than_its_book(order) for order in orders):
            first = orders[0]
            as_sent = [msgspec.structs.replace(order, changes=[]) for order in orders]
            self._notes.put(_key(first.book, first.number), CopyNote(first.number, as_sent))

    def changed(self, order: FixOrder, change: PendingChange) -> None:
        if self._everything:
            self._notes.put(_key(order.book, change.number), CopyNote(change.number, [], change))

    def order(self, session: str, book: str, number: int, id: str) -> FixOrder | None:
        """Give the order with this id as a session's command entered it, if there is a note."""
        return next((it for it in self._read(session, book, number).orders if it.id == id), None)

    def change(self, session: str, book: str, number: int) -> PendingChange | None:
        return self._read(session, book, number).change

    def _read(self, session: str, book: str, number: int) -> CopyNote:
        stored = self._store.peek(f"{session} notes", _key(book, number))
        note = None if stored is None else _decode(stored)
        return note if note is not None and note.number == number else CopyNote(number)


def _says_more_than_its_book(order: FixOrder) -> bool:
    return (
        order.side in ("5", "6")
        or order.client_id != order.id
        or len(order.account) > MAX_ID
        or bool(order.echo or order.leg_terms or (order.auction and order.account))
    )


def _key(book: str, number: int) -> str:
    return f"{book} {number % KEPT_REPORTS}"
