"""Between the cluster's own processes. Each is one frame, and any may be lost or repeated.

An empty frame says that its sender has just connected.
"""

from contextlib import suppress
from typing import Annotated, Final

import msgpack
import msgspec

from lasalle_core.messages.base import Message
from lasalle_core.messages.inputs import Link
from lasalle_core.values.limits import MAX_BATCH
from lasalle_core.values.listing import Listing

ROUTER: Final = "router"
CBSX: Final = "cbsx"
LAUNCHER: Final = "launcher"

_HEAD_SIZE = 512  # bytes


class Head(msgspec.Struct, array_like=True, gc=False):
    """The start of any envelope, whatever its kind."""

    tag: str
    version: int
    session: str
    book: str


class NumberedHead(Head):
    """A frame of commands, as far as to count them."""

    first: int
    commands: Annotated[list[msgspec.Raw], msgspec.Meta(max_length=MAX_BATCH)]


def salvage_head(frame: bytes) -> tuple[str, str, int]:
    """Read the session, the book and the first command's number from a refused frame.

    Only the frame's start is read, so whatever is wrong further on does not matter.
    """
    fields: list[object] = []
    unpacker = msgpack.Unpacker()
    unpacker.feed(frame[:_HEAD_SIZE])
    with suppress(ValueError, TypeError, msgpack.UnpackException):
        for _ in range(min(unpacker.read_array_header(), 5)):
            fields.append(unpacker.unpack())
    tag, _, session, book, first = fields + [None] * (5 - len(fields))
    return (
        session if isinstance(session, str) else "",
        book if isinstance(book, str) else "",
        first if type(first) is int and tag == "commands" else 0,
    )


# From the router.


class Forward(Message):
    """Clients' frames, as they came."""

    frames: list[bytes]


class Topics(Message):
    """Every prefix of a book's topic that someone subscribes to."""

    prefixes: list[bytes]
    credits: bool = False  # it gives `Credit` and takes `AnswerPiece`, unlike the first release


class Gone(Message):
    """The operator has dropped this session, or all of this firm's."""

    target: str


# To the router.


class Deliver(Message):
    """A batch's results, for the router to pass on to sessions and subscribers."""

    frames: list[tuple[str, bytes]]  # each for a session
    feed: list[tuple[bytes, bytes]]  # each under a topic


class AnswerPiece(Message):
    """The bytes from `offset` of a long answer's frame. The first release's router gets none."""

    book: str
    started: int  # when the book began the answer, which tells it from others
    offset: int
    body: bytes


class AnswerEnd(Message):
    """Completes a long answer's frame: `tail` goes at `offset`, and `head` over its first bytes."""

    session: str
    book: str
    started: int
    offset: int
    head: bytes  # which only now can say how long the answer's list is
    tail: bytes


class Announce(Message):
    """The sender's books, with each class's roots. It is answered with the topics."""

    books: dict[str, list[str]]
    credits: bool = False  # it gives `Credit`, unlike the first release


# Between a shard and CBSX.


class Links(Message):
    """Link messages for the receiver's books, from their partners."""

    entries: list[Link]


# Between the launcher and a book server, through the router.


class OpenBook(Message):
    """Tells a server to open a book, unless it has. It answers `BookOpened`."""

    server: str
    book: str
    listing: Listing
    peer: str  # the process that holds its partner


class BookOpened(Message):
    """The book is in its server's journal."""

    book: str


# Between any two.


class Ping(Message):
    """Asks for a `Pong`, which comes once all that came before has been dealt with."""

    number: int


class Pong(Message):
    """Answers the `Ping` with this number."""

    number: int


class CreditRequest(Message):
    """Asks for a `Credit` for the bytes sent so far: a firm's frames or, with no firm, results."""

    firm: str
    sent: int
    holding: bool = False  # more of the firm's frames wait in the router


class Credit(Message):
    """Says that this much has been dealt with, so that more may come."""

    firm: str
    sent: int


ToBookServer = Forward | Topics | Gone | Links | Ping | Pong | CreditRequest | Credit | OpenBook
ToRouter = (
    Deliver
    | AnswerPiece
    | AnswerEnd
    | Announce
    | Ping
    | CreditRequest
    | Credit
    | OpenBook
    | BookOpened
)
