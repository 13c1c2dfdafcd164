"""Kills and restarts a cluster's real processes, and steps them on a manual clock."""

import logging
import signal
import threading
from collections.abc import Callable

from lasalle.cluster.options import ClusterOptions
from lasalle.cluster.stepping import Cluster
from lasalle.cluster.supervision import Worker
from lasalle_core.errors import UserError
from lasalle_core.messages.internal import CBSX, ROUTER
from lasalle_core.messages.tape import TapeEntry
from lasalle_core.net.spec import Action, BookServerSpec, ClockStep, StepResult
from lasalle_core.values.times import NEVER

_log = logging.getLogger(__name__)

STOP_WITHIN = 10.0  # seconds


class ProcessCluster(Cluster):
    """A cluster whose processes are real. `Launcher` starts and stops them."""

    def __init__(self, options: ClusterOptions) -> None:
        self.options = options
        self.now = options.clock or 0
        # On a manual clock: does what a schedule has due, and returns when it is next needed.
        self.schedule: Callable[[int], int] | None = None
        self._stepping = threading.RLock()
        self._workers: dict[str, Worker] = {}
        self._due: dict[str, int] = {}

    # Faults.

    def alive(self, name: str) -> bool:
        return self._worker(name).up

    def kill(self, name: str) -> None:
        """Kill a process. It stays dead until `restart`, even if the options say to restart."""
        worker = self._worker(name)
        worker.end(signal.SIGKILL)
        worker.join(STOP_WITHIN)

    def restart(self, name: str) -> None:
        self.kill(name)
        worker = self._worker(name)
        worker.start()
        worker.wait_until_ready()
        if self.options.clock is not None:
            self._rejoin([worker.launch.name])

    def revive(self) -> None:
        """Restart the processes that have died, between two steps of a manual clock."""
        with self._stepping:
            for name in [name for name, worker in self._workers.items() if not worker.up]:
                _log.error("%s has died; starting it again", name)
                self.restart(name)

    def _worker(self, name: str) -> Worker:
        return self._workers.get(name) or self._workers[self._process(name)]

    # The manual clock.

    def pass_time(self, duration: int) -> None:
        """Advance the clock, stopping wherever the schedule has something to do."""
        with self._stepping:
            self.settle()
            end = self.now + duration
            while self.schedule is not None and all(
                map(self.alive, [ROUTER, *self.placement.books])
            ):
                due = self.schedule(self.now)
                if due > end:
                    break
                self.advance(due - self.now)
            self.advance(end - self.now)

    def advance(self, duration: int) -> None:
        end = self.now + duration
        self.settle()
        while self.now < end:
            self.now = min([end, *self._deadlines().values()])
            for worker in self._workers.values():
                if isinstance(worker.launch.spec, BookServerSpec):
                    worker.launch.spec.clock = self.now
            self._act(self._live_servers(), "clock")
            while self._tick():
                self._drain()

    def take_tape(self) -> dict[str, list[TapeEntry]]:
        results = self._step(self._live_servers(), "tape", [])
        return {book: tape for result in results for book, tape in result.tape.items()}

    def _drain(self) -> None:
        router = [ROUTER] if self.alive(ROUTER) else []
        cbsx = [CBSX] if self.alive(CBSX) else []
        self._step(cbsx, "flush", router)
        self._step(
            [server for server in self._live_servers() if server != CBSX], "flush", router + cbsx
        )
        self._step(cbsx, "clock", [])

    def _act(self, servers: list[str], action: Action) -> None:
        self._step(servers, action, [])

    def _deadlines(self) -> dict[str, int]:
        return {server: self._due.get(server, NEVER) for server in self._live_servers()}

    def _live_servers(self) -> list[str]:
        return [server for server in self.placement.books if self._workers[server].up]

    def _step(self, servers: list[str], action: Action, peers: list[str]) -> list[StepResult]:
        if self.options.clock is None:
            raise UserError("this market runs on the wall clock; start it with --clock manual")
        for server in servers:
            self._workers[server].tell(ClockStep(self.now, action, peers))
        results = [self._workers[server].result() for server in servers]
        self._due.update(zip(servers, [result.deadline for result in results], strict=True))
        return results
