"""Crosses, and the terms that came after the filings. Most run simulated and on real processes."""

import datetime
from decimal import Decimal as D

import msgspec
import pytest

from lasalle import Rejected, Strategy
from tests.lasalle.sdk.markets import BUY_WRITE, C45, C50, HYB, SAL, SimulatedMarket, quote_xyz


@pytest.fixture
def simulated(tmp_path):
    market = SimulatedMarket(tmp_path)
    quote_xyz(market.client("MM"))
    return market


def fills(order):
    return [(it.qty, str(it.price), it.rule) for it in order.fills]


@pytest.mark.parametrize(
    ("side", "other", "stop", "better"),
    [("buy", "sell", "1.18", "1.15"), ("sell", "buy", "1.02", "1.05")],
)
def test_a_cross_is_auctioned_and_answered(market, maker, fund, side, other, stop, better):
    rival = market.client("RIVAL")  # with no appointment
    agency, contra = fund.cross(side, 30, C45, stop, match="any")
    assert [(it.state, it.side, it.price) for it in (agency, contra)] == [
        ("live", side, D(stop)),
        ("live", other, None),
    ]
    assert fund.open_orders() == [agency, contra]
    (auction,) = rival.auctions("XYZ", timeout=30)
    assert (auction.kind, auction.side, auction.qty, auction.price) == ("aim", side, 30, D(stop))
    first, level = (
        rival.respond(auction, other, *it, origin="bd") for it in ((5, better), (30, stop))
    )
    with pytest.raises(Rejected, match="auctioned"):
        contra.cancel()
    market.advance("1s")
    assert fills(contra) == [(5, better, "auto-match"), (10, stop, "initiator")]
    assert {it.via for it in agency.fills} == {"aim"}
    assert [(it.state, it.filled) for it in (agency, contra, first, level)] == [
        ("filled", 30),
        ("cancelled", 15),
        ("filled", 5),
        ("cancelled", 10),
    ]
    assert fund.positions() == {C45: 15 if side == "buy" else -15}


@pytest.mark.parametrize(
    ("match", "limit", "matched"),
    [(None, "1.18", []), ("1.16", "1.16", ["1.16"]), (1.15, "1.15", ["1.15", "1.16"])],
)
def test_the_contra_follows_as_far_as_its_match(simulated, match, limit, matched):
    agency, contra = simulated.client("FUND").cross("buy", 30, C45, "1.18", match)
    rival = simulated.client("RIVAL")
    for price in ("1.14", "1.15", "1.16"):
        rival.respond(rival.auctions("XYZ")[0], "sell", 1, price)
    assert agency.wait()
    assert contra.price == D(limit)
    assert [price for _, price, rule in fills(contra) if rule == "auto-match"] == matched


def test_each_side_of_a_cross_has_its_own_id_origin_account_and_effect(simulated):
    fund, other = simulated.client("FUND"), simulated.client("FUND")
    simulated.operator.set("XYZ", {"fee-bd": "0.20", "fee-mm": "0.30"})
    agency = {"id": "a", "origin": "bd", "account": "A1", "effect": "open"}
    contra = {"id": "c", "origin": "mm", "account": "OWN", "effect": "close"}
    with fund.batch(wait=True):
        sent = fund.cross(
            "buy", 1, C45, "1.10", **agency, **{f"contra_{k}": v for k, v in contra.items()}
        )
        assert (fund.order("a"), fund.order("c")) == sent
    seen = other.open_orders()
    simulated.advance("1s")
    for orders in (sent, seen):
        assert [(it.id, it.account, it.effect, it.fills[0].fee) for it in orders] == [
            ("a", "A1", "open", D("0.20")),
            ("c", "OWN", "close", D("0.30")),
        ]


def test_a_refused_cross_rejects_both_orders(market, maker, fund):
    with pytest.raises(Rejected, match=r"above the offer of 1.20$") as refused:
        fund.cross("buy", 5, C45, "1.21", id="a", contra_id="c")
    assert [(it.id, it.code) for it in refused.value.each] == [("a", "cross"), ("c", "cross")]
    fund.reports()
    refused = [
        *fund.cross("buy", 5, SAL, "1.10", contra_account="OWN", wait=False),
        *fund.cross("buy", 5, "XYZ", "39.91", wait=False),
        *fund.cross("buy", 5, BUY_WRITE, "38.80", wait=False),
        *fund.cross("buy", 5, C45, "1.10", "1.11", wait=False),
        *fund.cross("buy", 5, C45, "1.10", id="same", contra_id="same", wait=False),
    ]
    after = fund.buy(1, C50, "0.05")
    fund.flush()
    assert {(it.state, it.leaves, bool(it.reason)) for it in refused} == {("rejected", 0, True)}
    assert fund.open_orders() == [after]
    told = [(it.id, it.account) for it in fund.reports() if it.kind == "rejected"]
    assert sorted(told) == sorted((it.id, it.account) for it in refused)


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ({"match": "all"}, 'a price or "any"'),
        ({"match": True}, 'a price or "any"'),
        ({"price": None}, "price"),
        ({"side": "both"}, "side"),
        ({"contra_origin": "firm"}, "origin"),
        ({"effect": "opening"}, "effect"),
        ({"contra_id": 7}, "contra_id"),
        ({"account": "a\nb"}, "account"),
    ],
)
def test_a_malformed_cross_is_not_sent(simulated, mistake, named):
    fund = simulated.client("FUND")
    with pytest.raises(Rejected, match=named) as refused:
        fund.cross(**{"side": "buy", "qty": 1, "symbol": C45, "price": "1.10"} | mistake)
    assert (refused.value.code, fund.reports()) == ("malformed", [])


def test_a_cross_in_a_batch_that_is_abandoned_or_refused_whole_rejects_both(simulated):
    fund = simulated.client("FUND")
    with pytest.raises(KeyError), fund.batch():
        unsent = fund.cross("buy", 1, C45, "1.10")
        raise KeyError
    assert [it.state for it in unsent] == ["rejected"] * 2

    session = fund._link.venue.session
    send = session.send_commands

    def send_a_later_version(frame, _):  # the router refuses the frame, and the session with it
        later = msgspec.structs.replace(frame, version=2)
        send(later, msgspec.msgpack.encode(later))

    session.send_commands = send_a_later_version
    refused = fund.cross("buy", 1, C45, "1.10", account="A1", wait=False)
    session.send_commands = send
    assert refused[1].wait()
    assert [(it.state, "version" in it.reason) for it in refused] == [("rejected", True)] * 2
    assert [(it.id, it.code, it.account) for it in fund.reports()] == [
        (refused[0].id, "version", "A1"),
        (refused[1].id, "version", None),
    ]
    assert [it.state for it in fund.cross("buy", 1, C45, "1.10")] == ["live"] * 2


def test_a_cross_outlives_a_dropped_session_and_a_dead_shard(live):
    quote_xyz(live.client("MM"))
    fund = live.client("FUND")
    live.operator.drop(fund.session, "1h")
    orders = fund.cross("buy", 5, C45, "1.10", wait=False)
    live.operator.drop(fund.session, 0)
    fund.flush()
    live.restart("XYZ")
    live.advance("1s")
    assert all(order.wait(30) for order in orders)
    assert [fills(order) for order in orders] == [[(5, "1.10", "initiator")]] * 2
    kinds = [it.kind for it in fund.reports()]
    assert kinds == ["accepted", "accepted", "auctioned", "fill", "fill"]


def test_a_strategy_hears_of_an_aim_answers_it_and_hears_it_end(simulated):
    heard = []

    class Improver(Strategy):
        def on_start(self):
            self.trader.follow("XYZ", market=False, stock=False)

        def on_auction(self, auction):
            heard.append(auction.kind)
            self.trader.respond(auction, "sell", 2, auction.price - D("0.01"), wait=False)

        def on_fill(self, fill):
            heard.append((fill.via, fill.qty, fill.price, fill.firm))

        def on_news(self, news):
            heard.append((news.kind, news.state, news.qty))

    simulated.simulation.add(Improver(), "RIVAL", latency="1ms")
    simulated.client("FUND").cross("buy", 5, C45, "1.10")
    simulated.advance("2s")
    assert heard == ["aim", ("aim", 2, D("1.09"), "RIVAL"), ("auction-ended", "aim", 5)]


def test_a_simulation_crosses_too(simulated):
    with simulated.simulation as broker:
        agency, contra = broker.cross("sell", 3, C45, "1.01", account="A")
        assert agency.wait()
        (trade,) = broker.trades()
        assert (trade["via"], trade["sell_id"], trade["buy_id"]) == ("aim", agency.id, contra.id)
        assert [row["account"] for row in broker.fills()] == ["A", None]


def test_a_stop_is_moved_and_then_elected_at_its_new_price(market, maker, fund):
    order = fund.buy(2, C45, "1.20", stop="1.30")
    order.replace(stop=1.25)
    fund.replace(order.id, qty=3)
    other = market.client("FUND")
    assert {(it.stop, it.qty) for it in (order, *other.open_orders())} == {(D("1.25"), 3)}
    assert [(it.kind, it.stop) for it in fund.reports()] == [
        ("accepted", D("1.30")),
        ("replaced", D("1.25")),
        ("replaced", D("1.25")),
    ]
    fund.replace(order, stop="1.00")  # which the bid has reached
    market.advance(0)
    assert (order.state, order.stop, other.order(order.id).stop) == ("filled", 1, 1)
    with pytest.raises(Rejected, match="not a stop"):
        fund.buy(1, C45, "1.05").replace(stop="1.10")


def test_a_replace_goes_to_the_market(market, maker, fund):
    order = fund.buy(2, C45, "1.05")
    with pytest.raises(Rejected, match="not both"):
        order.replace(price="1.10", market=True)
    order.replace(3, market=True)
    assert (order.state, order.price, order.filled, order.average) == ("filled", None, 3, D("1.20"))
    with pytest.raises(Rejected, match="needs a limit"):
        fund.buy(1, C45, "1.05", post_only=True).replace(market=True)


def test_an_order_shows_its_terms_however_it_was_learnt_of(market, maker, fund):
    listening = market.client("FUND")
    terms = {"post_only": True, "iso": True, "account": "A1", "effect": "close", "tif": "gtd"}
    terms["expires"] = datetime.date(2007, 10, 26)
    own, plain = fund.buy(1, C45, "1.05", **terms, wait=False), fund.buy(1, C45, "1.05")
    taking = fund.buy(1, C45, "1.20", **terms)
    assert (taking.state, taking.reason) == ("cancelled", "post-only")
    late = market.client("FUND")
    heard = [it.open_orders()[0] for it in (listening, late)]
    for order in (own, *heard, late.order(taking.id), market.operator.orders("FUND")[0]):
        assert {name: getattr(order, name) for name in terms} == terms
    assert [getattr(plain, name) for name in terms] == [False, False, None, None, "day", None]
    assert (plain.stop, plain.aon) == (None, False)


def test_an_account_and_an_effect_are_on_every_report_about_the_order(market, maker, fund):
    operator, label = market.operator, {"account": "A1", "effect": "open"}
    other, copy = market.client("FUND"), operator.drop_copy("FUND")
    copy.reports()
    order = fund.buy(5, C45, "1.05", **label)
    order.replace(6)
    with pytest.raises(Rejected):
        order.replace(price="1.02")
    operator.fill(order, 1, "1.05")
    (fill,) = operator.fills("FUND")
    operator.correct(fill, "1.04")
    operator.bust(fill)
    order.cancel()
    fund.buy(1, BUY_WRITE, "39.00", coa=True, **label)
    fund.buy(1, HYB, "1.10", origin="bd", **label)
    fund.buy(1, f"+1:{C45},-3:{C50}", "0.50", **label)
    market.advance("1s")
    kinds = {"accepted", "replaced", "rejected", "fill", "corrected", "busted", "cancelled"}
    for told in (fund.reports(), other.reports(), copy.reports()):
        assert {it.kind for it in told} == kinds | {"auctioned", "routed", "marketable"}
        assert {(it.account, it.effect, it.firm) for it in told} == {("A1", "open", "FUND")}
    fund.buy(1, C45, "1.02", wait=False, **label)
    order.cancel(wait=False)
    fund.buy(1, C45, "0.05", tif="ioc")
    assert [it.account for it in fund.reports()] == ["A1", "A1", None, None]
