"""Who may log on, and what each FIX session is called."""

import hmac
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Any, Final
from urllib.parse import quote

import msgspec

from lasalle_core.errors import UserError
from lasalle_core.values.limits import MAX_SESSION
from lasalle_gateways.fix.dictionary import FIX42
from lasalle_gateways.fix.logons import LogonRefused
from lasalle_gateways.fix.profiles import (
    DROP_COPY,
    EXCHANGE,
    is_firm,
    profile_of,
    read_table,
    targets_of,
)
from lasalle_gateways.fix.reading import FixMessage

MAX_SUB_ID: Final = 24  # characters in a Logon's SenderSubID


class Identity(msgspec.Struct, frozen=True):
    """What tells one FIX session from another."""

    version: str
    firm: str
    exchange: str  # their TargetCompID
    sub_id: str = msgspec.field(default="", name="desk")  # their SenderSubID
    alias: str = ""  # their SenderCompID, unless that is the firm's name

    @property
    def sender(self) -> str:
        """Their SenderCompID."""
        return self.alias or self.firm


class FixTable(msgspec.Struct, forbid_unknown_fields=True):
    """The configuration's `fix` table, less what the launcher reads."""

    passwords: dict[str, str] = {}  # if there are any, no other firm may log on
    sessions: dict[str, Any] = {}  # a table for each SenderCompID, which `profiles` reads
    # For how long a sent message can be resent. None is until the numbers start again.
    keep_days: Annotated[int, msgspec.Meta(ge=1)] | None = msgspec.field(
        default=None, name="keep-days"
    )


class FixOptions(FixTable):
    """The `fix` table, with the cluster's own settings."""

    sync: bool = True
    members: list[str] | None = None  # patterns; None admits any firm


def check_table(table: Mapping[str, Any], loopback: bool) -> None:
    """Raise UserError unless the `fix` table is sound, and safe for its address."""
    try:
        options = msgspec.convert(table, FixTable)
    except msgspec.ValidationError as error:
        keys = "enabled, host, port, keep-days, passwords and sessions"
        raise UserError(f"{error}; its keys are {keys}") from None
    for name, session in options.sessions.items():
        read_table(name, session)
    for firm, password in options.passwords.items():
        if not is_firm(firm) and firm not in options.sessions:
            raise UserError(f"passwords: {firm!r} cannot be a firm's name")
        if not (password and password.isascii() and password.isprintable()):
            raise UserError(f"passwords: {firm}'s must be printable ASCII, and not empty")
    if not loopback and not options.passwords:
        raise UserError(
            "FIX needs passwords on any address but loopback: give each firm one under"
            ' [fix.passwords], like FUND = "...", or set host = "127.0.0.1" under [fix]'
        )


def identify(logon: FixMessage, options: FixOptions) -> Identity:
    """Say whose session a Logon names, or raise LogonRefused."""
    sender, target = logon["SenderCompID"], logon["TargetCompID"]
    sub_id = logon.get("SenderSubID", "")
    if target not in (targets := targets_of(options.sessions, sender)):
        raise LogonRefused(f"TargetCompID (56) must be one of {', '.join(targets)}")
    profile = profile_of(options.sessions, sender, target)
    firm = profile.firm
    if not is_firm(firm):
        raise LogonRefused("SenderCompID (49) cannot be a firm's name")
    if profile.dialect == "cboe" and logon.version != FIX42:
        raise LogonRefused(f"BeginString (8) must be {FIX42} in Cboe's dialect")
    if options.passwords:
        wanted = options.passwords.get(sender) or options.passwords.get(firm, "")
        given = logon.get("Password", logon.get("RawData", ""))
        if not (hmac.compare_digest(given.encode(), wanted.encode()) and wanted):
            raise LogonRefused("the firm or its Password (554) is wrong", tell=True)
    if options.members is not None and not any(fnmatchcase(firm, m) for m in options.members):
        raise LogonRefused(f"{firm} is not a member of this market", tell=True)
    if len(sub_id) > MAX_SUB_ID:
        raise LogonRefused(f"SenderSubID (50) has at most {MAX_SUB_ID} characters", tell=True)
    identity = claimed_identity(logon, options)
    if len(session_name(identity)) > MAX_SESSION:
        raise LogonRefused("the CompIDs and SenderSubID (50) are too long together", tell=True)
    return identity


def claimed_identity(logon: FixMessage, options: FixOptions) -> Identity:
    """Say whose session a Logon names, without asking whether it may."""
    sender, target = logon["SenderCompID"], logon["TargetCompID"]
    firm, sub_id = profile_of(options.sessions, sender, target).firm, logon.get("SenderSubID", "")
    return Identity(logon.version, firm, target, sub_id, "" if sender == firm else sender)


def session_name(identity: Identity) -> str:
    """Name a session for the router, the store and the operator.

    `FUND/fix44` and `FUND/fix42-copy` have the usual CompIDs, and `FUND/fix44.NY` a SenderSubID.
    `FUND/DESK1+fix42@CBOE` is FUND's session from DESK1 to CBOE.
    """
    alias = f"{_escaped(identity.alias)}+" if identity.alias else ""
    target = {EXCHANGE: "", DROP_COPY: "-copy"}.get(identity.exchange)
    if target is None:
        target = "@" + _escaped(identity.exchange).replace(".", "%2E")
    sub_id = f".{_escaped(identity.sub_id)}" if identity.sub_id else ""
    return f"{identity.firm}/{alias}fix4{identity.version[-1]}{target}{sub_id}"


def _escaped(text: str) -> str:
    return quote(text, safe="", encoding="latin-1")
