"""OptionMetrics' IvyDB prices, as WRDS gives them. Strikes are in thousandths, until tidied."""

import re

from lasalle.config.chains.contracts import read_symbol
from lasalle.config.chains.numbers import is_yes
from lasalle.config.chains.sheet import ChainSheet

# Until 2010, a root and a code for the month and the strike. The root need not be the ticker.
_OLD_SYMBOL = re.compile(r"[A-Z0-9]{1,5}\.[A-Z0-9]{2}", re.IGNORECASE)


def adapt(sheet: ChainSheet) -> bool:
    """Hide the symbols of before 2010, and read the flags for settlement."""
    if not sheet.has("bestbid", "bestoffer") or not (sheet.has("cpflag") or sheet.has("exdate")):
        return False
    sheet.layout, sheet.thousandths = "OptionMetrics", True
    sheet.rename(ssflag="nonstandard")  # 1 is another deliverable; E is only another expiry
    symbols = sheet.column("symbol")
    if any(map(_OLD_SYMBOL.fullmatch, symbols)):
        sheet.rename(symbol="")
    if sheet.has("suffix") and not sheet.has("ticker"):
        sheet.rename(root="")
    if sheet.has("amsettlement"):
        sheet.add_column("pmsettled", [str(not is_yes(am)) for am in sheet.column("amsettlement")])
    securities = {secid for secid in sheet.column("secid") if secid.isdigit()}
    sheet.one_underlying = len(securities) == 1
    named = sheet.columns.candidates("ticker") or any(map(read_symbol, symbols))
    if len(securities) > 1 and not named:
        cause = f"the file holds {len(securities)} securities, by secid alone"
        raise sheet.error(sheet.headings[0], f"{cause}; add the column ticker, or keep one of them")
    return True
