"""Says which order a report is about, though ids recur and format 1 has no order numbers.

An order's key is its number. An order from format 1 has a negative key instead, and keeps it if an
upgrade later gives it a number.
"""

from collections import OrderedDict

from lasalle_core.messages.queries import OrderStatus
from lasalle_core.messages.reports import (
    Accepted,
    Busted,
    Cancelled,
    Corrected,
    Fill,
    Replaced,
    Report,
)

NO_ORDER = 0  # the key of a quote, or of an order that cannot be told

_OLD_TRADES = 10_000  # format 1 could bust only the trades of its latest 2,000 fills


class OrderKeys:
    """Finds the keys of one book's orders."""

    def __init__(self) -> None:
        self._lowest = 0
        # All three are about format 1's orders.
        self._live: dict[tuple[str, str], int] = {}  # by firm and id, until they have a number
        self._numbered: dict[int, int] = {}
        self._filled: OrderedDict[int, list[tuple[str, Fill, int]]] = OrderedDict()  # by trade

    def of_report(self, firm: str, report: Report) -> int:
        """Return the key of the order that a report accepts or changes. Call it once, in turn."""
        if isinstance(report, Accepted):
            return report.order_number or self._admit(firm, report.order.id)
        if isinstance(report, Busted | Corrected):
            return self._of_bust(firm, report)
        if not isinstance(report, Fill | Cancelled | Replaced):
            return NO_ORDER
        if report.order_number:
            return self._of_number(firm, report.id, report.order_number)
        key = self._live.get((firm, report.id), NO_ORDER)
        if not report.leaves:
            self._live.pop((firm, report.id), None)
        if isinstance(report, Fill) and report.id and self._lowest:
            self._filled.setdefault(report.trade, []).append((firm, report, key))
            if len(self._filled) > _OLD_TRADES:
                self._filled.popitem(last=False)
        return key

    def of_status(self, order: OrderStatus) -> int:
        """Return the key of an order that is live in a snapshot."""
        if order.order_number:
            return self._of_number(order.firm, order.id, order.order_number)
        return self._live.get((order.firm, order.id)) or self._admit(order.firm, order.id)

    def _admit(self, firm: str, id: str) -> int:
        self._lowest -= 1
        self._live[firm, id] = self._lowest
        return self._lowest

    def _of_number(self, firm: str, id: str, number: int) -> int:
        if self._live and (firm, id) in self._live:
            self._numbered[number] = self._live.pop((firm, id))
        return self._numbered.get(number, number)

    def _of_bust(self, firm: str, bust: Busted | Corrected) -> int:
        """A fill from format 1 is known by its trade, since its id may be another's by now."""
        fills = self._filled.get(bust.fill.trade, [])
        for at, (owner, fill, key) in enumerate(fills):
            alike = (fill.symbol, fill.side) == (bust.fill.symbol, bust.fill.side)
            if owner == firm and alike and bust.fill.id in ("", fill.id):
                if isinstance(bust, Busted):
                    del fills[at]
                return key
        return self._numbered.get(bust.order_number, bust.order_number)
