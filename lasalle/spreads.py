"""Symbols for the common strategies. Each is spelled so that buying it is going long.

A strategy is only text, so anything else can be written out or made with `strategy`.
"""

import datetime
import math
from typing import Literal

from lasalle_core.errors import UserError
from lasalle_core.values.prices import PriceLike, parse_price
from lasalle_core.values.symbols import Occ, format_strategy, is_strategy, parse_occ, parse_strategy

__all__ = [
    "box",
    "butterfly",
    "buy_write",
    "calendar",
    "collar",
    "condor",
    "conversion",
    "delta_neutral",
    "iron_condor",
    "legs",
    "married_put",
    "option",
    "ratio",
    "straddle",
    "strangle",
    "strategy",
    "vertical",
]


def option(
    root: str, expiry: datetime.date | str, right: Literal["C", "P"], strike: PriceLike
) -> str:
    """The OCC symbol of a series: option("XYZ", "2007-11-17", "C", 45)."""
    try:
        date = datetime.date.fromisoformat(expiry) if isinstance(expiry, str) else expiry
    except ValueError:
        raise UserError(f"expiry {str(expiry)[:40]!r} is not a date like 2007-11-17") from None
    units = parse_price(strike)
    if units % 10 or not 0 < units < 10**9 or not 2000 <= date.year < 2100:
        raise UserError(
            f"an OCC symbol cannot hold a strike of {strike} that expires in {date.year}"
        )
    return str(parse_occ(str(Occ(root, date, right, units))))


def strategy(*legs: tuple[int, str]) -> str:
    """Any legs, each a signed ratio and a symbol: strategy((1, call), (-1, put))."""
    written = (f"{str(ratio).removesuffix('.0')}:{symbol}" for ratio, symbol in legs)
    return format_strategy(parse_strategy(",".join(written)))


def legs(symbol: str) -> list[tuple[int, str]]:
    """The reverse of `strategy`. A series or a stock is one leg."""
    return list(parse_strategy(symbol)) if is_strategy(symbol) else [(1, symbol.replace(" ", ""))]


def vertical(long: str, short: str) -> str:
    """Two calls or two puts of one expiry, at different strikes."""
    _alike("vertical", (long, short), same=("expiry", "right"), apart="strike")
    return strategy((1, long), (-1, short))


def calendar(near: str, far: str) -> str:
    """Long the later expiry, short the earlier."""
    _alike("calendar", (near, far), same=("right",), rising="expiry")
    return strategy((-1, near), (1, far))


def ratio(long: str, short: str, longs: int = 1, shorts: int = 2) -> str:
    """Long `longs` of one series and short `shorts` of another, in lowest terms."""
    common = math.gcd(longs, shorts) or 1
    return strategy((longs // common, long), (-shorts // common, short))


def straddle(call: str, put: str | None = None) -> str:
    """A call and the put of its strike, which is worked out if it is not given."""
    put = _twin(call) if put is None else put
    _rights("straddle", (call, put), "CP")
    _alike("straddle", (call, put), same=("expiry", "strike"))
    return strategy((1, call), (1, put))


def strangle(call: str, put: str) -> str:
    """A call and a put of one expiry, at different strikes."""
    _rights("strangle", (call, put), "CP")
    _alike("strangle", (call, put), same=("expiry",), apart="strike")
    return strategy((1, call), (1, put))


def butterfly(low: str, middle: str, high: str) -> str:
    """Long one each of the outer strikes and short two of the middle: all calls, or all puts."""
    _alike("butterfly", (low, middle, high), same=("expiry", "right"), rising="strike")
    return strategy((1, low), (-2, middle), (1, high))


def condor(lowest: str, low: str, high: str, highest: str) -> str:
    """Long the two outer strikes and short the two inner: all calls, or all puts."""
    _alike("condor", (lowest, low, high, highest), same=("expiry", "right"), rising="strike")
    return strategy((1, lowest), (-1, low), (-1, high), (1, highest))


def iron_condor(outer_put: str, inner_put: str, inner_call: str, outer_call: str) -> str:
    """Long the inner strikes, for a debit. Sell it to collect the premium."""
    _rights("iron condor", (outer_put, inner_put, inner_call, outer_call), "PPCC")
    _alike("iron condor", (outer_put, inner_put, outer_call), same=("expiry",), rising="strike")
    _alike("iron condor", (inner_call, outer_call), same=("expiry",), rising="strike")
    return strategy((-1, outer_put), (1, inner_put), (1, inner_call), (-1, outer_call))


def box(low_call: str, high_call: str) -> str:
    """The call vertical and the put vertical between two strikes."""
    _rights("box", (low_call, high_call), "CC")
    _alike("box", (low_call, high_call), same=("expiry",), rising="strike")
    return strategy((1, low_call), (-1, high_call), (-1, _twin(low_call)), (1, _twin(high_call)))


def buy_write(call: str, stock: str | None = None) -> str:
    """100 shares and a short call. `stock` is needed only where it is not the series' root."""
    _rights("buy-write", (call,), "C")
    return strategy((100, stock or parse_occ(call).root), (-1, call))


def married_put(put: str, stock: str | None = None) -> str:
    """100 shares and a long put. `stock` is needed only where it is not the series' root."""
    _rights("married put", (put,), "P")
    return strategy((100, stock or parse_occ(put).root), (1, put))


def collar(call: str, put: str, stock: str | None = None) -> str:
    """100 shares, a short call and a long put. `stock` is as for `buy_write`."""
    _rights("collar", (call, put), "CP")
    return strategy((100, stock or parse_occ(call).root), (-1, call), (1, put))


def conversion(call: str, stock: str | None = None) -> str:
    """A collar at one strike. Selling it is a reversal."""
    return collar(call, _twin(call), stock)


def delta_neutral(series: str, delta: float, stock: str | None = None) -> str:
    """One option and the shares that hedge it. A put's delta is negative."""
    occ = parse_occ(series)
    if not 0.005 < (delta if occ.right == "C" else -delta) <= 1:
        raise UserError(f"a call's delta is from 0.01 to 1, a put's from -1 to -0.01; not {delta}")
    return strategy((-round(100 * delta), stock or occ.root), (1, series))


def _twin(series: str) -> str:
    occ = parse_occ(series)
    return str(occ._replace(right="P" if occ.right == "C" else "C"))


def _rights(name: str, legs: tuple[str, ...], rights: str) -> None:
    for leg, right in zip(legs, rights, strict=True):
        if parse_occ(leg).right != right:
            raise UserError(f"a {name} needs a {'call' if right == 'C' else 'put'} where {leg} is")


def _alike(
    name: str, legs: tuple[str, ...], same: tuple[str, ...], apart: str = "", rising: str = ""
) -> None:
    series = [parse_occ(leg) for leg in legs]
    for field in same:
        if len({getattr(occ, field) for occ in series}) > 1:
            raise UserError(f"the legs of a {name} have one {field}, unlike {' and '.join(legs)}")
    if apart or rising:
        values = [getattr(occ, apart or rising) for occ in series]
        if len(set(values)) < len(values) or (rising and values != sorted(values)):
            order = "in rising order of" if rising else "each with its own"
            raise UserError(f"give the legs of a {name} {order} {apart or rising}")
