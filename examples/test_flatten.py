"""Tests of a piece of trading code, on the fresh market that the fixture `lasalle_market` gives.

`flatten` stands for your own code. The operator brings about what a real venue seldom would.
"""

from pathlib import Path

import pytest

from lasalle import Client, Rejected

CALL = "XYZ071117C00045000"

pytestmark = pytest.mark.lasalle(config=Path(__file__).with_name("market.toml"), fix=False)


def flatten(client: Client, attempts: int = 3) -> bool:
    """Cancel every order, and close every position at the market. True if none is left."""
    client.cancel_all()
    for _ in range(attempts):
        for symbol, qty in client.positions().items():
            try:
                client.submit("sell" if qty > 0 else "buy", abs(qty), symbol, tif="ioc")
            except Rejected as error:
                print(f"could not close {symbol}: {error.reason}")
    return not client.positions()


def test_it_tries_again_after_a_rejection(lasalle_market, capsys):
    fund = lasalle_market.client("FUND")
    fund.buy(5, CALL)
    resting = fund.buy(5, CALL, "0.50")
    lasalle_market.operator.refuse("FUND", "order", times=2, reason="try later")

    assert flatten(fund)
    assert resting.state == "cancelled"
    assert capsys.readouterr().out.count("try later") == 2


def test_it_closes_the_stock_while_the_options_are_halted(lasalle_market):
    fund = lasalle_market.client("FUND")
    fund.buy(100, "XYZ")
    fund.sell(1, CALL)
    lasalle_market.operator.halt("XYZ")

    assert not flatten(fund)
    assert fund.positions() == {CALL: -1}
