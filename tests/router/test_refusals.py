"""The operator's refusals fall on a firm's next commands, in whatever order its frames come."""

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
    [
        (1, 2, 3, 4, 5),
        (1, 2, 1, 2, 3, 3, 4, 5),
        (1, 3, 4, 2, 3, 4, 5),
        (1, 3, 5, 2, 4, 3, 4, 5),
        (1, 1_000_000, 2, 3, 4, 5),
        (3, 4, 1, 2, 3, 4, 5),
    ],
    ids=["in order", "repeats", "a lost frame", "several", "a wild number", "the first is lost"],
)
def test_the_next_commands_are_refused(times, numbers):
    assert refused(times, numbers) == list(range(1, times + 1))
