"""Works out which underlying each row is of, and tells a mistyped ticker from a second one."""

from collections import Counter
from collections.abc import Hashable
from difflib import SequenceMatcher
from itertools import groupby

from lasalle.config.chains import contracts
from lasalle.config.chains.numbers import is_absent
from lasalle.config.chains.rows import ENOUGH, RowReader, SeriesRow, is_rare

_ALIKE = 0.6  # the share of their letters that a ticker and its misspelling have in common
_MOMENT = ("date", "time", "updated")


def by_underlying(reader: RowReader, entries: list[SeriesRow]) -> dict[str, list[SeriesRow]]:
    """Group rows by the underlying that they name, or else by the one that their root suggests."""
    if not (reader.roles.symbols or reader.roles.has("root") or reader.roles.has("ticker")):
        return {contracts.read_ticker(reader.name) or reader.name: entries}
    tickers, entries = _tickers(reader, entries)
    if reader.sheet.one_underlying and not tickers:  # only its roots name it
        roots = Counter(contracts.underlying_of(entry.series.occ.root) for entry in entries)
        commonest = roots.most_common(1)[0][0]
        stem = min((root for root in roots if commonest.startswith(root)), key=len)
        grouped = {reader.name if reader.name in roots else stem: entries}
    else:
        grouped, names = {}, []
        for entry in entries:
            root = entry.series.occ.root
            names.append(tickers.get(root) or contracts.underlying_of(root))
            grouped.setdefault(names[-1], []).append(entry)
        if not _names_twice(reader):  # or else `_tickers` has compared the two
            _drop_strays(reader, grouped, names)
    return grouped


def _names_twice(reader: RowReader) -> bool:
    """Whether the rows have a ticker beside their symbol or root."""
    roles = reader.roles
    return "ticker" in roles.places and (bool(roles.symbols) or "root" in roles.places)


def _tickers(reader: RowReader, entries: list[SeriesRow]) -> tuple[dict[str, str], list[SeriesRow]]:
    """Find each root's ticker, and keep the rows that agree. Refuse a root that truly has two."""
    written: dict[tuple[str, str], set[int]] = {}
    for entry in entries:
        key = entry.series.occ.root, reader.cell("ticker", entry.cells)
        written.setdefault(key, set()).add(entry.line)
    claims: dict[str, dict[str, set[int]]] = {}  # by root and ticker, the lines that pair them
    overall: Counter[str] = Counter()
    unnamed: set[int] = set()
    for (root, cell), lines in written.items():
        if name := contracts.read_ticker(cell):
            name = contracts.underlying_of(name) if name == root else name
            claims.setdefault(root, {}).setdefault(name, set()).update(lines)
            overall[name] += len(lines)
        elif cell and "ticker" in reader.roles.places:
            unnamed |= lines
    for line in sorted(unnamed):
        reader.remarks.add("read by their roots, having a bad ticker: {} of the rows", line)
    tickers: dict[str, str] = {}
    skipped: dict[int, str] = {}
    for root, own in claims.items():
        weights = {name: (len(lines), overall[name]) for name, lines in own.items()}
        usual = tickers[root] = max(weights, key=weights.__getitem__)
        for name, lines in own.items():
            if name == usual:
                continue
            cause = f"root {root} is given for {name} here, and for {usual} in other rows"
            if weights[name] == weights[usual] or not is_rare(len(lines), len(own[usual])):
                raise reader.sheet.error(min(lines), cause)
            skipped |= dict.fromkeys(lines, cause)
    reader.remarks.skipped += skipped.items()
    return tickers, [entry for entry in entries if entry.line not in skipped]


class _TickerRows:
    """What one name's rows hold, to compare with those of the name beside them."""

    def __init__(self, reader: RowReader, name: str, rows: list[SeriesRow]) -> None:
        self.name = name
        self.lines = {row.line for row in rows}
        self.strikes = {row.series.occ.strike for row in rows}
        self.prices = set(map(reader.stated_price, rows)) - {0}
        self.slots: set[Hashable] = {
            (row.series.occ[1:], row.exchange, *(reader.cell(it, row.cells) for it in _MOMENT))
            for row in rows
        }

    def belong_to(self, host: "_TickerRows", enclosed: bool) -> bool:
        """Whether these rows fill gaps in the host's chain. `enclosed` if it is on both sides."""
        if not self.slots.isdisjoint(host.slots):
            return False
        if self.prices and self.prices <= host.prices:
            return True
        if self.prices and host.prices:
            low, high = min(host.prices), max(host.prices)
            drift = high - low  # the host's price may have moved as far again
            if not all(low - drift <= price <= high + drift for price in self.prices):
                return False
        # The prices leave it open, so the name must be a missing value such as NA, or in one row.
        if is_absent(self.name):
            return True
        if len(self.lines) > 1:
            return False
        if enclosed and self.strikes <= host.strikes:
            return True
        within = min(host.strikes) / 2 < min(self.strikes) < 2 * max(host.strikes)
        return within and SequenceMatcher(None, self.name, host.name).ratio() >= _ALIKE


def _drop_strays(reader: RowReader, grouped: dict[str, list[SeriesRow]], names: list[str]) -> None:
    """Skip the few rows whose ticker is a mistake for that of the rows around them."""
    runs = ["", *(name for name, _ in groupby(names)), ""]
    sizes = {name: len({row.line for row in rows}) for name, rows in grouped.items()}
    known: dict[str, _TickerRows] = {}
    tried = set()
    for before, name, after in zip(runs, runs[1:], runs[2:], strict=False):
        for host in (before, after):
            if name == reader.name or (name, host) in tried or not {name, host} <= grouped.keys():
                continue
            tried.add((name, host))
            if sizes[host] < ENOUGH or not is_rare(sizes[name], sizes[host]):
                continue
            for one in {name, host} - known.keys():
                known[one] = _TickerRows(reader, one, grouped[one])
            if known[name].belong_to(known[host], enclosed=before == after):
                cause = f"the ticker {name} is taken for a mistake, in a chain of {host}"
                reader.remarks.skipped += [(line, cause) for line in known[name].lines]
                del grouped[name]
