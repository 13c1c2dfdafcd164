"""How long a shard full of orders is away: python -m tests.faults.restart [ORDERS]

Each time runs from the SIGKILL, or from `lasalle up`, until the shard answers a question.
"""

import os
import signal
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

from lasalle_core.client.callbacks import Listener
from lasalle_core.client.connection import Connection
from lasalle_core.journal.files import SNAPSHOT_AFTER
from lasalle_core.messages.commands import Cancel, Order
from lasalle_core.messages.queries import AskOrder
from lasalle_core.net.status import read_status
from lasalle_core.values.prices import PENNY
from tests.faults.running import market, wait_for

SERIES = [f"XYZ071117C{1_000 * strike:08d}" for strike in range(1, 101)]
_FRAME = 2_000


def resting(number):
    """Bids up to 2.00 and offers from 2.01, at 200 prices on each side of each series."""
    pennies = 1 + number // len(SERIES) % 400
    side = "buy" if pennies <= 200 else "sell"
    return Order(f"order-{number}", SERIES[number % len(SERIES)], side, 10, pennies * PENNY)


class Bench:
    def __init__(self, data, orders):
        self.data = data
        self.orders = orders
        self.connection = Connection(read_status(data).orders, "FUND/1", Listener())
        # From a report that is yet to come, so as to be spared the account.
        self.line = self.connection.session.join("XYZ", time.monotonic_ns(), wanted=2**60)
        self._wait(lambda: self.line.heard)

    def close(self):
        self.connection.close()

    def send(self, commands):
        self.connection.session.submit("XYZ", commands, time.monotonic_ns())
        self._wait(lambda: self.line.done == self.line.sent)

    def fill(self):
        for first in range(0, self.orders, _FRAME):
            self.send([resting(n) for n in range(first, min(first + _FRAME, self.orders))])

    def churn(self):
        """Orders and their cancels, until the journal is as long as it gets between snapshots."""
        due = max(SNAPSHOT_AFTER, self._latest("snapshot") // 2)
        number = self.orders
        while self._latest("log") < 0.98 * due - 300_000:
            orders = [resting(n) for n in range(number, number + _FRAME // 2)]
            self.send([*orders, *(Cancel(order.id) for order in orders)])
            number += len(orders)

    def crash(self, when):
        pid, start = self._shard().pid, time.monotonic()
        sizes = self.sizes()
        os.kill(pid, signal.SIGKILL)
        self._wait(lambda: (shard := self._shard()).pid != pid and shard.up)
        self.report(when, start, sizes)

    def sizes(self):
        return self._latest("snapshot") / 2**20, self._latest("log") / 2**20

    def report(self, when, start, sizes):
        replies = []
        for number in (0, self.orders // 2, self.orders - 1):
            question = AskOrder(resting(number).id)
            self.connection.session.ask("XYZ", question, replies.append, time.monotonic_ns())
        self._wait(lambda: len(replies) == 3)
        seconds = time.monotonic() - start
        assert [order.state for reply in replies for order in reply.orders] == ["live"] * 3
        busy = processor_time(self._shard().pid)
        print(f"{when:<32}{sizes[0]:12.0f}{sizes[1]:12.0f}{seconds:9.1f}{busy:13.1f}", flush=True)

    def _shard(self):
        return next(p for p in read_status(self.data).processes if p.role == "shard")

    def _latest(self, kind):
        files = sorted(self.data.glob(f"journal/1-shard-0/*.{kind}"))
        return files[-1].stat().st_size if files else 0

    def _wait(self, condition):
        wait_for(condition, "the shard", seconds=600, pause=self.connection.pump)


def processor_time(pid):
    stat = Path(f"/proc/{pid}/stat")
    if not stat.exists():
        return float("nan")
    user, system = stat.read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


@contextmanager
def bench(folder, orders):
    config = folder / "market.toml"
    config.write_text(f'[class.XYZ]\nticks = "all-penny"\nseries = {SERIES}\n')
    with market(folder / "data", config), closing(Bench(folder / "data", orders)) as opened:
        yield opened


def main(orders=1_000_000):
    with tempfile.TemporaryDirectory() as folder:
        with bench(Path(folder), orders) as shard:
            compiled = read_status(shard.data).compiled
            print(f"{orders:,} orders, {'compiled' if compiled else 'interpreted'}")
            print(f"{'':<32}{'snapshot MB':>12}{'journal MB':>12}{'seconds':>9}{'on the CPU':>13}")
            shard.fill()
            shard.crash("killed after the last order")
        start = time.monotonic()
        with bench(Path(folder), orders) as shard:
            shard.report("started after a clean stop", start, shard.sizes())
            shard.churn()
            shard.crash("killed just before a snapshot")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
