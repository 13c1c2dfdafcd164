"""What the tests of forced fills, corrections and refusals share."""

import pytest

from tests.lasalle.sdk.markets import (
    C45,
    C50,
    paid,
)

VERTICAL = f"+1:{C45},-1:{C50}"  # its legs make it 0.50 to 0.80
REVERSED = f"+1:{C50},-1:{C45}"
RATIO = f"+1:{C45},-3:{C50}"  # which goes to the floor
simulated = pytest.mark.parametrize("market", ["simulated"], indirect=True)


def prices(fill):
    return [str(leg.price) for leg in fill.legs]


def assert_agreed(market, client):
    """What a client has worked out from its reports is what the books say, and its fills add up."""
    fresh = market.client(client.firm)
    assert (client.cash(), client.positions()) == (fresh.cash(), fresh.positions())
    assert client.cash() == -paid(market.operator.fills(client.firm))
