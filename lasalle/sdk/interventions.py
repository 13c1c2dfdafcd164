"""What the operator does to members' orders, trades and sessions."""

from collections.abc import Iterable
from typing import Any, Literal
from urllib.parse import unquote

from lasalle.sdk.drop_copy import DropCopy
from lasalle.sdk.order import Order
from lasalle.sdk.records import Fill, Print, Rejected, Report, fill_of
from lasalle.sdk.trader import Trader
from lasalle.sdk.units import Duration, choice, nanoseconds, text, units, whole
from lasalle_core.client.holdings import standing_fills
from lasalle_core.client.tracker import TrackedOrder
from lasalle_core.errors import UserError
from lasalle_core.messages import commands, queries
from lasalle_core.values.fix_ids import fix_order_id, shortened_id
from lasalle_core.values.prices import PriceLike
from lasalle_core.values.symbols import FIRM_NAME


class Interventions(Trader):
    """The calls of an `Operator` that act on one member: the floor broker's, and a tester's."""

    # The floor broker.

    def floor(self, class_name: str | None = None) -> list[Order]:
        """List every firm's orders that wait on the floor, as they stand now."""
        return [
            self._as_it_stands(name, status)
            for name in self._named(class_name)
            for status in self._link.ask(name, queries.AskFloor(), queries.Orders).orders
        ]

    def par_book(self, order: Order | Report, *, wait: bool = True) -> None:
        """Send an order from the floor to the book. A `routed` report names it as well."""
        self._par(order, commands.Par(order.firm, order.id, "book"), wait)

    def par_auction(self, order: Order | Report, *, wait: bool = True) -> None:
        """Start a COA for a complex order on the floor."""
        self._par(order, commands.Par(order.firm, order.id, "auction"), wait)

    def par_away(self, order: Order | Report, *, wait: bool = True) -> None:
        """Send a simple order from the floor, through Linkage, to a better price away."""
        self._par(order, commands.Par(order.firm, order.id, "away"), wait)

    def par_trade(
        self, order: Order | Report, qty: int, price: PriceLike, contra: str, *, wait: bool = True
    ) -> None:
        """Report an open-outcry trade between an order on the floor and the firm `contra`."""
        terms = (whole(qty), units(price), text(contra, "firm"))
        self._par(order, commands.Par(order.firm, order.id, "trade", *terms), wait)

    def _par(self, order: Order | Report, command: commands.Par, wait: bool) -> None:
        if wait and isinstance(order, Order) and not self._sender.batching:
            self._await_answer(order)
        self._sender.send(order.class_name, command, wait=wait)

    # For tests.

    def orders(self, firm: str, class_name: str | None = None) -> list[Order]:
        """List a firm's live orders and responses as they stand now, whatever sent them."""
        question = queries.AskAccount(_firm(firm))
        return [
            self._as_it_stands(book, status)
            for book in self._books_of(class_name)
            for status in self._link.ask(book, question, queries.Account).orders
        ]

    def order_of(self, firm: str, id: str, symbol: str | None = None) -> Order:
        """Find a firm's order by its id, as it stands now: the live one, or else a finished one.

        Each book has its own ids, so `symbol` may be needed to say which. A live FIX order also
        goes by its OrderID, and by its first ClOrdID without its session's name.
        """
        question = queries.AskOrder(shortened_id(text(id, "id")), firm=_firm(firm))
        books = self._link.books.all() if symbol is None else [self._book_of(symbol)]
        found = [
            self._as_it_stands(book, status)
            for book in books
            for status in self._link.ask(book, question, queries.Orders).orders
        ]
        live = [order for order in found if order.state == "live"]
        found = live or found or self._fix_orders(firm, id, books)
        if not found:
            raise Rejected(f"{firm} has no order {id}", "unknown-order", id)
        if len(ids := sorted({order.id for order in found})) > 1:
            raise UserError(f"several sessions of {firm} have an order {id}: {', '.join(ids)}")
        if len(found) > 1:
            symbols = " and ".join(order.symbol for order in found)
            raise UserError(f"{firm} has an order {id} in {symbols}; give the symbol as well")
        return found[0]

    def fills(self, firm: str, class_name: str | None = None) -> list[Fill]:
        """List the firm's fills that the books keep reports of: as corrected, and none busted."""
        question = queries.AskHistory(_firm(firm), 1)
        found = [
            fill_of(book, time, fill, firm)
            for book in self._books_of(class_name)
            for time, fill in standing_fills(self._link.ask(book, question, queries.History))
        ]
        return sorted(found, key=lambda fill: fill.time)

    def fill(self, order: Order | Fill | Report, qty: int, price: PriceLike) -> None:
        """Fill any firm's order against `away`, within its limit and whatever the market is."""
        book, firm = self._whereabouts(order)
        command = commands.ForceFill(firm, order.id, whole(qty), units(price), order.number)
        self._sender.send(book, command, wait=True)

    def cancel_order(self, order: Order | Fill | Report) -> None:
        """Cancel what is left of any firm's order, with the reason `operator`."""
        book, firm = self._whereabouts(order)
        self._sender.send(book, commands.ForceCancel(firm, order.id, order.number), wait=True)

    def bust(self, trade: Fill | Print | int, symbol: str | None = None) -> None:
        """Undo a trade with all its legs: a fill, a print, or a number and the symbol traded."""
        number, symbol = _trade_named(trade, symbol)
        self._sender.send(self._book_of(symbol), commands.Bust(number), wait=True)

    def correct(
        self, fill: Fill | Print | int, price: PriceLike, symbol: str | None = None
    ) -> None:
        """Give a trade another price, for all its parties. It is named as for `bust`."""
        number, symbol = _trade_named(fill, symbol)
        book = self._book_of(symbol)
        self._sender.send(book, commands.Correct(number, units(price), str(symbol)), wait=True)

    def refuse(
        self,
        firm: str,
        command: Literal["order", "cancel", "replace"],
        times: int = 1,
        reason: str = "the operator has refused it",
    ) -> None:
        """Have a firm's next commands of one kind rejected, in any book. Zero times ends that."""
        command = choice(command, "command", ("order", "cancel", "replace"))
        if (times := whole(times, "times")) < 0:
            raise UserError(f"a command cannot be refused {times} times")
        reason = text(reason, "reason")
        self._disturb(text(firm, "firm"), "refuse", 0, command=command, times=times, reason=reason)

    def drop(self, target: str, duration: Duration = 0) -> None:
        """Disconnect a session, or all of a firm's, and keep it out for a time."""
        self._disturb(target, "drop", duration)

    def delay(self, target: str, duration: Duration) -> None:
        """Hold back each frame to and from a session or a firm, until a delay of zero."""
        self._disturb(target, "delay", duration)

    def drop_copy(self, firm: str) -> DropCopy:
        """Make a reader of a firm's fills and their amendments, whichever session they were for."""
        return DropCopy(self._link, text(firm, "firm"))

    def _named(self, class_name: str | None) -> list[str]:
        return self.classes() if class_name is None else [self._link.books.named(class_name)]

    def _fix_orders(self, firm: str, id: str, books: Iterable[str]) -> list[Order]:
        """List a firm's live orders that a FIX client knows by this OrderID or first ClOrdID."""
        market = self._link.venue.session.market
        return [
            self._as_it_stands(book, status)
            for book in books
            for status in self._link.ask(book, queries.AskAccount(firm), queries.Account).orders
            if id == fix_order_id(market, book, status.order_number) or _has_client_id(status, id)
        ]

    def _as_it_stands(self, book: str, status: queries.OrderStatus) -> Order:
        return Order(self, book, TrackedOrder.from_status(status), status.firm)

    def _whereabouts(self, order: Order | Fill | Report) -> tuple[str, str]:
        """Give the book and the firm of an order, or of the one that a report is about."""
        if isinstance(order, Order):
            self._await_answer(order)
            book, accepted = order._book, order.state != "rejected"
        elif isinstance(order, Fill | Report):
            book = order.book if isinstance(order, Report) else self._book_of(order.symbol)
            accepted = order.kind != "rejected" or order.number != 0
        else:
            given = repr(order)[:40]
            raise UserError(f"{given} is no Order or report; order_of(firm, id) finds an order")
        if not (order.id and accepted):
            reason = "that is no order that the exchange has accepted, nor a report about one"
            raise Rejected(reason, "unknown-order", order.id)
        return book, order.firm

    def _await_answer(self, order: Order) -> None:
        """Wait until an order is no longer `sent`.

        Till then it has no number, and a command that named its id could reach the book first.
        """
        link = order._trader._link
        with link.venue.lock:
            if order.state != "sent":
                return
            if not order._tracked.command_number:
                if link is not self._link:  # in our own batch, our command follows it
                    reason = f"order {order.id} is in a batch that has not been sent"
                    raise Rejected(reason, "unknown-order", order.id)
            elif link.venue.blocks:
                link.wait_for(lambda: order.state != "sent", order._book, "; nothing was sent")
            else:
                raise UserError(f"order {order.id} is on its way; await its client's flush() first")

    def _end_refusals(self) -> None:
        self._disturb("*", "refuse", 0, times=0)

    def _disturb(
        self,
        target: str,
        action: Literal["drop", "delay", "refuse"],
        duration: Duration,
        **refusal: Any,
    ) -> None:
        terms = (text(target, "session"), action, nanoseconds(duration))
        session, now = self._link.venue.session, self._link.venue.clock()
        self._link.request(
            "the router", lambda then: session.disturb(*terms, then, now, **refusal), queries.Done
        )


def _firm(firm: str) -> str:
    if FIRM_NAME.fullmatch(text(firm, "firm")) is None:
        raise UserError(f"{firm[:40]!r} is no firm's name")
    return str(firm)


def _has_client_id(status: queries.OrderStatus, client_id: str) -> bool:
    """Whether an order is `DESK1:a` from a FIX session like `FUND/DESK1+fix44`, given `a`."""
    sender, named, _ = status.session.partition("/")[2].partition("+fix4")
    return bool(named) and status.id == shortened_id(f"{unquote(sender)}:{client_id}")


def _trade_named(trade: Fill | Print | int, symbol: str | None) -> tuple[int, str]:
    """Give a trade's number, and a symbol that it was in."""
    if isinstance(trade, Fill | Print):
        return trade.trade, trade.symbol
    if symbol is None:
        raise UserError("each book numbers its own trades, so give the symbol as well")
    return whole(trade, "trade"), symbol
