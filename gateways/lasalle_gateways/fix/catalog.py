"""Finds the series, stock or strategy that a message names."""

from typing import Final, NamedTuple

from lasalle_core.client.directory import BookDirectory
from lasalle_core.client.session import WireSession
from lasalle_core.errors import RuleViolation, UserError
from lasalle_core.messages.queries import AskCircular, Circular
from lasalle_core.values.calendar import last_day
from lasalle_core.values.limits import MAX_LEGS, MAX_SYMBOL
from lasalle_core.values.symbols import Occ, class_of, format_strategy, is_strategy, parse_strategy
from lasalle_core.values.times import SECOND
from lasalle_gateways.fix.dictionary import describe
from lasalle_gateways.fix.framing import Clock
from lasalle_gateways.fix.instruments import (
    LEG,
    NO_SYMBOL,
    OWN,
    InstrumentFields,
    SeriesFilter,
    is_option,
    label_of,
    name_of,
    occ_of,
    ratio_of,
    series_filter,
    spell,
)
from lasalle_gateways.fix.reading import FieldBlock, missing
from lasalle_gateways.fix.steps import Questions, Steps
from lasalle_gateways.fix.values import MissingField, dollars

_FRESH: Final = SECOND  # how long a class's list is trusted to say what a month alone means


class WantedSeries(NamedTuple):
    """As much as a request says of the series that it is about."""

    classes: list[str]
    root: str = ""
    wanted: SeriesFilter = SeriesFilter("", "", 0)
    every_class: bool = False  # so also those that are added later

    def of(self, symbols: list[str]) -> list[str]:
        """Pick the series that fit."""
        if not self.root and not any(self.wanted):
            return symbols
        parsed = (series for series in map(occ_of, symbols) if series is not None)
        return [spell(it) for it in parsed if self.root in ("", it.root) and self.wanted.fit(it)]


class ListedClass:
    """A class's series that have not ended, by month, right and strike."""

    def __init__(self, circular: Circular) -> None:
        self.circular = circular
        self.asked_at = 0
        self._by_month: dict[SeriesFilter, list[Occ]] = {}
        for series in filter(None, map(occ_of, live_series(circular))):
            month = f"{series.expiry.year}{series.expiry.month:02d}"
            key = SeriesFilter(month, series.right, series.strike)
            self._by_month.setdefault(key, []).append(series)

    def is_still(self, circular: Circular) -> bool:
        old = self.circular
        return old is circular or (
            (old.date, old.ended, old.series) == (circular.date, circular.ended, circular.series)
        )

    def find(self, name: str, wanted: SeriesFilter) -> list[Occ]:
        """List the series that fit with this root. If none does, a class's name is any root."""
        in_month = self._by_month.get(wanted._replace(maturity=wanted.maturity[:6]), ())
        found = [series for series in in_month if wanted.fit(series)]
        exact = [series for series in found if series.root == name]
        return exact if exact or name != self.circular.name else found


class Catalog:
    """Finds the symbols that messages name. Only a book can say whether a series is listed."""

    def __init__(
        self, wire: WireSession, questions: Questions, clock: Clock, *, strict: bool
    ) -> None:
        self.books = BookDirectory({})  # filled before any client may log on
        self._wire = wire
        self._questions = questions
        self._clock = clock
        self._strict = strict
        self._listed: dict[str, ListedClass] = {}

    def book(self, symbol: str) -> str:
        try:
            return self.books.of(symbol)
        except UserError as error:
            raise RuleViolation("unknown-symbol", str(error)) from None

    def class_named(self, name: str) -> str:
        """The class of a class's name, one of its roots, a series or a strategy."""
        for owner, roots in self._roots().items():
            if name in roots:
                return owner
        return class_of(self.book(name))

    def names_a_session(self, request: FieldBlock) -> bool:
        """Whether a request's TradingSessionID is a class."""
        return request.get("TradingSessionID") in self._roots()

    def in_session(self, request: FieldBlock, books: list[str]) -> list[str]:
        """Keep the books of the class that a TradingSessionID names, if it names one."""
        name = request.get("TradingSessionID")
        return [it for it in books if class_of(it) == name] if name in self._roots() else books

    def symbol(self, block: FieldBlock) -> Steps[str]:
        """The series, stock or strategy that a message, or an entry in one, names."""
        label = block.get("Symbol", "")
        if block.entries("NoLegs"):
            label = yield from self._strategy(block)
        if not is_strategy(label):
            return (yield from self._single(block, OWN))
        try:
            return _strategy_symbol(label)
        except UserError as error:
            raise RuleViolation("strategy", str(error)) from None

    def symbol_at_once(self, block: FieldBlock) -> str | None:
        """The series or stock that a message names; None for a strategy, or if a book must say."""
        if block.entries("NoLegs") or is_strategy(block.get("Symbol", "")):
            return None
        named = self._named(block, OWN)
        return named if isinstance(named, str) else None

    def may_name(self, block: FieldBlock, symbol: str, label: str) -> bool:
        """Whether all that a message says of an instrument fits the one that an order is in."""
        name, series, wanted = name_of(block), occ_of(symbol), series_filter(block, OWN)
        if occ_of(name) is None and label_of(block) == label:
            name = ""
        if is_strategy(symbol):
            roots = self._roots().get(owner := class_of(self.book(symbol)), ())
            return name in ("", NO_SYMBOL, symbol, owner, *roots) or label_of(block) == label
        stated = {occ_of(name), occ_of(block.get("SecurityID", ""))} - {None}
        if series is None:
            return name in ("", NO_SYMBOL, symbol) and not (stated or is_option(block, OWN, wanted))
        names = ("", NO_SYMBOL, series.root, class_of(self.book(symbol)))
        return (
            (name in names or occ_of(name) is not None)
            and stated <= {series}
            and wanted.fit(series)
            and (bool(stated) or block.get("SecurityType") != "CS")
            and not (self._strict and _other_kind(block, OWN))
        )

    def circulars(self, classes: list[str]) -> Steps[list[Circular]]:
        replies = yield from self._questions.ask((name, AskCircular()) for name in classes)
        return [reply for reply in replies if isinstance(reply, Circular)]

    def series(self, classes: list[str]) -> Steps[list[str]]:
        """List the series of these classes that have not ended, by asking their books."""
        circulars = yield from self.circulars(classes)
        return [symbol for circular in circulars for symbol in live_series(circular)]

    def selection(self, block: FieldBlock) -> WantedSeries:
        """Read what a request says of the series that it is about."""
        name = name_of(block) or name_of(block, "UnderlyingSymbol") or NO_SYMBOL
        wanted, one = series_filter(block, OWN), occ_of(name) or occ_of(block.get("SecurityID", ""))
        if one is not None:
            self._check_agreement(block, OWN, name, one)
            name, wanted = one.root, SeriesFilter(f"{one.expiry:%Y%m%d}", one.right, one.strike)
        classes = self.books.classes if name == NO_SYMBOL else [self.class_named(name)]
        root = "" if one is None and (name == NO_SYMBOL or name in classes) else name
        every_class = name == NO_SYMBOL and not self.names_a_session(block)
        return WantedSeries(self.in_session(block, classes), root, wanted, every_class)

    def doubt(self, book: str) -> None:
        """Ask for a class's list again at the next look-up, since it has rejected a series."""
        self._listed.pop(book, None)

    def _roots(self) -> dict[str, list[str]]:
        return {} if self._wire.directory is None else self._wire.directory.classes

    def _single(self, block: FieldBlock, names: InstrumentFields) -> Steps[str]:
        named = self._named(block, names)
        return named if isinstance(named, str) else (yield from self._look_up(*named))

    def _named(self, block: FieldBlock, names: InstrumentFields) -> str | tuple[str, SeriesFilter]:
        """Give the series or stock that fields name, or else what is to be looked up."""
        name = name_of(block, names.symbol) or NO_SYMBOL
        if name == NO_SYMBOL:
            if names.id not in block:
                raise missing(names.symbol)
            name = block[names.id]
        if len(name) > MAX_SYMBOL or "," in name or is_strategy(name):
            raise RuleViolation("unknown-symbol", f"{name[:40]!r} is neither a series nor a stock")
        wanted = series_filter(block, names)
        _check_type(block, names)
        by_id = occ_of(block[names.id]) if names.id in block else None
        if (series := occ_of(name) or by_id) is not None:
            if (any(wanted) and not wanted.fit(series)) or by_id not in (None, series):
                reason = f"the maturity, right or strike is not {series}'s"
                raise RuleViolation("unknown-symbol", reason)
            self._check_agreement(block, names, name, series)
            return spell(series)
        if not is_option(block, names, wanted):
            if block.get(names.type) == "MLEG":
                raise RuleViolation("unknown-symbol", f"{describe(names.type)} MLEG needs legs")
            return name
        for field, given in zip((names.month, names.right, names.strike), wanted, strict=True):
            if not given:
                raise MissingField(field, f"to name a series by its root, {name}")
        roots = self._roots().get(name, ())
        if len(wanted.maturity) == 6 or len(roots) > 1:
            return name, wanted
        root = roots[0] if roots else name
        return f"{root}{wanted.maturity[2:]}{wanted.right}{wanted.strike // 10:08d}"

    def _check_agreement(
        self, block: FieldBlock, names: InstrumentFields, name: str, series: Occ
    ) -> None:
        """In a strict session, refuse a Symbol or a kind that contradicts an OCC symbol.

        Any other may use Symbol as a label of its own, as the first release allowed.
        """
        if not self._strict:
            return
        if field := _other_kind(block, names):
            reason = f"{describe(field)} {block[field][:8]} does not fit the option {series}"
            raise RuleViolation("unknown-symbol", reason)
        own_names = (NO_SYMBOL, series.root, class_of(self.book(spell(series))))
        if name not in own_names and occ_of(name) != series:
            reason = f"{describe(names.symbol)} {name[:40]} is not the root of {series}"
            raise RuleViolation("unknown-symbol", reason)

    def _look_up(self, name: str, wanted: SeriesFilter) -> Steps[str]:
        """Find a series by its month alone, or by a class's name that has several roots."""
        owner, now = self.class_named(name), self._clock.steady
        listed = self._listed.get(owner)
        found = [] if listed is None else listed.find(name, wanted)
        exact = len(wanted.maturity) == 8 and [series.root for series in found] == [name]
        if listed is None or len(found) != 1 or not (exact or now < listed.asked_at + _FRESH):
            for circular in (yield from self.circulars([owner])):
                if listed is None or not listed.is_still(circular):
                    listed = self._listed[owner] = ListedClass(circular)
                listed.circular, listed.asked_at = circular, self._clock.steady
                found = listed.find(name, wanted)
        if len(found) != 1:
            more = "root" if len({series.expiry for series in found}) == 1 else "day"
            advice = f"; give the {more} too" if found else ""
            what = f"{name} {wanted.maturity} {dollars(wanted.strike)} {wanted.right}"
            raise RuleViolation("unknown-symbol", f"{len(found)} series are {what}{advice}")
        return spell(found[0])

    def _strategy(self, block: FieldBlock) -> Steps[str]:
        entries = block.entries("NoLegs")
        if not 2 <= len(entries) <= MAX_LEGS:
            raise RuleViolation("strategy", f"a strategy has 2 to {MAX_LEGS} legs")
        legs = []
        for entry in entries:
            ratio = ratio_of(entry, block)
            legs.append((ratio, (yield from self._single(entry, LEG))))
        return format_strategy(tuple(legs))


def live_series(circular: Circular) -> list[str]:
    """List a class's series, less those that have ended and only wait to be settled."""
    ended: dict[str, bool] = {}  # by the expiry, as an OCC symbol has it

    def has_ended(symbol: str) -> bool:
        expiry = symbol[-15:-9]
        if expiry not in ended:
            series = occ_of(symbol)
            last = "9999" if series is None else last_day(series.expiry).isoformat()
            ended[expiry] = last < circular.date or last <= circular.ended
        return ended[expiry]

    return [symbol for symbol in circular.series if not has_ended(symbol)]


def _other_kind(block: FieldBlock, names: InstrumentFields) -> str:
    """Name the field that says that an instrument is no option; "" if none does."""
    if block.get(names.type, "OPT") not in ("OPT", "NONE"):
        return names.type
    return names.cfi if block.get(names.cfi, "O")[0] not in "OX" else ""


def _check_type(block: FieldBlock, names: InstrumentFields) -> None:
    if block.get(names.type) in ("FUT", "PS", "WAR") or (
        names is LEG and block.get(names.type, "CS") not in ("CS", "OPT", "NONE", "MF", "MLEG")
    ):
        raise RuleViolation("unknown-symbol", f"{describe(names.type)} must be OPT or CS here")
    if names.cfi in block and block[names.cfi][0] not in "EOMX":
        reason = f"{describe(names.cfi)} {block[names.cfi][:8]} is neither an option nor a stock"
        raise RuleViolation("unknown-symbol", reason)


def _strategy_symbol(label: str) -> str:
    legs = parse_strategy(label)
    if len({symbol for _, symbol in legs}) < len(legs):
        raise UserError("a strategy's legs must differ")
    symbol = format_strategy(legs)
    parse_strategy(symbol)  # its signs may have made it too long
    return symbol
