"""A market that follows a recording."""

import datetime
import json
from decimal import Decimal

import pytest

from lasalle import simulated_market
from lasalle.cli import build
from lasalle.cluster.local import START
from lasalle.lab.market import open_market, read_market
from lasalle.lab.replay.recording import read_recording
from lasalle_core.errors import UserError
from lasalle_core.values.times import SECOND
from tests.lasalle.lab.replay.invented import BARS, CALL, LATE, PUT, chain, lean

QUIET = 0.001


def prices(top):
    return tuple(None if it is None else float(it) for it in (top.bid, top.ask))


def test_the_away_market_and_the_stock_follow_it_from_the_end_of_each_bar(tmp_path):
    paths = lean(tmp_path, BARS | {LATE: [(1, 0.31, 0.33)]})
    with simulated_market(replay=paths, rate=QUIET) as market:
        assert market.market_time.isoformat() == "2014-06-05T08:30:00-05:00"
        market.sleep("59999ms")
        assert sorted(market.series("ZZZ")) == [CALL, PUT]
        assert prices(market.away(CALL)) == prices(market.top(CALL)) == (None, None)
        assert prices(market.top("ZZZ")) == (49.9, 50.1)
        market.sleep("1ms")
        assert prices(market.away(CALL)) == prices(market.top(CALL)) == (2.0, 2.1)
        market.sleep("61s")
        assert prices(market.away(CALL)) == (1.75, 1.85)
        assert prices(market.top("ZZZ")) == (49.59, 49.62)
        assert prices(market.away(LATE)) == prices(market.top(LATE)) == (0.31, 0.33)
        assert market.trades() == []


def test_a_resting_order_fills_at_its_price_when_the_recording_reaches_it(tmp_path):
    settings = {f"traders.mm{n}.width": 20 for n in (1, 2, 3)}
    with simulated_market(replay=lean(tmp_path, BARS), rate=QUIET, settings=settings) as market:
        market.sleep("61s")
        reached, missed = market.buy(25, CALL, "1.85"), market.buy(1, CALL, "1.79")
        market.sleep("58s")
        assert reached.filled == 0
        market.sleep("2s")
        assert (reached.filled, reached.average) == (10, Decimal("1.85"))  # the recorded size
        market.sleep("10m")
        assert (reached.filled, missed.filled) == (20, 0)


@pytest.mark.parametrize("by_the_clock", [False, pytest.param(True, marks=pytest.mark.full)])
def test_each_day_has_its_file(tmp_path, by_the_clock):
    friday = {"ZZZ": [(0, 52.0, 52.02)], CALL: [(0, 3.01, 3.13)]}
    paths = lean(tmp_path, BARS) + lean(tmp_path, friday, "20140606")
    with simulated_market(replay=paths, rate=QUIET) as market:
        market.sleep("61500ms")
        market.buy(1, CALL, "2.10").wait()
        if by_the_clock:
            for _, member in market._members:  # the traders would only make the night slow
                if member._runner and member._runner._strategy not in market.players.values():
                    member.stop()
            market.models["ZZZ"].on_renewal.clear()
            market.sleep(86_400 - (market.now - START) / SECOND)
        else:
            market.operator().next_day()
        market.sleep("59s")
        assert prices(market.away(CALL)) == prices(market.top(CALL)) == (None, None)
        market.sleep("1s")
        assert market.trading_date("ZZZ") == datetime.date(2014, 6, 6)
        assert prices(market.away(CALL)) == (3.01, 3.13)
        assert sorted(market.series("ZZZ")) == [CALL, PUT]
        assert market.positions() == {CALL: 1}


def test_past_its_last_midnight_the_last_prices_stand(tmp_path):
    with simulated_market(replay=lean(tmp_path, BARS), rate=QUIET) as market:
        market.sleep("61s")
        model = market.models["ZZZ"]
        # As if the day had begun so long ago that it is now 23:59:58.
        bell = market.now - (15 * 3_600 + 1_798) * SECOND
        model.open_day(model.days[model.date].opening()[1], market.now, bell)
        before = model.spot(model.step(market.now))
        market.sleep("5s")
        assert model.spot(model.step(market.now)) == before


def test_numbers_that_a_replay_cannot_use_get_a_note(tmp_path, capsys):
    lean(tmp_path, BARS)
    words = ["simulate", "--replay", str(tmp_path), "--for", "1s", "--seeds", "1", "--jobs", "1"]
    for setting in ("away.width=1", "away.width=2", "mm1.width=2"):
        words += ["--set", f"traders.{setting}"]
    build()(words, standalone_mode=False)
    (note,) = [line for line in capsys.readouterr().err.splitlines() if "no effect" in line]
    assert "traders.away" in note


def tape_of(paths, seconds):
    recording, tape = read_recording(paths), []
    plan = read_market(None, [], recording, {})
    with open_market(
        plan, recording, 5, 1.0, "FUND", on_tape=lambda *it: tape.append(it)
    ) as market:
        market.sleep(seconds)
        return [repr(plan.listings), *(f"{time - START:015} {it!r}" for time, *it in tape)]


def assert_same_until(first, second, seconds):
    limit = f"{seconds * SECOND:015}"
    before = [[it for it in tape[1:] if it < limit] for tape in (first, second)]
    assert (first[0], before[0]) == (second[0], before[1])
    assert sum("Trade(" in it for it in before[0]) > 5
    assert first != second


def test_later_bars_change_nothing_before_they_end(tmp_path):
    """They are in other ticks, far wider and at another level, and they bring a new series."""
    changed = {
        "ZZZ": [*BARS["ZZZ"][:2], (1, 60.0, 61.0)],
        CALL: [BARS[CALL][0], (1, 4.01, 19.03)],
        PUT: BARS[PUT][:1],
        LATE: [(1, 5.51, 5.57)],
    }
    first, second = (
        tape_of(lean(tmp_path / n, it), 122) for n, it in (("a", BARS), ("b", changed))
    )
    assert_same_until(first, second, 120)


def test_later_rows_of_a_chain_change_nothing_before_their_time(tmp_path):
    early = [("2014-06-05 09:30:00", it, 2, 2.1, 50) for it in (CALL, PUT)]
    usual = [("2014-06-05 09:30:40", CALL, 2.2, 2.3, 50.3)]
    other = [("2014-06-05 09:30:40", it, 4.01, 19.03, 57) for it in (CALL, LATE)]
    first, second = (tape_of([chain(tmp_path / "c.csv", early + it)], 42) for it in (usual, other))
    assert_same_until(first, second, 40)


def test_simulate_replays_every_day_and_settles_at_the_recorded_close(tmp_path, capsys):
    rows = [
        (f"2014-06-{day} {time}", CALL, *market)
        for day in (19, 20)
        for time, *market in (("09:30:00", 2, 2.1, 52), ("16:00:00", 4.9, 5.1, 55))
    ]
    (tmp_path / "mine.py").write_text(
        "from lasalle import Strategy\n"
        "class Buy(Strategy):\n"
        f"    def on_start(self): self.trader.buy(1, '{CALL}', '2.10', tif='ioc')\n"
    )
    words = ["simulate", "--replay", str(chain(tmp_path / "c.csv", rows)), "--for", "3s", "--json"]
    words += ["--strategy", str(tmp_path / "mine.py"), "--rate", str(QUIET), "--set", "sal=off"]
    build()(words, standalone_mode=False)
    (run,) = json.loads(capsys.readouterr().out)["runs"]
    assert run["positions"]["TRADER"] == {"ZZZ": 100}
    assert run["pnl"]["TRADER"] == 5_500 - 5_000 - 210
    with pytest.raises(UserError, match="--days 3: the recording has 2"):
        build()([*words, "--days", "3"], standalone_mode=False)


def test_recording_a_run_changes_nothing_in_it(tmp_path, capsys):
    lean(tmp_path, BARS | {CALL: [(0, 2.00, 2.10), (1, 1.50, 2.10)]})
    words = ["simulate", "--replay", str(tmp_path), "--for", "140s", "--json"]
    for more in ([], ["--record", str(tmp_path / "rows")]):
        build()(words + more, standalone_mode=False)
    plain, recorded = capsys.readouterr().out.splitlines()
    assert plain == recorded


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("[class.XYZ]\nseries = ['XYZ141220C00045000']", "class XYZ is not"),
        ("time = 09:00:00", "takes no `time`"),
        ('[schedule]\nday = "10m"', "keeps its own dates"),
    ],
)
def test_a_configuration_that_contradicts_it_is_refused(tmp_path, config, message):
    (tmp_path / "m.toml").write_text(config)
    with pytest.raises(UserError, match=message):
        simulated_market(config=tmp_path / "m.toml", replay=lean(tmp_path, BARS))
