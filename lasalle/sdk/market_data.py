"""The calls that read the market: listings, prices, auctions and the feed."""

import datetime
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal

from lasalle.sdk.link import ExchangeLink
from lasalle.sdk.records import (
    Auction,
    News,
    Print,
    Rejected,
    Top,
    auction_of,
    event_of,
    top_of,
)
from lasalle.sdk.units import Duration, dollars_or_none, nanoseconds, text
from lasalle_core.client.book_view import BookView
from lasalle_core.client.follower import AUCTIONS, MARKET
from lasalle_core.errors import UserError
from lasalle_core.messages import feed, queries
from lasalle_core.messages.commands import Away
from lasalle_core.values.calendar import chicago_datetime
from lasalle_core.values.symbols import (
    CLASS_NAME,
    canonical,
    class_of,
    format_strategy,
    is_strategy,
    parse_occ,
    parse_strategy,
    stock_book,
)

Levels = list[tuple[Decimal | None, int]]


class MarketReader:
    """The calls of a `Trader` that only read, and send no command."""

    def __init__(self, link: ExchangeLink) -> None:
        self._link = link

    @property
    def now(self) -> int:
        """Nanoseconds since 1970, on the wall clock or the simulation's."""
        return self._link.venue.now()

    def wait_until(self, condition: Callable[[], object], timeout: Duration | None = None) -> bool:
        """Wait until `condition()`, tried as messages come, is true. False if the time ran out."""
        with self._link.venue.lock:
            return self._link.venue.wait(
                condition, None if timeout is None else nanoseconds(timeout)
            )

    def sleep(self, duration: Duration) -> None:
        """Let this much time pass, on the wall clock or the simulation's."""
        self.wait_until(bool, duration)

    def classes(self) -> list[str]:
        """List the names of the exchange's classes."""
        return list(self._link.books.classes)

    def series(self, class_name: str) -> list[str]:
        """List a class's series, by their OCC symbols."""
        return self._circular(class_name).series

    def settings(self, class_name: str) -> dict[str, str]:
        """Give a class's settings, as a configuration file would write them."""
        return self._circular(class_name, series=False).settings

    def trading_date(self, class_name: str) -> datetime.date:
        """Give the date on which a class is trading."""
        return datetime.date.fromisoformat(self._circular(class_name, series=False).date)

    def class_time(self, class_name: str) -> datetime.datetime:
        """Give a class's own date and time in Chicago, with its offset from UTC."""
        circular = self._circular(class_name, series=False)
        return chicago_datetime(max(circular.now + circular.offset, circular.waits_at))

    @property
    def market_time(self) -> datetime.datetime:
        """The `class_time` of the first class that this client listens to, or else of any."""
        with self._link.venue.lock:
            listened = min(map(class_of, self._link.blotter.trackers), default=None)
        return self.class_time(listened or self.classes()[0])

    def follow(
        self, *class_names: str, market: bool = True, auctions: bool = True, stock: bool = True
    ) -> None:
        """Subscribe to these classes, or to all. Nothing is missed from when this returns.

        `market` is prices, trades and the opening; `stock` is the same for the class's stock.
        """
        names = [self._link.books.named(name) for name in class_names] or self.classes()
        follower = self._link.venue.follower
        with self._link.venue.lock:
            self._link.check_open()
            books = []
            for name in names:
                if market or auctions:
                    follower.follow(name, bool(market), bool(auctions))
                    books.append(name)
                if stock:
                    follower.follow(stock_book(name))
                    books.append(stock_book(name))
            self._link.venue.sent()
            self._link.wait_for(lambda: all(map(follower.live, books)), "the feed")

    def feed(self, timeout: Duration | None = 0) -> list[Top | Print | Auction | News]:
        """Take the followed classes' new events, waiting up to `timeout` for one."""
        end = None if timeout is None else self._link.venue.clock() + nanoseconds(timeout)
        with self._link.venue.lock:
            while True:
                left = None if end is None else max(0, end - self._link.venue.clock())
                more = self._link.venue.wait(lambda: self._link.feed.inbox.batches, left)
                events = [
                    event_of(book, time, told)
                    for _, book, time, batch in self._link.feed.inbox.take()
                    for event in batch
                    if type(event) is not feed.Depth
                    and (told := self._link.feed.once(book, event)) is not None
                ]
                if events or not more:
                    return events

    def top(self, symbol: str) -> Top:
        """Give the best displayed prices of a series, a stock, or a strategy as spelled here."""
        name, flip = _feed_spelling(symbol)
        with self._link.venue.lock:
            top = self._view(symbol, name).top(name)
        if flip < 0:
            top = feed.Top(symbol, _minus(top.ask), top.ask_size, _minus(top.bid), top.bid_size)
        elif name != symbol:
            top = feed.Top(symbol, top.bid, top.bid_size, top.ask, top.ask_size)
        return top_of("", 0, top)

    def implied(self, symbol: str) -> Top:
        """Give a strategy's net prices, and the whole units at them, from its legs' best prices."""
        if not is_strategy(text(symbol, "symbol")):
            return self.top(symbol)
        legs = [(ratio, self.top(leg)) for ratio, leg in parse_strategy(symbol)]
        if not all(ratio for ratio, _ in legs):
            raise UserError(f"{symbol} has a leg with a ratio of zero")
        return Top(symbol, *_net(legs, -1), *_net(legs, 1))

    def depth(self, symbol: str) -> tuple[Levels, Levels]:
        """List the bids and the offers as (price, size), best first.

        Market orders that wait for an opening have the price None.
        """
        name, flip = _feed_spelling(symbol)
        with self._link.venue.lock:
            sides = self._view(symbol, name).depth(name)[::flip]
        bids, asks = (
            [(dollars_or_none(price and flip * price), size) for price, size in levels]
            for levels in sides
        )
        return bids, asks

    def away(self, symbol: str) -> Top:
        """Give the best prices on other exchanges."""
        name, _ = _feed_spelling(symbol)
        with self._link.venue.lock:
            return top_of("", 0, self._view(symbol, name).away.get(name) or Away(name))

    def status(self, series: str) -> str:
        """Give a series' state: pre-open, halted, held, open, closing or closed."""
        name = str(parse_occ(text(series, "series")))
        with self._link.venue.lock:
            book = self._link.books.of(series)
            view = self._followed(book, MARKET)
            if view is None:
                view = self._snapshot(book, name)
            elif not view.shows(name):  # a view forgets a series that has been delisted
                with suppress(Rejected):
                    view = self._snapshot(book, name)
            return view.status(name).state

    def expected(self, symbol: str) -> tuple[Decimal | None, int]:
        """Give a series' expected opening price and size, as last published."""
        name, _ = _feed_spelling(symbol)
        with self._link.venue.lock:
            found = self._view(symbol, name).expected.get(name)
        return (None, 0) if found is None else (dollars_or_none(found.price), found.qty)

    def auctions(self, class_name: str, timeout: Duration | None = 0) -> list[Auction]:
        """List a class's running auctions, waiting up to `timeout` for one. This subscribes."""
        follower, class_name = self._link.venue.follower, self._link.books.named(class_name)
        with self._link.venue.lock:
            if self._followed(class_name, AUCTIONS) is None:
                self.follow(class_name, market=False, stock=False)

            def running() -> list[feed.Auction]:
                view = follower.view(class_name)
                return [] if view is None else list(view.auctions.values())

            self.wait_until(running, timeout)
            return [auction_of(class_name, self.now, auction) for auction in running()]

    def _circular(self, class_name: str, *, series: bool = True) -> queries.Circular:
        book = self._link.books.named(class_name)
        return self._link.ask(book, queries.AskCircular(series), queries.Circular)

    def _view(self, symbol: str, name: str) -> BookView:
        """Give the view of a symbol's book: the feed's if it is followed, or else a snapshot."""
        book = self._link.books.of(symbol)
        return self._followed(book, MARKET) or self._snapshot(book, name)

    def _snapshot(self, book: str, name: str | None) -> BookView:
        """Ask for a view of one symbol, or with None of the whole book."""
        view = BookView(book)
        view.apply(self._link.ask(book, queries.AskSnapshot(name), queries.Snapshot).events)
        return view

    def _followed(self, book: str, channel: str) -> BookView | None:
        follower = self._link.venue.follower
        return follower.view(book) if follower.follows(book, channel) else None


def _feed_spelling(symbol: str) -> tuple[str, int]:
    """Give a symbol as the feed spells it, and -1 if that reverses a strategy's signs."""
    if not is_strategy(text(symbol, "symbol")):
        return symbol.replace(" ", ""), 1
    legs, flip = canonical(parse_strategy(symbol))
    return format_strategy(legs), flip


def _net(legs: list[tuple[int, Top]], side: int) -> tuple[Decimal | None, int]:
    """Add up buying (1) or selling (-1) every leg. Shares are priced by the hundred."""
    net, sizes = Decimal(0), []
    for ratio, top in legs:
        price, size = (top.ask, top.ask_size) if ratio * side > 0 else (top.bid, top.bid_size)
        if price is None:
            return None, 0
        net += ratio * price / (100 if CLASS_NAME.fullmatch(top.symbol) else 1)
        sizes.append(size // abs(ratio))
    return net, min(sizes)


def _minus(price: int | None) -> int | None:
    return None if price is None else -price
