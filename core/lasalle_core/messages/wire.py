"""The envelopes between a client and the exchange. Each is one ZeroMQ frame.

A session is named `FIRM/anything`, and that name is its DEALER socket's routing id. Commands are
numbered from 1 for each session and book, reports for each member and book, and feed events for
each book and channel. Times are nanoseconds since 1970.
"""

from typing import Annotated, Any, Final, Literal

from msgspec import Meta, Raw

from lasalle_core.messages.base import Message
from lasalle_core.messages.commands import Command, Text
from lasalle_core.messages.queries import Question
from lasalle_core.values.limits import MAX_BATCH
from lasalle_core.values.listing import Membership
from lasalle_core.values.times import DAY

VERSION: Final = 1

Number = Annotated[int, Meta(ge=0)]
Vocabulary = Annotated[int, Meta(ge=1)]  # the tags and values that a client knows: see `vocabulary`


class Envelope(Message):
    """A frame's start, and all that the router reads. Its own frames have the book ""."""

    version: int
    session: str
    book: str


# From a client.


class Hello(Envelope):
    """Asks for the directory. The router keeps no log-on: it judges each frame by itself."""


class Commands(Envelope):
    """A session's commands to a book, numbered from `first`."""

    first: Number
    commands: Annotated[list[Command], Meta(max_length=MAX_BATCH)]
    vocabulary: Vocabulary = 1


class Beat(Envelope):
    """Keeps the session listening to a book, and asks for any reports from `wanted` on.

    It is always answered with `reports`, empty if there are none. Zero wants only new ones.
    """

    wanted: Number
    watching: bool = False  # gets reports, but does not keep its member connected
    vocabulary: Vocabulary = 1


class Ask(Envelope):
    """Carries a question to a book."""

    ref: int  # comes back in the answer
    question: Question
    vocabulary: Vocabulary = 1


class Goodbye(Envelope):
    """The session stops listening to this book."""


class Disturb(Envelope):
    """The operator's, to the router: make trouble for a session, or for all of a firm's.

    `drop` disconnects it and loses its frames for `duration`. `delay` holds each of its frames
    that long in each direction, until a delay of zero. `refuse` has a firm's next `times` commands
    of one kind rejected; zero times for the target `*` ends every refusal. The `answer` is `done`
    or `declined`.
    """

    ref: int
    target: str
    action: Literal["drop", "delay", "refuse"]
    duration: Number
    command: Literal["order", "cancel", "replace"] = "order"  # with the next two, for `refuse`
    times: Number = 1
    reason: Text = ""


class AddClass(Envelope):
    """The operator's: add a class and its stock. The `answer` is `done` or `declined`."""

    ref: int
    name: str
    table: dict[str, Any]  # as [class.NAME] in the TOML file, with dates as text
    date: str  # the market's, now
    time: Annotated[int, Meta(ge=0, lt=DAY)]
    members: list[Membership]  # of a running class


class Advance(Envelope):
    """The operator's: move a manual clock on. The `answer` is `done` or `declined`."""

    ref: int
    duration: Number


ForLauncher = AddClass | Advance

# To a client.


class Directory(Envelope):
    """The market's classes and addresses. It answers `Hello`, and comes again on a change."""

    feed: str  # the address to subscribe at
    classes: dict[str, list[str]]  # each class's roots; each class also has a stock book
    market: str  # differs whenever a data folder starts anew, and all numbers with it
    epoch: int = 0  # the router's, which is higher after each takeover
    routers: tuple[str, ...] = ()  # on several hosts, each one's orders address; this one's first


class Reports(Envelope):
    """A member's reports from a book, and how far the session's commands have got."""

    received: int  # the session's last command that is on disk
    done: int  # its last command whose own reports are all numbered below `next`
    next: int  # the member's next report, when this frame was made
    first: int  # the number of the first report here
    time: int
    reports: Raw  # list[Report]


class Resend(Envelope):
    """A frame came too early and was not applied: send again from this number."""

    expected: int


class Behind(Envelope):
    """The reports that a beat wanted are no longer kept: ask for the account instead."""

    oldest: int


class Answer(Envelope):
    """Carries the reply to an `Ask`, a `Disturb`, an `AddClass` or an `Advance`."""

    ref: int
    reply: Raw  # a Reply


class Refused(Envelope):
    """A frame was not applied and used no number."""

    code: str  # malformed, version, book, access or limit; or rate or busy, which are worth a retry
    reason: str
    first: int = 0  # of the commands, if that much could be read


class Dropped(Envelope):
    """The operator has dropped this session: it no longer listens to any book."""

    duration: int  # its frames are lost for this long


class Feed(Message):
    """The second part of a feed message; the first is its `topic`. With no events, a heartbeat."""

    version: int
    book: str
    channel: str  # market or auctions
    first: int
    time: int
    events: Raw  # list[FeedEvent], in the first vocabulary, since any subscriber may get them
    latest: bytes | None = None  # the same events in the latest vocabulary, if that differs


def topic(book: str, channel: str) -> bytes:
    return f"{channel} {book} ".encode()


Inbound = Hello | Commands | Beat | Ask | Goodbye | Disturb | ForLauncher
Outbound = Directory | Reports | Resend | Behind | Answer | Refused | Dropped
