"""What a running market tells whoever started it."""

import sys
from contextlib import suppress


def warn(text: str) -> None:
    """A closed terminal or a full log file must not stop the market."""
    with suppress(OSError):
        sys.stderr.write(f"lasalle: {text}\n")
        sys.stderr.flush()
