"""A small, quick FIX client on a blocking socket, for measuring the gateway.

It resets its sequence numbers at logon, asks for no heartbeats, and recovers nothing.
"""

import socket
import time
from collections.abc import Iterable
from typing import Final

from lasalle_core.errors import UserError
from lasalle_core.messages.base import Side, Tif
from lasalle_gateways.fix.dictionary import FIX44
from lasalle_gateways.fix.framing import Framer, frame, timestamp
from lasalle_gateways.fix.peer import MAX_MESSAGE
from lasalle_gateways.fix.profiles import EXCHANGE
from lasalle_gateways.fix.values import SIDE_CODES, TIF_CODES, dollars

TRAILER: Final = b"\x0110="  # starts the last field of every message

Request = tuple[str, str]  # a MsgType and a body


def order(id: str, symbol: str, side: Side, qty: int, price: int, tif: Tif = "day") -> Request:
    terms = f"38={qty}\x0140=2\x0144={dollars(price)}\x0159={TIF_CODES[tif]}\x01"
    return "D", f"11={id}\x0155={symbol}\x0154={SIDE_CODES[side]}\x01{terms}"


def cancel(id: str, original: str, symbol: str, side: Side) -> Request:
    return "F", f"41={original}\x0111={id}\x0155={symbol}\x0154={SIDE_CODES[side]}\x01"


def field(message: str, tag: int) -> str | None:
    _, found, rest = message.partition(f"\x01{tag}=")
    return rest[: rest.index("\x01")] if found else None


def connect(address: str, timeout: float = 30) -> socket.socket:
    host, _, port = address.rpartition(":")
    return socket.create_connection((host.strip("[]"), int(port)), timeout)


class Initiator:
    """A logged-on client. Read as you send: the gateway drops a client that never reads."""

    def __init__(self, connection: socket.socket, firm: str, password: str = "") -> None:
        self._socket = connection
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.write = connection.sendall
        self._unread = b""  # the start of a message
        self._names = f"49={firm}\x0156={EXCHANGE}\x01"
        self._number = 0
        secret = f"554={password}\x01" if password else ""
        self.send([("A", f"98=0\x01108=0\x01141=Y\x01{secret}")])
        answer = self.receive()[0]
        if field(answer, 35) != "A":
            self._socket.close()
            raise UserError(f"the FIX gateway refuses {firm}: {field(answer, 58)}")

    def encode(self, requests: Iterable[Request]) -> list[bytes]:
        """Number and frame requests. `write` them in order, while their SendingTime is fresh."""
        stamp, frames = timestamp(time.time_ns()), []
        for type, body in requests:
            self._number += 1
            made = f"60={stamp}\x01" if type in ("D", "F") else ""
            head = f"35={type}\x0134={self._number}\x01{self._names}52={stamp}\x01"
            frames.append(frame(FIX44, f"{head}{body}{made}"))
        return frames

    def send(self, requests: Iterable[Request]) -> None:
        """Send the requests in one write."""
        self.write(b"".join(self.encode(requests)))

    def read(self) -> bytes:
        """Wait for one or more whole messages, and give them uncut and unchecked."""
        data = self._unread
        while (last := data.rfind(TRAILER, 0, len(data) - len("000\x01"))) < 0:
            more = self._socket.recv(1 << 16)
            if not more:
                raise ConnectionError("the FIX gateway has closed the connection")
            data += more
        end = last + len(TRAILER) + len("000\x01")
        self._unread = data[end:]
        return data[:end]

    def receive(self) -> list[str]:
        """Wait for at least one message."""
        return split(self.read())

    def close(self) -> None:
        """Log out, and wait for the answer, so that the firm can log on again at once."""
        with self._socket:
            self.send([("5", "")])
            while self._socket.recv(1 << 16):
                pass


def split(data: bytes) -> list[str]:
    """Cut whole messages apart."""
    framer = Framer(MAX_MESSAGE)
    framer.feed(data)
    return list(iter(framer.next, None))
