"""The allocation algorithms, in integers, against plain twins in fractions."""

import math
import random
from fractions import Fraction

import pytest

from lasalle_shards.allocation import pro_rata, uma


def plain_uma(sizes, qty, parity):
    weight = Fraction(parity, 100)
    full = set()
    while True:
        others = [i for i in range(len(sizes)) if i not in full]
        left = qty - sum(sizes[i] for i in full)
        size = sum(sizes[i] for i in others)
        exact = {
            i: left * (weight / len(others) + (1 - weight) * Fraction(sizes[i], size))
            for i in others
        }
        over = {i for i in others if exact[i] > sizes[i]}
        if not over:
            break
        full |= over
    shares = [sizes[i] if i in full else math.floor(exact[i]) for i in range(len(sizes))]
    for i in sorted(others, key=lambda i: -(exact[i] % 1))[: qty - sum(shares)]:
        shares[i] += 1
    return shares


def plain_pro_rata(sizes, qty):
    shares = []
    for i, size in enumerate(sizes):
        exact = Fraction((qty - sum(shares)) * size, sum(sizes[i:]))
        shares.append(math.floor(exact + Fraction(1, 2)))
    return shares


def test_the_worked_examples():
    assert uma([10, 40], 20, 50) == [7, 13]
    assert pro_rata([30, 20, 10], 15) == [8, 5, 2]


@pytest.mark.parametrize("largest", [3, 50, 10_000_000])
def test_each_agrees_with_its_twin_and_shares_all_within_sizes(largest):
    rng = random.Random(largest)
    for _ in range(1_000):
        sizes = [rng.randint(1, rng.choice([3, largest])) for _ in range(rng.randint(1, 9))]
        qty = rng.randrange(sum(sizes))
        parity = rng.choice([0, 50, 100, rng.randint(0, 100)])
        for shares, twin in (
            (uma(sizes, qty, parity), plain_uma(sizes, qty, parity)),
            (pro_rata(sizes, qty), plain_pro_rata(sizes, qty)),
        ):
            assert shares == twin, (sizes, qty, parity)
            assert sum(shares) == qty
            assert all(0 <= share <= size for share, size in zip(shares, sizes, strict=True))
