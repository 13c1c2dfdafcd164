"""A table of objects that others keep alive, cheap enough to take every finished order."""

from typing import Final, Generic, TypeVar
from weakref import ReferenceType

K = TypeVar("K")
V = TypeVar("V")

_LEAST: Final = 1_024  # entries, below which none is swept
_weakly: Final = ReferenceType


class WeakTable(Generic[K, V]):
    """Maps keys to objects without keeping them alive.

    A `WeakValueDictionary` runs Python code to add an entry, and again when its object dies. This
    leaves dead entries until the table has doubled, and then sweeps them all.
    """

    def __init__(self) -> None:
        self._entries: dict[K, ReferenceType[V]] = {}
        self._sweep_at = _LEAST

    def __len__(self) -> int:
        """Count the entries whose objects are alive."""
        return sum(reference() is not None for reference in self._entries.values())

    def get(self, key: K) -> V | None:
        reference = self._entries.get(key)
        return None if reference is None else reference()

    def put(self, key: K, value: V) -> None:
        self._entries[key] = _weakly(value)
        if len(self._entries) >= self._sweep_at:
            self._entries = {known: it for known, it in self._entries.items() if it() is not None}
            self._sweep_at = max(_LEAST, 2 * len(self._entries))

    def discard(self, key: K) -> None:
        self._entries.pop(key, None)

    def clear(self) -> None:
        self._entries.clear()
        self._sweep_at = _LEAST
