"""One of the firm's orders or auction responses, as the user sees it."""

from __future__ import annotations

import datetime
import weakref
from collections.abc import Callable
from decimal import Decimal
from operator import attrgetter
from typing import Any, Protocol

from lasalle.sdk.link import ExchangeLink
from lasalle.sdk.records import Fill, fill_of
from lasalle.sdk.units import Duration, date_or_none, dollars_or_none
from lasalle_core.client.tracker import TrackedOrder
from lasalle_core.messages.base import Effect, Side, Tif
from lasalle_core.terminal import printable
from lasalle_core.values.prices import PriceLike, average_price
from lasalle_core.values.symbols import class_of

OPEN = ("sent", "live")


class OrderOwner(Protocol):
    """What an `Order` needs of the `Trader` that it came from."""

    firm: str
    _link: ExchangeLink

    def wait_until(self, condition: Callable[[], object], timeout: Duration | None) -> bool: ...

    def cancel(self, order: Order, *, wait: bool) -> None: ...

    def replace(
        self,
        order: Order,
        qty: int | None,
        price: PriceLike | None,
        *,
        stop: PriceLike | None,
        market: bool,
        wait: bool,
    ) -> None: ...


def _tracked(name: str) -> Any:
    return property(attrgetter(f"_tracked.{name}"))


class Order:
    """An order or an auction response, which its reports keep up to date.

    `state` is sent, then live or rejected, then filled or cancelled. It is `unknown` if the order
    ended while this client was too far behind to learn how.
    """

    __slots__ = ("__weakref__", "_book", "_tracked", "_trader", "firm")

    id: str = _tracked("id")
    number: int = _tracked("order_number")  # the book's own; zero until it is accepted
    symbol: str = _tracked("symbol")
    side: Side = _tracked("side")
    qty: int = _tracked("qty")
    state: str = _tracked("state")
    filled: int = _tracked("filled")
    leaves: int = _tracked("leaves")
    reason: str = _tracked("reason")  # why it was rejected or cancelled
    tif: Tif = _tracked("terms.tif")
    aon: bool = _tracked("terms.aon")
    account: str | None = _tracked("terms.account")
    effect: Effect | None = _tracked("terms.effect")
    post_only: bool = _tracked("terms.post_only")
    iso: bool = _tracked("terms.iso")
    book_only: bool = _tracked("terms.book_only")

    def __init__(self, trader: OrderOwner, book: str, tracked: TrackedOrder, firm: str) -> None:
        self.firm = firm
        self._trader = trader
        self._book = book
        self._tracked = tracked
        tracked.user_data = weakref.ref(self)  # weak, so that a finished order can be freed at once

    @property
    def class_name(self) -> str:
        """The class that it is in. A stock's is the class of the same name."""
        return class_of(self._book)

    @property
    def price(self) -> Decimal | None:
        """Its limit; None for a market order."""
        return dollars_or_none(self._tracked.price)

    @property
    def stop(self) -> Decimal | None:
        """Its stop price, as last moved; None unless it was entered as a stop."""
        return dollars_or_none(self._tracked.terms.stop)

    @property
    def expires(self) -> datetime.date | None:
        """The last day of a `gtd` order."""
        return date_or_none(self._tracked.terms.expires)

    @property
    def average(self) -> Decimal | None:
        """The average price of its fills, net for a strategy; None until it has one."""
        with self._trader._link.venue.lock:
            return average_price(self._tracked.amount, self.filled) if self.filled else None

    @property
    def fills(self) -> list[Fill]:
        """The fills that this client heard of, as corrected, without any that were busted."""
        heard = list(self._tracked.fills)
        return [fill_of(self._book, time, fill, self.firm) for time, fill in heard]

    def wait(self, timeout: Duration | None = None) -> bool:
        """Wait until it is filled, cancelled or rejected. False if the time ran out first."""
        return self._trader.wait_until(lambda: self.state not in OPEN, timeout)

    def cancel(self, *, wait: bool = True) -> None:
        """Cancel what is left of it."""
        self._trader.cancel(self, wait=wait)

    def replace(
        self,
        qty: int | None = None,
        price: PriceLike | None = None,
        *,
        stop: PriceLike | None = None,
        market: bool = False,
        wait: bool = True,
    ) -> None:
        """Change its total quantity, its limit or its stop price. See `Trader.replace`."""
        self._trader.replace(self, qty, price, stop=stop, market=market, wait=wait)

    def __copy__(self) -> Order:
        """Give the order as it stands now. Later reports do not change the copy."""
        return Order(self._trader, self._book, self._tracked.copy(), self.firm)

    def __repr__(self) -> str:
        price = "market" if self.price is None else self.price
        return printable(
            f"<Order {self.id}: {self.side} {self.qty} {self.symbol} @{price},"
            f" {self.state}, {self.filled} filled>"
        )


def order_for(trader: OrderOwner, book: str, tracked: TrackedOrder) -> Order:
    """Give the `Order` that the user already holds for a tracked order, or else a new one."""
    held: Order | None = tracked.user_data and tracked.user_data()
    return held or Order(trader, book, tracked, trader.firm)
