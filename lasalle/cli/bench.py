"""`lasalle bench` runs benchmarks and prints their figures."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from lasalle.cli.printing import AsJson
from lasalle_core.errors import UserError


def bench(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME",
            help="engine-shipped, engine, engine-deep, engine-uma, quotes, "
            "round-trip, round-trip-p99, "
            "round-trip-synced, round-trip-replicated, throughput, throughput-batched, "
            "throughput-shipped, simulation, "
            "stock-option, auction-lateness, growth, complex-growth, shared-leg, stock-tick, "
            "scaling, stall, memory, "
            "memory-finished, latency, latency-synced, load, shards, client, fix, fix-peer, "
            "http, opening.",
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer and shorter rounds: a few minutes in all.")
    ] = False,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.svg", help="Draw latency against offered load.")
    ] = None,
    workload: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Play a workload of matching-engine-benchmark."),
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Trade in the market that runs there, in series listed for this."
        ),
    ] = None,
) -> None:
    """Measure the exchange's speed, each figure beside a baseline from the same run."""
    from rich.console import Console

    from lasalle.bench import catalog, figures, tables
    from lasalle.bench.plot import plot as draw
    from lasalle.bench.setup import BenchSetup
    from lasalle.cluster.build import failure_warning, is_compiled
    from lasalle_core.net.status import read_status

    setup = BenchSetup(figures.QUICK if quick else figures.FULL, workload, data)
    chosen = catalog.choose(names or [], setup, plot=plot is not None)
    compiled = is_compiled() if data is None else read_status(data).compiled
    if plot is not None and (plot.suffix != ".svg" or not plot.absolute().parent.is_dir()):
        raise UserError(f"--plot takes a name that ends in .svg, in a folder that exists: {plot}")
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    if warning := failure_warning():
        print(f"lasalle: {warning}", file=sys.stderr)

    found, invalid = catalog.run(chosen, setup, lambda news: print(news, file=sys.stderr))
    if as_json:
        print(tables.as_json(found))
    else:
        print(tables.machine(compiled), end="\n\n")
        Console(width=200).print(tables.table(found, judged=data is None))
    for peer in sorted({catalog.benchmark_of(it).baseline for it in found if it.baseline is None}):
        extra = "bench" if peer == "liquibook" else "peers"
        print(f'{peer} is missing; `pip install ".[{extra}]"` adds it', file=sys.stderr)
    if plot is not None and "load" not in invalid:
        try:
            plot.write_text(draw(found))
        except OSError as error:
            raise UserError(f"cannot write {plot}: {error.strerror}") from None
    if invalid:
        raise typer.Exit(1)
