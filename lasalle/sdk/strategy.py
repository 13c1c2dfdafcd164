"""A trading program that runs unchanged on the live exchange and in a simulation."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from lasalle.sdk import records
from lasalle.sdk.inbox import PAIRED, Inbox
from lasalle.sdk.records import Auction, Fill, News, Print, Report, Top
from lasalle.sdk.units import Duration, nanoseconds
from lasalle_core.errors import UserError
from lasalle_core.messages import feed, reports
from lasalle_core.messages.base import Message
from lasalle_core.messages.commands import Away
from lasalle_core.values.times import NEVER

if TYPE_CHECKING:
    from lasalle.sdk.operator import Operator
    from lasalle.sdk.trader import Trader


class Strategy:
    """A trading program. Override the callbacks that you need; they are called one at a time.

    The feed's callbacks come for what `self.trader.follow` was asked for.
    """

    trader: Trader  # set before on_start

    @property
    def operator(self) -> Operator:
        """The operator's calls, for a strategy that runs as the operator."""
        from lasalle.sdk.operator import Operator

        if not isinstance(self.trader, Operator):
            raise UserError(f"this strategy runs as {self.trader.firm}, not as the operator")
        return self.trader

    def after(self, delay: Duration, call: Callable[[], object] | None = None) -> Timer:
        """Call `call`, or `on_timer`, once."""
        return self._set_timer(nanoseconds(delay), 0, call)

    def every(self, interval: Duration, call: Callable[[], object] | None = None) -> Timer:
        """Call `call`, or `on_timer`, at this interval. Turns that are missed are skipped."""
        period = nanoseconds(interval)
        if not period:
            raise UserError("a timer's interval must be above zero")
        return self._set_timer(period, period, call)

    def on_start(self) -> None:
        """Begin. Follow classes and set timers here."""

    def on_timer(self) -> None:
        """Hear a timer that `after` or `every` set without a function of its own."""

    def on_top(self, top: Top) -> None:
        """Hear that a symbol's best bid or offer on this exchange has changed."""

    def on_away(self, top: Top) -> None:
        """Hear that a series' best bid or offer on other exchanges has changed."""

    def on_print(self, trade: Print) -> None:
        """Hear of anyone's trade, from the public feed."""

    def on_auction(self, auction: Auction) -> None:
        """Hear that an auction of any kind has started. `on_news` hears it end."""

    def on_news(self, news: News) -> None:
        """Hear any feed event that has no callback of its own, such as a halt."""

    def on_day_end(self, news: News) -> None:
        """Hear that a class has ended its day. Unless overridden, this goes to `on_news`."""
        self.on_news(news)

    def on_new_day(self, news: News) -> None:
        """Hear that a class has begun its next day. Unless overridden, this goes to `on_news`."""
        self.on_news(news)

    def on_fill(self, fill: Fill) -> None:
        """Hear that one of the firm's orders, responses or quotes has traded."""

    def on_report(self, report: Report) -> None:
        """Hear any report that has no callback of its own, such as a rejection or a cancel."""

    def on_correction(self, report: Report) -> None:
        """Hear that a fill has another price. Unless overridden, this goes to `on_report`."""
        self.on_report(report)

    def on_exercise(self, report: Report) -> None:
        """Hear that the firm has exercised. Unless overridden, this goes to `on_report`."""
        self.on_report(report)

    def on_assignment(self, report: Report) -> None:
        """Hear that the firm was assigned. Unless overridden, this goes to `on_report`."""
        self.on_report(report)

    def on_lapse(self, report: Report) -> None:
        """Hear that a position has lapsed. Unless overridden, this goes to `on_report`."""
        self.on_report(report)

    def on_lockout(self, report: Report) -> None:
        """Hear that the firm must `rearm` to quote. Unless overridden, this goes to `on_report`."""
        self.on_report(report)

    def on_stop(self) -> None:
        """Finish. This is the last callback, and it may still trade."""

    def _set_timer(self, delay: int, period: int, call: Callable[[], object] | None) -> Timer:
        runner = self.trader._runner if hasattr(self, "trader") else None
        if runner is None:
            raise UserError("a strategy sets timers while it runs; do it in on_start")
        return runner.set_timer(delay, Timer(call or self.on_timer, period))


class Timer:
    """A strategy's timer, which it may cancel."""

    __slots__ = ("_call", "_period")

    def __init__(self, call: Callable[[], object], period: int) -> None:
        self._call: Callable[[], object] | None = call
        self._period = period

    def cancel(self) -> None:
        """Stop it from firing again."""
        self._call = None


Route = tuple[Callable[[Any], None], Callable[[str, int, Any], Any]] | None


class StrategyRunner:
    """Hands a strategy its reports, feed events and timers, in the order that they came."""

    def __init__(self, trader: Trader, strategy: Strategy) -> None:
        if not isinstance(strategy, Strategy):
            raise UserError(f"{strategy!r} is not an instance of a subclass of Strategy")
        self.deadline = NEVER
        self.busy = False
        self.inbox = Inbox()
        self._trader = trader
        self._venue = trader._link.venue
        self._strategy = strategy
        self._timers: list[tuple[int, int, Timer]] = []
        self._order = itertools.count()
        self._news = self._route("on_news", records.event_of)
        report_of = partial(records.report_of, firm=trader.firm)
        self._report = self._route("on_report", report_of)
        self._routes: dict[type, Route] = {
            feed.Depth: None,
            feed.Top: self._route("on_top", records.top_of),
            Away: self._route("on_away", records.top_of),
            feed.Print: self._route("on_print", records.event_of),
            feed.Auction: self._route("on_auction", records.auction_of),
            reports.Fill: self._route("on_fill", partial(records.fill_of, firm=trader.firm)),
            reports.Corrected: (strategy.on_correction, report_of),
            reports.Exercised: (strategy.on_exercise, report_of),
            reports.Assigned: (strategy.on_assignment, report_of),
            reports.Lapsed: (strategy.on_lapse, report_of),
            reports.LockedOut: (strategy.on_lockout, report_of),
            **dict.fromkeys(PAIRED, (self._tell_paired, self._pair)),
        }
        with self._venue.lock:
            if trader._runner is not None:
                raise UserError(f"this client of {trader.firm} is already running a strategy")
            trader._runner = self
            self._inboxes = trader._link.blotter.inbox, trader._link.feed.inbox
            trader._link.blotter.inbox = trader._link.feed.inbox = self.inbox
        strategy.trader = trader

    def start(self) -> None:
        self.busy = True
        try:
            self._strategy.on_start()
        finally:
            self.busy = False

    def finish(self) -> None:
        """Call `on_stop`, and give what the strategy has not read back to the trader."""
        trader = self._trader
        self.busy = True
        try:
            if not self._venue.closed:
                self._strategy.on_stop()
        finally:
            with self._venue.lock:
                trader._link.blotter.inbox, trader._link.feed.inbox = self._inboxes
                for public, book, time, items in self.inbox.take():
                    self._inboxes[public].put(book, time, items, public)
                trader._runner = None
                trader._stopping = False

    @property
    def stopping(self) -> bool:
        return self._trader._stopping

    def has_work(self) -> bool:
        return bool(self.inbox.batches) or self.stopping

    def set_timer(self, delay: int, timer: Timer) -> Timer:
        due = self._venue.clock() + delay
        heapq.heappush(self._timers, (due, next(self._order), timer))
        self.deadline = min(self.deadline, due)
        return timer

    def step(self) -> None:
        """Deliver what has arrived, and then fire the timers that were due."""
        self.busy = True
        try:
            if self.inbox.batches:
                self._deliver()
            now = self._venue.clock()
            if self.deadline <= now:
                self._fire(now)
        finally:
            self.busy = False

    def _deliver(self) -> None:
        with self._venue.lock:
            batches = self.inbox.take()
        routes = self._routes
        for public, book, time, items in batches:
            other = self._news if public else self._report
            for item in items:
                route = routes.get(type(item), other)
                if route is not None:
                    route[0](route[1](book, time, item))

    def _pair(self, book: str, time: int, event: Message) -> object:
        told = self._trader._link.feed.once(book, event)
        return None if told is None else records.event_of(book, time, told)

    def _tell_paired(self, news: News | None) -> None:
        strategy = self._strategy
        callbacks = {"day-ended": strategy.on_day_end, "day-begun": strategy.on_new_day}
        if news is not None:
            callbacks.get(news.kind, strategy.on_news)(news)

    def _fire(self, now: int) -> None:
        timers = self._timers
        last = next(self._order)  # a timer that these calls set waits for the next step
        while timers and timers[0][0] <= now and timers[0][1] < last and not self.stopping:
            due, _, timer = heapq.heappop(timers)
            if timer._call is not None:
                if timer._period:
                    due += ((now - due) // timer._period + 1) * timer._period
                    heapq.heappush(timers, (due, next(self._order), timer))
                timer._call()
        self.deadline = timers[0][0] if timers else NEVER

    def _route(self, name: str, convert: Callable[[str, int, Any], Any]) -> Route:
        """Pair a callback with its conversion. One not overridden is None, and costs nothing."""
        callback = getattr(self._strategy, name)
        inherited = getattr(callback, "__func__", None) is getattr(Strategy, name)
        return None if inherited else (callback, convert)
