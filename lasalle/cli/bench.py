"""`lasalle bench`."""

from pathlib import Path
from typing import Annotated

import typer


def bench(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME...]")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Shorter rounds, and fewer.")] = False,
    workload: Annotated[Path | None, typer.Option(metavar="FILE")] = None,
) -> None:
    """Measure the exchange's speed, each figure beside a baseline from the same run."""
    from lasalle.bench import catalog, figures
    from lasalle.bench.stage import Stage

    stage = Stage(figures.QUICK if quick else figures.FULL, workload)
    for figure in catalog.run(catalog.choose(names or [], stage), stage, lambda name: None):
        print(figure, figure.ratio, catalog.benchmark_of(figure).target, flush=True)
