"""Refuses the instructions that unread.txt lists, so that none is taken and then ignored."""

import re
from collections.abc import Container
from typing import Final

from lasalle_core.errors import RuleViolation
from lasalle_gateways.fix.dictionary import FIELDS, UnsupportedField
from lasalle_gateways.fix.reading import FixMessage

_BY_ID_ALONE: Final = ("F", "H")
_WHOLE_NUMBER: Final = re.compile(r"0*(\d+)(\.0*)?", re.ASCII)


def check_instructions(message: FixMessage, classes: Container[str]) -> None:
    """Raise RuleViolation, naming the field, if a message asks for what the exchange cannot do."""
    if not (message.unsupported or message.groups or "TradingSessionID" in message):
        return
    session_tag = FIELDS["TradingSessionID"].tag
    sessions = [(session_tag, each) for each in _trading_sessions(message)]
    for tag, value in (*message.unsupported, *sessions):
        field = message.dictionary.unsupported[tag]
        applies = message.type in field.types if field.types else message.type not in _BY_ID_ALONE
        if applies and not _is_harmless(field, value, message, classes):
            raise RuleViolation(
                "unsupported", f"{field.name} ({tag}) {value[:40]} is not supported"
            )


def _trading_sessions(message: FixMessage) -> list[str]:
    """List the TradingSessionIDs that were read, but for a status request's, which is a class."""
    blocks = [] if message.type == "g" else [message, *message.entries("NoTradingSessions")]
    return [block["TradingSessionID"] for block in blocks if "TradingSessionID" in block]


def _is_harmless(
    field: UnsupportedField, value: str, message: FixMessage, classes: Container[str]
) -> bool:
    if "CLASS" in field.harmless and value in classes:
        return True
    if "TARGET" in field.harmless and value == message["TargetCompID"]:
        return True
    number = _WHOLE_NUMBER.fullmatch(value[:40])
    word = number[1] if number else value.upper()
    return word in field.harmless and word not in ("CLASS", "TARGET")
