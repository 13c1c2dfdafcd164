"""What a scenario prints, and how a book's tape turns into it."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

from lasalle.scenario.symbols import Symbols
from lasalle_core.messages import feed, reports
from lasalle_core.messages.base import Side, tag_of
from lasalle_core.messages.queries import OrderStatus
from lasalle_core.messages.tape import TapeEntry, Trade
from lasalle_core.values.phrases import meaning
from lasalle_core.values.prices import average_price, format_price
from lasalle_core.values.symbols import AWAY, OPERATOR, class_of, is_stock_book

Value = str | int | None

# Every key that an event can have.
KEYS = {
    "accepted": ("id", "qty", "price", "leaves"),
    "rejected": ("id", "code", "reason"),
    "trade": ("symbol", "qty", "price", "buy", "sell", "via", "rule"),
    "leg": ("symbol", "qty", "price", "buy", "sell"),
    "fill": ("id", "qty", "price", "leaves", "symbol", "side", "via", "rule", "rebate", "fee"),
    "cancelled": ("id", "qty", "reason", "symbol", "side"),
    "routed": ("id", "qty", "to"),
    "marketable": ("id",),
    "auction": ("kind", "id", "symbol", "qty", "side", "price", "contingency"),
    "expected": ("symbol", "price", "qty"),
    "notice": ("class",),
    "late": ("class", "to"),
    "opened": ("symbol",),
    "held": ("symbol", "reason"),
    "top": ("symbol", "bid", "bid_size", "ask", "ask_size"),
    "order": ("id", "filled", "leaves", "average", "state", "place"),
    "position": ("member", "symbol", "qty"),
    "cash": ("member", "amount"),
    "day": ("class", "date"),
    "exercised": ("member", "symbol", "qty"),
    "assigned": ("member", "symbol", "qty"),
    "lapsed": ("member", "symbol", "qty"),
    "locked-out": ("member",),
}
_BARE = re.compile(r'[^\s"#]+')


@dataclass(frozen=True)
class Event:
    """One line of a scenario's output: a name, and values by key."""

    name: str
    values: dict[str, Value]

    def __str__(self) -> str:
        pairs = (f"{key}={_shown(value)}" for key, value in self.values.items())
        return " ".join([self.name, *pairs])

    def in_words(self, *, trades: bool = False) -> str:
        """Write the event with a comment that explains its reason or, with `trades`, its rule."""
        words = meaning(self.name, self.values, trades=trades)
        return f"{self}  # {words}" if words else str(self)


def _shown(value: Value) -> str:
    text = "-" if value is None else str(value)
    plain = _BARE.fullmatch(text) and text.isprintable()
    return text if plain else json.dumps(text)


def event(name: str, *values: Value, **more: Value) -> Event:
    """An event whose first keys take these values in order."""
    return Event(name, dict(zip(KEYS[name], values, strict=False)) | more)


def _price(price: int | None, flip: int = 1) -> str | None:
    return None if price is None else format_price(price * flip)


def _side(side: Side | None, flip: int) -> str | None:
    return side if flip > 0 or side is None else {"buy": "sell", "sell": "buy"}[side]


def top_event(top: feed.Top, symbols: Symbols) -> Event:
    name, flip = symbols.first(top.symbol)
    bid = _price(top.bid, flip), top.bid_size or None
    ask = _price(top.ask, flip), top.ask_size or None
    return event("top", name, *((*bid, *ask) if flip > 0 else (*ask, *bid)))


def order_event(order: OrderStatus) -> Event:
    average = f"{average_price(order.amount, order.filled):f}" if order.filled else None
    place = order.place if order.state == "live" else None
    return event("order", order.id, order.filled, order.leaves, average, order.state, place)


def tape_events(book: str, tape: list[TapeEntry], symbols: Symbols) -> Iterator[Event]:
    """Turn a book's tape into the events that a scenario prints."""
    auctioned: dict[int, str] = {}  # the order that started each auction
    for firm, entry in tape:
        match entry:
            case Trade():
                yield _trade(entry, symbols)
            case reports.Accepted(order):
                yield event("accepted", order.id)
            case reports.Replaced(id, qty, price, leaves):
                yield event("accepted", id, qty, _price(price), leaves)
            case reports.Rejected(id, code, reason, command):
                yield event("rejected", id or _sender(firm, command), code, reason)
            case reports.Fill():
                yield _fill(firm, entry, symbols)
            case reports.Cancelled(id="", qty=qty, reason=reason):
                name, flip = symbols.first(entry.symbol)
                yield event("cancelled", firm, qty, reason, name, _side(entry.side, flip))
            case reports.Cancelled(id, qty, reason):
                yield event("cancelled", id, qty, reason)
            case reports.Routed(id, qty, to) if firm != OPERATOR:
                yield event("routed", id, qty, to)
            case reports.Marketable(id) if firm != OPERATOR:
                yield event("marketable", id)
            case reports.Auctioned(id, number):
                auctioned.setdefault(number, id)
            case feed.Auction(number):
                yield _auction(entry, auctioned.get(number), symbols)
            case feed.Expected(symbol, price, qty):
                size = None if price is None else qty
                yield event("expected", symbols.own(symbol), _price(price), size)
            case feed.Notice():
                yield event("notice", class_of(book))
            case reports.ClearingReport(symbol, qty) if firm != AWAY:
                yield event(tag_of(entry), firm, symbols.own(symbol), qty)
            case reports.LockedOut():
                yield event("locked-out", firm)
            case feed.DayBegun(name, date) if not is_stock_book(book):
                yield event("day", name, date)
            case reports.Late(to):
                yield event("late", class_of(book), to)
            case feed.Status(symbol, "open", "rotation"):
                yield event("opened", symbols.own(symbol))
            case feed.Status(symbol, "held", reason):
                yield event("held", symbols.own(symbol), reason)


def _sender(firm: str, command: str) -> str:
    if command == "exercise":
        return command
    if firm != OPERATOR:
        return firm
    return command if command in ("away", "underlying") else "control"


def _trade(trade: Trade, symbols: Symbols) -> Event:
    name, flip = symbols.first(trade.symbol)
    buy, sell = (trade.buy_id or trade.buyer, trade.sell_id or trade.seller)[::flip]
    printed = name, trade.qty, _price(trade.price, flip), buy, sell
    return event("leg", *printed) if trade.leg else event("trade", *printed, trade.via, trade.rule)


def _fill(firm: str, fill: reports.Fill, symbols: Symbols) -> Event:
    filled = fill.id or firm, fill.qty, _price(fill.price), fill.leaves
    rebate = {} if fill.rebate is None else {"rebate": _price(fill.rebate)}
    fee = {"fee": _price(fill.fee)} if fill.fee else {}
    how = symbols.own(fill.symbol), fill.side, fill.via, fill.rule
    return event("fill", *filled, *how, **rebate, **fee)


def _auction(auction: feed.Auction, order: str | None, symbols: Symbols) -> Event:
    name, flip = symbols.first(auction.symbol)
    known: dict[str, Value] = {
        "side": _side(auction.side, flip),
        "price": _price(auction.price, flip),
        "contingency": auction.contingency or None,
    }
    more = {key: value for key, value in known.items() if value is not None}
    return event("auction", auction.kind, order, name, auction.qty, **more)
