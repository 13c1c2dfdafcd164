"""What makes it a market: information, impact, fat tails, and makers who adapt."""

from statistics import correlation, mean

import pytest

from lasalle import UserError, simulated_market
from lasalle.config import load_plan
from lasalle.lab.agents.market import populate
from lasalle.lab.agents.population import RETAIL
from lasalle.lab.studies.runs import read_variants
from lasalle_core.messages import reports
from tests.lasalle.config.chains.invented import invented_chain
from tests.lasalle.lab.agents.small import STYLES, errors, middle, seeds, small_market

CALL = "ONE071117C00100000"
NOBODY = {f"traders.{name}.share": 0 for name in ("retail", "informed", "broker", "fund")}


@pytest.fixture
def config(tmp_path):
    return small_market(tmp_path, expiries="[2007-11-17]", price=100)


@seeds(1, 8)
def test_returns_have_fat_tails_and_come_in_clusters_and_the_surface_moves(tmp_path, seeds):
    config = small_market(tmp_path, expiries="[2008-10-18]")
    for seed in seeds:
        with simulated_market(config=config, seed=seed, settings=NOBODY) as market:
            prices, volatilities = [], []
            market.sleep("500ms")
            for second in range(2_000):
                market.sleep("1s")
                prices.append(middle(market.top("ONE")))
                if second % 100 == 0:
                    volatilities.append(market.greeks("ONE081018C00400000").iv)
        moves = changes(prices)
        assert mean(it**4 for it in moves) / mean(it**2 for it in moves) ** 2 > 4
        bursts = [sum(map(abs, moves[at : at + 20])) for at in range(0, 1_980, 20)]
        assert correlation(bursts[1:], bursts[:-1]) > 0.1
        assert correlation(changes(prices[::100]), changes(volatilities)) < -0.2


def changes(values):
    return [after - before for before, after in zip(values, values[1:], strict=False)]  # noqa: RUF007


def test_buying_moves_the_stock_for_good_and_a_round_trip_loses(config):
    def trade(*sides):
        with simulated_market(config=config, seed=4, settings=NOBODY) as market:
            market.sleep("500ms")
            edge = 0
            for side in sides:
                before = middle(market.top("ONE"))
                if side:
                    order = market.submit("buy" if side > 0 else "sell", 20_000, "ONE")
                    edge += side * (before - float(order.average))
                market.sleep("1s")
            return middle(market.top("ONE")), edge

    untouched, _ = trade(*[0] * 100)
    assert trade(*[1] * 50, *[0] * 50)[0] - untouched == pytest.approx(0.50, abs=0.015)
    price, edge = trade(*[1] * 50, *[-1] * 50)
    assert price == pytest.approx(untouched, abs=0.015)
    assert edge < -0.50  # more than the 50 lots gained from their own push, a cent each


def play(config, seed, minutes, **settings):
    """Give the realised spread of customers' trades, and the makers' mean width and size."""
    with simulated_market(config=config, seed=seed, rate=3, settings=settings) as market:
        series = market.series("ONE")
        makers = [market.client(firm) for firm in STYLES]
        middles, quotes = [], []
        start = market.now
        for tick in range(minutes * 6):
            market.sleep("10s")
            middles.append({symbol: middle(market.top(symbol)) for symbol in series})
            if tick >= minutes * 3:
                quotes += [
                    it for maker in makers for it in maker.open_quotes() if it.bid and it.ask
                ]
        kept = contracts = 0
        for fill in market.fills(RETAIL, floats=True):
            if (later := (fill["time"] - start) // 10**10 + 3) < len(middles):
                gain = fill["price"] - middles[later][fill["symbol"]]
                kept += 2 * fill["qty"] * (gain if fill["side"] == "buy" else -gain)
                contracts += fill["qty"]
    width = mean(float(it.ask - it.bid) for it in quotes)
    return kept / contracts, width, mean(it.bid_size for it in quotes)


@seeds(1, 8)
def test_more_informed_flow_lowers_the_realised_spread_and_widens_quotes(config, seeds):
    for seed in seeds:
        few = play(config, seed, 4, **{"traders.informed.share": 0})
        many = play(config, seed, 4, **{"traders.informed.share": 0.5})
        assert many[0] < few[0]
        assert many[1] > few[1]


@seeds(1, 8)
def test_makers_quote_larger_under_pro_rata_than_under_time(config, seeds):
    ratios = [
        play(config, seed, 4, allocation="pro-rata")[2]
        / play(config, seed, 4, allocation="time")[2]
        for seed in seeds
    ]
    assert mean(ratios) > 1.1
    assert len(seeds) < 5 or errors([ratio - 1 for ratio in ratios]) > 3


def test_customers_trade_every_expiry_and_out_to_ten_delta(tmp_path):
    (tmp_path / "chain.csv").write_text(invented_chain("SPY", 300.05, range(260, 340), weeks=5))
    with simulated_market(chains=tmp_path / "chain.csv", rate=20) as market:
        market.sleep("30s")
        traded = {it["symbol"] for it in market.trades()} & set(market.series("SPY"))
        assert len({symbol[:9] for symbol in traded}) == 5
        assert sum(abs(market.greeks(symbol).delta) < 0.15 for symbol in traded) >= 5


@pytest.mark.parametrize("style", ["american", "european"])
def test_customers_exercise_early_what_has_no_time_value(tmp_path, style):
    config, heard = small_market(tmp_path, expiries="[2007-10-30]", price=100, step=10), []
    plan = load_plan(config, demo=True, overrides={"style": style})
    with populate(plan, 1, 5, "FUND", on_tape=lambda *it: heard.extend(it[2])) as market:
        market.sleep("61s")
        market.operator().next_day()
    early = {it.symbol for _, it in heard if type(it) is reports.Exercised}
    assert bool(early) == (style == "american")
    assert all((it[9] == "C") == (int(it[10:]) < 100_000) for it in early)


def test_a_traders_numbers_come_from_the_file_and_then_the_settings(config):
    tables = '[traders.MM1]\nsize = 7\nadapt = 0\n[traders.SIM-MM2]\nsize = 8\nlatency = "3ms"\n'
    config.write_text(config.read_text() + tables)
    settings = {"traders.mm2.size": 9, "traders.mm2.adapt": "0", "rate": 0.001}
    with simulated_market(config=config, settings=settings, rate=100) as market:
        market.sleep("5s")
        for firm, size in (("SIM-MM1", 7), ("SIM-MM2", 9)):
            assert {it.ask_size for it in market.client(firm).open_quotes()} == {size}
        assert not market.fills(RETAIL)
    variants = read_variants(config, [], ["rate=2", "rate=3", "traders.informed.share=0.3"])
    assert [(it.plan.rate, it.plan.traders["informed"]["share"]) for it in variants] == [
        (2, 0.3),
        (3, 0.3),
    ]


@pytest.mark.parametrize(
    ("setting", "value", "cause"),
    [
        ("traders.mm9.size", 1, "there is no trader 'mm9'; choose from house, mm1"),
        ("traders.mm1.sise", 1, "mm1 has no key 'sise'; did you mean size"),
        ("traders.mm1", 1, "write traders.NAME.KEY"),
        ("traders.mm1.size", 1.5, "not a whole number from 1"),
        ("traders.informed.share", "nan", "'nan' is not a number from 0 to 10"),
        ("traders.house.latency", "2s", "not a time from 0ms to 250ms"),
        ("rate", 0, "setting rate: '0' is not a number from 0.001 to 1,000"),
    ],
)
def test_a_bad_number_is_refused_with_its_cause(setting, value, cause):
    with pytest.raises(UserError, match=cause):
        simulated_market(settings={setting: value})


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("[traders.informd]\nshare = 1", "line 1: there is no trader 'informd'; did you mean inf"),
        ("[traders.away]\n\nshare = 1", r"line 3: \[traders.away\] has no key 'share'"),
        ("[traders.mm1]\nwidth = true", "line 2: width: 'True' is not a number"),
        ("[traders]\nmm1 = 5", "line 2: mm1 must be a table"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, table, cause):
    (tmp_path / "bad.toml").write_text(table)
    with pytest.raises(UserError, match=cause):
        load_plan(tmp_path / "bad.toml")
