"""Crashes, bad disks and bad networks, in one thread."""

import random

import msgpack
import msgspec
import pytest

from lasalle.cluster.local import LocalCluster
from lasalle.cluster.machines import make_machine
from lasalle_core.client.callbacks import Listener
from lasalle_core.client.session import WireSession
from lasalle_core.errors import UserError
from lasalle_core.journal import framing
from lasalle_core.journal.files import FileJournal
from lasalle_core.journal.interface import Damage
from lasalle_core.journal.memory import MemoryDisk
from lasalle_core.journal.reading import FolderReader
from lasalle_core.journal.replay import JournalledBooks
from lasalle_core.messages import commands, queries, reports, wire
from lasalle_core.server.meter import NoMeter
from lasalle_core.values.times import MILLISECOND, SECOND
from tests.core.server.test_fairness import Counted
from tests.lasalle.cluster.wiring import BUY_WRITE, CALL, Plug, accepted, listing, order, reports_in
from tests.network import FaultyNetwork

STOCK = "cbsx:XYZ"


def quoted(**options):
    cluster = LocalCluster([listing(coa="1s")], **options)
    maker = Plug(cluster, "MM1/a")
    maker.send(commands.Quote("XYZ", 399_400, 100_000, 399_900, 100_000), book=STOCK)
    maker.send(commands.Quote(CALL, 10_000, 1_000, 10_500, 1_000))
    return cluster


def buy_write(id, **terms):
    return order(id, symbol=BUY_WRITE, price=390_000, **terms)


def positions(cluster, firm):
    held = {}
    for book in ("XYZ", STOCK):
        for symbol, qty in (
            cluster.sequencer(book).answer(firm, queries.AskAccount()).positions.items()
        ):
            held[symbol] = held.get(symbol, 0) + qty
    return held


def state(sequencer):
    return msgspec.msgpack.encode(list(sequencer.dump()))


def test_the_second_and_third_restart_reuse_no_number():
    cluster = quoted()
    fund = Plug(cluster, "FUND/a")
    fills = []
    for n in range(1, 5):
        heard = reports_in(fund.send(buy_write(str(n))))
        fills += [each for each in heard if isinstance(each, reports.Fill)]
        if n % 2:
            for server in cluster.servers.values():
                server.stop()
        for name in ("XYZ", "cbsx", "router"):
            cluster.restart(name)
    assert len({fill.trade for fill in fills}) == len(fills) == 4
    assert positions(cluster, "FUND") == {"XYZ": 400, CALL: -4}
    assert positions(cluster, "MM1") == {"XYZ": -400, CALL: 4}
    (rejected,) = reports_in(fund.send(buy_write("1")))
    assert isinstance(rejected, reports.Rejected)


def test_an_auction_carries_on_from_a_snapshot_and_history_gives_the_same_book():
    cluster = quoted()
    fund = Plug(cluster, "FUND/a")
    fund.send(buy_write("a", coa=True))
    cluster.advance(400 * MILLISECOND)
    cluster.servers["shard-0"].stop()
    cluster.restart("XYZ")
    cluster.advance(600 * MILLISECOND - 1)
    assert reports_in(fund.take()) == []
    cluster.advance(1)
    assert [fill.via for fill in reports_in(fund.take())] == ["coa"]
    books = JournalledBooks(make_machine)
    books.recover(FolderReader(cluster.disks["shard-0"]).earliest())
    assert state(books.sequencers["XYZ"]) == state(cluster.sequencer("XYZ"))


class FusedDisk(MemoryDisk):
    fuse = -1

    def about_to(self, action):
        self.fuse -= 1
        if self.fuse == 0:
            raise OSError("the power has gone")


@pytest.mark.parametrize("name", ["shard-0", "cbsx"])
@pytest.mark.parametrize("step", range(1, 5))
@pytest.mark.parametrize("outage", [0, 5 * SECOND])
@pytest.mark.parametrize("seed", range(3))
def test_a_buy_write_is_whole_after_power_is_lost_at_any_write_or_sync(name, step, outage, seed):
    disks = {"shard-0": FusedDisk(), "cbsx": FusedDisk()}
    cluster = quoted(journal=lambda name: FileJournal(disks[name]), heartbeats=True)
    fund = Plug(cluster, "FUND/a")
    disks[name].fuse = step
    fund.send(buy_write("a"))
    assert not cluster.alive(name)
    disks[name].lose_power(random.Random(seed))
    cluster.advance(outage)
    cluster.restart(name)
    fund.say(wire.Commands, "XYZ", 1, [buy_write("a")])
    cluster.advance(5 * SECOND)
    assert positions(cluster, "FUND") == {"XYZ": 100, CALL: -1}
    assert positions(cluster, "MM1") == {"XYZ": -100, CALL: 1}
    assert cluster.sequencer(STOCK).machine.oldest_hold() is None


def test_nothing_leaves_a_process_whose_disk_is_full_and_trading_resumes_with_room():
    disk = MemoryDisk()
    cluster = LocalCluster(
        [listing()],
        journal=lambda name: FileJournal(MemoryDisk() if name == "cbsx" else disk, False),
    )
    fund = Plug(cluster, "FUND/a")
    fund.send(order("a"))
    disk.capacity = disk.used() + 10
    assert fund.send(order("b")) == []
    assert not cluster.alive("XYZ")
    disk.capacity = None
    cluster.restart("XYZ")
    assert [status.id for status in fund.ask(queries.AskAccount()).orders] == ["a"]
    assert reports_in(fund.say(wire.Commands, "XYZ", 2, [order("b")])) == [accepted("b", 2, 2)]


class Collector(Listener):
    def __init__(self):
        self.reports = []

    def on_reports(self, book, first, time, reports):
        self.reports += reports


@pytest.mark.parametrize("seed", range(5))
def test_loss_repeats_delays_and_restarts_change_nothing_that_a_member_sees(seed):
    chance = random.Random(seed)
    network = FaultyNetwork(chance, longest=400 * MILLISECOND)
    disks = {"shard-0": MemoryDisk(), "cbsx": MemoryDisk()}
    cluster = quoted(
        heartbeats=True,
        network=network,
        journal=lambda name: FileJournal(disks[name], snapshot_after=2_000),
    )
    heard = Collector()
    port = cluster.connect("FUND/a", lambda f: session.receive(f, cluster.now), latency=MILLISECOND)
    session = WireSession("FUND/a", port.send, heard)
    session.start(cluster.now)
    network.loss = network.repeat = network.delay = 0.1
    for n in range(400):
        if n < 30:
            session.submit("XYZ", [buy_write(str(n))], cluster.now)
        if n == 100:
            network.loss = network.repeat = network.delay = 0
        if n < 100 and chance.random() < 0.1:
            cluster.restart(chance.choice(["router", "XYZ", "cbsx"]))
        cluster.advance(50 * MILLISECOND)
        session.tick(cluster.now)
    for kind in (reports.Accepted, reports.Fill):
        ids = [getattr(each, "order", each).id for each in heard.reports if isinstance(each, kind)]
        assert sorted(ids, key=int) == [str(n) for n in range(30)]
    assert positions(cluster, "MM1") == {"XYZ": -3_000, CALL: 30}
    assert any(name.endswith("snapshot") for name in disks["shard-0"].names())


def test_a_class_notices_that_cbsx_is_silent_and_that_it_is_back():
    cluster = quoted(heartbeats=True)
    machine = cluster.sequencer("XYZ").machine
    cluster.advance(10 * SECOND)
    assert machine.partner_up()
    cluster.kill("cbsx")
    cluster.advance(2_500 * MILLISECOND)
    assert not machine.partner_up()
    cluster.restart("cbsx")
    cluster.settle()
    assert machine.partner_up()


def test_an_idle_market_writes_nothing():
    cluster = quoted(heartbeats=True)
    cluster.advance(10 * SECOND)
    before = [disk.read(name) for disk in cluster.disks.values() for name in disk.names()]
    cluster.advance(60 * SECOND)
    assert [disk.read(name) for disk in cluster.disks.values() for name in disk.names()] == before


def test_the_meter_hears_of_each_trade_and_note_once_even_across_a_restart():
    class Tally(NoMeter):
        trades = 0
        notes = ()

        def book(self, book, trades, notes, sent):
            self.trades += trades
            self.notes += tuple(note[0] for note in notes)

    tally = Tally()
    cluster = quoted(meter=tally)
    Plug(cluster, "FUND/a").send(buy_write("a", coa=True))
    cluster.advance(SECOND)
    cluster.restart("XYZ")
    cluster.restart("cbsx")
    assert (tally.trades, sorted(tally.notes)) == (2, ["coa", "committed"])


class TestFaultsInAMachine:
    """No known command crashes a machine, so the hook that announces each command makes a trade
    and then fails."""

    @pytest.fixture
    def cluster(self):
        return quoted(survive_faults=True)

    def poison(self, cluster, *numbers):
        sequencer = cluster.sequencer("XYZ")

        def watch(session, number):
            now = cluster.servers["shard-0"].writer.books.sequencers["XYZ"]
            if session == "FUND/a" and number in numbers and (session, number) not in now.skipped:
                now.machine.apply("FUND", order("half", price=10_500), session, number)
                raise ZeroDivisionError

        sequencer.watch = watch

    def outcomes(self, messages):
        return [
            (type(each).__name__, getattr(each, "order", each).id) for each in reports_in(messages)
        ]

    def test_the_command_is_undone_and_rejected_and_never_crashes_it_again(self, cluster, caplog):
        self.poison(cluster, 2)
        fund = Plug(cluster, "FUND/a")
        heard = fund.send(order("a"), order("b"), order("c"))
        assert self.outcomes(heard) == [("Accepted", "a"), ("Rejected", "b"), ("Accepted", "c")]
        assert reports_in(heard)[1].code == "fault"
        assert len(caplog.records) == 1 and "ZeroDivisionError" in caplog.text
        before = state(cluster.sequencer("XYZ"))
        cluster.restart("XYZ")
        assert state(cluster.sequencer("XYZ")) == before
        assert positions(cluster, "FUND") == {}

    def test_a_frame_with_two_such_commands_is_rejected_whole(self, cluster):
        self.poison(cluster, 1, 3)
        heard = Plug(cluster, "FUND/a").send(order("a"), order("b"), order("c"))
        assert self.outcomes(heard) == [("Rejected", "a"), ("Rejected", "b"), ("Rejected", "c")]

    def test_one_that_was_journalled_while_it_waited_for_cbsx_is_rejected_in_its_turn(
        self, cluster
    ):
        self.poison(cluster, 2)
        heard = Plug(cluster, "FUND/a").send(buy_write("a"), order("b"))
        assert self.outcomes(heard) == [("Accepted", "a"), ("Fill", "a"), ("Rejected", "b")]
        cluster.restart("XYZ")
        assert positions(cluster, "MM1") == {"XYZ": -100, CALL: 1}

    def test_a_timer_that_crashes_stops_only_its_own_book(self, caplog):
        def make(book, listing, now):
            machine = make_machine(book, listing, now)
            if book == "XYZ":
                machine.set_timer(SECOND, "linkage", 0)  # for an order that there never was
            return machine

        listings = [listing(), listing("ABC")]
        cluster = LocalCluster(listings, shards=1, make=make, survive_faults=True)
        fund = Plug(cluster, "FUND/a")
        fund.send(order("a"))
        for _ in range(2):
            cluster.advance(2 * SECOND)
            refused = fund.say(wire.Commands, "XYZ", 2, [order("b")])[-1]
            assert (refused.code, refused.first) == ("book", 2)
            assert [status.id for status in fund.ask(queries.AskAccount()).orders] == ["a"]
            assert fund.send(commands.CancelAll(), book="ABC")[-1].done == fund.next["ABC"] - 1
            cluster.restart("XYZ")
        assert len(caplog.records) == 3

    def test_one_that_waited_for_a_later_slice_is_rejected_alone(self, cluster):
        self.poison(cluster, 8)
        cluster.servers["shard-0"].keep_pace(Counted(3))
        heard = Plug(cluster, "FUND/a").send(*(order(str(n)) for n in range(1, 13)))
        expected = [("Rejected" if n == 8 else "Accepted", str(n)) for n in range(1, 13)]
        assert self.outcomes(heard) == expected

    def test_one_whose_first_slice_is_journalled_stops_the_book_and_blames_no_other(self, cluster):
        class Failing(Counted):
            def time_is_up(self):
                if cluster.sequencer("XYZ").machine.quoting.done > 5:
                    raise ZeroDivisionError
                return super().time_is_up()

        cluster.servers["shard-0"].keep_pace(Failing(3))
        maker = Plug(cluster, "MM1/b")
        maker.send(commands.MassQuote([(CALL, 10_000, 1, None, 0)] * 20), order("next"))
        assert maker.send(order("refused"))[-1].code == "book"
        cluster.restart("XYZ")
        assert self.outcomes(maker.say(wire.Beat, "XYZ", 1))[-1] == ("Accepted", "next")

    def test_by_default_the_fault_is_raised(self):
        cluster = quoted()
        self.poison(cluster, 1)
        with pytest.raises(ZeroDivisionError):
            Plug(cluster, "FUND/a").send(order("a"))


def rewrite_last_record(disk, change):
    records = [msgpack.unpackb(record) for record in FolderReader(disk).earliest().records]
    change(records[-1])
    data = framing.header(0)
    for record in records:
        data += framing.block(msgpack.packb(record), len(data))
    disk.files["000000000000.log"].data[:] = data
    return len(records)


def test_a_replay_that_gives_other_results_is_refused():
    cluster = quoted()
    Plug(cluster, "FUND/a").send(order("a"))

    def double_the_order(record):
        record[2][0][1][5][0][4] = 2

    count = rewrite_last_record(cluster.disks["shard-0"], double_the_order)
    with pytest.raises(Damage, match=f"record {count} does not give the results"):
        cluster.restart("XYZ")


@pytest.mark.parametrize("entries", [None, [["a kind from a later release"]]])
def test_records_from_a_later_release_are_not_replayed(entries):
    cluster = quoted()

    def from_a_later_release(record):
        record[0], record[2] = 999, entries or record[2]

    rewrite_last_record(cluster.disks["shard-0"], from_a_later_release)
    with pytest.raises(UserError, match=r"has format 999.*comes from a later release"):
        cluster.restart("XYZ")
