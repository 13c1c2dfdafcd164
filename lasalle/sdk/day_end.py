"""Ends the day in many books, so that a second try after a failure ends none of them twice."""

from typing import Literal

from lasalle.sdk.batches import Item
from lasalle.sdk.link import ExchangeLink
from lasalle.sdk.records import Rejected
from lasalle.sdk.sender import CommandSender
from lasalle_core.messages.commands import Control
from lasalle_core.messages.queries import Circular
from lasalle_core.values.symbols import stock_book

DayAction = Literal["end-of-day", "next-day"]
Round = list[Item]  # commands that are sent together


class DayEnder:
    """Sends an end of day to classes, and then to their stocks, which their auctions may need.

    The first class goes before the others, and its stock before the other stocks. So whoever finds
    a class ahead of its stock can tell how far an earlier call got: if the first class is ahead,
    no stock had been reached, and otherwise every class had.
    """

    def __init__(self, link: ExchangeLink, sender: CommandSender) -> None:
        self._link = link
        self._sender = sender
        self._call: tuple[object, ...] = ()  # the last, if it did not finish
        self._rounds: list[Round] = []  # what is left of it

    def end(self, action: DayAction, classes: list[str], date: str | None) -> None:
        """End the day, or the one with this date, or else finish a call that failed half-way."""
        call = (self._link.venue.session.market, action, classes, date)
        self._sender.flush()
        if call != self._call:
            self._rounds = self._plan(action, classes, date)
            self._call = call
        try:
            while self._rounds:
                self._link.join(book for book, _, _ in self._rounds[0])
                # Once sent, a round arrives even if the wait for it fails.
                items = self._rounds.pop(0)
                self._sender.send_all(items, wait=True)
        except Rejected:
            self._call = ()
            raise
        self._call = ()

    def _plan(self, action: DayAction, classes: list[str], date: str | None) -> list[Round]:
        """List what to send. Every book answers first, so one that is down changes nothing."""
        stocks = [stock_book(name) for name in classes]
        days = self._link.circulars([*classes, *stocks], series=False)
        if date is not None:
            dates = {book: date for book, day in days.items() if not _is_past(action, day, date)}
            if early := [book for book in dates if days[book].date < date]:
                today = days[early[0]].date
                raise Rejected(f"{early[0]} has had no day {date}: today is {today}", "control")
        else:
            dates = _dates_to_end(action, classes, days)
        rounds: list[Round] = []
        for books in (classes[:1], classes[1:], stocks[:1], stocks[1:]):
            due = [book for book in books if book in dates]
            rounds.append([(it, _control(action, days[it], dates[it]), None) for it in due])
        return rounds


def _dates_to_end(
    action: DayAction, classes: list[str], days: dict[str, Circular]
) -> dict[str, str]:
    """Give the date that each book should end, leaving out those that a failed call got past."""
    ahead = {
        name
        for name in classes
        if days[name].ended
        and _is_past(action, days[name], days[name].ended)
        and not _is_past(action, days[stock_book(name)], days[name].ended)
    }
    dates = {stock_book(name): days[name].ended for name in ahead}
    if not ahead or classes[0] in ahead:
        for name in set(classes) - ahead:
            dates |= {book: days[book].date for book in (name, stock_book(name))}
    return dates


def _is_past(action: DayAction, day: Circular, date: str) -> bool:
    """Whether a book has nothing left to do for this action on this date."""
    return day.ended >= date and (action == "end-of-day" or day.date > date)


def _control(action: DayAction, day: Circular, date: str) -> Control:
    """Name the date, so that the book refuses a repeat, unless a day is ended again on purpose."""
    return Control(action, date=None if _is_past(action, day, date) else date)
