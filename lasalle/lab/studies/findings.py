"""Sums up a study's runs by topic, for both the terminal and the report."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from lasalle.lab.studies.accounts import GREEKS
from lasalle.lab.studies.estimates import Estimate, difference, estimate
from lasalle.lab.studies.measures import BIN, ORDER_KINDS, VIAS
from lasalle.lab.studies.tally import HORIZON
from lasalle.lab.studies.user_strategy import TRADER
from lasalle_core.messages.feed import AUCTION_KINDS
from lasalle_core.values.times import SECOND

Measures = dict[str, Any]
Reading = Callable[[Measures], float | None]

PLACEBO = "placebo"


class MeasureRow(NamedTuple):
    """One measure: its estimate for each variant, and each one's difference from the first."""

    name: str
    estimates: list[Estimate | None]
    differences: list[Estimate | None]


class Topic(NamedTuple):
    """One table of the report: related measures that share a unit."""

    title: str
    unit: str
    meaning: str
    places: int
    rows: list[MeasureRow]
    seeds: int = 0  # of the study

    def fewer(self, value: Estimate | None) -> str:
        """Say how many seeds a figure rests on, if some had nothing to measure."""
        if value is None or value.seeds == self.seeds:
            return ""
        return f"{value.seeds} seed{'s' * (value.seeds > 1)}"

    def show(self, value: Estimate | None, signed: bool = False) -> str:
        if value is None:
            return "-"
        mean = f"{round(value.mean, self.places) + 0:{'+' * signed},.{self.places}f}"
        return mean if value.margin is None else f"{mean} ± {value.margin:,.{self.places}f}"


class Findings:
    """A study's runs, grouped by variant and summed up in topics."""

    def __init__(self, runs: list[Measures]) -> None:
        self.runs = runs
        given = runs[0]["settings"]
        self.compared = [n for n in given if any(run["settings"][n] != given[n] for run in runs)]
        self.variants: dict[str, list[Measures]] = {}
        for run in runs:
            label = " ".join(f"{name}={run['settings'][name]}" for name in self.compared)
            label = label or ("mean" if len(runs) > 1 else "value")
            self.variants.setdefault(PLACEBO if run.get(PLACEBO) else label, []).append(run)
        self.seeds = [run["seed"] for run in next(iter(self.variants.values()))]
        self.has_strategy = "positions" in runs[0]
        topics = (*self._strategy_topics(), *self._topics(), *self._class_topics())
        self.topics = [topic._replace(seeds=len(self.seeds)) for topic in topics if topic.rows]

    @property
    def headings(self) -> list[str]:
        """Name the variants by their values alone."""
        return [
            ", ".join(runs[0]["settings"][n] for n in self.compared if label != PLACEBO) or label
            for label, runs in self.variants.items()
        ]

    @property
    def same_flow(self) -> bool:
        """Whether each seed's customers sent the same orders in every variant."""
        return len({(run["seed"], run["order_flow"]) for run in self.runs}) == len(self.seeds)

    def row(self, name: str, read: Reading) -> MeasureRow:
        """Estimate a measure in each variant."""
        values = [[read(run) for run in runs] for runs in self.variants.values()]
        changes = [difference(own, values[0]) for own in values[1:]]
        return MeasureRow(name, [estimate(own) for own in values], changes)

    def histogram(self, kind: str) -> dict[str, dict[int, float]]:
        """Give, for each variant, the percentage of its auctions in each bin of duration."""
        counts: dict[str, Counter[int]] = {label: Counter() for label in self.variants}
        for label, runs in self.variants.items():
            for run in runs:
                bins = run["auctions"][kind]["durations_ms"]
                counts[label].update({int(end) - BIN: count for end, count in bins.items()})
        starts = range(0, max((max(c) + BIN for c in counts.values() if c), default=0), BIN)
        return {
            label: {start: 100 * bins[start] / max(1, bins.total()) for start in starts}
            for label, bins in counts.items()
        }

    def _topics(self) -> Iterable[Topic]:
        yield Topic(
            "Volume by mechanism",
            "contracts",
            "Option contracts in a run. A complex order counts by its legs.",
            0,
            self._rows({via: _at("volume", via) for via in VIAS})
            + self._rows({"all": lambda run: sum(run["volume"].values())}),
        )
        yield Topic(
            "Spreads and price improvement",
            "cents",
            "For marketable simple orders, weighted by contracts filled, against the NBBO when each"
            " arrived. The effective spread is twice the distance of the price from the midpoint."
            " The realised spread is what the other side kept: twice the distance of the price"
            f" from the true value {HORIZON // SECOND} s later.",
            2,
            self._rows(
                {
                    "quoted spread": _at("quoted_spread"),
                    "effective spread": _at("effective_spread"),
                    "realised spread": _at("realised_spread"),
                    "price improvement": _at("price_improvement"),
                },
                keep=True,
            ),
        )
        yield Topic(
            "Quoted size",
            "contracts",
            "At this exchange's best bid or offer, when a customer's simple order arrived.",
            1,
            self._rows({"quoted size": _at("quoted_size")}),
        )
        yield Topic(
            "Improved, worse, and routed",
            "% of marketable contracts",
            "Improved, or worse: filled at a better or a worse price than the NBBO on arrival, of"
            " those filled. Routed: sent to another exchange by Linkage, or out of the electronic"
            " market to the floor, of those ordered.",
            1,
            self._rows(
                {
                    "improved": _percent(_at("improved")),
                    "worse than arrival": _percent(_at("disimproved")),
                    "routed by Linkage": _percent(_at("routed", "linkage")),
                    "routed to the floor": _percent(_at("routed", "floor")),
                    "routed in all": _percent(_at("routed", "all")),
                },
                keep=True,
            ),
        )
        yield Topic(
            "Fill rates",
            "% of quantity ordered",
            "Customers' orders, by what they were on arrival. They are cancelled after 10 to 40 s.",
            1,
            self._rows({kind: _percent(_at("fill_rate", kind)) for kind in ORDER_KINDS}, keep=True),
        )
        yield Topic(
            "Auctions",
            "in a run",
            "How many finished.",
            0,
            self._rows({kind: _at("auctions", kind, "count") for kind in AUCTION_KINDS}),
        )
        yield Topic(
            "Auction durations",
            "milliseconds",
            "The mean time from the announcement to the allocation.",
            0,
            self._rows({kind: _at("auctions", kind, "mean_ms") for kind in AUCTION_KINDS}),
        )
        yield Topic(
            "Step-up rebates",
            "dollars",
            "Earned in a run by market-makers that matched a better away price after a flash.",
            2,
            self._rows({firm: _at("rebates", firm, absent=0) for firm in self._keys("rebates")})
            + self._rows({"all": lambda run: sum(run["rebates"].values())}, keep=True),
        )
        yield Topic(
            "P&L by firm",
            "dollars",
            "Cash after fees and rebates, plus positions at their true values when the run ended.",
            0,
            self._rows({firm: _at("pnl", firm, absent=0) for firm in self._keys("pnl")}),
        )
        yield Topic(
            "Who got the allocations",
            "% of contracts",
            "The other side of customers' option trades.",
            1,
            self._rows({firm: _share("allocations", firm) for firm in self._keys("allocations")}),
        )
        yield Topic(
            "Which step allocated them",
            "% of contracts",
            "The same trades, by the rule that each fill names.",
            1,
            self._rows({rule: _share("rules", rule) for rule in self._keys("rules")}),
        )

    def _strategy_topics(self) -> Iterable[Topic]:
        if not self.has_strategy:
            return
        classes = self._keys("classes")
        readings = {"P&L": _at("pnl", TRADER), "fees": _at("fees", TRADER)}
        by_class = {f"P&L in {it}": _at("classes", it, "pnl", TRADER) for it in classes}
        yield Topic(
            f"Your strategy, as {TRADER}",
            "dollars",
            "Its P&L is after fees, with its positions at their true values when the run ended.",
            2,
            self._rows(readings, keep=True) + (self._rows(by_class) if len(classes) > 1 else []),
        )
        yield Topic(
            "Its greeks at the end",
            "shares and dollars",
            "Delta is in shares, and gamma in shares for a dollar on the stock. Theta is in dollars"
            " a calendar day, and vega in dollars for a point of volatility.",
            2,
            self._rows(
                {
                    f"{name} {greek}": _at("classes", name, "greeks", TRADER, greek)
                    for name in classes
                    for greek in GREEKS
                }
            ),
        )

    def _class_topics(self) -> Iterable[Topic]:
        classes = self._keys("classes")
        if len(classes) == 1:
            return

        def rows(readings: dict[str, Reading]) -> list[MeasureRow]:
            return self._rows(
                {
                    f"{name} {what}": _in_class(name, read)
                    for name in classes
                    for what, read in readings.items()
                }
            )

        volume = rows({"volume": lambda run: sum(run["volume"].values())})
        yield Topic("Volume by class", "contracts", "Option contracts in a run.", 0, volume)
        spreads = rows({it: _at(f"{it}_spread") for it in ("quoted", "effective", "realised")})
        yield Topic("Spreads by class", "cents", "As above, for each class.", 2, spreads)
        shares = {
            "filled": _percent(_at("fill_rate", "marketable")),
            "improved": _percent(_at("improved")),
            "worse": _percent(_at("disimproved")),
        }
        unit = "% of marketable contracts"
        yield Topic("Fills by class", unit, "As above, for each class.", 1, rows(shares))

    def _keys(self, measure: str) -> list[str]:
        return sorted({key for run in self.runs for key in run[measure]})

    def _rows(self, readings: dict[str, Reading], keep: bool = False) -> list[MeasureRow]:
        """Estimate each measure. Unless kept, one that is zero in every run is left out."""
        return [
            self.row(name, read)
            for name, read in readings.items()
            if keep or any(map(read, self.runs))
        ]


def _in_class(name: str, read: Reading) -> Reading:
    return lambda run: read(run["classes"][name])


def _at(*path: str, absent: float | None = None) -> Reading:
    def read(run: Measures) -> float | None:
        for key in path[:-1]:
            run = run[key]
        value: float | None = run.get(path[-1], absent)
        return value

    return read


def _percent(read: Reading) -> Reading:
    return lambda run: None if (value := read(run)) is None else 100 * value


def _share(measure: str, key: str) -> Reading:
    def read(run: Measures) -> float | None:
        total: int = sum(run[measure].values())
        return 100 * int(run[measure].get(key, 0)) / total if total else None

    return read
