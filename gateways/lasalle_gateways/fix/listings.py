"""Lists and definitions of what is listed, and news of what comes and goes."""

from collections import deque
from collections.abc import Iterator
from typing import Final, NamedTuple

from lasalle_core.client.follower import Follower
from lasalle_core.errors import RuleViolation
from lasalle_gateways.fix.catalog import WantedSeries, live_series
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.instruments import NO_SYMBOL, instrument, name_of
from lasalle_gateways.fix.reading import FixMessage
from lasalle_gateways.fix.steps import Steps, follow, pause
from lasalle_gateways.fix.writing import Fields

MAX_LISTED: Final = 40_000  # securities in one answer, which must fit a connection's backlog
MAX_LISTS: Final = 100  # subscriptions

_FRAGMENT: Final = 5_000
_NOT_AVAILABLE: Final = 18  # SecurityTradingStatus (326)


class ListRequest(NamedTuple):
    """How a request is to be answered."""

    id: str
    as_list: bool  # by a SecurityList
    several: bool  # else in FIX 4.2, by one definition that lists them all


class WantedStocks(NamedTuple):
    """A subscription to the list of stocks."""

    request: ListRequest
    name: str  # the one stock that it is about, or NO_SYMBOL
    seen: set[str]  # the classes that have been weighed for it


class SecurityLists:
    """Answers a session's SecurityListRequests and SecurityDefinitionRequests."""

    def __init__(self, context: SessionContext, follower: Follower) -> None:
        self._context = context
        self._catalog = context.catalog
        self._follower = follower
        self._subscriptions: dict[str, tuple[ListRequest, WantedSeries]] = {}
        self._stocks: dict[str, WantedStocks] = {}
        self._told: dict[str, list[str]] = {}  # by class: its series, as subscribers know them

    def wants(self, book: str) -> bool:
        return any(book in selection.classes for _, selection in self._subscriptions.values())

    def request(self, message: FixMessage) -> Steps[None]:
        """Send what is listed, and subscribe to changes if that is asked; or unsubscribe."""
        listing, id = message.name == "SecurityListRequest", message["SecurityReqID"]
        if message.get("SubscriptionRequestType") == "2":
            self._unsubscribe(id)
            return
        kind = message["SecurityListRequestType" if listing else "SecurityRequestType"]
        as_list = listing and self._context.session.dialect.has("SecurityList")
        request = ListRequest(id, as_list, several=listing or kind == "3")
        symbols, problem, supported = [], "nothing listed fits the request", kind != "2"
        try:
            if supported:
                symbols = yield from self._select(message, request, listing and kind in "34")
        except RuleViolation as violation:
            problem, supported = violation.reason, violation.code != "limit"
        if symbols:
            for _ in self._tell(request, symbols):
                yield from pause(self._context.clock)
        elif as_list:
            result = {"SecurityRequestResult": 2 if supported else 1, "LastFragment": "Y"}
            self._send("SecurityList", request, 0, result)
        else:
            result = {"SecurityResponseType": 6 if supported else 5, "Text": problem}
            self._send("SecurityDefinition", request, 0, result)

    def relisted(self, book: str, series: list[str]) -> None:
        """Tell subscribers of the series that a class has listed, and of those that have ended."""
        if book not in self._told:
            return
        before, self._told[book] = self._told[book], series
        old, new = set(before), set(series)
        added, gone = [it for it in series if it not in old], [it for it in before if it not in new]
        for request, selection in self._subscriptions.values():
            if book in selection.classes:
                for symbol in selection.of(gone):
                    fields = instrument(symbol, "", self._context.fix42) | {
                        "SecurityStatusReqID": request.id,
                        "UnsolicitedIndicator": "Y",
                        "SecurityTradingStatus": _NOT_AVAILABLE,
                    }
                    self._context.session.send("SecurityStatus", fields, keep=False)
                deque(self._tell(request, selection.of(added)), maxlen=0)

    def add_classes(self, classes: list[str]) -> None:
        """Tell subscribers of the stocks among these that are new, and follow the new classes."""
        for request, name, seen in self._stocks.values():
            added = [it for it in classes if it not in seen and name in (NO_SYMBOL, it)]
            seen.update(classes)
            deque(self._tell(request, added), maxlen=0)
        for id, (request, selection) in self._subscriptions.items():
            if selection.every_class:
                self._subscriptions[id] = (request, selection._replace(classes=classes))
                for book in classes:
                    self._told.setdefault(book, [])
                    self._follower.follow(book)

    def awaits(self, book: str) -> bool:
        """Whether subscribers have yet to hear of any series of a class."""
        return self._told.get(book) == []

    def end(self) -> None:
        self._stocks.clear()
        self._subscriptions.clear()
        self._told.clear()

    def _unsubscribe(self, id: str) -> None:
        self._subscriptions.pop(id, None)
        self._stocks.pop(id, None)
        self._told = {book: told for book, told in self._told.items() if self.wants(book)}

    def _select(
        self, message: FixMessage, request: ListRequest, everything: bool
    ) -> Steps[list[str]]:
        catalog = self._catalog
        classes = catalog.in_session(message, catalog.books.classes)
        subscribe = message.get("SubscriptionRequestType") == "1"
        if subscribe and len({*self._subscriptions, *self._stocks, request.id}) > MAX_LISTS:
            raise RuleViolation("limit", f"a session follows at most {MAX_LISTS} lists")
        every_class = not catalog.names_a_session(message)
        if message.get("SecurityType") == "CS":
            name = NO_SYMBOL if everything else name_of(message) or NO_SYMBOL
            if subscribe:
                self._unsubscribe(request.id)
                only = name if every_class else classes[0]
                self._stocks[request.id] = WantedStocks(request, only, set(catalog.books.classes))
            return [each for each in classes if name in (NO_SYMBOL, each)]
        selection = WantedSeries(classes, every_class=every_class)
        if not everything:
            selection = catalog.selection(message)
        if subscribe:
            yield from follow(self._follower, selection.classes)
        circulars = yield from catalog.circulars(selection.classes)
        listed = {circular.name: live_series(circular) for circular in circulars}
        symbols = [symbol for series in listed.values() for symbol in selection.of(series)]
        if len(symbols) > MAX_LISTED:
            reason = f"more than {MAX_LISTED:,} series fit; name a class or a month"
            raise RuleViolation("limit", reason)
        if subscribe:
            self._stocks.pop(request.id, None)
            for book, series in listed.items():
                self.relisted(book, series)
            self._told |= listed
            self._subscriptions[request.id] = (request, selection)
            self.add_classes(catalog.books.classes)  # one may have been added while this waited
        return symbols

    def _tell(self, request: ListRequest, symbols: list[str]) -> Iterator[None]:
        """Send these securities, a message at a step. FIX 4.2 lists them as underlyings."""
        total, fix42 = len(symbols), self._context.fix42
        for at in range(0, total, _FRAGMENT):
            named = [instrument(symbol, "", fix42) for symbol in symbols[at : at + _FRAGMENT]]
            if request.as_list:
                last = "Y" if at + _FRAGMENT >= total else "N"
                fields = {"SecurityRequestResult": 0, "LastFragment": last, "NoRelatedSym": named}
                self._send("SecurityList", request, total, fields)
            elif request.several and fix42:
                entries = [{f"Underlying{name}": each[name] for name in each} for each in named]
                fields = {"SecurityResponseType": 4, "NoRelatedSym": entries}
                self._send("SecurityDefinition", request, total, fields)
            else:
                for each in named:
                    fields = each | {"SecurityResponseType": 1}
                    self._send("SecurityDefinition", request, total, fields)
                    yield
            yield

    def _send(self, name: str, request: ListRequest, total: int, fields: Fields) -> None:
        ids = {"SecurityReqID": request.id, "SecurityResponseID": self._context.new_id()}
        self._context.session.send(name, fields | ids | {"TotNoRelatedSym": total}, keep=False)
