"""Builds a `Simulation` with the simulated traders in it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import msgspec

from lasalle.config import MarketPlan
from lasalle.config.members import STOCK_MAKER
from lasalle.config.traders import RATES
from lasalle.lab.agents.model import ClassModel
from lasalle.lab.agents.population import is_simulated, make_agents
from lasalle.sdk.day_end import DayAction, DayEnder
from lasalle.sdk.simulation import SimulatedOperator, Simulation
from lasalle.sdk.units import DateLike, Duration
from lasalle_core.errors import UserError
from lasalle_core.messages.tape import TapeEntry, Trade
from lasalle_core.values.prices import DOLLAR, PENNY, PriceLike
from lasalle_core.values.symbols import class_of, is_stock_book
from lasalle_core.values.times import MILLISECOND, SECOND

OnTape = Callable[[int, str, list[TapeEntry]], None]

_MORNING = 5 * MILLISECOND  # in which the traders hear of a new day


class _ExpiryEnder(DayEnder):
    """Ends a day, after giving a closing price to each class whose expiry day is cut short."""

    def __init__(self, operator: "_MarketOperator", market: "SimulatedMarket") -> None:
        super().__init__(operator._link, operator._sender)
        self._operator, self._market = operator, market

    def end(self, action: DayAction, classes: list[str], date: str | None) -> None:
        market = self._market
        for name in classes:
            model = market.models.get(name)
            due = model is not None and date in (None, model.date.isoformat())
            if due and name not in market._settled and (price := market.run_to_expiry(name)):
                self._operator.settle(name, closing_price(price))
        super().end(action, classes, date)
        market._settled -= set(classes)


class _MarketOperator(SimulatedOperator):
    """An operator who cannot take time value from the options without the stock's moving."""

    _market: "SimulatedMarket"

    def settle(self, class_name: str, price: PriceLike, *, wait: bool = True) -> None:
        super().settle(class_name, price, wait=wait)
        self._market._settled.add(class_name)

    def next_day(
        self,
        class_name: str | None = None,
        *,
        date: DateLike | None = None,
        house: bool = True,
        wait: bool = True,
    ) -> None:
        super().next_day(class_name, date=date, house=house, wait=wait)
        if wait and house and not self._sender.batching:  # until the morning's prices are there
            traders = self._market._plan.traders
            latency = max(traders[name]["latency"] for name in ("house", "stock"))
            self.sleep((_MORNING + latency) / SECOND)

    @cached_property
    def _days(self) -> DayEnder:
        return _ExpiryEnder(self, self._market)


class SimulatedMarket(Simulation):
    """A `Simulation` with the simulated traders in it, which knows what everything is worth."""

    _operator_class = _MarketOperator

    def __init__(
        self, firm: str, latency: Duration, plan: MarketPlan, seed: int, on_tape: OnTape | None
    ) -> None:
        self.models: dict[str, ClassModel] = {}  # of the classes that have prices
        self._settled: set[str] = set()  # the classes that have been given today's closing price
        self._on_tape = on_tape
        listings = [msgspec.structs.replace(listing, seed=seed) for listing in plan.listings]
        plan = replace(plan, listings=listings)
        super().__init__(firm, latency=latency, plan=plan, on_tape=self._take_tape)

    def run_to_expiry(self, class_name: str) -> float | None:
        """Give the closing price of a day that is to be cut short, if any series ends with it."""
        model = self.models[class_name]
        return model.run_to_expiry(model.step(self.now))

    def _take_tape(self, time: int, book: str, entries: list[TapeEntry]) -> None:
        """Move a stock by what users take from its maker. The traders' own flow is in its path."""
        if is_stock_book(book) and (model := self.models.get(class_of(book))):
            stock = self._plan.traders["stock"]
            for _, it in entries:
                if type(it) is Trade and STOCK_MAKER in (it.buyer, it.seller):
                    side, taker = (1, it.buyer) if it.seller == STOCK_MAKER else (-1, it.seller)
                    if not is_simulated(taker):
                        moves = stock["impact"] * model.stock_width / 2 * it.qty / stock["size"]
                        model.push(model.step(time), side * moves)
        (self._on_tape or self._trade_record.take)(time, book, entries)

    def true_value(self, symbol: str) -> float | None:
        """Return what a stock or a series is worth now, in price units; None if it has no price."""
        for model in self.models.values():
            step = model.step(self.now)
            if symbol == model.name:
                return model.spot(step)
            if option := model.surface.option(symbol):
                return model.value(option, step)
        return None


def closing_price(value: float) -> float:
    """Turn a stock's value into dollars and whole cents, for `settle`."""
    return max(1, round(value / PENNY)) * PENNY / DOLLAR


def check_can_simulate(plan: MarketPlan, rate: float) -> None:
    """Refuse a rate that is out of range, or a market in which nothing has a price."""
    if not isinstance(rate, int | float) or not RATES[0] <= rate <= RATES[1]:
        raise UserError(f"rate {rate}: give from {RATES[0]} to {RATES[1]:,} orders a second")
    if not any(chain.option_quotes("all-penny") for chain in plan.chains.values()):
        raise UserError("no class has prices for the house to quote, so nothing would trade")


def populate(
    plan: MarketPlan,
    seed: int,
    rate: float,
    firm: str,
    latency: Duration = 0,
    on_tape: OnTape | None = None,
    luck: str = "",
) -> SimulatedMarket:
    """Start a simulation of a plan for `firm`, and add the simulated traders.

    A rate in the plan replaces `rate`. Another `luck` changes only the market-makers' draws.
    """
    simulation = SimulatedMarket(firm, latency, plan, seed, on_tape)
    for it in plan.listings:
        if chain := plan.chains.get(it.name):
            model = ClassModel(chain, it.settings, it.members, seed, simulation.now, it.time)
            simulation.models[it.name], model.luck = model, luck
    for spec in make_agents(list(simulation.models.values()), plan.rate or rate, plan.traders):
        simulation.add(spec.agent, spec.firm, latency=spec.latency, classes=spec.classes)
    return simulation
