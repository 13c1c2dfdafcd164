"""The trading calls that `Client` and `Simulation` share."""

import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Final, Self

from lasalle.sdk.batches import Item
from lasalle.sdk.link import ExchangeLink
from lasalle.sdk.order_desk import OrderDesk
from lasalle.sdk.records import Fill, Rejected, Report, Top, report_of, top_of
from lasalle.sdk.strategy import Strategy, StrategyRunner
from lasalle.sdk.tickets import quote_row
from lasalle.sdk.units import Duration, nanoseconds, whole
from lasalle.sdk.venue import Venue
from lasalle_core.errors import UserError
from lasalle_core.messages import commands, feed, queries
from lasalle_core.messages.mass_quotes import mass_quotes
from lasalle_core.values.prices import PriceLike
from lasalle_core.values.times import NEVER, SECOND

_CLOSING: Final = 5 * SECOND

QuoteLike = tuple[str, PriceLike | None, int, PriceLike | None, int]


class Trader(OrderDesk):
    """A firm's session with an exchange.

    A call waits for its outcome, and raises `Rejected` if the exchange refuses it. With
    `wait=False` it returns at once, and the outcome comes as a report.
    """

    def __init__(self, venue: Venue, timeout: Duration, classes: Iterable[str] | None) -> None:
        wanted = None if classes is None else [classes] if isinstance(classes, str) else [*classes]
        self.session = venue.name
        super().__init__(ExchangeLink(venue, nanoseconds(timeout), wanted))
        self._runner: StrategyRunner | None = None
        self._stopping = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Finish sending, and leave. Orders and quotes stay, unless cancel-on-disconnect is set."""
        venue = self._link.venue
        with venue.lock:
            if not venue.closed:
                self.stop()
                channels = venue.session.channels.values()
                venue.wait(
                    lambda: all(channel.done >= channel.sent for channel in channels), _CLOSING
                )
                if unheard := sum(max(0, channel.sent - channel.received) for channel in channels):
                    message = f"{self.session} closed with {unheard} commands unacknowledged"
                    warnings.warn(message, RuntimeWarning, stacklevel=2)
        venue.close()

    # Quotes, and the firm's other commands.

    def quote(
        self,
        symbol: str,
        bid: PriceLike | None = None,
        bid_size: int = 0,
        ask: PriceLike | None = None,
        ask_size: int = 0,
        *,
        manual: bool = False,
        wait: bool = True,
    ) -> None:
        """Replace the firm's quote. A side with no price is absent; with neither, it is pulled."""
        book = self._book_of(symbol)
        row = quote_row(symbol, bid, bid_size, ask, ask_size)
        self._sender.send(book, commands.Quote(*row, bool(manual)), wait=wait)

    def mass_quote(self, quotes: Iterable[QuoteLike], *, wait: bool = True) -> None:
        """Quote rows of (symbol, bid, bid_size, ask, ask_size). Each stands or falls by itself."""
        by_book, refused = self._ticket_maker.quote_rows(quotes)
        items: list[Item] = [
            (book, command, None) for book, rows in by_book.items() for command in mass_quotes(rows)
        ]
        self._sender.send_all(items, wait=wait, refused=refused)

    def exercise(self, qty: int, series: str, *, wait: bool = True) -> None:
        """Ask to exercise long contracts at the end of the day. Requests add up."""
        book = self._book_of(series)
        try:
            command = commands.Exercise(str(series), whole(qty))
        except UserError as error:
            raise Rejected(str(error), "malformed", symbol=series) from None
        self._sender.send(book, command, wait=wait)

    def rearm(self, class_name: str, *, wait: bool = True) -> None:
        """End the firm's quote lockout in a class and in its stock."""
        self._sender.send_to_each(self._books_of(class_name), commands.Rearm(), wait=wait)

    def cancel_all(
        self,
        symbol: str | None = None,
        *,
        class_name: str | None = None,
        orders: bool = True,
        quotes: bool = True,
        wait: bool = True,
    ) -> None:
        """Cancel the firm's orders and quotes: in one symbol, one class and its stock, or all."""
        books = self._books_of(class_name) if symbol is None else [self._book_of(symbol)]
        command = commands.CancelAll(symbol and str(symbol), bool(orders), bool(quotes))
        self._sender.send_to_each(books, command, wait=wait)

    def kill_switch(self) -> None:
        """Cancel all that the firm has, and refuse more until the operator lets it back."""
        self._sender.send_to_each(self._link.books.all(), commands.Kill(self.firm), wait=True)

    def open_series(self, symbol: str, *, wait: bool = True) -> None:
        """Open one series: for the operator, and for the lead of a class with a manual opening."""
        self._sender.send(self._book_of(symbol), commands.Control("open", str(symbol)), wait=wait)

    def batch(self, *, wait: bool = False) -> AbstractContextManager[None]:
        """Gather this thread's commands, and send them together at the end; on an error, none.

        With `wait`, the end of the block waits for them, and raises `Rejected` if any was.
        """
        return self._sender.batch(wait=wait)

    def flush(self) -> None:
        """Wait until every command sent so far has been applied or rejected."""
        self._sender.flush()

    # The firm's quotes and reports.

    def open_quotes(self) -> list[Top]:
        """List what is left of the firm's quotes."""
        return [
            top_of(book, 0, feed.Top(*row))
            for book in list(self._link.blotter.trackers)
            for row in self._link.ask(book, queries.AskAccount(), queries.Account).quotes
        ]

    def reports(self, timeout: Duration | None = 0) -> list[Fill | Report]:
        """Take the firm's reports since the last call, waiting up to `timeout` for one."""
        with self._link.venue.lock:
            self.wait_until(lambda: self._link.blotter.inbox.batches, timeout)
            batches = self._link.blotter.inbox.take()
        firm = self.firm
        return [report_of(book, time, it, firm) for _, book, time, items in batches for it in items]

    # Strategies.

    def run(self, strategy: Strategy, duration: Duration | None = None) -> None:
        """Call the strategy back in this thread, for a time or until `stop`."""
        venue = self._link.venue
        end = NEVER if duration is None else venue.clock() + nanoseconds(duration)
        runner = StrategyRunner(self, strategy)
        try:
            runner.start()
            while not self._stopping and not venue.closed and (now := venue.clock()) < end:
                until = min(end, runner.deadline)
                with venue.lock:
                    left = None if until >= NEVER else max(0, until - now)
                    if not venue.wait(runner.has_work, left) and left is None:
                        break
                runner.step()
        finally:
            runner.finish()

    def stop(self) -> None:
        """End `run`, from a callback or from another thread."""
        with self._link.venue.lock:
            self._stopping = True
            self._link.venue.sent()
