"""Measures the FIX gateway beside `Client`, and beside QuickFIX."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from time import monotonic_ns

from lasalle.bench import quickfix_peer
from lasalle.bench.clients import compare, python_sender
from lasalle.bench.engine import RATE, RESTING
from lasalle.bench.figures import Figure, InvalidMeasurement, interleave
from lasalle.bench.flow import SeededFlow
from lasalle.bench.harness import FRAME, chunks
from lasalle.bench.setup import FIX_FIRM, BenchClass, BenchSetup
from lasalle_core.client.session import WINDOW
from lasalle_core.errors import UserError
from lasalle_core.messages.base import Side
from lasalle_core.messages.commands import Cancel, Order
from lasalle_core.values.times import SECOND
from lasalle_gateways.fix import initiator

_ACCEPTED, _CANCELLED, _FILLED = b"\x01150=0\x01", b"\x01150=4\x01", b"\x01150=F\x01"
_PEER_ROUND = 10_000  # commands


class FixSender:
    """Sends the flow over FIX. A request is answered by its acceptance or its cancel.

    The client is not what is measured, and shares the cores, so it frames its messages beforehand.
    """

    def __init__(self, session: initiator.Initiator, flow: SeededFlow) -> None:
        self._session = session
        self._flow = flow
        self._terms: dict[str, tuple[str, Side]] = {}
        self._stream(self._encoded(flow.fill()), FRAME)

    def trips(self, count: int) -> list[float]:
        """Send requests one at a time, and return the microseconds that each took."""
        times = []
        for message in self._encoded(self._flow.take(count)):
            started = monotonic_ns()
            self._session.write(message)
            while not count_answers(self._session.read()):
                pass
            times.append((monotonic_ns() - started) / 1_000)
        return times

    def stream(self, count: int, size: int) -> float:
        """Send requests, `size` in a write and without waiting, and return the rate."""
        return count * SECOND / self._stream(self._encoded(self._flow.take(count)), size)

    def _stream(self, messages: list[bytes], size: int) -> int:
        """Return the nanoseconds from the first write to the last answer."""
        writes = [(b"".join(some), len(some)) for some in chunks(messages, size)]
        write, read, unanswered = self._session.write, self._session.read, 0
        started = monotonic_ns()
        for data, requests in writes:
            while unanswered >= WINDOW:
                unanswered -= count_answers(read())
            write(data)
            unanswered += requests
        while unanswered:
            unanswered -= count_answers(read())
        return monotonic_ns() - started

    def _encoded(self, commands: list[Order | Cancel]) -> list[bytes]:
        requests = []
        for c in commands:
            if isinstance(c, Cancel):
                requests.append(initiator.cancel(f"{c.id}c", c.id, *self._terms.pop(c.id)))
            else:
                self._terms[c.id] = c.symbol, c.side
                requests.append(initiator.order(c.id, c.symbol, c.side, c.qty, c.price or 0))
        return self._session.encode(requests)


def count_answers(messages: bytes) -> int:
    """Count the requests that these messages answer. A refused order spoils the figure."""
    answers = messages.count(_ACCEPTED) + messages.count(_CANCELLED)
    others = messages.count(initiator.TRAILER) - answers
    if others and others != messages.count(_FILLED):
        for message in initiator.split(messages):
            if initiator.field(message, 35) == "9":  # a live class may allocate otherwise
                answers += 1
            elif initiator.field(message, 150) not in ("0", "4", "F"):
                raise InvalidMeasurement(f"a request was refused: {initiator.field(message, 58)}")
    return answers


def fix(setup: BenchSetup) -> list[Figure]:
    """Measure a FIX session beside `Client`."""
    with (
        setup.bench_class(sync=False, service="fix") as bench_class,
        python_sender(bench_class) as python,
        _gateway_sender(bench_class) as ours,
    ):
        return compare("fix", setup, ours, python, (1,))


def fix_peer(setup: BenchSetup) -> list[Figure]:
    """Measure a FIX session beside QuickFIX, whose application only acknowledges."""
    with ExitStack() as stack:
        bench_class = stack.enter_context(setup.bench_class(sync=False, service="fix"))
        senders = [stack.enter_context(_gateway_sender(bench_class))]
        if quickfix_peer.installed():
            connection = stack.enter_context(quickfix_peer.connected(FIX_FIRM))
            flow = SeededFlow(bench_class.series[:1], RESTING)
            senders.append(FixSender(initiator.Initiator(connection, FIX_FIRM), flow))
        sides = [partial(sender.stream, setup.length.of(_PEER_ROUND), 1) for sender in senders]
        ours, *peer = interleave(setup.length.rounds, *sides)
    return [Figure("fix-peer", ours, peer[0] if peer else None, RATE)]


@contextmanager
def _gateway_sender(bench_class: BenchClass) -> Iterator[FixSender]:
    address = bench_class.market.status.fix
    if address is None:
        raise UserError(f"the market in {bench_class.market.data} has no FIX gateway")
    with (
        bench_class.flow(FIX_FIRM) as flow,
        closing(initiator.Initiator(initiator.connect(address), FIX_FIRM)) as session,
    ):
        yield FixSender(session, flow)
