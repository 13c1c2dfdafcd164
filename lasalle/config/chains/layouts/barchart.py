"""Barchart's downloads, stacked or side by side. Only the name has the ticker and the expiry."""

import contextlib
import re
from statistics import median

from lasalle.config.chains.contracts import read_right
from lasalle.config.chains.numbers import NumberReader, decimal_marks
from lasalle.config.chains.sheet import ChainSheet
from lasalle_core.errors import UserError

_FOOTER = re.compile(r"barchart\.com as of (\d\d)-(\d\d)-(\d{4})", re.IGNORECASE)
_NAME = re.compile(r"(?<![a-z.])(?<![a-z]-)([a-z][a-z0-9.]{0,7})-options-exp-(\d{4}-\d\d-\d\d)(.*)")
_SAVED = re.compile(r"(\d\d)-(\d\d)-(\d{4})")


def adapt(sheet: ChainSheet) -> bool:
    """Read the footer, the file's name, and the underlying's price that Moneyness gives."""
    footers = {
        line: found for line, cells in sheet.rows if (found := _FOOTER.search(" ".join(cells)))
    }
    named = _NAME.search(sheet.path.name.lower())
    if not (footers or named or sheet.has("moneyness", "openint", "type")):
        return False
    sheet.layout, sheet.calls_first = "Barchart", True
    sheet.rows = [row for row in sheet.rows if row[0] not in footers]
    sheet.rename(time="")  # of the last trade
    if sheet.has("symbol"):  # a screener's list, whose Price is the underlying's
        sheet.rename(price="underlyingprice")
    if named:
        sheet.file_name = {"ticker": named[1].upper(), "expiry": named[2]}
        if saved := _SAVED.search(named[3]):
            sheet.facts["date"] = 1, saved.expand(r"\3-\1-\2")
    for line, footer in footers.items():
        sheet.facts["date"] = line, footer.expand(r"\3-\1-\2")
    if price := _price(sheet):
        sheet.facts["price"] = sheet.headings[0], price
    return True


def _price(sheet: ChainSheet) -> str:
    """Work out the underlying's price, if the rows near the money agree on one.

    Moneyness is how far a series is in the money, as a share of that price.
    """
    prices = []
    strikes = NumberReader(decimal_marks(sheet.column("strike") + sheet.column("bid")))
    columns = (sheet.column(name) for name in ("strike", "moneyness", "type"))
    for strike, written, right in zip(*columns, strict=False):
        with contextlib.suppress(ValueError, KeyError, UserError):
            share = float(written.rstrip("% ").replace(",", ".")) / (100 if "%" in written else 1)
            share *= {"C": 1, "P": -1}[read_right(right) or ""]
            if abs(share) < 0.5:
                prices.append(float(strikes.read(strike)) / (1 - share))
    if len(set(prices)) < 2:
        return ""
    price = median(prices)
    agreeing = sum(abs(other - price) < price / 1000 for other in prices)
    return f"{price:.2f}" if agreeing > 0.8 * len(prices) and price < 10**6 else ""
