"""The one plain client that drives both the exchange and the echo.

It encodes each frame as it sends it, and decodes all that comes back. It recovers nothing.
"""

import os
import select
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Final, Self

import msgspec
import zmq

from lasalle.bench.echo import READABLE, STAMP_SIZE, raw_get, raw_receive, raw_send
from lasalle.bench.figures import InvalidMeasurement
from lasalle.bench.harness import chunks
from lasalle_core.errors import UserError
from lasalle_core.messages import wire
from lasalle_core.messages.commands import Command
from lasalle_core.messages.queries import Question
from lasalle_core.messages.reports import Rejected, Report
from lasalle_core.net.access import Credential

TIMEOUT: Final = 60  # seconds

_REJECTION: Final = frozenset({Rejected})
_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(wire.Outbound).decode
_decode_reports: Final = msgspec.msgpack.Decoder(list[Report]).decode
_decode_commands: Final = msgspec.msgpack.Decoder(wire.Commands).decode


class PlainClient(ABC):
    """A session on one socket. `sent` and `done` count commands."""

    def __init__(self, address: str, credential: Credential, book: str) -> None:
        self.sent = 0
        self.done = 0
        self._book = book
        self._session = f"{credential.firm}/{os.urandom(4).hex()}"
        context: Any = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER)
        self._socket.hwm = 0
        self._socket.linger = 1_000
        self._socket.rcvtimeo = 1_000 * TIMEOUT
        credential.present(self._socket, self._session)
        self._socket.connect(address)
        self._descriptors = [self._socket.getsockopt(zmq.FD)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._socket.send(_encode(wire.Goodbye(wire.VERSION, self._session, self._book)))
        self._socket.close()

    def send(self, commands: list[Command]) -> None:
        frame = wire.Commands(wire.VERSION, self._session, self._book, self.sent + 1, commands)
        self.sent += len(commands)
        raw_send(self._socket, _encode(frame))

    def receive(self) -> None:
        """Wait for one frame."""
        try:
            frame = raw_receive(self._socket)
        except zmq.Again:
            raise InvalidMeasurement(f"nothing came back within {TIMEOUT} seconds") from None
        self.read(frame)

    def call(self, commands: Sequence[Command]) -> None:
        """Send commands, and wait until all are answered."""
        for frame in chunks(commands):
            self.send(frame)
            while self.done < self.sent:
                self.receive()

    def readable(self) -> bool:
        return bool(raw_get(self._socket, zmq.EVENTS) & READABLE)

    def sleep(self, duration: int) -> None:
        """Wait this many nanoseconds, or until a frame may have come. Ask `readable` first."""
        select.select(self._descriptors, (), (), max(0, duration) / 1e9)

    @abstractmethod
    def read(self, frame: bytes) -> None:
        """Decode a frame, and bring `done` up to date."""


class ExchangeClient(PlainClient):
    """A plain client of the exchange. `reports` and `time` are those of the latest frame."""

    def __init__(self, address: str, credential: Credential, book: str) -> None:
        super().__init__(address, credential, book)
        self.reports: list[Report] = []
        self.time = 0
        self.unanswered: set[int] = set()  # its questions' references
        self._asked = 0

    def ask(self, question: Question) -> None:
        self._asked += 1
        self.unanswered.add(self._asked)
        ask = wire.Ask(wire.VERSION, self._session, self._book, self._asked, question)
        raw_send(self._socket, _encode(ask))

    def read(self, frame: bytes) -> None:
        """Decode a frame, and give up on a rejection or a lost frame."""
        message = _decode(frame)
        if type(message) is wire.Reports:
            self.reports = reports = _decode_reports(message.reports)
            self.time = message.time
            self.done = message.done
            if not _REJECTION.isdisjoint(map(type, reports)):
                _check_no_rejection(reports)
        elif type(message) is wire.Refused:
            raise UserError(f"the market refuses {self._session}: {message.reason}")
        elif type(message) is wire.Answer:
            self.reports = []
            self.unanswered.discard(message.ref)
        elif type(message) is wire.Directory:
            self.reports = []
        else:
            raise InvalidMeasurement(
                f"the market has lost a frame, or dropped the session {self._session}"
            )


def _check_no_rejection(reports: list[Report]) -> None:
    """Refuse to measure any rejection but `too-late`.

    In a running market, someone else may have filled an order that the flow then cancels.
    """
    for report in reports:
        if isinstance(report, Rejected) and report.code != "too-late":
            raise InvalidMeasurement(f"the market rejected a command: {report.reason}")


class EchoClient(PlainClient):
    """A plain client of the echo. `due` is the deadline in the latest frame, or zero."""

    def __init__(self, address: str) -> None:
        super().__init__(address, Credential("BENCH"), "BENCH")
        self.due = 0

    def read(self, frame: bytes) -> None:
        if len(frame) == STAMP_SIZE:
            self.due = int.from_bytes(frame)
        else:
            self.due = 0
            self.done += len(_decode_commands(frame).commands)
