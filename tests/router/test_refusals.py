"""The operator's refusals fall on the next commands that reach the router, once on each."""

import pytest

from lasalle.cluster.local import LocalCluster
from lasalle_core.messages import wire
from lasalle_core.messages.reports import Rejected
from lasalle_core.values.symbols import OPERATOR
from tests.lasalle.cluster.wiring import Plug, encode, listing, order, reports_in


def refused(times, numbers):
    """Send orders with these numbers, one in a frame. Returns the ids that the book rejects."""
    cluster = LocalCluster([listing()], journal=False)
    refusal = wire.Disturb(wire.VERSION, f"{OPERATOR}/a", "", 1, "FUND", "refuse", 0)
    refusal.command, refusal.times = "order", times
    Plug(cluster, refusal.session).raw(encode(refusal))
    fund, reports = Plug(cluster, "FUND/a"), []
    for number in numbers:
        reports += reports_in(fund.say(wire.Commands, "XYZ", number, [order(str(number))]))
    assert len(reports) == 5
    return [int(it.id) for it in reports if isinstance(it, Rejected)]


@pytest.mark.parametrize("times", [2, 3, 4])
@pytest.mark.parametrize(
    "numbers",
    [(1, 2, 3, 4, 5), (1, 2, 1, 2, 3, 3, 4, 5), (1, 3, 4, 2, 3, 4, 5), (1, 3, 5, 2, 4, 3, 4, 5)],
    ids=["in order", "repeats", "a lost frame", "several"],
)
def test_the_next_commands_are_refused(times, numbers):
    assert refused(times, numbers) == sorted(list(dict.fromkeys(numbers))[:times])


def test_a_wild_number_takes_one_refusal_and_leaves_the_rest():
    assert refused(4, (1, 1_000_000, 2, 3, 4, 5)) == [1, 2, 3]


def test_commands_that_the_book_may_have_had_already_take_no_refusal():
    assert refused(3, (3, 4, 1, 2, 3, 4, 5)) == [3, 4, 5]
