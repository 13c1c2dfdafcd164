"""What a session reads in the header of each message: whose it is, its times and its route."""

from typing import Final

from lasalle_gateways.fix.dictionary import FIELDS
from lasalle_gateways.fix.framing import Clock, seconds_of
from lasalle_gateways.fix.identities import Identity
from lasalle_gateways.fix.logons import skew_fault
from lasalle_gateways.fix.reading import FixMessage, SessionReject, SessionRejectReason

_ROUTES: Final = [
    (f"{here}{part}", FIELDS[f"{back}{part}"].tag)
    for here, back in (("DeliverTo", "OnBehalfOf"), ("OnBehalfOf", "DeliverTo"))
    for part in ("CompID", "SubID", "LocationID")
]


def fatal_fault(message: FixMessage, identity: Identity, clock: Clock) -> SessionReject | None:
    """Find a fault after which the session cannot go on."""
    if (
        message.get("SenderCompID", identity.sender) != identity.sender
        or message.get("TargetCompID", identity.exchange) != identity.exchange
    ):
        text = f"this session is {identity.sender} to {identity.exchange}"
        return SessionReject(SessionRejectReason.COMP_ID, text)
    stamp, first = message.get("SendingTime"), message.get("OrigSendingTime")
    if stamp is None:
        return None
    if first and message.flag("PossDupFlag") and seconds_of(first) > seconds_of(stamp):
        text = "OrigSendingTime (122) is after SendingTime (52)"
        return SessionReject(SessionRejectReason.SENDING_TIME, text)
    return skew_fault(stamp, clock)


def return_route(message: FixMessage) -> str:
    """Write the header fields that take a reject back the way its message came."""
    return "".join(f"{tag}={message[name]}\x01" for name, tag in _ROUTES if name in message)
