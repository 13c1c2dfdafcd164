"""The operator's calls: other exchanges, the Control Room, and the market's own set-up."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Literal

from lasalle.config.document import GivenTable
from lasalle.config.members import read_member
from lasalle.sdk.client import Client, StrPath
from lasalle.sdk.day_end import DayAction, DayEnder
from lasalle.sdk.house import move_house, quote_morning
from lasalle.sdk.interventions import Interventions
from lasalle.sdk.new_class import ask_launcher, class_request
from lasalle.sdk.records import Rejected
from lasalle.sdk.tickets import quote_row
from lasalle.sdk.trader import Trader
from lasalle.sdk.units import DateLike, Duration, choice, date_text, nanoseconds, text, units
from lasalle_core.messages import commands
from lasalle_core.messages.mass_quotes import mass_quotes
from lasalle_core.messages.wire import VERSION, AddClass, Advance
from lasalle_core.net.status import DEFAULT_DATA
from lasalle_core.values.prices import PriceLike
from lasalle_core.values.settings import setting_text
from lasalle_core.values.symbols import OPERATOR, class_of, is_stock_book, stock_book


class Operator(Interventions, Client):
    """A `Client` with the operator's calls too.

    Being able to read `data` proves the right to them; with `address`, `key` does.
    """

    def __init__(
        self,
        data: StrPath | None = None,
        address: str | None = None,
        *,
        key: StrPath | None = None,
        session: str | None = None,
        classes: Iterable[str] | None = None,
        timeout: Duration = 30,
        log: StrPath | None = None,
    ) -> None:
        super().__init__(
            OPERATOR,
            data,
            address,
            key=key,
            session=session,
            classes=classes,
            timeout=timeout,
            log=log,
        )
        self._data = None if address else Path(DEFAULT_DATA if data is None else data).absolute()

    # Other markets.

    def set_away(
        self,
        symbol: str,
        bid: PriceLike | None = None,
        bid_size: int = 0,
        ask: PriceLike | None = None,
        ask_size: int = 0,
        *,
        wait: bool = True,
    ) -> None:
        """Set the best bid and offer for a series on other exchanges."""
        book = self._book_of(symbol)
        self._sender.send(
            book, commands.Away(*quote_row(symbol, bid, bid_size, ask, ask_size)), wait=wait
        )

    def underlying(
        self, class_name: str, event: Literal["trade", "quote", "delayed"], *, wait: bool = True
    ) -> None:
        """Report the primary market's opening trade or quote, or its signal of a delay."""
        event = choice(event, "event", ("trade", "quote", "delayed"))
        self._sender.send(self._link.books.named(class_name), commands.Underlying(event), wait=wait)

    # The Control Room.

    def open(self, name: str, *, officials: bool = False, wait: bool = True) -> None:
        """Send a class's rotation notice at once, or open one series."""
        self._control("open", name, officials=bool(officials), wait=wait)

    def halt(self, class_name: str, *, wait: bool = True) -> None:
        """Halt trading in a class."""
        self._control("halt", self._link.books.named(class_name), wait=wait)

    def resume(self, class_name: str, *, wait: bool = True) -> None:
        """End a class's halt."""
        self._control("resume", self._link.books.named(class_name), wait=wait)

    def closing_rotation(self, name: str, *, wait: bool = True) -> None:
        """Hold a closing rotation in a class, or in one series."""
        self._control("close", name, wait=wait)

    def settle(self, class_name: str, price: PriceLike, *, wait: bool = True) -> None:
        """Give the stock's closing price, for the class's next end of day."""
        book = self._link.books.named(class_name)
        self._sender.send(book, commands.Settle(units(price)), wait=wait)

    def end_of_day(
        self,
        class_name: str | None = None,
        *,
        date: DateLike | None = None,
        house: bool = True,
        wait: bool = True,
    ) -> None:
        """End the day in one class and its stock, or in all. The rest is as for `next_day`."""
        self._end_day("end-of-day", class_name, date, house=house, wait=wait)

    def next_day(
        self,
        class_name: str | None = None,
        *,
        date: DateLike | None = None,
        house: bool = True,
        wait: bool = True,
    ) -> None:
        """End the day, and go on to 08:30 of the next trading day.

        After a call that failed half-way, this finishes that one instead. With `date` it ends that
        day, and leaves alone the books that are past it. With `house`, and if the call waits, the
        house then quotes around the closing price.
        """
        self._end_day("next-day", class_name, date, house=house, wait=wait)

    def set(self, class_name: str, settings: Mapping[str, object]) -> None:
        """Change a class's settings, spelt as in the TOML file. If one is refused, none changes."""
        given = GivenTable.of(settings, "class", self._link.books.named(class_name))
        written = {
            text(name, "setting"): text(setting_text(value), f"the value of {name}")
            for name, value in given.values.items()
        }
        self._to_classes_then_stocks(commands.Configure(written), class_name, wait=True)

    def member(self, firm: str, terms: Mapping[str, object]) -> None:
        """Replace a firm's appointments, origin and protections with those of a [member] table."""
        firm, classes = text(firm, "firm"), self.classes()
        by_class = read_member(GivenTable.of(terms, "member", firm), firm, classes)
        self._sender.flush()
        led = [name for name in classes if by_class[name].lead]
        for name, circular in self._link.circulars(led, series=False).items():
            if (lead := circular.lead_firm) not in ("", firm):
                raise Rejected(f"{name} already has a lead, {lead}; change {lead} first", "control")
        for books in (classes, [stock_book(name) for name in classes]):
            self._sender.send_all(
                [(it, commands.SetMember(by_class[class_of(it)]), None) for it in books], wait=True
            )

    def add_class(self, name: str, table: Mapping[str, object]) -> None:
        """Add a class and its stock, on the market's date. `table` is as [class.NAME] in the file.

        The market's own process reads any `chain`, so that file must be on its host.
        """
        self._sender.flush()
        self._add_class(class_request(self._link, text(name, "class"), table))
        with self._link.venue.lock:
            self._link.wait_for(lambda: name.upper() in self.classes(), "the router")

    def kill_switch(self, firm: str | None = None, *, on: bool = True) -> None:
        """Cancel all that a firm has and refuse more; with `on=False`, let it back."""
        command = commands.Kill(text(firm or self.firm, "firm"), bool(on))
        self._sender.send_to_each(self._link.books.all(), command, wait=True)

    # For tests.

    def advance(self, duration: Duration) -> None:
        """Move a manual clock on, firing each timer in turn. A simulation's time passes."""
        self._sender.flush()
        self._advance(nanoseconds(duration))

    def reset(self, class_name: str | None = None, *, house: bool = True) -> None:
        """Cancel every order, quote and refusal, forget positions and ids, and restart the day.

        With `house`, the house then quotes again: on the first day, as it did at the start.
        """
        self._to_classes_then_stocks(commands.Reset(), class_name, wait=True)
        self._end_refusals()
        if house:
            days = self._link.circulars(self._named(class_name), series=False)
            later = {
                name: it.house_price
                for name, it in days.items()
                if it.house_price is not None and it.date != it.first_date
            }
            move_house(self._sender, later)
            self._requote([name for name in days if name not in later])

    def move(self, class_name: str, price: PriceLike) -> None:
        """Have the house quote a class and its stock around this price of the stock."""
        if self._circular(class_name).house_price is None:
            raise Rejected(f"the house does not quote {class_name}", "control")
        move_house(self._sender, {class_name: units(price)})

    def list_series(self, symbol: str, *, house: bool = True) -> None:
        """List a new series in the class that has its root. With `house`, the house quotes it."""
        listing = commands.AddSeries(str(symbol), bool(house))
        self._sender.send(class_of(self._book_of(symbol)), listing, wait=True)

    def _advance(self, duration: int) -> None:
        ask_launcher(self._link, Advance(VERSION, self.session, "", 0, duration))

    def _add_class(self, request: AddClass) -> None:
        ask_launcher(self._link, request)

    def _requote(self, classes: list[str]) -> None:
        """Enter the house's first quotes again. This needs the data folder, where they are kept."""
        from lasalle.cluster.house import kept_quotes
        from lasalle.config import HOUSE

        if self._data is not None and (quotes := kept_quotes(self._data, classes)):
            quote_as_house(Client(HOUSE, self._data, classes=()), quotes)

    def _control(
        self,
        action: Literal["open", "halt", "resume", "close"],
        name: str,
        *,
        officials: bool = False,
        wait: bool,
    ) -> None:
        book = self._book_of(name)
        series = None if is_stock_book(book) else str(name)
        self._sender.send(class_of(book), commands.Control(action, series, officials), wait=wait)

    def _end_day(
        self,
        action: DayAction,
        class_name: str | None,
        date: DateLike | None,
        *,
        house: bool,
        wait: bool,
    ) -> None:
        day = None if date is None else date_text(date, "date")
        if wait and not self._sender.batching:
            self._days.end(action, self._named(class_name), day)
            if house:
                quote_morning(self._link, self._sender, self._named(class_name))
        else:
            self._to_classes_then_stocks(commands.Control(action, date=day), class_name, wait=False)

    @cached_property
    def _days(self) -> DayEnder:
        return DayEnder(self._link, self._sender)

    def _to_classes_then_stocks(
        self, command: commands.Command, class_name: str | None, *, wait: bool
    ) -> None:
        """Send to classes before stocks, as an auction that this finishes may need its stock."""
        names = self._named(class_name)
        self._sender.send_to_each(names, command, wait=wait)
        self._sender.send_to_each([stock_book(name) for name in names], command, wait=wait)


def quote_as_house(house: Trader, quotes: Mapping[str, list[commands.QuoteRow]]) -> None:
    """`quotes` are by book. One that the rules refuse is left out, as at the market's start."""
    with house, suppress(Rejected):
        house._sender.send_all(
            [(book, it, None) for book, rows in quotes.items() for it in mass_quotes(rows)],
            wait=True,
        )
