"""Reads a chain file that holds several times. Each row takes effect at its own."""

import datetime
import re
from pathlib import Path

from lasalle.config.chains import moments, strikes
from lasalle.config.chains.chain import stand_in
from lasalle.config.chains.choice import ChainChoice
from lasalle.config.chains.dates import is_date
from lasalle.config.chains.files import read_sheet
from lasalle.config.chains.rows import RowReader, SeriesRow
from lasalle.config.chains.underlyings import by_underlying
from lasalle.lab.replay.updates import NEW_YORK_AHEAD, QuoteUpdate, Updates
from lasalle_core.collector import without_gc
from lasalle_core.values.calendar import from_chicago
from lasalle_core.values.times import BELL, DAY, SECOND

_HOUR = 3_600 * SECOND
_FRACTION = re.compile(r":\d\d:\d\d[.,](\d{1,9})", re.ASCII)
_ZONE = re.compile(
    r":\d\d(?:[.,]\d+)?\s*(?:[AP]M\s*)?(?:(Z|UTC|GMT)|([+-])(\d\d):?(\d\d)?|([CMP])[SD]?T)\s*$",
    re.ASCII | re.IGNORECASE,
)
_BEHIND_CHICAGO = {"C": 0, "M": _HOUR, "P": 2 * _HOUR}


@without_gc()
def read_snapshots(path: Path, notes: list[str]) -> Updates:
    """Read every time and date of a chain file, for each underlying that it holds."""
    reader = RowReader(read_sheet(path), ChainChoice())
    own = list(reader.sheet.notes)
    entries = strikes.in_dollars(reader, reader.entries(), own)
    updates: Updates = {}
    for name, rows in by_underlying(reader, entries).items():
        for (date, time), together in _by_moment(reader, rows).items():
            updates.setdefault((name, date), []).extend(_updates(reader, name, time, together))
    notes += [f"{path.name}: {note}" for note in reader.remarks.notes() + own]
    return updates


def _by_moment(
    reader: RowReader, rows: list[SeriesRow]
) -> dict[tuple[datetime.date, int], list[SeriesRow]]:
    """Group rows by their date, and their time in Chicago."""
    role, clocks = moments.clocks_of(reader, rows)
    if not clocks:
        cause = "the file gives no times of day, so there is nothing to replay; list it as a chain"
        raise reader.sheet.error(reader.sheet.headings[0], cause)
    dated = next((it for it in ("date", "updated") if reader.roles.has(it)), None)
    if dated is None:
        raise reader.sheet.error(reader.sheet.headings[0], "the file gives its quotes no date")
    known: dict[tuple[str, str], tuple[datetime.date, int]] = {}
    grouped: dict[tuple[datetime.date, int], list[SeriesRow]] = {}
    for row, clock in zip(rows, clocks, strict=True):
        cells = reader.cell(dated, row.cells), reader.cell(role, row.cells)
        if cells not in known:
            if clock is None or not is_date(cells[0]):
                reader.remarks.add("skipped, having no date or no time: {} of the rows", row.line)
                continue
            date = reader.read(dated, row, reader.roles.dates.read)
            known[cells] = date, _in_chicago(date, clock * SECOND, cells[1])
        if row.series.adjusted:
            reader.remarks.add("skipped, being non-standard: {} of the rows", row.line)
        else:
            grouped.setdefault(known[cells], []).append(row)
    return grouped


def _in_chicago(date: datetime.date, clock: int, cell: str) -> int:
    """Convert a time of day, which is New York's unless its cell names a zone."""
    if fraction := _FRACTION.search(cell):
        clock += int(fraction[1].ljust(9, "0"))
    zone = _ZONE.search(cell)
    if zone is None:
        return clock - NEW_YORK_AHEAD
    if zone[5]:
        return clock + _BEHIND_CHICAGO[zone[5].upper()]
    ahead = 0 if zone[1] else int(f"{zone[2]}1") * (60 * int(zone[3]) + int(zone[4] or 0)) * 60
    chicago_behind = from_chicago(date, BELL) % DAY - BELL
    return clock - ahead * SECOND - chicago_behind


def _updates(reader: RowReader, name: str, time: int, rows: list[SeriesRow]) -> list[QuoteUpdate]:
    """Give the markets of one moment. Without a national row, a series has its exchanges' best."""
    by_symbol: dict[str, list[SeriesRow]] = {}
    for row in rows:
        by_symbol.setdefault(str(row.series.occ), []).append(row)
    updates = []
    for symbol, own in by_symbol.items():
        markets = [it.series for it in own if not it.exchange][-1:] or [it.series for it in own]
        bid = max((it.bid, it.bid_size) for it in markets)
        ask = min(((it.ask, it.ask_size) for it in markets if it.ask), default=(0, 0))
        updates.append(QuoteUpdate(time, symbol, *bid, *ask))
    low, high = (reader.underlying_price(role, rows) for role in ("stock_bid", "stock_ask"))
    if not 0 < low < high:
        price = reader.underlying_price("price", rows) or (low if low == high else 0)
        low, high = stand_in(price) if price else (0, 0)
    return updates + [QuoteUpdate(time, name, low, 0, high, 0)] * bool(low)
