"""The splitter against brute force."""

import itertools
import random

import pytest

from lasalle_shards.complex.split import NO_OFFER, Range, Splitter


def splitter(legs, stock=None):
    return Splitter([Range(*leg) for leg in legs], stock and Range(*stock))


def every_net(legs):
    prices = itertools.product(*(range(low, high + 1) for _, low, high in legs))
    return {sum(leg[0] * price for leg, price in zip(legs, split, strict=True)) for split in prices}


def assert_valid(legs, net, prices):
    assert len(prices) == len(legs)
    assert all(low <= price <= high for (_, low, high), price in zip(legs, prices, strict=True))
    assert sum(leg[0] * price for leg, price in zip(legs, prices, strict=True)) == net


def random_leg(rng, weight, widths):
    low = rng.randint(1, 300)
    return (weight, low, low + rng.choice(widths))


@pytest.mark.parametrize("seed", range(120))
def test_it_splits_exactly_the_net_prices_that_brute_force_can(seed):
    rng = random.Random(seed)
    with_stock = seed % 2
    count = rng.randint(1, 2) if with_stock else rng.randint(2, 4)
    ratios = [rng.choice([-1, 1]) * rng.choice([1, 1, 2, 3, 5, 7]) for _ in range(count)]
    widths = [0, 1, 2, 5, 9] + [40] * (count < 3)
    options = [random_leg(rng, 100 * ratio, widths) for ratio in ratios]
    shares = rng.choice([100, 200, 50, 37, 25, 64, 300])
    stock = random_leg(rng, shares, [0, 3, 30, 210]) if with_stock else None
    legs = [stock, *options] if stock else options
    nets = sorted(net for net in every_net(legs) if net % 100 == 0)
    low, high = min(every_net(legs)) // 100 * 100 - 200, max(every_net(legs)) + 300

    for net in range(low, high, 100):
        prices = splitter(options, stock).split(net)
        assert (prices is not None) == (net in nets), (legs, net)
        if prices is not None:
            assert_valid(legs, net, prices)

    for _ in range(10):
        one, other = sorted(rng.randrange(low, high, 100) for _ in range(2))
        between = [net for net in nets if one <= net <= other]
        assert splitter(options, stock).nearest(one, other, 1) == min(between, default=None)
        assert splitter(options, stock).nearest(other, one, -1) == max(between, default=None)


@pytest.mark.parametrize("net", [-1_234_500, -100, 0, 100, 777_700])
def test_four_legs_with_markets_hundreds_of_dollars_wide(net):
    legs = [(200, 1, 90_000), (-300, 500, 70_000), (300, 1, NO_OFFER), (-200, 20_000, 99_000)]
    assert_valid(legs, net, splitter(legs).split(net))


def test_wide_markets_whose_ratios_miss_an_odd_net_price():
    legs = [(100, 250, 250), (200, 1, 90_000), (-200, 1, 90_000)]
    assert splitter(legs).split(10_100) is None
    assert splitter(legs).nearest(10_100, 99_900, 1) == 10_200


def test_legs_print_at_their_midpoints_when_the_net_price_allows():
    assert splitter([(100, 200, 220), (-100, 100, 110)]).split(10_500) == [210, 105]
