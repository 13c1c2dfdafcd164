"""Each role's command, as real processes on loopback."""

import json
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest

from lasalle import Client, Operator, Rejected
from lasalle.cluster.multihost.loopback import PATIENCE, nats_server
from lasalle_gateways.fix import initiator
from lasalle_monitoring.fetch import fetch
from tests.lasalle.cluster.multihost import load
from tests.lasalle.cluster.multihost.load import Load
from tests.lasalle.cluster.multihost.rig import altered
from tests.manual import ROOT

CALL = load.call("XYZ")
HOUR = 3_600
PRICED = f'[class.XYZ]\nseries = ["{CALL}"]\nprice = 39.80\nvolatility = 0.73\ncoa = "2s"\n'


def lasalle(*arguments):
    command = [sys.executable, "-P", "-m", "lasalle", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE)


def skewed(seconds):
    return altered(
        "import time\nreal = time.time_ns\n"
        f"time.time_ns = lambda: real() + {seconds} * 10**9\n"
        "time.time = lambda: time.time_ns() / 1e9"
    )


def trade_on(market, members):
    since = time.monotonic()
    market.until(lambda: members.resumed(since), "a buy-write in every class")


def test_a_standby_takes_over_from_a_paused_shard_which_then_stands_by(loopback_market):
    market = loopback_market({"shard-0": 2}, load.market(["XYZ"]))
    market.start_all()
    with closing(Load(market.client, ["XYZ"])) as members:
        members.start()
        trade_on(market, members)
        old = market.primary("shard-0")
        market.processes[old.label].send_signal(signal.SIGSTOP)
        trade_on(market, members)
        market.processes[old.label].send_signal(signal.SIGCONT)
        market.until(lambda: "; starting again" in market.log(old.label), "the fence")
        market.wait_until_whole()
        trade_on(market, members)
        members.stop()
        assert members.audit(PATIENCE) == []


@pytest.mark.full
def test_the_drill(need):
    need(nats_server(), "nats-server")
    drill = [sys.executable, "-m", "tests.lasalle.cluster.multihost.drill"]
    done = subprocess.run(drill, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    faults = [line[:22].strip() for line in done.stdout.splitlines()[-8:]]
    roles = ("shard-0", "cbsx", "router")
    expected = [f"{role} {fault}" for fault in ("killed", "paused") for role in roles]
    assert faults == [*expected, "ABC moved", "NATS leader killed"]


@pytest.mark.full
def test_the_drills_audit_can_fail(loopback_market):
    """A shard that comes back from an old copy of its journal has lost acknowledged trades."""
    market = loopback_market({}, load.market(["XYZ"]), nats=0)
    market.start_all()
    with closing(Load(market.client, ["XYZ"])) as members:
        segment = next((market.folder / "lasalle-data/shard-0/journal/shard-0").glob("*.log"))
        earlier = segment.read_bytes()
        members.start()
        trade_on(market, members)
        members.stop()
        assert members.audit(PATIENCE) == []
        market.kill("shard-0")
        segment.write_bytes(earlier)
        market.start_all()
        assert "FUND holds {}, unlike its fills" in members.audit(0)


@pytest.mark.full
@pytest.mark.parametrize(
    "labels", [("page", "gateway", "shard-0", "cbsx", "router"), ("router", "cbsx", "shard-0")]
)
def test_the_roles_start_in_any_order_and_resume_without_nats(loopback_market, labels):
    market = loopback_market(dict.fromkeys(labels, 1), PRICED, nats=0)
    for label in labels:
        assert lasalle("hosts", market.config).returncode == 1
        market.start(label)
        market.until(lambda label=label: fetch(market.places[label].url("healthz")), label)
        if label == "shard-0" and "router" not in market.processes:
            assert fetch(market.places[label].url("readyz")) is None
    shown = lasalle("hosts", market.config, "--wait", "100s", "--json")
    assert shown.returncode == 0
    assert {it["name"]: it["classes"] for it in json.loads(shown.stdout)}["shard-0"] == ["XYZ"]
    for label, place in market.places.items():
        assert json.loads(fetch(place.url("readyz"), PATIENCE))["state"] == "primary"
        assert "lasalle_trades_total" in fetch(place.url("metrics"), PATIENCE)
        market.until(lambda label=label: f"ready: {label} at" in market.log(label), "its word")
    with Client("FUND", data=market.folder / "lasalle-data/cbsx") as fund:
        market.until(lambda: fund.buy(1, load.buy_write("XYZ"), 39, tif="ioc").filled, "a fill")
        for label in labels:
            assert market.kill(label, signal.SIGTERM) == 0
        market.start_all()
        assert fund.buy(1, CALL, "2.00").filled == 1
        assert fund.positions() == {"XYZ": 100}


@pytest.mark.full
def test_the_gateway_the_page_and_the_feed_follow_the_router_to_its_standby(loopback_market):
    market = loopback_market({"router": 2, "gateway": 1, "page": 1}, PRICED, hosts={"lease": "30s"})
    market.start_all()
    page = f"http://{market.places['page']}"
    connection = initiator.connect(str(market.places["gateway"]))
    with (
        closing(initiator.Initiator(connection, "FUND")) as fix,
        market.client("WATCHER", market.primary("router").address("orders")) as watcher,
    ):
        watcher.follow("XYZ")
        for number, price in enumerate([500, 1_000, 1_500]):
            fix.send([initiator.order(f"bid-{number}", CALL, "buy", 1, price, "day")])
            assert initiator.field(fix.receive()[0], 150) == "0"
            market.until(lambda n=number: len(watcher.depth(CALL)[0]) == n + 2, "the feed")
            market.until(lambda: CALL in (fetch(f"{page}/api/market?class=XYZ") or ""), "the page")
            old = market.primary("router").label
            assert market.kill(old, signal.SIGTERM) == 0
            market.start_all()
    market.until(lambda: '"shard-0"' in (fetch(f"{page}/api/health") or ""), "the page's health")


@pytest.mark.full
def test_clocks_that_differ_by_hours_neither_cut_an_auction_short_nor_prolong_it(loopback_market):
    market = loopback_market({"router": 2, "shard-0": 2, "shard-1": 1}, PRICED.replace("2s", "3s"))
    market.start("router")
    market.primary("router")
    skews = {"router.2": 5, "cbsx": -3, "shard-0": -2, "shard-0.2": 4, "shard-1": 7}
    for label, hours in skews.items():
        market.start(label, skewed(hours * HOUR))
    market.wait_until_whole()
    market.until(lambda: "standby" in market.log("router.2"), "the standby")
    faults = [
        lambda: market.kill(market.primary("shard-0").label),
        lambda: market.kill(market.primary("router").label),
        lambda: lasalle("move", market.config, "xyz", "1").check_returncode(),
    ]
    with market.client("FUND") as fund:
        market.until(lambda: fund.buy(1, load.buy_write("XYZ"), 39, tif="ioc").filled, "CBSX")
        for fault in faults:
            began = time.time_ns()
            order = fund.buy(1, load.buy_write("XYZ"), "39.00", coa=True)
            fault()
            assert order.wait(PATIENCE) and order.filled
            assert began + 2.5e9 < order.fills[0].time < time.time_ns() + 0.5e9
            market.until(lambda: fund.buy(1, load.buy_write("XYZ"), 39, tif="ioc").filled, "CBSX")
    assert market.health("shard-1").classes == ["XYZ"]


@pytest.mark.full
def test_a_process_that_hangs_starts_again(loopback_market):
    market = loopback_market({}, nats=0, cluster={"hang-after": "1s"})
    hang = "import signal, time\nsignal.signal(signal.SIGUSR1, lambda *_: time.sleep(600))"
    market.start("shard-0", altered(hang))
    market.start_all()
    with market.client("FUND") as fund:
        resting = fund.buy(1, CALL, "1.00")
        market.processes["shard-0"].send_signal(signal.SIGUSR1)
        market.until(
            lambda: "hung for 1 seconds; starting" in market.log("shard-0"), "the watchdog"
        )
        resting.cancel()
        assert resting.state == "cancelled"


@pytest.mark.full
def test_so_does_one_that_hangs_while_starting_but_not_a_standby_that_only_waits(loopback_market):
    market = loopback_market({"shard-0": 2}, nats=1, cluster={"hang-after": "1s"})
    hang = """
import os, time
from lasalle_core.server import process
if "LASALLE_RESTARTS" not in os.environ:
    process.recover = lambda *_: time.sleep(600)
"""
    for label in ("shard-0", "shard-0.2"):
        market.start(label)
    market.until(lambda: "standby" in market.log("shard-0") + market.log("shard-0.2"), "a standby")
    market.start("cbsx", altered(hang))
    market.start_all()
    assert "hung for 5 seconds while starting; starting again" in market.log("cbsx")
    assert "hung" not in market.log("shard-0") + market.log("shard-0.2")


@pytest.mark.full
def test_a_command_that_stalls_each_primary_past_its_lease_is_not_passed_around_for_ever(
    loopback_market,
):
    """It reaches each one late, when the one before is standing by again."""
    stall = """
import ctypes
from lasalle.cluster.multihost.book_server import MultihostBookServer
receive, stalls = MultihostBookServer.receive, [3]
def slowly(self, sender, frame):
    if b"heavy" in frame and stalls:
        if self.pulses < 32:
            return
        ctypes.PyDLL(None).sleep(stalls.pop())  # no other thread runs meanwhile
    receive(self, sender, frame)
MultihostBookServer.receive = slowly
"""
    market = loopback_market({"shard-0": 2}, nats=1)
    for label in ("shard-0", "shard-0.2"):
        market.start(label, altered(stall))
    market.start_all()
    with market.client("FUND") as fund:
        assert fund.buy(1, CALL, "1.00", id="heavy").state == "live"


@pytest.mark.full
def test_without_nats_nothing_is_ready_or_acknowledged_and_then_all_goes_on(loopback_market):
    market = loopback_market({"shard-0": 2}, nats=1)
    market.start_all()
    command = market.processes["nats-1"].args
    with market.client("FUND") as fund:
        first = fund.buy(1, CALL, "1.00")
        primary = market.primary("shard-0").label
        market.kill("nats-1")
        second = fund.buy(1, CALL, "1.05", wait=False)
        market.until(lambda: not market.health(primary).ready, "the stall to show")
        assert market.kill(primary, signal.SIGTERM) == 0
        assert "stopping without a last snapshot" in market.log(primary)
        assert second.state == "sent"
        market.run("nats-1", command)
        fund.flush()
        assert [order.id for order in fund.open_orders()] == [first.id, second.id]
        assert fund.depth(CALL)[0] == [(second.price, 1), (first.price, 1)]


@pytest.mark.full
def test_mistakes_get_one_message(loopback_market):
    market = loopback_market({"shard-1": 1}, nats=0)
    market.start_all()
    for arguments, message in [
        (("move", "QQQ", "1"), "there is no class 'QQQ'"),
        (("move", "XYZ", "9"), "there is no shard-9; the shards are shard-0, shard-1"),
        (("shard", "0"), "has a port in use"),
        (("page",), "no address for page"),
    ]:
        done = lasalle(arguments[0], market.config, *arguments[1:])
        assert (done.returncode, done.stderr.count("\n")) == (2, 1) and message in done.stderr
    market.kill("cbsx")
    other = market.folder / "other.toml"
    other.write_text(market.config.read_text() + f'nats = "nats://{market.places["cbsx"]}"\n')
    refused = lasalle("cbsx", other, "--data", market.folder / "lasalle-data/cbsx")
    assert "holds a journal in files" in refused.stderr
    market.kill("router")
    assert "no router at" in lasalle("move", market.config, "XYZ", "0", "--wait", "1s").stderr


@pytest.mark.full
def test_without_the_extra_only_a_journal_on_nats_is_refused(loopback_market):
    without = altered("import sys\nsys.modules['nats'] = None")
    market = loopback_market({}, nats=0)
    for label in market.places:
        market.start(label, without)
    market.wait_until_whole()
    market = loopback_market({}, nats=1)
    market.start("cbsx", without)
    assert market.processes["cbsx"].wait(PATIENCE) == 2
    assert "needs lasalle's `nats` extra" in market.log("cbsx")


@pytest.mark.full
def test_the_house_quotes_the_next_day_and_a_new_class_is_refused_by_name(loopback_market):
    market = loopback_market({}, PRICED, nats=0)
    market.start_all()
    with Operator(address=market.layout.orders, key=market.key("operator")) as operator:
        operator.settle("XYZ", "50.00")
        operator.next_day()
        assert operator.top(CALL).bid > 5 and str(operator.top("XYZ").ask) == "50.01"
        with pytest.raises(Rejected, match="on several hosts, add its table"):
            operator.add_class("NEW", {"series": ["NEW080119C00025000"]})
