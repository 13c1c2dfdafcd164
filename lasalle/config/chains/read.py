"""Reads a chain file of any layout into one chain for each underlying that it holds."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from lasalle.config.chains import moments, strikes
from lasalle.config.chains.build import build_chain
from lasalle.config.chains.chain import Chain, in_order, stand_in
from lasalle.config.chains.choice import ChainChoice
from lasalle.config.chains.dates import format_clock
from lasalle.config.chains.files import read_sheet
from lasalle.config.chains.parity import implied_price
from lasalle.config.chains.rows import RowReader, SeriesRow
from lasalle.config.chains.underlyings import by_underlying
from lasalle_core.collector import without_gc
from lasalle_core.errors import UserError
from lasalle_core.values.limits import MAX_SERIES

_SHOWN = 8  # names or expiries in a message


@without_gc()  # it would walk a large file's rows again and again, and free none
def read_chains(
    path: Path, choice: ChainChoice | None = None, *, lenient: bool = False
) -> list[Chain]:
    """Read a file into one chain for each underlying.

    A chain that makes no sense is refused, or left out with a note if the file has sound ones.
    With `lenient` it is kept, with a note and no quotes.
    """
    choice = choice or ChainChoice()
    reader = RowReader(read_sheet(path), choice)
    notes = [*reader.sheet.notes, *_overruled(reader, choice)]
    date, entries = moments.one_day(reader, reader.entries(), choice.date, notes)
    entries = strikes.in_dollars(reader, entries, notes)
    chains = []
    for name, own in _chosen(reader, by_underlying(reader, entries), choice).items():
        timing: list[str] = []
        time, own = moments.one_time(reader, own, choice.time, timing)
        chain = build_chain(reader, name, date, own)
        chains.append(replace(chain, time=time, notes=timing + chain.notes))
    notes = reader.remarks.notes() + notes
    for chain in chains:
        chain.notes = notes + chain.notes
    return [_unquoted(chain) for chain in chains] if lenient else _sound(chains)


def _sound(chains: list[Chain]) -> list[Chain]:
    sound = [chain for chain in chains if not chain.flaw]
    if not sound:
        raise UserError(chains[0].flaw)
    sound[0].notes += [f"left out: {chain.flaw}" for chain in chains if chain.flaw]
    return sound


def _unquoted(chain: Chain) -> Chain:
    if not chain.flaw:
        return chain
    series = [one._replace(adjusted=False, impossible=True) for one in chain.series]
    return replace(chain, series=series, notes=[f"not quoted: {chain.flaw}"])


def _overruled(reader: RowReader, choice: ChainChoice) -> list[str]:
    """Note where the user gives another underlying or expiry than the file's name does."""
    return [
        f"read as {given}, though the file's name says {named}"
        for role, given in (("ticker", choice.name), ("expiry", choice.expiry))
        if given and (named := reader.sheet.file_name.get(role)) and named != str(given)
        if not reader.roles.has(role)
    ]


def _chosen(
    reader: RowReader, grouped: dict[str, list[SeriesRow]], choice: ChainChoice
) -> dict[str, list[SeriesRow]]:
    """Keep the underlying and the expiry that the user has named, if any."""
    path = reader.sheet.path
    if choice.name is not None:
        # A root has no dot, so BRKB's rows may be BRK.B's.
        own = grouped.get(choice.name) or grouped.get(choice.name.replace(".", ""))
        if own is None:
            cause = f"holds {_some(grouped)}, not {choice.name}; name the class after it"
            raise UserError(f"{path} {cause}")
        grouped = {choice.name: own}
    if choice.expiry is None:
        return grouped
    kept = {
        name: own
        for name, rows in grouped.items()
        if (own := [row for row in rows if row.series.occ.expiry == choice.expiry])
    }
    if not kept:
        held = {str(row.series.occ.expiry) for rows in grouped.values() for row in rows}
        raise UserError(f"{path} has no expiry of {choice.expiry}; it holds {_some(sorted(held))}")
    return kept


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    more = f" and {len(listed) - _SHOWN:,} more" if len(listed) > _SHOWN else ""
    return ", ".join(listed[:_SHOWN]) + more


def combine(chains: Iterable[Chain]) -> dict[str, Chain]:
    """Merge the chains of each underlying: its calls and its puts, say, or each expiry."""
    by_name: dict[str, Chain] = {}
    for chain in chains:
        other = by_name.setdefault(chain.name, chain)
        if other is chain:
            continue
        if other.date != chain.date and not (other.implied and chain.implied):
            raise UserError(
                f"the chains of {chain.name} are of two dates, {other.date} and {chain.date};"
                " a class has one, so give one of them"
            )
        series = {one.occ: one for one in other.series}
        repeats = 0
        for one in chain.series:
            first = series.setdefault(one.occ, one)
            if (first.adjusted, not first.quotable) > (one.adjusted, not one.quotable):
                series[one.occ] = one
            elif first != one:
                repeats += 1
        notes = list(dict.fromkeys(other.notes + chain.notes))
        if repeats:
            notes.append(f"took the first file's prices: {repeats:,} series that are in both")
        if other.time and chain.time and abs(other.time - chain.time) > moments.APART:
            times = " and ".join(map(format_clock, sorted((other.time, chain.time))))
            notes.append(f"its files are of different times, {times}")
        priced = chain if other.implied else other
        date = max(other.date, chain.date)
        whole = by_name[chain.name] = replace(
            priced, date=date, series=sorted(series.values(), key=in_order), notes=notes
        )
        if whole.implied:
            whole.price = implied_price(whole.live() or whole.series)
            whole.stock = stand_in(whole.price)
        if len(series) > MAX_SERIES:
            raise UserError(f"the chains of {chain.name} hold more than {MAX_SERIES:,} series")
    return by_name
