"""All that the gateway must remember, in one SQLite file.

One turn of the loop is one transaction: a session's numbers, the messages that it sent, its
orders, the commands that it owes the exchange and its place in each book's reports move together.
"""

import sqlite3
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, Final, Generic, TypeVar

import msgspec

from lasalle_core.errors import UserError
from lasalle_core.values.times import SECOND
from lasalle_gateways.fix.framing import timestamp
from lasalle_gateways.fix.key_filter import KeyFilter
from lasalle_gateways.fix.migration import from_format_1
from lasalle_gateways.fix.numbering import SentMessage, SequenceNumbers

FORMAT: Final = 2
STORE_FILE: Final = "sessions.db"

_DAY: Final = 86_400 * SECOND
_CACHED: Final = 20_000  # rows of one map
_PAGE: Final = 500
_BUSY: Final = 200  # look-ups that found nothing, after which a map gets a filter of its keys
_AT_ONCE: Final = 64  # rows in one statement, which costs a third of a statement for each
# With OR FAIL, SQLite copies no pages to undo half a statement. A failure ends the gateway anyway.
_INSERT: Final = (
    "INSERT OR FAIL INTO rows VALUES {}"
    " ON CONFLICT (shelf, key) DO UPDATE SET value = excluded.value"
)
_INSERTS: Final = [_INSERT.format(", ".join(["(?, ?, ?)"] * rows)) for rows in range(_AT_ONCE + 1)]
_SCHEMA: Final = (
    "CREATE TABLE shelves (id INTEGER PRIMARY KEY, name TEXT UNIQUE)",
    "CREATE TABLE rows (shelf, key, value, PRIMARY KEY (shelf, key)) WITHOUT ROWID",
)
_OUTSIDE_FAULTS: Final = {
    sqlite3.SQLITE_FULL: "make room on its disk",
    sqlite3.SQLITE_IOERR: "see whether its disk is full or failing",
    sqlite3.SQLITE_CANTOPEN: "see that this user may write to its folder, and that there is room",
    sqlite3.SQLITE_READONLY: "see that this user may write to it",
    sqlite3.SQLITE_PERM: "see that this user may write to it",
    sqlite3.SQLITE_BUSY: "close the other program that has it open",
}
_encode: Final = msgspec.msgpack.Encoder().encode

Key = TypeVar("Key", str, int)
Value = TypeVar("Value")


def store_failure(path: Path | str, error: Exception) -> UserError:
    """Say why the store cannot be used. Only damage is a reason to give it up."""
    remedy = _OUTSIDE_FAULTS.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)
    advice = "Restore it, or remove it to start anew"
    if remedy is not None:
        advice = f"Keep the file, since nothing in it is lost; {remedy}"
    return UserError(f"the FIX gateway cannot use its store {path}: {error}. {advice}")


class Store:
    """The SQLite file. Changes to its maps reach the disk together, at `commit`."""

    def __init__(self, path: Path | str, sync: bool = True) -> None:
        self.touched: list[StoredMap[Any, Any]] = []
        try:
            self.db = sqlite3.connect(path)
            self.db.execute("PRAGMA locking_mode = EXCLUSIVE")
            self.db.execute("PRAGMA journal_mode = WAL")
            self.db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'OFF'}")
            (written,) = self.db.execute("PRAGMA user_version").fetchone()
            if written > FORMAT:
                raise UserError(f"{path} was written by a later release of lasalle; upgrade it")
            if written < FORMAT:
                self._upgrade(written)
        except (sqlite3.DatabaseError, msgspec.DecodeError) as error:
            raise store_failure(path, error) from None

    def _upgrade(self, written: int) -> None:
        """Make the tables, or convert an earlier release's. A crash leaves all done, or nothing."""
        with self.db:
            self.db.execute("BEGIN")
            if written:
                from_format_1(self.db)
            else:
                for statement in _SCHEMA:
                    self.db.execute(statement)
            self.db.execute(f"PRAGMA user_version = {FORMAT}")

    def flush(self) -> None:
        """Write every map's changes into the open transaction, where a new map can see them."""
        if self.touched:
            cells: list[object] = []
            for stored in self.touched:
                stored.hand_over(cells)
            self.touched.clear()
            self.write(cells)

    def write(self, cells: list[object]) -> None:
        """Write rows into the open transaction. Each is three cells: a shelf, a key and a value."""
        for at in range(0, len(cells), 3 * _AT_ONCE):
            some = cells[at : at + 3 * _AT_ONCE]
            self.db.execute(_INSERTS[len(some) // 3], some)

    def commit(self) -> None:
        self.flush()
        if self.db.in_transaction:
            self.db.commit()

    def peek(self, name: str, key: str) -> bytes | None:
        """Give a row of another session's map, encoded, as of the last commit."""
        query = "SELECT value FROM rows JOIN shelves ON shelf = id WHERE name = ? AND key = ?"
        row = self.db.execute(query, (name, key)).fetchone()
        return None if row is None else bytes(row[0])

    def close(self) -> None:
        """Close the file. What was not committed is forgotten, as in a crash."""
        self.db.close()


class StoredMap(Generic[Key, Value]):
    """A named mapping in the store. After changing a value, `put` it again.

    Its name is stored, so it can never change. One that is `filtered` is mostly asked for keys that
    it lacks. It spends a megabyte to answer those from memory, and must be its shelf's only writer.
    """

    def __init__(
        self, store: Store, name: str, type: Any, *, cached: bool = True, filtered: bool = False
    ) -> None:
        self._store = store
        self._db = store.db
        self._db.execute("INSERT OR IGNORE INTO shelves (name) VALUES (?)", (name,))
        (self._id,) = self._db.execute("SELECT id FROM shelves WHERE name = ?", (name,)).fetchone()
        self._decode = msgspec.msgpack.Decoder(type).decode
        self._limit = _CACHED if cached else 0
        self._cache: dict[Key, Value] = {}
        self._changed: dict[Key, Value | None] = {}
        self._absent: Key | None = None  # the last that was not found; a new id is looked up often
        self._removed: dict[Key, Key] = {}  # the first and last keys of each range to take out
        self._filtered = filtered
        self._misses = 0
        self._filter: KeyFilter | None = None
        self._unfiltered: Iterator[None] | None = None  # adds the stored keys, a page at a step

    def get(self, key: Key) -> Value | None:
        """Give a key's value, committed or not, or None."""
        if key in self._changed:
            return self._changed[key]
        value = self._cache.get(key)
        if value is not None or key == self._absent:
            return value
        keys = self._filter
        if keys is None or self._unfiltered is not None or keys.may_hold(key):
            value = self._read(key)
        if value is None:
            self._absent = key
        return value

    def put(self, key: Key, value: Value | None) -> None:
        """Set a key's value. None takes the key out."""
        if not self._changed:
            self._store.touched.append(self)
        self._changed[key] = value

    def remove_between(self, first: Key, last: Key) -> None:
        """Take out these two keys and all between them, with one statement."""
        for key in [key for key in self._changed if first <= key <= last]:
            del self._changed[key]
        self._cache.clear()
        if not self._removed:
            self._store.touched.append(self)
        self._removed[first] = max(last, self._removed.get(first, last))

    def items(self, after: Key) -> Iterator[tuple[Key, Value]]:
        """Yield the items after a key, in order. The map may change meanwhile."""
        query = "SELECT key, value FROM rows WHERE shelf = ? AND key > ? ORDER BY key LIMIT ?"
        while True:
            self.flush()
            page = self._db.execute(query, (self._id, after, _PAGE)).fetchall()
            for after, value in page:
                yield after, self._cache.get(after) or self._decode(value)
            if len(page) < _PAGE:
                return

    def is_empty(self) -> bool:
        self.flush()
        query = "SELECT 1 FROM rows WHERE shelf = ? LIMIT 1"
        return self._db.execute(query, (self._id,)).fetchone() is None

    def flush(self) -> None:
        """Write the changes into the open transaction."""
        cells: list[object] = []
        self.hand_over(cells)
        self._store.write(cells)

    def hand_over(self, cells: list[object]) -> None:
        """Delete the rows that were taken out, and add the changed ones to `cells`."""
        self._delete_ranges()
        if len(self._cache) > self._limit:
            self._cache.clear()
        shelf: object = self._id
        gone, keys, self._absent = [], self._filter, None
        for key, value in self._changed.items():
            if value is None:
                gone.append((shelf, key))
                self._cache.pop(key, None)
            else:
                cells.append(shelf)
                cells.append(key)
                cells.append(bytearray(_encode(value)))  # sqlite3 would try to adapt `bytes`
                self._cache[key] = value
                if keys is not None:
                    keys.add(key)
        self._changed.clear()
        if gone:
            self._db.executemany("DELETE FROM rows WHERE shelf = ? AND key = ?", gone)
        if keys is not None and keys.crowded:  # of keys that are long gone, it may be
            self._filter, self._unfiltered, self._misses = None, None, 0

    def _delete_ranges(self) -> None:
        while self._removed:
            query = "DELETE FROM rows WHERE shelf = ? AND key BETWEEN ? AND ?"
            self._db.execute(query, (self._id, *self._removed.popitem()))

    def _read(self, key: Key) -> Value | None:
        self._delete_ranges()
        query = "SELECT value FROM rows WHERE shelf = ? AND key = ?"
        row = self._db.execute(query, (self._id, key)).fetchone()
        if row is not None:
            value: Value = self._decode(row[0])
            self._cache[key] = value
            return value
        self._misses += 1
        if self._filtered and self._misses == _BUSY:
            self._filter = KeyFilter()
            self._unfiltered = self._fill(self._filter)
        if self._unfiltered is not None:
            next(self._unfiltered, None)
        return None

    def _fill(self, keys: KeyFilter) -> Iterator[None]:
        """Add the stored keys to a new filter, a page at a step. Later ones join as they come."""
        query = "SELECT key FROM rows WHERE shelf = ? AND key > ? ORDER BY key LIMIT ?"
        after: object = -1  # SQLite sorts it before any text
        while True:
            page = self._db.execute(query, (self._id, after, _PAGE)).fetchall()
            for row in page:
                keys.add(row[0])
            if len(page) < _PAGE:
                self._unfiltered = None
                return
            after = page[-1][0]
            yield


def stored_numbers(store: Store) -> StoredMap[str, SequenceNumbers]:
    """Give the numbers of every session that has any, by its name."""
    return StoredMap(store, "numbers", SequenceNumbers, cached=False)


class StoredArchive:
    """A session's numbers and sent messages. Call `save` before each commit."""

    def __init__(self, store: Store, session: str) -> None:
        self._saved = stored_numbers(store)
        self._sent = StoredMap[int, SentMessage](
            store, f"{session} sent", SentMessage, cached=False
        )
        self._session = session
        self._last = self._saved.get(session) or SequenceNumbers()
        self.numbers = msgspec.structs.replace(self._last)

    def keep(self, sent: SentMessage) -> None:
        self._sent.put(sent.key, sent)

    def kept(self, first: int, last: int) -> Iterator[SentMessage]:
        for key, sent in self._sent.items(first - 1):
            if key > last:
                return
            yield sent

    def prune(self, wall: int, days: int | None) -> bool:
        """Drop a page of messages from before a reset, or past any `days`. Says if there are more.

        What the client has never been sent stays, whatever its age.
        """
        numbers = self.numbers
        oldest = "" if days is None else timestamp(max(0, wall - days * _DAY))
        numbered, unsent = numbers.key(1), numbers.key(numbers.unsent)
        dropped = 0
        for key, sent in islice(self._sent.items(0), _PAGE):
            if key >= unsent or (key >= numbered and sent.stamp >= oldest):
                numbers.forget_before(min(key, unsent))
                return False
            self._sent.put(key, None)
            dropped += 1
        if dropped < _PAGE:
            numbers.forget_before(unsent)
        return dropped == _PAGE

    def save(self) -> None:
        if self.numbers != self._last:
            self._last = msgspec.structs.replace(self.numbers)
            self._saved.put(self._session, self._last)
