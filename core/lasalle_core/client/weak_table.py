"""A table of objects that others keep alive, cheap enough to take every finished order."""

from typing import Final, Generic, TypeVar
from weakref import ReferenceType

K = TypeVar("K")
V = TypeVar("V")

_RECENT: Final = 64  # entries that are added to the table together
_LEAST: Final = 1_024  # entries, below which none is swept
_weakly: Final = ReferenceType


class WeakTable(Generic[K, V]):
    """Maps keys to objects without keeping them alive.

    A `WeakValueDictionary` runs Python code to add an entry, and again when its object dies. Here
    new entries wait in a short list, since most objects die at once and need never be added. Those
    that die later stay until the table has doubled, and are then swept together.
    """

    def __init__(self) -> None:
        self._entries: dict[K, ReferenceType[V]] = {}
        self._sweep_at = _LEAST
        self._recent_keys: list[K] = []
        self._recent: list[ReferenceType[V]] = []

    def __len__(self) -> int:
        """Count the entries whose objects are alive."""
        self._settle()
        return sum(reference() is not None for reference in self._entries.values())

    def get(self, key: K) -> V | None:
        self._settle()
        reference = self._entries.get(key)
        return None if reference is None else reference()

    def put(self, key: K, value: V) -> None:
        self._recent_keys.append(key)
        self._recent.append(_weakly(value))
        if len(self._recent) >= _RECENT:
            self._settle()

    def discard(self, key: K) -> None:
        self._settle()
        self._entries.pop(key, None)

    def clear(self) -> None:
        self._settle()
        self._entries.clear()
        self._sweep_at = _LEAST

    def _settle(self) -> None:
        """Add the recent entries. A dead one still puts out the entry that it replaces."""
        entries = self._entries
        for place, reference in enumerate(self._recent):
            key = self._recent_keys[place]
            if reference() is not None:
                entries[key] = reference
            elif key in entries:
                del entries[key]
        self._recent_keys.clear()
        self._recent.clear()
        if len(entries) >= self._sweep_at:
            self._entries = {key: it for key, it in entries.items() if it() is not None}
            self._sweep_at = max(_LEAST, 2 * len(self._entries))
