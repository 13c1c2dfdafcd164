"""How much memory one session can make the router and a shard use: python -m tests.faults.greed

In each case the session asks for far more than it reads. The figures are the growth of each
process's peak resident memory, in megabytes. It needs Linux.
"""

import re
import sys
import tempfile
from pathlib import Path

import zmq

from lasalle.cluster.launcher import Launcher
from lasalle.cluster.options import ClusterOptions
from lasalle_core.messages import queries, wire
from lasalle_core.messages.commands import Cancel, MassQuote
from lasalle_core.values.limits import MAX_BATCH, MAX_FRAME
from tests.lasalle.cluster.wiring import Dealer, encode, listing, order

BOUND = 200  # megabytes, as docs/limits.md says
# These ask for less than that in all, so only a lower figure shows that their queues are bounded.
TIGHTER = {"accounts": 60, "snapshots": 50, "feed": 110}
ORDERS = 20_000
LISTING = listing(series=2_000)


def old_reports(greedy):
    for _ in range(400):
        greedy.say(wire.Beat, "XYZ", 1)


def accounts(greedy):
    for ref in range(40):
        greedy.say(wire.Ask, "XYZ", ref, queries.AskAccount())


def histories(greedy):
    for ref in range(400):
        greedy.say(wire.Ask, "XYZ", ref, queries.AskHistory("FUND", 1))


def snapshots(greedy):
    for ref in range(300):
        greedy.say(wire.Ask, "XYZ", ref, queries.AskSnapshot())


def batches(greedy):
    """Commands that are all rejected, so that the book itself does not grow."""
    for first in range(ORDERS + 1, 30 * MAX_BATCH, MAX_BATCH):
        greedy.say(wire.Commands, "XYZ", first, [Cancel("x" * 400)] * MAX_BATCH)


def large_frames(greedy):
    frame = encode(["beat", 1, greedy.name, "XYZ", 0, False, 1, bytes(MAX_FRAME - 100)])
    for _ in range(100):
        greedy.socket.send(frame, copy=False)


def feed(greedy):
    """Its subscriber reads nothing while a market-maker moves every quote 300 times."""
    with (
        Dealer(greedy.status.orders, "MM1/b") as maker,
        zmq.Context.instance().socket(zmq.SUB) as deaf,
    ):
        deaf.linger, deaf.rcvhwm, deaf.rcvbuf = 0, 1, 4_096
        deaf.subscribe(wire.topic("XYZ", "market"))
        deaf.connect(greedy.status.feed)
        deaf.recv_multipart()
        for number in range(1, 301):
            _command(maker, number, [_quotes(number)])


CASES = {
    case.__name__.replace("_", "-"): case
    for case in (old_reports, accounts, histories, snapshots, batches, large_frames, feed)
}


def measure(case):
    """Return the growth in megabytes, by process."""
    options = ClusterOptions(port=0, sync=False, metrics=False, restart=False)
    with tempfile.TemporaryDirectory() as data, Launcher([LISTING], Path(data), options) as cluster:
        status = cluster.status
        pids = {it.role: it.pid for it in status.processes if it.role in ("router", "shard")}
        with Dealer(status.orders, "MM1/a") as maker, Dealer(status.orders, "FUND/a") as fund:
            _command(maker, 1, [_quotes(0)])
            for first in range(1, ORDERS, MAX_BATCH):
                _command(fund, first, [order(str(first + n), price=500) for n in range(MAX_BATCH)])
        before = {role: _megabytes(pid, "VmRSS") for role, pid in pids.items()}
        with Dealer(status.orders, "FUND/a", rcvhwm=1, rcvbuf=4_096) as greedy:
            greedy.status = status
            CASES[case](greedy)
            _await_the_end(greedy)
        return {role: _megabytes(pid, "VmHWM") - before[role] for role, pid in pids.items()}


def _await_the_end(greedy):
    """Wait for an order from the greedy session to rest in the stock, and then for a question.

    The first comes behind all that it has sent, and the second behind all that it has asked.
    """
    with Dealer(greedy.status.orders, "FUND/b") as colleague:
        while colleague.call(wire.Beat, "cbsx:XYZ", 0).next == 1:
            greedy.say(wire.Commands, "cbsx:XYZ", 1, [order("last", symbol="XYZ")])
            colleague.socket.poll(100)
        while not isinstance(
            colleague.call(wire.Ask, "XYZ", 1, queries.AskOrder("1")), wire.Answer
        ):
            pass


def _quotes(number):
    bid = 1_000 + 500 * (number % 2)
    return MassQuote([(symbol, bid, 1 + number, bid + 10_000, 9) for symbol in LISTING.series])


def _command(dealer, first, commands):
    heard = dealer.call(wire.Commands, "XYZ", first, commands)
    while heard.done < first + len(commands) - 1:
        heard = dealer.hear()


def _megabytes(pid, field):
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1_024


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        growth = measure(name)
        print(f"{name:>14}", *(f"{role} {size:6.1f}" for role, size in growth.items()), flush=True)
