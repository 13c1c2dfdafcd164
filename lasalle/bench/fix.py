"""Measures the FIX gateway beside `Client`."""

from contextlib import closing
from time import monotonic_ns

from lasalle.bench.clients import compare, python_sender
from lasalle.bench.figures import Figure, InvalidMeasurement
from lasalle.bench.flow import SeededFlow
from lasalle.bench.harness import FRAME, chunks
from lasalle.bench.setup import FIX_FIRM, BenchSetup
from lasalle_core.client.session import WINDOW
from lasalle_core.errors import UserError
from lasalle_core.messages.base import Side
from lasalle_core.messages.commands import Cancel, Order
from lasalle_core.values.times import SECOND
from lasalle_gateways.fix import initiator


class FixSender:
    """Sends the flow through the gateway. A request is answered by its acceptance or its cancel."""

    def __init__(self, session: initiator.Initiator, flow: SeededFlow) -> None:
        self._session = session
        self._flow = flow
        self._terms: dict[str, tuple[str, Side]] = {}
        self._stream(self._requests(flow.fill()))

    def trips(self, count: int) -> list[float]:
        """Send requests one at a time, and return the microseconds that each took."""
        times = []
        for request in self._requests(self._flow.take(count)):
            started = monotonic_ns()
            self._session.send([request])
            while not self._answers():
                pass
            times.append((monotonic_ns() - started) / 1_000)
        return times

    def stream(self, count: int, size: int) -> float:
        requests = self._requests(self._flow.take(count))
        started = monotonic_ns()
        self._stream(requests, size)
        return count * SECOND / (monotonic_ns() - started)

    def _stream(self, requests: list[initiator.Request], size: int = FRAME) -> None:
        unanswered = 0
        for some in chunks(requests, size):
            while unanswered >= WINDOW:
                unanswered -= self._answers()
            self._session.send(some)
            unanswered += len(some)
        while unanswered:
            unanswered -= self._answers()

    def _answers(self) -> int:
        answers = 0
        for message in self._session.receive():
            outcome = initiator.field(message, 150)
            if outcome in ("0", "4") or initiator.field(message, 35) == "9":
                answers += 1
            elif outcome != "F":
                raise InvalidMeasurement(
                    f"the gateway rejected a request: {initiator.field(message, 58)}"
                )
        return answers

    def _requests(self, commands: list[Order | Cancel]) -> list[initiator.Request]:
        requests = []
        for c in commands:
            if isinstance(c, Cancel):
                requests.append(initiator.cancel(f"{c.id}c", c.id, *self._terms.pop(c.id)))
            else:
                self._terms[c.id] = c.symbol, c.side
                requests.append(initiator.order(c.id, c.symbol, c.side, c.qty, c.price or 0))
        return requests


def fix(setup: BenchSetup) -> list[Figure]:
    """Measure a FIX session beside `Client`."""
    with setup.bench_class(sync=False, service="fix") as bench_class:
        address = bench_class.market.status.fix
        if address is None:
            raise UserError(f"the market in {setup.data} has no FIX gateway")
        with (
            python_sender(bench_class) as python,
            bench_class.flow(FIX_FIRM) as flow,
            closing(initiator.Initiator(address, FIX_FIRM)) as session,
        ):
            return compare("fix", setup, FixSender(session, flow), python, (1,))
