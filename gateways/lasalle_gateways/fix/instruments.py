"""Series, stocks and strategies in FIX's fields: how they are read, and how they are written."""

import math
import re
from functools import lru_cache
from typing import Final, NamedTuple

from lasalle_core.errors import RuleViolation, UserError
from lasalle_core.values.limits import MAX_SYMBOL
from lasalle_core.values.symbols import Occ, is_strategy, parse_occ, parse_strategy
from lasalle_gateways.fix.framing import SOH
from lasalle_gateways.fix.reading import FieldBlock
from lasalle_gateways.fix.values import SIDES, dollars, need, price_of, quantity_of
from lasalle_gateways.fix.writing import Dialect, Fields

NO_SYMBOL: Final = "[N/A]"

_MATURITY: Final = re.compile(r"20\d{4}(\d\d)?", re.ASCII)
_SUFFIXES: Final = {name: f"{name}Sfx" for name in ("Symbol", "LegSymbol", "UnderlyingSymbol")}
_STRIKES: Final = range(10, 1_000_000_000, 10)  # what an OCC symbol can hold


class InstrumentFields(NamedTuple):
    """The names of the fields for an instrument: a message has one set, and a leg another."""

    symbol: str
    suffix: str
    id: str
    type: str
    cfi: str
    month: str
    date: str
    right: str
    strike: str


OWN: Final = InstrumentFields(
    *("Symbol", "SymbolSfx", "SecurityID", "SecurityType", "CFICode"),
    *("MaturityMonthYear", "MaturityDate", "PutOrCall", "StrikePrice"),
)
LEG: Final = InstrumentFields(*(f"Leg{name}" for name in OWN))


class SeriesFilter(NamedTuple):
    """What the standard fields say of a series; each is empty if they do not."""

    maturity: str  # YYYYMM or YYYYMMDD
    right: str
    strike: int

    def fit(self, series: Occ) -> bool:
        return (
            f"{series.expiry:%Y%m%d}".startswith(self.maturity)
            and self.right in ("", series.right)
            and self.strike in (0, series.strike)
        )


def units_of(order: FieldBlock) -> int:
    """An order's quantity. Legs that give only their own quantities imply it."""
    legs = order.entries("NoLegs")
    if "OrderQty" in order or not legs or any("LegRatioQty" in leg for leg in legs):
        return quantity_of(order, "OrderQty", "in an order")
    return math.gcd(*(quantity_of(leg, "LegQty", "without LegRatioQty (623)") for leg in legs))


def ratio_of(leg: FieldBlock, order: FieldBlock) -> int:
    """Read a leg's ratio, with the sign of its side."""
    if "LegRatioQty" in leg or "LegQty" not in leg:
        ratio = quantity_of(leg, "LegRatioQty", "in each leg")
    else:
        ratio, rest = divmod(quantity_of(leg, "LegQty"), max(units_of(order), 1))
        if rest:
            raise RuleViolation("strategy", "each LegQty (687) must be a multiple of OrderQty (38)")
    if "LegSide" in leg:
        side = SIDES.get(leg["LegSide"])
        if side is None:
            raise RuleViolation("unsupported", f"LegSide (624) {leg['LegSide']} is not supported")
        if ratio < 0 and side == "buy":
            raise RuleViolation("strategy", "a leg that is bought cannot have a ratio below zero")
        return ratio if side == "buy" else -abs(ratio)
    if not any(other.get("LegRatioQty", "").startswith("-") for other in order.entries("NoLegs")):
        need(leg, "LegSide", "in each leg, unless the ratios have signs")
    return ratio


def series_filter(block: FieldBlock, names: InstrumentFields) -> SeriesFilter:
    maturity = block.get(names.date) or block.get(names.month, "")
    if len(maturity) == 6 and "MaturityDay" in block:
        maturity += f"{int(block['MaturityDay']):02d}"
    if maturity and not _MATURITY.fullmatch(maturity):
        raise RuleViolation("unknown-symbol", f"maturity {maturity[:40]} is not YYYYMM or YYYYMMDD")
    if names.right in block:
        right = "C" if block[names.right] == "1" else "P"
    else:
        right = {"OC": "C", "OP": "P"}.get(block.get(names.cfi, "")[:2], "")
    strike = price_of(block, names.strike) if names.strike in block else 0
    if strike and strike not in _STRIKES:
        raise RuleViolation("unknown-symbol", f"no series has the strike {block[names.strike]}")
    return SeriesFilter(maturity, right, strike)


def is_option(block: FieldBlock, names: InstrumentFields, wanted: SeriesFilter) -> bool:
    """Whether fields that give no OCC symbol are for an option, and not for the stock."""
    type, category = block.get(names.type), block.get(names.cfi, "")[:1]
    return type != "CS" and category != "E" and (any(wanted) or type == "OPT" or category == "O")


def occ_of(label: str) -> Occ | None:
    return _parse(label) if 15 < len(label) < 32 else None


@lru_cache(maxsize=65_536)
def _parse(label: str) -> Occ | None:
    try:
        return parse_occ(label)
    except UserError:
        return None


spell: Final = lru_cache(maxsize=65_536)(Occ.__str__)


def name_of(block: FieldBlock, field: str = "Symbol") -> str:
    """Read a symbol with its suffix, as the exchange spells it: `XYZ` and `B` are `XYZ.B`."""
    name, suffix = block.get(field, ""), block.get(_SUFFIXES[field])
    if suffix is None or not name or occ_of(name):
        return name
    ending = f".{suffix.removeprefix('.')}"
    return name if name.endswith(ending) else name + ending


def label_of(block: FieldBlock, field: str = "Symbol") -> str:
    """Give the client's own name for an instrument, which reports repeat. See `named`."""
    label, suffix = block.get(field, "")[:MAX_SYMBOL], block.get(_SUFFIXES.get(field, ""))
    return f"{label}{SOH}{suffix[:MAX_SYMBOL]}" if label and suffix else label


def named(label: str) -> Fields:
    """Give a label's fields. Its suffix follows the one character that no field can hold."""
    symbol, _, suffix = label.partition(SOH)
    return {"Symbol": symbol, "SymbolSfx": suffix} if suffix else {"Symbol": symbol}


def root_of(symbol: str) -> str:
    """Give a series' root. Any other symbol has none."""
    series = occ_of(symbol)
    return "" if series is None else series.root


@lru_cache(maxsize=65_536)
def instrument(symbol: str, label: str, fix42: bool) -> Fields:
    """The fields that name a symbol in FIX 4.2 (`fix42`) or 4.4. Do not change them."""
    if is_strategy(symbol):
        return {**named(label or symbol), "SecurityType": None if fix42 else "MLEG"}
    if not symbol:  # a response that its book has not yet matched to an auction
        return named(label or NO_SYMBOL)
    series = occ_of(symbol)
    if series is None:
        return {**named(label or symbol), "SecurityType": "CS"}
    return {
        **named(label or symbol),
        "SecurityType": "OPT",
        "CFICode": f"O{series.right}XXXX",
        "MaturityMonthYear": f"{series.expiry:%Y%m}",
        "MaturityDay": series.expiry.day,
        "MaturityDate": f"{series.expiry:%Y%m%d}",
        "PutOrCall": int(series.right == "C"),
        "StrikePrice": dollars(series.strike),
    }


def reported_instrument(symbol: str, label: str, dialect: Dialect) -> Fields:
    """Give the fields that name an order's symbol in its reports. Do not change them."""
    if not dialect.cboe:
        return instrument(symbol, label, dialect.fix42)
    fields = instrument(symbol, label or root_of(symbol), dialect.fix42)
    return fields | {"SecurityType": "MLEG"} if is_strategy(symbol) else fields


def leg(symbol: str, label: str, ratio: int) -> Fields:
    fields = instrument(symbol, label, fix42=False)
    in_leg = {theirs: fields.get(own) for own, theirs in zip(OWN, LEG, strict=True)}
    return {**in_leg, "LegRatioQty": abs(ratio), "LegSide": "1" if ratio > 0 else "2"}


def with_legs(symbol: str, label: str, fix42: bool) -> Fields:
    fields = instrument(symbol, label, fix42)
    if not is_strategy(symbol):
        return fields
    return {**fields, "NoLegs": [leg(each, "", ratio) for ratio, each in parse_strategy(symbol)]}


def names_a_class(block: FieldBlock) -> bool:
    """Whether it asks for options by their root, and gives no strike."""
    label = block.get("Symbol", "")
    return block.get("SecurityType") == "OPT" and "StrikePrice" not in block and not occ_of(label)
