"""Writes a snapshot from a forked copy of the process, so that trading does not wait for it."""

import gc
import os
import signal
import warnings
from collections.abc import Callable


class Forked:
    def __init__(self) -> None:
        self._pid = 0

    def start(self, work: Callable[[], None]) -> None:
        with warnings.catch_warnings():
            # Python warns of forking among threads. The copy touches none of their locks.
            warnings.simplefilter("ignore", DeprecationWarning)
            self._pid = os.fork()
        if self._pid:
            return
        status = 1
        try:
            gc.disable()
            signal.set_wakeup_fd(-1)
            os.closerange(3, os.sysconf("SC_OPEN_MAX"))  # or peers would not see the parent die
            os.nice(5)
            work()
            status = 0
        except Exception as error:
            os.write(2, f"lasalle: a snapshot was not written: {error}\n".encode())
        finally:
            os._exit(status)

    def outcome(self, wait: bool) -> bool | None:
        pid, status = os.waitpid(self._pid, 0 if wait else os.WNOHANG)
        return status == 0 if pid else None
