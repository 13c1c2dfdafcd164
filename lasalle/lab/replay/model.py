"""What the simulated traders know of a recorded class: its quotes so far, and their widths."""

from bisect import bisect_right
from collections.abc import Sequence
from operator import attrgetter

from lasalle.config.chains.chain import Chain
from lasalle.lab.agents.clock import date_and_time, elapsed
from lasalle.lab.agents.model import STEP, ClassModel
from lasalle.lab.agents.path import Underlying
from lasalle.lab.agents.surface import Selection, Valuation
from lasalle.lab.replay.recording import RecordedDay, RecordedMoment
from lasalle_core.values.listing import Membership
from lasalle_core.values.prices import PENNY
from lasalle_core.values.settings import Settings
from lasalle_core.values.times import BELL

_REMEMBERED = 4  # steps


class ReplayModel(ClassModel):
    """Values the stock and each series at the midpoint of its latest recorded quote.

    A series that has none is valued on the surface. Nobody's trades move the stock.
    """

    def __init__(
        self,
        days: list[RecordedDay],
        settings: Settings,
        members: Sequence[Membership],
        seed: int,
        start: int,
    ) -> None:
        self.days = {day.date: day for day in days}
        self._widths: dict[str, int] = {}  # of each series, as far as the model has read
        super().__init__(days[0].opening()[1], settings, members, seed, start)
        self.paused = True

    def open_day(self, chain: Chain, now: int, bell: int) -> None:
        """Let the traders start on a day whose 08:30 was at `bell`."""
        step = self.step(now)
        self.renew(chain, step, BELL + self.start + step * STEP - bell)

    def _take(self, chain: Chain, step: int, state: Underlying) -> None:
        self._middles: dict[str, float] = {}
        self._history: dict[int, dict[str, float]] = {}  # the midpoints at the last few steps
        self._known: tuple[object, list[int], list[float]] = (None, [], [])
        super()._take(chain, step, self._read(state, step, whole_day=True))

    def _next(self, state: Underlying, step: int) -> Underlying:
        return self._read(self._gap(state, state.moment + 1, ""), step)

    def _gap(self, state: Underlying, until: int, purpose: str) -> Underlying:
        return state._replace(moment=until, age=state.age + elapsed(state.moment, until))

    def _due(self, state: Underlying, whole_day: bool) -> list[RecordedMoment]:
        """List what was recorded in the step that ends at this state, or in its day until then."""
        date, time = date_and_time(state.moment)
        moments = self.days[date].moments if date in self.days else []
        first, last = (
            bisect_right(moments, it - BELL, key=attrgetter("time")) for it in (time - STEP, time)
        )
        return moments[0 if whole_day else first : last]

    def _read(self, state: Underlying, step: int, whole_day: bool = False) -> Underlying:
        if moments := self._due(state, whole_day):
            self._middles = dict(self._middles)
        for moment in moments:
            for symbol, (bid, _, ask, _) in moment.quotes.items():
                if ask:
                    self._middles[symbol] = (bid + ask) / 2
                    self._widths[symbol] = max(PENNY, ask - bid)
                else:
                    self._middles.pop(symbol, None)
        self._history[step] = self._middles
        self._history.pop(step - _REMEMBERED, None)
        return state._replace(spot=self._middles.get(self.name, state.spot))

    def _value_all(self, step: int) -> Valuation:
        values, floors, deltas = super()._value_all(step)
        middles = self._history.get(step, self._middles)
        if self._known[0] is not middles:
            options = [it for it in map(self.surface.option, middles) if it]
            self._known = (
                middles,
                [it.place for it in options],
                [middles[it.symbol] for it in options],
            )
        _, places, recorded = self._known
        values[places] = floors[places] = recorded
        return Valuation(values, floors, deltas)

    def _select(self, period: int) -> Selection:
        selection = super()._select(period)
        for option in self.surface.options:
            if width := self._widths.get(option.symbol):
                option.half_width = width / 2
        return selection
