"""Decides from the numbers whether a file's strikes are in dollars or in thousandths."""

from statistics import median_low, mode

from lasalle.config.chains.chain import ChainSeries
from lasalle.config.chains.parity import parity_slope, strike_steps
from lasalle.config.chains.rows import RowReader, SeriesRow
from lasalle_core.values.prices import DOLLAR, format_price

_BEYOND = 100_000 * DOLLAR  # an OCC symbol has five digits for dollars
_FINEST = 250 * DOLLAR  # strikes are at least a quarter apart


def in_dollars(reader: RowReader, entries: list[SeriesRow], notes: list[str]) -> list[SeriesRow]:
    """Put every strike in dollars, and drop the rows whose strike no symbol can hold."""
    open_rows = [entry for entry in entries if not entry.in_dollars]
    series = [entry.series for entry in open_rows]
    why = series and _why_thousandths(reader, open_rows, series)
    if why:
        notes.append(f"strikes are read as thousandths of a dollar, {why}")
        for entry in open_rows:
            occ = entry.series.occ
            entry.series = entry.series._replace(occ=occ._replace(strike=occ.strike // 1000))
    kept = []
    for entry in entries:
        strike = entry.series.occ.strike
        if 0 < strike < _BEYOND and not strike % 10:
            kept.append(entry)
            continue
        cause = f"{format_price(strike)} is not a strike from 0.001 to 99,999.999 dollars"
        if entry is entries[-1] and not kept:
            raise reader.sheet.error(entry.line, cause)
        reader.remarks.skipped.append((entry.line, cause))
    return kept


def _why_thousandths(reader: RowReader, rows: list[SeriesRow], series: list[ChainSeries]) -> str:
    """Give the evidence that the strikes are in thousandths, or "" if they are in dollars."""
    middle = median_low(one.occ.strike for one in series)
    if middle < _FINEST or not _could_be_thousandths(series):
        return ""
    if middle >= _BEYOND:
        return "being too large for dollars"
    root = mode(one.occ.root for one in series)
    own = [row for row in rows if row.series.occ.root == root]
    if price := reader.underlying_price("price", own) or reader.underlying_price("stock_bid", own):
        ratio = median_low(row.series.occ.strike for row in own) / price
        return "as the underlying's price shows" if ratio > 150 else ""
    slope = parity_slope(series)
    if slope is not None:
        return "as put-call parity shows" if 0.0003 < slope < 0.003 else ""
    steps = strike_steps(series)
    if steps and median_low(high.occ.strike - low.occ.strike for low, high in steps) < _FINEST:
        return ""
    # In thousandths, some option moves by a tenth of the step to the next strike.
    if any(
        10_000 * abs(high.ask - low.ask) >= high.occ.strike - low.occ.strike for low, high in steps
    ):
        return "as the steps between prices show"
    return "as is the vendor's habit; the prices leave it open" if reader.sheet.thousandths else ""


def _could_be_thousandths(series: list[ChainSeries]) -> bool:
    """Whether the prices would hardly ever be too high for strikes a thousand times smaller."""
    puts = [one.bid > one.occ.strike // 1000 for one in series if one.occ.right == "P" and one.bid]
    # No option moves by more than the step to the next strike.
    steps = [
        max(low.bid - high.ask, high.bid - low.ask) > (high.occ.strike - low.occ.strike) // 900
        for low, high in strike_steps(series)
    ]
    fractions = [one.occ.strike % DOLLAR != 0 for one in series]
    return all(sum(faults) <= len(faults) / 3 for faults in (puts, steps, fractions))
