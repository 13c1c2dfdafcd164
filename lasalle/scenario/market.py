"""The set-up lines: classes, series, members, the clock and `strict`."""

import datetime
import re
from collections.abc import Callable, Collection
from typing import Any

from lasalle.config.members import APPOINTMENTS, MEMBER_TERMS, read_member_term
from lasalle.scenario.action_reader import firm_name
from lasalle.scenario.lines import Line, quoted
from lasalle.scenario.symbols import Symbols
from lasalle_core.errors import UserError
from lasalle_core.values.listing import Listing, Membership
from lasalle_core.values.settings import Settings, parse_settings
from lasalle_core.values.symbols import CLASS_NAME, parse_occ

_START = datetime.datetime(2007, 10, 25, 8, 30)
_CLOCK = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)[ T](\d\d?):(\d\d)(?::(\d\d)(?:\.(\d{1,6}))?)?")


class MarketSetup:
    """Reads the set-up lines, and makes the classes' listings from them."""

    def __init__(self, symbols: Symbols, plugins: Collection[str] = ()) -> None:
        self.symbols = symbols
        self.plugins = plugins
        self.clock: datetime.datetime | None = None
        self.settings: dict[str, Settings] = {}
        self.members: dict[str, dict[str, Any]] = {}  # what holds for a firm in every class
        self.appointments: dict[tuple[str, str], int] = {}  # firm and class: the line
        self.leads: dict[str, str] = {}
        self.roots: dict[str, str] = {}
        self.strict = False
        self.keywords: dict[str, Callable[[Line], None]] = {
            "class": self._class,
            "series": self._series,
            "member": self._member,
            "clock": self._clock,
            "strict": self._strict,
        }

    def _class(self, line: Line) -> None:
        name = line.take("the class's name")
        line.end_words()
        if CLASS_NAME.fullmatch(name) is None:
            raise UserError(f"{quoted(name)} is not a class's name: use up to 8 capitals, like XYZ")
        self.symbols.add_class(name)
        self.settings[name] = parse_settings(line.keyed, plugins=self.plugins)

    def _series(self, line: Line) -> None:
        if not self.settings:
            raise UserError("a series needs a class line above it")
        symbol = line.take("the OCC symbol")
        if line.words and CLASS_NAME.fullmatch(symbol):  # padded with spaces
            symbol += line.take("the rest of the symbol")
        series = parse_occ(symbol)
        name = self.symbols.classes[-1]
        if self.roots.setdefault(series.root, name) != name:
            raise UserError(f"the root {series.root} belongs to class {self.roots[series.root]}")
        self.symbols.add_series(str(series), line.options("as").get("as"))

    def _member(self, line: Line) -> None:
        firm = firm_name(line.take("the firm"))
        given = line.options(*APPOINTMENTS, *MEMBER_TERMS)
        standing = self.members.setdefault(firm, {})
        for key, value in given.items():
            if key in MEMBER_TERMS:
                standing.update([read_member_term(key, value)])
            else:
                for name in value.split(","):
                    self.appointments[firm, name] = line.number
                    if key != "mm" and self.leads.setdefault(name, firm) != firm:
                        raise UserError(f"{name} has a lead already: {self.leads[name]}")

    def _clock(self, line: Line) -> None:
        if self.clock is not None:
            raise UserError("the clock is set twice; use wait to move it")
        written = " ".join(line.words)
        line.words.clear()
        line.options()
        found = _CLOCK.fullmatch(written)
        if found is None:
            raise UserError(f"{quoted(written)} is not a date and time like 2007-10-25 08:30:00")
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
        if not 1970 < year < 2100:
            raise UserError(f"the year {year} is not from 1971 to 2099")
        fraction = int((found[7] or "").ljust(6, "0"))
        try:
            self.clock = datetime.datetime(year, month, day, hour, minute, second, fraction)
        except ValueError as error:
            raise UserError(f"{written} is no date and time: {error}") from None

    def _strict(self, line: Line) -> None:
        line.options()
        self.strict = True

    def listings(self) -> tuple[Listing, ...]:
        """Make each class's listing."""
        clock = self.clock or _START
        since_midnight = clock - datetime.datetime.combine(clock, datetime.time())
        return tuple(
            Listing(
                name=name,
                series=tuple(s for s, home in self.symbols.class_of.items() if home == name),
                settings=settings,
                members=tuple(self._membership(firm, name) for firm in self.members),
                date=clock.date(),
                time=since_midnight // datetime.timedelta(microseconds=1) * 1_000,
            )
            for name, settings in self.settings.items()
        )

    def _membership(self, firm: str, name: str) -> Membership:
        appointed, lead = (firm, name) in self.appointments, self.leads.get(name) == firm
        return Membership(firm=firm, appointed=appointed, lead=lead, **self.members[firm])
