"""Finds the volatility surface that is nearest to a class's first quotes."""

import datetime
from collections.abc import Iterable
from math import log, sqrt
from typing import Final

from lasalle_core.house.pricing import variance_at
from lasalle_core.messages.commands import QuoteRow
from lasalle_core.values.black import implied_spread, years_left
from lasalle_core.values.calendar import last_day
from lasalle_core.values.listing import HouseTerms
from lasalle_core.values.prices import PENNY
from lasalle_core.values.symbols import parse_occ

_USUAL_VOLATILITY: Final = 0.30
_VOLATILITIES: Final = (0.05, 5.0)
_SAMPLES: Final = 8  # strikes of one expiry that shape the smile
_SHAPES: Final = [  # rho and eta
    (skew / 10, smile / 10)
    for skew in range(-9, 10, 2)
    for smile in range(1, 19, 2)
    if smile * (10 + abs(skew)) <= 200
]

Midpoints = dict[tuple[int, str], int]  # of one expiry, by strike and right
Smile = list[tuple[float, float]]  # moneyness and total variance, nearest the money first


def flat_terms(price: int, volatility: float) -> HouseTerms:
    """Make terms with one volatility at the money, and the mild skew of generated prices."""
    smile = min(1.1, volatility / 3)
    return HouseTerms(price=price, volatilities=((30, volatility),), skew=-0.7, smile=smile)


def fit_terms(date: datetime.date, stock: QuoteRow, options: Iterable[QuoteRow]) -> HouseTerms:
    """Fit terms to the quotes of a stock and its series on a date."""
    price = ((stock[1] or 0) + (stock[3] or 0)) // (2 * PENNY) * PENNY
    by_day: dict[datetime.date, Midpoints] = {}
    for symbol, bid, _, ask, _ in options:
        occ = parse_occ(symbol)
        if bid and ask and ask <= 2 * bid and last_day(occ.expiry) >= date:  # not a stub quote
            by_day.setdefault(last_day(occ.expiry), {})[occ.strike, occ.right] = (bid + ask) // 2
    smiles = {day: seen for day in sorted(by_day) if (seen := sample_smile(by_day[day], price))}
    if len(smiles) > 1:
        smiles.pop(date, None)  # whatever time it has left depends on the hour of the quotes
    if not smiles:
        return flat_terms(price, _USUAL_VOLATILITY)
    skew, smile = min(
        _SHAPES, key=lambda shape: sum(smile_error(it, *shape) for it in smiles.values())
    )
    volatilities = []
    for day, points in smiles.items():
        volatility = sqrt(at_the_money(points, skew, smile) / years_left(date, day))
        bounded = min(max(volatility, _VOLATILITIES[0]), _VOLATILITIES[1])
        volatilities.append(((day - date).days, round(bounded, 4)))
    return HouseTerms(price=price, volatilities=tuple(volatilities), skew=skew, smile=smile)


def sample_smile(midpoints: Midpoints, price: int) -> Smile:
    """Sample one expiry's variances, from the options that have time value."""
    gaps = [
        (call - midpoints[strike, "P"], strike)
        for (strike, right), call in midpoints.items()
        if right == "C" and (strike, "P") in midpoints
    ]
    forward = max(1, sum(min(gaps, key=lambda gap: abs(gap[0]), default=(0, price))))
    time_values: dict[int, int] = {}
    for (strike, right), midpoint in midpoints.items():
        in_the_money = max(0, forward - strike if right == "C" else strike - forward)
        if not (in_the_money and gaps):  # interest and early exercise blur those in the money
            time_values[strike] = midpoint - in_the_money
    # Further out, a price is mostly rounding.
    least = max(1, max(time_values.values(), default=0) // 20)
    strikes = [strike for strike, value in time_values.items() if value >= least and strike]
    nearest = sorted(strikes, key=lambda strike: (abs(strike - forward), strike))[:1]
    points = []
    for strike in dict.fromkeys(nearest + sorted(strikes)[:: 1 + len(strikes) // _SAMPLES]):
        right = "C" if strike >= forward else "P"
        spread = implied_spread(right, forward, strike, time_values[strike])
        points.append((log(strike / forward), spread**2))
    return points


def at_the_money(points: Smile, skew: float, smile: float) -> float:
    """Find the variance at the money that puts the surface through the nearest point."""
    moneyness, variance = points[0]
    guess = variance
    for _ in range(3):
        guess *= variance / variance_at(moneyness, guess, skew, smile)
    return guess


def smile_error(points: Smile, skew: float, smile: float) -> float:
    middle = at_the_money(points, skew, smile)
    return sum(log(variance_at(at, middle, skew, smile) / seen) ** 2 for at, seen in points)
