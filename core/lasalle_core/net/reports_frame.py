"""A frame of reports before it is encoded, or after. An in-process cluster need do neither."""

from typing import Any, Final

import msgspec
from mypy_extensions import mypyc_attr

from lasalle_core.messages import wire

# Bytes or a `msgspec.Raw`, which type checkers take for bytes, and compiled code would refuse.
EncodedArray = Any

_encode: Final = msgspec.msgpack.Encoder().encode


@mypyc_attr(acyclic=True)
class ReportsFrame:
    """The fields of a `wire.Reports`, where compiled code reads them without looking them up."""

    def __init__(
        self,
        session: str,
        book: str,
        received: int,
        done: int,
        next: int,
        first: int,
        time: int,
        reports: EncodedArray,
    ) -> None:
        self.session = session
        self.book = book
        self.received = received
        self.done = done
        self.next = next
        self.first = first
        self.time = time
        self.reports = reports

    def encode(self) -> bytes:
        message = wire.Reports(
            wire.VERSION,
            self.session,
            self.book,
            self.received,
            self.done,
            self.next,
            self.first,
            self.time,
            msgspec.Raw(self.reports),
        )
        return _encode(message)


def reports_frame(it: wire.Reports) -> ReportsFrame:
    return ReportsFrame(
        it.session, it.book, it.received, it.done, it.next, it.first, it.time, it.reports
    )
