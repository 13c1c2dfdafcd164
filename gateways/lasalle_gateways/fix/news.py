"""What the exchange tells a session, passed on a slice at a time.

One frame can hold a hundred thousand reports, as at the end of a day. Whatever does not fit in a
slice waits here in order. The session's stored place in each book moves only as they are passed
on, so a crash loses none.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Final

from lasalle_core.client.callbacks import Listener
from lasalle_core.messages import wire
from lasalle_core.messages.commands import Command
from lasalle_core.messages.queries import Account, Reply
from lasalle_core.messages.reports import Report
from lasalle_gateways.fix.framing import Clock

_STEP: Final = 16  # reports
_DONE_STEPS: Final = 64  # at most, for one batch of finished commands
_FULL: Final = 20_000  # reports that wait; past this, no more frames should be read

Job = Iterator[None]  # each `next` does a little of it


class NewsQueue(Listener):
    """Stands between a wire session and its `listener`, and runs the session's other long jobs."""

    def __init__(self, listener: Listener, clock: Clock) -> None:
        self.background: Job | None = None  # goes on while there is no other job
        self._listener = listener
        self._clock = clock
        self._jobs: deque[Job] = deque()
        self._reports = 0
        self._done: dict[str, int] = {}  # by book

    @property
    def idle(self) -> bool:
        return not self._jobs and self.background is None

    @property
    def full(self) -> bool:
        return self._reports >= _FULL

    def add(self, job: Job) -> None:
        """Do a job after the news that has already come."""
        self._jobs.append(job)
        self._clock.cut_short = True

    def work(self) -> None:
        """Go on with the jobs, for one slice."""
        if self.idle:
            return
        self._clock.begin_slice()
        while self._jobs:
            for _ in self._jobs[0]:
                if self._clock.slice_over():
                    return
            self._jobs.popleft()
        for _ in self.background or ():
            if self._clock.slice_over():
                return
        self.background = None

    def on_directory(self, directory: wire.Directory, anew: bool) -> None:
        self._listener.on_directory(directory, anew)

    def on_dropped(self, duration: int) -> None:
        self._listener.on_dropped(duration)

    def on_reports(self, book: str, first: int, time: int, reports: list[Report]) -> None:
        self._reports += len(reports)
        self._jobs.append(self._pass_on(book, first, time, reports))

    def on_account(self, book: str, account: Account, missed: bool) -> None:
        self._in_turn(lambda: self._listener.on_account(book, account, missed))

    def on_done(self, book: str, number: int) -> None:
        self._jobs.append(self._finish(book, number))

    def on_refused(self, book: str, first: int, commands: list[Command], why: wire.Refused) -> None:
        self._in_turn(lambda: self._listener.on_refused(book, first, commands, why))

    def on_answer(self, then: Callable[[Reply], None], reply: Reply) -> None:
        self._in_turn(lambda: then(reply))

    def _in_turn(self, tell: Callable[[], None]) -> None:
        def job() -> Job:
            tell()
            yield

        if self._jobs:
            self._jobs.append(job())
        else:
            tell()

    def _finish(self, book: str, number: int) -> Job:
        """Tell of finished commands a few at a time, since each may hold thousands of quotes."""
        last = min(self._done.get(book, max(number - _DONE_STEPS, 0)), number)
        self._done[book] = number
        stride = 1 + (number - last) // _DONE_STEPS
        for done in (*range(last + stride, number, stride), number):
            self._listener.on_done(book, done)
            yield

    def _pass_on(self, book: str, first: int, time: int, reports: list[Report]) -> Job:
        for at in range(0, len(reports), _STEP):
            some = reports[at : at + _STEP]
            self._reports -= len(some)
            self._listener.on_reports(book, first + at, time, some)
            yield
