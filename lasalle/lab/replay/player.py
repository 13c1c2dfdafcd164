"""Plays one class's recording: as the away market, the house's quotes and the stock's."""

import datetime
from collections.abc import Callable
from functools import partial

from lasalle.config.chains.chain import Chain
from lasalle.lab.agents.model import STEP, in_dollars
from lasalle.lab.replay.model import ReplayModel
from lasalle.lab.replay.recording import RecordedDay, RecordedQuote
from lasalle.sdk.records import News
from lasalle.sdk.strategy import Strategy, Timer
from lasalle.sdk.trader import Trader
from lasalle_core.house.pricing import HOUSE_SHARES
from lasalle_core.values.calendar import from_chicago, last_day
from lasalle_core.values.symbols import parse_occ
from lasalle_core.values.ticks import PENNIES, Ticks
from lasalle_core.values.times import BELL, MILLISECOND, SECOND

_CLOSE = 23_400 * SECOND  # of the stock's session, from 08:30
_MAKERS_MOVED = 50 * MILLISECOND  # into a step, by when the simulated makers have backed away


class RecordingPlayer(Strategy):
    """Runs as the operator, and quotes through the `house` and the `stock_maker`.

    It reads a moment only when its time has come. A series is listed when it is first recorded.
    """

    def __init__(self, model: ReplayModel, house: Trader, stock_maker: Trader) -> None:
        self.model = model
        self.middles: dict[str, float] = {}  # of the last market that each symbol had
        self._standing: dict[str, RecordedQuote] = {}
        self._house = house
        self._stock_maker = stock_maker
        self._date = min(model.days)  # that is being played, or was last
        self._bell = 0  # when it began
        self._listed: set[str] = set()
        self._away: set[str] = set()  # the series that have a market there
        self._quoted: dict[str, RecordedQuote] = {}  # by the house
        self._timers: dict[str, Timer] = {}

    def on_start(self) -> None:
        self.trader.follow(self.model.name, market=False, auctions=False)
        self._begin(self._date)
        self.every(1, self._quote_stock)

    def on_day_end(self, news: News) -> None:
        if news.date is not None and news.date >= self._date:
            self._stop()

    def on_new_day(self, news: News) -> None:
        if news.date is not None and news.date > self._date:
            self._begin(news.date)

    def run_to_expiry(self) -> float | None:
        """Skip to the values of 15:00 and give the stock's, if any series ends then."""
        day, elapsed = self.model.days.get(self._date), self.trader.now - self._bell
        ending = any(last_day(parse_occ(it).expiry) == self._date for it in self._listed)
        if day is None or not ending or elapsed > _CLOSE:
            return None
        self._cancel("moment")
        for time, quotes in day.moments:
            if elapsed <= time <= _CLOSE:
                self._note_middles(quotes)
        return self.middles.get(day.name)

    def _note_middles(self, quotes: dict[str, RecordedQuote]) -> None:
        for symbol, quote in quotes.items():
            if quote.ask and (quote.bid or symbol != self.model.name):
                self.middles[symbol] = (quote.bid + quote.ask) / 2
            elif quote.bid or quote.ask:
                self.middles[symbol] = quote.bid or quote.ask

    def _stop(self) -> None:
        """Take the day's markets down. The exchange has cancelled its own quotes."""
        self.model.paused = True
        self._standing.clear()
        self._quoted.clear()
        self._cancel("moment")
        with self.trader.batch():
            for symbol in sorted(self._away):
                self.operator.set_away(symbol, wait=False)
        self._away.clear()

    def _begin(self, date: datetime.date) -> None:
        self._stop()
        self._cancel("morning")
        self._date, self._bell = date, self.trader.now
        day = self.model.days.get(date)
        if day is None:
            return
        self._listed = set(self.trader.series(day.name))
        self._play(day, 0, *day.opening())
        if following := min((it for it in self.model.days if it > date), default=None):
            night = from_chicago(following, BELL) - from_chicago(date, BELL)
            self._at("morning", self._bell + night, partial(self._sleep_through, following))

    def _sleep_through(self, date: datetime.date) -> None:
        """Go on to a day that has come by the clock, after ending the last if nobody has."""
        self.operator.end_of_day(self.model.name, date=self._date, house=False)
        self._begin(date)

    def _play(self, day: RecordedDay, place: int, opens: int, chain: Chain) -> None:
        """Play the moments that are due, from this place on, and wait for the next."""
        for nth in range(place, len(day.moments)):
            time, quotes = day.moments[nth]
            if self._bell + time > self.trader.now:
                self._at("moment", self._bell + time, partial(self._play, day, nth, opens, chain))
                return
            self._show(quotes)
            if time == opens:
                self.model.open_day(chain, self.trader.now, self._bell)

    def _show(self, quotes: dict[str, RecordedQuote]) -> None:
        model = self.model
        self._standing |= quotes
        self._note_middles(quotes)
        options = {
            it: _on_ticks(model.ticks, own) for it, own in quotes.items() if it != model.name
        }
        for symbol in options:
            if symbol not in self._listed:
                self._listed.add(symbol)
                self.operator.list_series(symbol)
        with self.trader.batch():
            for symbol, quote in options.items():
                self.operator.set_away(*_row(symbol, quote), wait=False)
        self._away.update(options)
        self._quote_options(options)
        if model.name in quotes:
            self._quote_stock()

    def _quote_options(self, options: dict[str, RecordedQuote]) -> None:
        """Back away at once, and follow when the simulated makers have, so as not to meet them."""
        wider = {
            it: _holding(self._quoted[it], new) for it, new in options.items() if it in self._quoted
        }
        self._send({it: quote for it, quote in wider.items() if quote != self._quoted[it]})
        to_step = -(self.trader.now - self.model.start) % STEP
        delay = 0 if self.model.paused else to_step + _MAKERS_MOVED
        if delay:
            self.after(delay / SECOND, partial(self._follow, list(options)))
        else:
            self._follow(list(options))

    def _follow(self, symbols: list[str]) -> None:
        ticks, standing = self.model.ticks, self._standing
        self._send(
            {
                it: _unlocked(ticks, _on_ticks(ticks, standing[it]))
                for it in symbols
                if it in standing
            }
        )

    def _send(self, quotes: dict[str, RecordedQuote]) -> None:
        if quotes:
            self._quoted |= quotes
            self._house.mass_quote([_row(*item) for item in quotes.items()], wait=False)

    def _quote_stock(self) -> None:
        if quote := self._standing.get(self.model.name):
            bid, bid_size, ask, ask_size = _unlocked(PENNIES, quote)
            sizes = (max(size, HOUSE_SHARES) if size else 0 for size in (bid_size, ask_size))
            deep = RecordedQuote(bid, next(sizes), ask, next(sizes))
            self._stock_maker.quote(*_row(self.model.name, deep), wait=False)

    def _at(self, purpose: str, time: int, call: Callable[[], None]) -> None:
        self._timers[purpose] = self.after((time - self.trader.now) / SECOND, call)

    def _cancel(self, purpose: str) -> None:
        if timer := self._timers.pop(purpose, None):
            timer.cancel()


def _on_ticks(ticks: Ticks, quote: RecordedQuote) -> RecordedQuote:
    return quote._replace(bid=ticks.floor(quote.bid), ask=ticks.ceiling(quote.ask))


def _unlocked(ticks: Ticks, quote: RecordedQuote) -> RecordedQuote:
    """Widen a locked market by a tick, since one member cannot quote it."""
    return quote._replace(ask=ticks.ceiling(quote.ask + 1)) if 0 < quote.bid == quote.ask else quote


def _holding(old: RecordedQuote, new: RecordedQuote) -> RecordedQuote:
    """Give the narrowest market that holds both."""
    ask = max(old.ask, new.ask) if old.ask and new.ask else 0
    return old._replace(bid=min(old.bid, new.bid), ask=ask)


def _row(symbol: str, quote: RecordedQuote) -> tuple[str, float | None, int, float | None, int]:
    bid, bid_size, ask, ask_size = quote
    return symbol, in_dollars(bid), bid_size if bid else 0, in_dollars(ask), ask_size if ask else 0
