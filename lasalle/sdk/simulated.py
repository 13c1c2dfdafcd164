"""An in-process cluster as a venue. Waiting is what moves its clock."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Final

from lasalle.cluster.local import LocalCluster
from lasalle.sdk.strategy import StrategyRunner
from lasalle.sdk.venue import Venue
from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.client.follower import Follower
from lasalle_core.client.session import RETRY, WireSession
from lasalle_core.values.times import NEVER

_NESTED: Final = 16  # callbacks that may be in waiting calls at once; the others then queue


class StrategyFailure(BaseException):
    """Carries one strategy's error past the `except` clauses of others that were waiting."""

    def __init__(self, error: Exception) -> None:
        self.error = error


class SharedCluster:
    """An in-process cluster, with what all the venues on it share."""

    def __init__(self, cluster: LocalCluster, beat: int = NEVER, retry: int = RETRY) -> None:
        self.cluster = cluster
        self.beat = beat  # these two are the sessions' intervals
        self.retry = retry
        self.lock = threading.RLock()
        self.sessions = itertools.count(1)
        self.depth = 0  # of background strategies' callbacks
        self.deferred: deque[SimulatedVenue] = deque()


class SimulatedVenue(Venue):
    """A session on an in-process cluster. Each message takes `latency` nanoseconds."""

    where = "in the simulation"

    def __init__(self, shared: SharedCluster, name: str, latency: int) -> None:
        self.name = name
        self.lock = shared.lock
        self.id_prefix = f"{name.partition('/')[2]}-"
        self.runner: StrategyRunner | None = None  # of a strategy that runs in the background
        self._shared = shared
        self._cluster = shared.cluster
        self._latency = latency
        self._alarms: list[int] = [NEVER]  # the times at which we will be called, latest first

    def open(self, listener: Listener, watcher: Watcher) -> None:
        self._port = self._cluster.connect(self.name, self._take_frame, self._take_feed)
        retry = max(self._shared.retry, 4 * self._latency)
        self.session = WireSession(
            self.name, self._port.send, listener, "", self._shared.beat, retry
        )
        self.follower = Follower(self.session, self._port.subscribe, watcher)
        self.session.start(self._cluster.now)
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
        return self._cluster.now

    now = clock

    def sent(self) -> None:
        due = self.session.deadline
        runner = self.runner
        if runner is not None and not runner.busy:
            due = self._cluster.now if runner.stopping else min(due, runner.deadline)
        if due < self._alarms[-1]:
            self._alarms.append(due)
            self._cluster.call_at(due, self._wake)

    def poll(self) -> None:
        pass

    def wait(self, done: Callable[[], object], timeout: int | None) -> bool:
        if self.closed:
            return bool(done())
        cluster = self._cluster
        end = NEVER if timeout is None else min(cluster.now + timeout, NEVER)
        try:
            reached = cluster.run_until(end, done)  # type: ignore[arg-type]
            if not self._shared.depth:  # a script sees all that happens in the same instant
                cluster.run_until(cluster.now)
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
                self._cluster.call_at(self._cluster.now, shared.deferred.popleft().run_strategy)
        self.sent()

    def _take_frame(self, frame: bytes) -> None:
        self.session.receive(frame, self._cluster.now)
        if self.runner is not None and self.runner.inbox.batches:
            self.run_strategy()
        elif self.session.deadline < self._alarms[-1]:
            self.sent()

    def _take_feed(self, frame: bytes) -> None:
        if not self.closed:
            self.follower.receive(frame, self._cluster.now)
            self.run_strategy()

    def _wake(self) -> None:
        self._alarms.pop()
        if not self.closed:
            if self.session.deadline <= self._cluster.now:
                self.session.tick(self._cluster.now)
            self.run_strategy()
