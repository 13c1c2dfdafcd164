"""The simulated network of a cluster in one thread."""

from collections.abc import Sequence


class Network:
    """Loses nothing and takes no time. Ends are named as processes and sessions are."""

    def delays(self, source: str, target: str, frame: bytes) -> Sequence[int]:
        """How long each copy of the frame takes, beyond its session's latency. None: it is lost."""
        return (0,)
