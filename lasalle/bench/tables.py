"""Formats figures as a table for people, or as JSON for programs."""

import os
import platform
from collections.abc import Sequence
from pathlib import Path

import msgspec
from rich import box
from rich.table import Table

from lasalle.bench.catalog import benchmark_of, target_of
from lasalle.bench.figures import Figure

HEADINGS = ("Name", "Ours", "Baseline", "Unit", "Against", "Ratio", "Target")

_NUMBERS = ("Ours", "Baseline", "Ratio")


def as_json(figures: Sequence[Figure]) -> str:
    objects = [{**msgspec.structs.asdict(figure), "ratio": figure.ratio} for figure in figures]
    return msgspec.json.format(msgspec.json.encode(objects)).decode()


def cells(figure: Figure, judged: bool = True) -> tuple[str, ...]:
    """Write a figure's row. If `judged`, it says whether the target was met."""
    target, ratio = target_of(figure), figure.ratio
    verdict = ""
    if judged and target is not None:
        verdict = str(target)
        if ratio is not None:
            verdict += " met" if target.met_by(ratio) else " missed"
    return (
        figure.name,
        rounded(figure.ours),
        "missing" if figure.baseline is None else rounded(figure.baseline),
        figure.unit,
        benchmark_of(figure).baseline,
        "-" if ratio is None else f"{ratio:.2f}",
        verdict,
    )


def table(figures: Sequence[Figure], judged: bool) -> Table:
    """Lay figures out as a table, with each missed target in red."""
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for heading in HEADINGS:
        made.add_column(heading, justify="right" if heading in _NUMBERS else "left", no_wrap=True)
    for figure in figures:
        row = cells(figure, judged)
        made.add_row(*row, style="red" if row[-1].endswith("missed") else None)
    return made


def rounded(value: float) -> str:
    """Write three significant digits, which is more than any of these repeats to."""
    near = float(f"{value:.3g}")
    return f"{near:,.0f}" if near >= 100 else f"{near:g}"


def machine(compiled: bool) -> str:
    """Describe the processor, the Python and the build."""
    build = "compiled" if compiled else "interpreted"
    python = f"{platform.python_implementation()} {platform.python_version()}"
    return f"{_processor()}, {os.cpu_count()} cores; {platform.system()}; {python}; {build} build"


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()
