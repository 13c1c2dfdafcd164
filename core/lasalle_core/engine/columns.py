"""Columns of little-endian integers, `narrow` of four bytes and `wide` of eight.

A column is a `BytesWriter`, since compiled code appends to one in line.
"""

from typing import Any

from librt.strings import BytesWriter, read_i64_le, write_i32_le
from mypy_extensions import i32, i64, u8


def column_of(saved: bytes) -> BytesWriter:
    column = BytesWriter()
    column.write(saved)
    return column


def narrow_at(column: BytesWriter, row: int) -> int:
    return _read(column, 4 * row, 4)


def wide_at(column: BytesWriter, row: int) -> int:
    return _read(column, 8 * row, 8)


def set_narrow(column: BytesWriter, row: int, value: int) -> None:
    _overwrite(column, 4 * row, 4, value)


def set_wide(column: BytesWriter, row: int, value: int) -> None:
    _overwrite(column, 8 * row, 8, value)


def find_wide(column: BytesWriter, magnitude: i64) -> int:
    """Return the first row that holds this number or its negative; -1 if none does."""
    data = column.getvalue()
    at: i64 = 0
    while at < len(data):
        there = read_i64_le(data, at)
        if there == magnitude or there == -magnitude:
            return at // 8
        at += 8
    return -1


def _read(column: BytesWriter, start: i64, width: i64) -> i64:
    at = start + width - 1
    value = i64(column[at])
    if value >= 0x80:
        value -= 0x100
    while at > start:
        at -= 1
        value = value << 8 | i64(column[at])
    return value


def _overwrite(column: BytesWriter, start: i64, width: i64, value: i64) -> None:
    for at in range(start, start + width):
        column[at] = u8(value & 0xFF)
        value >>= 8


class WordColumn:
    """A column of values that repeat. Each is kept once, and stands in the column as its code."""

    def __init__(self) -> None:
        self.words: list[Any] = []
        self.code_of: dict[Any, int] = {}
        self._codes = BytesWriter()
        # The last two words, since comparing beats hashing, and a trade's two sides alternate.
        self._last: object = None
        self._last_code: i32 = 0
        self._other: object = None
        self._other_code: i32 = 0

    def add(self, word: object) -> None:
        if word is self._last:
            write_i32_le(self._codes, self._last_code)
            return
        code = self._other_code if word is self._other else self._look_up(word)
        self._other, self._other_code = self._last, self._last_code
        self._last, self._last_code = word, code
        write_i32_le(self._codes, code)

    def _look_up(self, word: object) -> i32:
        code = self.code_of.get(word)
        if code is None:
            code = self.code_of[word] = len(self.words)
            self.words.append(word)
        return code

    def rows(self) -> int:
        return len(self._codes) // 4

    def code(self, row: i64) -> i32:
        return i32(_read(self._codes, 4 * row, 4))

    def at(self, row: int) -> Any:
        return self.words[self.code(row)]

    def dump(self) -> tuple[list[Any], bytes]:
        return list(self.words), self._codes.getvalue()

    def load(self, saved: tuple[list[Any], bytes]) -> None:
        self.words = [tuple(word) if isinstance(word, list) else word for word in saved[0]]
        self.code_of = {word: code for code, word in enumerate(self.words)}
        self._codes = column_of(saved[1])
