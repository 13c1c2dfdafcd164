"""Writes the commonest ExecutionReports straight into text, from parts that are written once.

They are those on an order in one series or stock that is accepted, filled, replaced or cancelled.
Each comes out as `Dialect.write` would give it from the fields of `Executions`.
"""

from typing import Final

from lasalle_core.messages.reports import Fill
from lasalle_core.values.symbols import is_strategy
from lasalle_gateways.fix.cboe.outbound import liquidity
from lasalle_gateways.fix.framing import SOH, timestamp
from lasalle_gateways.fix.instruments import reported_instrument
from lasalle_gateways.fix.records import ENDED, ExecStamp, FixOrder
from lasalle_gateways.fix.terms import echo_terms
from lasalle_gateways.fix.values import average, dollars
from lasalle_gateways.fix.writing import Dialect, Fields

_REPORT: Final = "ExecutionReport"
_REMEMBERED: Final = 20_000  # instruments, and sets of terms
_AFTER_PRICE = frozenset(["StopPx", "TimeInForce", "ExpireDate", "ExecInst"])


class WrittenTerms:
    """An order's terms, as the two runs of fields that a report has for them."""

    def __init__(self, order: FixOrder, dialect: Dialect) -> None:
        fields: Fields = {}
        echo_terms(order.terms, fields, dialect)
        self.effect = dialect.write(_REPORT, {"PositionEffect": fields.pop("PositionEffect", None)})
        self.after_price = dialect.write(_REPORT, fields)
        self.fit = _AFTER_PRICE.issuperset(fields)


class ReportTemplates:
    """Writes one dialect's reports. Each method gives "" for a report that no template fits."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self._usable = dialect.own_tags.isdisjoint(dialect.dictionary.kinds[_REPORT].layout.tags)
        self._transaction = "20=0\x01" if dialect.fix42 else ""
        self._no_trade = "32=0\x0131=0\x01" if dialect.fix42 else ""
        self._instruments: dict[object, str] = {}
        self._terms: dict[object, WrittenTerms] = {}
        self._time, self._stamp = 0, timestamp(0)

    def event(
        self, order: FixOrder, type: str, status: str, stamp: ExecStamp, original: str, text: str
    ) -> str:
        """Write a report with this ExecType and OrdStatus, and any OrigClOrdID and Text."""
        if SOH in original or SOH in text:
            return ""
        ids = f"11={order.client_id}\x01"
        if original:
            ids = f"{ids}41={original}\x01"
        last = f"58={text}\x01" if text else ""
        if order.echo:
            last += self.dialect.write(_REPORT, order.echo)
        return self._write(order, type, status, stamp, ids, self._no_trade, "", last)

    def fill(
        self, order: FixOrder, type: str, status: str, stamp: ExecStamp, fill: Fill, text: str
    ) -> str:
        """Write the report of a fill that the order has counted."""
        if SOH in text or not (fill.via and fill.rule):
            return ""
        dialect = self.dialect
        ids, last = f"11={order.client_id}\x01", f"58={text}\x01"
        if dialect.extended or not dialect.fix42:
            ids = f"527={fill.trade}\x01{ids}"
        if dialect.extended:
            last += f"9002={fill.trade}\x019003={fill.via}\x019004={fill.rule}\x01"
            last += "" if fill.rebate is None else f"9007={dollars(fill.rebate)}\x01"
        if dialect.cboe:
            last += dialect.write(
                _REPORT, {**order.echo, "TradeLiquidityIndicator": liquidity(fill)}
            )
        elif order.echo:
            last += dialect.write(_REPORT, order.echo)
        trade = f"32={fill.qty}\x0131={dollars(fill.price)}\x01"
        fee = f"12={dollars(fill.fee)}\x0113=3\x01" if fill.fee else ""
        return self._write(order, type, status, stamp, ids, trade, fee, last)

    def _write(
        self,
        order: FixOrder,
        type: str,
        status: str,
        stamp: ExecStamp,
        ids: str,
        trade: str,
        fee: str,
        last: str,
    ) -> str:
        """Put a report's fields in the dictionary's order. The last four are runs of fields."""
        id, account, price, filled = order.client_id, order.account, order.price, order.filled
        if not (self._usable and order.tif and order.public_id and id):
            return ""
        if SOH in id or SOH in account or "ExpireTime" in order.echo:
            return ""
        instrument, terms = self._instrument(order), self._written_terms(order)
        if not (instrument and terms.fit):
            return ""
        if stamp.time != self._time:
            self._time, self._stamp = stamp.time, timestamp(stamp.time)
        account = f"1={account}\x01" if account else ""
        limit = "" if price is None else f"44={dollars(price)}\x01"
        leaves = 0 if order.state in ENDED else order.qty - filled
        return (
            f"37={order.public_id}\x01{ids}17={stamp.exec_id}\x01{self._transaction}"
            f"150={type}\x0139={status}\x01{account}{instrument}54={order.side}\x01"
            f"38={order.total}\x0140={ord_type(order)}\x01{limit}{terms.after_price}{trade}"
            f"151={leaves}\x0114={filled}\x016={average(order.amount, filled)}\x01"
            f"60={self._stamp}\x01{fee}{terms.effect}{last}"
        )

    def _instrument(self, order: FixOrder) -> str:
        """Write the fields that name an order's instrument; "" for a strategy."""
        key: object = (order.symbol, order.label)
        written = self._instruments.get(key)
        if written is None:
            if is_strategy(order.symbol):
                return ""
            if len(self._instruments) >= _REMEMBERED:
                self._instruments.clear()
            fields = reported_instrument(order.symbol, order.label, self.dialect)
            written = self._instruments[key] = self.dialect.write(_REPORT, fields)
        return written

    def _written_terms(self, order: FixOrder) -> WrittenTerms:
        key: object = (order.tif, order.stop, order.aon, tuple(order.other_terms.items()))
        written = self._terms.get(key)
        if written is None:
            if len(self._terms) >= _REMEMBERED:
                self._terms.clear()
            written = self._terms[key] = WrittenTerms(order, self.dialect)
        return written


def ord_type(order: FixOrder) -> str:
    """Give OrdType: market, limit, stop or stop-limit."""
    if order.stop is None:
        return "1" if order.price is None else "2"
    return "3" if order.price is None else "4"
