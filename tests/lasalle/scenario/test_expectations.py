import pytest

from lasalle.scenario.player import play
from lasalle.scenario.script import parse

STORY = """class XYZ
series XYZ071117C00045000 as=45C
member MM1 mm=XYZ
MM1 quote 45C - 10@1.20
RETAIL sell 2 45C @1.20 id=c1
FUND buy 5 45C @1.20 id=007
"""
CUSTOMER = "> trade symbol=45C qty=2 price=1.20 buy=007 sell=c1\n"
MAKER = "> trade symbol=45C qty=3 price=1.20 buy=007 sell=MM1\n"
TRADES = CUSTOMER + MAKER


def differences(rest, story=STORY):
    return [(one.line, one.text) for one in play(parse(story + rest, "story")).differences]


@pytest.mark.parametrize(
    "run",
    [
        MAKER + CUSTOMER,
        TRADES.replace("1.20", "1.2").replace("qty=3", "qty=3.0"),
        CUSTOMER + MAKER.replace("qty=3", "qty=1") + MAKER.replace("qty=3", "qty=2"),
        CUSTOMER + "\n# Comments do not end a run.\n" + MAKER,
        "> trade buy=007\n> trade qty=2\n",
        TRADES + "> fill id=007 leaves=0\n> fill\n> accepted id=c1\n> accepted id=c1",
        TRADES + "> no fill id=7\n> no rejected\n> no trade via=sal\n> no accepted qty=5",
        TRADES + "show 45C\n> top bid=- bid_size=- ask_size=7\n> no fill",
        TRADES + 'FUND cancel c1\n> rejected reason="FUND has no order c1"',
    ],
)
def test_these_hold(run):
    assert differences(run) == []


def test_like_trades_are_added_up_and_each_part_may_meet_the_other_keys():
    story = """class XYZ
        series XYZ071117C00045000 as=45C
        FUND buy 5 45C @1.20 id=b1
        RETAIL sell 2 45C @1.20 id=s
        DESK sell 3 45C @1.20 id=s
        > trade symbol=45C price=1.20 buy=b1 sell=s """
    assert differences("qty=5 via=book", story) == []
    assert len(differences("qty=2", story)) == 1
    assert len(differences("qty=5 via=sal", story)) == 1


def test_a_trade_that_is_not_stated_is_a_failure_at_its_action():
    assert differences(CUSTOMER) == [
        (6, "did not expect trade symbol=45C qty=3 price=1.20 buy=007 sell=MM1 via=book rule=uma")
    ]


def test_a_trade_after_the_last_run_is_a_failure():
    assert [line for line, _ in differences(TRADES + "FUND buy 1 45C @1.20")] == [9]
    assert [line for line, _ in differences("")] == [6, 6]


def test_a_wrong_quantity_is_shown_beside_the_right_one():
    assert differences(CUSTOMER + MAKER.replace("qty=3", "qty=4")) == [
        (
            8,
            "expected trade symbol=45C qty=4 price=1.20 buy=007 sell=MM1\n"
            "  but line 6 gave trade symbol=45C qty=3 price=1.20 buy=007 sell=MM1"
            " via=book rule=uma",
        )
    ]


def test_a_missing_event_is_shown_beside_any_rejection():
    assert differences(TRADES + "FUND cancel c1\n> cancelled id=c1") == [
        (
            10,
            "expected cancelled id=c1\n  but there was no cancelled event\n"
            '  and line 9 gave rejected id=c1 code=unknown-order reason="FUND has no order c1"',
        )
    ]


@pytest.mark.parametrize(
    "line",
    [
        "> no fill id=007",
        "> no trade",
        "> fill id=007 leaves=1",
        "> fill id=7",
        "> fill colour=red",
        "> trade qty=2",
        "> trade symbol=45C qty=1 price=1.25 buy=007 sell=MM1",
        "wait 1s\n> accepted id=007",
    ],
)
def test_these_fail(line):
    assert [number for number, _ in differences(TRADES + line)] == [9 + line.count("\n")]


CANCEL = "MM1 quote 45C 5@1.00 7@1.20\nMM1 cancel-all\n"  # lines 10 and 11 of a strict story
BID = "cancelled id=MM1 qty=5 reason=requested symbol=45C side=buy  # at the firm's request"
OFFER = "cancelled id=MM1 qty=7 reason=requested symbol=45C side=sell  # at the firm's request"
REJECTION = 'rejected id=c1 code=unknown-order reason="FUND has no order c1"'


@pytest.mark.parametrize(
    ("rest", "strays"),
    [
        ("FUND cancel c1", [(10, REJECTION)]),
        ("FUND cancel c1\n> no fill", [(10, REJECTION)]),
        ("FUND cancel c1\n> no rejected id=007", [(10, REJECTION)]),
        ("FUND cancel c1\n> rejected id=c1", []),
        ("FUND cancel c1\n> rejected\nFUND cancel c1", [(12, REJECTION)]),
        (CANCEL, [(11, BID), (11, OFFER)]),
        (CANCEL + "> cancelled side=sell", [(11, BID)]),
        (CANCEL + "> cancelled id=MM1", [(11, OFFER)]),
        (CANCEL + "> cancelled id=MM1\n> cancelled side=buy", []),
    ],
)
def test_only_a_strict_scenario_needs_a_line_for_each_cancel_and_rejection(rest, strays):
    assert differences(TRADES + rest) == []
    found = differences(TRADES + rest, "strict\n" + STORY)
    assert found == [(line, f"did not expect {event}") for line, event in strays]


def test_a_firm_may_be_called_strict():
    story = "class XYZ\nstrict buy 100 XYZ @40.00 id=b1\nstrict cancel b1\n"
    assert differences("> accepted id=b1", story) == []
