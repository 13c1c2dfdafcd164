"""Lets a starting process show that it is not hung, during work that no book's pace covers.

That work is its imports, and its waits: for the market, for a child of its own, or as a standby.
"""

import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Final

FIRST_PATIENCE: Final = 5.0  # seconds, at least, that a starting process may go without progress
LAST_PATIENCE: Final = 600.0  # what that doubles up to, in case one step really is so long

_EVERY: Final = 0.25  # seconds


class ProgressReporter:
    """Passes the main thread's progress on. As a finder of no modules, it counts each import."""

    def __init__(self, beat: Callable[[], None]) -> None:
        self._beat = beat
        self._due = 0.0

    def note(self) -> None:
        now = time.monotonic()
        if now >= self._due and threading.current_thread() is threading.main_thread():
            self._due = now + _EVERY
            self._beat()

    def find_spec(self, *module: object) -> None:
        note_progress()


_reporters: Final[list[ProgressReporter]] = []
os.register_at_fork(after_in_child=_reporters.clear)  # a copy's progress is not its parent's


def report_progress_to(beat: Callable[[], None]) -> None:
    """Have `beat` called a few times a second, whenever such work in this process is getting on."""
    _reporters[:] = [ProgressReporter(beat)]
    sys.meta_path.insert(0, _reporters[0])


def note_progress() -> None:
    for reporter in _reporters:
        reporter.note()
