"""The benchmarks of the class machine alone. Each runs in a process of its own."""

import itertools
import os
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from lasalle.bench import markets, peer
from lasalle.bench.figures import Figure, InvalidMeasurement, RunLength, interleave
from lasalle.bench.flow import LARGEST, LEVELS, SeededFlow, price_at
from lasalle.bench.harness import (
    FRAME,
    MachineHarness,
    SequencerHarness,
    chunks,
    framed,
    reports_in,
)
from lasalle.bench.markets import CUSTOMER, MAKER
from lasalle_core.engine.outbox import Outbox
from lasalle_core.messages.base import Side
from lasalle_core.messages.commands import Command, MassQuote, Order, Quote
from lasalle_core.messages.reports import Fill
from lasalle_core.server.process import settle_collector
from lasalle_core.values.times import SECOND

RATE = "commands/s"
ROUND = 50_000  # commands
RESTING = 1_000
DEEP = 20_000
MILLION = 1_000_000
BYTES_AN_ORDER = 400
BYTES_A_FINISHED_ORDER = 200

_WARM_UP = 30_000  # commands: well before their end, each finished order pushes out an old one

Round = Callable[[], float]


class SteadyState:
    """A class in its steady state under the flow, with each round's commands drawn in advance."""

    def __init__(self, length: RunLength, harness: MachineHarness, resting: int) -> None:
        self.harness = harness
        self.flow = SeededFlow(harness.machine.listing.series, resting)
        self.opening = self.flow.fill() + self.flow.take(_WARM_UP)
        self.rounds = [self.flow.take(length.of(ROUND)) for _ in range(length.rounds)]
        self._fills: list[Fill] = []

    def matches(self) -> list[peer.Match]:
        """Play the opening, and return its trades."""
        self.harness.load(self.opening, read=self._note_fills)
        pairs = zip(self._fills[::2], self._fills[1::2], strict=True)
        by_age = (sorted(pair, key=lambda fill: -int(fill.id)) for pair in pairs)
        return [(new.id, old.id, new.qty, new.price) for new, old in by_age]

    def rate(self, time: Callable[[Sequence[Command]], int] | None = None) -> Round:
        """Make a function that times the next round, on our book or else by `time`."""
        rounds = iter(self.rounds)

        def measure() -> float:
            commands = next(rounds)
            elapsed = time(commands) if time else self.harness.time(framed(commands))
            return len(commands) * SECOND / elapsed

        return measure

    def _note_fills(self, out: Outbox) -> None:
        self._fills += [report for report in reports_in(out) if isinstance(report, Fill)]


def engine(length: RunLength) -> list[Figure]:
    return [_against_liquibook("engine", length, RESTING)]


def engine_deep(length: RunLength) -> list[Figure]:
    return [_against_liquibook("engine-deep", length, DEEP)]


def _against_liquibook(name: str, length: RunLength, resting: int) -> Figure:
    """Time the flow on our book and on liquibook, which must make the same trades."""
    steady = SteadyState(length, MachineHarness(markets.listing(allocation="time")), resting)
    book = _liquibook_after(steady)
    if book is None:
        return Figure(name, measure(length, steady.rate())[0], None, RATE)
    rate, baseline = measure(length, steady.rate(), steady.rate(book.time))
    if not steady.harness.machine.trades == book.trades == steady.flow.trades:
        raise InvalidMeasurement("the class and liquibook made different numbers of trades")
    return Figure(name, rate, baseline, RATE)


def _liquibook_after(steady: SteadyState) -> peer.Liquibook | None:
    """Play the opening on our book and on a new liquibook, if that is installed."""
    ours = steady.matches()
    if not peer.installed():
        return None
    book = peer.Liquibook()
    if book.matches(steady.opening) != ours:
        raise InvalidMeasurement("the class and liquibook made different trades")
    return book


def engine_shipped(length: RunLength) -> list[Figure]:
    """Measure a class with the default settings, from a frame's bytes to its encoded results."""
    steady = SteadyState(length, _with_five_quoters(), RESTING)
    shard = SequencerHarness(steady.harness)
    shard.time(steady.opening)
    ours = steady.rate(shard.time)
    plain = SteadyState(length, MachineHarness(markets.listing(allocation="time")), RESTING)
    book = _liquibook_after(plain)
    if book is None:
        return [Figure("engine-shipped", measure(length, ours)[0], None, RATE)]
    rate, baseline = measure(length, ours, plain.rate(book.time))
    if book.trades != plain.flow.trades:
        raise InvalidMeasurement("liquibook did not make the flow's trades")
    return [Figure("engine-shipped", rate, baseline, RATE)]


def engine_uma(length: RunLength) -> list[Figure]:
    """Measure UMA allocation, beside allocation by time."""
    quoted = _steady(length, _with_five_quoters(), RESTING)
    ours, baseline = measure(length, quoted, _engine(length))
    return [Figure("engine-uma", ours, baseline, RATE)]


def _with_five_quoters() -> MachineHarness:
    """Make a class with the default settings, and five best quotes that are never used up."""
    makers = [f"{MAKER}{number}" for number in range(1, 6)]
    harness = MachineHarness(markets.listing(makers=makers))
    symbol = harness.machine.listing.series[0]
    for number, maker in enumerate(makers, 1):
        size = number * MILLION
        harness.load([Quote(symbol, price_at("buy", 0), size, price_at("sell", 0), size)], maker)
    return harness


def quotes(length: RunLength) -> list[Figure]:
    """Measure mass quotes that move every series of a large chain."""
    listing = markets.listing(markets.LARGE_CHAIN)
    harness = MachineHarness(listing)
    passes = [
        [MassQuote(rows) for rows in chunks(markets.model_quotes(listing, shift))]
        for shift in (0, 1)
    ]
    harness.load(passes[1], MAKER)

    def rate() -> float:
        elapsed = harness.time(framed([*passes[0], *passes[1]], 1), MAKER)
        return 2 * len(listing.series) * SECOND / elapsed

    ours, baseline = measure(length, rate, _engine(length))
    return [Figure("quotes", ours, baseline, "series/s")]


def growth(length: RunLength) -> list[Figure]:
    """Measure a command's cost with a million orders resting, beside a tenth as many."""
    listing = markets.listing(1_000, allocation="time")
    large, small = (
        _steady(length, MachineHarness(listing), size) for size in (MILLION, MILLION // 10)
    )
    ours, baseline = measure(length, large, small)
    return [Figure("growth", SECOND / ours, SECOND / baseline, "ns")]


def complex_growth(length: RunLength) -> list[Figure]:
    """Measure a quote's cost with 10,000 spreads resting in other series, beside none."""
    ours, baseline = measure(length, _quoting(length, 10_000), _quoting(length, 0))
    return [Figure("complex-growth", ours, baseline, "ns")]


def _quoting(length: RunLength, strategies: int) -> Round:
    """Make a round in which quotes move in 100 series, while spreads rest in the other 900."""
    listing = markets.listing(1_000)
    harness = MachineHarness(listing)
    rows = [markets.model_quotes(listing, shift) for shift in (0, 1)]
    harness.load([MassQuote(rows[1])], MAKER)
    others = listing.series[100:]
    pairs = (pair for gap in itertools.count(1) for pair in zip(others, others[gap:], strict=False))
    spreads = [f"+1:{long},-1:{short}" for long, short in itertools.islice(pairs, strategies)]
    harness.load([Order(f"s{n}", spread, "buy", 1, -MILLION) for n, spread in enumerate(spreads)])
    if len(harness.machine.strategies.by_symbol) != strategies or harness.machine.trades:
        raise InvalidMeasurement("the spreads do not all rest in the complex order book")
    moves = [Quote(*row) for row in rows[0][:100] + rows[1][:100]] * length.of(100)
    return lambda: harness.time(framed(moves), MAKER) / len(moves)


def memory(length: RunLength) -> list[Figure]:
    """Measure the process's growth for each resting order: its id, index, level and spare room."""
    listing = markets.listing(1_000, allocation="time")
    harness = MachineHarness(listing)
    sides: tuple[Side, Side] = ("buy", "sell")
    places = itertools.cycle(itertools.product(range(LEVELS), sides, listing.series))
    settle_collector()
    before = _resident()
    for first in range(0, MILLION, FRAME):
        numbers = range(first, min(first + FRAME, MILLION))
        frame: list[Command] = [
            Order(str(number), symbol, side, 1 + number % LARGEST, price_at(side, depth))
            for number, (depth, side, symbol) in zip(numbers, places, strict=False)
        ]
        harness.load(frame, CUSTOMER)
    if harness.machine.open_orders() != MILLION:
        raise InvalidMeasurement("the orders do not all rest")
    return [Figure("memory", (_resident() - before) / MILLION, BYTES_AN_ORDER, "bytes")]


def memory_finished(length: RunLength) -> list[Figure]:
    """Measure the process's growth for each finished order. Every one trades, and so has a fill."""
    listing = markets.listing(1_000, allocation="time", unique_ids="day")
    harness = MachineHarness(listing)
    sides: tuple[Side, Side] = ("buy", "sell")
    places = itertools.cycle(itertools.product(listing.series, sides))
    settle_collector()
    before = _resident()
    for first in range(0, MILLION, FRAME):
        numbers = range(first, min(first + FRAME, MILLION))
        frame: list[Command] = [
            Order(f"{number:016x}", symbol, side, 1 + number // 2 % LARGEST, price_at("buy", 0))
            for number, (symbol, side) in zip(numbers, places, strict=False)
        ]
        harness.load(frame, CUSTOMER)
    grown = _resident() - before
    if harness.machine.open_orders() or not harness.machine.ledger.can_bust(1):
        raise InvalidMeasurement("the orders have not all finished, or the first is forgotten")
    return [Figure("memory-finished", grown / MILLION, BYTES_A_FINISHED_ORDER, "bytes")]


def _resident() -> int:
    pages = Path("/proc/self/statm")
    if pages.exists():
        return int(pages.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    return 1_024 * int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())]))


def _engine(length: RunLength) -> Round:
    return _steady(length, MachineHarness(markets.listing(allocation="time")), RESTING)


def _steady(length: RunLength, harness: MachineHarness, resting: int) -> Round:
    steady = SteadyState(length, harness, resting)
    harness.load(steady.opening)
    return steady.rate()


def measure(length: RunLength, *sides: Round) -> Sequence[float]:
    settle_collector()
    return interleave(length.rounds, *sides)
