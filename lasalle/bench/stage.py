from dataclasses import dataclass
from pathlib import Path

from lasalle.bench.figures import Effort


@dataclass
class Stage:
    effort: Effort
    workload: Path | None = None
