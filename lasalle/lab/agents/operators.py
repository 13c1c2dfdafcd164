"""The agents that act as the operator: other exchanges, the floor broker and the Control Room."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from math import inf
from typing import Any

from lasalle.config.members import SIMULATED_MAKERS
from lasalle.lab.agents.model import FOLLOW_AFTER, Agent, ClassModel, in_dollars, market_around
from lasalle.lab.agents.surface import PricedSeries
from lasalle.sdk.records import Report, Top
from lasalle_core.values.prices import DOLLAR
from lasalle_core.values.symbols import HOUSE
from lasalle_core.values.times import SECOND

SIMULATED = "SIM-"  # begins the name of each simulated firm but the house
_CROWD = (HOUSE, *SIMULATED_MAKERS)
_REGIME = 30  # steps for which each series' width and size stay as they are
_AWAY_WIDTHS = (0.5, 2.2)
_AWAY_SIZES = (0.2, 0.5, 1, 2)
_FIRST_PRINT = 2  # seconds from the start to the underlying's opening
_HALT_EVERY, _HALT_FOR = 120, 2


class AwayMarkets(Agent):
    """Sets the other exchanges' best prices in each active series. They know only the value."""

    def __init__(self, models: Sequence[ClassModel], numbers: Mapping[str, Any]) -> None:
        super().__init__(models)
        self.width: float = numbers["width"]
        self.size: int = numbers["size"]

    def on_start(self) -> None:
        self.shown: dict[str, dict[str, tuple[int, int]]] = {name: {} for name in self.models}
        self.regimes: dict[str, tuple[object, dict[PricedSeries, tuple[float, int]]]] = {}
        self.each_step(self.update)

    def update(self) -> None:
        step = self.step
        with self.trader.batch():
            for model in self.models.values():
                if model.paused:
                    continue
                if step < model.first + FOLLOW_AFTER:
                    self._withdraw(model, keep=())
                else:
                    self._update(model, step)

    def _update(self, model: ClassModel, step: int) -> None:
        set_away, shown = self.operator.set_away, self.shown[model.name]
        regime = step // _REGIME, model.renewals
        if self.regimes.get(model.name, (None,))[0] != regime:
            self.regimes[model.name] = regime, self._draw_terms(model, step)
        terms = self.regimes[model.name][1]
        for option, worth in model.active(step).items():
            old = shown.get(option.symbol)
            if option in terms and not (old and old[0] < worth.floor and worth.value < old[1]):
                half_width, size = terms[option]
                bid, ask = market_around(model.ticks, worth, worth.value, half_width)
                shown[option.symbol] = bid, ask
                prices = in_dollars(bid), size if bid else 0, ask / DOLLAR, size
                set_away(option.symbol, *prices, wait=False)

    def _draw_terms(self, model: ClassModel, step: int) -> dict[PricedSeries, tuple[float, int]]:
        """Draw each series' width and size anew. Linkage may have used up some of the old."""
        random = model.random(f"away {step // _REGIME}")
        terms = {
            option: (
                option.half_width * self.width * random.uniform(*_AWAY_WIDTHS),
                max(1, round(self.size * random.choice(_AWAY_SIZES))),
            )
            for option in model.active(step)
        }
        self._withdraw(model, keep={option.symbol for option in terms})
        return terms

    def _withdraw(self, model: ClassModel, keep: Collection[str]) -> None:
        """Forget what is shown, and take down all but `keep`, which are about to be set again."""
        for symbol in self.shown[model.name]:
            if symbol not in keep and model.surface.option(symbol):  # or it has ended
                self.operator.set_away(symbol, wait=False)
        self.shown[model.name].clear()

    def on_stop(self) -> None:
        """Take the prices down, since stale ones would go on sending orders away."""
        with self.trader.batch():
            for model in self.models.values():
                self._withdraw(model, keep=())


class FloorOperator(Agent):
    """Acts as the Control Room, and as the floor broker for simulated firms' orders.

    `halting` names the classes that it halts and reopens now and then, to show a rotation.
    """

    def __init__(self, models: Sequence[ClassModel], delay: int, halting: Sequence[str]) -> None:
        super().__init__(models)
        self.delay = delay / SECOND  # that the broker takes
        self.halting = [name for name in halting if name in self.models]
        self.halted: list[str] = []

    def on_start(self) -> None:
        """Schedule each class's opening, and the halts."""
        self.randoms = {name: model.random("floor") for name, model in self.models.items()}
        self.days: dict[str, int] = {}  # each model's renewals, when its opening was scheduled
        self.each_step(self._schedule_openings)
        for name in self.halting:
            self.every(_HALT_EVERY, partial(self._halt, name))

    def _schedule_openings(self) -> None:
        for name, model in self.models.items():
            if self.days.get(name) != model.renewals and not model.paused:
                self.days[name] = model.renewals
                if model.settings.opening != "none":
                    self.after(_FIRST_PRINT, partial(self._open, model))

    def _open(self, model: ClassModel) -> None:
        name, state = model.name, self.trader.status(model.surface.symbols[0])
        if name in self.halting and state != "pre-open" and not model.renewals:
            self._halt(name)
        elif state == "pre-open" and model.settings.opening == "manual":
            with self.trader.batch():
                for symbol in model.surface.symbols:
                    self.operator.open(symbol, wait=False)
        elif state == "pre-open" and model.settings.opening != "clock":
            self.operator.underlying(name, "quote", wait=False)
            self.operator.underlying(name, "trade", wait=False)

    def _halt(self, name: str) -> None:
        if self.models[name].paused:
            return
        self.operator.halt(name, wait=False)
        self.halted.append(name)
        self.after(_HALT_FOR, self._resume)

    def _resume(self) -> None:
        while self.halted:
            self.operator.resume(self.halted.pop(), wait=False)

    def on_stop(self) -> None:
        self._resume()

    def on_report(self, report: Report) -> None:
        ours = report.firm.startswith(SIMULATED) and report.class_name in self.models
        if report.kind == "routed" and report.to != "linkage" and ours:
            self.after(self.delay, partial(self._represent, report))

    def _represent(self, routed: Report) -> None:
        """Offer an order to the crowd. Failing that, send it to a better price away, or book it."""
        orders = self.operator.floor(routed.class_name)
        order = next((o for o in orders if (o.firm, o.id) == (routed.firm, routed.id)), None)
        if order is None:
            return
        model, side = self.models[routed.class_name], 1 if order.side == "buy" else -1
        option = model.surface.option(order.symbol)
        if option is None:
            self.operator.par_book(order, wait=False)
            return
        here, away = (
            _facing(top, side)
            for top in (self.trader.top(order.symbol), self.trader.away(order.symbol))
        )
        limit = inf if order.price is None else side * int(order.price * DOLLAR)
        price = min(here, away, limit)  # signed, so that less is better for the order
        random = self.randoms[model.name]
        edge = option.half_width * random.uniform(0.05, 0.95)
        crowd = random.choice([firm for firm in model.appointed if firm in _CROWD])
        if edge <= price - side * model.value(option, self.step) < inf:
            self.operator.par_trade(order, order.leaves, side * price / DOLLAR, crowd, wait=False)
        elif away > limit or here <= away or order.aon:
            self.operator.par_book(order, wait=False)
        else:
            self.operator.par_away(order, wait=False)


def _facing(top: Top, side: int) -> float:
    """Return the price that an order on this side would get, times the side; infinite if none."""
    price = top.ask if side > 0 else top.bid
    return inf if price is None else side * int(price * DOLLAR)
