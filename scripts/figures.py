"""Writes the table and the plot of docs/performance.md, from several runs of the benchmarks.

    python scripts/figures.py [RUN.json]...

Each file is what `lasalle bench --json` printed on this machine. With none, it makes three runs.
"""

import re
import statistics
import subprocess
import sys
from pathlib import Path

import msgspec

from lasalle.bench import catalog, tables
from lasalle.bench.figures import Figure
from lasalle.bench.plot import plot
from lasalle.cluster.build import is_compiled

DOCS = Path(__file__).resolve().parents[1] / "docs"
BETWEEN_MARKS = re.compile(r"(?<=from here -->\n).*(?=<!-- figures: to here)", re.DOTALL)
RUNS = 3
HEADINGS = "| Name | Ours | Baseline | Unit | Against | Ratio |", "|---|--:|--:|---|---|--:|"


def median(runs):
    ours, baseline = (
        statistics.median(getattr(it, n) for it in runs) for n in ("ours", "baseline")
    )
    return Figure(runs[0].name, ours, baseline, runs[0].unit)


def row(runs):
    """Give the medians, the ratio's range and, where there is a target, how often it was met."""
    name, *cells = tables.cells(median(runs))[:5]
    ratios = sorted(it.ratio for it in runs)
    cells.append(" to ".join(dict.fromkeys(f"{ratio:.2f}" for ratio in (ratios[0], ratios[-1]))))
    if target := catalog.target_of(runs[0]):
        cells += [str(target), f"{sum(map(target.met_by, ratios))} of {len(ratios)}"]
    return f"| `{name}` | {' | '.join(cells)} |\n"


def markdown(figures):
    shown = [runs for name, runs in figures.items() if not name.startswith(("load/", "scaling/"))]
    judged = "".join(row(runs) for runs in shown if catalog.target_of(runs[0]))
    others = "".join(row(runs) for runs in shown if not catalog.target_of(runs[0]))
    return (
        f"`lasalle bench` on {tables.machine(is_compiled())}.\n\n"
        f"{HEADINGS[0]} Target | Runs that met it |\n{HEADINGS[1]}---|---|\n{judged}\n"
        f"These have no target:\n\n{HEADINGS[0]}\n{HEADINGS[1]}\n{others}\n"
    )


def main(paths):
    bench = [sys.executable, "-P", "-m", "lasalle", "bench", "--json"]
    printed = [Path(path).read_bytes() for path in paths]
    printed = printed or [subprocess.check_output(bench) for _ in range(RUNS)]
    figures = {}
    for run in printed:
        for figure in msgspec.json.decode(run, type=list[Figure]):
            figures.setdefault(figure.name, []).append(figure)
    page = DOCS / "performance.md"
    page.write_text(BETWEEN_MARKS.sub(lambda _: markdown(figures), page.read_text()))
    (DOCS / "latency.svg").write_text(plot([median(runs) for runs in figures.values()]))
    print(markdown(figures))


if __name__ == "__main__":
    main(sys.argv[1:])
