"""Writes the commonest events straight into MessagePack, without making them as objects first.

Each function gives exactly the bytes of the message that `Outbox` would otherwise make, field by
field in the order of its class. Compiled, that is quicker than making and encoding it.
"""

from typing import Final

from librt.strings import BytesWriter

from lasalle_core.engine.book import Instrument, Level
from lasalle_core.engine.encoded import EncodedEvents, array_header, encode, put_int, put_text
from lasalle_core.engine.order import BUY, UNLIMITED, Order
from lasalle_core.messages import commands, feed, reports, tape
from lasalle_core.messages.base import Message
from lasalle_core.messages.terms import PLAIN_VALUES


def _head(kind: type[Message]) -> bytes:
    return array_header(1 + len(kind.__struct_fields__)) + encode(kind.__struct_config__.tag)


_ACCEPTED_ORDER: Final[bytes] = _head(reports.Accepted) + _head(commands.Order)
_CANCELLED: Final[bytes] = _head(reports.Cancelled)
_FILL: Final[bytes] = _head(reports.Fill)
_TOP: Final[bytes] = _head(feed.Top)
_DEPTH: Final[bytes] = _head(feed.Depth)
_PRINT: Final[bytes] = _head(feed.Print)
_TRADE: Final[bytes] = _head(tape.Trade)
_NO_TERMS: Final[bytes] = b"".join([encode(value) for value in PLAIN_VALUES])
_BUY: Final[bytes] = encode("buy")
_SELL: Final[bytes] = encode("sell")
_CUSTOMER: Final[bytes] = encode("customer")
_BD: Final[bytes] = encode("bd")
_MM: Final[bytes] = encode("mm")
_REQUESTED: Final[bytes] = encode("requested")
_NONE: Final = 0xC0
_FALSE: Final = 0xC2
_TRUE: Final = 0xC3
_EMPTY_TEXT: Final = 0xA0


def accepted(events: EncodedEvents, order: Order) -> None:
    """Write the acceptance of an order that has no terms, in a series or the stock."""
    data = events.begin(_ACCEPTED_ORDER)
    put_text(data, order.id)
    data.write(order.instrument.encoded_symbol)
    data.write(_BUY if order.side == BUY else _SELL)
    put_int(data, order.qty)
    _put_price(data, order.price)
    data.write(_NO_TERMS)
    data.write(_CUSTOMER if order.customer else _MM if order.origin == "mm" else _BD)
    _put_signature(data, order)


def cancelled(events: EncodedEvents, order: Order, qty: int, reason: str) -> None:
    """Write the cancel of an order that has an id."""
    data = events.begin(_CANCELLED)
    put_text(data, order.id)
    put_int(data, qty)
    data.write(_REQUESTED if reason == "requested" else encode(reason))
    put_int(data, order.held)
    data.append(_EMPTY_TEXT)  # symbol
    data.append(_NONE)  # side
    _put_signature(data, order)


def fill(
    events: EncodedEvents,
    order: Order,
    qty: int,
    price: int,
    via: str,
    rule: str,
    trade: int,
    fee: int,
    aggressor: bool,
) -> None:
    """Write a fill that has no legs and no rebate, of an order that has no terms."""
    data = events.begin(_FILL)
    put_text(data, order.id)
    _put_symbol(data, order.symbol, order.instrument)
    data.write(_BUY if order.side == order.flip else _SELL)
    put_int(data, qty)
    put_int(data, price)
    put_int(data, order.leaves + order.held)
    put_int(data, order.filled)
    put_int(data, order.amount)
    events.put_via_and_rule(via, rule)
    put_int(data, trade)
    data.append(_NONE)  # legs
    data.append(_NONE)  # rebate
    put_int(data, fee)
    data.append(_NONE)  # account
    data.append(_NONE)  # effect
    data.append(_TRUE if aggressor else _FALSE)
    _put_signature(data, order)


def top(events: EncodedEvents, instrument: Instrument) -> None:
    data = events.begin(_TOP)
    data.write(instrument.encoded_symbol)
    _put_best(data, instrument.bids.best)
    _put_best(data, instrument.asks.best)


def depth(events: EncodedEvents, level: Level) -> None:
    data = events.begin(_DEPTH)
    data.write(level.ladder.instrument.encoded_symbol)
    data.write(_BUY if level.ladder.side == BUY else _SELL)
    _put_price(data, level.price)
    put_int(data, level.size)


def public_print(
    events: EncodedEvents,
    symbol: str,
    instrument: Instrument,
    qty: int,
    price: int,
    via: str,
    rule: str,
    trade: int,
    auction: int,
) -> None:
    data = events.begin(_PRINT)
    _put_symbol(data, symbol, instrument)
    put_int(data, qty)
    put_int(data, price)
    events.put_via_and_rule(via, rule)
    put_int(data, trade)
    put_int(data, auction)


def audited_trade(
    events: EncodedEvents,
    symbol: str,
    qty: int,
    price: int,
    buy: Order,
    sell: Order,
    via: str,
    rule: str,
    trade: int,
    leg: bool,
    reservation: int,
) -> None:
    data = events.begin(_TRADE)
    _put_symbol(data, symbol, buy.instrument)
    put_int(data, qty)
    put_int(data, price)
    data.write(buy.member.encoded_firm)
    put_text(data, buy.id)
    data.write(sell.member.encoded_firm)
    put_text(data, sell.id)
    events.put_via_and_rule(via, rule)
    put_int(data, trade)
    data.append(_TRUE if leg else _FALSE)
    put_int(data, reservation)
    put_int(data, buy.number)
    put_int(data, sell.number)


def _put_symbol(data: BytesWriter, symbol: str, likely: Instrument) -> None:
    data.write(likely.encoded_symbol if symbol is likely.symbol else encode(symbol))


def _put_price(data: BytesWriter, price: int) -> None:
    if -UNLIMITED < price < UNLIMITED:
        put_int(data, price)
    else:
        data.append(_NONE)


def _put_best(data: BytesWriter, level: Level | None) -> None:
    if level is None:
        data.append(_NONE)
        data.append(0)
    else:
        put_int(data, level.price)
        put_int(data, level.size)


def _put_signature(data: BytesWriter, order: Order) -> None:
    """Write the three fields with which each report about an order ends."""
    member = order.member
    if order.session is not member.session:
        member.session, member.encoded_session = order.session, encode(order.session)
    data.write(member.encoded_session)
    put_int(data, order.command)
    put_int(data, order.number)
