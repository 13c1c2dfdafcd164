"""What a client sees of a bad network and of dying processes, on the in-process cluster."""

import random
from collections import Counter
from contextlib import suppress
from decimal import Decimal as D

import pytest

from lasalle import Rejected, Trader
from lasalle.cluster.local import LocalCluster
from lasalle.cluster.network import Network
from lasalle.config import load_plan
from lasalle.sdk.interventions import Interventions
from lasalle.sdk.simulated import SharedCluster, SimulatedVenue
from lasalle_core.client.session import BEAT
from lasalle_core.messages.queries import AskAccount
from lasalle_core.values.limits import KEPT_REPORTS
from lasalle_core.values.times import MILLISECOND
from tests.lasalle.sdk.markets import BUY_WRITE, C45, C50, TOML, paid, quote_xyz
from tests.network import FaultyNetwork

BOOKS = ("XYZ", "cbsx:XYZ")
FULL = pytest.mark.full


@pytest.fixture
def cluster(tmp_path):
    (tmp_path / "market.toml").write_text(TOML)
    listings = [it for it in load_plan(tmp_path / "market.toml").listings if it.name == "XYZ"]
    return LocalCluster(listings, heartbeats=True)


def connect(cluster, name, kind=Trader):
    return kind(SimulatedVenue(SharedCluster(cluster, BEAT), name, 0), "10m", None)


class Deafness(Network):
    """Nothing reaches one session."""

    def __init__(self, session):
        self.session = session

    def delays(self, source, target, frame):
        return () if target == self.session else (0,)


@pytest.mark.parametrize("seed", range(12))
def test_orders_and_positions_agree_with_the_books_after_any_faults(cluster, seed):
    chance = random.Random(seed)
    maker = connect(cluster, "MM/1")
    clients = [connect(cluster, name) for name in ("A/1", "A/2", "B/1")]
    cluster.network = FaultyNetwork(chance, 0.05, 0.1, 0.2, 100 * MILLISECOND)
    orders = []
    for turn in range(60):
        if turn % 20 == 0:
            quote_xyz(maker)
        symbol, price = chance.choice([(C45, 1.1), ("XYZ", 39.9), (BUY_WRITE, 38.8)])
        price = round(price + 0.1 * chance.randint(-1, 2), 2)
        side, qty, wait = (
            chance.choice(["buy", "sell"]),
            chance.randint(1, 4),
            chance.random() < 0.5,
        )
        orders.append(chance.choice(clients).submit(side, qty, symbol, price, wait=wait))
        if chance.random() < 0.2:
            chance.choice(orders).cancel(wait=False)
        if chance.random() < 0.1:
            cluster.restart(chance.choice(["router", "cbsx", "XYZ"]))
    cluster.network = None
    maker.sleep("30s")
    for client in (maker, *clients):
        accounts = [cluster.sequencer(b).answer(client.firm, AskAccount()) for b in BOOKS]
        held = {s: sum(a.positions.get(s, 0) for a in accounts) for s in (C45, "XYZ")}
        assert client.positions() == {symbol: qty for symbol, qty in held.items() if qty}
        live = {(it.id, it.filled, it.leaves) for account in accounts for it in account.orders}
        assert {(it.id, it.filled, it.leaves) for it in client.open_orders()} == live
    for order in orders:
        assert order.state in ("live", "filled", "cancelled")
        assert sum(fill.qty for fill in order.fills) == order.filled
    assert any(order.filled for order in orders if order.symbol == BUY_WRITE)


def restart_from_a_snapshot(cluster, book):
    name = cluster.placement.server_of[book]
    cluster.servers[name].stop()
    assert any(file.endswith("snapshot") for file in cluster.disks[name].names())
    cluster.restart(name)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(n, marks=FULL) for n in range(4, 60))])
def test_crosses_and_the_controls_for_tests_come_through_any_faults(cluster, seed):
    chance = random.Random(seed)
    maker, operator = connect(cluster, "MM/1"), connect(cluster, "operator/1", Interventions)
    clients = [connect(cluster, name) for name in ("A/1", "A/2", "B/1")]
    cluster.network = FaultyNetwork(chance, 0.05, 0.1, 0.2, 100 * MILLISECOND)
    markets = [(C45, "1.10"), ("XYZ", "39.90"), (BUY_WRITE, "38.80"), (f"+1:{C50},-1:{C45}", "-.6")]
    orders, done = [], Counter()

    def enter():
        symbol, price = chance.choice(markets)
        price = D(price) + D("0.1") * chance.randint(-3, 2)
        terms = chance.choice([{}, {"aon": True}, {"account": "X"}, {"post_only": True}])
        side, client = chance.choice(["buy", "sell"]), chance.choice(clients)
        orders.append(client.submit(side, chance.randint(1, 4), symbol, price, **terms, wait=False))

    def cross():
        stop = chance.choice(["1.10", "1.30"])
        orders.extend(chance.choice(clients).cross("buy", 3, C45, stop, wait=False))

    def fill():
        for order in operator.orders(chance.choice("AB"))[-1:]:
            operator.fill(order, chance.randint(1, order.leaves), order.price)
            done["fill"] += 1

    def cancel():
        operator.cancel_order(chance.choice(orders))

    def amend():
        if fills := operator.fills(chance.choice(["A", "B", "MM"]))[-3:]:
            fill = chance.choice(fills)
            operator.correct(fill, fill.price + D("0.01") * chance.randint(-9, 9))
            done["correct"] += 1
            if chance.random() < 0.3:
                restart_from_a_snapshot(cluster, chance.choice(BOOKS))
                operator.bust(fill)

    def refuse():
        operator.refuse(chance.choice("AB"), "order")

    def restart():
        cluster.restart(chance.choice(["router", "cbsx", "XYZ"]))

    enter()
    for turn in range(400):
        if turn >= 80 and done["fill"] and done["correct"]:
            break
        if turn % 20 == 0:
            quote_xyz(maker)
        with suppress(Rejected):
            chance.choice(
                [*[enter] * 5, cross, fill, fill, cancel, amend, amend, refuse, restart]
            )()
    cluster.network = None
    maker.sleep("30s")
    assert done["fill"] and done["correct"]
    for client in (maker, *clients):
        fresh = connect(cluster, f"{client.firm}/fresh")
        assert (client.cash(), client.positions()) == (fresh.cash(), fresh.positions())
        assert client.cash() == -paid(operator.fills(client.firm))
    assert sum(paid(operator.fills(firm)) for firm in ("MM", "A", "B", "away")) == 0
    for order in orders:
        assert order.state in ("live", "filled", "cancelled", "rejected")
        if order.state != "rejected":
            kept = operator.order_of(order.firm, order.id, order.symbol)
            told = [(it.qty, it.filled, it.leaves, it.average) for it in (order, kept)]
            assert told[0] == told[1]
            assert sum(it.qty * it.price for it in order.fills) * 10_000 == kept._tracked.amount


@pytest.mark.parametrize("seed", range(6))
def test_exactly_so_many_commands_are_refused_on_a_bad_network(cluster, seed):
    operator, fund = connect(cluster, "operator/1", Interventions), connect(cluster, "FUND/1")
    cluster.network = FaultyNetwork(random.Random(seed), 0.2, 0.3, 0.3, 300 * MILLISECOND)
    for _ in range(3):
        operator.refuse("FUND", "order", 3)
        orders = [fund.buy(1, symbol, "1.00", wait=False) for symbol in (C45, "XYZ") * 3]
        fund.flush()
        orders += [fund.buy(1, C45, "1.00", wait=False) for _ in range(3)]
        fund.flush()
        assert Counter(it.state for it in orders) == {"rejected": 3, "live": 6}


def test_a_stock_option_order_is_not_filled_while_cbsx_is_down(cluster):
    operator, fund = connect(cluster, "operator/1", Interventions), connect(cluster, "FUND/1")
    quote_xyz(connect(cluster, "MM/1"))
    order = fund.buy(1, BUY_WRITE, "30.00")
    cluster.kill("cbsx")
    with pytest.raises(Rejected, match="CBSX cannot be reached"):
        operator.fill(order, 1, "30.00")
    cluster.restart("cbsx")
    fund.sleep("1s")
    operator.fill(order, 1, "30.00")
    assert fund.positions() == {"XYZ": 100, C45: -1}


def test_a_call_that_gets_no_answer_says_that_it_may_yet_be_applied(cluster):
    fund = connect(cluster, "FUND/1")
    cluster.kill("XYZ")
    with pytest.raises(TimeoutError, match=r"XYZ .* may yet be applied"):
        fund.buy(1, C45, "1.00")
    assert fund.buy(1, "XYZ", "1.00").state == "live"
    cluster.restart("XYZ")
    fund.flush()
    assert [order.symbol for order in fund.open_orders()] == [C45, "XYZ"]


def test_a_client_can_start_and_trade_options_while_cbsx_is_down(cluster):
    connect(cluster, "FUND/1").buy(1, "XYZ", "1.00")
    cluster.kill("cbsx")
    fund = connect(cluster, "FUND/2")
    order = fund.buy(1, C45, "1.00")
    with pytest.raises(TimeoutError, match="nothing was sent"):
        fund.cancel_all()
    assert order.state == "cancelled"
    cluster.restart("cbsx")
    assert [order.symbol for order in fund.open_orders()] == ["XYZ"]


def test_closing_with_a_command_unacknowledged_warns(cluster):
    fund = connect(cluster, "FUND/1")
    cluster.kill("router")
    fund.buy(1, C45, "1.00", wait=False)
    with pytest.warns(RuntimeWarning, match="1 commands unacknowledged"):
        fund.close()


def test_a_fill_or_kill_does_not_count_on_the_firms_own_orders(cluster):
    careful, other = connect(cluster, "CAREFUL/1"), connect(cluster, "B/1")
    careful.sell(5, C45, "1.00")
    other.sell(5, C45, "1.00")
    order = careful.buy(8, C45, "1.00", tif="fok")
    assert (order.state, order.filled) == ("cancelled", 0)


def test_a_slow_client_is_told_what_it_missed_and_its_orders_come_right(cluster):
    slow, busy, seller = (connect(cluster, name) for name in ("A/slow", "A/busy", "B/1"))
    early = slow.buy(1, C50, "0.50")
    resting, filled = slow.buy(5, C45, "1.00"), slow.buy(1, C45, "1.05")
    slow.reports()
    cluster.network = Deafness("A/slow")
    unheard = slow.buy(1, C50, "0.10", wait=False)
    seller.sell(1, C50, "0.50")
    with busy.batch(wait=True):
        for _ in range(KEPT_REPORTS + 2_000):
            busy.buy(1, C50, "0.05", tif="ioc")
    seller.sell(3, C45, "1.00")
    cluster.network = None
    assert [report.kind for report in slow.reports("1m")] == ["missed"]
    slow.sleep("5s")
    assert [it.state for it in (early, resting, filled, unheard)] == [
        "filled",
        "live",
        "filled",
        "live",
    ]
    assert (resting.leaves, slow.positions()) == (3, {C45: 3, C50: 1})


def test_a_gap_in_the_feed_is_said_and_made_good(cluster):
    watcher, fund = connect(cluster, "W/1"), connect(cluster, "FUND/1")
    watcher.follow()
    cluster.network = Deafness("W/1")
    fund.buy(1, C45, "1.00")
    fund.buy(1, f"+1:{C45},+1:{C50}", "1.00", coa=True)
    cluster.network = None
    fund.buy(1, C50, "0.10")
    events = watcher.feed("1m")
    assert [event.kind for event in events] == ["missed", "top", "top", "coa"]
    assert watcher.top(C45).bid_size == 1
