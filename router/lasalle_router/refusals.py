"""The rejections that the operator has ordered for some firms, to test their software.

They are counted here because only the router sees a firm's commands to every book.
"""

from typing import Final

import msgspec

from lasalle_core.messages import commands, internal, wire
from lasalle_core.values.limits import MAX_REFUSALS

_KINDS: Final[dict[type, str]] = {
    commands.Order: "order",
    commands.Cross: "order",
    commands.Cancel: "cancel",
    commands.Replace: "replace",
}

_CHANNELS: Final = 10_000  # pairs of a session and a book whose numbers are followed
_GAPS: Final = 16  # in the numbers of one of those; the commands in any more go uncounted

_decode: Final = msgspec.msgpack.Decoder(wire.Commands).decode
_decode_numbers: Final = msgspec.msgpack.Decoder(internal.NumberedHead).decode


class RefusalOrder:
    """One order of the operator's: how many more commands to refuse, and why."""

    def __init__(self, left: int, reason: str) -> None:
        self.left = left
        self.reason = reason


class CountedNumbers:
    """The commands of one session to one book that have been counted, and those refused."""

    def __init__(self, first: int) -> None:
        self.last = first - 1  # earlier ones may have reached the book already, so they never count
        self.gaps: list[tuple[int, int]] = []  # from and to, of those that a frame has jumped over
        self.refused: dict[int, str] = {}  # the reasons, by number

    def is_new(self, number: int) -> bool:
        return number > self.last or any(low <= number <= high for low, high in self.gaps)

    def note(self, first: int, last: int) -> None:
        """Count a frame's commands as seen."""
        gaps = []
        for low, high in [*self.gaps, (self.last + 1, first - 1)]:
            gaps += [(low, min(high, first - 1)), (max(low, last + 1), high)]
        self.gaps = [(low, high) for low, high in gaps if low <= high][:_GAPS]
        self.last = max(self.last, last)


class Refusals:
    """Wraps each of a firm's next commands of one kind in a `decline`, which its book rejects.

    A command that is sent again fares as it did the first time, and is not counted twice. To know
    one, this follows the numbers of each firm that the operator has disturbed in any way. A refusal
    is never taken back, since the router cannot tell whether the book has applied it.
    """

    def __init__(self) -> None:
        self.firms: dict[str, dict[str, RefusalOrder]] = {}  # by firm, and then by kind
        self._numbers: dict[tuple[str, str], CountedNumbers] = {}  # by session and book

    def watch(self, firm: str) -> None:
        """Follow a firm's numbers from now on."""
        self.firms.setdefault(firm, {})

    def order(self, firm: str, kind: str, times: int, reason: str) -> None:
        """Refuse so many commands, in place of any earlier order for this firm and kind."""
        self.watch(firm)
        self.firms[firm][kind] = RefusalOrder(times, reason)

    def clear(self) -> None:
        """End every firm's refusals."""
        for orders in self.firms.values():
            orders.clear()

    def apply(self, firm: str, frame: bytes) -> bytes:
        """Return a frame of commands with those that are to be refused marked."""
        orders = self.firms.get(firm)
        try:
            return frame if orders is None else self._mark(orders, frame)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return frame  # its book will say what is wrong with it

    def _mark(self, orders: dict[str, RefusalOrder], frame: bytes) -> bytes:
        head = _decode_numbers(frame)
        first, last = head.first, head.first + len(head.commands) - 1
        if not 0 < first <= last:
            return frame
        numbers = self._follow(head.session, head.book, first)
        refused = numbers.refused
        if any(order.left for order in orders.values()) or (refused and first <= numbers.last):
            message = _decode(frame)
            for place, command in enumerate(message.commands):
                if isinstance(command, commands.DECLINABLE):
                    number, order = first + place, orders.get(_KINDS[type(command)])
                    if order is not None and order.left and numbers.is_new(number):
                        order.left -= 1
                        refused[number] = order.reason
                    if number in refused:
                        message.commands[place] = commands.Decline(command, refused[number])
            frame = msgspec.msgpack.encode(message) if refused else frame
        numbers.note(first, last)
        while len(refused) > MAX_REFUSALS:
            del refused[next(iter(refused))]
        return frame

    def _follow(self, session: str, book: str, first: int) -> CountedNumbers:
        """Return a session's numbers. Past the limit, the one that is longest idle is forgotten."""
        numbers = self._numbers.pop((session, book), None) or CountedNumbers(first)
        self._numbers[session, book] = numbers
        if len(self._numbers) > _CHANNELS:
            del self._numbers[next(iter(self._numbers))]
        return numbers
