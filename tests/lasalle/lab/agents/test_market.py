"""The simulated traders, on the real machines."""

from collections import Counter
from decimal import Decimal
from random import Random
from statistics import median, stdev

import pytest

from lasalle import UserError, simulated_market
from lasalle.cluster.local import START
from lasalle.config import load_plan
from lasalle.lab.agents.calibration import Calibration
from lasalle.lab.agents.clock import YEAR, elapsed, moment
from lasalle.lab.agents.learning import Learner
from lasalle.lab.agents.market import populate
from lasalle.lab.agents.model import ClassModel
from lasalle.lab.agents.path import Shocks, Underlying
from lasalle.lab.agents.population import BROKER, FUND, RETAIL
from lasalle.lab.agents.quoting import MakerState
from lasalle.lab.agents.surface import Surface
from lasalle.lab.studies.measures import VIAS
from lasalle_core.messages import commands, feed, reports
from lasalle_core.messages.tape import Trade
from lasalle_core.values.black import black, implied_spread
from lasalle_core.values.symbols import parse_occ
from lasalle_core.values.times import BELL, MILLISECOND, SECOND
from tests.lasalle.config.chains.invented import invented_chain
from tests.lasalle.lab.agents.small import STYLES, errors
from tests.manual import ROOT


def record(duration, seed=1, rate=2, **settings):
    tape = []
    plan = load_plan(demo=True, overrides=settings)

    def keep(time, book, entries):
        tape.extend((time, book, *entry) for entry in entries)

    with populate(plan, seed, rate, "WATCHER", on_tape=keep) as simulation:
        simulation.sleep(duration)
        return list(tape)


def of(kind, tape):
    return [row for row in tape if isinstance(row[3], kind)]


@pytest.fixture(scope="module")
def tape():
    return record("2m")


def model_of(name="XYZ", **options):
    plan = load_plan(demo=True)
    listing = next(listing for listing in plan.listings if listing.name == name)
    return ClassModel(plan.chains[name], listing.settings, listing.members, 1, 0, **options)


def test_blacks_formula_gives_the_textbook_value_and_inverts():
    value, delta = black("C", 1_000_000, 1_000_000, 0.2)
    assert (round(value), round(delta, 4)) == (79_656, 0.5398)
    put, _ = black("P", 1_000_000, 900_000, 0.2)
    assert implied_spread("P", 1_000_000, 900_000, put) == pytest.approx(0.2, rel=1e-5)


def test_series_start_inside_the_chains_markets_and_the_underlying_has_its_volatility():
    model = model_of("ABC")
    for series in load_plan().chains["ABC"].series:
        value = model.value(model.surface.option(str(series.occ)), 0)
        assert series.bid < value < series.ask
    moves = [model.spot(step + 1) / model.spot(step) - 1 for step in range(20_000)]
    assert stdev(moves) * YEAR**0.5 == pytest.approx(0.32, rel=0.05)


def test_the_fit_to_the_spy_chain_has_the_errors_that_the_manual_states(outside_data):
    plan = load_plan(None, [outside_data / "chains" / "cboe_2025_spy.csv"])
    (listing,), (chain,) = plan.listings, plan.chains.values()
    model = ClassModel(chain, listing.settings, listing.members, 1, 0, listing.time)
    misses = []
    for series in chain.series:
        option = model.surface.option(str(series.occ))
        cents = abs(model.value(option, 0) - (series.bid + series.ask) / 2) / 100
        misses.append((abs(model.delta(option, 0)), cents))
    manual = (ROOT / "docs/simulation.md").read_text()
    for reach in (0.1, 0.4, 0.5):
        own = [cents for delta, cents in misses if abs(delta - 0.5) <= reach or reach == 0.5]
        assert f"| {len(own):,} | {median(own):.0f} | {max(own):.0f} |" in manual


@pytest.mark.parametrize("days", [1, 4, 20])
def test_over_thousands_of_seeds_a_straddle_keeps_its_value(days):
    """The stock's moves must make up for the time value that it loses in these days."""
    chain = load_plan().chains["ABC"]
    fit = Calibration(chain, start := moment(chain.date, BELL))
    surface, state = Surface(chain, fit, american=True), Underlying(1_100_000, start)
    legs = [surface.option(f"ABC071117{right}00110000").place for right in "CP"]
    until = start + days * 86_400
    variance = fit.variance(elapsed(start, until))
    later = [Shocks(Random(seed), fit.skew).gap(state, until, variance) for seed in range(3_000)]
    cost = surface.value(state, 0).values[legs].sum()
    gains = [surface.value(it, 0).values[legs].sum() / cost - 1 for it in later]
    assert abs(errors(gains)) < 3


def test_widths_follow_the_money(tmp_path):
    """Those near a lower money were deep in the chain's, and so were several times as wide."""
    (tmp_path / "chain.csv").write_text(invented_chain("SPY", 300.05, range(250, 350), weeks=1))
    (chain,) = load_plan(None, [tmp_path / "chain.csv"]).chains.values()
    start = moment(chain.date, BELL)
    surface, widest = Surface(chain, Calibration(chain, start), american=True), []
    for move in (1, 0.95):
        state = Underlying(chain.price * move, start)
        near = surface.select(state, surface.value(state, 0)).near
        widest.append(max(option.half_width for option in near[0]))
    assert widest[1] < 1.2 * widest[0]


def test_in_the_demo_the_underlying_stays_near_the_chains_price():
    model = model_of(mean_reverting=True)
    assert max(abs(model.spot(step) / 398_000 - 1) for step in range(23_400)) < 0.006


def test_a_maker_leans_against_its_inventory():
    state = MakerState(model := model_of("ABC"), "HOUSE", STYLES["HOUSE"], Learner(model, 0, 0))
    option = state.model.surface.option("ABC071117C00090000")
    value = state.model.value(option, 0)
    markets = []
    for position in (200, 0, -200):
        state.positions[option] = position
        markets.append(state.market(option, model.worth(option, 0)))
    bids, asks = zip(*markets, strict=True)
    assert bids[0] < bids[1] < bids[2] < value < asks[0] < asks[1] < asks[2]


def test_the_built_in_market_uses_every_mechanism(tape):
    assert {trade.via for *_, trade in of(Trade, tape)} | {"cob"} == set(VIAS)
    # Complex orders are spread over so many strategies that two seldom meet outside an auction.
    plain = record("30s", rate=2, coa="off", **{"traders.fund.share": 4})
    assert "cob" in {trade.via for *_, trade in of(Trade, plain)}
    early = [row for row in tape if row[0] < START + 30 * SECOND]
    assert {it.kind for *_, it in of(feed.AuctionEnded, early)} == {"sal", "hal", "coa", "aim"}
    assert [book for _, book, *_ in of(feed.Notice, early)] == ["IDX"]


def test_the_broker_crosses_and_the_makers_answer(tape):
    crossed = [it for *_, it in of(Trade, tape) if it.via == "aim"]
    assert {it.rule for it in crossed} >= {"initiator", "uma", "pro-rata"}
    assert {firm for it in crossed for firm in (it.buyer, it.seller)} >= {BROKER, *STYLES}


def test_no_trader_sends_what_could_never_be_accepted(tape):
    """They lose races, such as to move a quote that has just stopped an order."""
    refusals = Counter(it.code for *_, it in of(reports.Rejected, tape))
    assert not {"tick", "price", "malformed", "not-appointed", "unknown-symbol"} & set(refusals)
    assert refusals.total() < len(of(reports.Accepted, tape)) / 20


def test_customers_favour_near_strikes_and_expiries(tape):
    orders = [it.order for _, book, firm, it in of(reports.Accepted, tape) if firm == RETAIL]
    series = [parse_occ(order.symbol) for order in orders if order.symbol.startswith("XYZ")]
    strikes = Counter(abs(occ.strike - 400_000) for occ in series)
    assert strikes[25_000] > 2 * strikes[100_000]
    assert Counter(occ.expiry.month for occ in series).most_common()[0][0] == 11


def test_makers_hedge_on_cbsx_and_seldom_trade_with_each_other(tape):
    trades = of(Trade, tape)
    hedgers = {f for _, book, _, it in trades if book == "cbsx:ABC" for f in (it.buyer, it.seller)}
    assert hedgers >= set(STYLES)
    options = [it for _, book, _, it in trades if not book.startswith("cbsx:")]
    assert sum({it.buyer, it.seller} <= set(STYLES) for it in options) < len(options) / 20


def test_other_rules_get_the_same_orders_and_away_markets(tape):
    def flow(rows):
        rows = [row for row in rows if row[0] < START + 40 * SECOND]
        accepted = [row for row in of(reports.Accepted, rows) if row[2] in (RETAIL, FUND)]
        return [(time, firm, it.order) for time, _, firm, it in accepted]

    other = record("40s", sal="off", hal="off", coa="off", allocation="time")
    assert len(flow(tape)) > 200
    assert flow(other) == flow(tape)
    assert flow(record("40s", seed=2)) != flow(tape)
    # An away market is set 4 ms into a second. At any other time, Linkage has used up its size.
    prices = [
        [
            row
            for row in of(commands.Away, rows)
            if row[0] < START + 40 * SECOND and (row[0] - START) % SECOND == 4 * MILLISECOND
        ]
        for rows in (tape, other)
    ]
    assert len(prices[0]) > 200
    assert prices[0] == prices[1]


@pytest.mark.parametrize("opening", ["both", "manual"])
def test_the_control_room_opens_a_class_that_waits_for_it(opening):
    books = {book for _, book, _, it in of(Trade, record("20s", opening=opening))}
    assert books >= {"XYZ", "ABC", "IDX"}


def test_a_user_can_trade_among_them():
    with simulated_market("FUND", seed=3) as fund:
        fund.sleep("5s")
        order = fund.buy(1, "+100:XYZ,-1:XYZ071117C00045000", "39.00", coa=True)
        order.wait(5)
        assert fund.positions() == {"XYZ": 100, "XYZ071117C00045000": -1}
        assert Decimal("38.5") < order.average < 39
    with pytest.raises(UserError, match="rate 0: give from"):
        simulated_market(rate=0)


@pytest.mark.parametrize("name", ["datashop_2016_vix.csv", "cboe_2011_spx.csv"])
def test_they_trade_a_real_chain_near_its_prices(outside_data, name):
    path = outside_data / "chains" / name
    (chain,) = load_plan(None, [path]).chains.values()
    markets = {str(series.occ): series for series in chain.series}
    with simulated_market(chains=path, rate=3) as market:
        market.sleep("15s")
        trades = [row for row in market.trades(floats=True) if row["symbol"] in markets]
    assert len(trades) > 20
    for row in trades:
        series, slack = markets[row["symbol"]], 1_000 + chain.price / 200
        assert series.bid - slack < row["price"] * 10_000 < series.ask + slack
