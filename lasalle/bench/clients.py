"""Measures a member's own end: `Client` beside the plain client."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from time import monotonic_ns
from typing import Protocol

from lasalle.bench.cluster import STREAMED, TRIPS, PlainSender
from lasalle.bench.engine import RATE
from lasalle.bench.figures import Figure, interleave, sample
from lasalle.bench.flow import SeededFlow
from lasalle.bench.harness import FRAME, chunks
from lasalle.bench.setup import PYTHON_FIRM, BenchClass, BenchSetup
from lasalle.bench.user_flow import FlowPlayer, user_calls
from lasalle.sdk.client import Client
from lasalle_core.messages.commands import Order
from lasalle_core.values.prices import format_price
from lasalle_core.values.times import SECOND

_SHARE = 1 / 3  # of the commands that the plain client sends in a round


class Sender(Protocol):
    """A member's end of the flow, by whichever way it reaches the exchange."""

    def trips(self, count: int) -> list[float]: ...

    def stream(self, count: int, size: int) -> float: ...


class ClientSender:
    """Sends the flow through `Client`, with prices written as a user would write them."""

    def __init__(self, client: Client, flow: SeededFlow) -> None:
        self.flow = flow
        self._client = client
        self._player = FlowPlayer(client)
        self._player.play(user_calls(flow.fill()), wait=False)
        client.flush()

    def trips(self, count: int) -> list[float]:
        """Send commands one at a time, and return the microseconds that each took."""
        times = []
        for call in chunks(user_calls(self.flow.take(count)), 1):
            started = monotonic_ns()
            self._player.play(call, wait=True)
            times.append((monotonic_ns() - started) / 1_000)
        return times

    def stream(self, count: int, size: int) -> float:
        """Send commands in batches of `size` without waiting, and return the rate."""
        calls = user_calls(self.flow.take(count))
        started = monotonic_ns()
        if size == 1:
            self._player.play(calls, wait=False)
        else:
            for frame in chunks(calls, size):
                with self._client.batch():
                    self._player.play(frame, wait=False)
        self._client.flush()
        return count * SECOND / (monotonic_ns() - started)

    def batches(self, orders: list[Order]) -> float:
        """Send orders in batches, waiting for each batch's outcome, and return the rate."""
        started = monotonic_ns()
        for some in chunks(orders):
            with self._client.batch(wait=True):
                for it in some:
                    price = format_price(it.price or 0)
                    self._client.submit(it.side, it.qty, it.symbol, price, tif=it.tif, id=it.id)
        return len(orders) * SECOND / (monotonic_ns() - started)


def client(setup: BenchSetup) -> list[Figure]:
    """Measure `Client` beside the plain client."""
    with (
        setup.bench_class(sync=False) as bench_class,
        python_sender(bench_class) as python,
        bench_class.flow() as flow,
        bench_class.market.member(bench_class.book) as member,
    ):
        return compare("client", setup, python, PlainSender.warmed(member, flow), (1, FRAME))


@contextmanager
def python_sender(bench_class: BenchClass) -> Iterator[ClientSender]:
    with (
        bench_class.flow(PYTHON_FIRM) as flow,
        Client(PYTHON_FIRM, bench_class.market.data, classes=[bench_class.book]) as client,
    ):
        yield ClientSender(client, flow)


def compare(
    name: str,
    setup: BenchSetup,
    ours: Sender,
    other: Sender,
    sizes: tuple[int, ...],
) -> list[Figure]:
    length = setup.length.shortened(_SHARE)
    times = sample(length.rounds, *(partial(end.trips, length.of(TRIPS)) for end in (ours, other)))
    figures = [Figure(f"{name}/round-trip", times[0].typical(0.5), times[1].typical(0.5), "us")]
    for size in sizes:
        sides = (partial(end.stream, length.of(STREAMED), size) for end in (ours, other))
        rate, baseline = interleave(length.rounds, *sides)
        part = "throughput" if size == 1 else "throughput-batched"
        figures.append(Figure(f"{name}/{part}", rate, baseline, RATE))
    return figures
