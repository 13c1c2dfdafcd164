"""Keeps one row for each series that a file gives more than once."""

from dataclasses import replace

from lasalle.config.chains import contracts
from lasalle.config.chains.chain import ChainSeries
from lasalle.config.chains.numbers import is_yes
from lasalle.config.chains.remarks import Remarks
from lasalle.config.chains.rows import RowReader, SeriesRow
from lasalle.config.chains.sense import PriceBounds
from lasalle_core.values.symbols import Occ

_TWINS = 4  # the rows of a call that its put is compared with


def by_series(reader: RowReader, entries: list[SeriesRow]) -> dict[Occ, list[SeriesRow]]:
    """Group rows by their series. An adjusted contract gives way to a standard one of its name."""
    _part_settlements(reader, entries)
    grouped: dict[Occ, list[SeriesRow]] = {}
    for entry in entries:
        grouped.setdefault(entry.series.occ, []).append(entry)
    for occ, rows in grouped.items():
        if len(rows) > 1:
            grouped[occ] = [row for row in rows if not row.series.adjusted] or rows[:1]
    return grouped


def _part_settlements(reader: RowReader, entries: list[SeriesRow]) -> None:
    """Of an index's two contracts for one day, give that settled at the close its own root."""
    if not reader.roles.has("settled_late") or reader.roles.symbols:
        return
    late = [is_yes(reader.cell("settled_late", entry.cells)) for entry in entries]
    early = {e.series.occ[:2] for e, is_late in zip(entries, late, strict=True) if not is_late}
    for entry, is_late in zip(entries, late, strict=True):
        occ = entry.series.occ
        if is_late and occ[:2] in early:
            entry.series = entry.series._replace(
                occ=occ._replace(root=contracts.late_root(occ.root))
            )


def choose(
    grouped: dict[Occ, list[SeriesRow]], bounds: PriceBounds, remarks: Remarks
) -> list[SeriesRow]:
    """Keep one market for each series: the national one, or else the best of the exchanges'."""
    chosen = []
    for occ, rows in grouped.items():
        if len(rows) == 1:
            chosen.append(rows[0])
            continue
        other = grouped.get(occ._replace(right="P" if occ.right == "C" else "C"), [])
        twins = [row.series for row in other[:_TWINS]]
        by_exchange: dict[str, list[SeriesRow]] = {}
        for row in rows:
            by_exchange.setdefault(row.exchange, []).append(row)
        markets = {
            exchange: _likeliest(own, twins, bounds, remarks)
            for exchange, own in by_exchange.items()
        }
        possible = {name: row for name, row in markets.items() if not bounds.fault(row.series)}
        priced = {name: row for name, row in possible.items() if row.series.bid or row.series.ask}
        believed = priced or possible or markets
        if len(markets) > 1 and "" in believed:
            remarks.add("skipped single exchanges for the national row: {} series", rows[0].line)
            chosen.append(markets[""])
        elif len(markets) > 1:
            remarks.add("took the best of several exchanges: {} series", rows[0].line)
            best = _best([row.series for row in believed.values()])
            chosen.append(replace(rows[0], series=best))
        else:
            chosen += markets.values()
    return chosen


def _likeliest(
    rows: list[SeriesRow], twins: list[ChainSeries], bounds: PriceBounds, remarks: Remarks
) -> SeriesRow:
    """Of one exchange's rows for a series, take the first quote that fits the rest of the chain."""
    if len(rows) == 1:
        return rows[0]

    def doubt(row: SeriesRow) -> tuple[bool, bool, float]:
        # A row with no prices fits any chain, so it must not win by its fit.
        series = row.series
        return bool(bounds.fault(series)), not series.quotable, bounds.misfit(series, twins)

    kept = min(rows, key=doubt)
    for row in rows:
        if row is kept:
            continue
        if row.series == kept.series:
            remarks.add("skipped as repeats with the same prices: {} series", row.line)
        elif fault := bounds.fault(row.series):
            remarks.add(f"skipped as impossible repeats, {fault}: {{}} series", row.line)
        else:
            remarks.add("skipped as repeats with other prices: {} series", row.line)
    return kept


def _best(markets: list[ChainSeries]) -> ChainSeries:
    bidder = max(markets, key=lambda market: market.bid)
    offerer = min(markets, key=lambda market: (not market.ask, market.ask))
    return bidder._replace(ask=offerer.ask, ask_size=offerer.ask_size)
