"""Takes one simulated market through its days, and measures it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, cast

from lasalle.lab.agents.market import OnTape, SimulatedMarket, closing_price
from lasalle.lab.studies.accounts import dollars_by_firm, position_greeks
from lasalle.lab.studies.measures import TradingSums
from lasalle.lab.studies.record import RunRecorder
from lasalle.lab.studies.tally import Tally
from lasalle.lab.studies.user_strategy import TRADER
from lasalle.sdk.simulated import SimulatedVenue
from lasalle.sdk.strategy import Strategy
from lasalle_core.messages.tape import TapeEntry
from lasalle_core.values.calendar import parse_date
from lasalle_core.values.greeks import Sensitivities, option_greeks, years_from
from lasalle_core.values.symbols import OPERATOR, multiplier, parse_occ, stock_book
from lasalle_core.values.times import NEVER, SECOND

_STRIDE = 20 * SECOND  # of simulated time, between reports of progress
_TO_STOP = 60 * SECOND  # that a strategy's `on_stop` may wait


class _TimeUp(BaseException):
    """Breaks off a strategy's call that is still waiting. Its `except Exception` lets this pass."""


class Trial(Strategy):
    """One run. It acts as the operator: it reads the true values each second, and ends the days.

    `open_market` starts a market that gives its tape to a function. `record` holds the columns
    that name the run, if it is to be recorded.
    """

    def __init__(
        self,
        classes: list[str],
        open_market: Callable[[OnTape], SimulatedMarket],
        *,
        keep_trades: bool,
        record: Mapping[str, int | str] | None,
    ) -> None:
        self.tally = Tally(classes, keep_trades)
        self.recorder = None if record is None else RunRecorder(record)
        self.market = open_market(self.tally.take if record is None else self._take)
        self.start = min(model.start for model in self.market.models.values())
        self._deadline = NEVER
        if self.recorder is not None:
            self.recorder.start = self.start

    def run(
        self,
        duration: int,
        days: int | None,
        user: tuple[Strategy, int] | None,
        progress: Callable[[int], None],
    ) -> dict[str, Any]:
        """Trade for `days`, or one that is not ended, with the user's strategy at its latency."""
        market, end = self.market, self.start + duration * (days or 1)
        market.add(self, OPERATOR, classes=())
        self._each_second()
        for day in range(1, days or 1):
            self.after(max(0, self.start + day * duration - market.now) / SECOND, self._next_day)
        if user is not None:
            self._break_off_at(user[0], end)
        with suppress(_TimeUp):
            if user is not None:
                market.add(user[0], TRADER, latency=user[1] / SECOND)
            while (left := end - market.now) > 0:
                market.sleep(min(left, _STRIDE) / SECOND)
                progress(market.now - self.start)
        self._deadline = NEVER
        self.tally.realise(market.true_value)
        if days is not None:
            self._settle()
            self.operator.end_of_day(house=False)
        if user is not None:
            self._stop(*user)
        self._sample()
        return self._measures([] if user is None else [TRADER])

    def _take(self, time: int, book: str, entries: list[TapeEntry]) -> None:
        assert self.recorder is not None
        self.tally.take(time, book, entries)
        self.recorder.take(time, book, entries)

    def _each_second(self) -> None:
        self.after((SECOND - (self.market.now - self.start) % SECOND) / SECOND, self._each_second)
        self._sample()

    def _sample(self) -> None:
        market, now = self.market, self.market.now
        self.tally.realise(market.true_value, now)
        for name, model in market.models.items():
            # Asked for in every run, since the first to ask sets the widths that traders see.
            near = model.selection(model.step(now)).near
            if self.recorder is not None:
                active = (it.symbol for expiry in near for it in expiry)
                for symbol in (name, *active, *self.tally.accounts[name].last):
                    if (value := market.true_value(symbol)) is not None:
                        self.recorder.value(now, name, symbol, value)

    def _next_day(self) -> None:
        self.tally.realise(self.market.true_value)
        self._settle()
        self.operator.next_day()

    def _settle(self) -> None:
        for name in self.market.models:
            if price := self.market.run_to_expiry(name) or self.market.true_value(name):
                self.operator.settle(name, closing_price(price))

    def _break_off_at(self, strategy: Strategy, time: int) -> None:
        """Make sure that the strategy is not in a call that waits, after this time."""

        def break_off() -> None:
            if self._deadline == time:
                if (runner := strategy.trader._runner) and runner.busy:
                    raise _TimeUp
                cluster.call_at(cluster.now + SECOND, break_off)  # it may begin one this instant

        self._deadline, cluster = time, self.market._shared.cluster
        cluster.call_at(time, break_off)

    def _stop(self, strategy: Strategy, latency: int) -> None:
        """Let the strategy hear of the day's end, call its `on_stop`, and let its orders land."""
        round_trip = 2 * latency / SECOND
        self._break_off_at(strategy, self.market.now + _TO_STOP)
        with suppress(_TimeUp):
            self.market.sleep(round_trip)
        self._break_off_at(strategy, self.market.now + _TO_STOP)
        with suppress(_TimeUp):
            cast(SimulatedVenue, strategy.trader._link.venue).stop_strategy()
        self._deadline = NEVER
        self.market.sleep(round_trip)

    def _measures(self, shown: list[str]) -> dict[str, Any]:
        """Give the run's measures, and each class's. The firms `shown` get positions and greeks."""
        tally, cluster = self.tally, self.market._shared.cluster
        pnl = {name: own.pnl(self.market.true_value) for name, own in tally.accounts.items()}

        def of(names: list[str]) -> dict[str, Any]:
            accounts = [tally.accounts[name] for name in names]
            books = [book for name in names for book in (name, stock_book(name))]
            sessions = [
                it for book in books for it in cluster.sequencer(book).sessions.active.values()
            ]
            measures = {
                **TradingSums.total(tally.classes[name] for name in names).measures(),
                "pnl": dollars_by_firm((pnl[name] for name in names), shown),
                "fees": dollars_by_firm((own.fees for own in accounts), shown),
                "commands": sum(session.received for session in sessions),
            }
            for firm in shown:
                held = {symbol: qty for own in accounts for symbol, qty in own.held(firm).items()}
                greeks = position_greeks(it for name in names for it in self._greeks(name, firm))
                measures.setdefault("positions", {})[firm] = held
                measures.setdefault("greeks", {})[firm] = greeks
            return measures

        classes = {name: of([name]) for name in tally.classes}
        return {**of(list(tally.classes)), "order_flow": tally.order_flow, "classes": classes}

    def _greeks(self, name: str, firm: str) -> Iterator[tuple[int, Sensitivities]]:
        """Yield each of a firm's positions in a class as shares, with the greeks of its mark."""
        accounts, value = self.tally.accounts[name], self.market.true_value
        today, stock = self.trader._circular(name, series=False), accounts.mark(name, value)
        for symbol, qty in accounts.held(firm).items():
            if symbol == name:
                yield qty, Sensitivities(delta=1.0)
            elif stock:
                occ = parse_occ(symbol)
                years = years_from(parse_date(today.date), today.time, occ.expiry)
                greeks = option_greeks(occ, accounts.mark(symbol, value), stock, years)
                yield qty * multiplier(symbol), greeks
