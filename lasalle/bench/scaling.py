"""Whether ten times the input costs about ten times as much, on paths that a member can repeat.

Each case prepares a class off the clock, and returns the commands to time.
"""

from collections.abc import Callable, Sequence
from time import thread_time_ns

from msgspec.structs import replace

from lasalle.bench import markets
from lasalle.bench.figures import Figure, InvalidMeasurement, RunLength
from lasalle.bench.harness import MachineHarness
from lasalle.bench.markets import CUSTOMER, MAKER
from lasalle_core.messages.base import Side
from lasalle_core.messages.commands import (
    Away,
    CancelAll,
    Command,
    Control,
    MassQuote,
    Order,
    Quote,
    Respond,
)
from lasalle_core.server.process import settle_collector
from lasalle_core.values.listing import Membership
from lasalle_core.values.prices import DOLLAR, PENNY
from lasalle_core.values.symbols import OPERATOR
from lasalle_core.values.times import MILLISECOND, SECOND

SIZE = 1_000  # of the smaller run
DEALER = "BENCH-BD"
CAREFUL = "BENCH-STP"  # prevents self-trades


class ScalingRun:
    """One class, the work to be timed in it, and how many prints that work must make."""

    def __init__(self, series: int = 2, **settings: str) -> None:
        listing = markets.listing(series, ticks="all-penny", **settings)
        others = (
            Membership(firm=DEALER, origin="bd"),
            Membership(firm=CAREFUL, prevent_self_trade=True),
        )
        self.harness = MachineHarness(replace(listing, members=(*listing.members, *others)))
        self.series = listing.series
        self.call = listing.series[0]
        self.spread = f"+1:{self.call},-1:{listing.series[1]}"
        self.prints = 0
        self._work: list[tuple[str, Sequence[Command]]] = []
        self._ids = 0

    def order(self, side: Side, qty: int, price: int | None, symbol: str = "") -> Order:
        self._ids += 1
        return Order(str(self._ids), symbol or self.call, side, qty, price)

    def prepare(self, firm: str, *commands: Command) -> None:
        self.harness.load(commands, firm)

    def then(self, firm: str, *commands: Command) -> None:
        self._work.append((firm, commands))

    def run_timers(self) -> None:
        machine = self.harness.machine
        machine.set_clock(machine.now + 60 * SECOND)
        while machine.deadline() <= machine.now:
            machine.fire(machine.now)
            machine.publish().clear()

    def time(self) -> float:
        """Do the work and then fire the timers. Returns the processor's milliseconds."""
        before = self.harness.machine.trades
        settle_collector()
        elapsed = sum(self.harness.time([list(commands)], firm) for firm, commands in self._work)
        started = thread_time_ns()
        self.run_timers()
        elapsed += thread_time_ns() - started
        if self.harness.machine.trades - before != self.prints:
            raise InvalidMeasurement("a case of scaling did not make the trades that it should")
        return elapsed / MILLISECOND


def _crowded_price(n: int, firm: str = CUSTOMER, **settings: str) -> ScalingRun:
    run = ScalingRun(2, **settings)
    run.prepare(DEALER, *(run.order("sell", 5 + i % 3, DOLLAR) for i in range(n)))
    run.then(firm, *(run.order("buy", 1, DOLLAR) for _ in range(n)))
    run.prints = n
    return run


def _one_large_order(n: int) -> ScalingRun:
    """Pro-rata, where one order that takes every contract stands among many small ones."""
    run = ScalingRun(allocation="pro-rata")
    sizes = [*[1] * (n // 2), 100 * n, *[1] * (n // 2)]
    run.prepare(DEALER, *(run.order("sell", size, DOLLAR) for size in sizes))
    run.then(CUSTOMER, *(run.order("buy", 1, DOLLAR) for _ in range(n)))
    run.prints = n
    return run


def _customers_at_the_back(n: int) -> ScalingRun:
    run = _crowded_price(n, CAREFUL)
    run.prepare(CUSTOMER, *(run.order("sell", 1, DOLLAR) for _ in range(n)))
    return run


def _crowded_spread(n: int) -> ScalingRun:
    run = ScalingRun()
    run.prepare(DEALER, *(run.order("sell", 5, DOLLAR, run.spread) for _ in range(n)))
    run.then(CUSTOMER, *(run.order("buy", 1, DOLLAR, run.spread) for _ in range(n)))
    run.prints = n
    return run


def _stops(n: int) -> ScalingRun:
    run = ScalingRun(allocation="time")
    run.prepare(DEALER, run.order("sell", n + 1, DOLLAR))
    stops = [replace(run.order("buy", 1, None), stop=DOLLAR) for _ in range(n)]
    run.prepare(CUSTOMER, *stops, replace(run.order("buy", 1, None), stop=9 * DOLLAR))
    run.then(CUSTOMER, run.order("buy", 1, DOLLAR))
    run.prints = n + 1
    return run


def _cancels_by_symbol(n: int) -> ScalingRun:
    run = ScalingRun(n)
    run.prepare(MAKER, MassQuote([(symbol, DOLLAR, 1, 2 * DOLLAR, 1) for symbol in run.series]))
    run.prepare(MAKER, *(run.order("buy", 1, DOLLAR, symbol) for symbol in run.series))
    run.then(MAKER, *map(CancelAll, run.series), *[CancelAll()] * n)
    return run


def _coa_joiners(n: int) -> ScalingRun:
    """Orders that join one auction, while their member asks to cancel them and trades on."""
    run = ScalingRun(coa="1s")
    joiners = [replace(run.order("buy", 2, DOLLAR, run.spread), coa=True) for _ in range(n)]
    run.then(CAREFUL, *joiners, CancelAll())
    run.then(MAKER, Respond("r", 1, "sell", n, DOLLAR))
    run.then(DEALER, *(run.order("buy", 1, PENNY) for _ in range(n)))
    run.prints = n // 2
    return run


def _strategies(n: int) -> ScalingRun:
    """Rest a spread between one series and each of `n` others."""
    run = ScalingRun(n + 1)
    others = run.series[1:]
    run.prepare(MAKER, MassQuote([(symbol, DOLLAR, 1, None, 0) for symbol in others]))
    run.prepare(MAKER, Quote(run.call, None, 0, 9 * DOLLAR, n))
    spreads = (run.order("buy", 1, DOLLAR, f"+1:{run.call},-1:{other}") for other in others)
    run.prepare(CUSTOMER, *spreads)
    return run


def _freed_strategies(n: int) -> ScalingRun:
    run = _strategies(n)
    run.then(MAKER, Quote(run.call, None, 0, 2 * DOLLAR, n))
    run.prints = 2 * n
    return run


def _far_strategies(n: int) -> ScalingRun:
    run = _strategies(n)
    run.then(MAKER, *(Quote(run.call, None, 0, 9 * DOLLAR - i % 2 * PENNY, n) for i in range(n)))
    return run


def _orders_on_par(n: int) -> ScalingRun:
    run = ScalingRun(cob_origins="customer")
    run.prepare(CUSTOMER, run.order("sell", 1, DOLLAR, run.spread))
    run.then(DEALER, *(run.order("buy", 1, DOLLAR - i % 2 * PENNY, run.spread) for i in range(n)))
    return run


def _flashes(n: int) -> ScalingRun:
    run = ScalingRun(hal="1s")
    run.prepare(OPERATOR, Away(run.call, None, 0, DOLLAR, n))
    run.then(CAREFUL, *(run.order("buy", 1, DOLLAR) for _ in range(n)))
    run.then(DEALER, *(run.order("sell", 1, 2 * DOLLAR) for _ in range(n)))
    run.then(DEALER, run.order("sell", 1, DOLLAR))
    run.prints = 1
    return run


def _all_or_none(n: int) -> ScalingRun:
    """Large orders that nothing can fill, and then small ones that a single offer frees."""
    run = ScalingRun(allocation="time")
    run.prepare(DEALER, run.order("sell", 1, DOLLAR))
    run.then(CUSTOMER, *(replace(run.order("buy", 9 * n, 2 * DOLLAR), aon=True) for _ in range(n)))
    run.then(CUSTOMER, *(replace(run.order("buy", 2, DOLLAR), aon=True) for _ in range(n)))
    run.then(DEALER, *(run.order("sell", 1, DOLLAR) for _ in range(2 * n - 1)))
    run.prints = 2 * n
    return run


def _all_or_none_in_many_series(n: int) -> ScalingRun:
    """An order in each series, all of which one mass quote frees."""
    run = ScalingRun(n)
    run.prepare(DEALER, *(run.order("sell", 1, DOLLAR, symbol) for symbol in run.series))
    run.prepare(
        CUSTOMER, *(replace(run.order("buy", 2, DOLLAR, it), aon=True) for it in run.series)
    )
    run.then(MAKER, MassQuote([(symbol, None, 0, DOLLAR, 1) for symbol in run.series]))
    run.prints = 2 * n
    return run


def _held_series(n: int) -> ScalingRun:
    """Orders in one held series, and then a mass quote that opens many."""
    run = ScalingRun(n)
    run.prepare(OPERATOR, Control("halt"), Control("resume"))
    run.run_timers()
    run.then(CAREFUL, *(run.order("sell", 1, 2 * DOLLAR) for _ in range(n)))
    run.then(MAKER, MassQuote([(it, DOLLAR, 1, DOLLAR + PENNY, 1) for it in run.series]))
    return run


def _sweep_of_the_legs(n: int) -> ScalingRun:
    run = ScalingRun()
    run.prepare(DEALER, *(run.order("sell", 1, DOLLAR + i * PENNY) for i in range(n)))
    run.prepare(DEALER, run.order("buy", n, PENNY, run.series[1]))
    run.then(CUSTOMER, run.order("buy", n, None, run.spread))
    run.prints = 2 * n
    return run


CASES: dict[str, Callable[[int], ScalingRun]] = {
    "uma": _crowded_price,
    "pro-rata": lambda n: _crowded_price(n, allocation="pro-rata"),
    "pro-rata-large": _one_large_order,
    "customers": _customers_at_the_back,
    "complex-book": _crowded_spread,
    "stops": _stops,
    "cancels": _cancels_by_symbol,
    "coa": _coa_joiners,
    "freed": _freed_strategies,
    "far-off": _far_strategies,
    "par": _orders_on_par,
    "flashes": _flashes,
    "all-or-none": _all_or_none,
    "all-or-none-series": _all_or_none_in_many_series,
    "held": _held_series,
    "sweep": _sweep_of_the_legs,
}


def scaling(length: RunLength) -> list[Figure]:
    """Time each case at two sizes, as the best of a few turns. The first figure is the worst."""
    size, turns = 2 * length.of(SIZE // 2), max(1, length.rounds // 5)
    figures = []
    for name, case in CASES.items():
        times = [(case(10 * size).time(), case(size).time()) for _ in range(turns)]
        large, small = (min(each) for each in zip(*times, strict=True))
        figures.append(Figure(f"scaling/{name}", large, small, "ms"))
    worst = max(figures, key=lambda figure: figure.ratio or 0)
    return [replace(worst, name="scaling"), *figures]
