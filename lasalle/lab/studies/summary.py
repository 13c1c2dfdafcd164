"""Says in a few sentences what differed between a study's variants, and how sure that is."""

from typing import NamedTuple

from lasalle.lab.studies.findings import PLACEBO, Findings, MeasureRow, Topic

# The measures that the summary tests, by their rows' names. They are fixed, since choosing the
# largest of many differences after the event would find one in any study.
_HEADLINES = {
    "P&L": ("your strategy's P&L", "dollars"),
    "effective spread": ("the effective spread", "cents"),
    "quoted spread": ("the quoted spread", "cents"),
    "realised spread": ("the realised spread", "cents"),
    "quoted size": ("the quoted size", "contracts"),
    "improved": ("the share of contracts improved", "points"),
    "worse than arrival": ("the share filled worse than the arrival price", "points"),
    "marketable": ("the fill rate of marketable orders", "points"),
    "routed in all": ("the share routed to the floor or away", "points"),
}
_TOLD = 4  # variants that get a sentence of their own


class Headline(NamedTuple):
    """One of the measures that the summary speaks of."""

    words: str
    unit: str
    topic: Topic
    row: MeasureRow

    def level(self) -> str:
        shown = self.topic.show(self.row.estimates[0])
        return f"{self.words} was {shown}{'%' if self.unit == 'points' else f' {self.unit}'}"

    def change(self, nth: int) -> str:
        change = self.row.differences[nth]
        assert change is not None
        size = self.topic.show(change._replace(mean=abs(change.mean)))
        fewer = f" ({self.topic.fewer(change)})" if self.topic.fewer(change) else ""
        return f"{self.words} {'rose' if change.mean > 0 else 'fell'} by {size} {self.unit}{fewer}"

    def is_clear(self, nth: int) -> bool:
        change = self.row.differences[nth]
        return change is not None and change.clear


def summarise(findings: Findings) -> list[str]:
    """Give the opening paragraphs. The last says what the figures rest on."""
    rows = {row.name: (topic, row) for topic in findings.topics for row in topic.rows}
    headlines = [Headline(*it, *rows[name]) for name, it in _HEADLINES.items() if name in rows]
    headlines = [it for it in headlines if any(it.row.estimates)]
    if len(findings.variants) == 1:
        levels = _listed([it.level() for it in headlines[:4]]) or "nothing was measured"
        return [f"{levels[0].upper()}{levels[1:]}.", _basis(findings)]
    labels = list(findings.variants)
    later = [nth for nth, label in enumerate(labels[1:]) if label != PLACEBO]
    paragraphs = [_comparison(findings, headlines, nth) for nth in later[:_TOLD]]
    if len(later) > _TOLD:
        paragraphs.append(f"The other {len(later) - _TOLD:,} variants are in the tables.")
    if PLACEBO in labels and len(findings.seeds) > 1:
        paragraphs.append(_placebo(headlines, labels.index(PLACEBO) - 1))
    return [*paragraphs, f"{_basis(findings)} {_pairing(findings, len(headlines) * len(later))}"]


def _comparison(findings: Findings, headlines: list[Headline], nth: int) -> str:
    labels = list(findings.variants)
    opening = f"With {labels[nth + 1]} in place of {labels[0]},"
    if len(findings.seeds) == 1:
        return f"{opening} one seed cannot tell a difference from chance."
    clear = [it.change(nth) for it in headlines if it.is_clear(nth)]
    unclear = [it.words for it in headlines if not it.is_clear(nth)]
    if not clear:
        return f"{opening} none of the main measures differed by more than chance would explain."
    rest = f" Chance could explain any change in {_listed(unclear, 'or')}." if unclear else ""
    return f"{opening} {_listed(clear)}.{rest}"


def _placebo(headlines: list[Headline], nth: int) -> str:
    opening = "In the placebo, where nothing should differ,"
    if clear := [it.change(nth) for it in headlines if it.is_clear(nth)]:
        return f"{opening} {_listed(clear)}. Distrust a change of that size in another variant."
    return f"{opening} none of the main measures did by more than chance would explain."


def _basis(findings: Findings) -> str:
    if len(findings.seeds) == 1:
        return "Each figure rests on one seed, so it has no interval; add --seeds 5 for them."
    return (
        f"Each figure is the mean of {len(findings.seeds):,} seeds ± its 95% confidence interval,"
        " unless it names fewer: a seed with nothing to measure is left out."
    )


def _pairing(findings: Findings, tested: int) -> str:
    flow = (
        "Every variant had the same order flow"
        if findings.same_flow
        else "The variants share their seeds, but their customers' orders were not all alike"
    )
    text = f"{flow}. Differences are paired by seed."
    if tested and len(findings.seeds) > 1:
        text += f" Of the {tested:,} tested here, about one in twenty would seem real by chance."
    return text


def _listed(items: list[str], last: str = "and") -> str:
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)
