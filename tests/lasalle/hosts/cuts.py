"""What test_namespaces.py runs in the router's namespace, from where members can connect.

A class with thousands of buy-writes in its queue is always between a reserve and its answer, and
each reserve travels with the commit before it. So a cut in one direction loses a commit, and in
the other a hold, whenever it comes.
"""

import subprocess
import sys
from contextlib import ExitStack

from prometheus_client.parser import text_string_to_metric_families

from lasalle.hosts import load
from lasalle.hosts.rehearsal import PATIENCE, Rehearsal
from lasalle_monitoring.fetch import fetch

HOSTS = {"router": "192.0.2.1", "shard-0": "192.0.2.2", "cbsx": "192.0.2.3"}
CALL = load.call("XYZ")
BUY_WRITE = load.buy_write("XYZ")
SHARES = 9_000_000
QUEUE = 10_000


class Story:
    def __init__(self, stack, program, prefix):
        self.program, self.prefix = program, prefix
        places = {name: f"{address}:7007" for name, address in HOSTS.items()}
        self.stage = stage = stack.enter_context(Rehearsal(load.market(["XYZ"]), {}, 0, {}, places))
        for name in HOSTS:
            inside = [program, "netns", "exec", prefix + name]
            stage.start(name, [*inside, sys.executable, "-m", "lasalle"])
        stage.wait_until_whole()
        self.fund, self.maker, self.seller = (
            stack.enter_context(stage.client(firm)) for firm in load.FIRMS
        )
        self.maker.buy(SHARES // 100, CALL, "1.00")
        self.seller.sell(SHARES, "XYZ", "40.00")

    def ip(self, name, words):
        subprocess.run([self.program, "-n", self.prefix + name, *words.split()], check=True)

    def route(self, sender, receiver, open):
        way = f"{HOSTS[receiver]} dev to-{receiver} src {HOSTS[sender]}"
        self.ip(sender, f"route replace {way if open else 'blackhole ' + HOSTS[receiver]}")

    def metric(self, name, metric, **labels):
        text = fetch(self.stage.places[name].url("metrics"), PATIENCE)
        samples = (it for family in text_string_to_metric_families(text) for it in family.samples)
        return sum(
            it.value for it in samples if it.name == metric and labels.items() <= it.labels.items()
        )

    def interrupt(self, cut):
        """Returns the buy-writes filled, and the shares printed, while the cut lasts."""
        stage, fund = self.stage, self.fund
        stage.until(lambda: fund.buy(1, BUY_WRITE, "39.00", tif="ioc").filled, "the link")
        released = self.metric("shard-0", "lasalle_reservations_total", outcome="released")
        with fund.batch():
            orders = [fund.buy(1, BUY_WRITE, "39.00", tif="ioc") for _ in range(QUEUE)]
        assert orders[0].wait(PATIENCE) and orders[0].filled
        cut()
        assert orders[-1].wait(PATIENCE) and not orders[-1].filled
        assert self.metric("shard-0", "lasalle_reservations_total", outcome="released") > released
        assert {order.state for order in orders} == {"filled", "cancelled"}
        return -fund.position(CALL), -self.seller.position("XYZ")

    def holding(self):
        return self.metric("cbsx", "lasalle_oldest_hold_age_seconds") > 0

    def check_whole(self, what, count, printed):
        self.stage.until(lambda: -self.seller.position("XYZ") == 100 * count, "the stock legs")
        left = SHARES - 100 * count
        self.stage.until(lambda: self.seller.top("XYZ").ask_size == left, "held shares' return")
        self.stage.until(lambda: not self.holding(), "the end of every hold")
        assert self.fund.positions() == {"XYZ": 100 * count, CALL: -count}
        assert self.maker.positions() == {CALL: count}
        assert self.seller.positions() == {"XYZ": -100 * count}
        print(f"{what}: {count} buy-writes, {printed} shares while cut, {100 * count} once mended")

    def lose_a_commit(self):
        count, printed = self.interrupt(lambda: self.route("shard-0", "cbsx", False))
        assert printed == 100 * (count - 1)
        self.stage.until(self.holding, "a hold that waits for its commit")
        self.route("shard-0", "cbsx", True)
        self.check_whole("commit lost", count, printed)

    def lose_a_hold(self):
        count, printed = self.interrupt(lambda: self.route("cbsx", "shard-0", False))
        self.route("cbsx", "shard-0", True)
        self.check_whole("hold lost", count, printed)

    def cut_the_wire(self):
        """For long enough that TCP gives the connection up."""
        count, printed = self.interrupt(lambda: self.ip("cbsx", "link set to-shard-0 down"))
        self.stage.until(
            lambda: self.metric("cbsx", "lasalle_oldest_hold_age_seconds") > 8, "an old hold"
        )
        self.ip("cbsx", "link set to-shard-0 up")
        self.route("cbsx", "shard-0", True)
        self.check_whole("wire cut", count, printed)


if __name__ == "__main__":
    with ExitStack() as stack:
        story = Story(stack, *sys.argv[1:])
        story.lose_a_commit()
        story.lose_a_hold()
        story.cut_the_wire()
