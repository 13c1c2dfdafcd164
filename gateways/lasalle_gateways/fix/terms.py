"""An order's terms in FIX: how each is read, echoed in reports, and checked on a replace.

`commands.Order` declares the terms. A new one is one more entry in `FIX_TERMS`, and its tag in
dictionary.txt.
"""

from collections.abc import Callable, Container, Mapping
from typing import Any, Final, NamedTuple

from lasalle_core.errors import RuleViolation
from lasalle_core.messages.base import Effect
from lasalle_core.messages.terms import TERMS
from lasalle_core.values.limits import MAX_ID
from lasalle_gateways.fix.dictionary import describe
from lasalle_gateways.fix.reading import FieldBlock
from lasalle_gateways.fix.values import (
    ORIGIN_FIELDS,
    SIDES,
    TIF_CODES,
    TIFS,
    dollars,
    origin_of,
    price_of,
    quantity_of,
)
from lasalle_gateways.fix.writing import Dialect, Fields

EFFECTS: Final[dict[str, Effect]] = {"O": "open", "C": "close"}
EFFECT_CODES: Final = {effect: code for code, effect in EFFECTS.items()}

_DONE_ANYWAY: Final = "125BEFHUb"  # values of ExecInst (18)


class FixTerm(NamedTuple):
    """One term in FIX."""

    fields: tuple[str, ...]  # that may give it. The first echoes it in reports.
    read: Callable[[FieldBlock, int], Any]  # given the order's quantity
    write: Callable[[Any], str] | None = None  # not called for None or False
    instruction: str = ""  # the value of ExecInst (18) that asks for it


def _instruction(code: str) -> FixTerm:
    return FixTerm(
        ("ExecInst",), lambda order, qty: code in order.get("ExecInst", "").split(), None, code
    )


def _stop(order: FieldBlock, qty: int) -> int | None:
    if order["OrdType"] in "34":
        return price_of(order, "StopPx", "in a stop order")
    if "StopPx" in order and price_of(order, "StopPx"):
        raise RuleViolation("unsupported", "StopPx (99) is for OrdType (40) 3 and 4")
    return None


def _expires(order: FieldBlock, qty: int) -> str | None:
    date = order.get("ExpireDate", "")
    return f"{date[:4]}-{date[4:6]}-{date[6:]}" if date else None


def _all_or_none(order: FieldBlock, qty: int) -> bool:
    least = quantity_of(order, "MinQty") if "MinQty" in order else 0
    if least > 1 and qty > 0 and least != qty:
        raise RuleViolation("unsupported", "MinQty (110) must be the whole order, for all-or-none")
    return least > 1 or "G" in order.get("ExecInst", "").split()


def effect_of(order: FieldBlock, qty: int = 0) -> Effect | None:
    """Read an order's effect. A strategy has one if all its legs have the same."""
    own = order.get("PositionEffect", "")
    codes = {leg.get("LegPositionEffect", own) for leg in order.entries("NoLegs")} or {own}
    return EFFECTS.get(codes.pop()) if len(codes) == 1 else None


def account_of(order: FieldBlock, qty: int = 0) -> str | None:
    """Give as much of an Account as a book keeps. The session's reports have it all."""
    return order.get("Account", "")[:MAX_ID] or None


# If several terms are wrong, the client is told of the first here.
FIX_TERMS: Final = {
    "tif": FixTerm(
        ("TimeInForce",),
        lambda order, qty: TIFS[order.get("TimeInForce", "0")],
        TIF_CODES.__getitem__,
    ),
    "expires": FixTerm(("ExpireDate",), _expires, lambda date: date.replace("-", "")),
    "stop": FixTerm(("StopPx",), _stop, dollars),
    "aon": FixTerm(("ExecInst", "MinQty"), _all_or_none, instruction="G"),
    "origin": FixTerm(ORIGIN_FIELDS, lambda order, qty: origin_of(order)),
    "coa": FixTerm(("RequestAuction",), lambda order, qty: order.get("RequestAuction") == "Y"),
    "account": FixTerm(("Account",), account_of),
    "effect": FixTerm(("PositionEffect",), effect_of, EFFECT_CODES.__getitem__),
    "post_only": _instruction("6"),
    "iso": _instruction("f"),
    "book_only": _instruction("h"),
}

_INSTRUCTIONS: Final = {*_DONE_ANYWAY, *(term.instruction for term in FIX_TERMS.values())}
_SUPPORTED: Final[dict[str, Container[str]]] = {
    "Side": SIDES,
    "OrdType": "1234",
    "TimeInForce": TIFS,
}


def check_supported(order: FieldBlock, qty: int) -> None:
    """Refuse an order or a replace that asks for legal FIX that the exchange lacks."""
    for name, supported in _SUPPORTED.items():
        if name in order and order[name] not in supported:
            raise RuleViolation("unsupported", f"{describe(name)} {order[name]} is not supported")
    if "ExecInst" in order and (unknown := set(order["ExecInst"].split()) - _INSTRUCTIONS):
        raise RuleViolation("unsupported", f"ExecInst (18) {min(unknown)[:8]} is not supported")
    for name in ("MaxFloor", "MaxShow"):
        if name in order and 0 < quantity_of(order, name) < qty:
            reason = f"{describe(name)} is not supported: an order shows all its size"
            raise RuleViolation("unsupported", reason)


def read_terms(order: FieldBlock, qty: int) -> dict[str, Any]:
    """Read a new order's terms, as keyword arguments for `commands.Order`."""
    return {name: term.read(order, qty) for name, term in FIX_TERMS.items()}


def echo_terms(terms: Mapping[str, Any], fields: Fields, dialect: Dialect) -> None:
    """Add an order's terms to the fields of an ExecutionReport."""
    for name, value in terms.items():
        if value is not None and value is not False:
            term = FIX_TERMS[name]
            if term.write is not None:
                fields[term.fields[0]] = term.write(value)
            elif term.instruction and term.instruction in dialect.instructions:
                fields["ExecInst"] = f"{fields.get('ExecInst', '')} {term.instruction}".lstrip()


def changed_term(terms: Mapping[str, Any], replace: FieldBlock, qty: int) -> str | None:
    """Name a field in which a replace asks for another term than its order has.

    What a replace leaves out stays as it is. `terms` lacks those that are not known.
    """
    for name, value in terms.items():
        term = FIX_TERMS[name]
        given = [field for field in term.fields if field in replace]
        if given and name != "stop":
            asked = term.read(replace, -1 if value is True else qty)
            if asked != value and (asked or TERMS[name].kind != "flag") and asked is not None:
                return given[0]
    return None
