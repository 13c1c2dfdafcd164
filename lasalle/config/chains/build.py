"""Builds one underlying's chain from its rows, with notes on what cannot be listed or quoted."""

import datetime

from lasalle.config.chains import contracts, repeats, sense
from lasalle.config.chains.chain import Chain, ChainSeries, in_order, stand_in
from lasalle.config.chains.parity import implied_price
from lasalle.config.chains.remarks import Remarks
from lasalle.config.chains.rows import RowReader, SeriesRow
from lasalle_core.values.limits import MAX_SERIES
from lasalle_core.values.prices import PENNY, format_price
from lasalle_core.values.ticks import PENNIES

_WIDEST_STOCK = 50  # a stock market wider than 1/50 of its price is an after-hours stub


def build_chain(reader: RowReader, name: str, date: datetime.date, rows: list[SeriesRow]) -> Chain:
    """Make the chain of these rows, which are of one underlying and one time."""
    sheet, remarks = reader.sheet, Remarks(reader.sheet.unit)
    for row in rows:
        if row.multiplier != 100:
            cause = f"not listed, having a multiplier of {row.multiplier:,} and not 100"
            remarks.add(f"{cause}: {{}} series", row.line)
        elif row.series.adjusted:
            remarks.add("not listed, being marked as non-standard: {} series", row.line)
    grouped = repeats.by_series(reader, rows)
    if len(grouped) > MAX_SERIES:
        line = [*grouped.values()][MAX_SERIES][0].line
        raise sheet.error(line, f"{name} has more than the limit of {MAX_SERIES:,} series")
    chain = Chain(name, date, [], 0, (0, 0), sheet.layout)
    # The series that come once show which of the others' rows to believe.
    chain.series = [own[0].series for own in grouped.values() if len(own) == 1]
    if len(chain.series) < len(grouped):
        _price(reader, chain, rows)
        if not chain.implied and sense.is_contradicted(chain):
            chain.series = []  # they may be the adjusted ones
        rows = repeats.choose(grouped, sense.PriceBounds(chain), remarks)
    else:
        rows = [own[0] for own in grouped.values()]
    chain.series = [row.series for row in rows]
    price_notes = _price(reader, chain, rows)
    if not chain.implied and sense.is_contradicted(chain):
        stated, chain.price, chain.implied = chain.price, implied_price(chain.live()), True
        cause = f"put-call parity contradicts the underlying's price of {format_price(stated)}"
        price_notes = [f"{cause}, so the options' is used"]
    bounds = sense.PriceBounds(chain)
    chain.series = sorted((_judged(row, chain, bounds, remarks) for row in rows), key=in_order)
    chain.notes = remarks.notes() + _adjusted_roots(chain) + price_notes
    if flaw := sense.flaw(chain):
        chain.flaw = str(sheet.error(rows[0].line, f"{name} makes no sense as a chain: {flaw}"))
    _quote_stock(reader, chain, rows)
    return chain


def _judged(
    row: SeriesRow, chain: Chain, bounds: sense.PriceBounds, remarks: Remarks
) -> ChainSeries:
    """Note a series that is not listed or quoted as it stands, and mark an impossible one."""
    series, line = row.series, row.line
    if series.adjusted:
        pass
    elif series.occ.expiry < chain.date:
        remarks.add("not listed, having expired: {} series", line)
    elif series.crossed:
        remarks.add("not quoted, being locked or crossed: {} series", line)
    elif not series.bid and not series.ask:
        remarks.add("not quoted, having no prices: {} series", line)
    elif fault := bounds.fault(series):
        remarks.add(f"not quoted as impossible, being {fault}: {{}} series", line)
        return series._replace(impossible=True)
    elif not series.two_sided:
        remarks.add("quoted on one side, the other being zero: {} series", line)
    elif series.bid % PENNY or series.ask % PENNY:
        remarks.add("quoted wider, in whole pennies: {} series", line)
    return series


def _adjusted_roots(chain: Chain) -> list[str]:
    """Note the listed roots that end in a digit, since their contracts may not be standard."""
    roots = sorted(filter(contracts.is_adjusted, {one.occ.root for one in chain.live()}))
    if not roots:
        return []
    return [f"listed for 100 shares, though a digit marks an adjusted root: {', '.join(roots[:9])}"]


def _price(reader: RowReader, chain: Chain, rows: list[SeriesRow]) -> list[str]:
    """Set the underlying's price, from the file or else from the options. Return any note."""
    chain.price = reader.underlying_price("price", rows)
    if not chain.price:
        bid, ask = (reader.underlying_price(role, rows) for role in ("stock_bid", "stock_ask"))
        chain.price = (bid + ask) // 2 if bid and ask else 0
    chain.implied = not chain.price
    if not chain.implied:
        return []
    chain.price = implied_price(chain.live() or chain.series or [row.series for row in rows])
    return ["the file has no price for the underlying, so the options' is used"]


def _quote_stock(reader: RowReader, chain: Chain, rows: list[SeriesRow]) -> None:
    """Take the file's stock market, unless it is an index's, a stub, or far from the price."""
    bid, ask = (reader.underlying_price(role, rows) for role in ("stock_bid", "stock_ask"))
    index = contracts.is_index(chain.name, reader.cell("ticker", rows[0].cells))
    narrow = PENNY <= bid < ask <= bid + max(5 * PENNY, bid // _WIDEST_STOCK)
    if narrow and not index and abs(bid - chain.price) <= chain.price // 4:
        chain.stock = PENNIES.floor(bid), PENNIES.ceiling(ask)
    else:
        chain.stock = stand_in(chain.price)
