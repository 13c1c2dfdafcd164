"""The model of a class that all its simulated traders share, and their base class."""

import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from functools import lru_cache
from math import sqrt
from random import Random
from typing import NamedTuple

from lasalle.config.chains.chain import Chain
from lasalle.lab.agents.calibration import Calibration
from lasalle.lab.agents.clock import elapsed, expiry_moment, moment
from lasalle.lab.agents.path import Shocks, Underlying
from lasalle.lab.agents.surface import PricedSeries, Selection, Surface, Valuation
from lasalle.sdk.records import Fill
from lasalle.sdk.strategy import Strategy
from lasalle_core.values.listing import Membership
from lasalle_core.values.prices import DOLLAR, PENNY
from lasalle_core.values.settings import Settings
from lasalle_core.values.symbols import parse_strategy
from lasalle_core.values.ticks import TICKS, Ticks
from lasalle_core.values.times import BELL, SECOND

STEP = SECOND  # the underlying moves once in this time
FOLLOW_AFTER = 2  # steps in which the house replaces a new chain's quotes, before others join it
_REVERSION = 1 / 30  # the part of its distance from the chain's price that a step takes back
_RESELECT = 60  # steps between choices of the active series
_SHARES_KEPT = 20_000  # orders: more than come before a maker reviews a fill
_KEPT = 4 * _RESELECT  # steps of the path
_FINE = 100  # parts of a price unit in which pushes are added, so that their order cannot matter


class Worth(NamedTuple):
    """What a series is worth at one step, and what a quote that is sent then must hold.

    Every quote holds the value of this step and of the one before. So while some are new and
    others not yet replaced, all hold the same prices, and together they offer no arbitrage.
    """

    value: float
    floor: float  # without early exercise
    low: float  # a bid is below this
    high: float  # and an offer above this


class NetWorth(NamedTuple):
    """A strategy's value with early exercise and without, the lesser first."""

    low: float
    high: float
    half_width: float  # of its legs together


class ClassModel:
    """One class's rules, a random path for its underlying, and its series' values along it.

    The path depends on the seed, and on what `push` is told. `time` is the class's time of day.
    `mean_reverting` keeps the path near the chain's price, and stops the clock.
    """

    def __init__(
        self,
        chain: Chain,
        settings: Settings,
        members: Sequence[Membership],
        seed: int,
        start: int,
        time: int = BELL,
        mean_reverting: bool = False,
    ) -> None:
        self.name = chain.name
        self.settings = settings
        self.ticks = TICKS[settings.ticks]
        self.appointed = [member.firm for member in members if member.appointed]
        self.lead = next((member.firm for member in members if member.lead), None)
        self.start = start
        self.paused = False  # between a day's end and the next one's prices: nobody trades
        self.renewals = 0
        self.luck = ""  # added to the seed of each market-maker's draws
        self.on_renewal: list[Callable[[], object]] = []
        self.mean_reverting = mean_reverting
        self.stock_width = max(2 * PENNY, chain.stock[1] - chain.stock[0])
        self._seed = seed
        self._shares: OrderedDict[object, int] = OrderedDict()
        self._lock = threading.RLock()  # in the demo each trader has a thread
        self._take(chain, 0, self._calibrate(chain, time))

    def renew(self, chain: Chain, step: int, time: int) -> None:
        """Go on with a new chain's series, from its stock's price, as that has moved by `time`."""
        with self._lock:
            self.renewals += 1
            if self.mean_reverting:
                state = self._calibrate(chain, time)
            else:
                state = self.state(step)._replace(spot=sum(chain.stock) / 2)
                state = self._gap(state, moment(chain.date, time), "night")
            self._take(chain, step, state)
            self.paused = False
        for call in self.on_renewal:
            call()

    def run_to_expiry(self, step: int) -> float | None:
        """Pause, and give the stock's price at the close, if series end then and it is not yet."""
        state = self.state(step)
        close = expiry_moment(self.date)
        ending = any(expiry_moment(it.occ.expiry) == close for it in self.surface.options)
        if self.paused or not ending or close <= state.moment + 1:
            return None
        self.paused = True
        state = self._path[self._last] = self._gap(state, close, "close")
        self._valuation.cache_clear()
        return state.spot

    def push(self, step: int, amount: float) -> None:
        """Move the stock for good, at the step after this one."""
        self._pushes[step + 1] += round(amount * _FINE)

    def _calibrate(self, chain: Chain, time: int) -> Underlying:
        start = moment(chain.date, BELL if self.mean_reverting else time)
        self._fit = Calibration(chain, start)
        return Underlying(self._fit.price, start)

    def _take(self, chain: Chain, step: int, state: Underlying) -> None:
        self.surface = Surface(chain, self._fit, self.settings.style == "american")
        # The retail orders that anyone can see in the book, each with its side and price.
        self.resting: list[tuple[str, int, int]] = []
        self.first = self._last = step
        self.date = chain.date
        self._shocks = Shocks(self.random("underlying"), self._fit.skew)
        self._path = {step: state}
        self._pushes: Counter[int] = Counter()  # by the step at which they come
        self._selection = lru_cache(maxsize=4)(self._select)
        self._valuation = lru_cache(maxsize=4)(self._value_all)
        self._active = lru_cache(maxsize=2)(self._value_active)
        self._selection(step // _RESELECT)

    def random(self, purpose: str) -> Random:
        """Make a random stream for one purpose, so that no trader's draws shift another's."""
        day = f" {self.renewals}" if self.renewals else ""
        luck = self.luck if purpose.split()[0] in self.appointed else ""
        return Random(f"{self._seed} {self.name} {purpose}{day}{luck}")

    def step(self, now: int) -> int:
        return max(0, (now - self.start) // STEP)

    def spot(self, step: int) -> float:
        return self.state(step).spot

    def state(self, step: int) -> Underlying:
        with self._lock:  # in the demo, another thread may start a new day's path
            return self._path[self._reach(step)]

    def selection(self, step: int) -> Selection:
        return self._selection(self._reach(step) // _RESELECT)

    def near(self, step: int) -> list[list[PricedSeries]]:
        return self.selection(step).near

    def valuation(self, step: int) -> Valuation:
        return self._valuation(self._reach(step))

    def active(self, step: int) -> dict[PricedSeries, Worth]:
        """Value each series that every maker quotes."""
        return self._active(self._reach(step))

    def value(self, option: PricedSeries, step: int) -> float:
        return self.valuation(step).values.item(option.place)

    def delta(self, option: PricedSeries, step: int) -> float:
        return self.valuation(step).deltas.item(option.place)

    def worth(self, option: PricedSeries, step: int) -> Worth:
        return self.worths([option], step)[option]

    def worths(self, options: list[PricedSeries], step: int) -> dict[PricedSeries, Worth]:
        places = [option.place for option in options]
        now, before = self.valuation(step), self.valuation(step - 1)
        columns = (it[places].tolist() for it in (*now[:2], *before[:2]))
        return {
            option: Worth(value, floor, min(floor, old_floor), max(value, old_value))
            for option, value, floor, old_value, old_floor in zip(options, *columns, strict=True)
        }

    def note_share(self, fill: Fill) -> None:
        """Count a fill that left some of a quote, as any maker could from the public feed."""
        with self._lock:
            key = fill.symbol, fill.time, fill.price
            self._shares[key] = self._shares.get(key, 0) + fill.qty
            if len(self._shares) > _SHARES_KEPT:
                self._shares.popitem(last=False)

    def shared(self, fill: Fill) -> int:
        """Return what the order behind this fill gave to quotes that it did not use up."""
        return self._shares.get((fill.symbol, fill.time, fill.price), fill.qty)

    def foresee(self, step: int, steps: int) -> float:
        """Return how the stock will move in the next steps, in standard deviations."""
        with self._lock:
            self._reach(step)
            return self._shocks.foresee(steps)

    def net(self, strategy: str, step: int) -> NetWorth | None:
        """Value a strategy, unless a leg has no price."""
        values, floors, _ = self.valuation(step)
        value = floor = half_width = 0.0
        for ratio, symbol in parse_strategy(strategy):
            if symbol == self.name:
                value += ratio / 100 * self.spot(step)
                floor += ratio / 100 * self.spot(step)
                half_width += abs(ratio) / 100 * self.stock_width / 2
            elif option := self.surface.option(symbol):
                value += ratio * values.item(option.place)
                floor += ratio * floors.item(option.place)
                half_width += abs(ratio) * option.half_width
            else:
                return None
        return NetWorth(min(value, floor), max(value, floor), half_width)

    def drift(self, step: int) -> float:
        """Return how far the underlying usually moves in one step."""
        state = self.state(step)
        return state.spot * state.level * sqrt(self._variance(state, state.moment + 1))

    def _variance(self, state: Underlying, until: int) -> float:
        """Return the variance that the first chain expects from this state until a moment."""
        later = state.age + elapsed(state.moment, until)
        return max(0.0, self._fit.variance(later) - self._fit.variance(state.age))

    def _value_all(self, step: int) -> Valuation:
        state = self.state(step)
        return self.surface.value(state, self._variance(state, state.moment + 1))

    def _value_active(self, step: int) -> dict[PricedSeries, Worth]:
        return self.worths([it for expiry in self.selection(step).near for it in expiry], step)

    def _select(self, period: int) -> Selection:
        with self._lock:
            step = period * _RESELECT
            return self.surface.select(self.state(step), self.valuation(step))

    def _reach(self, step: int) -> int:
        """Draw the path as far as a step, unless it is paused. Returns the nearest that it has."""
        with self._lock:
            path = self._path
            while self._last < step and not self.paused:
                path[self._last + 1] = self._next(path[self._last], self._last + 1)
                self._last += 1
                path.pop(self._last - _KEPT, None)
            return max(min(step, self._last), self.first, self._last - _KEPT + 1)

    def _next(self, state: Underlying, step: int) -> Underlying:
        moved = self._shocks.step(state, self._variance(state, state.moment + 1))
        if self.mean_reverting:
            price = self._fit.price
            return state._replace(spot=price * (moved.spot / price) ** (1 - _REVERSION))
        return moved._replace(spot=max(PENNY, moved.spot + self._pushes.pop(step, 0) / _FINE))

    def _gap(self, state: Underlying, until: int, purpose: str) -> Underlying:
        if until <= state.moment:
            return state
        shocks = Shocks(self.random(purpose), self._fit.skew)
        return shocks.gap(state, until, self._variance(state, until))


class Agent(Strategy):
    """A simulated trader, in any number of classes that share one start."""

    def __init__(self, models: Sequence[ClassModel]) -> None:
        self.models = {model.name: model for model in models}
        self._clock = models[0]

    @property
    def step(self) -> int:
        return self._clock.step(self.trader.now)

    def each_step(self, call: Callable[[], None]) -> None:
        """Call now, and just after every move of the underlying, a simulated night's too."""

        def wake() -> None:
            self.after(0, call)
            self.trader._link.venue.sent()  # since this is not one of its own callbacks

        for model in self.models.values():
            if not model.mean_reverting:  # in the demo it would call from another thread
                model.on_renewal.append(wake)

        def turn() -> None:
            # A little late, so that a wall clock that runs slow is still in the new step.
            wait = STEP - (self.trader.now - self._clock.start) % STEP + STEP // 500
            self.after(wait / SECOND, turn)
            call()

        turn()


def round_passively(ticks: Ticks, side: int, price: float) -> int:
    """Round a price to the tick: down for a buyer (+1), and up for a seller (-1)."""
    return side * ticks.floor(int(side * price // 1))


def market_around(ticks: Ticks, worth: Worth, centre: float, half_width: float) -> tuple[int, int]:
    """Choose a bid and an offer. They fade from a move at once, and follow it a step later."""
    # Ticks round outward, which adds to the width: aim inside it.
    half_width -= ticks.at(int(worth.value)) / 2
    bid = ticks.floor(int(min(centre - half_width, worth.low - 1)))
    return max(0, bid), ticks.ceiling(int(max(centre + half_width, worth.high)) + 1)


def in_dollars(price: int) -> float | None:
    """Convert a side of a quote for the trading calls. One that is not above zero is absent."""
    return price / DOLLAR if price > 0 else None
