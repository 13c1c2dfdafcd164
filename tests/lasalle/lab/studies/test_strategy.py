"""`--strategy` and `--days`, and the accounts behind `pnl`."""

import json
from collections import Counter

import pytest

from lasalle.cli import build
from lasalle.config import load_plan
from lasalle.lab.agents.market import populate
from lasalle.lab.studies.measures import TradingSums
from lasalle.lab.studies.tally import Tally
from lasalle_core.errors import UserError
from lasalle_core.messages import commands, feed, reports
from lasalle_core.values.times import SECOND

CALL = "XYZ071117C00030000"
MARKET = """
date = 2007-11-15
[class.XYZ]
price = 40
expiries = [2007-11-17, 2007-12-22]
strikes = [30, 40, 50]
fee-customer = 0.25
"""
COVERED = f"""
import sys
from lasalle import Strategy

print("loaded")

class Covered(Strategy):
    def on_start(self):
        self.after(1, self.open)

    def open(self):
        self.trader.buy(200, "XYZ").wait()
        self.trader.sell(2, "{CALL}").wait()
        self.trader.buy(1, "XYZ071222C00030000", "0.05").wait()  # for ever

    def on_stop(self):
        print("cash", self.trader.cash())
"""


@pytest.fixture
def simulate(tmp_path, monkeypatch, capsys):
    """Run the command in this process, on a small market and with this strategy."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(MARKET)

    def run(source, *arguments, name="mine.py:Covered"):
        (tmp_path / "mine.py").write_text(source)
        words = ["simulate", "m.toml", "--for", "5s", "--json", "--jobs", "1", "--strategy", name]
        build()([*words, *arguments], standalone_mode=False)
        printed = capsys.readouterr()
        return json.loads(printed.out)["runs"], printed.err

    return run


def test_a_strategy_is_marked_at_true_values_after_fees(simulate):
    (run,), printed = simulate(COVERED)
    assert run["positions"] == {"TRADER": {"XYZ": 200, CALL: -2}}
    assert run["fees"]["TRADER"] == 0.5
    # So deep in the money, the two legs are worth the strike and hedge each other.
    cash = float(printed.split("cash ")[1].split()[0])
    assert run["pnl"]["TRADER"] == pytest.approx(cash + 6_000, abs=15)
    assert abs(run["greeks"]["TRADER"]["delta"]) < 10
    assert run["classes"]["XYZ"]["pnl"] == run["pnl"]
    kept = sum(run["fees"].values()) - sum(run["rebates"].values())
    assert sum(run["pnl"].values()) == pytest.approx(-kept)


def test_days_go_through_an_expiry(simulate):
    source = COVERED.replace('"0.05").wait()', '"0.05")')
    (before,), _ = simulate(source, "--days", "1")
    (after,), printed = simulate(source, "--days", "2")
    assert before["positions"]["TRADER"] == {"XYZ": 200, CALL: -2}
    assert after["positions"]["TRADER"] == {}
    assert after["pnl"]["TRADER"] == float(printed.split("cash ")[1].split()[0])
    assert after["greeks"]["TRADER"] == dict.fromkeys(("delta", "gamma", "theta", "vega"), 0)
    assert sum(after["ordered"].values()) > sum(before["ordered"].values())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("self.after(1, self.open)", "1 / 0", "mine.py, line 9: ZeroDivisionError"),
        ('buy(200, "XYZ")', 'buy(200, "NONE")', r"mine.py, line 12: .*NONE.*\(seed 1\)"),
        ('print("cash", self.trader.cash())', "sys.exit(3)", "mine.py, line 17: SystemExit"),
        ("def open(self)", "def open(self, what)", "mine.py, line 11: TypeError"),
        ("def on_start(self)", "def __init__(self, size)", "Covered is made with no arguments"),
        ('print("loaded")', "print(", "mine.py, line 5: SyntaxError"),
        ("class Covered", "class Other", "named Covered; write mine.py:Other"),
    ],
    ids=range(7),
)
def test_a_strategys_mistake_gets_its_file_and_line(simulate, old, new, message):
    with pytest.raises(UserError, match=message):
        simulate(COVERED.replace(old, new))


def test_a_placebo_has_the_same_rules_and_other_luck(simulate):
    (real, placebo), _ = simulate(COVERED, "--placebo", "--seeds", "1", "--rate", "10")
    assert (real["placebo"], placebo["placebo"]) == (False, True)
    assert real["settings"] == placebo["settings"]
    assert real["allocations"] != placebo["allocations"]


def test_the_accounts_agree_with_the_exchanges_own():
    plan = load_plan(demo=True, overrides={"fee-mm": "0.1", "fee-customer": "0.3"})
    tally = Tally([it.name for it in plan.listings], keep_rows=False)
    with populate(plan, 3, 3.0, "FUND", on_tape=tally.take) as market:
        market.sleep("15s")
        for firm in ("SIM-FUND", "SIM-RETAIL", "SIM-MM3", "SIM-CBSX"):
            member, accounts = market.client(firm), tally.accounts.values()
            assert sum(own.cash[firm] for own in accounts) == member.cash() * 10_000 != 0
            assert {
                k: v for own in accounts for k, v in own.held(firm).items()
            } == member.positions()


def test_the_brokers_customers_count_in_the_allocations():
    others = {f"traders.{name}.share": 0 for name in ("retail", "informed", "fund")}
    plan = load_plan(demo=True, overrides=others)
    tally = Tally([it.name for it in plan.listings], keep_rows=False)
    with populate(plan, 3, 10.0, "FUND", on_tape=tally.take) as market:
        market.sleep("15s")
        sums = TradingSums.total(tally.classes.values())
    # A trade between two customers fills both.
    assert sums.by_firm.total() + sums.by_firm["customers"] == sums.filled.total()
    assert sums.by_firm["SIM-BROKER"] >= sums.by_rule["initiator"] > 0


def test_the_spreads_and_sizes_of_two_fills():
    tally, firm = Tally(["XYZ"], keep_rows=False), "SIM-RETAIL"
    order = commands.Order("a", CALL, "buy", 4)

    def fill(qty, price):
        return firm, reports.Fill("a", CALL, "buy", qty, price, 0, 0, 0, "book", "uma", 1)

    top = feed.Top(CALL, 10_000, 7, 12_000, 3)
    tally.take(
        0, "XYZ", [("", top), (firm, reports.Accepted(order)), fill(3, 12_000), fill(1, 13_000)]
    )
    tally.realise(lambda symbol: 99_000, 29 * SECOND)  # too soon
    tally.realise(lambda symbol: 11_500, 30 * SECOND)
    measures = tally.classes["XYZ"].measures()
    assert (measures["quoted_size"], measures["disimproved"]) == (5, 0.25)
    assert (measures["effective_spread"], measures["realised_spread"]) == (25, 15)
    assert tally.accounts["XYZ"].pnl(lambda symbol: 11_500) == Counter({firm: -30 * 10_000})
