"""Trading on a simulated clock, against the same machines that the live exchange runs."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, cast

from lasalle.cluster.local import START, LocalCluster
from lasalle.cluster.machines import make_machine
from lasalle.config import HOUSE, MarketPlan, load_plan
from lasalle.sdk.operator import Operator, quote_as_house
from lasalle.sdk.records import Rejected
from lasalle.sdk.scheduler import SimulatedScheduler
from lasalle.sdk.simulated import SharedCluster, SimulatedVenue, StrategyFailure
from lasalle.sdk.strategy import Strategy, StrategyRunner
from lasalle.sdk.trade_record import TradeRecord
from lasalle.sdk.trader import Trader
from lasalle.sdk.units import Duration, dollars, nanoseconds
from lasalle.sdk.venue import Venue, session_name
from lasalle_core.errors import UserError
from lasalle_core.messages import reports
from lasalle_core.messages.internal import CBSX
from lasalle_core.messages.tape import TapeEntry
from lasalle_core.messages.wire import AddClass
from lasalle_core.plugins.runner import PluginFault, PluginRunner
from lasalle_core.values.prices import DOLLAR
from lasalle_core.values.symbols import OPERATOR, class_of, multiplier

StrPath = str | os.PathLike[str]
Row = dict[str, Any]

_TIMEOUT = "1h"  # of simulated time, which costs nothing if nothing happens in it


class SimulatedOperator(Operator):
    """An `Operator` on a simulated venue, which has no data folder to connect by."""

    def __init__(self, venue: Venue, classes: Iterable[str] | None, market: "Simulation") -> None:
        Trader.__init__(self, venue, _TIMEOUT, classes)
        self._market = market

    def _requote(self, classes: list[str]) -> None:
        self._market._requote(classes)

    def _add_class(self, request: AddClass) -> None:
        self._market._add_class(request)

    def _advance(self, duration: int) -> None:
        self.sleep(f"{duration // 1_000}us")


class Simulation(Trader):
    """A whole market in this thread, with the calls of a `Client` for `firm`.

    `config`, `chains` and `plugins` are as for `lasalle up`, and `settings` apply to every class.
    Time passes only while a call waits. `latency` is the time that a message takes, each way.
    `plan` and `on_tape` serve `lasalle simulate`, and are not part of the public interface.
    """

    _operator_class = SimulatedOperator

    def __init__(
        self,
        firm: str = "TRADER",
        config: StrPath | None = None,
        *,
        chains: StrPath | Iterable[StrPath] = (),
        settings: Mapping[str, object] | None = None,
        latency: Duration = 0,
        plugins: StrPath | Iterable[StrPath] = (),
        plan: MarketPlan | None = None,
        on_tape: Callable[[int, str, list[TapeEntry]], None] | None = None,
    ) -> None:
        session_name(firm, "0")
        plan = plan or read_plan(config, chains, settings, plugins=plugins, in_program=True)
        self._trade_record = TradeRecord()
        self._members: list[tuple[SimulatedVenue, Trader]] = []
        self._plan = plan
        self._fault: PluginFault | None = None  # that has yet to be raised
        start = time.time_ns() if plan.real_time else START
        cluster = LocalCluster(
            plan.listings,
            shards=1,
            start=start,
            journal=False,
            on_tape=on_tape or self._trade_record.take,
            make=partial(make_machine, runner=PluginRunner(plan.plugins, self._note_fault)),
        )
        self._shared = SharedCluster(cluster, shortcut=True)
        cluster.settle()
        self._house_quotes = dict(plan.house_quotes)
        self._requote([listing.name for listing in plan.listings])
        cluster.settle()
        venue = self._connect(firm, latency)
        super().__init__(venue, _TIMEOUT, None)
        venue.logged_on()
        if plan.schedule is not None:
            self.add(SimulatedScheduler(plan.schedule), OPERATOR, classes=())

    def client(
        self, firm: str, *, latency: Duration = 0, classes: Iterable[str] | None = None
    ) -> Trader:
        """Connect another member to this market."""
        with self._shared.lock:
            if self._link.venue.closed:
                raise UserError("this simulation is closed")
            venue = self._connect(firm, latency)
            if firm == OPERATOR:
                member: Trader = self._operator_class(venue, classes, self)
            else:
                member = Trader(venue, _TIMEOUT, classes)
            venue.logged_on()
            self._members.append((venue, member))
        return member

    def operator(self, *, latency: Duration = 0) -> Operator:
        """Connect as this market's operator."""
        return cast(Operator, self.client(OPERATOR, latency=latency))

    def add(
        self,
        strategy: Strategy,
        firm: str,
        *,
        latency: Duration = 0,
        classes: Iterable[str] | None = None,
    ) -> Trader:
        """Start a strategy as `firm`. It runs whenever time passes, until it or this is stopped."""
        return self._add(strategy, self.client(firm, latency=latency, classes=classes))

    def _add(self, strategy: Strategy, trader: Trader, *, at_once: bool = False) -> Trader:
        """Start a strategy on a new member. With `at_once`, its `on_start` takes no time."""
        venue = cast(SimulatedVenue, trader._link.venue)
        with venue.lock:
            venue.runner = StrategyRunner(trader, strategy)
            with venue.without_latency() if at_once else nullcontext():
                venue.runner.start()
            self._shared.cluster.call_at(self.now, venue.run_strategy)
        return trader

    def close(self) -> None:
        """Stop every strategy. The rows and each member's positions can still be read."""
        with self._shared.lock:
            for venue, _ in self._members:
                venue.stop_strategy()
            for _, member in self._members:
                member.close()
            super().close()
            self._shared.cluster.close()

    def trades(self, *, floats: bool = False) -> list[Row]:
        """List every member's trades so far, for `pandas.DataFrame`; with `floats`, no Decimals."""
        price = _float if floats else dollars
        return [
            {
                "time": time,
                "class_name": class_of(book),
                "trade": it.trade,
                "symbol": it.symbol,
                "qty": it.qty,
                "price": price(it.price + self._trade_record.change(book, it.trade, it.symbol)),
                "buyer": it.buyer,
                "buy_id": it.buy_id,
                "seller": it.seller,
                "sell_id": it.sell_id,
                "via": it.via,
                "rule": it.rule,
                "leg": it.leg,
                "busted": (book, it.trade) in self._trade_record.busted,
                "buy_number": it.buy_number,
                "sell_number": it.sell_number,
            }
            for time, book, it in self._trade_record.trades
        ]

    def fills(self, firm: str | None = None, *, floats: bool = False) -> list[Row]:
        """List one firm's fills so far, or every firm's, as one row for each leg."""
        price: Callable[[int], Decimal | float] = _float if floats else dollars
        return [
            {
                "time": time,
                "class_name": class_of(book),
                "trade": it.trade,
                "firm": owner,
                "id": it.id,
                "symbol": symbol,
                "side": side,
                "qty": qty,
                "price": price(leg_price + self._trade_record.change(book, it.trade, symbol)),
                "strategy": it.symbol if it.legs else None,
                "net_price": (
                    price(it.price + self._trade_record.change(book, it.trade, it.symbol))
                    if it.legs
                    else None
                ),
                "via": it.via,
                "rule": it.rule,
                "rebate": price(it.rebate or 0),
                "busted": (book, it.trade) in self._trade_record.busted,
                "number": it.order_number,
                "fee": price(_fee_on(it, symbol, qty)),
                "account": it.account,
                "effect": it.effect,
            }
            for time, book, owner, it in self._trade_record.fills
            if firm in (None, owner)
            for symbol, side, qty, leg_price in it.legs or [(it.symbol, it.side, it.qty, it.price)]
        ]

    def _requote(self, classes: list[str]) -> None:
        quotes = {book: it for book, it in self._house_quotes.items() if class_of(book) in classes}
        quote_as_house(Trader(self._connect(HOUSE, 0), _TIMEOUT, ()), quotes)

    def _add_class(self, request: AddClass) -> None:
        cluster = self._shared.cluster
        try:
            listings = list(cluster.placement.books[CBSX].values())
            planned = self._plan.read_late_class(request, listings)
        except UserError as error:
            raise Rejected(str(error), "declined") from None
        with self._shared.lock:
            cluster.add_class(planned.listing)
            self._house_quotes |= planned.quotes
            self._requote([planned.listing.name])

    def _note_fault(self, fault: PluginFault) -> None:
        """Raise a plug-in's failure in the call that waits, once the book has done its work."""
        if self._fault is None:
            self._fault = fault
            self._shared.cluster.call_at(self._shared.cluster.now, self._raise_fault)

    def _raise_fault(self) -> None:
        assert self._fault is not None
        error = UserError(str(self._fault))
        error.__cause__, self._fault = self._fault.__cause__, None
        raise StrategyFailure(error)

    def _connect(self, firm: str, latency: Duration) -> SimulatedVenue:
        name = session_name(firm, str(next(self._shared.sessions)))
        return SimulatedVenue(self._shared, name, nanoseconds(latency))


def read_plan(
    config: StrPath | None,
    chains: StrPath | Iterable[StrPath],
    settings: Mapping[str, object] | None,
    *,
    demo: bool = False,
    plugins: StrPath | Iterable[StrPath] = (),
    in_program: bool = False,
) -> MarketPlan:
    """Load a market's plan from paths as a user gives them."""
    path, rules = None if config is None else Path(config), as_paths(plugins)
    return load_plan(path, as_paths(chains), demo, settings, plugins=rules, in_program=in_program)


def as_paths(given: StrPath | Iterable[StrPath]) -> list[Path]:
    return [Path(it) for it in ([given] if isinstance(given, str | os.PathLike) else given)]


def _fee_on(fill: reports.Fill, symbol: str, qty: int) -> int:
    """Give one leg's share of a fill's fee, which is the same for each option contract."""
    if not fill.legs or not fill.fee:
        return fill.fee
    contracts = sum(size for leg, _, size, _ in fill.legs if multiplier(leg) > 1)
    return fill.fee * qty // contracts if multiplier(symbol) > 1 else 0


def _float(price: int) -> float:
    return price / DOLLAR
