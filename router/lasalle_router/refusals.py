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
        self.lowest = first
        self.last = first - 1
        self.missing = 0  # the first number that a frame has jumped over; zero if none has
        self.refused: dict[int, RefusalOrder] = {}  # by number

    def begin_frame(self, first: int, last: int) -> None:
        """Note a frame that comes early, or one that was missing before an early one."""
        if first < self.lowest:
            self.lowest = first
            self._count_again_from(first)
        elif first <= self.missing <= last:
            self._count_again_from(self.missing)
        elif first > self.last + 1 and not self.missing:
            self.missing = self.last + 1

    def _count_again_from(self, number: int) -> None:
        """Give back the refusals that were spent on early frames, which the book has not taken."""
        for later in [it for it in self.refused if it > number]:
            self.refused.pop(later).left += 1
        self.last, self.missing = number - 1, 0


class Refusals:
    """Wraps each of a firm's next commands of one kind in a `decline`, which its book rejects.

    A command that is sent again fares as it did the first time, and is not counted twice. To know
    one, this follows the numbers of each firm that the operator has disturbed in any way.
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
        numbers.begin_frame(first, last)
        refused = numbers.refused
        if any(order.left for order in orders.values()) or (refused and first <= numbers.last):
            message = _decode(frame)
            for place, command in enumerate(message.commands):
                if isinstance(command, commands.DECLINABLE):
                    number, order = first + place, orders.get(_KINDS[type(command)])
                    if number > numbers.last and order is not None and order.left:
                        order.left -= 1
                        refused[number] = order
                    if number in refused:
                        message.commands[place] = commands.Decline(command, refused[number].reason)
            frame = msgspec.msgpack.encode(message) if refused else frame
        numbers.last = max(numbers.last, last)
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
