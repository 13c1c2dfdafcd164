"""Reads a sheet's rows as series. A cell that cannot be read costs its series and a note."""

import datetime
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from statistics import median_low
from typing import TypeVar

from lasalle.config.chains import contracts
from lasalle.config.chains.chain import ChainSeries
from lasalle.config.chains.choice import ChainChoice
from lasalle.config.chains.columns import plain
from lasalle.config.chains.dates import is_date
from lasalle.config.chains.numbers import AmbiguousCell, is_absent, is_number, is_yes, split_sizes
from lasalle.config.chains.remarks import Remarks
from lasalle.config.chains.roles import SheetRoles
from lasalle.config.chains.sheet import ChainSheet
from lasalle_core.errors import UserError
from lasalle_core.values.symbols import Occ

T = TypeVar("T")

_NATIONAL = ("", "*", "NBBO", "COMPOSITE")
_FOOTERS = ("total", "totals", "grandtotal", "subtotal", "sum", "average")
_DRIFT = 0.05  # of the underlying's price: how far the rows of one snapshot may differ
ENOUGH = 3  # rows that agree, to show that another is a mistake
_RARE = 50  # a mistake is in one row, or in at most one of this many


def is_rare(count: int, among: int) -> bool:
    """Whether so few rows are likelier a mistake than a fact, among that many others."""
    return count <= max(1, among // _RARE)


@dataclass(slots=True)
class SeriesRow:
    """One series in one row."""

    line: int
    series: ChainSeries
    exchange: str  # whose market it is; "" for the national one
    cells: list[str]
    in_dollars: bool  # False until the unit of its strike is settled
    multiplier: int


class RowReader:
    """Reads the series of a sheet, and any other of a row's values by its role."""

    def __init__(self, sheet: ChainSheet, choice: ChainChoice) -> None:
        self.sheet = sheet
        self.roles = SheetRoles(sheet, choice)
        self.cell = self.roles.cell
        self.remarks = Remarks(sheet.unit)
        self.remarks.skipped += sheet.unreadable
        # For the rows that do not say. What the user gives comes before the file's name.
        self.name = choice.name or sheet.file_name.get("ticker", "")
        self.expiry = str(choice.expiry or sheet.file_name.get("expiry", ""))
        self._ignored: set[int] = set()
        self._roots: dict[str, str] = {}
        self._expiries: dict[str, datetime.date] = {}

    def entries(self) -> list[SeriesRow]:
        """Read every series. Refuse a sheet that is mostly unreadable, at its first fault."""
        entries = list(self._entries())
        if len(self.remarks.skipped) > len(entries):
            raise self.sheet.error(*min(self.remarks.skipped))
        if not entries:
            raise self.sheet.error(self.sheet.headings[0], "no row below the headings is a series")
        return entries

    def read(self, role: str, entry: SeriesRow, read: Callable[[str], T]) -> T:
        """Convert a role's text with `read`, and name the line in any error."""
        line, text = self.sheet.facts.get(role, (entry.line, ""))
        try:
            if role in self.roles.places:
                line = entry.line
                return self._read(entry.cells, self.roles.places[role], read)
            return read(text)
        except UserError as error:
            raise self.sheet.error(line, str(error)) from None

    def underlying_price(self, role: str, entries: list[SeriesRow]) -> int:
        """Find the first price for a role that the other rows do not contradict, or zero."""
        prices = self._prices(role, entries)
        if not prices:
            return 0
        counts, middle = Counter(prices.values()), median_low(prices.values())
        has_majority = 2 * counts[middle] > len(prices)
        for line, price in list(prices.items()) if len(prices) >= ENOUGH else ():
            far = abs(price - middle) > _DRIFT * middle
            alone = has_majority and counts[price] == 1
            if alone or (far and is_rare(counts[price], len(prices))):
                self._ignore(line)
                del prices[line]
        return next(iter(prices.values()))

    def stated_price(self, entry: SeriesRow) -> int:
        """Read one row's price of the underlying, or else its bid; zero if it has neither."""
        for role in ("price", "stock_bid"):
            numbers = self.roles.numbers[self.roles.places.get(role, -1)]
            with suppress(UserError):
                if price := numbers.price(self.cell(role, entry.cells)):
                    return price
        return 0

    def _prices(self, role: str, entries: list[SeriesRow]) -> dict[int, int]:
        """Read a role's prices by their lines, leaving out those that are absent or unreadable."""
        numbers = self.roles.numbers[self.roles.places.get(role, -1)]
        in_rows, prices = role in self.roles.places, {}
        for entry in entries if in_rows else entries[:1]:
            try:
                if price := numbers.price(self.cell(role, entry.cells)):
                    prices[entry.line] = price
            except AmbiguousCell:
                if not prices:
                    self.read(role, entry, numbers.price)  # to raise it with its line
            except UserError:
                self._ignore(entry.line if in_rows else self.sheet.facts[role][0])
        return prices

    def _ignore(self, line: int) -> None:
        if line not in self._ignored:
            self._ignored.add(line)
            self.remarks.add("ignored a bad price of the underlying: {} of the rows", line)

    def _read(self, cells: list[str], place: int, read: Callable[[str], T]) -> T:
        try:
            return read(cells[place])
        except UserError as error:
            raise type(error)(f"{self.roles.heading(place)}: {error}") from None

    def _entries(self) -> Iterator[SeriesRow]:
        roles = self.roles
        for line, cells in roles.rows:
            named = [contracts.read_symbol(cells[place]) for place in roles.symbols]
            if not any(named) and self._is_remark(cells):
                self.remarks.add("skipped as no series: {} of the rows", line)
                continue
            for nth in range(len(roles.markets)):
                symbol = named[nth] if named else None
                if not symbol and len(roles.markets) > 1 and self._is_blank(cells, nth):
                    continue
                try:
                    yield self._entry(line, cells, nth, symbol)
                except AmbiguousCell as error:
                    raise self.sheet.error(line, str(error)) from None
                except UserError as error:
                    if (line, str(error)) not in self.remarks.skipped[-1:]:
                        self.remarks.skipped.append((line, str(error)))

    def _entry(
        self, line: int, cells: list[str], nth: int, symbol: contracts.OptionSymbol | None
    ) -> SeriesRow:
        places = self.roles.places
        right, market = self.roles.markets[nth]
        if symbol is None:
            occ, exchange, in_dollars = self._spelled_out(cells, nth, right), "", False
        else:
            occ, exchange, in_dollars = self._compared(line, cells, symbol)
        if not exchange and "exchange" in places:
            exchange = contracts.capitals(cells[places["exchange"]])
        multiplier = 100
        if "multiplier" in places:
            place = places["multiplier"]
            multiplier = self._read(cells, place, self.roles.numbers[place].multiplier)
        adjusted = multiplier != 100 or ("adjusted" in places and is_yes(cells[places["adjusted"]]))
        series = ChainSeries(occ, *self._market(cells, market), adjusted=adjusted)
        exchange = "" if exchange in _NATIONAL else exchange
        return SeriesRow(line, series, exchange, cells, in_dollars, multiplier)

    def _market(self, cells: list[str], market: dict[str, int]) -> tuple[int, int, int, int]:
        values = {"bid_size": 0, "ask_size": 0}
        for role, place in market.items():
            numbers = self.roles.numbers[place]
            if role != "sizes":
                read = numbers.size if role.endswith("size") else numbers.price
                values[role] = self._read(cells, place, read)
            elif sizes := split_sizes(cells[place]):
                for side, size in zip(("bid_size", "ask_size"), sizes, strict=True):
                    values[side] = values[side] or numbers.size(size)
            elif not is_absent(cells[place]) and cells[place].strip() != "0":
                heading = self.roles.heading(place)
                raise UserError(f"{heading}: {cells[place][:40]!r} is not two sizes like 20 x 14")
        return values["bid"], values["bid_size"], values["ask"], values["ask_size"]

    def _is_blank(self, cells: list[str], nth: int) -> bool:
        market = self.roles.markets[nth][1]
        places = [place for role, place in market.items() if role != "sizes"]
        return all(is_absent(cells[place]) for place in places + self.roles.symbols[nth : nth + 1])

    def _is_remark(self, cells: list[str]) -> bool:
        """Whether a row is units, a subheading or a footer, and not a series with a mistake."""
        if any(plain(cell) in _FOOTERS for cell in cells if cell.lstrip()[:1].isalpha()):
            ticker = self.cell("ticker", cells).lower()  # there is a stock named SUM
            if ticker not in _FOOTERS or not is_date(self.cell("expiry", cells)):
                return True
        prices = [
            cells[market[side]] for _, market in self.roles.markets for side in ("bid", "ask")
        ]
        return not any(is_number(cell) for cell in (self.cell("strike", cells), *prices))

    def _compared(
        self, line: int, cells: list[str], symbol: contracts.OptionSymbol
    ) -> contracts.OptionSymbol:
        """Note a row whose columns contradict its symbol. The symbol stands."""
        occ = symbol.occ
        right = contracts.read_right(self.cell("right", cells))
        try:
            strike = self._strike(self.cell("strike", cells)) if self.roles.has("strike") else 0
        except UserError:
            strike = 0
        if not symbol.in_dollars and strike and occ.strike in (1000 * strike, strike / 1000):
            # The smaller of the two is the one in dollars.
            occ = occ._replace(strike=min(strike, occ.strike))
            symbol, strike = symbol._replace(occ=occ, in_dollars=True), occ.strike
        sided = len(self.roles.markets) == 1 and right not in (None, occ.right)
        if sided or strike not in (0, occ.strike, 1000 * occ.strike):
            self.remarks.add("read by their symbols: {} series whose strike or type differs", line)
        return symbol

    def _spelled_out(self, cells: list[str], nth: int, right: str) -> Occ:
        """Read a series from the columns for its root, expiry, right and strike."""
        places = self.roles.places
        if self.roles.symbols:
            written = cells[self.roles.symbols[nth]][:60]
            raise UserError(f"{written!r} is not an option symbol such as XYZ071117C00045000")
        right = right or self._read(cells, places["right"], _right)
        strike = self._read(cells, places["strike"], self._strike)
        if "expiry" in places:
            expiry = self._read(cells, places["expiry"], self._expiry)
        else:
            expiry = self._expiry(self.expiry)
        written = self.cell("root", cells) or self.cell("ticker", cells) or self.name
        if written not in self._roots:
            root = (contracts.read_ticker(written) or "").replace(".", "")
            if not contracts.ROOT.fullmatch(root):
                raise UserError(f"{written[:40]!r} is not a ticker or root of 1 to 6 characters")
            self._roots[written] = root
        return Occ(self._roots[written], expiry, right, strike)

    def _expiry(self, cell: str) -> datetime.date:
        if cell not in self._expiries:
            self._expiries[cell] = self.roles.dates.read(cell)
        return self._expiries[cell]

    def _strike(self, cell: str) -> int:
        strike = self.roles.numbers[self.roles.places["strike"]].amount(cell)
        if not strike:
            raise UserError(f"{cell!r} is not a strike")
        return strike


def _right(cell: str) -> str:
    right = contracts.read_right(cell)
    if right is None:
        raise UserError(f"{cell[:40]!r} is neither call nor put")
    return right
