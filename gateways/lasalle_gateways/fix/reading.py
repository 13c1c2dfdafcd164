"""Checks a member's message against the dictionary, and gives its fields by name."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from enum import IntEnum
from typing import Final

from lasalle_gateways.fix.dictionary import (
    BY_TYPE,
    FIELDS,
    HEADER,
    STANDARD,
    STANDARD_TYPES,
    TRAILER,
    Dictionary,
    FieldLayout,
    LayoutField,
    describe,
)
from lasalle_gateways.fix.framing import Garbled, Pairs, split_in_parts

_STEP: Final = 64  # entries of a group, or fields that are passed over


class SessionRejectReason(IntEnum):
    """SessionRejectReason (373)."""

    INVALID_TAG = 0
    MISSING_TAG = 1
    TAG_NOT_IN_MESSAGE = 2
    NO_VALUE = 4
    WRONG_VALUE = 5
    WRONG_FORMAT = 6
    COMP_ID = 9
    SENDING_TIME = 10
    MESSAGE_TYPE = 11
    REPEATED_TAG = 13
    TAG_ORDER = 14
    GROUP_ORDER = 15
    GROUP_COUNT = 16


class SessionReject(Exception):
    """What a session-level Reject reports."""

    def __init__(self, reason: SessionRejectReason, text: str, tag: str | None = None) -> None:
        super().__init__(text)
        self.reason = reason
        self.text = text
        self.tag = tag


def missing(name: str) -> SessionReject:
    return SessionReject(
        SessionRejectReason.MISSING_TAG, f"{describe(name)} is required", FIELDS[name].tag
    )


class FieldBlock(dict[str, str]):
    """Values by field name: a message's, or those of one entry in a repeating group."""

    groups: "dict[str, list[FieldBlock]] | None" = None

    def entries(self, count: str) -> "list[FieldBlock]":
        return self.groups.get(count, []) if self.groups else []


class FixMessage(FieldBlock):
    """With a `fault`, only the header can be trusted, and any of it may be absent.

    With `in_steps` it is empty until `steps` has run out. Either way it may raise Garbled.
    """

    own: Sequence[tuple[str, str]] = ()  # the session's own tags, which are echoed and not read
    unsupported: Sequence[tuple[str, str]] = ()  # instructions that were not read
    fault: SessionReject | None = None
    shape: str = ""  # its type and its tags, if `shapes` has read it

    def __init__(
        self,
        text: str,
        dictionary: Dictionary = STANDARD,
        own_tags: frozenset[str] = frozenset(),
        *,
        in_steps: bool = False,
    ) -> None:
        self.text = text
        self.dictionary = dictionary
        self._unsupported: Pairs = []
        self.unsupported = self._unsupported
        self.version = self.type = self.name = ""
        self.number: int | None = None
        self.steps = self._parse(own_tags)
        if not in_steps:
            deque(self.steps, maxlen=0)

    def flag(self, name: str) -> bool:
        return self.get(name) == "Y"

    def note_unsupported(self, tag: str, value: str) -> None:
        self._unsupported.append((tag, value))

    def _parse(self, own_tags: frozenset[str]) -> Iterator[None]:
        pairs: Pairs = []
        for part in split_in_parts(self.text):
            if pairs:
                yield
            if own_tags:
                self.own = [*self.own, *(pair for pair in part if pair[0] in own_tags)]
                part = [pair for pair in part if pair[0] not in own_tags]
            pairs += part
        if len(pairs) < 4 or pairs[2][0] != "35" or pairs[-1][0] != "10":
            raise Garbled("MsgType (35) must be third, and CheckSum (10) last", self.text)
        self.version, self.type = pairs[0][1], pairs[2][1]
        kind = self.dictionary.by_type.get(self.type)
        self.name = kind.name if kind else ""
        try:
            yield from _read(self, pairs)
        except SessionReject as fault:
            self.fault = fault
            self._salvage_header(pairs)
        number = self.get("MsgSeqNum", "")
        self.number = int(number) if number.isdecimal() else None

    def _salvage_header(self, pairs: Pairs) -> None:
        for tag, value in pairs:
            item = HEADER.by_tag.get(tag)
            if item is not None and value:
                field = item.field
                if field.well_formed is None or field.well_formed(value):
                    self.setdefault(field.name, value)


def _tags_of(*directions: str) -> set[str]:
    kinds = (kind for kind in BY_TYPE.values() if kind.direction in directions)
    return {tag for kind in kinds for tag in kind.layout.tags}


_SESSION_TAGS: Final = _tags_of("admin") - _tags_of("in", "out") - {"354", "355"}


def _read(message: FixMessage, pairs: Pairs) -> Iterator[None]:
    at = yield from _fill(message, HEADER, pairs, 0, None)
    kind = message.dictionary.by_type.get(message.type)
    if kind is None or kind.direction == "out":
        if not STANDARD_TYPES.fullmatch(message.type):
            raise SessionReject(
                SessionRejectReason.MESSAGE_TYPE, f"there is no MsgType {message.type[:20]}"
            )
        _require(message, HEADER)
        return
    lenient = None if kind.direction == "admin" else message
    at = yield from _fill(message, kind.layout, pairs, at, lenient)
    at = yield from _fill(message, TRAILER, pairs, at, None)
    if at < len(pairs):
        raise _misplaced(pairs[at][0], message)
    _require(message, HEADER)
    _require(message, kind.layout)


def _fill(
    block: FieldBlock,
    layout: FieldLayout,
    pairs: Pairs,
    at: int,
    lenient: FixMessage | None,
    entry: bool = False,
) -> Generator[None, None, int]:
    """Read the fields that belong to `layout`, and return the position of the first that does not.

    In the message `lenient`, labels are passed over, and unsupported instructions are noted.
    """
    by_tag = layout.by_tag
    count = len(pairs)
    while at < count:
        tag, value = pairs[at]
        item = by_tag.get(tag)
        if item is None:
            if lenient is None or not _irrelevant(tag, lenient):
                return at
            if not value:
                raise SessionReject(SessionRejectReason.NO_VALUE, f"tag {tag} has no value", tag)
            if tag in lenient.dictionary.unsupported:
                lenient.note_unsupported(tag, value)
            at += 1
            if not at % _STEP:
                yield
            continue
        _, name, type, values, well_formed = item.field
        if name in block:
            if entry and tag == layout.first:
                return at
            raise SessionReject(
                SessionRejectReason.REPEATED_TAG, f"{describe(name)} appears more than once", tag
            )
        if not value:
            raise SessionReject(SessionRejectReason.NO_VALUE, f"{describe(name)} has no value", tag)
        if well_formed is not None and not well_formed(value):
            raise SessionReject(
                SessionRejectReason.WRONG_FORMAT,
                f"{describe(name)} is no {type}: {value[:40]}",
                tag,
            )
        if values and value not in values:
            value = str(int(value)) if type == "INT" else value  # leading zeros are legal
            if value not in values:
                raise SessionReject(
                    SessionRejectReason.WRONG_VALUE, f"{describe(name)} cannot be {value[:40]}", tag
                )
        block[name] = value
        at += 1
        if item.group is not None:
            at = yield from _fill_group(block, item, item.group, pairs, at, lenient)
    return at


def _fill_group(
    block: FieldBlock,
    counter: LayoutField,
    layout: FieldLayout,
    pairs: Pairs,
    at: int,
    lenient: FixMessage | None,
) -> Generator[None, None, int]:
    name = counter.field.name
    entries = []
    while at < len(pairs) and pairs[at][0] in layout.by_tag:
        if pairs[at][0] != layout.first:
            text = f"each entry of {describe(name)} starts with tag {layout.first}"
            raise SessionReject(SessionRejectReason.GROUP_ORDER, text, pairs[at][0])
        entries.append(FieldBlock())
        at = yield from _fill(entries[-1], layout, pairs, at, lenient, entry=True)
        _require(entries[-1], layout)
        if not len(entries) % _STEP:
            yield
    if len(entries) != int(block[name]):
        text = f"{describe(name)} is {block[name]}, but {len(entries)} entries follow"
        raise SessionReject(SessionRejectReason.GROUP_COUNT, text, counter.field.tag)
    block.groups = {**(block.groups or {}), name: entries}
    return at


def _irrelevant(tag: str, message: FixMessage) -> bool:
    return tag in message.dictionary.tags and not (
        tag in message.dictionary.by_type[message.type].layout.tags
        or tag in HEADER.by_tag
        or tag in TRAILER.by_tag
        or tag in _SESSION_TAGS
    )


def _misplaced(tag: str, message: FixMessage) -> SessionReject:
    kind = message.dictionary.by_type[message.type]
    if tag not in message.dictionary.tags:
        return SessionReject(SessionRejectReason.INVALID_TAG, f"there is no tag {tag}", tag)
    if tag in HEADER.by_tag or tag in kind.layout.by_tag:
        return SessionReject(
            SessionRejectReason.TAG_ORDER, f"tag {tag} is out of order: header, body, trailer", tag
        )
    if tag in kind.layout.tags:
        return SessionReject(
            SessionRejectReason.GROUP_ORDER, f"tag {tag} is outside its repeating group", tag
        )
    return SessionReject(
        SessionRejectReason.TAG_NOT_IN_MESSAGE, f"{kind.name} has no tag {tag}", tag
    )


def _require(block: FieldBlock, layout: FieldLayout) -> None:
    for field in layout.required:
        if field.name not in block:
            raise missing(field.name)
