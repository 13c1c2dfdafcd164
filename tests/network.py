"""A simulated network that loses, repeats and delays frames."""

import random
from collections.abc import Sequence

from lasalle.cluster.network import Network


class FaultyNetwork(Network):
    """Each rate is the chance for one frame, and may be changed at any time."""

    def __init__(
        self,
        chance: random.Random,
        loss: float = 0.0,
        repeat: float = 0.0,
        delay: float = 0.0,
        longest: int = 1_000_000_000,
    ) -> None:
        self.chance = chance
        self.loss = loss
        self.repeat = repeat
        self.delay = delay
        self.longest = longest

    def delays(self, source: str, target: str, frame: bytes) -> Sequence[int]:
        chance = self.chance
        copies = 0 if chance.random() < self.loss else 1 + (chance.random() < self.repeat)
        return [
            chance.randrange(self.longest) if chance.random() < self.delay else 0
            for _ in range(copies)
        ]
