"""Writes a study's findings as text, or as an HTML page."""

import textwrap
from collections.abc import Iterator
from math import ceil, floor, log10
from pathlib import Path

import jinja2

from lasalle.config import MarketPlan
from lasalle.lab.agents.population import MAKERS
from lasalle.lab.studies.estimates import Estimate
from lasalle.lab.studies.findings import Findings, Topic
from lasalle.lab.studies.measures import BIN
from lasalle.lab.studies.summary import summarise
from lasalle_core.messages.feed import AUCTION_KINDS
from lasalle_core.values.settings import Settings, format_settings
from lasalle_core.values.symbols import HOUSE

_WIDTH = 100  # of the summary in a terminal
_COLOURS = ("#2b6cb0", "#dd8a1e", "#2f9e78", "#b5528f", "#6b5fc7", "#c8452f", "#7a8591", "#56a8d8")


def as_text(findings: Findings) -> str:
    """Give the summary, and then one table with a column for each variant and each difference."""
    labels = list(findings.variants)
    rows = [["", *labels, *_changes(findings, "diff.")]]
    for topic in findings.topics:
        rows.append([f"{topic.title} ({topic.unit})"])
        for measure in topic.rows:
            cells = [_cell(topic, value) for value in measure.estimates]
            cells += [_cell(topic, value, signed=True) for value in measure.differences]
            rows.append([f"  {measure.name}", *cells])
    widths = [max(map(len, cells)) for cells in zip(*(r for r in rows if len(r) > 1), strict=True)]
    table = "\n".join(
        row[0].ljust(widths[0] * (len(row) > 1))
        + "".join(cell.rjust(width + 3) for cell, width in zip(row[1:], widths[1:], strict=False))
        for row in rows
    )
    summary = (textwrap.fill(it, _WIDTH, break_on_hyphens=False) for it in summarise(findings))
    return "\n\n".join((*summary, table))


def _changes(findings: Findings, prefix: str) -> list[str]:
    """Head the columns of differences from the first variant."""
    later = findings.headings[1:]
    return ["difference"] if len(later) == 1 else [f"{prefix} {heading}" for heading in later]


def _cell(topic: Topic, value: Estimate | None, signed: bool = False) -> str:
    fewer = topic.fewer(value)
    return topic.show(value, signed) + (f" ({fewer})" if fewer else "")


def as_html(findings: Findings, plan: MarketPlan, command: str, duration: str) -> str:
    """Render the findings as one page that needs no other file."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    # In a replay the house has no quotes of its own.
    makers = {it: name for it, name in MAKERS.items() if it != HOUSE or plan.house_quotes}
    return templates.get_template("report.html").render(
        findings=findings,
        summary=summarise(findings),
        labels=list(findings.variants),
        changes=_changes(findings, "Δ"),
        colours=_COLOURS,
        command=command,
        duration=duration,
        classes=list(_classes(plan, findings.compared)),
        notes=plan.notes,
        styles={firm: plan.traders[name] for firm, name in makers.items()},
        histograms={kind: findings.histogram(kind) for kind in AUCTION_KINDS},
        bin=BIN,
        axis=axis,
    )


def axis(topic: Topic) -> list[float]:
    """Choose round marks that span zero and every interval."""
    known = [value for measure in topic.rows for value in measure.estimates if value is not None]
    high = max([0, *(value.mean + (value.margin or 0) for value in known)]) or 1
    low = min([0, *(value.mean for value in known)])
    if low < 0 or "dollars" in topic.unit:  # the others cannot be negative
        low = min([0, *(value.mean - (value.margin or 0) for value in known)])
    if topic.unit.startswith("%"):
        high = min(high, 100)
    power = 10.0 ** floor(log10((high - low) / 5))
    step = next(power * size for size in (1, 2, 2.5, 5, 10) if 5 * power * size >= high - low)
    return [round(n * step, 9) for n in range(floor(low / step), ceil(high / step) + 1)]


def _classes(plan: MarketPlan, compared: list[str]) -> Iterator[tuple[str, str, int, str]]:
    """Describe each class, with its settings that are neither the default nor being compared."""
    defaults = format_settings(Settings())
    for listing in plan.listings:
        own = format_settings(listing.settings).items()
        changed = [f"{n}={value}" for n, value in own if value != defaults[n] and n not in compared]
        yield listing.name, str(listing.date), len(listing.series), " ".join(changed)
