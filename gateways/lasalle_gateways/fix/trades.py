"""Reports of a fill, of its bust and of its correction: for the order, and then for its legs."""

from collections.abc import Iterator

from msgspec.structs import replace

from lasalle_core.messages.reports import Corrected, Fill
from lasalle_core.values.symbols import multiplier, parse_strategy
from lasalle_gateways.fix.cboe.outbound import liquidity
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.executions import Executions, ord_status
from lasalle_gateways.fix.records import ExecStamp, FixOrder, LegTerms
from lasalle_gateways.fix.values import SIDE_CODES, average, dollars
from lasalle_gateways.fix.writing import Fields


class TradeReports:
    """Writes and sends a session's reports on its trades. The order has counted each already."""

    def __init__(self, context: SessionContext, executions: Executions) -> None:
        self._executions = executions
        self._session = context.session
        self._fix42 = context.fix42
        self._cboe = context.session.dialect.cboe

    def fill(self, order: FixOrder, fill: Fill, stamp: ExecStamp) -> None:
        text = f"trade {fill.trade} via {fill.via} ({fill.rule})"
        type, status = self._exec_type(order, "F"), self._executions.state(order)
        if body := self._executions.templates().fill(order, type, status, stamp, fill, text):
            self._session.send_body("8", body)
            return
        whole = self._fields(order, fill, "F", "0", stamp)
        whole["Text"] = text
        if self._cboe:
            whole["TradeLiquidityIndicator"] = liquidity(fill)
        for fields in self._parts(order, fill, whole, 1):
            self._session.send("ExecutionReport", fields)

    def bust(self, order: FixOrder, fill: Fill, stamp: ExecStamp, undoes: str) -> None:
        whole = self._fields(order, fill, "H", "1", stamp)
        whole |= {"ExecRefID": undoes, "Text": f"trade {fill.trade} is busted"}
        for fields in self._parts(order, fill, whole, -1):
            self._send_amendment(fields)

    def correction(self, order: FixOrder, report: Corrected, stamp: ExecStamp, of: str) -> None:
        """Report a fill's new price. Cboe's message keeps the old one as LastPx."""
        was = report.fill
        now = replace(was, price=report.price, legs=report.legs)
        old_prices = [was.price] if not was.legs or order.reporting != "2" else []
        for (symbol, _, qty, old), new in zip(was.legs or (), now.legs or (), strict=True):
            seen, amount = order.leg_amounts.get(symbol, (0, 0))
            order.leg_amounts[symbol] = (seen, amount + qty * (new[3] - old))
            old_prices += [old] if order.reporting != "0" else []
        whole = self._fields(order, now, "G", "2", stamp)
        whole |= {"ExecRefID": of, "Text": f"trade {was.trade} is corrected"}
        for fields, old in zip(self._parts(order, now, whole, 0), old_prices, strict=True):
            prices = {"CorrectedPrice": fields["LastPx"], "LastPx": dollars(old)}
            self._send_amendment(fields | prices if self._cboe else fields)

    def _send_amendment(self, fields: Fields) -> None:
        self._session.send("TradeCancelCorrect" if self._cboe else "ExecutionReport", fields)

    def _exec_type(self, order: FixOrder, type: str) -> str:
        """Give ExecType. FIX 4.2 has only a fill and a partial fill, for all three reports."""
        if not self._fix42:
            return type
        return "2" if order.state == "filled" else "1"

    def _fields(
        self, order: FixOrder, fill: Fill, type: str, transaction: str, stamp: ExecStamp
    ) -> Fields:
        fields = self._executions.fields(order, self._exec_type(order, type), stamp)
        if self._fix42:
            fields["ExecTransType"] = transaction
        fields |= {
            "LastQty": fill.qty,
            "LastPx": dollars(fill.price),
            "SecondaryExecID": fill.trade,
            "TradeNumber": fill.trade,
            "TradeVia": fill.via,
            "AllocationRule": fill.rule,
            "Rebate": None if fill.rebate is None else dollars(fill.rebate),
        }
        if fill.fee:
            fields |= _commission(fill.fee)
        return fields

    def _parts(self, order: FixOrder, fill: Fill, whole: Fields, sign: int) -> Iterator[Fields]:
        """Yield each report that the order asks for. `sign` is what the fill does to CumQty."""
        if not fill.legs:
            yield whole
            return
        ratios = {symbol: abs(ratio) for ratio, symbol in parse_strategy(order.symbol)}
        for entry, symbol in zip(whole["NoLegs"], ratios, strict=True):
            prints = [(qty, price) for each, _, qty, price in fill.legs if each == symbol]
            entry["LegQty"] = sum(qty for qty, _ in prints)
            entry["LegLastPx"] = average(sum(qty * price for qty, price in prints), entry["LegQty"])
        if order.reporting != "2":
            yield whole
        legs = list(self._legs(order, fill, whole, ratios, sign))
        if order.reporting != "0":
            yield from legs

    def _legs(
        self, order: FixOrder, fill: Fill, whole: Fields, ratios: dict[str, int], sign: int
    ) -> Iterator[Fields]:
        """Count and describe a fill leg by leg. A leg that trades at two prices has two reports."""
        to_come = {symbol: sign * ratio * fill.qty for symbol, ratio in ratios.items()}
        contracts = fill.qty * sum(ratios[symbol] for symbol in ratios if multiplier(symbol) > 1)
        for count, (symbol, side, qty, price) in enumerate(fill.legs or (), 1):
            seen, amount = order.leg_amounts.get(symbol, (0, 0))
            seen, amount = seen + sign * qty, amount + sign * qty * price
            order.leg_amounts[symbol] = (seen, amount)
            to_come[symbol] -= sign * qty
            leaves = whole["LeavesQty"] * ratios[symbol] + max(to_come[symbol], 0)
            label, reference = order.leg_names.get(symbol, ("", ""))
            effect, short = order.leg_terms.get(symbol, LegTerms("", ""))
            fields = whole | {"SymbolSfx": None} | self._executions.instrument(symbol, label)
            fields |= {
                "ExecID": f"{whole['ExecID']}-{count}",
                "ExecRefID": f"{whole['ExecRefID']}-{count}" if sign < 1 else None,
                "MultiLegReportingType": "2",
                "LegRefID": reference,
                "LegPositionEffect": effect,
                "PositionEffect": effect or whole.get("PositionEffect"),
                "Side": short if short and side == "sell" else SIDE_CODES[side],
                "OrderQty": order.total * ratios[symbol],
                "LastQty": qty,
                "LastPx": dollars(price),
                "CumQty": order.filled * ratios[symbol] - to_come[symbol],
                "LeavesQty": leaves,
                "AvgPx": average(amount, seen) if seen >= 0 else dollars(price),
                **dict.fromkeys(("OrdType", "Price", "NoLegs", "Commission", "CommType")),
            }
            if leaves and sign == 1:  # more of this leg is to come, even if the order is filled
                if whole["OrdStatus"] == ord_status(order):
                    fields["OrdStatus"] = "1"
                if self._fix42:
                    fields["ExecType"] = "1"
            if fill.fee and multiplier(symbol) > 1:
                fields |= _commission(fill.fee * qty // contracts)
            yield fields


def _commission(fee: int) -> Fields:
    return {"Commission": dollars(fee), "CommType": "3"}
