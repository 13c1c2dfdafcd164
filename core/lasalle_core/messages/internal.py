"""Between the cluster's own processes. Each is one frame, and any may be lost or repeated.

An empty frame says that its sender has just connected.
"""

import msgspec

from lasalle_core.messages.base import Message
from lasalle_core.messages.inputs import Link

ROUTER = "router"
CBSX = "cbsx"


class Head(msgspec.Struct, array_like=True, gc=False):
    """The start of any envelope, whatever its kind."""

    tag: str
    version: int
    session: str
    book: str


class _NumberedHead(Head):
    first: int


_decode_numbered = msgspec.msgpack.Decoder(_NumberedHead).decode


def first_of(frame: bytes) -> int:
    """The number of a frame's first command, for its refusal; 0 if it has none to be read."""
    try:
        head = _decode_numbered(frame)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return 0
    return head.first if head.tag == "commands" else 0


# From the router.


class Forward(Message):
    """Clients' frames, as they came."""

    frames: list[bytes]


class Topics(Message):
    """Every prefix that someone subscribes to."""

    prefixes: list[bytes]


class Gone(Message):
    """The operator has dropped this session, or all of this firm's."""

    target: str


# To the router.


class Deliver(Message):
    frames: list[tuple[str, bytes]]  # each for a session
    feed: list[tuple[bytes, bytes]]  # each under a topic


class Announce(Message):
    """The sender's books, with each class's roots. It is answered with the topics."""

    books: dict[str, list[str]]


# Between a shard and CBSX.


class Links(Message):
    entries: list[Link]


# Between any two.


class Ping(Message):
    """Answered once all that came before it has been dealt with."""

    number: int


class Pong(Message):
    number: int


ToHost = Forward | Topics | Gone | Links | Ping | Pong
ToRouter = Deliver | Announce | Ping
