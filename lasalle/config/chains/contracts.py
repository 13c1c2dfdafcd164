"""Reads the many ways in which files name a series, a right and an underlying."""

import datetime
import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from lasalle.config.chains.numbers import is_absent
from lasalle_core.values.prices import DOLLAR
from lasalle_core.values.symbols import CLASS_NAME, Occ

_ROOT = r"([A-Z][A-Z0-9.]{0,5})"
ROOT = re.compile(_ROOT)
_VENDOR = r"(?:O:|OPRA:|\.|-)?"
_STRIKE = r"(\d{1,7}(?:[.,]\d{1,3})?)"
_OCC = re.compile(rf"{_VENDOR}{_ROOT} *(\d\d)(\d\d)(\d\d) ?([CP]) ?(\d{{8}})(?:-(\w+))?", re.ASCII)
# OCC's order, with a strike of any length: brokers' dollars, or OptionMetrics' thousandths.
_SHORT = re.compile(
    rf"{_VENDOR}([A-Z][A-Z.]{{0,4}}[A-Z0-9]?) *(\d\d)(\d\d)(\d\d)([CP]){_STRIKE}", re.ASCII
)
_AMERITRADE = re.compile(rf"{_ROOT}_(\d\d)(\d\d)(\d\d)([CP]){_STRIKE}", re.ASCII)
_BARCHART = re.compile(rf"\$?{_ROOT}\|20(\d\d)(\d\d)(\d\d)\|{_STRIKE}W?([CP])", re.ASCII)
# Root, year, day, month letter and strike, perhaps in brackets after a description.
_OLD = re.compile(
    rf"(?:[^(]*\( ?)?{_ROOT}(\d\d)(\d\d)([A-X])(\d{{1,5}}(?:[.,]\d{{1,3}})?)(?:-(\w+))? ?\)?",
    re.ASCII,
)
_RIGHTS = {"C": "C", "CALL": "C", "CALLS": "C", "P": "P", "PUT": "P", "PUTS": "P"}

# Roots that belong to an index of another name.
_INDEX_ROOTS = {
    "SPX": ("SPXW", "SPXPM", "SPXQ"),
    "VIX": ("VIXW",),
    "NDX": ("NDXP",),
    "RUT": ("RUTW", "RUTQ"),
    "DJX": ("DJXW",),
    "OEX": (),
    "XEO": (),
    "XSP": (),
}
_VOLATILITY_INDEXES = ("VIX", "VXN", "RVX", "OVX", "GVZ", "VXST", "VXEEM", "VXEWZ", "SPIKE")
_INDEX_OF = {root: index for index, roots in _INDEX_ROOTS.items() for root in roots}


def capitals(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).strip().upper()


class OptionSymbol(NamedTuple):
    """What a symbol says."""

    occ: Occ
    exchange: str  # whose market it is; "" for the national one
    in_dollars: bool  # False if the strike, read as dollars, may be in thousandths


def read_symbol(cell: str) -> OptionSymbol | None:
    """Read an option's symbol in any vendor's spelling."""
    written = capitals(cell[:100])
    exchange, in_dollars = "", True
    if found := _OCC.fullmatch(written):
        root, year, month, day, right, digits, exchange = found.groups()
        digits = f"{digits[:5]}.{digits[5:]}"
    elif found := _SHORT.fullmatch(written):
        root, year, month, day, right, digits = found.groups()
        in_dollars = False
    elif found := _OLD.fullmatch(written):
        root, year, day, letter, digits, exchange = found.groups()
        puts, months = divmod(ord(letter) - ord("A"), 12)
        right, month = "CP"[puts], months + 1
    elif found := _AMERITRADE.fullmatch(written):
        root, month, day, year, right, digits = found.groups()
    elif found := _BARCHART.fullmatch(written):
        root, year, month, day, digits, right = found.groups()
    else:
        return None
    try:
        expiry = datetime.date(2000 + int(year), int(month), int(day))
    except ValueError:
        return None
    strike = int(Decimal(digits.replace(",", ".")) * DOLLAR)
    return OptionSymbol(Occ(root, expiry, right, strike), exchange or "", in_dollars)


def read_right(cell: str) -> str | None:
    return _RIGHTS.get(capitals(cell).rstrip("."))


def read_ticker(cell: str) -> str | None:
    """Read `^SPX`, `$SPX.X`, `I:SPX`, `brk/b` or `AAPL US Equity` as a class name."""
    if is_absent(cell) and cell.strip() not in ("NA", "NAN"):  # those two are stocks
        return None
    name = re.sub(r"^[\^_$.]|^I:|\.X$|\.$|( US)? (EQUITY|INDEX)$| US$", "", capitals(cell))
    name = re.sub("[/-]", ".", name)
    return name if CLASS_NAME.fullmatch(name) else None


def underlying_of(root: str) -> str:
    """Name a root's underlying. An adjusted or mini root is that name with a digit after it."""
    standard = root.rstrip("0123456789")
    return _INDEX_OF.get(standard, standard)


def is_index(name: str, written: str) -> bool:
    return name in _INDEX_ROOTS or capitals(written).startswith(("^", "_", "$", "I:"))


def is_adjusted(root: str) -> bool:
    """Whether a root has the digit that OCC adds to a contract with another deliverable."""
    return root[-1].isdigit()


def follows_futures(name: str) -> bool:
    """Whether options are priced on futures, which may be far from their index."""
    return name in _VOLATILITY_INDEXES


def late_root(root: str) -> str:
    """Name the root of an index's contracts that settle at the close."""
    return next(iter(_INDEX_ROOTS.get(root, ())), root)
