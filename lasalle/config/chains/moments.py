"""Keeps the rows of one day and one time, so that a chain never mixes two."""

import datetime
from collections import Counter
from collections.abc import Hashable, Sequence

from lasalle.config.chains.choice import how_to_give
from lasalle.config.chains.dates import format_clock, is_date, read_clock, read_time
from lasalle.config.chains.rows import ENOUGH, RowReader, SeriesRow, is_rare

_PAUSE = 60  # seconds without a row that end a snapshot, in a file that repeats its series
APART = 15 * 60  # and in one that does not
_MANY = 0.2  # of the series: if fewer come again, those are only repeats
_TIMES_SHOWN = 6
_WEEK = datetime.timedelta(weeks=1)
_DAY = 24 * 3_600

_Timed = tuple[SeriesRow, int | None]


def one_day(
    reader: RowReader, entries: list[SeriesRow], given: datetime.date | None, notes: list[str]
) -> tuple[datetime.date, list[SeriesRow]]:
    """Settle the chain's date, and keep only that day's rows."""
    roles, sheet = reader.roles, reader.sheet
    role = next((r for r in ("date", "updated", "last_traded") if roles.has(r)), "date")
    cells = [reader.cell(role, entry.cells) for entry in entries]
    samples = dict(zip(reversed(cells), reversed(entries), strict=True))
    if given is not None and (role == "last_traded" or len(samples) == 1):
        return given, entries
    days = {
        cell: reader.read(role, entry, roles.dates.read)
        for cell, entry in samples.items()
        if is_date(cell)
    }
    if role != "last_traded":
        strays = _stray_days(entries, [days.get(cell) for cell in cells], role) - {given}
        days = {cell: day for cell, day in days.items() if day not in strays}
    held = sorted(set(days.values()))
    if not held and given is not None:
        return given, entries
    if not held:
        cause = "the file does not say what day its prices are of"
        if role == "date" and any(cells):
            cause += f": {max(samples)[:40]!r} is not a date from 2000 on"
        raise sheet.error(sheet.headings[0], f"{cause}; use {how_to_give('--date')}")
    if role == "last_traded":
        notes.append("the file has no date of its own, so that of its last trade is used")
        return held[-1], entries
    # A quote that has not changed since yesterday is still today's.
    if role == "updated" and _repeated(entries, [days.get(cell) for cell in cells]) < _MANY:
        if older := sum(days.get(cell, held[-1]) < held[-1] for cell in cells):
            notes.append(f"listed, though last updated before {held[-1]}: {older:,} series")
        for entry, cell in zip(entries, cells, strict=True):
            if cell not in days and is_date(cell):
                reader.remarks.add("ignored a bad date of the last update: {} series", entry.line)
        return given or held[-1], entries
    if role not in roles.places and sheet.layout == "vendor's table" and not given:
        notes.append("the date is taken from the file's title")
    if len(held) > 1 and given not in held:
        line = next(e.line for e, c in zip(entries, cells, strict=True) if days.get(c) == held[1])
        cause = f"the file holds {len(held)} dates, {held[0]} to {held[-1]}"
        raise sheet.error(line, f"{cause}; choose one with {how_to_give('--date')}")
    day = given if given in held else held[0]
    for entry, cell in zip(entries, cells, strict=True):
        if cell not in days:
            reader.remarks.skipped.append((entry.line, f"{cell[:40]!r} is not the date of a quote"))
    return given or day, [
        e for e, cell in zip(entries, cells, strict=True) if days.get(cell) == day
    ]


def _stray_days(
    entries: list[SeriesRow], days: list[datetime.date | None], role: str
) -> set[datetime.date]:
    """Find the days that are slips: those of a few rows, whose series the usual day lacks."""
    lines = Counter(day for day, _ in {(d, e.line) for d, e in zip(days, entries, strict=True)})
    usual, most = lines.most_common(1)[0]
    if usual is None or most < ENOUGH or len(lines) == 1:
        return set()
    series = {_key(entry) for entry, day in zip(entries, days, strict=True) if day == usual}
    again = {day for entry, day in zip(entries, days, strict=True) if _key(entry) in series}
    return {
        day
        for day, count in lines.items()
        if day and day not in again and is_rare(count, most)
        if role != "updated" or day > usual + _WEEK  # a last change may be of any earlier day
    }


def one_time(
    reader: RowReader, entries: list[SeriesRow], given: int | None, notes: list[str]
) -> tuple[int | None, list[SeriesRow]]:
    """Settle the time of one underlying's quotes, by default the first, and keep only its rows."""
    role, clocks = clocks_of(reader, entries)
    if not clocks:
        return given, _one_price(reader, entries, notes)
    times = {clock for clock in clocks if clock is not None}
    # Some vendors stamp a whole response, and others each quote with its last change.
    stamped = role == "updated" and not _are_few(times, entries) and not _are_round(times)
    pause = _pause(entries, clocks, times, role)
    snapshots = _snapshots(entries, clocks, _DAY if pause and stamped else pause)
    timed = list(zip(entries, clocks, strict=True))
    first, last = snapshots[0]
    if given is not None:
        # A time without seconds stands for its whole minute.
        until = given + (0 if given % 60 else 59)
        fitting = [(first, last) for first, last in snapshots if first <= until and given <= last]
        if not fitting:
            cause = f"the file has no quotes of {format_clock(given)}; it holds {_named(snapshots)}"
            raise reader.sheet.error(entries[0].line, cause)
        first, last = fitting[0]
    if len(snapshots) == 1:
        limit = until if given is not None and last - first > _PAUSE else last
        return _last_changes(reader, timed, limit, notes)
    if given is None:
        notes.append(
            f"the file holds {_named(snapshots)}; the first is listed,"
            f" and another is chosen with {how_to_give('--time')}"
        )
    if stamped:
        return _last_changes(reader, _latest(timed, last), last, notes)
    kept = []
    for entry, clock in timed:
        if clock is None:
            reader.remarks.add("skipped, having no time: {} series", entry.line)
        elif first <= clock <= last:
            kept.append(entry)
    return first, kept


def _latest(timed: list[_Timed], limit: int) -> list[_Timed]:
    """Keep each series' last change by a time, and the rows of those that have never changed."""
    latest: dict[Hashable, int] = {}
    for entry, clock in timed:
        if (clock or 0) <= limit:
            latest[_key(entry)] = max(clock or 0, latest.get(_key(entry), 0))
    return [(entry, clock) for entry, clock in timed if latest.get(_key(entry)) == (clock or 0)]


def _last_changes(
    reader: RowReader, timed: list[_Timed], limit: int, notes: list[str]
) -> tuple[int, list[SeriesRow]]:
    """Keep the rows of one snapshot that had changed by a time, and note if they are far apart."""
    kept, times = [], []
    for entry, clock in timed:
        if clock is not None and clock > limit:
            reader.remarks.add("skipped, being later than the chosen time: {} series", entry.line)
        else:
            kept.append(entry)
            times += [] if clock is None else [clock]
    first, last = min(times), max(times)
    if last - first > _PAUSE:
        span = f"{format_clock(first)} to {format_clock(last)}"
        notes.append(f"the series are listed as they last changed, so their times are {span}")
    return last, kept


def _one_price(reader: RowReader, entries: list[SeriesRow], notes: list[str]) -> list[SeriesRow]:
    """In a file that has no times, tell its snapshots apart by the underlying's price."""
    prices = [(reader.cell("price", e.cells), reader.cell("stock_bid", e.cells)) for e in entries]
    if len(set(prices)) == 1 or _repeated(entries, prices) < _MANY:
        return entries
    counts = Counter(prices)
    most = max(counts.values())
    first = next(price for price, count in counts.items() if 2 * count > most)  # not a bad cell
    kept = [entry for entry, price in zip(entries, prices, strict=True) if price == first]
    if 2 * len(set(map(_key, kept))) < len(set(map(_key, entries))):
        return entries  # the price moves within a snapshot, so it marks none
    notes.append(
        f"the series come at {len(counts):,} prices of the underlying, with no times;"
        " only the first whole set of them is listed"
    )
    return kept


def clocks_of(reader: RowReader, entries: list[SeriesRow]) -> tuple[str, list[int | None]]:
    """Read each row's time of day, from the first role that has any."""
    for role, read in (("time", read_time), ("date", read_clock), ("updated", read_clock)):
        if role in reader.roles.places:
            clocks = [read(reader.cell(role, entry.cells)) for entry in entries]
            if any(clocks):
                return role, clocks
    return "", []


def _key(entry: SeriesRow) -> Hashable:
    return entry.series.occ, entry.exchange, entry.series.adjusted


def _repeated(entries: list[SeriesRow], moments: Sequence[Hashable]) -> float:
    """Measure the share of the series that come at more than one of these moments."""
    counts = Counter(key for key, _ in set(zip(map(_key, entries), moments, strict=True)))
    return sum(count > 1 for count in counts.values()) / len(counts)


def _are_round(times: set[int]) -> bool:
    return not any(time % 60 for time in times)


def _are_few(times: set[int], entries: list[SeriesRow]) -> bool:
    return len(times) <= max(2, len(entries) // 4)


def _pause(entries: list[SeriesRow], clocks: list[int | None], times: set[int], role: str) -> int:
    """Give the seconds without a row that end a snapshot, or zero if the file is one snapshot.

    Times that differ are not always snapshots: many vendors stamp each quote with its last change.
    So they count as such only if series come again, or if they are few and round.
    """
    repeated = _repeated(entries, clocks)
    scheduled = role != "updated" and _are_round(times)
    if repeated >= _MANY or (repeated and scheduled):
        return _PAUSE
    return APART if scheduled and _are_few(times, entries) else 0


def _snapshots(
    entries: list[SeriesRow], clocks: list[int | None], pause: int
) -> list[tuple[int, int]]:
    """Divide the times at each pause or repeat, and give each snapshot's first and last."""
    series_at: dict[int, set[Hashable]] = {}
    for entry, clock in zip(entries, clocks, strict=True):
        if clock is not None:
            series_at.setdefault(clock, set()).add(_key(entry))
    times = sorted(series_at)
    if not pause:
        return [(times[0], times[-1])]
    snapshots: list[tuple[int, int]] = []
    seen: set[Hashable] = set()
    for time in times:
        if snapshots and time - snapshots[-1][1] < pause and seen.isdisjoint(series_at[time]):
            snapshots[-1] = snapshots[-1][0], time
        else:
            snapshots.append((time, time))
            seen = set()
        seen |= series_at[time]
    return snapshots


def _named(snapshots: list[tuple[int, int]]) -> str:
    times = [format_clock(first) for first, _ in snapshots]
    if len(snapshots) == 1:
        return " to ".join(dict.fromkeys(map(format_clock, snapshots[0])))
    shown = ", ".join(times) if len(times) <= _TIMES_SHOWN else f"{times[0]} to {times[-1]}"
    return f"{len(times):,} times ({shown})"
