"""Records runs as Parquet: their orders, trades and quotes, and the true values."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from lasalle.lab.studies.extra import require
from lasalle.lab.studies.tally import kind_of
from lasalle_core.messages import commands, feed, reports
from lasalle_core.messages.tape import TapeEntry, Trade
from lasalle_core.values.prices import DOLLAR
from lasalle_core.values.symbols import class_of
from lasalle_core.values.times import SECOND

_COMMON = "time:float64 day:int32 class"
TABLES = {  # each table's columns, after the run's own; one with no type is text
    "orders": f"{_COMMON} firm id number:int64 kind symbol side qty:int64 price:float64 tif origin"
    " stop:float64 aon:bool",
    "trades": f"{_COMMON} trade:int64 kind symbol qty:int64 price:float64 buyer buy_id seller"
    " sell_id via rule",
    "quotes": f"{_COMMON} market symbol bid:float64 bid_size:int64 ask:float64 ask_size:int64",
    "values": f"{_COMMON} symbol value:float64",
}
_BATCH = 65_536  # rows that are held as Python objects before they are packed


class RunRecorder:
    """Gathers one run's rows, compressed, to be sent to the process that writes the files.

    `head` holds the columns that say which run it is.
    """

    def __init__(self, head: Mapping[str, int | str]) -> None:
        self.start = 0
        self._nights: Counter[str] = Counter()  # that each class has had
        self._arrow = require("pyarrow", "--record")
        self._head = head
        self._rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in TABLES}
        self._packed: dict[str, list[bytes]] = {name: [] for name in TABLES}
        self._values: dict[str, int] = {}

    def take(self, time: int, book: str, entries: list[TapeEntry]) -> None:
        """Record a book's next entries of tape."""
        name = class_of(book)
        for firm, it in entries:
            if type(it) is feed.Top or type(it) is commands.Away:
                market = "here" if type(it) is feed.Top else "away"
                sides = _dollars(it.bid), it.bid_size, _dollars(it.ask), it.ask_size
                self._add("quotes", time, name, market, it.symbol, *sides)
            elif type(it) is Trade:
                what = it.trade, kind_of(it, name), it.symbol, it.qty, it.price / DOLLAR
                who = it.buyer, it.buy_id, it.seller, it.sell_id
                self._add("trades", time, name, *what, *who, it.via, it.rule)
            elif type(it) is feed.DayBegun and book == name:
                self._nights[name] += 1
            elif type(it) is reports.Accepted:
                self._add("orders", time, name, firm, *_order_row(it))

    def value(self, time: int, name: str, symbol: str, value: float) -> None:
        """Record a true value, if it has changed by a hundredth of a cent."""
        if self._values.get(symbol) != round(value):
            self._values[symbol] = round(value)
            self._add("values", time, name, symbol, round(value) / DOLLAR)

    def finish(self) -> dict[str, list[bytes]]:
        """Give each table as Arrow streams."""
        for table in TABLES:
            self._pack(table)
        return {table: list(streams) for table, streams in self._packed.items()}

    def _add(self, table: str, time: int, name: str, *cells: object) -> None:
        rows = self._rows[table]
        rows.append((time, 1 + self._nights[name], name, *cells))
        if len(rows) >= _BATCH and self.start:
            self._pack(table)

    def _pack(self, table: str) -> None:
        arrow, rows = self._arrow, self._rows[table]
        if rows:
            times, *others = zip(*rows, strict=True)
            seconds = [(time - self.start) / SECOND for time in times]
            columns = [*([cell] * len(rows) for cell in self._head.values()), seconds, *others]
            schema, sink = _schema(arrow, table, self._head), arrow.BufferOutputStream()
            options = arrow.ipc.IpcWriteOptions(compression="zstd")
            with arrow.ipc.new_stream(sink, schema, options=options) as stream:
                stream.write_batch(arrow.record_batch(columns, schema=schema))
            self._packed[table].append(sink.getvalue().to_pybytes())
            rows.clear()


def record_files(folder: Path) -> dict[str, Path]:
    return {table: folder / f"{table}.parquet" for table in TABLES}


class RecordWriter:
    """Writes runs' rows to a folder's four files. Earlier files stand until `finish`."""

    def __init__(self, folder: Path, head: Iterable[str]) -> None:
        self._arrow = require("pyarrow", "--record")
        parquet = require("pyarrow.parquet", "--record")
        folder.mkdir(parents=True, exist_ok=True)
        self._files = record_files(folder)
        self._writers = {}
        with ExitStack() as drafts, ExitStack() as opened:
            for table, path in self._files.items():
                file = opened.enter_context(_draft(path).open("wb"))
                drafts.callback(_draft(path).unlink, missing_ok=True)
                schema = _schema(self._arrow, table, head)
                writer = parquet.ParquetWriter(file, schema, compression="zstd")
                self._writers[table] = opened.enter_context(writer)
            self._opened, self._drafts = opened.pop_all(), drafts.pop_all()

    def add(self, packed: Mapping[str, list[bytes]]) -> None:
        for table, streams in packed.items():
            for stream in streams:
                self._writers[table].write_table(self._arrow.ipc.open_stream(stream).read_all())

    def finish(self) -> None:
        self._opened.close()
        for path in self._files.values():
            _draft(path).replace(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._drafts, suppress(OSError):  # only an unfinished draft can still be open
            self._opened.close()


def _draft(path: Path) -> Path:
    return path.with_suffix(".partial")


def _schema(arrow: Any, table: str, head: Iterable[str]) -> Any:
    own = [(name, "int64" if name == "seed" else "") for name in head]
    columns = [column.partition(":")[::2] for column in TABLES[table].split()]
    return arrow.schema([(name, kind or "string") for name, kind in own + columns])


def _order_row(accepted: reports.Accepted) -> tuple[object, ...]:
    order = accepted.order
    terms = order.symbol, order.side, order.qty, _dollars(order.price)
    if type(order) is commands.Order:
        more = order.tif, accepted.origin, _dollars(order.stop), order.aon
        return order.id, accepted.order_number, "order", *terms, *more
    return order.id, accepted.order_number, "response", *terms, None, accepted.origin, None, False


def _dollars(price: int | None) -> float | None:
    return None if price is None else price / DOLLAR
