"""The calls that enter, change and find a firm's orders and auction responses."""

import datetime
from collections.abc import Callable
from typing import Any, Concatenate, Literal, ParamSpec

from lasalle.sdk.batches import orders_in
from lasalle.sdk.link import ExchangeLink
from lasalle.sdk.order import OPEN, Order, order_for
from lasalle.sdk.portfolio import PortfolioReader
from lasalle.sdk.records import Auction, Rejected
from lasalle.sdk.sender import CommandSender
from lasalle.sdk.tickets import SIDES, Tickets
from lasalle.sdk.units import (
    choice,
    term_value,
    text,
    units,
    units_or_none,
    whole,
)
from lasalle_core.client.tracker import TrackedOrder
from lasalle_core.errors import UserError
from lasalle_core.messages import commands, queries
from lasalle_core.messages.base import Effect, Origin, Side, Tif
from lasalle_core.values.prices import PriceLike
from lasalle_core.values.symbols import firm_of

P = ParamSpec("P")


def _typed_as(
    submit: Callable[Concatenate[Any, Side, P], Order],
) -> Callable[[Callable[..., Order]], Callable[Concatenate[Any, P], Order]]:
    """Tell type checkers that a method takes the arguments of `submit` that follow the side."""
    return lambda method: method


class OrderDesk(PortfolioReader):
    """The calls of a `Trader` for orders and responses."""

    def __init__(self, link: ExchangeLink) -> None:
        super().__init__(link)
        self.firm = firm_of(link.venue.name)
        self._sender = CommandSender(link)
        self._ticket_maker = Tickets(link.blotter, link.venue.id_prefix)

    def submit(
        self,
        side: Side,
        qty: int,
        symbol: str,
        price: PriceLike | None = None,
        *,
        tif: Tif = "day",
        origin: Origin | None = None,
        aon: bool = False,
        stop: PriceLike | None = None,
        coa: bool = False,
        expires: datetime.date | str | None = None,
        account: str | None = None,
        effect: Effect | None = None,
        post_only: bool = False,
        iso: bool = False,
        book_only: bool = False,
        id: str | None = None,
        wait: bool = True,
    ) -> Order:
        """Send an order. It returns once accepted, with whatever it traded on arrival."""
        terms = (tif, origin, aon, stop, coa, expires, account, effect, post_only, iso, book_only)
        book, command, tracked = self._ticket_maker.order(side, qty, symbol, price, id, terms)
        order = Order(self, book, tracked, self.firm)
        self._sender.send(book, command, tracked, wait=wait)
        return order

    @_typed_as(submit)
    def buy(self, qty: int, symbol: str, price: PriceLike | None = None, **terms: Any) -> Order:
        """Buy a series, a stock or a strategy; with no price, at the market. See `submit`."""
        return self.submit("buy", qty, symbol, price, **terms)

    @_typed_as(submit)
    def sell(self, qty: int, symbol: str, price: PriceLike | None = None, **terms: Any) -> Order:
        """Sell a series, a stock or a strategy; with no price, at the market. See `submit`."""
        return self.submit("sell", qty, symbol, price, **terms)

    def cross(
        self,
        side: Side,
        qty: int,
        symbol: str,
        price: PriceLike,
        match: PriceLike | Literal["any"] | None = None,
        *,
        id: str | None = None,
        origin: Origin | None = None,
        account: str | None = None,
        effect: Effect | None = None,
        contra_id: str | None = None,
        contra_origin: Origin | None = None,
        contra_account: str | None = None,
        contra_effect: Effect | None = None,
        wait: bool = True,
    ) -> tuple[Order, Order]:
        """Start an AIM. Returns the agency order, whose `side` this is, and the firm's contra.

        `price` is the stop. The contra follows better prices as far as `match`: a price, or "any".
        """
        book = self._book_of(symbol)
        try:
            command = commands.Cross(
                self._ticket_maker.new_id() if id is None else text(id, "id"),
                self._ticket_maker.new_id() if contra_id is None else text(contra_id, "contra_id"),
                str(symbol),
                choice(side, "side", SIDES),
                whole(qty),
                units(price),
                auto_match=match is not None,
                match_limit=_match_limit(match),
                origin=term_value("origin", origin),
                account=term_value("account", account),
                effect=term_value("effect", effect),
                contra_origin=term_value("origin", contra_origin) or "bd",
                contra_account=term_value("account", contra_account),
                contra_effect=term_value("effect", contra_effect),
            )
        except UserError as error:
            raise Rejected(str(error), "malformed", symbol=symbol) from None
        agency, contra = map(TrackedOrder.from_command, command.orders())
        orders = Order(self, book, agency, self.firm), Order(self, book, contra, self.firm)
        self._sender.send(book, command, (agency, contra), wait=wait)
        return orders

    def cancel(self, order: Order | str, *, wait: bool = True) -> None:
        """Cancel what is left of an order or a response, given it or its id."""
        order = self._known(order)
        self._sender.send(order._book, commands.Cancel(order._tracked.id), wait=wait)

    def replace(
        self,
        order: Order | str,
        qty: int | None = None,
        price: PriceLike | None = None,
        *,
        stop: PriceLike | None = None,
        market: bool = False,
        wait: bool = True,
    ) -> None:
        """Change an order's total quantity, fills included, its limit, or a waiting stop's price.

        What is None stays as it is. `market` takes the limit away.
        """
        order = self._known(order)
        try:
            total = None if qty is None else whole(qty)
            prices = units_or_none(price), units_or_none(stop)
            command = commands.Replace(order.id, total, *prices, bool(market))
        except UserError as error:
            raise Rejected(str(error), "malformed", order.id) from None
        self._sender.send(order._book, command, wait=wait)

    def respond(
        self,
        auction: Auction,
        side: Side,
        qty: int,
        price: PriceLike,
        *,
        symbol: str | None = None,
        origin: Origin | None = None,
        id: str | None = None,
        wait: bool = True,
    ) -> Order:
        """Answer a COA, a SAL or an AIM, or commit to a flash. `side` is the firm's own.

        Side and price go by the auction's spelling of a strategy, or by `symbol` if it is given.
        """
        try:
            side = choice(side, "side", SIDES)
            origin = term_value("origin", origin)
            id = self._ticket_maker.new_id() if id is None else text(id, "id")
            qty, limit = whole(qty), units(price)
            symbol = None if symbol is None else text(symbol, "symbol")
        except UserError as error:
            raise Rejected(str(error), "malformed", symbol=auction.symbol) from None
        book = auction.class_name
        tracked = TrackedOrder(id, symbol or auction.symbol, side, qty, limit)
        order = Order(self, book, tracked, self.firm)
        command = commands.Respond(id, auction.number, side, qty, limit, origin, symbol)
        self._sender.send(book, command, tracked, wait=wait)
        return order

    def open_orders(self) -> list[Order]:
        """List the firm's live orders and responses, whichever of its clients sent them."""
        with self._link.venue.lock:
            self._catch_up(self._link.blotter.trackers)
            return [
                order_for(self, book, tracked)
                for book, tracker in self._link.blotter.trackers.items()
                for tracked in tracker.live.values()
            ]

    def order(self, id: str, *, number: int = 0) -> Order | None:
        """Find the firm's order with this id, finished or not, if the exchange still keeps it.

        Of several that have had the id, this is the latest, or the one with this `number`.
        """
        link = self._link
        id, number = text(id, "id"), whole(number, "number")
        question = queries.AskOrder(id, number)
        with link.venue.lock:
            trackers = link.blotter.trackers
            found = [(book, tracker.find(id, number)) for book, tracker in trackers.items()]
            if not number:
                for book, _, entered in self._sender.batched:
                    found += [(book, it) for it in orders_in(entered) if it.id == id]
            known = [order_for(self, book, it) for book, it in found if it is not None]
            known = [order for order in known if order.state in OPEN] or known
            if len(known) > 1:
                raise UserError(f"the id {id} is in use in several books; keep the Order instead")
            if known:
                return known[0]
            for book, tracker in list(trackers.items()):
                for status in link.ask(book, question, queries.Orders).orders:
                    return order_for(self, book, tracker.looked_up(status))
        return None

    def _known(self, order: Order | str) -> Order:
        """Find the firm's order, given it or its id, or raise `Rejected`."""
        found = order if isinstance(order, Order) else self.order(order)
        if found is None or found.firm != self.firm:
            id = order.id if isinstance(order, Order) else order
            raise Rejected(f"{self.firm} has no order {id}", "unknown-order", id)
        if found._tracked.state not in OPEN:
            self._check_id_is_its_own(found)
        return found

    def _check_id_is_its_own(self, ended: Order) -> None:
        """Raise `Rejected` if a command that named this order's id would reach another order."""
        with self._link.venue.lock:
            tracker = self._link.blotter.trackers.get(ended._book)
            holder = tracker and tracker.find(ended.id)
        if holder and holder.state in OPEN:
            reason = f"order {ended.id} is already {ended.state}, and another order has its id"
            raise Rejected(reason, "too-late", ended.id)

    def _book_of(self, symbol: str) -> str:
        return self._ticket_maker.book_of(symbol)


def _match_limit(match: PriceLike | None) -> int | None:
    if match is None or (isinstance(match, str) and match.lower() == "any"):
        return None
    try:
        return units(match)
    except UserError as error:
        raise UserError(f'match is a price or "any": {error}') from None
