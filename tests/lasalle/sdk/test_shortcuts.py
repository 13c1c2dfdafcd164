"""What is tuned in the client and the in-process cluster, each beside a plain twin."""

import _thread
import enum
import random
import threading
from decimal import Decimal as D

import numpy as np
import pytest

from lasalle import Rejected, Strategy, Trader, UserError
from lasalle.cluster.local import LocalCluster
from lasalle.config import load_plan
from lasalle.sdk import units
from lasalle.sdk.interventions import Interventions
from lasalle.sdk.simulated import SharedCluster, SimulatedVenue
from lasalle.sdk.strategy import StrategyRunner
from lasalle.sdk.tickets import quote_row
from lasalle_core.messages import commands
from lasalle_core.values.times import MILLISECOND
from tests.lasalle.sdk.markets import BUY_WRITE, C45, C50, TOML, SimulatedMarket, quote_xyz


class Chaser(Strategy):
    """Answers prints in the same instant, so that the order of all hops matters."""

    def __init__(self):
        self.heard = []

    def on_start(self):
        self.trader.follow("XYZ")

    def on_print(self, trade):
        self.heard.append(trade)
        if trade.symbol == C45 and trade.trade % 2:
            self.trader.sell(1, C45, "1.00", tif="ioc", wait=bool(trade.trade % 4 == 1))

    def on_fill(self, fill):
        self.heard.append(fill)


def story(listings, seed, shortcut):
    """Trade at random. Returns all that anyone was told or that was stored, and the cluster."""
    chance, tape = random.Random(seed), []
    cluster = LocalCluster(listings, on_tape=lambda *taken: tape.append(taken))
    shared = SharedCluster(cluster, shortcut=shortcut)

    def connect(name, latency=0, kind=Trader):
        venue = SimulatedVenue(shared, name, latency)
        trader = kind(venue, "10m", None)
        venue.logged_on()
        return trader

    operator, maker = connect("operator/1", kind=Interventions), connect("MM/1")
    clients = [connect("A/1"), connect("A/2", MILLISECOND), connect("B/1")]
    chaser, venue = Chaser(), (chasing := connect("C/1"))._link.venue
    venue.runner = StrategyRunner(chasing, chaser)
    venue.runner.start()
    clients[2].follow("XYZ")
    orders, refusals = [], []
    for turn in range(150):
        client, draw, wait = chance.choice(clients), chance.random(), chance.random() < 0.5
        symbol, price = chance.choice([(C45, 1.1), (C45, 1.1), ("XYZ", 39.9), (BUY_WRITE, 38.8)])
        price, qty = round(price + 0.1 * chance.randint(-1, 2), 2), chance.randint(0, 4)
        try:
            if turn % 20 == 0:
                quote_xyz(maker)
            elif turn == 30:  # more than the router lets a firm have on its way
                with clients[0].batch():
                    for number in range(1_500):
                        clients[0].buy(1, C50, "0.50", tif="ioc", id=f"{number:0400}")
                clients[2].buy(1, C50, "0.50")
            elif turn == 110:
                operator.refuse("B", "order", 2)
            elif turn in (120, 130):
                operator.delay("A/1", "3ms" if turn == 120 else 0)
            elif draw < 0.6 or not orders:
                side, coa = chance.choice(["buy", "sell"]), symbol == BUY_WRITE and draw < 0.2
                orders.append(client.submit(side, qty, symbol, price, coa=coa, wait=wait))
            elif draw < 0.7:
                chance.choice(orders).cancel(wait=wait)
            elif draw < 0.8:
                chance.choice(orders).replace(qty + 1, wait=wait)
            elif draw < 0.87:
                maker.quote(C45, "1.00", qty + 1, "1.20", qty + 1, wait=wait)
            elif draw < 0.9:
                client.cancel_all(C45, wait=wait)
            elif draw < 0.94:
                process = chance.choice(["router", "cbsx", "XYZ"])
                cluster.kill(process)
                client.sell(1, "XYZ" if process == "cbsx" else C45, "1.00", wait=False)
                client.sleep("2ms")
                cluster.restart(process)
            else:
                client.sleep("100ms")
        except Rejected as error:
            refusals.append((turn, error.reason))
    maker.sleep("30s")
    told = [(it.reports(), it.feed(), it.positions()) for it in (maker, *clients)]
    stored = [{name: disk.read(name) for name in disk.names()} for disk in cluster.disks.values()]
    counts = cluster.router.take_counts()
    return (told, chaser.heard, refusals, tape, counts, stored), cluster


@pytest.mark.parametrize("seed", range(4))
def test_the_shortcut_gives_what_the_full_path_gives(tmp_path, seed):
    (tmp_path / "market.toml").write_text(TOML)
    listings = [it for it in load_plan(tmp_path / "market.toml").listings if it.name == "XYZ"]
    short, short_cluster = story(listings, seed, shortcut=True)
    full, full_cluster = story(listings, seed, shortcut=False)
    assert short_cluster.board.shortcuts > 60 and not full_cluster.board.shortcuts
    for ours, twin in zip(short, full, strict=True):
        assert ours and ours == twin


def test_a_simulation_takes_the_shortcut(tmp_path):
    simulation = SimulatedMarket(tmp_path).simulation
    simulation.buy(1, C45, "0.50")
    before = simulation._shared.cluster.board.shortcuts
    simulation.buy(1, C45, "0.50").cancel()
    assert simulation._shared.cluster.board.shortcuts == before + 2


def test_a_wait_in_which_no_code_of_the_users_runs_can_be_interrupted(tmp_path):
    simulation = SimulatedMarket(tmp_path).simulation
    simulation._shared.cluster.kill("XYZ")
    simulation.buy(1, C45, "0.50", wait=False)  # which is sent again, and again
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.01, _thread.interrupt_main).start()
        simulation.wait_until(bool)


class Size(enum.IntEnum):
    TWO = 2


class Word(enum.StrEnum):
    BUY = "buy"
    CALL = C45
    PRICE = "1.05"


SIDES = ["buy", "sell", "Buy", Word.BUY, np.str_("sell"), None, 1]
SIZES = [1, 0, -1, 10**7 + 1, 2**62, True, 2.0, 2.5, "3", D(4), np.int32(5), Size.TWO, None]
SYMBOLS = [C45, "XYZ", np.str_(C45), Word.CALL]
PRICES = [None, "1.05", 1.05, 1, 1.0, True, "1", 0.1 + 0.2, 1.00001, float("nan"), "x", [1]]
PRICES += [D("1.05"), np.float64(1.05), np.float32(1.5), np.str_("1.05"), Word.PRICE]
IDS = ["a", "", "é", "a\n", "x" * 401, np.str_("b"), Word.BUY, 7]


def outcome(convert, *values):
    """Give what comes out with its exact types, since the wire takes no subclass; or the error."""
    try:
        return [(type(it), it) for it in convert(*values)]
    except UserError as error:
        return str(error)


def test_the_usual_types_are_converted_as_all_others_are(tmp_path):
    tickets, chance = SimulatedMarket(tmp_path).simulation._ticket_maker, random.Random(1)
    terms = commands.Order("", "", "buy", 0)
    terms = tuple(getattr(terms, name) for name in terms.__struct_fields__[5:])

    def order(side, qty, symbol, price, id):
        _, it, _ = tickets.order(side, qty, symbol, price, id, terms)
        return it.side, it.id, it.qty, it.price, it.symbol

    def plain_order(side, qty, symbol, price, id):
        side, id = units.choice(side, "side", ("buy", "sell")), units.text(id, "id")
        return side, id, units.whole(qty), units.units_or_none(price), str(symbol)

    def plain_row(symbol, bid, bid_size, ask, ask_size):
        bids = units.units_or_none(bid), units.whole(bid_size)
        return str(symbol), *bids, units.units_or_none(ask), units.whole(ask_size)

    for _ in range(3_000):
        values = [chance.choice(it) for it in (SIDES, SIZES, SYMBOLS, PRICES, IDS)]
        assert outcome(order, *values) == outcome(plain_order, *values)
        values = [chance.choice(it) for it in (SYMBOLS, PRICES, SIZES, PRICES, SIZES)]
        assert outcome(quote_row, *values) == outcome(plain_row, *values)


def test_the_calls_take_any_value_for_a_flag_and_numpys_for_a_number(market, fund):
    fund.follow("XYZ", market=1, auctions=None)
    order = fund.buy(np.int64(2), np.str_(C45), np.float64(0.5), id=np.str_("a"), wait=np.True_)
    assert fund.order(np.str_("a"), number=np.int64(order.number)) is order
    with fund.batch(wait=1):
        order.replace(Size.TWO + 1, wait=None)
    fund.cancel_all(wait=1)
    assert (order.qty, order.state) == (3, "cancelled")
    with pytest.raises(UserError, match="no class"):
        fund.auctions(7)


def test_a_class_may_be_named_by_an_enum(fund):
    name = enum.Enum("Ticker", {"ours": "XYZ"}, type=str).ours
    fund.follow(name)
    assert fund.auctions(name) == []


def test_a_batch_keeps_each_books_order_however_it_is_cut(tmp_path):
    simulation, chance = SimulatedMarket(tmp_path).simulation, random.Random(1)
    with simulation.batch(wait=True):
        symbols = chance.choices([C45, "XYZ"], [3, 1], k=3_000)
        orders = [simulation.buy(1, symbol, "0.50") for symbol in symbols]
    for symbol in (C45, "XYZ"):
        numbers = [order.number for order in orders if order.symbol == symbol]
        assert numbers == list(range(1, symbols.count(symbol) + 1))


def test_reports_that_pile_up_are_those_that_a_prompt_reader_gets(tmp_path):
    market = SimulatedMarket(tmp_path)
    prompt, idle, chance = market.client("FUND"), market.client("FUND"), random.Random(1)
    read = []
    for turn in range(30):
        account = "A1" if turn % 4 == 3 else None  # which a cancel's report does not itself give
        with prompt.batch(wait=True):
            for side in chance.choices(["buy", "sell"], k=100):
                qty, tif = (3, "ioc") if side == "buy" else (1, "day")
                prompt.submit(side, qty, C45, "1.00", tif=tif, account=account)
        read += prompt.reports()
    assert any(batch.encoded for batch in idle._link.blotter.inbox.batches)
    assert {it.account for it in read if it.kind == "cancelled"} == {None, "A1"}
    assert idle.reports() == read
