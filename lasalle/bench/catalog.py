"""Every benchmark: its name, what it compares, and its target."""

import difflib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from lasalle.bench import engine, workload
from lasalle.bench.apart import run_apart
from lasalle.bench.figures import Figure
from lasalle.bench.stage import Stage
from lasalle_core.errors import UserError

Measure = Callable[[Stage], list[Figure]]


class Target(NamedTuple):
    at_least: bool
    ratio: float

    def met_by(self, ratio: float) -> bool:
        return ratio >= self.ratio if self.at_least else ratio <= self.ratio

    def __str__(self) -> str:
        return f"{'>=' if self.at_least else '<='} {self.ratio:g}"


class Benchmark(NamedTuple):
    """It gives one figure under its own name, or several named `name/part`."""

    measure: Measure  # which several benchmarks may share
    baseline: str
    target: Target | None = None


def _apart(function: Callable[..., list[Figure]]) -> Measure:
    return lambda stage: run_apart(function, stage.effort)


def _workload(stage: Stage) -> list[Figure]:
    return run_apart(workload.workload, stage.effort, str(stage.workload))


BENCHMARKS = {
    "engine": Benchmark(_apart(engine.engine), "liquibook", Target(True, 1.5)),
    "engine-deep": Benchmark(_apart(engine.engine_deep), "liquibook", Target(True, 4)),
    "engine-uma": Benchmark(_apart(engine.engine_uma), "our engine", Target(True, 0.6)),
    "quotes": Benchmark(_apart(engine.quotes), "our engine", Target(True, 0.25)),
    "growth": Benchmark(_apart(engine.growth), "100,000 orders", Target(False, 1.3)),
    "complex-growth": Benchmark(_apart(engine.complex_growth), "no spreads", Target(False, 1.3)),
    "memory": Benchmark(_apart(engine.memory), "a budget", Target(False, 1)),
    "workload": Benchmark(_workload, "liquibook"),
}


def benchmark_of(figure: Figure) -> Benchmark:
    return BENCHMARKS[figure.name.partition("/")[0]]


def choose(names: Sequence[str], stage: Stage) -> list[str]:
    for name in names:
        if name not in BENCHMARKS:
            near = difflib.get_close_matches(name, BENCHMARKS, n=1)
            hint = f"did you mean {near[0]}?" if near else f"they are {', '.join(BENCHMARKS)}"
            raise UserError(f"there is no benchmark {name[:40]!r}; {hint}")
    if stage.workload is not None:
        return list(dict.fromkeys([*names, "workload"]))
    if "workload" in names:
        raise UserError("the benchmark `workload` needs a file: give it with --workload")
    return list(dict.fromkeys(names)) or [name for name in BENCHMARKS if name != "workload"]


def run(names: Sequence[str], stage: Stage, begin: Callable[[str], None]) -> Iterator[Figure]:
    found: dict[Measure, list[Figure]] = {}
    for name in names:
        begin(name)
        measure = BENCHMARKS[name].measure
        if measure not in found:
            found[measure] = measure(stage)
        yield from (each for each in found[measure] if each.name.partition("/")[0] == name)
