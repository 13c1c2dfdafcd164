"""Real processes. No test here asserts a time."""

import json
import subprocess
import sys

import pytest

from lasalle.bench import catalog, engine, peer, replicated, scaling
from lasalle.bench.figures import FULL, QUICK, Figure, InvalidMeasurement, RunLength
from lasalle.bench.setup import BenchSetup
from lasalle.cli.bench import bench as command
from lasalle.testing import Market

BRIEF = RunLength(rounds=1, scale=0.02)
TARGETS = {
    "engine-shipped": ">= 1",
    "engine": ">= 1.7",
    "engine-deep": ">= 4",
    "engine-uma": ">= 0.6",
    "quotes": ">= 0.7",
    "round-trip": "<= 1.2",
    "round-trip-p99": "<= 1.3",
    "round-trip-synced": "<= 1.2",
    "throughput": ">= 0.75",
    "throughput-batched": ">= 0.25",
    "throughput-shipped": ">= 0.5",
    "simulation": ">= 0.1",
    "stock-option": "<= 2.3",
    "auction-lateness": "<= 1.5",
    "growth": "<= 1.3",
    "complex-growth": "<= 1.3",
    "shared-leg": "<= 2",
    "stock-tick": "<= 2",
    "scaling": "<= 15",
    "stall": "<= 1",
    "memory": "<= 1",
    "memory-finished": "<= 1",
    "fix-peer": ">= 1",
}
PARTS = {
    "latency": ["p50", "p90", "p99", "p99.9"],
    "latency-synced": ["p50", "p90", "p99", "p99.9"],
    "round-trip-replicated": ["", "p99"],
    "client": ["round-trip", "throughput", "throughput-batched"],
    "fix": ["round-trip", "throughput"],
    "http": ["round-trip", "throughput", "throughput-batched"],
    "scaling": ["", *scaling.CASES],
    "stall": ["", "snapshots", "account"],
    "opening": ["rotation", "halt"],
}


def bench(*arguments, cwd):
    program = [sys.executable, "-P", "-m", "lasalle", "bench", *map(str, arguments)]
    return subprocess.run(program, capture_output=True, text=True, cwd=cwd, check=False)


def slow(*names):
    return pytest.param(names, marks=pytest.mark.full)


def measure(names, setup):
    figures, invalid = catalog.run(names, setup, print)
    assert not invalid
    assert [figure.name for figure in figures] == [
        f"{name}/{part}".rstrip("/") for name in names for part in PARTS.get(name, [""])
    ]
    assert all(figure.ours > 0 and figure.baseline > 0 for figure in figures)


@pytest.mark.parametrize("length", [QUICK, FULL])
def test_every_target_is_measured_unasked(length):
    chosen = [(name, catalog.BENCHMARKS[name]) for name in catalog.choose([], BenchSetup(length))]
    assert {name: str(each.target) for name, each in chosen if each.target} == TARGETS


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("client/throughput-batched", ">= 0.7"),
        ("client/round-trip", "None"),
        ("fix/round-trip", "<= 1.8"),
        ("fix/throughput", ">= 0.4"),
        ("stall/account", "<= 1"),
    ],
)
def test_a_part_has_its_own_target_or_else_its_benchmarks(name, target):
    assert str(catalog.target_of(Figure(name, 1, 1, "us"))) == target


def test_the_help_names_every_benchmark():
    text = command.__annotations__["names"].__metadata__[0].help
    assert [*text.rstrip(".").split(", "), "workload"] == list(catalog.BENCHMARKS)


@pytest.mark.parametrize(
    "names",
    [
        ("round-trip", "round-trip-p99", "latency"),
        ("stock-option",),
        ("auction-lateness",),
        ("engine-uma",),
        slow("engine-shipped"),
        slow("round-trip-synced", "latency-synced", "throughput", "throughput-batched", "shards"),
        slow("client", "fix", "http", "opening", "stall"),
        ("scaling",),
        slow("throughput-shipped", "simulation"),
        slow("shared-leg", "stock-tick"),
        slow("quotes", "complex-growth", "growth", "memory", "memory-finished"),
    ],
    ids=" ".join,
)
def test_each_gives_its_figures(names):
    measure(names, BenchSetup(BRIEF))


@pytest.mark.full
def test_the_replicated_round_trip_stands_beside_the_local_one(need):
    need(replicated.possible(), "nats-server and nats-py")
    measure(["round-trip-replicated"], BenchSetup(BRIEF))


def test_a_running_market_is_left_as_it_was_but_for_three_series(tmp_path):
    with Market(tmp_path, clock="wall", fix=True) as market:
        watcher = market.client("FUND")
        before = watcher.series("XYZ")
        top = watcher.top(before[0])
        measure(["throughput-batched", "fix"], BenchSetup(BRIEF, data=market.data))
        added = watcher.series("XYZ")[len(before) :]
        assert added == [f"XYZ991219C0000{n}000" for n in (1, 2, 3)]
        assert [watcher.depth(symbol) for symbol in added] == [([], [])] * 3
        assert watcher.top(before[0]) == top


def test_json(tmp_path):
    done = bench("--quick", "--json", "complex-growth", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    [figure] = json.loads(done.stdout)
    assert list(figure) == ["name", "ours", "baseline", "unit", "ratio"]
    assert (figure["name"], figure["unit"]) == ("complex-growth", "ns")
    assert figure["ratio"] == figure["ours"] / figure["baseline"]


@pytest.mark.full
def test_a_table_and_a_plot(tmp_path):
    done = bench("--quick", "--plot", "load.svg", "round-trip", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = [line.split()[0] for line in done.stdout.splitlines()[4:]]
    assert rows[:4] == ["round-trip", "load/1000/p50", "load/1000/p99", "load/1000/p99.9"]
    assert len(rows) == 16
    assert "lasalle p99.9" in (tmp_path / "load.svg").read_text()
    assert [path.name for path in tmp_path.iterdir()] == ["load.svg"]


def test_a_peer_that_is_not_installed_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "liquibook", None)
    monkeypatch.setattr(engine, "settle_collector", lambda: None)
    assert not peer.installed()
    [figure] = engine.engine(BRIEF)
    assert figure.ours > 0
    assert (figure.baseline, figure.ratio) == (None, None)


def test_a_spoiled_benchmark_costs_no_other_its_figure(monkeypatch):
    def fail(setup):
        raise InvalidMeasurement("it went wrong")

    monkeypatch.setitem(catalog.BENCHMARKS, "engine", catalog.Benchmark(fail, "nothing"))
    news = []
    figures, invalid = catalog.run(["engine", "complex-growth"], BenchSetup(BRIEF), news.append)
    assert ([figure.name for figure in figures], invalid) == (["complex-growth"], ["engine"])
    assert "lasalle: engine has no figure: it went wrong" in news


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["engin"], "there is no benchmark 'engin'; did you mean engine?"),
        (["workload"], "give it with --workload"),
        (["--workload", "gone.xz"], "cannot read gone.xz: No such file or directory"),
        (["--data", "nowhere"], "no market is running in nowhere"),
        (["--data", "nowhere", "engine"], "engine cannot run on a market that is already up"),
        (["--plot", "load.png"], "ends in .svg"),
    ],
)
def test_a_mistake_is_one_line(tmp_path, arguments, cause):
    done = bench(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr
