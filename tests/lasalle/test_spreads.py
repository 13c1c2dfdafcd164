import datetime

import pytest

from lasalle import UserError, spreads

C40, C45, C50, C55 = (f"XYZ071117C000{strike}000" for strike in (40, 45, 50, 55))
P35, P40, P45, P50 = (f"XYZ071117P000{strike}000" for strike in (35, 40, 45, 50))
LATER = "XYZ071222C00045000"


@pytest.mark.parametrize(
    ("made", "expected"),
    [
        (spreads.option("XYZ", "2007-11-17", "C", 45), C45),
        (spreads.option("F", datetime.date(2008, 1, 19), "P", "7.5"), "F080119P00007500"),
        (spreads.strategy((1, "XYZ   071117C00045000"), (-3, C50)), f"+1:{C45},-3:{C50}"),
        (spreads.vertical(P45, P40), f"+1:{P45},-1:{P40}"),
        (spreads.calendar(C45, LATER), f"-1:{C45},+1:{LATER}"),
        (spreads.ratio(C45, C50, 2, 4), f"+1:{C45},-2:{C50}"),
        (spreads.straddle(C45), f"+1:{C45},+1:{P45}"),
        (spreads.strangle(C50, P40), f"+1:{C50},+1:{P40}"),
        (spreads.butterfly(C40, C45, C50), f"+1:{C40},-2:{C45},+1:{C50}"),
        (spreads.condor(C40, C45, C50, C55), f"+1:{C40},-1:{C45},-1:{C50},+1:{C55}"),
        (spreads.iron_condor(P35, P40, C50, C55), f"-1:{P35},+1:{P40},+1:{C50},-1:{C55}"),
        (spreads.box(C45, C50), f"+1:{C45},-1:{C50},-1:{P45},+1:{P50}"),
        (spreads.buy_write(C45), f"+100:XYZ,-1:{C45}"),
        (spreads.buy_write("SPXW110128C01300000", "SPX"), "+100:SPX,-1:SPXW110128C01300000"),
        (spreads.married_put(P40), f"+100:XYZ,+1:{P40}"),
        (spreads.collar(C45, P40), f"+100:XYZ,-1:{C45},+1:{P40}"),
        (spreads.conversion(C45), f"+100:XYZ,-1:{C45},+1:{P45}"),
        (spreads.delta_neutral(C45, 0.29), f"-29:XYZ,+1:{C45}"),
        (spreads.delta_neutral(P45, -0.71), f"+71:XYZ,+1:{P45}"),
    ],
)
def test_each_strategy_has_its_legs(made, expected):
    assert made == expected


@pytest.mark.parametrize(
    ("make", "legs", "words"),
    [
        (spreads.option, ("XYZ", "17/11/2007", "C", 45), "not a date"),
        (spreads.option, ("XYZ", "2007-11-17", "C", "45.0001"), "strike"),
        (spreads.option, ("XYZ", "2007-11-17", "call", 45), "not an OCC symbol"),
        (spreads.vertical, (C45, P40), "one right"),
        (spreads.vertical, (C45, C45), "its own strike"),
        (spreads.calendar, (LATER, C45), "rising order of expiry"),
        (spreads.straddle, (C45, P40), "one strike"),
        (spreads.butterfly, (C45, C40, C50), "rising order of strike"),
        (spreads.buy_write, (P45,), "needs a call"),
        (spreads.collar, (P40, C45), "needs a call"),
        (spreads.delta_neutral, (P45, 0.5), "a put's from -1"),
        (spreads.strategy, ((1, C45),), "2 to 12 legs"),
    ],
)
def test_legs_that_do_not_make_the_strategy_are_refused(make, legs, words):
    with pytest.raises(UserError, match=words):
        make(*legs)
