"""Feeds the class machine as a shard does, but with no journal and no socket."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from time import thread_time_ns
from typing import Final, TypeVar, cast

import msgspec

from lasalle.bench.figures import InvalidMeasurement
from lasalle.bench.markets import CUSTOMER
from lasalle_core.engine.outbox import Outbox
from lasalle_core.engine.sequencer import Sequencer
from lasalle_core.messages import wire
from lasalle_core.messages.commands import Command
from lasalle_core.messages.reports import Rejected, Report
from lasalle_core.server.decoding import decode_client_frame
from lasalle_core.server.slices import TimedPace
from lasalle_core.values.listing import Listing
from lasalle_shards.machine import ClassMachine

FRAME: Final = 256  # commands

T = TypeVar("T")

_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(list[Command]).decode
_decode_reports: Final = msgspec.msgpack.Decoder(list[Report]).decode


def chunks(items: Sequence[T], size: int = FRAME) -> Iterator[list[T]]:
    for start in range(0, len(items), size):
        yield list(items[start : start + size])


def framed(commands: Sequence[Command], size: int = FRAME) -> Iterator[list[Command]]:
    """Yield frames decoded just before use, as if off the wire.

    So no string is shared with the book, or already hashed.
    """
    return (_decode(_encode(frame)) for frame in chunks(commands, size))


class MachineHarness:
    """An open class machine, to which commands are applied directly."""

    def __init__(self, listing: Listing) -> None:
        self.machine = ClassMachine(listing, 0)
        self.machine.fire(0)
        self.machine.publish().clear()

    def load(
        self,
        commands: Sequence[Command],
        firm: str = CUSTOMER,
        read: Callable[[Outbox], None] | None = None,
    ) -> None:
        """Apply commands off the clock. `read` sees each frame's events."""
        for frame in framed(commands):
            for command in frame:
                self.machine.apply(firm, command, firm, 0)
            out = self.machine.publish()
            if out.notes:
                _check_no_rejection(out)
            if read is not None:
                read(out)
            out.clear()

    def time(
        self, frames: Iterable[list[Command]], firm: str = CUSTOMER, check_rejections: bool = True
    ) -> int:
        """Apply frames, and return the processor's nanoseconds, reports and events included."""
        apply, publish = self.machine.apply, self.machine.publish
        elapsed = 0
        for frame in frames:
            started = thread_time_ns()
            for command in frame:
                apply(firm, command, firm, 0)
            out = publish()
            if out.notes and check_rejections:
                _check_no_rejection(out)
            out.clear()
            elapsed += thread_time_ns() - started
        return elapsed


class SequencerHarness:
    """A class machine behind its sequencer, which is sent frames as a shard's is."""

    def __init__(self, harness: MachineHarness) -> None:
        self.sequencer = Sequencer(harness.machine)
        harness.machine.keep_pace(TimedPace(lambda: None, slicing=False))

    def time(self, commands: Sequence[Command]) -> int:
        """Return the processor's nanoseconds from each frame's bytes to its encoded results."""
        sequencer, session = self.sequencer, f"{CUSTOMER}/bench"
        book = sequencer.machine.book
        elapsed = 0
        for chunk in chunks(commands):
            first = sequencer.expected(session)
            frame = _encode(wire.Commands(wire.VERSION, session, book, first, chunk))
            started = thread_time_ns()
            result = sequencer.apply(cast(wire.Commands, decode_client_frame(frame)), 0)
            elapsed += thread_time_ns() - started
            if result.notes or result.market is None:
                raise InvalidMeasurement("the class rejected a command, or gave no feed")
        return elapsed


def reports_in(out: Outbox) -> list[Report]:
    """Decode the reports that wait in an outbox, member by member."""
    return [report for member in out.members for report in _decode_reports(member.reports.array())]


def _check_no_rejection(out: Outbox) -> None:
    """Refuse to measure a rejection, which is cheap and would flatter the figure."""
    for report in reports_in(out):
        if isinstance(report, Rejected):
            raise InvalidMeasurement(f"the class rejected a command: {report.reason}")
