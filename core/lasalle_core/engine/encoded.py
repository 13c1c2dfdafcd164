"""Events as MessagePack, written one by one as they happen."""

from types import FunctionType
from typing import Final

import msgspec
from librt.strings import BytesWriter, write_u16_be, write_u32_be
from mypy_extensions import i64, u8, u16, u32

encode: Final = msgspec.msgpack.Encoder().encode

_KEPT_BUFFER: Final = 65_536  # bytes; a larger one is given back once its events are taken


def put_int(data: BytesWriter, number: i64) -> None:
    """Write an integer in its shortest form, as `encode` would."""
    if 0 <= number < 0x80:
        data.append(u8(number))
    elif number < 0 or number > 0xFFFF_FFFF:
        data.write(encode(number))
    elif number > 0xFFFF:
        data.append(0xCE)
        write_u32_be(data, u32(number))
    elif number > 0xFF:
        data.append(0xCD)
        write_u16_be(data, u16(number))
    else:
        data.append(0xCC)
        data.append(u8(number))


def put_text(data: BytesWriter, text: str) -> None:
    """Write a string as `encode` would. Short ASCII needs no object to be made."""
    start: i64 = len(data)
    length: i64 = len(text)
    place: i64 = 0
    if length < 32:
        data.append(u8(0xA0 | length))
        while place < length:
            code: i64 = ord(text[place])
            if code >= 0x80:
                break
            data.append(u8(code))
            place += 1
    if place < length:
        data.truncate(start)
        data.write(encode(text))


def array_header(count: int) -> bytes:
    """Return the shortest bytes that start an array of this many items."""
    if count < 16:
        return bytes([0x90 | count])
    return b"\xdc" + count.to_bytes(2) if count < 65_536 else b"\xdd" + count.to_bytes(4)


COMPILED: Final = not isinstance(put_int, FunctionType)


class EncodedEvents:
    """One member's reports, or one channel's events, which will leave as one array."""

    def __init__(self) -> None:
        self.count = 0
        self.wanted = True  # otherwise they are only counted
        self.novel = False  # on the feed: one may have a word that the first release did not know
        self.data = _with_room_for_a_header()
        self._via = self._rule = ""  # the latest that were written
        self._via_and_rule: bytes = encode("") * 2

    def add(self, event: object) -> None:
        self.count += 1
        if self.wanted:
            self.novel = True
            self.data.write(encode(event))

    def begin(self, head: bytes) -> BytesWriter:
        """Start an event whose fields the caller will write."""
        self.count += 1
        self.data.write(head)
        return self.data

    def put_via_and_rule(self, via: str, rule: str) -> None:
        """Write how a trade came about, which is mostly how the last one did."""
        if via is not self._via or rule is not self._rule:
            self._via, self._rule = via, rule
            self._via_and_rule = encode(via) + encode(rule)
        self.data.write(self._via_and_rule)

    def array(self) -> bytes:
        if self.count >= 16:
            return array_header(self.count) + self.data.getvalue()[1:]
        self.data[0] = u8(0x90 | self.count)
        return self.data.getvalue()

    def clear(self) -> None:
        self.count = 0
        self.novel = False
        if len(self.data) > _KEPT_BUFFER:
            self.data = _with_room_for_a_header()
        else:
            self.data.truncate(1)


def _with_room_for_a_header() -> BytesWriter:
    data = BytesWriter()
    data.append(0)
    return data
