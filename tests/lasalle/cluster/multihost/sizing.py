"""Measures the costs that docs/sizing.md works from, on a real market of several processes.

    python -m tests.lasalle.cluster.multihost.sizing [CLASSES] [SHARDS] [NATS SERVERS]

Each class has 200 series, all quoted by the house. Costs are processor time, which other work on
the machine disturbs little. It reads /proc, so it needs Linux.
"""

import itertools
import string
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from lasalle.bench.engine import RESTING
from lasalle.bench.flow import SeededFlow
from lasalle.bench.harness import chunks
from lasalle.bench.plain_client import ExchangeClient
from lasalle.bench.timing import stream, trips
from lasalle.cluster.build import is_compiled
from lasalle_core.messages.commands import MassQuote, Order
from lasalle_core.values.symbols import stock_book
from tests.lasalle.cluster.multihost.rig import MarketWithMembers

EXPIRIES = ["2007-11-17", "2007-12-22", "2008-01-19", "2008-03-22"]
STRIKES = range(40, 65)


def configuration(names):
    lines = ['[member.MM]\nmm = ["*"]\n']
    for name in names:
        lines.append(f"[class.{name}]\nexpiries = [{', '.join(EXPIRIES)}]\nprice = 52")
        lines.append(f"strikes = {{ from = {STRIKES[0]}, to = {STRIKES[-1]}, step = 1 }}\n")
    return "\n".join(lines)


def series(name):
    dates = [expiry.replace("-", "")[2:] for expiry in EXPIRIES]
    return [f"{name}{d}{r}{k:05d}000" for d in dates for r in "CP" for k in STRIKES]


class Gauge:
    def __init__(self, market):
        self.market = market
        self.idle = dict.fromkeys(self.processor(), 0.0)

    def processor(self):
        """Seconds so far, of every thread. The NATS servers count as one."""
        used = dict.fromkeys(("router", "shard-0", "cbsx", "nats"), 0.0)
        for label, process in self.market.processes.items():
            name = "nats" if label.startswith("nats") else label
            for task in Path(f"/proc/{process.pid}/task").iterdir() if name in used else ():
                used[name] += int((task / "schedstat").read_text().split()[0]) / 1e9
        return used

    def megabytes(self, label):
        status = Path(f"/proc/{self.market.processes[label].pid}/status").read_text()
        return int(status.partition("VmRSS:")[2].split()[0]) / 1_024

    def rest(self, seconds):
        before = self.processor()
        time.sleep(seconds)
        self.idle = {
            name: (used - before[name]) / seconds for name, used in self.processor().items()
        }
        show("Idle, % of a core", [100 * share for share in self.idle.values()])

    @contextmanager
    def each(self, what, count):
        before, began = self.processor(), time.monotonic()
        yield
        took, after = time.monotonic() - began, self.processor()
        spent = [after[name] - before[name] - self.idle[name] * took for name in after]
        show(f"{what}, us", [max(0, 1e6 * seconds / count) for seconds in spent])


def show(what, figures):
    print(f"{what:<48}" + "".join(f"{figure:10,.1f}" for figure in figures), flush=True)


def measure(classes=200, shards=1, nats=0, scale=1.0):
    letters = itertools.product(string.ascii_uppercase, repeat=3)
    names = ["Q" + "".join(each) for each in itertools.islice(letters, classes)]
    copies = dict.fromkeys(["router", "cbsx", *(f"shard-{n}" for n in range(shards))], 1)
    patient = {"hang-after": "120s", "snapshot-after": 1_024, "rate": 10**8}
    with MarketWithMembers(configuration(names), copies, nats, patient, {"lease": "60s"}) as market:
        began = time.monotonic()
        market.start_all()
        print(f"{classes:,} classes on {shards} shards opened in {time.monotonic() - began:.0f} s")
        print(f"{'compiled' if is_compiled() else 'interpreted':<48}", end="")
        print("".join(f"{name:>10}" for name in ("router", "shard-0", "cbsx", "nats")))
        gauge = Gauge(market)
        time.sleep(2 * scale)  # the last stocks' first markets
        gauge.rest(10 * scale)
        show("Memory, MB", map(gauge.megabytes, ("router", "shard-0", "cbsx")))
        name = market.health("shard-0").classes[0]
        trade(market, gauge, name, lambda count: max(1, round(count * scale)))


def trade(market, gauge, name, scaled):
    def member(firm, book):
        return ExchangeClient(market.layout.orders, market.layout.key().credential(firm), book)

    symbols = series(name)
    with member("HOUSE", name) as house:
        house.call([MassQuote([(symbol, None, 0, None, 0) for symbol in symbols])])
    flow = SeededFlow(symbols[:1], RESTING)
    with member("FUND", name) as fund, member("MM", name) as maker:
        fund.call(flow.fill())
        commands = flow.take(scaled(3_000))
        with gauge.each("A command by itself", len(commands)):
            trips(fund, commands)
        for size, count in ((1, 50_000), (256, 200_000)):
            commands = flow.take(scaled(count))
            with gauge.each(f"A command in a stream, {size} a frame", len(commands)):
                stream((fund, list(chunks(commands, size))))
        quotes = [
            [MassQuote([(symbol, bid, 10, bid + 2_000, 10) for symbol in symbols[1:]])]
            for bid in (10_000 + 500 * (turn % 7) for turn in range(scaled(1_000)))
        ]
        with gauge.each("A series in a mass quote", len(quotes) * len(symbols[1:])):
            stream((maker, quotes))
        with member("SELLER", stock_book(name)) as seller:
            seller.call([Order("shares", name, "sell", 10**6, 520_000)])
        maker.call([Order("bid", symbols[1], "buy", 10**4, 10_000)])
        both = f"+100:{name},-1:{symbols[1]}"
        orders = [Order(f"b{n}", both, "buy", 1, 520_000, "ioc") for n in range(scaled(1_000))]
        with gauge.each("A buy-write by itself", len(orders)):
            trips(fund, orders)
        assert any(getattr(report, "legs", None) for report in fund.reports), fund.reports


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:]))
