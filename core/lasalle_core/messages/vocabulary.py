"""The tags and values that are newer than the first release, and what stands in for each.

That release's client fails a whole batch on a word that it does not know. So a client names its
vocabulary, and is sent one older message in place of each that is too new for it. Mailboxes and the
journal hold the true bytes: they are translated on the way out.

To send a new word, give it one entry in `ADDITIONS`.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from operator import or_
from typing import Any, Final

import msgspec

from lasalle_core.messages import feed, reports
from lasalle_core.messages.base import Message, Side, tag_of
from lasalle_core.messages.feed import FeedEvent
from lasalle_core.messages.queries import History
from lasalle_core.messages.reports import Report
from lasalle_core.messages.tolerant import TolerantDecoder
from lasalle_core.values.plugins import FALLBACK

FIRST: Final = 1  # the first release's, and that of any client that names none
LATEST: Final = 2  # once this is released, the next addition raises it

_encode: Final = msgspec.msgpack.Encoder().encode
_split: Final = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode


class NewTag:
    """A kind of message that vocabulary `since` added. `nearest` turns one into an older kind."""

    def __init__(self, kind: type[Message], nearest: Callable[[Any], Message], since: int = 2):
        self.kind = kind
        self.word = str(kind.__struct_config__.tag)
        self.encoded = _encode(self.word)
        self.nearest = nearest
        self.since = since

    def translate(self, message: Message) -> Message:
        return self.nearest(message) if type(message) is self.kind else message


class NewValue:
    """A value that vocabulary `since` added to fields: `via` in any message, or `fill.via`."""

    def __init__(self, word: str, nearest: str, fields: Sequence[str], since: int = 2):
        self.word = word
        self.encoded = _encode(word)
        self.nearest = nearest
        self.fields = fields
        self.since = since

    def covers(self, tag: str, field: str) -> bool:
        return field in self.fields or f"{tag}.{field}" in self.fields

    def translate(self, message: Message) -> Message:
        changes = {
            field: self.nearest
            for field in message.__struct_fields__
            if getattr(message, field) == self.word and self.covers(tag_of(message), field)
        }
        return msgspec.structs.replace(message, **changes) if changes else message


Addition = NewTag | NewValue


def _as_fill(report: reports.ClearingReport) -> reports.Fill:
    """Tell of clearing by a fill with no order and no trade, whose legs keep positions right."""
    side: Side = "buy" if report.change > 0 else "sell"
    legs: list[reports.LegFill] = [(report.symbol, side, report.qty, 0)]
    if report.shares:
        strike = abs(int(report.cash) // report.shares)
        legs.append(
            (report.stock, "buy" if report.shares > 0 else "sell", abs(report.shares), strike)
        )
    qty, rule = report.qty, tag_of(report)
    return reports.Fill("", report.symbol, side, qty, 0, 0, qty, 0, "clearing", rule, 0, legs)


def _as_empty_bust(report: reports.Corrected) -> reports.Busted:
    """Tell of a correction by a bust of nothing, which gives even a finished order its totals."""
    nothing = {"qty": 0, "trade": 0, "legs": None, "rebate": None, "fee": 0}
    fill = msgspec.structs.replace(report.fill, price=report.price, **nothing)
    signature = (report.session, report.number, report.order_number)
    return reports.Busted(fill, report.filled, report.amount, *signature)


def _as_rejection(report: reports.LockedOut) -> reports.Rejected:
    reason = "max-quote-fills has pulled the firm's quotes, and it must re-arm to quote again"
    return reports.Rejected("", "protection", reason, "quote", "", "", 0)


def _as_nothing(event: feed.DayEnded | feed.DayBegun | feed.Configured) -> feed.Depth:
    """Keep the numbering with an event that changes no view: no market order is waiting."""
    return feed.Depth(event.symbol, "buy", None, 0)


ADDITIONS: Final[list[Addition]] = [
    NewTag(reports.Exercised, _as_fill),
    NewTag(reports.Assigned, _as_fill),
    NewTag(reports.Lapsed, _as_fill),
    NewTag(reports.LockedOut, _as_rejection),
    NewTag(reports.Corrected, _as_empty_bust),
    NewTag(feed.Repriced, lambda it: feed.Depth(it.symbol, "buy", 0, 0)),  # no such level
    NewTag(feed.Delisted, lambda it: feed.Status(it.symbol, "closed", "expired")),
    NewTag(feed.DayEnded, _as_nothing),
    NewTag(feed.DayBegun, _as_nothing),
    NewTag(feed.Configured, _as_nothing),
    NewValue("gtd", nearest="gtc", fields=("tif",)),
    NewValue("opg", nearest="day", fields=("tif",)),
    NewValue("aim", nearest="sal", fields=("kind", "via")),
    NewValue("initiator", nearest="entitlement", fields=("rule",)),
    NewValue("auto-match", nearest="entitlement", fields=("rule",)),
    NewValue("forced", nearest="outcry", fields=("rule",)),
    NewValue(FALLBACK, nearest="pro-rata", fields=("rule",)),
    NewValue("operator", nearest="requested", fields=("cancelled.reason",)),
    NewValue("post-only", nearest="ioc", fields=("cancelled.reason",)),
    NewValue("book-only", nearest="ioc", fields=("cancelled.reason",)),
    NewValue("opening", nearest="ioc", fields=("cancelled.reason",)),
    NewValue("standing", nearest="requested", fields=("cancelled.reason",)),
]
NEW_VALUES: Final = frozenset(it.word for it in ADDITIONS if isinstance(it, NewValue))


def translate_batch(body: bytes, vocabulary: int, plugins: Sequence[str] = ()) -> bytes:
    """Put an encoded array of reports or feed events into a vocabulary, one for one.

    Returns `body` itself if it needs no change. Only items that hold a newer word are decoded.
    `plugins` are the book's, whose names are new rules too.
    """
    additions = _with_plugins(tuple(plugins)) if plugins else ADDITIONS
    if not _holds_newer(body, vocabulary, additions):
        return body
    decoder = _decoder(tuple(it.kind for it in ADDITIONS if isinstance(it, NewTag)))
    items: list[Any] = _split(body)
    changed = False
    for place, item in enumerate(items):
        if _holds_newer(bytes(item), vocabulary, additions):
            message = decoder.one(item)
            if (older := _translate(message, vocabulary, additions)) is not message:
                items[place], changed = older, True
    return _encode(items) if changed else body


def encode_reply(
    reply: Message | list[Message], vocabulary: int, plugins: Sequence[str] = ()
) -> bytes:
    """Encode a reply, or a piece of its list, in a vocabulary, with all the messages inside."""
    additions = _with_plugins(tuple(plugins)) if plugins else ADDITIONS
    encoded = _encode(reply)
    if not _holds_newer(encoded, vocabulary, additions):
        return encoded
    if isinstance(reply, History):
        batches = [
            (at, time, translate_batch(it, vocabulary, plugins)) for at, time, it in reply.batches
        ]
        return _encode(msgspec.structs.replace(reply, batches=batches))
    return _encode(_translate(reply, vocabulary, additions))


@cache
def _with_plugins(names: tuple[str, ...]) -> list[Addition]:
    return [*ADDITIONS, *(NewValue(name, nearest="pro-rata", fields=("rule",)) for name in names)]


def _holds_newer(encoded: bytes, vocabulary: int, additions: list[Addition]) -> bool:
    """Whether the bytes may hold a newer word. An id that is spelt like one costs only time."""
    for addition in additions:
        if addition.since > vocabulary and addition.encoded in encoded:
            return True
    return False


def _translate(value: Any, vocabulary: int, additions: list[Addition]) -> Any:
    """Copy a message, a list or a row into a vocabulary. One that fits is returned itself."""
    if isinstance(value, Message):
        for addition in additions:
            if addition.since > vocabulary and (older := addition.translate(value)) is not value:
                return _translate(older, vocabulary, additions)  # which may hold other new words
        fields = msgspec.structs.astuple(value)
        translated = _translate(fields, vocabulary, additions)
        return value if translated is fields else type(value)(*translated)
    if isinstance(value, list | tuple):
        parts = [_translate(part, vocabulary, additions) for part in value]
        if any(new is not old for new, old in zip(parts, value, strict=True)):
            return type(value)(parts)
    return value


@cache
def _decoder(kinds: tuple[type[Message], ...]) -> TolerantDecoder[Message]:
    return TolerantDecoder(reduce(or_, kinds, Report | FeedEvent))
