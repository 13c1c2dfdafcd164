"""Each session's message log: a line for each message, for people to read."""

import os
import re
from pathlib import Path
from typing import Final

from lasalle_gateways.fix.dictionary import CBOE
from lasalle_gateways.fix.framing import SOH, Clock

MAX_LOG: Final = 64 * 1024 * 1024  # bytes; then it becomes NAME.old, and a new one starts

_TYPE: Final = re.compile(r"\x0135=(\w{1,2})\x01")
_SECRET: Final = re.compile(r"(\x01(?:96|554|925)=)[^\x01]*")
_NAMES: Final = {f"35={type}": kind.name for type, kind in CBOE.by_type.items() if len(type) < 3}
_PRINTABLE: Final = SOH.encode() + bytes(range(ord(" "), ord("~") + 1))
_BARS: Final = bytes.maketrans(SOH.encode(), b"|")
_UNPRINTABLE: Final = re.compile(r"[^ -~]")


class FixLog:
    """A log file. It holds its notes, and stays in `unwritten`, until `write` is called."""

    def __init__(self, path: Path, clock: Clock, unwritten: set["FixLog"]) -> None:
        self._path = path
        self._clock = clock
        self._unwritten = unwritten
        self._notes: list[tuple[str, str, str]] = []
        self._file: int | None = None

    def note(self, what: str, text: str) -> None:
        if not self._notes:
            self._unwritten.add(self)
        self._notes.append((self._clock.stamp, what, text))

    def write(self) -> None:
        """Append the notes to the file. A log that cannot be written stops no trading."""
        lines = _plain_lines(self._notes)
        if lines is None:
            lines = "".join([_line(*note) for note in self._notes]).encode("ascii")
        self._notes.clear()
        try:
            if self._file is None:
                self._file = os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
            os.write(self._file, lines)
            if os.lseek(self._file, 0, os.SEEK_CUR) > MAX_LOG:
                self._path.replace(f"{self._path}.old")
                self.close()
        except OSError:
            self.close()

    def close(self) -> None:
        if self._notes:
            self.write()
        self._unwritten.discard(self)
        if self._file is not None:
            os.close(self._file)
            self._file = None


def _plain_lines(notes: list[tuple[str, str, str]]) -> bytes | None:
    """Write whole messages at one go, unless any has a secret or a character to escape."""
    lines = []
    for stamp, what, text in notes:
        fields = text.split(SOH, 3)
        name = _NAMES.get(fields[2]) if len(fields) > 3 else None
        if name is None or what not in ("in", "out") or (what == "in" and _has_secret(text)):
            return None
        lines.append(f"{stamp} {'in ' if what == 'in' else what}  {name} {text}\n")
    raw = "".join(lines).encode("utf-8", "backslashreplace")
    only_newlines = len(raw.translate(None, _PRINTABLE)) == len(lines)
    return raw.translate(_BARS) if only_newlines else None


def _has_secret(text: str) -> bool:
    return "\x0196=" in text or "\x01554=" in text or "\x01925=" in text


def _line(stamp: str, what: str, text: str) -> str:
    name = ""
    if what != "out":
        text = _SECRET.sub(r"\1***", text)
    if what in ("in", "out"):
        found = _TYPE.search(text)
        kind = found and CBOE.by_type.get(found[1])
        name = f"{kind.name} " if kind else "? "
    text = text.replace(SOH, "|")
    if not (text.isascii() and text.isprintable()):
        text = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
    return f"{stamp} {what:<4} {name}{text}\n"
