"""Sends customers' orders, drawn from the seed and the model's values and never from the book.

So runs that differ only in their rules are sent the same orders at the same times.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import inf
from random import Random
from typing import Any, NamedTuple

from lasalle.lab.agents.makers import SIDES, net_ticks
from lasalle.lab.agents.model import STEP, Agent, ClassModel, round_passively
from lasalle.lab.agents.quoting import room
from lasalle.lab.agents.surface import PricedSeries
from lasalle.sdk.order import Order
from lasalle.sdk.records import Report
from lasalle_core.messages.base import Origin, Tif
from lasalle_core.values.prices import DOLLAR, PENNY
from lasalle_core.values.symbols import Legs, format_strategy, is_strategy
from lasalle_core.values.ticks import PENNIES
from lasalle_core.values.times import SECOND

_EXPIRY_WEIGHTS = (6, 3, 1)
_ELSEWHERE = 0.15  # of simple orders, which go to any series from 10 to 90 delta
_SIZES = {1: 24, 2: 14, 3: 8, 5: 18, 10: 20, 20: 9, 50: 5, 100: 2}  # contracts: weight
_UNITS = {1: 4, 2: 2, 5: 2, 10: 2}
_REACH = 5  # half widths by which an order that is meant to trade is priced through the value
_MOST_THROUGH = 20  # contracts; a larger one goes at the market, or its balance might rest there
_SMALL_CROSS = 50  # contracts, under which a stop must improve on a market one penny wide
_CANCEL_AFTER = (10, 40)  # seconds before what is left of an order is cancelled
_CONVICTION = 1.25  # standard deviations: the least move that the informed trade on
_EXERCISE_EVERY = 60  # seconds


class _Watched(NamedTuple):
    """An order that is to be cancelled if the value passes its price."""

    order: Order
    model: ClassModel
    side: int
    price: int
    since: int  # the first step at which to look


class CustomerFlow(Agent, ABC):
    """Sends its share of `rate` orders a second in each class, at random times."""

    def __init__(self, models: Sequence[ClassModel], rate: float, numbers: Mapping[str, Any]):
        super().__init__(models)
        self.rate: float = rate * numbers["share"]
        self.numbers = numbers
        self._watched: list[_Watched] = []

    def on_start(self) -> None:
        for model in self.models.values():
            self.trader.cancel_all(class_name=model.name, wait=False)  # left by an earlier start
            self.begin(model)

    @abstractmethod
    def begin(self, model: ClassModel) -> None:
        """Start sending orders in one class."""

    def repeat(
        self,
        model: ClassModel,
        gap: Callable[[], float],
        send: Callable[[], None],
        first: float = 0,
    ) -> None:
        """Call `send` for ever, unless the class is paused, with `gap()` seconds before each."""

        def turn(due: int) -> None:
            # A query may have held it up. After a real stall, what was missed is not sent.
            due = max(due, self.trader.now - STEP) + int(gap() * SECOND)
            self.after(max(0, due - self.trader.now) / SECOND, partial(turn, due))
            if not model.paused and model.near(self.step):
                send()

        first = first or gap()
        self.after(first, partial(turn, self.trader.now + int(first * SECOND)))

    def pick(self, model: ClassModel, random: Random) -> tuple[PricedSeries, list[PricedSeries]]:
        """Draw a series, favouring near expiries and strikes. Returns all of its expiry too."""
        near = model.near(self.step)
        (expiry,) = random.choices(near, _EXPIRY_WEIGHTS[: len(near)])
        return expiry[int(random.triangular(0, len(expiry))) % len(expiry)], expiry

    def draw_size(self, random: Random, weights: dict[int, int]) -> int:
        (usual,) = random.choices(list(weights), list(weights.values()))
        return max(1, round(usual * float(self.numbers["scale"])))

    def watch(self, order: Order, model: ClassModel, side: int, price: int, after: int = 0) -> None:
        self._watched.append(_Watched(order, model, side, price, self.step + after))

    def review(self) -> None:
        """Cancel the resting orders that the value has passed, which would be gifts."""
        step, watched, self._watched = self.step, self._watched, []
        for it in watched:
            if it.order.state not in ("sent", "live"):
                continue
            if step >= it.since and it.side * (it.price - _bound(it, step)) >= 0:
                self.trader.cancel(it.order, wait=False)
                it = it._replace(since=step + 2)  # an auction may refuse it
            self._watched.append(it)

    def cancel_later(self, order: Order, random: Random) -> None:
        self.after(random.uniform(*_CANCEL_AFTER), partial(self._cancel, order))

    def _cancel(self, order: Order) -> None:
        if order.state in ("sent", "live"):
            self.trader.cancel(order, wait=False)
            self.after(_CANCEL_AFTER[0], partial(self._cancel, order))  # an auction may refuse it


class SimpleOrderFlow(CustomerFlow):
    """Sends orders in single series, and exercises early. One order in ten is a broker-dealer's."""

    def on_start(self) -> None:
        super().on_start()
        self._asked: dict[PricedSeries, int] = {}  # to exercise, today
        self.each_step(self.review)
        self.every(_EXERCISE_EVERY, self._exercise)

    def begin(self, model: ClassModel) -> None:
        random = model.random("simple orders")
        self.repeat(
            model, partial(random.expovariate, self.rate), partial(self._send, model, random)
        )

    def _send(self, model: ClassModel, random: Random) -> None:
        step, ticks = self.step, model.ticks
        option, _ = self.pick(model, random)
        if random.random() < _ELSEWHERE:
            option = random.choice(model.selection(step).others or [option])
        worth = model.worth(option, step)
        side, qty = random.choice((1, -1)), self.draw_size(random, _SIZES)
        origin: Origin = "bd" if random.random() < 0.1 else "customer"
        send = partial(
            self.trader.submit, SIDES[side], qty, option.symbol, origin=origin, wait=False
        )
        urgent, kind = random.random() < self.numbers["marketable"], random.random()
        short = 1 + random.random() * option.half_width
        if urgent:
            slack = abs(model.delta(option, step)) * 3 * (room(model, step) + model.drift(step))
            far = (worth.high if side > 0 else worth.low) + side * (
                _REACH * option.half_width + slack
            )
            through = max(ticks.low, round_passively(ticks, -side, far)) / DOLLAR
            tif: Tif = "ioc" if kind > 0.92 else "day"
            at_market = kind < 0.4 or (qty > _MOST_THROUGH and tif == "day")
            near = round_passively(ticks, -side, worth.value + side * 2 * option.half_width)
            stop = max(ticks.low, near) / DOLLAR if kind < 0.03 else None
            order = send(None if at_market else through, tif=tif, stop=stop)
        else:
            price = round_passively(
                ticks, side, (worth.low if side > 0 else worth.high) - side * short
            )
            if price <= 0:
                return
            order = send(price / DOLLAR, aon=kind > 0.92)
            self.watch(order, model, side, price)
        self.cancel_later(order, random)

    def review(self) -> None:
        super().review()
        shown = [it for it in self._watched if it.since <= self.step and not it.order.aon]
        for model in self.models.values():
            model.resting = [
                (it.order.symbol, it.side, it.price) for it in shown if it.model is model
            ]

    def _exercise(self) -> None:
        """Ask to exercise each long option whose time value is less than selling it would cost."""
        step, asked = self.step, {}
        positions = self.trader.positions()
        for model in self.models.values():
            if model.settings.style != "american" or model.paused:
                continue
            for symbol, qty in positions.items():
                if qty > 0 and (option := model.surface.option(symbol)):
                    gain = (model.spot(step) - option.occ.strike) * (
                        1 if option.occ.right == "C" else -1
                    )
                    asked[option] = self._asked.get(option, 0)
                    bid = model.value(option, step) - option.half_width
                    if gain > max(bid, 0) and qty > asked[option]:
                        self.trader.exercise(qty - asked[option], symbol, wait=False)
                        asked[option] = qty
        self._asked = asked


class InformedFlow(CustomerFlow):
    """Customers who know where the stock will be at their horizon, and wait for a large move."""

    def on_start(self) -> None:
        self._waiting = dict.fromkeys(self.models, 0)
        for model in self.models.values():  # they share a firm, whose other orders must stay
            self.begin(model)

    def begin(self, model: ClassModel) -> None:
        random = model.random("informed")
        self.repeat(
            model, partial(random.expovariate, self.rate), partial(self._arrive, model, random)
        )

    def _arrive(self, model: ClassModel, random: Random) -> None:
        self._waiting[model.name] += 1
        if self._waiting[model.name] == 1:
            self._look(model, random)

    def _look(self, model: ClassModel, random: Random) -> None:
        """Trade for those who wait if a large move is coming, and otherwise look again."""
        step = self.step
        move = model.foresee(step, self.numbers["horizon"] // STEP)
        if model.paused or not model.near(step):
            self._waiting[model.name] = 0
            return
        if abs(move) >= _CONVICTION:
            self._waiting[model.name] -= 1
            choices = [self.pick(model, random)[0] for _ in range(3)]
            option = max(choices, key=lambda it: abs(model.delta(it, step)) / it.half_width)
            side = 1 if move * model.delta(option, step) > 0 else -1
            qty = self.draw_size(random, _SIZES)
            self.cancel_later(
                self.trader.submit(SIDES[side], qty, option.symbol, wait=False), random
            )
        if waiting := self._waiting[model.name]:
            pause = STEP / SECOND / (waiting if abs(move) >= _CONVICTION else 1)
            self.after(pause, partial(self._look, model, random))


class CrossFlow(CustomerFlow):
    """A broker that stops its customers' orders at the NBBO, and crosses them in an AIM.

    Where a class has no AIM, or the stop would lose money, or the cross is refused, it sends the
    customer's order alone.
    """

    def on_start(self) -> None:
        self._fallbacks: dict[str, Callable[[], None]] = {}  # by the agency order's id
        super().on_start()

    def on_report(self, report: Report) -> None:
        fallback = self._fallbacks.pop(report.id, None)
        if fallback is not None and report.kind == "rejected":
            fallback()

    def begin(self, model: ClassModel) -> None:
        random = model.random("crosses")
        gap = partial(random.expovariate, self.rate)
        self.repeat(model, gap, partial(self._send, model, random))

    def _send(self, model: ClassModel, random: Random) -> None:
        option, _ = self.pick(model, random)
        side, qty = random.choice((1, -1)), self.draw_size(random, _SIZES)
        edge, matches = option.half_width * random.uniform(0.05, 0.95), random.random() < 0.5
        patience = random.uniform(*_CANCEL_AFTER)
        value, symbol = model.value(option, self.step), option.symbol

        def send_alone() -> None:
            order = self.trader.submit(SIDES[side], qty, symbol, wait=False)
            self.after(patience, partial(self._cancel, order))

        stop = self._stop(symbol, side, qty) if model.settings.aim else 0
        if stop and side * (stop - value) > 0:
            limit = round_passively(PENNIES, -side, value + side * edge)
            match = limit / DOLLAR if matches and side * (stop - limit) > 0 < limit else None
            agency, _ = self.trader.cross(
                SIDES[side], qty, symbol, stop / DOLLAR, match, wait=False
            )
            self._fallbacks[agency.id] = send_alone
        else:
            send_alone()

    def _stop(self, symbol: str, side: int, qty: int) -> int:
        """Return the worst stop that the rule allows the customer; zero if there is none."""
        tops = self.trader.top(symbol), self.trader.away(symbol)
        bid = max((int(top.bid * DOLLAR) for top in tops if top.bid), default=0)
        ask = min((int(top.ask * DOLLAR) for top in tops if top.ask), default=0)
        if not 0 < bid < ask:
            return 0
        must_improve = qty < _SMALL_CROSS and ask - bid == PENNY
        return (ask if side > 0 else bid) - side * PENNY * must_improve


class ComplexOrderFlow(CustomerFlow):
    """Sends complex orders: half of them spreads, and half stock-option orders."""

    def on_start(self) -> None:
        super().on_start()
        self.each_step(self.review)

    def begin(self, model: ClassModel) -> None:
        """Start the two kinds of order, each from its own random stream."""
        spreads, stock = model.random("spreads"), model.random("stock-option orders")
        rate = self.rate / 2
        self.repeat(
            model, partial(spreads.expovariate, rate), partial(self._spread, model, spreads)
        )
        # These come more evenly, so that a watcher never waits long for one.
        gap = partial(stock.uniform, 0.5 / rate, 1.5 / rate)
        self.repeat(model, gap, partial(self._stock_option, model, stock), first=0.5)

    def _spread(self, model: ClassModel, random: Random) -> None:
        option, expiry = self.pick(model, random)
        symbol, occ = option.symbol, option.occ
        above = [o for o in expiry if o.occ.right == occ.right and o.occ.strike > occ.strike]
        twins = [o.symbol for o in expiry if o.occ.strike == occ.strike and o is not option]
        # Each has the least and the most that it can be worth.
        shapes: list[tuple[Legs, float, float]] = [(((1, symbol), (1, it)), 0, inf) for it in twins]
        if above:
            width = above[0].occ.strike - occ.strike
            limits = (0, width) if occ.right == "C" else (-width, 0)
            shapes += [(((1, symbol), (-1, above[0].symbol)), *limits)] * 3  # a vertical
            for wing in above[1:]:
                if wing.occ.strike == occ.strike + 2 * width:  # a butterfly
                    shapes.append(
                        (((1, symbol), (-2, above[0].symbol), (1, wing.symbol)), 0, width)
                    )
        if shapes:
            legs, least, most = random.choice(shapes)
            self._send(model, random, legs, random.choice((1, -1)), 0.5, (least, most))

    def _stock_option(self, model: ClassModel, random: Random) -> None:
        """Send a buy-write on a call, or a married put on a put. Some are unwound."""
        option, _ = self.pick(model, random)
        legs = ((100, model.name), (-1 if option.occ.right == "C" else 1, option.symbol))
        self._send(model, random, legs, 1 if random.random() < 0.6 else -1, 0.85)

    def _send(
        self,
        model: ClassModel,
        random: Random,
        legs: Legs,
        side: int,
        urgency: float,
        limits: tuple[float, float] = (-inf, inf),
    ) -> None:
        strategy, step = format_strategy(legs), self.step
        net = model.net(strategy, step)
        if net is None:
            return
        urgent = random.random() < urgency
        reach = 2 * net.half_width + 3 * model.drift(step) + PENNY
        give = reach if urgent else -1 - random.uniform(0, 0.5) * net.half_width
        wanted = (net.low if side > 0 else net.high) + side * give
        wanted = min(wanted, limits[1] - 1) if side > 0 else max(wanted, limits[0] + 1)
        price = round_passively(net_ticks(model.settings.complex_increment), side, wanted)
        qty, coa = self.draw_size(random, _UNITS), random.random() < 0.8
        order = self.trader.submit(SIDES[side], qty, strategy, price / DOLLAR, coa=coa, wait=False)
        # An urgent one has the time for a COA, and for the floor.
        self.watch(order, model, side, price, after=5 if urgent else 0)
        self.cancel_later(order, random)


def _bound(watched: _Watched, step: int) -> float:
    """Return the value that an order's price must stay short of."""
    model, symbol, side = watched.model, watched.order.symbol, watched.side
    if is_strategy(symbol):
        if net := model.net(symbol, step):
            return net.low if side > 0 else net.high
    elif option := model.surface.option(symbol):
        values, floors, _ = model.valuation(step)
        return (floors if side > 0 else values).item(option.place)
    return -side * inf
