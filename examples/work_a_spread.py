"""Buys a vertical spread patiently: bids the midpoint, and raises the bid until it fills."""

from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal

from lasalle import Client, Order, Rejected, spreads

PENNY = Decimal("0.01")
STEP = Decimal("0.05")
PATIENCE = "200ms"  # at each price


def work(client: Client, qty: int, strategy: str) -> Order:
    """Buy a strategy, paying at most what its legs are offered at now."""
    market = client.implied(strategy)
    if market.bid is None or market.ask is None:
        raise SystemExit(f"{strategy} has no market")

    price = ((market.bid + market.ask) / 2).quantize(PENNY)
    order = client.buy(qty, strategy, price)
    print("bidding", price)
    while not order.wait(PATIENCE) and price < market.ask:
        price = min(price + STEP, market.ask)
        with unless_too_late():
            order.replace(price=price)
            print("bidding", price)
    if order.state == "live":  # the market has moved away
        with unless_too_late():
            order.cancel()
    return order


@contextmanager
def unless_too_late() -> Iterator[None]:
    """An order may fill while a change to it is on its way. That is no error."""
    try:
        yield
    except Rejected as error:
        if error.code != "too-late":
            raise


if __name__ == "__main__":
    long, short = (spreads.option("XYZ", "2007-11-17", "C", strike) for strike in (40, 45))
    with Client("FUND") as fund:
        order = work(fund, 5, spreads.vertical(long, short))
        print(order.state, order.filled, "at", order.average)
