"""Shares a study's runs among this machine's cores, or a Dask cluster's workers."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from lasalle.lab.studies.extra import require
from lasalle.lab.studies.runs import Run, RunResult, simulate_run
from lasalle_core.errors import UserError

_CONNECT = 10  # seconds to wait for a scheduler, and then for its first worker


def simulate_all(
    runs: Sequence[Run], jobs: int, progress: Callable[[int], None]
) -> Generator[RunResult, None, None]:
    """Yield the runs' results in order. `progress` is told the simulated time over all runs."""
    if jobs == 1 or len(runs) == 1:
        for done, run in enumerate(runs):
            yield simulate_run(run, lambda elapsed: progress(done * run.length + elapsed))  # noqa: B023
        return
    context = multiprocessing.get_context("spawn")
    elapsed = context.RawArray("q", len(runs))
    parent_pipe, parent_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(jobs, len(runs)), context, _start_worker, (elapsed, parent_pipe))
    try:
        futures = deque(pool.submit(_simulate_nth, nth, run) for nth, run in enumerate(runs))
        while futures:
            future = futures.popleft()  # a result that has been used is not kept
            while not wait([future], timeout=0.1).done:
                progress(sum(elapsed))
            yield future.result()
        pool.shutdown()
    except BrokenProcessPool:
        cause = "it may have been killed, or have run out of memory; try fewer --jobs"
        raise UserError(f"a run was lost, since its process ended; {cause}") from None
    finally:
        parent_end.close()
        pool.shutdown(cancel_futures=True)


def simulate_on_dask(
    runs: Sequence[Run], address: str, progress: Callable[[int], None]
) -> Generator[RunResult, None, None]:
    """Do as `simulate_all`, on the cluster whose scheduler is at this address."""
    distributed = require("distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise UserError(f"--scheduler {address}: no Dask scheduler answers ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT)
        except TimeoutError:
            raise UserError(f"--scheduler {address}: the cluster has no workers") from None
        # As bytes, since unpickling a run executes the user's files, and only workers should.
        futures = deque(
            client.submit(_simulate_pickled, pickle.dumps(run), pure=False) for run in runs
        )
        for done, run in enumerate(runs, 1):
            try:
                yield futures.popleft().result()
            except (
                ImportError,
                ChildProcessError,
                distributed.KilledWorker,
                CancelledError,
            ) as error:
                cause = "each worker needs this version of lasalle, and memory for a run"
                raise UserError(
                    f"--scheduler {address}: a run was lost ({error}); {cause}"
                ) from None
            progress(done * run.length)


def _simulate_pickled(run: bytes) -> RunResult:
    """Make a run in a child of the Dask worker.

    The worker's own threads draw from `random`, which a strategy may use, and only a main thread
    can break off a plug-in that hangs.
    """
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer")
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        command = [sys.executable, "-P", "-m", __name__, str(answer)]
        status = subprocess.run(command, input=run, env=environment).returncode
        if status or not answer.exists():
            raise ChildProcessError(f"its process ended with status {status}; see the worker's log")
        result: RunResult | UserError = pickle.loads(answer.read_bytes())
    if isinstance(result, UserError):
        raise result
    return result


def _answer(path: Path) -> None:
    """Make the pickled run that comes on stdin, and write its result or the user's mistake."""
    try:
        result: RunResult | UserError = simulate_run(pickle.load(sys.stdin.buffer))
    except UserError as error:
        result = error
    path.write_bytes(pickle.dumps(result))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_elapsed: Any = None  # in a worker: the shared count of each run's simulated time


def _start_worker(elapsed: Any, parent_pipe: Any) -> None:
    """Set a worker up to end when the parent's pipe closes, however the parent stopped."""
    global _elapsed
    _elapsed = elapsed

    def watch() -> None:
        parent_pipe.poll(None)
        os._exit(1)

    sys.stdout = sys.stderr  # the user's files may print as they load
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _simulate_nth(nth: int, run: Run) -> RunResult:
    return simulate_run(run, lambda elapsed: _elapsed.__setitem__(nth, elapsed))


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))
