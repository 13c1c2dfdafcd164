"""Measures the flow as users send it: through `Client` with all defaults, or a `Simulation`."""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from time import monotonic_ns, thread_time_ns

from lasalle.bench import markets, subscriber
from lasalle.bench.clients import python_sender
from lasalle.bench.cluster import BATCHED, PlainSender
from lasalle.bench.engine import RATE, RESTING, SteadyState, measure
from lasalle.bench.figures import Figure, InvalidMeasurement, RunLength, interleave
from lasalle.bench.harness import FRAME, MachineHarness
from lasalle.bench.setup import BenchClass, BenchSetup
from lasalle.bench.user_flow import FlowPlayer, user_calls
from lasalle.config import MarketPlan
from lasalle.sdk.simulation import Simulation
from lasalle_core.values.times import SECOND


class FeedReader:
    """A process that follows a class through a `Client`, and says how many prints it has read."""

    def __init__(self, lines: Iterator[bytes]) -> None:
        self._lines = lines
        self._prints = -1  # until it has subscribed

    def wait_for(self, prints: int) -> None:
        while self._prints < prints:
            line = next(self._lines, None)
            if line is None:
                raise InvalidMeasurement("the subscriber has not heard of every trade")
            self._prints = int(line)


@contextmanager
def _feed_reader(bench_class: BenchClass) -> Iterator[FeedReader]:
    data = str(bench_class.market.data)
    command = [sys.executable, "-P", "-m", subscriber.__name__, data, bench_class.book]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout is not None
            reader = FeedReader(iter(process.stdout))
            reader.wait_for(0)
            yield reader
        finally:
            process.kill()


def throughput_shipped(setup: BenchSetup) -> list[Figure]:
    """Measure batches through `Client`, synced and with a subscriber, beside the plain client's."""
    count = setup.length.of(BATCHED)
    with (
        setup.bench_class(sync=True) as synced,
        _feed_reader(synced) as reader,
        python_sender(synced) as python,
        setup.bench_class(sync=False) as unsynced,
        unsynced.flow() as flow,
        unsynced.market.member(unsynced.book) as member,
    ):

        def shipped() -> float:
            elapsed = count * SECOND / python.stream(count, FRAME)
            answered = monotonic_ns()
            reader.wait_for(python.flow.trades)
            return count * SECOND / (elapsed + monotonic_ns() - answered)

        plain = partial(PlainSender.warmed(member, flow).stream, count, FRAME)
        ours, baseline = interleave(setup.length.rounds, shipped, plain)
    return [Figure("throughput-shipped", ours, baseline, RATE)]


def simulation(length: RunLength) -> list[Figure]:
    """Measure the flow through `Simulation`, one waiting call at a time, beside the class alone."""
    listing = markets.listing(allocation="time")
    steady = SteadyState(length, MachineHarness(listing), RESTING)
    steady.harness.load(steady.opening)
    market = Simulation(markets.CUSTOMER, plan=MarketPlan([listing]))
    player = FlowPlayer(market)
    player.play(user_calls(steady.opening), wait=True)
    rounds = iter([user_calls(commands) for commands in steady.rounds])
    users_thresholds = gc.get_threshold()

    def rate() -> float:
        calls, shards_thresholds = next(rounds), gc.get_threshold()
        gc.set_threshold(*users_thresholds)
        started = thread_time_ns()
        player.play(calls, wait=True)
        elapsed = thread_time_ns() - started
        gc.set_threshold(*shards_thresholds)
        return len(calls) * SECOND / elapsed

    ours, baseline = measure(length, rate, steady.rate())
    if (len(market.trades()), len(market.open_orders())) != (
        steady.flow.trades,
        steady.flow.resting,
    ):
        raise InvalidMeasurement("the simulation and the class made different trades")
    return [Figure("simulation", ours, baseline, RATE)]
