"""A plug-in: an allocation rule that gives everyone at a price the same, whatever their size."""

import random

import lasalle


@lasalle.allocation("equal")
def equal(qty: int, interest: list[lasalle.Interest], lots: random.Random) -> list[int]:
    """Share equally. What a small one cannot take goes to the rest, and odd contracts go by lot."""
    shares = [0] * len(interest)
    wanting = sorted(range(len(interest)), key=lambda place: -interest[place].size)

    # Fill, smallest first, all whose size is no more than an equal share of what is left.
    while wanting and interest[wanting[-1]].size <= qty // len(wanting):
        place = wanting.pop()
        shares[place] = interest[place].size
        qty -= shares[place]

    # The sizes add up to more than qty, so some are left, and each has room for an odd contract.
    each, odd = divmod(qty, len(wanting))
    lucky = set(lots.sample(wanting, odd))
    for place in wanting:
        shares[place] = each + (place in lucky)
    return shares
