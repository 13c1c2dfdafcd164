"""Runs every benchmark, and writes the table and the plot of docs/performance.md."""

import re
import sys
from pathlib import Path

from lasalle.bench import catalog, figures, tables
from lasalle.bench.plot import plot
from lasalle.bench.setup import BenchSetup
from lasalle.cluster.build import is_compiled

DOCS = Path(__file__).resolve().parents[1] / "docs"
BETWEEN_MARKS = re.compile(r"(?<=from here -->\n).*(?=<!-- figures: to here)", re.DOTALL)


def markdown(found):
    rows = [tables.HEADINGS, ("---", "--:", "--:", "---", "---", "--:", "---")]
    for figure in found:
        name, *rest = tables.cells(figure)
        rows.append((f"`{name}`", *rest))
    lines = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"`lasalle bench` on {tables.machine(is_compiled())}.\n\n{lines}\n"


def main(workload=None):
    names = catalog.choose([], BenchSetup(figures.FULL))
    setup = BenchSetup(figures.FULL, workload and Path(workload))
    found, invalid = catalog.run(catalog.choose(names, setup), setup, print)
    if invalid:
        sys.exit(1)
    page = DOCS / "performance.md"
    page.write_text(BETWEEN_MARKS.sub(lambda _: markdown(found), page.read_text()))
    (DOCS / "latency.svg").write_text(plot(found))
    print(markdown(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
