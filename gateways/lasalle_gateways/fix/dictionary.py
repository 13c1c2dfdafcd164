"""The fields and messages of dictionary.txt, and the same as XML for clients' FIX engines."""

import re
from collections.abc import Callable, Iterator
from importlib import resources
from typing import Final, NamedTuple
from xml.etree import ElementTree

FIX42: Final = "FIX.4.2"
FIX44: Final = "FIX.4.4"
VERSIONS: Final = (FIX44, FIX42)
LAST_STANDARD_TAG: Final = 956

# Every message type of the standard, whether or not the gateway takes it.
STANDARD_TYPES: Final = re.compile(r"[0-9A-HJ-NP-TV-Za-z]|A[A-Z]|B[A-H]|U\w{0,8}", re.ASCII)

_DECIMAL: Final = r"-?(?:\d{1,18}(?:\.\d{0,20})?|\.\d{1,20})"
_DATE: Final = r"\d{4}(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
# `shapes` joins these into one expression, so none captures a group or matches a field's end.
FORMATS: Final = {
    "INT": r"-?\d{1,18}",
    "PRICE": _DECIMAL,
    "QTY": _DECIMAL,
    "FLOAT": _DECIMAL,
    "AMT": _DECIMAL,
    "CHAR": r"[^\s\x01]",
    "BOOLEAN": r"[YN]",
    "LOCALMKTDATE": _DATE,
    "UTCTIMESTAMP": _DATE + r"-(?:[01]\d|2[0-3]):[0-5]\d:(?:[0-5]\d|60)(?:\.\d{1,12})?",
}
_STANDARD_IN: Final = {"": VERSIONS, "2": (FIX42,), "4": (FIX44,), "x": ()}
_MEMBER: Final = re.compile(r"(\w+)(?:/([24x]))?(!?)(\(?)")


class Field(NamedTuple):
    """A tag, with the values that it may take."""

    tag: str
    name: str
    type: str
    values: dict[str, str]  # each legal value and its meaning; empty if any will do
    well_formed: Callable[[str], object] | None


class LayoutField(NamedTuple):
    """A field's place in a message or a repeating group."""

    field: Field
    required: bool
    standard_in: tuple[str, ...]
    group: "FieldLayout | None"  # one entry of the group that this field counts


class FieldLayout:
    """The fields of a message, or of one entry of a repeating group, in order."""

    def __init__(self, listed: list[LayoutField]) -> None:
        self.by_tag = {item.field.tag: item for item in listed}
        self.first = listed[0].field.tag
        self.required = [item.field for item in self.by_tag.values() if item.required]
        inner = (item.group.tags for item in self.by_tag.values() if item.group)
        self.tags: set[str] = set(self.by_tag).union(*inner)  # its groups' too


class MessageKind(NamedTuple):
    """A type of message, with its fields."""

    type: str
    name: str
    direction: str  # admin, in or out
    standard_in: tuple[str, ...]
    layout: FieldLayout


class UnsupportedField(NamedTuple):
    """An instruction that the exchange cannot follow, unless it asks for what is done anyway."""

    tag: str
    name: str
    harmless: tuple[str, ...]
    types: tuple[str, ...]  # the messages in which it is refused; none for the usual ones


class Dictionary:
    """Fields, messages, and what is done with the fields that no message reads.

    Its files are read in turn, so a later one may add to an earlier one's messages.
    """

    def __init__(self, *files: str) -> None:
        self.fields: dict[str, Field] = {}
        self.parts: dict[str, list[LayoutField]] = {}
        self.by_type: dict[str, MessageKind] = {}
        self.labels: dict[str, str] = {}  # by tag: the name
        self.unsupported: dict[str, UnsupportedField] = {}
        for name in files:
            text = resources.files(__package__).joinpath(name).read_text("ascii")
            for line in text.replace("\n ", " ").splitlines():
                if line and not line.startswith("#"):
                    self._define(*line.split())
        self.by_tag = {field.tag: field for field in self.fields.values()}
        self.kinds = {kind.name: kind for kind in self.by_type.values()}
        self.tags = {*map(str, range(1, LAST_STANDARD_TAG + 1)), *self.by_tag}
        self.tags.update(self.labels, self.unsupported)

    def _define(self, word: str, *rest: str) -> None:
        if word == "field":
            tag, name, type, *values = rest
            meanings = {v.partition("=")[0]: v.partition("=")[2] for v in values}
            check = re.compile(FORMATS[type], re.ASCII).fullmatch if type in FORMATS else None
            self.fields[name] = Field(tag, name, type, meanings, check)
        elif word == "part":
            self.parts[rest[0]] = self._members(iter(rest[1:]))
        elif word == "label":
            for tag, name in (each.split("=") for each in rest):
                self.labels[tag] = name
        elif word == "refuse":
            named, _, types = " ".join(rest).partition(" in ")
            named, _, harmless = named.partition(" unless ")
            for tag, name in (each.split("=") for each in named.split()):
                scope = tuple(harmless.split()), tuple(types.split())
                self.unsupported[tag] = UnsupportedField(tag, name, *scope)
        else:
            type, (name, _, mark) = rest[0], rest[1].partition("/")
            earlier = self.by_type[type].layout.by_tag.values() if type in self.by_type else ()
            layout = FieldLayout([*earlier, *self._members(iter(rest[2:]))])
            self.by_type[type] = MessageKind(type, name, word, _STANDARD_IN[mark], layout)

    def _members(self, words: Iterator[str]) -> list[LayoutField]:
        """Read a list of fields, up to the bracket that closes its group."""
        found: list[LayoutField] = []
        for word in words:
            match = _MEMBER.fullmatch(word)
            if match is None:
                break
            name, mark, required, opens = match.groups("")
            if name in self.parts:
                found += self.parts[name]
            else:
                group = FieldLayout(self._members(words)) if opens else None
                field = self.fields[name]
                found.append(LayoutField(field, bool(required), _STANDARD_IN[mark], group))
        return found


STANDARD: Final = Dictionary("dictionary.txt", "unread.txt")
CBOE: Final = Dictionary("dictionary.txt", "unread.txt", "cboe/dictionary.txt")
FIELDS: Final = STANDARD.fields
BY_TAG: Final = STANDARD.by_tag
BY_TYPE: Final = STANDARD.by_type
KINDS: Final = STANDARD.kinds
HEADER: Final = FieldLayout(STANDARD.parts["Header"])
TRAILER: Final = FieldLayout(STANDARD.parts["Trailer"])


def describe(name: str) -> str:
    """A field as messages to people name it: `Price (44)`."""
    return f"{name} ({CBOE.fields[name].tag})"


def as_xml(version: str, dictionary: Dictionary = STANDARD) -> str:
    """The dictionary in QuickFIX's format, extensions included."""

    def add(parent: ElementTree.Element, layout: FieldLayout) -> None:
        """Put a layout's fields and groups under an element."""
        for item in layout.by_tag.values():
            element = ElementTree.SubElement(
                parent,
                "group" if item.group else "field",
                name=item.field.name,
                required="Y" if item.required else "N",
            )
            if item.group:
                add(element, item.group)

    root = ElementTree.Element("fix", type="FIX", major="4", minor=version[-1], servicepack="0")
    add(ElementTree.SubElement(root, "header"), HEADER)
    messages = ElementTree.SubElement(root, "messages")
    for kind in dictionary.kinds.values():
        category = "admin" if kind.direction == "admin" else "app"
        attributes = {"name": kind.name, "msgtype": kind.type, "msgcat": category}
        add(ElementTree.SubElement(messages, "message", attributes), kind.layout)
    add(ElementTree.SubElement(root, "trailer"), TRAILER)
    ElementTree.SubElement(root, "components")
    fields = ElementTree.SubElement(root, "fields")
    for field in dictionary.fields.values():
        attributes = {"number": field.tag, "name": field.name, "type": field.type}
        element = ElementTree.SubElement(fields, "field", attributes)
        for value, meaning in field.values.items():
            ElementTree.SubElement(
                element, "value", enum=value, description=meaning or f"NOT_SUPPORTED_{value}"
            )
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode") + "\n"
