"""An in-process cluster as a venue. Waiting is what moves its clock."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Final

from mypy_extensions import mypyc_attr

from lasalle.cluster.local import LocalCluster
from lasalle.sdk.strategy import StrategyRunner
from lasalle.sdk.venue import Venue
from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.client.follower import Follower
from lasalle_core.client.session import RETRY, WireSession
from lasalle_core.net.reports_frame import ReportsFrame
from lasalle_core.values.times import NEVER

_NESTED: Final = 16  # callbacks that may be in waiting calls at once; the others then queue


@mypyc_attr(native_class=False)
class StrategyFailure(BaseException):
    """Carries one strategy's error past the `except` clauses of others that were waiting."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class SharedCluster:
    """An in-process cluster, with what all the venues on it share.

    With `shortcut`, each venue must be a `Trader`'s, whose commands need no decoder to check them.
    """

    def __init__(
        self, cluster: LocalCluster, beat: int = NEVER, retry: int = RETRY, shortcut: bool = False
    ) -> None:
        self.cluster = cluster
        self.shortcut = shortcut
        self.beat = beat  # these two are the sessions' intervals
        self.retry = retry
        self.lock = threading.RLock()
        self.sessions = itertools.count(1)
        self.depth = 0  # of background strategies' callbacks
        self.deferred: deque[SimulatedVenue] = deque()


class SimulatedVenue(Venue):
    """A session on an in-process cluster. Each message takes `latency` nanoseconds."""

    # Declared again, so that compiled code keeps them in the object and not in its dictionary.
    session: WireSession
    follower: Follower
    closed: bool

    def __init__(self, shared: SharedCluster, name: str, latency: int) -> None:
        self.name = name
        self.where = "in the simulation"
        self.closed = False
        self.lock = shared.lock
        self.id_prefix = f"{name.partition('/')[2]}-"
        self.runner: StrategyRunner | None = None  # of a strategy that runs in the background
        self._shared = shared
        self._cluster = shared.cluster
        self._board = shared.cluster.board
        self._timeline = shared.cluster.board.timeline
        self._latency = latency
        self._alarms: list[int] = [NEVER]  # the times at which we will be called, latest first

    def open(self, listener: Listener, watcher: Watcher) -> None:
        self._port = self._cluster.connect(self.name, self._take_frame, self._take_feed)
        retry = max(self._shared.retry, 4 * self._latency)
        self.session = WireSession(
            self.name, self._port.send, listener, "", self._shared.beat, retry
        )
        if self._shared.shortcut:
            self.session.send_commands = self._port.send_checked
            self._port.on_reports = self._take_reports
        self.follower = Follower(self.session, self._port.subscribe, watcher)
        self.session.start(self._timeline.now)
        self.sent()

    def logged_on(self) -> None:
        """Turn the latency on. Logging on has none, so that a new member moves no clock."""
        self._port.latency = self._latency

    @contextmanager
    def without_latency(self) -> Iterator[None]:
        self._port.latency = 0
        try:
            yield
        finally:
            self.logged_on()

    def clock(self) -> int:
        return self._timeline.now

    def now(self) -> int:
        return self._timeline.now

    def sent(self) -> None:
        due = self.session.deadline
        runner = self.runner
        if runner is not None and not runner.busy:
            due = self._timeline.now if runner.stopping else min(due, runner.deadline)
        if due < self._alarms[-1]:
            self._alarms.append(due)
            self._cluster.call_at(due, self._wake)

    def poll(self) -> None:
        pass

    def wait(self, done: Callable[[], object], timeout: int | None) -> bool:
        if self.closed:
            return bool(done())
        end = NEVER if timeout is None else min(self._timeline.now + timeout, NEVER)
        try:
            reached = self._board.run_until(end, done)
            if not self._shared.depth:  # a script sees all that happens in the same instant
                self._board.run_until(self._timeline.now, None)
            return reached
        except StrategyFailure as failure:
            if self._shared.depth:
                raise
            error = failure.error
        raise error

    def close(self) -> None:
        if not self.closed:
            self.stop_strategy()
            self.closed = True
            for book in list(self.session.channels):
                self.session.leave(book)
            self._port.close()

    def stop_strategy(self) -> None:
        """Stop the background strategy."""
        runner, self.runner = self.runner, None
        if runner is not None:
            runner.finish()

    def run_strategy(self) -> None:
        """Give the background strategy what has come for it."""
        runner, shared = self.runner, self._shared
        if runner is not None and not runner.busy:
            if shared.depth >= _NESTED:
                shared.deferred.append(self)
                return
            shared.depth += 1
            try:
                while not runner.stopping:
                    runner.step()
                    if not runner.inbox.batches:
                        break
                if runner.stopping:
                    self.stop_strategy()
            except Exception as error:
                raise StrategyFailure(error) from None
            finally:
                shared.depth -= 1
            while shared.deferred:
                self._cluster.call_at(self._timeline.now, shared.deferred.popleft().run_strategy)
        self.sent()

    def _take_frame(self, frame: bytes) -> None:
        self.session.receive(frame, self._timeline.now)
        self._react()

    def _take_reports(self, frame: ReportsFrame) -> None:
        self.session.receive_reports(frame, self._timeline.now)
        self._react()

    def _react(self) -> None:
        if self.runner is not None and self.runner.inbox.batches:
            self.run_strategy()
        elif self.session.deadline < self._alarms[-1]:
            self.sent()

    def _take_feed(self, frame: bytes) -> None:
        if not self.closed:
            self.follower.receive(frame, self._timeline.now)
            self.run_strategy()

    def _wake(self) -> None:
        self._alarms.pop()
        if not self.closed:
            if self.session.deadline <= self._timeline.now:
                self.session.tick(self._timeline.now)
            self.run_strategy()
