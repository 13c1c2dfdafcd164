"""How a market-maker adapts its width and its size, from nothing but what its own fills earn."""

from collections import deque
from math import exp, hypot, sqrt
from typing import NamedTuple

from lasalle.lab.agents.model import ClassModel
from lasalle.lab.agents.surface import PricedSeries
from lasalle.sdk.records import Fill
from lasalle_core.values.prices import DOLLAR

_HORIZON = 30  # steps after which a fill is marked
_USUAL_QTY = 8  # contracts in a fill whose weight is 1
_MOST_QTY = 24  # contracts, past which a fill weighs no more
_WIDTH_GAIN = 0.04  # about the most that a usual fill changes the width
# Its first size is right if this part of its trading hangs on size, at so many half widths each.
_FIRST_HANGING, _FIRST_EARNING = 0.3, 0.7
_FIRST_BELIEF = 8  # usual fills that each of those counts for
_MEMORY = 80  # usual fills, after which the older ones fade
_LIMITS = (0.25, 4.0)  # as multiples of the first width and size


class _Unmarked(NamedTuple):
    step: int
    option: PricedSeries
    fill: Fill


class _RunningMean:
    """A weighted mean that starts from a belief, so that even a maker with few fills learns."""

    def __init__(self, belief: float) -> None:
        self.mean = belief
        self._weight: float = _FIRST_BELIEF

    def add(self, value: float, weight: float) -> None:
        self._weight = min(self._weight + weight, _MEMORY)
        self.mean += (value - self.mean) * weight / self._weight


class Learner:
    """One maker's width and size in one class, each as a multiple of its first.

    It widens while its fills earn less than its margin. While they earn more it tightens, as it
    would have to among rivals. Its size goes with what more size would earn: the part of its
    quotes' trading that hangs on their size, times what a contract earns. It estimates the two
    apart, since the stock's moves blur only the second, which its auctions' fills tell it too.
    """

    def __init__(self, model: ClassModel, margin: float, pace: float) -> None:
        self.width = self.size = 1.0
        self._model = model
        self._margin = margin
        self._pace = pace
        self._unmarked: deque[_Unmarked] = deque()
        self._hanging = _RunningMean(_FIRST_HANGING)
        self._earning = _RunningMean(_FIRST_EARNING)

    def note(self, step: int, option: PricedSeries, fill: Fill) -> None:
        self._unmarked.append(_Unmarked(step, option, fill))
        if not fill.id and fill.leaves:
            self._model.note_share(fill)

    def forget(self) -> None:
        """Drop what belongs to a day that has ended. What it has learnt stays."""
        self._unmarked.clear()

    def review(self, step: int) -> None:
        """Learn from the fills that have come of age."""
        while self._unmarked and self._unmarked[0].step + _HORIZON <= step:
            _, option, fill = self._unmarked.popleft()
            self._learn(step, option, fill)

    def _learn(self, step: int, option: PricedSeries, fill: Fill) -> None:
        model, half_width = self._model, option.half_width
        gain = model.value(option, step) - int(fill.price * DOLLAR)
        earned = (gain if fill.side == "buy" else -gain) / half_width
        # A fill says less of earnings where the stock's own moves drown the spread.
        noise = abs(model.delta(option, step)) * model.drift(step) * sqrt(_HORIZON)
        clarity = half_width / hypot(half_width, noise)
        weight = self._pace * min(fill.qty, _MOST_QTY) / _USUAL_QTY
        widening = _WIDTH_GAIN * weight * clarity * (self._margin - earned)
        self.width = _within_limits(self.width * exp(min(max(widening, -0.5), 0.5)))
        self._earning.add(earned, weight * clarity**2)
        if not fill.id:  # a quote's
            self._hanging.add(self._hangs_on_size(fill), weight)
        worth = self._hanging.mean * self._earning.mean
        self.size = _within_limits(worth / (_FIRST_HANGING * _FIRST_EARNING))

    def _hangs_on_size(self, fill: Fill) -> float:
        """Return by what part a fill would have grown, for each part by which its quote was larger.

        A quote that was used up would have traded that much more. One that shared an order would
        have taken more of its rivals' part. One that had the order to itself would gain nothing.
        """
        return 1 - fill.qty / self._model.shared(fill) if fill.leaves else 1.0


def _within_limits(multiple: float) -> float:
    return min(max(multiple, _LIMITS[0]), _LIMITS[1])
