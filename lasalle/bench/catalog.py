"""Lists every benchmark with its baseline and target, and runs those that are chosen."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from lasalle.bench import (
    clients,
    cluster,
    engine,
    fix,
    http,
    legs,
    mechanisms,
    replicated,
    scaling,
    shipped,
    stall,
    workload,
)
from lasalle.bench.figures import QUICK, Figure, InvalidMeasurement
from lasalle.bench.isolation import run_in_new_process
from lasalle.bench.setup import BenchSetup
from lasalle_core.errors import UserError

Measure = Callable[[BenchSetup], list[Figure]]


class Target(NamedTuple):
    """A bound on the ratio of our figure to the baseline."""

    at_least: bool
    ratio: float

    def met_by(self, ratio: float) -> bool:
        return ratio >= self.ratio if self.at_least else ratio <= self.ratio

    def __str__(self) -> str:
        return f"{'>=' if self.at_least else '<='} {self.ratio:g}"


class Benchmark(NamedTuple):
    """One benchmark, which gives a figure under its own name, or several named `name/part`."""

    measure: Measure  # which several benchmarks may share
    baseline: str
    target: Target | None = None
    live: bool = False  # it can also run on a live market, one that is already up
    quick: bool = True  # it is one of those that --quick runs unasked
    by_default: Callable[[], bool] = lambda: True  # whether it runs when no name is given
    parts: Mapping[str, Target] | None = None  # targets of their own, where it has none for all


def _at_least(ratio: float) -> Target:
    return Target(at_least=True, ratio=ratio)


def _at_most(ratio: float) -> Target:
    return Target(at_least=False, ratio=ratio)


def _isolated(function: Callable[..., list[Figure]]) -> Measure:
    return lambda setup: run_in_new_process(function, setup.length)


def _workload(setup: BenchSetup) -> list[Figure]:
    return run_in_new_process(workload.workload, setup.length, str(setup.workload))


BENCHMARKS = {
    "engine-shipped": Benchmark(_isolated(engine.engine_shipped), "liquibook", _at_least(1)),
    "engine": Benchmark(_isolated(engine.engine), "liquibook", _at_least(1.7)),
    "engine-deep": Benchmark(_isolated(engine.engine_deep), "liquibook", _at_least(4)),
    "engine-uma": Benchmark(_isolated(engine.engine_uma), "our engine", _at_least(0.6)),
    "quotes": Benchmark(_isolated(engine.quotes), "our engine", _at_least(0.7)),
    "round-trip": Benchmark(cluster.round_trip, "the echo", _at_most(1.2), live=True),
    "round-trip-p99": Benchmark(cluster.round_trip, "the echo", _at_most(1.3), live=True),
    "round-trip-synced": Benchmark(
        cluster.round_trip_synced, "a synced echo", _at_most(1.2), live=True
    ),
    "round-trip-replicated": Benchmark(
        replicated.round_trip, "a synced round trip", quick=False, by_default=replicated.possible
    ),
    "throughput": Benchmark(cluster.throughput, "the echo", _at_least(0.75), live=True),
    "throughput-batched": Benchmark(
        cluster.throughput_batched, "the echo", _at_least(0.25), live=True
    ),
    "throughput-shipped": Benchmark(
        shipped.throughput_shipped, "our throughput-batched", _at_least(0.5)
    ),
    "simulation": Benchmark(_isolated(shipped.simulation), "our engine", _at_least(0.1)),
    "stock-option": Benchmark(mechanisms.stock_option, "a synced round trip", _at_most(2.3)),
    "auction-lateness": Benchmark(mechanisms.auction_lateness, "a bare timer", _at_most(1.5)),
    "growth": Benchmark(_isolated(engine.growth), "100,000 orders", _at_most(1.3)),
    "complex-growth": Benchmark(_isolated(engine.complex_growth), "no spreads", _at_most(1.3)),
    "shared-leg": Benchmark(_isolated(legs.shared_leg), "200 strategies", _at_most(2)),
    "stock-tick": Benchmark(_isolated(legs.stock_tick), "200 strategies", _at_most(2)),
    "scaling": Benchmark(_isolated(scaling.scaling), "a tenth as much", _at_most(15)),
    "stall": Benchmark(stall.stall, "a budget", _at_most(1)),
    "memory": Benchmark(_isolated(engine.memory), "a budget", _at_most(1)),
    "memory-finished": Benchmark(_isolated(engine.memory_finished), "a budget", _at_most(1)),
    "latency": Benchmark(cluster.round_trip, "the echo", live=True),
    "latency-synced": Benchmark(cluster.round_trip_synced, "a synced echo", live=True),
    "load": Benchmark(cluster.load, "the echo", live=True),
    "shards": Benchmark(cluster.shards, "one shard"),
    "client": Benchmark(
        clients.client,
        "the plain client",
        live=True,
        quick=False,
        parts={"throughput-batched": _at_least(0.7)},
    ),
    "fix": Benchmark(
        fix.fix,
        "Client",
        live=True,
        quick=False,
        parts={"round-trip": _at_most(1.8), "throughput": _at_least(0.4)},
    ),
    "fix-peer": Benchmark(fix.fix_peer, "QuickFIX", _at_least(1)),
    "http": Benchmark(http.http, "Client", quick=False),
    "opening": Benchmark(mechanisms.opening, "the whole rotation", quick=False),
    "workload": Benchmark(_workload, "liquibook", by_default=lambda: False),
}


def benchmark_of(figure: Figure) -> Benchmark:
    return BENCHMARKS[figure.name.partition("/")[0]]


def target_of(figure: Figure) -> Target | None:
    benchmark = benchmark_of(figure)
    return (benchmark.parts or {}).get(figure.name.partition("/")[2], benchmark.target)


def choose(names: Sequence[str], setup: BenchSetup, plot: bool = False) -> list[str]:
    """Check the names to run. With no name and no workload, choose all that the setup allows."""
    for name in names:
        if name not in BENCHMARKS:
            near = difflib.get_close_matches(name, BENCHMARKS, n=1)
            hint = f"did you mean {near[0]}?" if near else f"they are {', '.join(BENCHMARKS)}"
            raise UserError(f"there is no benchmark {name[:40]!r}; {hint}")
        if setup.data is not None and not BENCHMARKS[name].live:
            raise UserError(f"{name} cannot run on a market that is already up; leave out --data")
    chosen = list(names)
    if setup.workload is not None:
        workload.check(setup.workload)
        chosen.append("workload")
    elif "workload" in names:
        raise UserError("the benchmark `workload` needs a file: give it with --workload")
    elif not names:
        chosen = [
            name
            for name, benchmark in BENCHMARKS.items()
            if benchmark.by_default()
            and (benchmark.live or setup.data is None)
            and (benchmark.quick or setup.length != QUICK)
        ]
    return list(dict.fromkeys([*chosen, "load"] if plot else chosen))


def run(
    names: Sequence[str], setup: BenchSetup, tell: Callable[[str], None]
) -> tuple[list[Figure], list[str]]:
    """Run benchmarks. Returns their figures, and the names of those that were invalid."""
    measured: dict[Measure, list[Figure]] = {}
    figures, invalid = [], []
    for name in names:
        measure = BENCHMARKS[name].measure
        try:
            if measure not in measured:
                tell(f"measuring {name}")
                measured[measure] = measure(setup)
        except InvalidMeasurement as why:
            tell(f"lasalle: {name} has no figure: {why}")
            invalid.append(name)
        else:
            figures += [each for each in measured[measure] if each.name.partition("/")[0] == name]
    return figures, invalid
