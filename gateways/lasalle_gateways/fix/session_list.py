"""The operator's list of sessions, and the setting of their numbers.

A running gateway has its store locked, so it is asked through a file in its folder, and answers
with another. Otherwise the store is opened.
"""

import contextlib
import os
import re
import sqlite3
import time
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Final
from urllib.parse import unquote

import msgspec

from lasalle_core.errors import UserError
from lasalle_core.values.limits import MAX_SESSION
from lasalle_core.values.symbols import FIRM_NAME, firm_of
from lasalle_core.values.times import SECOND
from lasalle_gateways.fix.framing import Clock, timestamp
from lasalle_gateways.fix.numbering import RefusedLogons, SequenceNumbers
from lasalle_gateways.fix.session import FixSession, SessionState
from lasalle_gateways.fix.store import (
    STORE_FILE,
    Store,
    StoredArchive,
    store_failure,
    stored_numbers,
)

MAX_NUMBER: Final = 2**31 - 1  # that engines can be relied on to hold

_ASKED, _ANSWERED = ".asked", ".answered"
_POLL: Final = SECOND // 10
_PATIENCE: Final = 15  # seconds
_NAME: Final = re.compile(
    rf"{FIRM_NAME.pattern}/([\w.~%-]+\+)?fix4[24](-copy|@[\w~%-]+)?(\.[\w.~%-]+)?", re.ASCII
)


class SessionRequest(msgspec.Struct):
    """Which sessions to list, and the numbers to give one of them."""

    session: str | None = None  # its name, its firm or its SenderCompID
    next_in: int | None = None
    next_out: int | None = None


class SessionSummary(msgspec.Struct):
    """One session, as the operator sees it."""

    session: str
    online: bool
    next_in: int  # the MsgSeqNum that the client should send next
    next_out: int  # the one that it should expect next
    waiting: int  # numbers from there on that it has yet to be sent
    logged_on: str | None  # when it last did, as a UTCTimestamp


Awake = Mapping[str, tuple[FixSession, StoredArchive]]


def list_sessions(
    store: Store, request: SessionRequest, wall: int, awake: Awake
) -> list[SessionSummary]:
    """List the sessions that a request names, after setting any numbers that it gives."""
    store.flush()
    known = dict(stored_numbers(store).items(""))
    known |= {name: archive.numbers for name, (_, archive) in awake.items()}
    setting = (request.next_in, request.next_out) != (None, None)
    names = _named(request.session, sorted(known), setting=setting)
    if setting:
        (name,) = names
        session, archive = awake.get(name) or (None, StoredArchive(store, name))
        _check(request)
        if session is not None:
            session.close("the operator has set its numbers", abruptly=True)
        _set(archive.numbers, request, wall)
        archive.save()
        known[name] = archive.numbers
    online = {name for name, (it, _) in awake.items() if it.state is SessionState.ACTIVE}
    return [_row(name, known[name], online=name in online) for name in names]


def _named(wanted: str | None, known: list[str], *, setting: bool) -> list[str]:
    if wanted is None:
        if setting:
            raise UserError("name the session whose numbers are to be set")
        return known
    if wanted in known:
        return [wanted]
    found = [name for name in known if wanted in _spellings(name)]
    if not found:
        if setting and _NAME.fullmatch(wanted) and len(wanted) <= MAX_SESSION:
            return [wanted]
        hint = "one that has never logged on needs its whole name, like FUND/fix44"
        raise UserError(f"there is no FIX session {wanted[:MAX_SESSION]!r}; {hint}")
    if setting and len(found) > 1:
        raise UserError(f"{wanted} has {len(found)} sessions; name one, like {found[0]}")
    return found


def _spellings(name: str) -> set[str]:
    """List what an operator may call a session: its firm, or its name or SenderCompID.

    The last two may be as the list shows them, or as the client sends them, with no escapes.
    """
    alias, plus, _ = name.partition("/")[2].partition("+")
    shown = [name, alias] if plus else [name]
    return {firm_of(name), *shown, *(unquote(each, "latin-1") for each in shown)}


def _check(request: SessionRequest) -> None:
    for number in (request.next_in, request.next_out):
        if number is not None and not 1 <= number <= MAX_NUMBER:
            raise UserError(f"a sequence number is from 1 to {MAX_NUMBER:,}, and not {number}")


def _set(numbers: SequenceNumbers, request: SessionRequest, wall: int) -> None:
    """Set the numbers. Messages that the client has yet to be sent follow on from `next_out`."""
    if request.next_in is not None:
        numbers.next_in = request.next_in
    if request.next_out is not None:
        numbers.drop_queue()
        numbers.move(numbers.unsent, request.next_out)
        numbers.refusals = RefusedLogons()
    numbers.refusals = msgspec.structs.replace(numbers.refusals, restarted=False)
    numbers.day_from = wall


def _row(name: str, numbers: SequenceNumbers, *, online: bool) -> SessionSummary:
    last = timestamp(numbers.logged_on) if numbers.logged_on else None
    waiting = numbers.next_out - numbers.unsent
    return SessionSummary(name, online, numbers.next_in, numbers.unsent, waiting, last)


class RequestFiles:
    """The running gateway's end: it takes requests from its folder, and leaves answers there."""

    def __init__(self, folder: Path, clock: Clock) -> None:
        self._folder = folder / "requests"
        self._clock = clock
        self._look_at = 0
        self._answers: dict[Path, list[SessionSummary] | str] = {}

    def serve(self, carry_out: Callable[[SessionRequest], list[SessionSummary]]) -> None:
        """Carry out the requests that have come."""
        if self._clock.steady < self._look_at:
            return
        self._look_at = self._clock.steady + _POLL
        for path in sorted(self._folder.glob(f"*{_ASKED}")):
            try:
                text, age = path.read_bytes(), time.time() - path.stat().st_mtime
                path.unlink()
            except OSError:  # it was withdrawn
                continue
            if age > 2 * _PATIENCE:  # whoever asked was killed, and could not withdraw it
                continue
            try:
                self._answers[path] = carry_out(msgspec.json.decode(text, type=SessionRequest))
            except (UserError, msgspec.DecodeError) as error:
                self._answers[path] = str(error)

    def answer(self) -> None:
        """Write the answers, now that what they tell of is on disk."""
        while self._answers:
            path, answer = self._answers.popitem()
            with contextlib.suppress(OSError):  # the operator is told that none came
                _write_whole(path.with_suffix(_ANSWERED), answer)


def ask_gateway(folder: Path, request: SessionRequest) -> list[SessionSummary]:
    """The operator's end: have a request carried out, whether or not the gateway is running."""
    _check(request)
    path = folder / STORE_FILE
    if not path.is_file():
        raise UserError(f"no FIX gateway has run in {folder.parent}; give its folder with --data")
    give_up = time.monotonic() + _PATIENCE
    while time.monotonic() < give_up:
        if not _is_locked(path):
            return _ask_store(path, request)
        try:
            answer = _ask_by_file(folder / "requests", request, give_up)
        except OSError as error:
            raise UserError(f"cannot ask the gateway in {folder}: {error.strerror}") from None
        if isinstance(answer, str):
            raise UserError(answer)
        if answer is not None:
            return answer
    raise UserError(f"the FIX gateway of {folder.parent} does not answer")


def _is_locked(path: Path) -> bool:
    try:
        with contextlib.closing(sqlite3.connect(path, timeout=0)) as db:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            db.execute("PRAGMA user_version")
    except sqlite3.DatabaseError as error:
        return error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY
    return False


def _ask_store(path: Path, request: SessionRequest) -> list[SessionSummary]:
    store = Store(path)
    try:
        rows = list_sessions(store, request, time.time_ns(), {})
        store.commit()
    except sqlite3.DatabaseError as error:
        raise store_failure(path, error) from None
    finally:
        store.close()
    return rows


def _ask_by_file(
    folder: Path, request: SessionRequest, give_up: float
) -> list[SessionSummary] | str | None:
    """Leave a request, and wait for its answer. None if the gateway does not take it soon."""
    folder.mkdir(exist_ok=True)
    asked = folder / f"{uuid.uuid4().hex}{_ASKED}"
    answered, withdraw_at = asked.with_suffix(_ANSWERED), time.monotonic() + 2
    _write_whole(asked, request)
    try:
        while not answered.exists():
            now = time.monotonic()
            if now >= give_up or (now >= withdraw_at and _withdraw(asked)):
                return None
            time.sleep(0.02)
        answer: list[SessionSummary] | str
        answer = msgspec.json.decode(answered.read_bytes(), type=list[SessionSummary] | str)
        return answer
    finally:
        _withdraw(asked)
        _withdraw(answered)


def _withdraw(path: Path) -> bool:
    try:
        path.unlink()
    except FileNotFoundError:
        return False
    return True


def _write_whole(path: Path, content: object) -> None:
    draft = path.with_suffix(".draft")
    draft.write_bytes(msgspec.json.encode(content))
    os.replace(draft, path)
