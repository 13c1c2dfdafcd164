"""The records that a FIX session keeps of its orders, quotes and commands.

They are stored as arrays, so a field can only be added at the end, and with a default.
"""

from typing import Any, Final, NamedTuple

import msgspec

from lasalle_core.messages import commands
from lasalle_core.messages.terms import TERMS, given_terms
from lasalle_gateways.fix.values import SIDE_CODES, TIF_CODES, TIFS

NO_ORDER_ID: Final = "NONE"
ENDED: Final = frozenset(["filled", "cancelled"])  # the states of an order that is not open

_TERM_COLUMNS: Final = ("stop", "tif", "aon", "account")  # fixed by the store's format
_DEFAULT_TERMS: Final = {name: it.default for name, it in TERMS.items() if name != "account"}

# By symbol: the QuoteSetID, QuoteEntryID and Symbol as sent.
QuoteEntries = dict[str, tuple[str, str, str]]


class ExpiryTime(NamedTuple):
    """An ExpireTime, in seconds since 1970."""

    second: int
    on_stamps: bool  # it is by the exchange's timestamps, since the market plays a day in the past


class LegTerms(NamedTuple):
    """What a leg says beyond its symbol and ratio, as codes. Either may be empty."""

    effect: str
    short: str  # its LegSide, if that is a short sale


class PendingChange(msgspec.Struct, array_like=True, gc=False):
    """A cancel or a replace that its book has yet to answer."""

    number: int
    client_id: str
    original: str
    cancel: bool
    qty: int | None = None  # with `stop`, what a replace asks for
    stop: int | None = None
    echo: dict[str, str] = {}


class FixOrder(msgspec.Struct, array_like=True, gc=False):
    """An order or a response; or, while it is reported, one side of a quote."""

    book: str
    id: str  # the book's name for it: its first ClOrdID, or `SessionContext.book_id` of that
    client_id: str  # its latest
    symbol: str
    label: str
    side: str  # as a code
    qty: int
    price: int | None = None
    stop: int | None = None
    tif: str | None = None  # as a code; None for a response or a quote
    aon: bool = False
    account: str = ""
    auction: str = ""  # the QuoteReqID that it answers
    reporting: str = "1"  # MultiLegRptTypeReq (563)
    leg_names: dict[str, tuple[str, str]] = {}  # by symbol: its label and its LegRefID
    leg_amounts: dict[str, tuple[int, int]] = {}  # by symbol: the quantity and amount reported
    # Then live, filled or cancelled. While its book is asked about it, after missed reports, a
    # pending order is `unconfirmed` and a live one `lost`.
    state: str = "pending"
    number: int = 0  # of the command that entered it; zero in a drop copy
    filled: int = 0
    amount: int = 0
    cancel_reason: str = ""  # why it was cancelled, while CBSX still holds some of its shares
    changes: list[PendingChange] = []
    order_number: int = 0  # the book's, once a report has given it
    # Those with no column above and not at their defaults, and the origin in any case. The first
    # release kept none.
    other_terms: dict[str, Any] = {}
    public_id: str = ""  # its OrderID, unless that is `order_id`, as in the first release
    busted: int = 0  # which its book has taken off `qty`
    echo: dict[str, str] = {}  # more fields that its reports repeat
    leg_terms: dict[str, LegTerms] = {}  # by symbol
    expiry: ExpiryTime | None = None
    ended_at: int = 0  # the number of the report that ended it

    @classmethod
    def entered_by(cls, book: str, command: commands.Order | commands.Respond) -> "FixOrder":
        """Make the pending order that a command enters."""
        id, side = command.id, SIDE_CODES[command.side]
        order = cls(book, id, id, command.symbol or "", "", side, command.qty, command.price)
        order.public_id, order.other_terms = NO_ORDER_ID, {"origin": command.origin}
        if isinstance(command, commands.Order):
            order.stop, order.aon, order.account = command.stop, command.aon, command.account or ""
            order.tif = TIF_CODES.get(command.tif)  # a drop copy may hear of one that we lack
            for name, value in given_terms(command).items():
                if name not in _TERM_COLUMNS:
                    order.other_terms[name] = value
        return order

    @property
    def terms(self) -> dict[str, Any]:
        """The terms that reports echo, as `commands.Order` has them."""
        tif = self.tif and TIFS[self.tif]
        return {"stop": self.stop, "tif": tif, "aon": self.aon, **self.other_terms}

    @property
    def known_terms(self) -> dict[str, Any]:
        """Every term that a replace can be compared with."""
        known = _DEFAULT_TERMS | self.terms if self.other_terms else self.terms
        return {name: it for name, it in known.items() if name != "origin" or it is not None}

    @property
    def total(self) -> int:
        """Its OrderQty, which a bust does not change."""
        return self.qty + self.busted

    @property
    def shown_id(self) -> str:
        return self.public_id or self.order_id

    @property
    def order_id(self) -> str:
        """Its key in the store."""
        return f"{self.book}:{self.id or self.symbol}"

    @property
    def open(self) -> bool:
        return self.state not in ENDED


class QuoteIds(msgspec.Struct, array_like=True, gc=False):
    """What the client calls a quote in one symbol."""

    client_id: str  # the QuoteID, or in a mass quote the QuoteEntryID
    label: str


class ReportedFill(msgspec.Struct, array_like=True, gc=False):
    """How a fill was reported, which is how its bust must name it."""

    exec_id: str
    quote: QuoteIds | None = None
    correction: str = ""  # the ExecID of the last one
    report: int = 0  # its number in its book


class Failure(NamedTuple):
    """Why a message, or one entry of a mass quote, was rejected."""

    set_id: str
    entry_id: str
    label: str
    code: str
    reason: str


class PendingAck(msgspec.Struct, array_like=True):
    """A message that is acknowledged once every command that it gave has been answered."""

    name: str
    fields: dict[str, str | int | None]
    level: str = "2"  # QuoteResponseLevel (301)
    outstanding: int = 0
    entries: int = 0
    failures: list[Failure] = []

    def fail(self, code: str, reason: str) -> None:
        """Record that the message is rejected as a whole."""
        self.failures.append(Failure("", "", "", code, reason))


class BookCursor(msgspec.Struct, array_like=True):
    """How far a session has got in one book."""

    sent: int  # our last command
    wanted: int  # the next report


class PendingCommand(msgspec.Struct, array_like=True):
    """A numbered command that its book has yet to answer."""

    book: str
    number: int
    command: commands.Command
    ack: str = ""  # the FIX message that it is one part of, if that is to be acknowledged
    entries: QuoteEntries | None = None  # of a quote or a mass quote
    after: int = 0  # the command that enters its order, if it must wait for that
    refused: set[str] = set()  # the symbols of `entries` that the book has rejected

    def quotes(self, symbol: str) -> bool:
        """Whether it has a quote in this symbol that has not been rejected."""
        return self.entries is not None and symbol in self.entries and symbol not in self.refused


class CopyNote(msgspec.Struct, array_like=True):
    """The orders that one command enters, or else the change that it makes."""

    number: int
    orders: list[FixOrder] = []
    change: PendingChange | None = None


class ExecStamp(msgspec.Struct, gc=False):
    """A report's ExecID and TransactTime."""

    exec_id: str
    time: int
