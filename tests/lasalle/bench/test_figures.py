import json
from xml.etree import ElementTree

import pytest

from lasalle.bench import tables
from lasalle.bench.figures import Figure, Samples, interleave, percentile
from lasalle.bench.plot import plot
from lasalle.bench.timing import paced
from lasalle_core.values.times import MILLISECOND


def test_percentiles_go_by_nearest_rank():
    thousand = range(1, 1_001)
    assert [percentile(thousand, f) for f in (0.5, 0.9, 0.99, 0.999)] == [500, 900, 990, 999]
    assert percentile([7], 0.999) == 7


def test_a_stall_in_one_round_shows_in_the_pooled_tail_alone():
    samples = Samples([[3, 1, 2], [2, 1, 900], [1, 4, 2]])
    assert (samples.typical(0.99), samples.pooled(0.99)) == (4, 900)


def test_the_sides_take_turns():
    clock = iter([1, 10, 9, 30, 2, 20])
    assert interleave(3, clock.__next__, clock.__next__) == [2, 20]


def test_a_missing_peer_has_no_baseline_and_no_verdict():
    alone = Figure("engine", 1_234_567, None, "commands/s")
    assert json.loads(tables.as_json([alone])) == [
        {"name": "engine", "ours": 1_234_567, "baseline": None, "unit": "commands/s", "ratio": None}
    ]
    row = ("engine", "1,230,000", "missing", "commands/s", "liquibook", "-", ">= 1.7")
    assert tables.cells(alone) == row


@pytest.mark.parametrize(
    ("name", "ours", "verdict"),
    [
        ("engine", 170, ">= 1.7 met"),
        ("engine", 169, ">= 1.7 missed"),
        ("round-trip", 120, "<= 1.2 met"),
        ("round-trip", 121, "<= 1.2 missed"),
        ("latency/p99", 131, ""),
    ],
)
def test_verdicts(name, ours, verdict):
    assert tables.cells(Figure(name, ours, 100, ""))[-1] == verdict


def test_the_plot_puts_each_point_on_its_gridlines():
    figures = [Figure("load/1000/p50", 100, 10, "us"), Figure("load/10000/p50", 1_000, 100, "us")]
    picture = ElementTree.fromstring(plot([Figure("engine", 1, 1, ""), *figures]))
    marks = {e.text: (float(e.get("x")), float(e.get("y")) - 4) for e in picture if e.text}
    ours = next(e for e in picture if e.get("stroke-width") == "2")
    assert [tuple(map(float, point.split(","))) for point in ours.get("points").split()] == [
        (marks["1,000"][0], pytest.approx(marks["100 µs"][1])),
        (marks["10,000"][0], pytest.approx(marks["1 ms"][1])),
    ]


def test_a_stall_counts_against_every_order_that_was_due_during_it(monkeypatch):
    class Stalling:
        """It answers at once, but the first send takes 10 ms."""

        now = sent = done = 0

        def send(self, commands):
            self.now += 0 if self.sent else 10 * MILLISECOND
            self.sent += 1

        def readable(self):
            return self.done < self.sent

        def receive(self):
            self.done = self.sent

        def sleep(self, duration):
            self.now += duration

    client = Stalling()
    monkeypatch.setattr("lasalle.bench.timing.monotonic_ns", lambda: client.now)
    offsets = [n * 4 * MILLISECOND for n in range(4)]
    assert paced(client, [None] * 4, offsets) == [10_000, 6_000, 2_000, 0]
