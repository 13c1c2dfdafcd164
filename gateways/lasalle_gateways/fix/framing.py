"""FIX messages in a stream of bytes. Text is Latin-1, so that every byte comes back as it went."""

import datetime
import itertools
import re
import time
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Final

from lasalle_core.values.times import MILLISECOND, NEVER, SECOND

SOH: Final = "\x01"
SLICE: Final = 5 * MILLISECOND  # of work for one connection, before the others get a turn

Pairs = list[tuple[str, str]]

_START: Final = re.compile(rb"8=FIX[^\x01]{0,8}\x019=(\d{1,18})\x01")
_LONGEST_START: Final = 35
_PART = 16 * 1024  # characters of a message that are split at once
_TRAILER: Final = len("10=000\x01")
_TRAILERS: Final = [b"10=%03d\x01" % sum for sum in range(256)]
_adler32: Final = zlib.adler32
_PAIR: Final = re.compile(r"(-?\d{1,9})=([^\x01]*)\x01", re.ASCII)
_PAIRS: Final = re.compile(r"(?:-?\d{1,9}=[^\x01]*+\x01)*+", re.ASCII)
# A data field may hold any byte, so the field before it gives its length.
LENGTH_TAGS: Final = frozenset(map(str, (90, 93, 95, 212, 348, 350, 354, 362, 364, 618, 621)))
_LENGTH: Final = re.compile(
    rf"\x01(?:{'|'.join(sorted(LENGTH_TAGS))})=(\d{{1,9}})\x01(\d{{1,9}})=", re.ASCII
)


class Garbled(Exception):
    """Bytes that are no message. The standard says to ignore them, and count no number."""


class TooLong(Exception):
    """A message is longer than its connection's limit."""


class Framer:
    """Cuts a stream of bytes into messages of at most `limit` bytes."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._buffer = bytearray()
        self._searched = 0  # how far the trailer of the first message has been looked for

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next(self) -> str | None:
        """The next message, with its length and checksum right; None until it is all here."""
        buffer = self._buffer
        start = _START.match(buffer)
        if start is None:
            self._skip_noise()
            return None
        end = start.end() + int(start[1])
        if end > self.limit:
            raise TooLong
        trailer = buffer.find(b"\x0110=", max(end - 1, self._searched))
        if trailer < 0 or len(buffer) <= trailer + _TRAILER:
            if len(buffer) > self.limit + _TRAILER:
                raise TooLong
            self._searched = len(buffer) - _TRAILER
            return None
        raw = buffer[: trailer + 1 + _TRAILER]
        self._searched = 0
        if trailer + 1 == end and raw.endswith(_TRAILERS[checksum(raw[:end])]):
            del buffer[: len(raw)]
            return raw.decode("latin-1")
        del buffer[: len(raw) if raw[-1] == 1 else trailer + 4]
        wrong = "CheckSum (10)" if trailer + 1 == end else "BodyLength (9)"
        raise Garbled(f"{wrong} is wrong", raw.decode("latin-1"))

    def _skip_noise(self) -> None:
        buffer = self._buffer
        start = _START.search(buffer)
        cut = start.start() if start else len(buffer) - _LONGEST_START
        if cut > 0:
            noise = buffer[:cut].decode("latin-1")
            del buffer[:cut]
            raise Garbled("a message starts with BeginString (8) and BodyLength (9)", noise)


def split_in_parts(text: str) -> Iterator[Pairs]:
    """Yield a message's tags and values, a few thousand at a time. It may raise Garbled."""
    at = 0
    while at < len(text):
        end = text.find(SOH, at + _PART) + 1 or len(text)
        data = _LENGTH.search(text, max(at - 1, 0), end + _LONGEST_START)
        if data is None or data.start() >= end - 1:
            yield _split(text, at, end)
            at = end
            continue
        end = data.end() + int(data[1])
        if text[end : end + 1] != SOH:
            raise Garbled(f"the length of tag {data[2]} is wrong", text)
        yield [*_split(text, at, data.start(2)), (data[2], text[data.end() : end])]
        at = end + 1


def _split(text: str, start: int, end: int) -> Pairs:
    if _PAIRS.fullmatch(text, start, end) is None:
        raise Garbled("a field is not a number, an equals sign and a value", text)
    return _PAIR.findall(text, start, end)


def frame(version: str, content: str) -> bytes:
    """Wrap the fields from MsgType on in a length and a checksum."""
    raw = f"8={version}\x019={len(content)}\x01{content}".encode("latin-1", "replace")
    return raw + _TRAILERS[checksum(raw)]


def checksum(raw: bytes | bytearray) -> int:
    # Adler-32 starts with one plus the sum of the bytes, modulo 65,521: exact for 256 of them,
    # or for twice as many of ASCII's.
    if len(raw) <= 256 or (len(raw) <= 512 and raw.isascii()):
        return (_adler32(raw) - 1) & 255
    return sum(_adler32(raw[at : at + 256]) - 1 for at in range(0, len(raw), 256)) & 255


def timestamp(wall: int) -> str:
    """Nanoseconds since 1970 as a UTCTimestamp, to the millisecond."""
    return f"{_second(wall // SECOND)}.{wall % SECOND // MILLISECOND:03d}"


@lru_cache(maxsize=16)
def _second(seconds: int) -> str:
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(seconds))


def seconds_of(stamp: str) -> int:
    """A well-formed UTCTimestamp in whole seconds since 1970; 0 for a date such as 30 February."""
    return _whole_second(stamp[:17])


@lru_cache(maxsize=16)
def _whole_second(text: str) -> int:
    year, month, day = int(text[:4]), int(text[4:6]), int(text[6:8])
    try:
        minute = datetime.datetime(year, month, day, int(text[9:11]), int(text[12:14]))
    except ValueError:
        return int(text[15:17])
    return int(minute.replace(tzinfo=datetime.UTC).timestamp()) + int(text[15:17])


class Clock:
    """The time as the loop last read it, so that nothing else has to.

    It also cuts long work into slices, by `timer`. Without one, each look counts as 10 us.
    """

    def __init__(
        self, wall: int = 0, steady: int = 0, timer: Callable[[], int] | None = None
    ) -> None:
        self._timer = timer or itertools.count(0, SLICE // 500).__next__
        self._slice_ends = NEVER
        self.market_is_manual = False  # then its time may match ours now, and part from it later
        self.set(wall, steady)

    def set(self, wall: int, steady: int) -> None:
        self.wall = wall  # since 1970
        self.steady = steady  # for timers
        self.stamp = timestamp(wall)
        self.cut_short = False  # some work of this turn is left for the next

    def begin_slice(self) -> None:
        self._slice_ends = self._timer() + SLICE

    def slice_over(self) -> bool:
        """Whether to leave the rest of a job for the next turn, which then comes at once."""
        over = self._timer() >= self._slice_ends
        self.cut_short |= over
        return over
