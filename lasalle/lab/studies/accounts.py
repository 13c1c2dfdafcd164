"""Keeps each firm's cash and positions from the tape, and marks them at the true values."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from lasalle_core.messages import reports
from lasalle_core.values.greeks import Sensitivities
from lasalle_core.values.prices import DOLLAR
from lasalle_core.values.symbols import AWAY, multiplier

Valuer = Callable[[str], float | None]  # a symbol's true value, in price units
GREEKS = ("delta", "gamma", "theta", "vega")


class ClassAccounts:
    """Every firm's money and positions in one class and its stock."""

    def __init__(self) -> None:
        self.cash: Counter[str] = Counter()  # after fees and rebates
        self.fees: Counter[str] = Counter()
        self.positions: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.last: dict[str, int] = {}  # the price of each symbol that has traded
        self._to_exchange = 0  # fees less rebates

    def fill(self, firm: str, fill: reports.Fill) -> None:
        charge = fill.fee - (fill.rebate or 0)
        self._to_exchange += charge
        self.fees[firm] += fill.fee
        self.cash[firm] -= charge
        legs = fill.legs or [(fill.symbol, fill.side, fill.qty, fill.price)]
        for symbol, side, qty, price in legs:
            bought = qty if side == "buy" else -qty
            self.positions[firm][symbol] += bought
            self.cash[firm] -= bought * multiplier(symbol) * price
            self.last[symbol] = price

    def clear(self, firm: str, report: reports.ClearingReport) -> None:
        self.positions[firm][report.symbol] += report.change
        self.positions[firm][report.stock] += report.shares
        self.cash[firm] += int(report.cash)

    def held(self, firm: str) -> dict[str, int]:
        return {symbol: qty for symbol, qty in sorted(self.positions[firm].items()) if qty}

    def mark(self, symbol: str, value: Valuer) -> int:
        """Mark a symbol at its true value or, if it has none, at its last trade."""
        true = value(symbol)
        return self.last.get(symbol, 0) if true is None else round(true)

    def pnl(self, value: Valuer) -> Counter[str]:
        """Give each firm's cash plus its positions at their marks."""
        totals = self.cash.copy()
        for firm in totals:
            for symbol, qty in self.held(firm).items():
                totals[firm] += qty * multiplier(symbol) * self.mark(symbol, value)
        if totals.pop(AWAY, None) is not None:
            # Other exchanges get no clearing reports, but they hold the other side of the rest.
            totals[AWAY] = -totals.total() - self._to_exchange
        return totals


def dollars_by_firm(parts: Iterable[Counter[str]], always: Iterable[str] = ()) -> dict[str, float]:
    """Add up amounts by firm. The firms in `always` are there even if they never traded."""
    total = Counter(dict.fromkeys(always, 0))
    for part in parts:
        total.update(part)
    return {firm: amount / DOLLAR for firm, amount in sorted(total.items())}


def position_greeks(held: Iterable[tuple[int, Sensitivities]]) -> dict[str, Any]:
    """Add up greeks, each with its number of shares: 100 for a contract."""
    held = list(held)
    return {
        name: round(sum(shares * getattr(one, name) for shares, one in held), 4) + 0.0
        for name in GREEKS
    }
