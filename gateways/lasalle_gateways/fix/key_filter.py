"""Knows of most keys that a stored map lacks them, without asking the store."""

from typing import Final

_BITS: Final = 8 * 1024 * 1024


class KeyFilter:
    """A Bloom filter with one hash. It may hold a key that was never added, and loses none."""

    def __init__(self) -> None:
        self._bits = bytearray(_BITS // 8)
        self._room = _BITS // 2

    @property
    def crowded(self) -> bool:
        """Whether so many keys were added that it rules out little."""
        return self._room <= 0

    def add(self, key: object) -> None:
        bit = hash(key) & (_BITS - 1)
        self._bits[bit >> 3] |= 1 << (bit & 7)
        self._room -= 1

    def may_hold(self, key: object) -> bool:
        bit = hash(key) & (_BITS - 1)
        return self._bits[bit >> 3] & (1 << (bit & 7)) != 0
