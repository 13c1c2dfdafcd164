"""When an order starts and ends: EffectiveTime and ExpireTime.

A book knows only an order's last day. The gateway cancels the order at its time within that day.
"""

import datetime
import heapq
from typing import Final

from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands
from lasalle_core.messages.queries import AskCircular, Circular, Reply
from lasalle_core.values.calendar import in_chicago
from lasalle_core.values.times import BELL, SECOND
from lasalle_gateways.fix.command_queue import EXPIRED
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.framing import seconds_of, timestamp
from lasalle_gateways.fix.logons import MAX_SKEW
from lasalle_gateways.fix.reading import FixMessage
from lasalle_gateways.fix.records import ExpiryTime, FixOrder
from lasalle_gateways.fix.steps import Steps

_POLL: Final = SECOND // 2

_Timed = tuple[int, int, str]  # the expiry's second, the order's command and its id


class OrderTiming:
    """Checks an order's times against its book's clock, and cancels it when it expires."""

    def __init__(self, context: SessionContext) -> None:
        self._context = context
        self._timed: dict[tuple[str, bool], list[_Timed]] = {}  # heaps, by book and kind of clock
        self._cancels: dict[tuple[str, int], int] = {}  # by book and order: the last cancel
        self._asking: set[str] = set()
        self._poll_at = 0
        for order in context.orders.open_orders():
            self.watch(order)

    def check_start(self, message: FixMessage, book: str) -> Steps[None]:
        """Refuse an EffectiveTime, unless it has come by the market's clock or is the sender's."""
        if "EffectiveTime" not in message:
            return
        start = seconds_of(message["EffectiveTime"])
        if 0 <= seconds_of(message["SendingTime"]) - start <= MAX_SKEW:
            return
        circular = yield from self._context.circular(book)
        if start * SECOND > circular.now + circular.offset:
            reason = "EffectiveTime (168) is not supported: an order starts as it arrives"
            raise RuleViolation("unsupported", reason)

    def read_expiry(
        self, message: FixMessage, order: FixOrder, command: commands.Order
    ) -> Steps[None]:
        """Give a new order its ExpireTime, and its command the last day on which that falls."""
        check_expiry_fields(message, command)
        if "ExpireTime" not in message:
            return
        circular = yield from self._context.circular(order.book)
        second, own_time = seconds_of(message["ExpireTime"]), circular.now + circular.offset
        if second * SECOND <= own_time:
            reason = f"ExpireTime (126) is past: the market's time is {timestamp(own_time)}"
            raise RuleViolation("terms", reason)
        order.expiry = ExpiryTime(second, on_stamps=own_time < circular.now < second * SECOND)
        date, time = in_chicago(second * SECOND)
        if time <= BELL and date.isoformat() > circular.date:  # it is gone before that day opens
            date -= datetime.timedelta(days=1)
        command.expires = min(date.isoformat(), command.expires or "9999-12-31")
        order.echo["ExpireTime"] = message["ExpireTime"]

    def watch(self, order: FixOrder) -> None:
        if order.expiry is not None:
            heap = self._timed.setdefault((order.book, order.expiry.on_stamps), [])
            heapq.heappush(heap, (order.expiry.second, order.number, order.id))

    def poll(self) -> None:
        """Ask the time of each book that has such orders, if that is due."""
        now = self._context.clock.steady
        if self._timed and now >= self._poll_at:
            self._poll_at = now + _POLL
            for book in {book for book, _ in self._timed} - self._asking:
                self._ask(book)

    def _ask(self, book: str) -> None:
        def hear(reply: Reply) -> None:
            self._asking.discard(book)
            if isinstance(reply, Circular):
                self._expire((book, True), reply.now)
                self._expire((book, False), reply.now + reply.offset)

        self._asking.add(book)
        self._context.wire.ask(book, AskCircular(series=False), hear, self._context.clock.steady)

    def _expire(self, key: tuple[str, bool], now: int) -> None:
        """Cancel the orders that are due. One that an auction holds firm is tried again."""
        book, heap, due = key[0], self._timed.pop(key, []), []
        while heap:
            second, number, id = heap[0]
            order = self._context.orders.open_order(book, id)
            if order is None or order.number != number:
                self._cancels.pop((book, number), None)
            elif second * SECOND > now:
                break
            else:
                due.append(heap[0])
                self._cancel(order)
            heapq.heappop(heap)
        for timed in due:
            heapq.heappush(heap, timed)
        if heap:
            self._timed[key] = heap

    def _cancel(self, order: FixOrder) -> None:
        context, key = self._context, (order.book, order.number)
        under_way = context.commands.pending(order.book, self._cancels.get(key, 0))
        if under_way is None and order.book in context.commands.books():
            self._cancels[key] = context.queue(order.book, commands.Cancel(order.id), EXPIRED)


def check_expiry_fields(message: FixMessage, command: commands.Order) -> None:
    if (command.tif == "gtd") != ("ExpireTime" in message or "ExpireDate" in message):
        reason = "TimeInForce (59) 6 goes with ExpireDate (432) or ExpireTime (126)"
        raise RuleViolation("unsupported", f"{reason}, and neither goes with any other")
