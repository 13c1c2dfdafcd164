"""Says whether this install is compiled, and why not if compiling failed."""

import importlib.util
from importlib import resources

from lasalle_core.terminal import printable

FAILURE = "build-failure.txt"  # setup.py leaves the cause in the core, under this name


def is_compiled() -> bool:
    spec = importlib.util.find_spec("lasalle_core.engine.machine")
    return spec is not None and not str(spec.origin).endswith(".py")


def failure_warning() -> str:
    """Return a warning if compiling failed at install; nothing if it worked or was not tried."""
    note = resources.files("lasalle_core") / FAILURE
    if is_compiled() or not note.is_file():
        return ""
    cause = printable(note.read_text(encoding="utf-8").strip())
    return (
        f"compiling failed at install, so lasalle runs several times slower: {cause}. "
        "Install a C compiler and Python's headers, and then install lasalle again"
    )
