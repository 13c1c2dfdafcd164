"""Nothing is lost or repeated: across resends, absences, resets and the gateway's crashes."""

import functools
import itertools
import sqlite3

import pytest

from lasalle_core.errors import UserError
from lasalle_core.values.limits import KEPT_REPORTS
from lasalle_gateways.fix.store import FORMAT, Store
from lasalle_gateways.fix.trades import TradeReports
from tests.gateways.fix.engine import expect
from tests.gateways.fix.rig import ABC, BUY_WRITE, C45, C50, SPREAD, Crash, Notes, Rig
from tests.gateways.fix.test_orders import buy


def test_a_resent_report_keeps_its_repeating_group(rig):
    fund = rig.logon("FUND")
    (first,) = fund.ask(f"35=AB|11=s|54=1|{SPREAD}|38=1|40=2|44=0.5")
    rig.sleep("1s")
    rig.restart()
    fund.connect().ask("35=2|7=2|16=2")
    again = fund.heard[-1]
    assert (again[43], again[122], again.all(600)) == ("Y", first[52], [C45, C50])
    assert again.raw.partition("37=")[2][:-7] == first.raw.partition("37=")[2][:-7]


def test_gap_fills_are_numbered_for_the_heartbeats_that_they_replace(fund):
    for number in range(2, 10):
        fund.ask(buy(number) if number in (5, 7, 8) else "35=1|112=x")
    assert [message[35] for message in fund.heard[4:]] == ["8", "0", "8", "8", "0"]
    del fund.heard[:]
    fund.ask("35=2|7=5|16=9")
    expect(
        fund.heard,
        *("35=8|34=5|43=Y", "35=4|34=6|36=7|123=Y", "35=8|34=7", "35=8|34=8"),
        "35=4|34=9|36=10|123=Y",
    )


@pytest.mark.parametrize("crash", [False, True])
@pytest.mark.parametrize(("logon", "flag"), [("", "43=Y"), ("141=Y", "97=Y")])
def test_fills_from_while_it_was_away_reach_a_member(rig, fund, crash, logon, flag):
    fund.ask(buy("a"))
    fund.disconnect()
    rig.native.sell(4, C45, "1.00")
    rig.sleep("6s")
    if crash:
        rig.restart()
    rig.native.sell(6, C45, "1.00")
    rig.settle()
    expect(fund.connect(logon).news(), f"32=4|{flag}", f"32=6|39=2|{flag}")
    fund.disconnect()
    expect(fund.connect("141=Y").news())


def test_a_session_with_nothing_open_sleeps_and_misses_nothing(rig, fund):
    rig.native.sell(10, C45, "1.00")
    fill = fund.ask(buy("a"))[1]
    fund.disconnect()
    rig.sleep("6s")
    assert not rig.gateway.applications
    rig.operator.bust(1, C45)
    expect(fund.connect().news(), f"19={fill[17]}")
    expect(fund.ask(buy("a")), "150=8|103=6")
    expect(fund.ask(buy("b")), "150=0")


def test_a_session_too_far_behind_is_told_how_its_orders_stand(rig):
    fund = rig.logon("FUND")
    for id, price in (("part", "1.00"), ("whole", "1.05"), ("untouched", "0.50")):
        fund.ask(buy(id, price=price))
    rig.kill()
    rig.native.sell(14, C45, "1.00")
    desk = rig.native.client("FUND")
    for _ in range(KEPT_REPORTS // 1000 + 2):
        with desk.batch():
            for _ in range(1000):
                desk.buy(1, C50, "0.05", wait=False)
    rig.cluster.settle()
    rig.restart()
    expect(fund.connect().news(), "150=D|11=part|39=1|14=4|151=6", "150=D|11=whole|39=2|14=10")


def test_an_order_waits_for_a_book_that_is_away(rig, fund):
    fund.ask(buy("known"))
    rig.operator.delay("FUND", "1h")
    expect(fund.ask(buy("a")))
    fund.send(buy("b", symbol=ABC))
    rig.sleep("11s")
    expect(fund.news(), "35=j|380=4|379=b")
    rig.operator.delay("FUND", 0)
    expect(fund.news(), "150=0|11=a")
    expect(fund.ask(buy("b", symbol=ABC)), "150=0")


STORY = [
    buy("rests", price="0.95"),
    f"35=AB|11=write|54=1|{BUY_WRITE}|38=2|40=2|44=39",
    f"35=G|41=rests|11=moved|55={C45}|54=1|38=8|40=2|44=1.20",
    f"35=S|117=q|55={ABC}|132=1|134=5",
    buy("off-tick", price="1.02"),
    f"35=F|41=moved|11=gone|55={C45}|54=1",
]


def play(folder, version, crash_at, eager):
    """What the member and its drop copy end up with, and how many instants the story has."""
    folder.mkdir()
    rig = Rig(folder)
    rig.maker.quote(C45, "1.00", 10, "1.20", 5)
    rig.maker.quote("XYZ", "39.90", 1000, "40.00", 1000)
    engines = [rig.engine("MM1", version), rig.engine("MM1", version, "LASALLE-COPY")]

    def settle():
        try:
            rig.settle()
        except Crash:
            rig.restart()
            for engine in engines:
                engine.connect()
            rig.settle()

    rig.crash_at = rig.instants + crash_at
    for engine in engines:
        engine.connect()
    for text in STORY:
        engines[0].send(text)
        if not eager:
            settle()
    settle()
    instants, rig.crash_at = rig.instants, 0
    rig.sleep("1s")
    told = [
        sorted([m.get(tag, "") for tag in (35, 11, 117, 17, 150, 14, 32)] for m in engine.inbox)
        for engine in engines
    ]
    member = rig.native.client("MM1")
    return (told, member.positions(), member.open_orders(), len(rig.native.trades())), instants


@pytest.mark.parametrize(
    ("version", "eager"),
    [
        ("4.4", False),
        ("4.2", True),
        pytest.param("4.2", False, marks=pytest.mark.full),
        pytest.param("4.4", True, marks=pytest.mark.full),
    ],
)
def test_a_crash_at_any_instant_loses_and_repeats_nothing(tmp_path, version, eager):
    outcome, instants = play(tmp_path / "calm", version, -1, eager)
    told, positions, open_orders, _ = outcome
    assert ([len(each) for each in told], positions, open_orders) == (
        [10, 4],
        {"XYZ": 200, C45: 3},
        [],
    )
    assert instants > 40
    for instant in range(1, instants + 1):
        assert play(tmp_path / str(instant), version, instant, eager)[0] == outcome, instant


def test_the_crashes_catch_a_gateway_that_sends_before_it_commits(tmp_path, monkeypatch):
    calls = itertools.count()

    class Lazy(sqlite3.Connection):
        def commit(self):
            if not next(calls) % 4:
                super().commit()

    outcome, instants = play(tmp_path / "calm", "4.4", -1, False)
    monkeypatch.setattr(sqlite3, "connect", functools.partial(sqlite3.connect, factory=Lazy))
    with pytest.raises(AssertionError):
        for instant in range(1, instants):
            assert play(tmp_path / str(instant), "4.4", instant, False)[0] == outcome


def test_a_report_that_the_gateway_fails_on_stops_no_other_session(rig, fund, monkeypatch):
    other, faults = rig.logon("OTHER"), []
    fund.ask(buy("a"))
    monkeypatch.setattr(TradeReports, "fill", lambda *arguments: 1 / 0)
    monkeypatch.setattr(Notes, "note", lambda self, what, text: faults.append(text))
    rig.native.sell(1, C45, "1.00")
    expect(fund.news(), "35=5|58=the gateway failed on report XYZ-2; see its log")
    assert any("ZeroDivisionError" in text for text in faults)
    expect(other.ask(buy("b")), "150=0")


def test_a_store_that_cannot_be_read_is_refused(tmp_path):
    (tmp_path / "damaged.db").write_bytes(b"not a database" * 100)
    with pytest.raises(UserError, match=r"damaged\.db: .* Restore it, or remove it"):
        Store(tmp_path / "damaged.db")
    later = Store(tmp_path / "later.db")
    later.db.execute(f"PRAGMA user_version = {FORMAT + 1}")
    later.close()
    with pytest.raises(UserError, match="a later release"):
        Store(tmp_path / "later.db")
