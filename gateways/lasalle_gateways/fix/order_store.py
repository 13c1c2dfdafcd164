"""What a FIX session remembers of its orders and quotes."""

from collections.abc import Callable, Iterator
from typing import Final

import msgspec

from lasalle_core.client.order_state import same_number
from lasalle_core.messages.reports import Fill
from lasalle_gateways.fix.records import ENDED, FixOrder, PendingAck, QuoteIds, ReportedFill
from lasalle_gateways.fix.store import Store, StoredMap

_PUBLIC: Final = "\x01"  # starts an OrderID among the ClOrdIDs, none of which can hold it


class OrderStore:
    """A session's orders, quotes, used ids and pending acknowledgements, in the store."""

    def __init__(self, store: Store, session: str) -> None:
        self.reading: dict[str, int] = {}  # by book: the number of the report in hand
        # By symbol: the latest quote of this session's that its book has taken.
        self.quotes = StoredMap[str, QuoteIds](store, f"{session} quotes", QuoteIds)
        self.acks = StoredMap[str, PendingAck](store, f"{session} errands", PendingAck)
        self.quoted = StoredMap[str, bool](store, f"{session} quoted", bool)  # by book
        # By PosReqID: whether its book has taken the request yet.
        self.exercises = StoredMap[str, bool](store, f"{session} exercises", bool, cached=False)
        self._open = StoredMap[str, FixOrder](store, f"{session} open", FixOrder)
        self._finished = StoredMap[str, FixOrder](
            store, f"{session} finished", FixOrder, cached=False
        )
        # By number: a drop copy's finished orders, and those whose ids have come free.
        self._copied = StoredMap[str, FixOrder](store, f"{session} copied", FixOrder, cached=False)
        # By ClOrdID: an order's key, and its command, since a later order may get the same key.
        self._order_ids = StoredMap[str, tuple[str, int]](
            store, f"{session} ids", tuple[str, int], filtered=True
        )
        self._executions = StoredMap[str, str | ReportedFill](
            store, f"{session} executions", str | ReportedFill, cached=False
        )

    def open_order(self, book: str, id: str) -> FixOrder | None:
        return self._open.get(f"{book}:{id}")

    def open_orders(self) -> Iterator[FixOrder]:
        for _, order in self._open.items(""):
            yield order

    def has_open_orders(self) -> bool:
        return not self._open.is_empty()

    def by_order_id(self, order_id: str) -> FixOrder | None:
        return self._open.get(order_id) or self._finished.get(order_id)

    def by_client_id(self, client_id: str) -> FixOrder | None:
        found = self._order_ids.get(client_id)
        if found is None:
            return None
        order = self.by_order_id(found[0])
        return order if order is not None and order.number == found[1] else None

    def find(self, client_id: str, shown_id: str | None) -> FixOrder | None:
        """Find an order by a ClOrdID that it has had, or else by its OrderID."""
        order = self.by_client_id(client_id)
        if order is None and shown_id is not None:
            order = self.by_client_id(_PUBLIC + shown_id)
            if order is None or order.public_id != shown_id:
                return self.by_order_id(shown_id)
        return order

    def publish(self, order: FixOrder, public_id: str) -> None:
        """Give an order the OrderID that goes with its book's number."""
        order.public_id = public_id
        if public_id and order.number:
            self.assign_id(_PUBLIC + public_id, order)

    def namesakes(self, book: str, id: str, order_number: int) -> Iterator[FixOrder]:
        """Yield each stored order that a report with this id and number may be about."""
        order_id = f"{book}:{id}"
        copied = self._copied.get(f"{book}:{order_number}")
        for order in (copied, self._open.get(order_id), self._finished.get(order_id)):
            if order is not None and same_number(order, order_number):
                yield order

    def assign_id(self, client_id: str, order: FixOrder | None) -> None:
        """Take a ClOrdID for an order or, with None, free it."""
        self._order_ids.put(client_id, None if order is None else (order.order_id, order.number))

    def save(self, order: FixOrder) -> None:
        if not order.id:
            return
        key = f"{order.book}:{order.id}"
        if order.state not in ENDED:
            self._open.put(key, order)
        else:
            order.ended_at = order.ended_at or self.reading.get(order.book, 0)
            self._open.put(key, None)
            self.save_finished(order)

    def save_finished(self, order: FixOrder) -> None:
        """Store an order that has ended, and leave any open one with its id alone."""
        if order.order_number and not order.number:
            self._copied.put(f"{order.book}:{order.order_number}", order)
        else:
            self._finished.put(order.order_id, order)

    def discard(self, order: FixOrder) -> None:
        self._open.put(order.order_id, None)
        self.assign_id(order.client_id, None)

    def retire(self, order: FixOrder) -> None:
        """Free all the ids of a finished order. A bust can still find it by its number."""
        self._finished.put(order.order_id, None)
        if order.order_number:
            self.save_finished(msgspec.structs.replace(order, number=0))

    def keep_reported(self, book: str, fill: Fill, reported: ReportedFill) -> None:
        reported.report = reported.report or self.reading.get(book, 0)
        self._executions.put(_fill_key(book, fill), reported)

    def reported(self, book: str, fill: Fill) -> ReportedFill | None:
        """Say how this session reported a fill, if it did."""
        found = self._executions.get(_fill_key(book, fill))
        return ReportedFill(found) if isinstance(found, str) else found

    def clear(self, book: str) -> None:
        """Forget the past of a book that was reset. Orders that it has yet to hear of stay."""
        prefix = f"{book}:"
        for past in (self._finished, self._copied, self._executions):
            for key, _ in past.items(prefix):
                if key.startswith(prefix):
                    past.put(key, None)
        for client_id, (order_id, _) in self._order_ids.items(""):
            if order_id.startswith(prefix) and self._open.get(order_id) is None:
                self._order_ids.put(client_id, None)

    def forget(self, before: Callable[[str], int]) -> Iterator[None]:
        """Drop the orders and fills that ended before each book's given report, a row at a step."""
        for orders in (self._finished, self._copied):
            for key, seen in orders.items(""):
                order = orders.get(key) if seen.ended_at < before(seen.book) else None
                if order is not None and order.ended_at < before(order.book):
                    orders.put(key, None)
                yield
        for key, reported in self._executions.items(""):
            number = 0 if isinstance(reported, str) else reported.report
            if number < before(key.partition(":")[0]):
                self._executions.put(key, None)
            yield
        for client_id, _ in self._order_ids.items(""):
            if self.by_client_id(client_id) is None:
                self._order_ids.put(client_id, None)
            yield


def _fill_key(book: str, fill: Fill) -> str:
    return f"{book}:{str(fill.trade).zfill(12)} {fill.symbol} {fill.side} {fill.filled} {fill.id}"
