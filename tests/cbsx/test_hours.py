"""While the schedule has shut a stock, it takes quotes and makes no trade."""

import pytest

from lasalle_core.messages.commands import Adjourn, CancelAll, Control, Quote, Reset
from lasalle_core.messages.reports import Fill, Rejected
from lasalle_core.values.prices import DOLLAR
from lasalle_core.values.symbols import OPERATOR
from lasalle_core.values.times import SECOND
from tests.lasalle.cluster.wiring import listing, order
from tests.rules.books import Books

STOCK = "cbsx:XYZ"
MORNING = 3_600 * SECOND


class Night(Books):
    """FUND's orders rest in the stock, which is then shut. It may be reloaded at every step."""

    def __init__(self, reloads):
        self.reloads = reloads
        super().__init__(listing())

    def shut(self, *orders):
        for each in orders:
            self.say("FUND", each)
        self.say(OPERATOR, Adjourn(MORNING))

    def say(self, firm, command):
        self.send(firm, STOCK, command)
        self.settle()
        if self.reloads:
            self.reload(STOCK)

    def quote(self, bid, size=100):
        self.say("MM1", Quote("XYZ", bid * DOLLAR, size, 50 * DOLLAR, 100))

    def fills_by(self, time):
        """Return the id, size and price in dollars of each of FUND's fills, up to this time."""
        self.now = time
        self.settle()
        assert not [it for *_, it in self.scene.tape if isinstance(it, Rejected)]
        own = [it for _, firm, it in self.scene.tape if firm == "FUND"]
        return [(it.id, it.qty, it.price // DOLLAR) for it in own if isinstance(it, Fill)]


@pytest.fixture(params=[False, True], ids=["running", "reloaded"])
def night(request):
    return Night(request.param)


def offer(**terms):
    return order("a", "sell", 100, 40 * DOLLAR, "XYZ", **terms)


@pytest.mark.parametrize("aon", [False, True])
def test_a_quote_that_crosses_an_order_trades_at_the_opening(night, aon):
    night.shut(offer(aon=aon))
    night.quote(41)
    assert night.fills_by(MORNING - 1) == []
    assert night.account(STOCK, "MM1").quotes == [("XYZ", 41 * DOLLAR, 100, 50 * DOLLAR, 100)]
    assert night.fills_by(MORNING) == [("a", 100, 40)]


def test_a_quote_elects_no_stop_until_the_opening(night):
    night.shut(order("a", "buy", 100, None, "XYZ", stop=40 * DOLLAR))
    night.quote(41)
    assert night.fills_by(MORNING - 1) == []
    assert night.fills_by(MORNING) == [("a", 100, 50)]


@pytest.mark.parametrize(
    ("bid", "size", "filled"), [(41, 30, [30]), (41, 70, [70]), (42, 10, [10]), (39, 50, [])]
)
def test_only_the_last_quote_of_the_night_trades(night, bid, size, filled):
    night.shut(offer())
    night.quote(41, 50)
    night.quote(bid, size)
    assert night.fills_by(MORNING) == [("a", qty, 40) for qty in filled]


@pytest.mark.parametrize(
    ("firm", "command"),
    [("MM1", CancelAll()), (OPERATOR, Reset()), (OPERATOR, Control("end-of-day"))],
)
def test_a_side_that_waits_is_cancelled_like_any_other(night, firm, command):
    night.shut(offer(tif="gtc"))
    night.quote(41)
    night.say(firm, command)
    assert night.fills_by(MORNING) == []
    assert night.account(STOCK, "MM1").quotes == []


@pytest.mark.parametrize("command", [Reset(), Control("next-day"), Adjourn(0)])
def test_the_operator_can_end_the_night_early(night, command):
    night.shut()
    night.say(OPERATOR, command)
    night.say("FUND", offer())
    night.quote(41)
    assert night.fills_by(0) == [("a", 100, 40)]
