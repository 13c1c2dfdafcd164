"""Plays the flow through a `Trader`'s calls, as a user's program would."""

from collections.abc import Iterable

from lasalle.sdk.order import Order
from lasalle.sdk.records import Rejected
from lasalle.sdk.trader import Trader
from lasalle_core.messages import commands
from lasalle_core.messages.base import Side
from lasalle_core.values.prices import format_price

UserCall = tuple[str, Side | None, int, str, str]  # id, side, qty, symbol, price; no side: a cancel


def user_calls(flow: Iterable[commands.Order | commands.Cancel]) -> list[UserCall]:
    """Write commands as a call's arguments, with prices in dollars as text."""
    return [
        (it.id, None, 0, "", "")
        if isinstance(it, commands.Cancel)
        else (it.id, it.side, it.qty, it.symbol, format_price(it.price or 0))
        for it in flow
    ]


class FlowPlayer:
    """Submits and cancels orders, and holds each `Order` until it cancels it."""

    def __init__(self, trader: Trader) -> None:
        self._trader = trader
        self._orders: dict[str, Order] = {}

    def play(self, calls: Iterable[UserCall], wait: bool) -> None:
        trader, orders = self._trader, self._orders
        for id, side, qty, symbol, price in calls:
            if side is not None:
                orders[id] = trader.submit(side, qty, symbol, price, id=id, wait=wait)
                continue
            try:
                trader.cancel(orders.pop(id), wait=wait)
            except Rejected as error:
                if error.code != "too-late":  # in a running market, someone else may fill it
                    raise
