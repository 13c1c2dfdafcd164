"""Reads a message in one pass, if earlier ones have had the same tags in the same order.

An engine writes each kind of message in a few ways. Where its tags stand was judged when `reading`
first took such a message, so only the values are left, and one regular expression checks them all.
A message that fits no shape is read in full, which is also how every fault is named.
"""

import re
from typing import Final

from lasalle_gateways.fix.dictionary import FORMATS, HEADER, TRAILER, Field
from lasalle_gateways.fix.framing import LENGTH_TAGS, SOH, split_in_parts
from lasalle_gateways.fix.reading import FixMessage

_LONGEST: Final = 2_048  # characters in a message that has a shape
_MOST_TAGS: Final = 64  # or making its expression would hold up other sessions
_SIGHTINGS = 3  # of a run of tags, before it is worth an expression
_REMEMBERED: Final = 64  # runs of tags, for one connection
_ANY: Final = "[^\x01]+"
_new: Final = FixMessage.__new__


class MessageShape:
    """The tags of a faultless message that has no repeating group and no data field."""

    def __init__(self, model: FixMessage, tags: list[str], own_tags: frozenset[str]) -> None:
        self._dictionary = dictionary = model.dictionary
        self._type, self._name = model.type, model.name
        self._id = " ".join([model.type, *tags])
        self._keys: list[str] = []  # a field's name, or its place if it is only noted
        self._own: list[tuple[str, str]] = []  # each a tag and its key
        self._unsupported: list[tuple[str, str]] = []
        layout = HEADER.by_tag | dictionary.by_type[model.type].layout.by_tag | TRAILER.by_tag
        pattern = ""
        for place, tag in enumerate(tags):
            if tag in layout and tag not in own_tags:
                field = layout[tag].field
                self._keys.append(field.name)
                pattern += f"{tag}=({model.type if tag == '35' else _values_of(field)}){SOH}"
            elif tag in own_tags or tag in dictionary.unsupported:
                self._keys.append(str(place))
                (self._own if tag in own_tags else self._unsupported).append((tag, str(place)))
                pattern += f"{tag}=({_ANY}){SOH}"
            else:
                pattern += f"{tag}={_ANY}{SOH}"
        self._match = re.compile(pattern, re.ASCII).fullmatch

    def read(self, text: str) -> FixMessage | None:
        """Give the message, if it has this shape and no fault."""
        found = self._match(text)
        if found is None:
            return None
        message = _new(FixMessage)
        message.update(zip(self._keys, found.groups()))  # noqa: B905
        message.text, message.dictionary, message.shape = text, self._dictionary, self._id
        message.version, message.type, message.name = message["BeginString"], self._type, self._name
        number = message["MsgSeqNum"]
        message.number = None if number.startswith("-") else int(number)
        if self._own:
            message.own = [(tag, message.pop(key)) for tag, key in self._own]
        if self._unsupported:
            message.unsupported = [(tag, message.pop(key)) for tag, key in self._unsupported]
        return message


class KnownShapes:
    """The shapes of one connection's business messages."""

    def __init__(self) -> None:
        self._shapes: dict[int, list[MessageShape]] = {}  # by their number of fields
        self._sightings: dict[str, int] = {}

    def read(self, text: str) -> FixMessage | None:
        """Give the message, unless it must be read in full."""
        shapes = self._shapes.get(text.count(SOH)) if len(text) <= _LONGEST else None
        if shapes is not None:
            for shape in shapes:
                message = shape.read(text)
                if message is not None:
                    return message
        return None

    def learn(self, message: FixMessage, own_tags: frozenset[str]) -> None:
        """Count the tags of a message that was read in full, and keep their shape if they recur."""
        kind = message.dictionary.by_type.get(message.type)
        if kind is None or kind.direction != "in" or message.fault is not None:
            return
        if message.groups is not None or len(message.text) > _LONGEST:
            return
        tags = [tag for part in split_in_parts(message.text) for tag, _ in part]
        if len(tags) > _MOST_TAGS or not LENGTH_TAGS.isdisjoint(tags):
            return
        id = " ".join([message.type, *tags])
        if id not in self._sightings and len(self._sightings) >= _REMEMBERED:
            self._sightings.clear()
            self._shapes.clear()
        self._sightings[id] = self._sightings.get(id, 0) + 1
        if self._sightings[id] == _SIGHTINGS:
            self._shapes.setdefault(len(tags), []).append(MessageShape(message, tags, own_tags))


def _values_of(field: Field) -> str:
    """Write an expression for the values that a field may have."""
    if field.values:
        return "|".join(re.escape(value) for value in field.values)
    return FORMATS.get(field.type, _ANY)
