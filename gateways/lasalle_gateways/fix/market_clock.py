"""The market's time, for the reports that the gateway makes itself."""

from typing import Final

from lasalle_core.client.session import WireSession
from lasalle_core.messages.queries import AskCircular, Circular, Reply
from lasalle_core.values.times import SECOND
from lasalle_gateways.fix.framing import Clock
from lasalle_gateways.fix.steps import Steps

_NEAR: Final = 2 * SECOND  # a market whose time is this near ours runs on the wall clock
_PATIENCE: Final = SECOND


class ReportClock:
    """Tells the time by the wall, or, where the market has a manual clock, by asking a book."""

    def __init__(self, wire: WireSession, clock: Clock) -> None:
        self._wire = wire
        self._clock = clock
        self._on_the_wall = False
        self._heard = 0
        self._asking = False
        self._give_up = 0

    @property
    def known(self) -> bool:
        """Whether `now` is up to date without a `read`."""
        return self._on_the_wall

    def now(self) -> int:
        """Give the market's time, as of the last `read` or report."""
        return self._heard if self._heard and not self._on_the_wall else self._clock.wall

    def read(self) -> Steps[None]:
        """Bring `now` up to date. If no book answers within a second, the last time stands."""
        directory = self._wire.directory
        if self._on_the_wall or directory is None or not directory.classes:
            return
        if not self._asking:
            steady = self._clock.steady
            self._asking, self._give_up = True, steady + _PATIENCE
            self._wire.ask(min(directory.classes), AskCircular(series=False), self._answer, steady)
        yield lambda: not self._asking or self._clock.steady >= self._give_up

    def hear(self, time: int) -> None:
        self._heard = max(self._heard, time)

    def hear_circular(self, circular: Circular) -> None:
        near = abs(circular.now - self._clock.wall) < _NEAR
        self._on_the_wall = near and not self._clock.market_is_manual
        self.hear(circular.now)

    def forget(self) -> None:
        """Start again, since the market has."""
        self._on_the_wall = self._asking = False
        self._heard = 0

    def _answer(self, reply: Reply) -> None:
        self._asking = False
        if isinstance(reply, Circular):
            self.hear_circular(reply)
