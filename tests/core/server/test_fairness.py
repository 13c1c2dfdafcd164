"""One firm's questions, resends and frames wait their turn, and keep no other firm waiting.

The real router and book server run in one thread, with a count of steps in place of the clock.
"""

import msgspec
import pytest

from lasalle.cluster.local import LocalCluster
from lasalle.cluster.network import Network
from lasalle_core.engine.pace import Pace
from lasalle_core.engine.sequencer import Batch, Mailbox
from lasalle_core.messages import internal, queries, wire
from lasalle_core.messages.commands import Cancel, MassQuote
from lasalle_core.messages.reports import Cancelled
from lasalle_core.server.book_server import PULSE, SESSION_TIMEOUT
from lasalle_core.values import limits
from lasalle_core.values.listing import Membership
from lasalle_core.values.symbols import OPERATOR
from lasalle_core.values.times import MILLISECOND, SECOND
from tests.lasalle.cluster.wiring import Plug, encode, listing, order, reply_in, reports_in

ABC = listing("ABC").series[0]
SHARD = "shard-0"
LONG = "x" * 400


class Counted(Pace):
    """Gives each book so many steps in a turn."""

    def __init__(self, allowed):
        super().__init__()
        self.allowed, self.taken = allowed, {}

    def time_is_up(self):
        self.taken[self.book] = self.taken.get(self.book, 0) + 1
        return self.taken[self.book] > self.allowed

    def end_turn(self):
        self.taken.clear()


class Wiretap(Network):
    """Counts the bytes for each receiver, and loses the messages of the kinds in `lost`."""

    def __init__(self):
        self.sizes = {}
        self.largest = {}
        self.lost = ()

    def delays(self, source, target, frame):
        self.sizes[target] = self.sizes.get(target, 0) + len(frame)
        self.largest[source] = max(self.largest.get(source, 0), len(frame))
        return () if any(frame[1:].startswith(encode(tag)) for tag in self.lost) else (0,)


class SlowCluster(LocalCluster):
    """A slice takes `pause`, so that others' frames can arrive between two."""

    pause = MILLISECOND

    def _commit(self, name, server, **options):
        super()._commit(name, server, **options)
        server.deadline = max(server.deadline, self.now + self.pause)


def market(steps=50, series=1, members=(), **options):
    listings = [listing(series=series, members=members), listing("ABC")]
    cluster = SlowCluster(listings, shards=1, network=Wiretap(), journal=False, **options)
    cluster.advance(10 * MILLISECOND)
    cluster.servers[SHARD].keep_pace(Counted(steps))
    return cluster


def finish(plug, seconds=1):
    plug.cluster.advance(seconds * SECOND)
    return plug.take()


def post(plug, kind, book, *fields):
    plug.port.send(encode(kind(wire.VERSION, plug.name, book, *fields)))


def post_padded(plug, size):
    """Post a beat with a field that the exchange does not know, and skips."""
    plug.port.send(encode(["beat", wire.VERSION, plug.name, "XYZ", 0, False, 1, bytes(size)]))


def answers(messages):
    return [message.ref for message in messages if isinstance(message, wire.Answer)]


def rest(plug, count):
    heard = plug.send(*(order(str(n)) for n in range(count))) + finish(plug)
    assert len(reports_in(heard)) == count


class TestQuestions:
    def test_three_hundred_snapshots_delay_neither_an_order_nor_another_firms_question(self):
        cluster = market(series=30)
        maker, other = Plug(cluster, "MM1/a"), Plug(cluster, "OTHER/a")
        maker.send(MassQuote([(it, 10_000, 1, 11_000, 1) for it in listing(series=30).series]))
        for ref in range(300):
            post(maker, wire.Ask, "XYZ", ref, queries.AskSnapshot())
        assert len(reports_in(other.send(order("a", symbol=ABC), book="ABC"))) == 1
        post(other, wire.Ask, "ABC", 1, queries.AskOrder("a"))
        cluster.advance(MILLISECOND)
        assert answers(other.take()) == [1]
        early = answers(maker.take())
        assert len(early) < 5
        assert early + answers(finish(maker, 5)) == list(range(300))

    def test_a_long_answer_is_of_one_instant_and_what_came_meanwhile_follows_it(self):
        cluster = market()
        fund, seller, other = (Plug(cluster, f"{firm}/a") for firm in ("FUND", "SELLER", "OTHER"))
        rest(fund, 2_500)
        true = cluster.sequencer("XYZ").answer("FUND", queries.AskAccount())
        assert fund.say(wire.Ask, "XYZ", 1, queries.AskAccount()) == []
        assert seller.send(order("s", "sell", 2_500)) == []
        assert len(reports_in(other.send(order("a", symbol=ABC), book="ABC"))) == 1
        heard = finish(fund)
        assert reply_in(heard[:1]) == true and len(true.orders) == 2_500
        assert len(reports_in(heard)) == len(reports_in(seller.take())) - 1 == 2_500

    def long_account(self, count):
        """Rest orders of about 250 bytes each. Returns their session and its true account."""
        cluster = market(steps=500)
        fund = Plug(cluster, "FUND/" + "a" * 100)
        fund.send(*(order(f"{n:064}") for n in range(count)))
        finish(fund)
        cluster.network.largest.clear()
        return fund, cluster.sequencer("XYZ").answer("FUND", queries.AskAccount())

    def test_a_long_answer_leaves_its_shard_in_pieces_within_the_window(self):
        fund, true = self.long_account(6_000)
        fund.cluster.servers[SHARD]._credits.results.size = 500_000
        wiretap = fund.cluster.network
        wiretap.lost = ["credit"]
        wiretap.sizes.clear()
        fund.say(wire.Ask, "XYZ", 1, queries.AskAccount())
        assert finish(fund) == [] and 0 < sum(wiretap.sizes.values()) < len(encode(true)) / 1.5
        wiretap.lost = []
        fund.cluster.servers[SHARD].pulse()  # at which it asks again for credit
        fund.send(order("later"))
        heard = finish(fund)
        assert reply_in(heard[:1]) == true and len(reports_in(heard)) == 1
        assert wiretap.largest[SHARD] < len(encode(true)) / 3

    def test_an_answer_is_whole_though_its_count_outgrows_two_bytes_after_the_first_piece(self):
        fund = Plug(market(steps=20_000), "FUND/a")
        ids = [str(n) for n in range(2**16)]
        for start in range(0, len(ids), limits.MAX_BATCH):
            fund.send(*map(order, ids[start : start + limits.MAX_BATCH]))
        finish(fund)
        post(fund, wire.Ask, "XYZ", 1, queries.AskAccount())
        assert [status.id for status in reply_in(finish(fund)).orders] == ids

    def test_an_answer_that_has_lost_a_piece_is_dropped_and_can_be_asked_again(self):
        fund, true = self.long_account(4_000)
        wiretap = fund.cluster.network
        fund.say(wire.Ask, "XYZ", 1, queries.AskAccount())
        while not wiretap.largest.get(SHARD, 0) > 100_000:
            fund.cluster.advance(MILLISECOND)
        wiretap.lost = ["answer-piece"]
        assert finish(fund) == []
        wiretap.lost = []
        post(fund, wire.Ask, "XYZ", 1, queries.AskAccount())
        assert reply_in(finish(fund)) == true

    def test_a_book_trades_between_one_firms_long_answers(self):
        cluster = market()
        fund, other = Plug(cluster, "FUND/a"), Plug(cluster, "OTHER/a")
        rest(fund, 1_000)
        for ref in range(100):
            post(fund, wire.Ask, "XYZ", ref, queries.AskAccount())
        prompt = 0
        for n in range(200):
            prompt += f"b{n}" in [it.order.id for it in reports_in(other.send(order(f"b{n}")))]
            cluster.advance(MILLISECOND)
        assert answers(fund.take()) and prompt > 80

    def test_an_answer_shows_its_sessions_earlier_commands(self):
        fund = Plug(market(), "FUND/a")
        fund.send(*(order(str(n)) for n in range(500)))
        post(fund, wire.Ask, "XYZ", 1, queries.AskOrder("499"))
        assert [status.id for status in reply_in(finish(fund)).orders] == ["499"]

    def test_a_question_that_is_repeated_while_it_waits_is_answered_once(self):
        cluster = market(steps=2, heartbeats=True)
        fund = Plug(cluster, "FUND/a")
        fund.send(*(order(str(n)) for n in range(3_000)))
        for _ in range(2):
            post(fund, wire.Ask, "XYZ", 7, queries.AskOrder("0"))
            cluster.advance(3 * PULSE)
        assert answers(finish(fund, 3)) == [7]

    def test_the_questions_to_a_book_that_leaves_are_forgotten(self):
        cluster = market()
        fund = Plug(cluster, "FUND/a")
        rest(fund, 500)
        fund.say(wire.Ask, "XYZ", 1, queries.AskAccount())
        fund.send(order("held"))
        cluster.servers[SHARD].retire("XYZ")
        assert finish(fund) == []
        assert fund.ask(queries.AskAccount(), "ABC").orders == []


class TestResends:
    def test_four_hundred_beats_for_old_reports_send_no_more_than_the_router_has_taken(self):
        cluster = market(steps=10_000, heartbeats=True)
        fund, wiretap = Plug(cluster, "FUND/a"), cluster.network
        rest(fund, 5_000)
        wiretap.lost = ["credit"]
        for _ in range(400):
            post(fund, wire.Beat, "XYZ", 1)
        wiretap.sizes.clear()
        cluster.advance(SECOND)
        assert 0.8 < wiretap.sizes[fund.name] / limits.RESULTS_WINDOW < 1.2
        fund.take()
        wiretap.lost = []
        assert len(reports_in(finish(fund))) == 5_000  # once, for all the beats that waited

    def test_a_resend_stops_at_its_limit_and_the_next_beat_goes_on(self):
        fund = Plug(market(steps=500), "FUND/a")
        fund.send(*[Cancel(LONG)] * 10_000)
        finish(fund)
        *sent, numbers = fund.say(wire.Beat, "XYZ", 1)
        assert 1 <= sum(len(it.reports) for it in sent) / limits.MAX_RESEND < 1.2
        count = len(reports_in(sent))
        assert count < 10_000 and numbers.first == numbers.next == 10_001
        assert fund.say(wire.Beat, "XYZ", count + 1)[0].first == count + 1

    def test_a_mailbox_is_bounded_in_bytes_and_keeps_its_latest_batch(self):
        mailbox, body = Mailbox(), bytes(limits.KEPT_REPORT_BYTES // 4)
        for first in range(1, 10):
            mailbox.keep(Batch(first, 1, 0, body))
        assert [batch.first for batch in mailbox.batches] == [6, 7, 8, 9]
        mailbox.keep(Batch(10, 1, 0, body * 5))
        assert ([batch.first for batch in mailbox.batches], mailbox.next) == ([10], 11)


class TestFrames:
    def flood(self, plug, frames, size=1_000):
        for n in range(frames):
            post(plug, wire.Commands, "XYZ", 1 + n * size, [MassQuote([])] * size)

    def test_a_firms_flood_waits_in_the_router_and_is_all_applied_in_order(self):
        cluster = market(steps=1_000)
        fund, other = Plug(cluster, "FUND/a"), Plug(cluster, "OTHER/a")
        self.flood(fund, 120)
        assert len(reports_in(other.send(order("a", symbol=ABC), book="ABC"))) == 1
        most = 0
        while queued := len(cluster.sequencer("XYZ").queue):
            most = max(most, queued)
            cluster.advance(MILLISECOND)
        assert most < limits.MAX_BACKLOG + 2 * limits.FIRM_WINDOW // len(encode(MassQuote([])))
        heard = fund.take()
        assert {type(message) for message in heard} == {wire.Reports}
        assert heard[-1].done == 120_000

    def test_past_its_share_of_the_router_only_that_firm_is_busy(self):
        cluster = market()
        cluster.network.lost = ["credit"]
        fund, other = Plug(cluster, "FUND/a"), Plug(cluster, "OTHER/a")
        for _ in range(10):
            post(fund, wire.Beat, "XYZ", 0)
            post_padded(fund, limits.MAX_HELD_BYTES // 8)
        refused = [it for it in fund.take() if isinstance(it, wire.Refused)]
        assert [it.code for it in refused] == ["busy"] * 2
        assert len(reports_in(other.send(order("a")))) == 1
        cluster.network.lost = []
        cluster.advance(SECOND)
        other.send(order("b"))  # the router's next turn asks again for the credit that was lost
        assert len(fund.take()) == 16

    def test_a_firm_whose_beats_wait_behind_its_own_work_is_not_disconnected(self):
        careful = Membership(firm="FUND", cancel_on_disconnect=True)
        cluster = market(steps=1_000, members=[careful], heartbeats=True)
        cluster.pause = 100 * MILLISECOND
        busy, quiet = Plug(cluster, "FUND/busy"), Plug(cluster, "FUND/quiet")
        quiet.send(order("a"))
        quiet.say(wire.Beat, "ABC", 0)
        self.flood(busy, 120)
        cluster.advance((SESSION_TIMEOUT + 4) * PULSE)
        assert quiet.name in cluster.servers[SHARD].served["ABC"].subscribers
        assert finish(busy, 7)[-1].done == 120_000
        cluster.advance(15 * SECOND)
        history = cluster.sequencer("XYZ").reports_from("FUND", 2)
        (cancelled,) = msgspec.msgpack.decode(history[0].body, type=list[Cancelled])
        assert cancelled.reason == "disconnect"

    def test_the_operators_delay_holds_so_many_bytes_for_each_target(self):
        cluster = market()
        operator, fund, other = (Plug(cluster, f"{it}/a") for it in (OPERATOR, "FUND", "OTHER"))
        for target in ("FUND", "OTHER"):
            operator.say(wire.Disturb, "", 1, target, "delay", MILLISECOND)
        for _ in range(10):
            post_padded(fund, limits.MAX_DELAYED_BYTES // 8)
        other.send(order("a"))
        assert (len(finish(fund)), len(reports_in(other.take()))) == (8, 1)
        assert cluster.router.take_counts()["dropped", "disturbed"] == 2


@pytest.mark.parametrize("steps", [0, 50], ids=["while others queue", "at once"])
def test_a_firm_past_the_member_limit_is_refused_and_leaves_nothing_behind(steps):
    seated = [Membership(firm=f"F{n}") for n in range(limits.MAX_MEMBERS - 2)]
    cluster = market(steps, members=seated)
    Plug(cluster, "LAST/a").send(order("a"))
    book = cluster.servers[SHARD].served["XYZ"]
    before = list(map(encode, book.sequencer.dump()))
    for n in range(20):
        (refused,) = Plug(cluster, f"LATE{n}/a").send(order("a"))
        assert (refused.code, refused.first) == ("access", 1)
        assert refused.reason == "XYZ already has 10,000 members"
    assert list(map(encode, book.sequencer.dump())) == before
    assert list(book.subscribers) == ["LAST/a"]
    for firm in ("F1", OPERATOR):
        assert Plug(cluster, f"{firm}/a").send(order("a"))[-1].received == 1


def test_a_subscription_that_matches_no_book_costs_the_servers_nothing():
    cluster = market()
    watcher = Plug(cluster, "FUND/a")
    cluster.network.sizes.clear()
    for n in range(100):
        watcher.port.subscribe(f"market N{n} ".encode())
    assert watcher.take() == [] and SHARD not in cluster.network.sizes
    watcher.port.subscribe(b"market X")
    watcher.send(order("a"))
    assert [message.book for message in watcher.feed] == ["XYZ"]


def test_no_credit_is_asked_of_a_peer_that_does_not_offer_it():
    """On several hosts, a process of the first release may be the peer, and would fail on it."""
    cluster = market(steps=10_000)
    fund, server = Plug(cluster, "FUND/a"), cluster.servers[SHARD]
    cluster.network.lost = ["topics", "credit-request", "answer-piece"]
    cluster.router.receive(f"#{SHARD}".encode(), encode(["announce", {}]))
    server.receive(internal.ROUTER, encode(["topics", []]))
    for _ in range(3):
        assert len(reports_in(fund.send(*[Cancel(LONG)] * 5_000))) == 5_000
    fund.send(*(order(f"{n:064}") for n in range(4_000)))
    assert len(fund.ask(queries.AskAccount()).orders) == 4_000
