"""All that a process asks of its journal. To a journal, records and snapshots are only bytes."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from lasalle_core.errors import UserError


class Damage(UserError):
    """A journal cannot be trusted. The message gives the position."""


class Contents(NamedTuple):
    """Read the snapshot to its end, then the records."""

    where: str  # for messages
    first: int  # how many records the snapshot stands for
    snapshot: Iterator[bytes]  # its chunks, or none
    records: Iterator[bytes]


class Journal(Protocol):
    def read(self) -> Contents:
        """The latest snapshot and what follows it. It is read once before anything is written."""

    def append(self, record: bytes) -> None:
        """Return once the record is safe. After an OSError the process must start again."""

    def wants_snapshot(self) -> bool: ...

    def save(self, chunks: Iterable[bytes], wait: bool) -> None:
        """Keep a snapshot of the state after the last record. `chunks` is lazy, and is good only
        until this returns; without `wait`, the snapshot may be finished in the background."""

    def tidy(self) -> list[str]:
        """Upkeep, at each pulse. Returns `written` or `failed` for each snapshot that ended."""

    def close(self) -> None: ...
