"""Turns what a client says in Cboe's dialect into the standard's fields."""

from typing import Final

from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands
from lasalle_core.messages.terms import given_terms
from lasalle_gateways.fix.dictionary import describe
from lasalle_gateways.fix.reading import FieldBlock, FixMessage
from lasalle_gateways.fix.records import FixOrder
from lasalle_gateways.fix.terms import FIX_TERMS
from lasalle_gateways.fix.values import auction_of

# Capacity (47), as CustomerOrFirm (204).
_CAPACITIES: Final = {"C": "0", **dict.fromkeys("MN", "3"), **dict.fromkeys("FBJLU", "2")}
_ROUTING: Final = {"R": "", "B": "book_only", "P": "post_only"}  # and the term that each is
_ECHOED: Final = ("Rule80A", "ClearingFirm", "ClearingAccount", "RoutingInst", "AuctionID")
_IN_A_RESPONSE: Final = ("origin", "account", "effect", "book_only")


def translate(message: FixMessage) -> None:
    """Add the standard fields that mean what a message's own do, or raise RuleViolation."""
    for block in (message, *message.entries("NoSides")):
        if "Rule80A" in block:
            _translate_capacity(block)
    if "RoutingInst" in message:
        _translate_routing(message)
    if message.name == "NewOrderMultileg":
        message.setdefault("Side", "1")
    if message.get("CrossPrioritization") == "0":
        reason = "CrossPrioritization (550) must name the agency side, 1 or 2"
        raise RuleViolation("unsupported", reason)


def echo(block: FieldBlock) -> dict[str, str]:
    """Pick the fields of an order, or of a side of a cross, that its reports repeat."""
    return {name: block[name] for name in _ECHOED if name in block}


def as_response(
    message: FixMessage, order: FixOrder, command: commands.Order
) -> commands.Respond | None:
    """Make an order that names an auction a response in it. None if it names none."""
    if "AuctionID" not in message:
        return None
    id = message["AuctionID"]
    book, number = auction_of(f"{order.book}-{id}" if id.isdigit() else id)
    if book != order.book:
        raise RuleViolation("no-auction", f"AuctionID (9370) {id[:40]} is none of {order.book}'s")
    if command.price is None:
        raise RuleViolation("response", "a response needs a price")
    for name, value in given_terms(command).items():
        if name not in _IN_A_RESPONSE and value != "ioc":
            field = describe(FIX_TERMS[name].fields[0])
            raise RuleViolation("unsupported", f"a response cannot have this {field}")
    order.auction = f"{book}-{number}"
    terms = (command.side, command.qty, command.price, command.origin, command.symbol)
    return commands.Respond(command.id, number, *terms)


def _translate_capacity(block: FieldBlock) -> None:
    capacity = block["Rule80A"]
    if capacity not in _CAPACITIES:
        reason = f"Rule80A (47) {capacity} is none of Cboe's capacities, {' '.join(_CAPACITIES)}"
        raise RuleViolation("unsupported", reason)
    block["CustomerOrFirm"] = _CAPACITIES[capacity]


def _translate_routing(order: FixMessage) -> None:
    given = order["RoutingInst"]
    if given[0] not in _ROUTING or given[1:] not in ("", "S", "L"):
        reason = f"RoutingInst (9303) {given[:40]} is not supported: give B, R or P, then S or L"
        raise RuleViolation("unsupported", reason)
    if term := _ROUTING[given[0]]:
        order["ExecInst"] = f"{order.get('ExecInst', '')} {FIX_TERMS[term].instruction}"
    if given[1:] == "S" and order.name == "NewOrderMultileg":
        order["RequestAuction"] = "Y"
