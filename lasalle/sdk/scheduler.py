"""Opens, closes and rolls a market's days, as its operator.

It stores nothing. At each turn it asks the books where they stand, and sends what is due under the
date that it is for, so it may be killed at any step and started again a month later.
"""

import datetime
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Final

import msgspec

from lasalle.config.schedule import Schedule
from lasalle.sdk.batches import Item
from lasalle.sdk.house import quote_morning
from lasalle.sdk.operator import Operator
from lasalle.sdk.records import Rejected
from lasalle.sdk.strategy import Strategy
from lasalle_core.house.renewal import LAST_DATE
from lasalle_core.messages import commands
from lasalle_core.messages.queries import Circular
from lasalle_core.server.service import ServiceContext
from lasalle_core.values.calendar import from_chicago, next_trading_day, parse_date
from lasalle_core.values.settings import parse_settings
from lasalle_core.values.symbols import stock_book
from lasalle_core.values.times import BELL, DAY, NEVER, SECOND

_log = logging.getLogger(__name__)

_LOOK: Final = SECOND  # between looks at a live market, for what another operator has done
_SIMULATED_LOOK: Final = 60 * SECOND
_RETRY: Final = SECOND // 20
_PATIENCE: Final = 10  # refusals in a row, before they are logged
_MISSED: Final = 60 * SECOND  # a day whose end is this late has gone by unattended
_NEEDS_NEWS: Final = ("trade", "quote", "either", "both")


class Scheduler:
    """Keeps every class to a schedule. Times are the exchange's timestamps."""

    def __init__(self, operator: Operator, schedule: Schedule) -> None:
        self._operator = operator
        self._schedule = schedule
        self._days: dict[str, Circular] = {}  # by book, as last asked
        self._day_ends = 0  # at a pace, for all classes together
        self._refusals = 0  # in a row

    def turn(self, now: int) -> int:
        """Do all that is due, and return when a day next ends or opens."""
        operator = self._operator
        classes = operator.classes()
        self._look(classes)
        try:
            self._end_days(classes, now)
        except Rejected as why:  # once, if another operator was first
            self._refusals += 1
            if self._refusals == _PATIENCE:
                _log.error("the day cannot be ended, and will be tried again: %s", why)
            return now + (_RETRY if self._refusals < _PATIENCE else _LOOK)
        self._refusals = 0
        self._send([item for name in classes for item in self._adjournment(name, now)])
        # A stock's day ends after its class's, so these are not in the middle of theirs.
        if due := [name for name in classes if self._days[stock_book(name)].house_due]:
            quote_morning(operator._link, operator._sender, due)
        self._send([item for name in classes for item in self._opening(name)])
        operator.reports()  # or they would pile up
        if any(it.phase == "adjourned" and it.adjourned_until <= now for it in self._days.values()):
            return now + _RETRY  # its own timer is about to start its day
        times = [it for day in self._days.values() for it in (day.adjourned_until, self._end(day))]
        return min((time for time in (*times, self._day_ends) if time > now), default=NEVER)

    def _look(self, classes: list[str]) -> None:
        books = [*classes, *map(stock_book, classes)]
        self._days |= self._operator._link.circulars(books, series=False)

    def _both(self, name: str) -> tuple[Circular, Circular]:
        return self._days[name], self._days[stock_book(name)]

    def _send(self, items: list[Item]) -> None:
        with suppress(Rejected):  # another operator was first
            self._operator._sender.send_all(items, wait=True)

    # The end of a day.

    def _end_days(self, classes: list[str], now: int) -> None:
        """End every day that is over, the earliest first."""
        paced = self._paced_days(classes, now)
        while True:
            over: dict[datetime.date, list[str]] = {}
            for name in classes:
                day = min(self._both(name), key=trading_day)
                date = trading_day(day)
                if self._end(day) <= now or (name in paced and date <= paced[name]):
                    over.setdefault(date, []).append(name)
            if not over or next_trading_day(min(over)) > LAST_DATE:
                return
            date = min(over)
            self._send([item for name in over[date] for item in self._last_price(name, date, now)])
            self._operator._days.end("next-day", over[date], date.isoformat())
            self._look(over[date])

    def _paced_days(self, classes: list[str], now: int) -> dict[str, datetime.date]:
        """Give the day that each class must end now, to keep the pace."""
        length = self._schedule.day
        dates = {name: trading_day(self._days[name]) for name in classes}
        if length is None or 0 < now < self._day_ends:
            return {}
        if self._day_ends:
            late = now - self._day_ends
            self._day_ends = now + length - (late if late < length // 2 else 0)
            return dates
        # A start goes on with the day, and first finishes any roll that was cut short.
        first = self._days[classes[0]]
        end = from_chicago(dates[first.name], BELL) - first.offset + length
        self._day_ends = end if now < end <= now + length else now + length
        behind = {name: min(map(trading_day, self._both(name))) for name in classes}
        cut_short = {date for name, date in behind.items() if date != dates[name]}
        return {name: date for name, date in behind.items() if date in cut_short}

    def _end(self, day: Circular) -> int:
        """Return when a book's trading day ends by its clock: at the close, or at midnight."""
        hours = self._schedule.hours
        return from_chicago(trading_day(day), hours[1] if hours else DAY) - day.offset

    def _last_price(self, name: str, date: datetime.date, now: int) -> list[Item]:
        """Give a closing price to a day that would have none, since nobody quoted its stock."""
        day = self._days[name]
        if now - self._end(day) > _MISSED:  # the midpoint that it shows may be about to go
            price = day.next_closing_price or day.house_price or day.closing_price
        else:
            price = None if day.next_closing_price else day.house_price
        return [(name, commands.Settle(price), None)] if price and trading_day(day) == date else []

    # The start of the next.

    def _adjournment(self, name: str, now: int) -> list[Item]:
        """Stop a class and its stock until they are to open, if that is still to come."""
        hours, items = self._schedule.hours, []
        for book, day in zip((name, stock_book(name)), self._both(name), strict=True):
            opens = from_chicago(trading_day(day), hours[0]) - day.offset if hours else 0
            if max(opens, now) != max(day.adjourned_until, now):
                items.append((book, commands.Adjourn(opens), None))
                day.adjourned_until, day.phase = opens, "adjourned"
        return [*items]

    def _opening(self, name: str) -> list[Item]:
        """Give a class whatever it waits for to open."""
        day, length = self._days[name], self._schedule.day
        if day.phase not in ("waiting", "triggered"):
            return []
        settings = parse_settings(day.settings, plugins=None)
        sent: list[commands.Command] = []
        if length is not None and length < 2 * (settings.notice_delay + settings.rotation):
            # So short a day has no time for a rotation.
            sent += [commands.Control("open", symbol) for symbol in self._operator.series(name)]
            sent.append(commands.Control("open", officials=True))
        elif day.phase == "waiting" and settings.opening in _NEEDS_NEWS:
            sent += [commands.Underlying("quote"), commands.Underlying("trade")]
        elif day.phase == "waiting":
            sent.append(commands.Control("open", officials=True))
        return [(name, command, None) for command in sent]


def trading_day(day: Circular) -> datetime.date:
    """Return the day that a book has to end next. Its clock may have run past that date."""
    if not day.ended:
        return parse_date(day.first_date)
    return min(next_trading_day(parse_date(day.ended)), parse_date(day.date))


class SimulatedScheduler(Strategy):
    """Runs a schedule in a simulation."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule

    def on_start(self) -> None:
        self._scheduler = Scheduler(self.operator, self._schedule)
        self._turn()

    def _turn(self) -> None:
        wait = min(self._scheduler.turn(self.trader.now) - self.trader.now, _SIMULATED_LOOK)
        self.after(f"{-(-max(wait, 0) // 1_000)}us", self._turn)


@contextmanager
def kept_by_hand(data: Path, schedule: Schedule) -> Iterator[Callable[[int], int]]:
    """Yield the turn of a live market's schedule, for whoever moves its manual clock to call."""
    with Operator(data, session="schedule", classes=()) as operator:
        yield Scheduler(operator, schedule).turn


def serve(context: ServiceContext) -> None:
    """Run a live market's schedule. It is ready once it has caught up."""
    schedule = msgspec.convert(context.options, Schedule)
    with Operator(context.data, session="schedule", classes=(), timeout="24h") as operator:
        scheduler = Scheduler(operator, schedule)
        due = scheduler.turn(time.time_ns())
        context.ready()
        while True:
            operator.sleep(min(max(due - time.time_ns(), 0), _LOOK) / SECOND)
            due = scheduler.turn(time.time_ns())
