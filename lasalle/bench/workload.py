"""Reads and times a recorded workload in the format of flash1-dev/matching-engine-benchmark.

After a header of 16 bytes, each record is a new order, a cancel or a modify. A modify takes the
order out and enters it anew, so here it is a cancel and a new order.
"""

import lzma
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import NamedTuple

from lasalle.bench import markets, peer
from lasalle.bench.figures import Figure, InvalidMeasurement, RunLength
from lasalle.bench.harness import MachineHarness, chunks, framed, reports_in
from lasalle.bench.markets import CUSTOMER
from lasalle_core.errors import UserError
from lasalle_core.messages.commands import Cancel, Command, Order
from lasalle_core.messages.reports import Accepted, Cancelled, Fill, Rejected, Report
from lasalle_core.server.process import settle_collector
from lasalle_core.values.limits import MAX_PRICE, MAX_QTY
from lasalle_core.values.prices import PENNY
from lasalle_core.values.times import SECOND

NEW, CANCEL, MODIFY = range(3)
MAX_RECORDS = 20_000_000

_HEADER = struct.Struct("<8sII")  # a mark, a version, and the number of records
_MARK = b"100_WBEM"
_RECORD = struct.Struct("<BBBBIQQqq")
_XZ = b"\xfd7zXZ\x00"
_SLICE = 100_000  # commands that one side takes before the other has its turn


class WorkloadRecord(NamedTuple):
    """One new order, cancel or modify."""

    kind: int
    side: int  # 0: buy
    ioc: int
    qty: int
    sequence: int
    id: int
    price: int  # in ticks, which are pennies here


def check(path: Path) -> None:
    """Raise a UserError unless the file has a workload's header."""
    with _opened(path):
        pass


def read(path: Path) -> Iterator[WorkloadRecord]:
    with _opened(path) as (source, count):
        body = source.read(count * _RECORD.size + 1)
    if len(body) != count * _RECORD.size:
        raise UserError(f"{path} does not hold the {count:,} records that its header promises")
    return _records(path, body)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[BufferedIOBase, int]]:
    """Open a workload, plain or xz. Gives the file after its header, and its number of records."""
    try:
        with (
            path.open("rb") as file,
            lzma.LZMAFile(file) if file.peek(len(_XZ)).startswith(_XZ) else file as source,
        ):
            mark, _, count = _HEADER.unpack(source.read(_HEADER.size).ljust(_HEADER.size))
            if mark != _MARK:
                raise UserError(f"{path} is not a workload of matching-engine-benchmark")
            if not 0 < count <= MAX_RECORDS:
                raise UserError(f"{path} has {count:,} records; the limit is 1 to {MAX_RECORDS:,}")
            yield source, count
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror or error}") from None
    except (lzma.LZMAError, EOFError) as error:
        raise UserError(f"{path} is damaged: {error}") from None


def _records(path: Path, body: bytes) -> Iterator[WorkloadRecord]:
    for number, fields in enumerate(_RECORD.iter_unpack(body), 1):
        kind, side, ioc, _, qty, sequence, id, price, _ = fields
        if kind > MODIFY or side > 1:
            raise UserError(f"{path}, record {number}: there is no type {kind} with side {side}")
        if kind != CANCEL and not (0 < qty <= MAX_QTY and 0 < price * PENNY <= MAX_PRICE):
            raise UserError(f"{path}, record {number}: {qty} at {price} ticks is out of range")
        yield WorkloadRecord(kind, side, ioc, qty, sequence, id, price)


class WorkloadPlayer:
    """Plays records one at a time, and tells what happened in the workload's own report lines."""

    def __init__(self) -> None:
        self.harness = MachineHarness(markets.listing(allocation="time", ticks="all-penny"))
        self.commands: list[Command] = []  # all that the class has been sent
        self._symbol = self.harness.machine.listing.series[0]
        self._orders: dict[int, tuple[str, WorkloadRecord]] = {}  # with our id, by the workload's
        self._ids: dict[str, int] = {}

    def play(self, record: WorkloadRecord) -> list[str]:
        """Apply one record, and return its report lines."""
        kind, side, _, qty, sequence, id, price = record
        terms = f"{sequence},{side},{id},{price},{qty}"
        if kind == NEW:
            return [f"0,{terms}", *self._enter(record)]
        ours, old = self._orders.pop(id, (f"{id}?", record))
        self._ids.pop(ours, None)
        if isinstance(self._apply(Cancel(ours))[0], Rejected):
            return [f"{4 if kind == CANCEL else 5},{sequence},{id}"]
        if kind == CANCEL:
            return [f"2,{sequence},{old.side},{id},{old.price}"]
        return [*self._enter(record), f"3,{terms}"]

    def _enter(self, record: WorkloadRecord) -> Iterator[str]:
        _, side, ioc, qty, sequence, id, price = record
        ours = str(len(self.commands))
        self._orders[id] = ours, record
        self._ids[ours] = id
        order = Order(ours, self._symbol, "sell" if side else "buy", qty, price * PENNY)
        if ioc:
            order.tif = "ioc"
        for report in self._apply(order):
            if isinstance(report, Fill):
                if report.id != ours:
                    maker = self._ids[report.id]
                    yield f"1,{sequence},{report.price // PENNY},{report.qty},{maker},{id}"
            elif isinstance(report, Cancelled):
                yield f"2,{sequence},{side},{id},{price}"
            elif not isinstance(report, Accepted):
                raise InvalidMeasurement(f"record {sequence} gave {report}")

    def _apply(self, command: Command) -> list[Report]:
        machine = self.harness.machine
        self.commands.append(command)
        machine.apply(CUSTOMER, command, CUSTOMER, 0)
        out = machine.publish()
        reports = reports_in(out)
        out.clear()
        return reports


def workload(length: RunLength, path: str) -> list[Figure]:
    """Time one pass over the whole file, in slices that our book and liquibook take in turn."""
    player = WorkloadPlayer()
    records = 0
    for record in read(Path(path)):
        records += 1
        player.play(record)
    harness = MachineHarness(player.harness.machine.listing)
    book = peer.Liquibook() if peer.installed() else None
    settle_collector()
    ours = theirs = 0
    for commands in chunks(player.commands, _SLICE):
        ours += harness.time(framed(commands), check_rejections=False)
        if book is not None:
            theirs += book.time(commands)
    if book is not None and book.trades != harness.machine.trades:
        raise InvalidMeasurement("the class and liquibook made different numbers of trades")
    baseline = records * SECOND / theirs if theirs else None
    return [Figure("workload", records * SECOND / ours, baseline, "records/s")]
