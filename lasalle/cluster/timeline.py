"""A simulated clock, and the events that wait on it."""

import heapq
from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any

from lasalle_core.values.times import NEVER


class Occurrence:
    """Something that will happen on a timeline."""

    @abstractmethod
    def happen(self) -> None: ...


class Call(Occurrence):
    """A call of a function."""

    def __init__(self, call: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        self._call = call
        self._arguments = arguments

    def happen(self) -> None:
        self._call(*self._arguments)


class Timeline:
    """Lets things happen in order: those with no delay first, and then the rest by their times.

    Among equals, the first to be added is the first to happen. Its owner moves `now`.
    """

    def __init__(self, now: int) -> None:
        self.now = now
        self.next_time = NEVER  # of those that were given a time or a delay
        self._first: Occurrence | None = None  # of those with no delay, and usually the only one
        self._others: deque[Occurrence] = deque()
        self._later: list[tuple[int, int, Occurrence]] = []
        self._serial = 0

    def after(self, delay: int, occurrence: Occurrence) -> None:
        if delay:
            self.at(self.now + delay, occurrence)
        elif self._first is None:
            self._first = occurrence
        else:
            self._others.append(occurrence)

    def at(self, time: int, occurrence: Occurrence) -> None:
        self._serial += 1
        heapq.heappush(self._later, (time, self._serial, occurrence))
        self.next_time = min(self.next_time, time)

    def deliver(self) -> bool:
        """Let the next thing that is due happen. False if there is none."""
        occurrence = self._first
        if occurrence is not None:
            self._first = self._others.popleft() if self._others else None
        elif self.next_time <= self.now and self._later:
            occurrence = heapq.heappop(self._later)[2]
            self.next_time = self._later[0][0] if self._later else NEVER
        else:
            return False
        occurrence.happen()
        return True

    def clear(self) -> None:
        self._first = None
        self._others.clear()
        self._later.clear()
        self.next_time = NEVER
