import datetime
import json
import time
from collections import Counter
from decimal import Decimal

import pytest
from msgspec.structs import replace

from lasalle.cli.statement import statement as print_statement
from lasalle.history.audit import verify
from lasalle.history.statement import statement
from lasalle.testing import Market as RealMarket
from lasalle_core.errors import UserError
from lasalle_core.messages.commands import Control, Correct, Exercise, Reset, Settle
from lasalle_core.values.prices import format_price
from lasalle_core.values.times import DAY
from tests.faults.replayed import Replayed
from tests.faults.simulator import simulate
from tests.lasalle.cluster.conftest import lasalle  # noqa: F401
from tests.lasalle.cluster.wiring import BUY_WRITE, CALL, order
from tests.lasalle.history.folders import Market, flip, later, trade
from tests.lasalle.history.stories import (
    EXPIRING,
    FIFTY,
    first_day,
    second_day,
    third_day,
    three_days,
)

# ruff: noqa: F811


def settled(day):
    kinds = {"exercised": day.exercises, "assigned": day.assignments, "lapsed": day.lapses}
    return [(kind, it.symbol, it.qty, it.shares, it.cash) for kind in kinds for it in kinds[kind]]


def test_each_day_has_its_trades_its_settlement_and_its_balances(data):
    three_days(data)
    first, second, weekend = (statement(data, "FUND", f"2007-11-{day}") for day in (15, 16, 17))
    assert [(it.time, it.id, it.qty, it.fee, it.cash) for it in first.trades] == [
        ("2007-11-15 08:31:30.000", "call", 5, "0.25", "-600.25"),
        ("2007-11-15 08:31:30.000", "fifty", 2, "0.10", "-60.10"),
    ]
    assert settled(first) == [("exercised", CALL, 2, 200, "-9000.00")]
    assert (first.opening_cash, first.fees, first.cash) == ("0.00", "0.35", "-9660.35")
    assert (first.opening_positions, first.positions) == ({}, {"XYZ": 200, CALL: 3, FIFTY: 2})
    assert first.closing_prices == {"XYZ": "44.00"}

    told = [(it.kind, it.fee, it.cash) for it in second.trades]
    assert told == [("fill", "0.05", "99.95"), ("bust", "-0.05", "-99.95")]
    assert settled(second) == [
        ("exercised", CALL, 3, 300, "-13500.00"),
        ("lapsed", FIFTY, 2, 0, "0.00"),
    ]
    assert (second.opening_cash, second.fees, second.cash) == ("-9660.35", "0.00", "-23160.35")
    assert (second.opening_positions, second.positions) == (first.positions, {"XYZ": 500})
    assert (weekend.trades, weekend.opening_cash, weekend.cash) == ([], second.cash, second.cash)
    assert settled(statement(data, "MM1", "2007-11-15")) == [("assigned", CALL, 2, -200, "9000.00")]

    today = statement(data, "FUND")
    assert today == statement(data, "FUND", "2007-11-19")
    assert (today.cash, today.positions, today.whole) == ("-18620.35", {"XYZ": 400}, True)


def test_one_frame_may_end_several_days(data):
    with Market(data, listings=[EXPIRING]) as market:
        market.quote()
        market.send("FUND", "XYZ", order("call", qty=5, price=12_000), Exercise(CALL, 2))
        market.send("operator", "XYZ", *[Settle(460_000), Control("next-day")] * 3)
    days = [statement(data, "FUND", f"2007-11-{day}") for day in (15, 16, 19)]
    assert [[it.qty for it in day.exercises] for day in days] == [[2], [3], []]
    assert statement(data, "FUND").date == "2007-11-20"
    assert verify(data).problems == []


def test_a_day_that_is_ended_late_has_its_own_settlement(data):
    with Market(data, listings=[EXPIRING]) as market:
        market.quote()
        market.send("FUND", "XYZ", order("call", qty=5, price=12_000))
        market.cluster.advance(4 * DAY)
        third_day(market)
        market.send("operator", "XYZ", Settle(460_000), Control("next-day", date="2007-11-16"))
    assert settled(statement(data, "FUND", "2007-11-16")) == [
        ("exercised", CALL, 5, 500, "-22500.00")
    ]
    today = statement(data, "FUND")
    assert (today.date, len(today.trades), settled(today)) == ("2007-11-19", 1, [])
    assert (today.opening_positions, today.positions) == ({"XYZ": 500}, {"XYZ": 400})


def test_a_reset_takes_away_what_one_book_held(data):
    with Market(data, listings=[EXPIRING]) as market:
        first_day(market)
        third_day(market)
        market.send("operator", "XYZ", Reset())
    day = statement(data, "FUND")
    assert [(it.kind, it.book, it.cash) for it in day.adjustments] == [("reset", "XYZ", "9660.35")]
    assert (day.cash, day.positions) == ("4540.00", {"XYZ": -100})
    assert verify(data).problems == []


def test_a_day_that_is_no_longer_kept_is_refused_and_one_that_is_partly_kept_says_so(data):
    with Market(data, listings=[EXPIRING], keep=0) as market:
        first_day(market)
        second_day(market)
        third_day(market)
        market.stop()
    with Market(data, listings=[EXPIRING], keep=0, start=later(200)) as market:
        third_day(market, "more")
    with pytest.raises(UserError, match="2007-11-16 is no longer kept: keep-segments has removed"):
        statement(data, "FUND", "2007-11-16")
    day = statement(data, "FUND")
    assert not day.whole and "is kept only from 2007-11-19 08:30:00" in day.notes[0]
    assert [it.id for it in day.trades] == ["more"]
    assert (day.opening_cash, day.cash, day.positions) == ("-18620.35", "-14080.35", {"XYZ": 300})
    assert verify(data).problems == []


@pytest.mark.parametrize("seed", [0, 4, 5])
def test_each_day_opens_as_the_last_closed_and_the_last_agrees_with_the_books(data, seed):
    simulate(seed, keep=data)
    machines = [it.machine for it in Replayed(data).books.values()]
    date, last = min(it.listing.date for it in machines), max(it.today() for it in machines)
    before = "0.00", {}
    while date <= last:
        day = statement(data, "LEAD", date.isoformat())
        assert (day.opening_cash, day.opening_positions) == before
        entries = day.trades + day.exercises + day.assignments + day.lapses + day.adjustments
        assert sum(Decimal(it.cash) for it in entries) == Decimal(day.cash) - Decimal(before[0])
        before, date = (day.cash, day.positions), date + datetime.timedelta(1)
    held = Counter()
    for machine in machines:
        held.update(machine.members["LEAD"].holdings())
    cash = sum(machine.members["LEAD"].cash for machine in machines)
    assert before == (format_price(cash), {symbol: qty for symbol, qty in held.items() if qty})


def test_each_mistake_gets_one_line(lasalle):
    assert "holds no market" in lasalle.fails("statement", "FUND")
    three_days(lasalle.data)
    for firm, date, complaint in [
        ("FUND", "16/11/2007", "'16/11/2007' is not a date like 2007-10-25"),
        ("FUND", "2007-02-30", "is not a date"),
        ("FUND", "2007-11-14", "had no day 2007-11-14: it began on 2007-11-15"),
        ("FUND", "2007-11-20", "has not reached 2007-11-20: its date is 2007-11-19"),
        ("fund", None, "knows no firm 'fund'; did you mean FUND?"),
        ("\x1b[2J", None, r"knows no firm '\\x1b\[2J'$"),
    ]:
        with pytest.raises(UserError, match=complaint.replace("?", r"\?")):
            statement(lasalle.data, firm, date)
    flip(lasalle.data / "journal/cbsx/000000000000.log", 40)
    assert "there can be no statement" in lasalle.fails("statement", "FUND")


def test_an_id_stays_text(lasalle):
    id = "\x1b[2J\nCash"
    trade(lasalle.data)
    with Market(lasalle.data, start=later(1)) as market:
        market.buy_write(id)
    shown = lasalle.run("statement", "FUND").stdout
    assert "\x1b" not in shown and r"\x1b[2J\nCash" in shown
    (*_, last) = json.loads(lasalle.run("statement", "FUND", "--json").stdout)["trades"]
    assert (last["id"], last["symbol"], len(last["legs"])) == (id, BUY_WRITE, 2)


@pytest.mark.parametrize("clock", ["manual", "wall"])
def test_a_running_market_gives_its_day_so_far(tmp_path, clock, monkeypatch):
    with RealMarket(tmp_path, fix=False, clock=clock) as market:
        fund = market.client("FUND")
        assert fund.buy(2, CALL, "9.00").wait(30)
        day = statement(market.data, "FUND")
        assert (day.date, day.positions, Decimal(day.cash)) == (
            "2007-10-25",
            {CALL: 2},
            fund.cash(),
        )

        tomorrow = time.time_ns() + DAY
        monkeypatch.setattr("lasalle.history.statement.time_ns", lambda: tomorrow)
        dates = {"manual": "2007-10-25", "wall": "2007-10-26"}
        assert statement(market.data, "FUND").date == dates[clock]


def test_a_correction_moves_cash_on_the_day_that_it_is_made(data):
    with Market(data, listings=[EXPIRING]) as market:
        first_day(market)
        market.send("operator", "XYZ", Correct(1, 11_000))
        market.stop()
    (told,) = statement(data, "FUND").trades
    assert (told.kind, told.price, told.fee, told.cash) == ("correction", "1.10", "0.00", "50.00")
    assert statement(data, "FUND", "2007-11-15").trades[0].price == "1.20"
    assert verify(data).problems == []


def test_a_clock_in_real_time_waits_at_the_next_day(data):
    listing = replace(EXPIRING, date=datetime.date(2007, 10, 25), real_time=True)
    with Market(data, listings=[listing]) as market:
        first_day(market)
        third_day(market)
        market.stop()
    first, today = statement(data, "FUND", "2007-10-25"), statement(data, "FUND")
    assert ([it.id for it in first.trades], len(first.exercises)) == (["call", "fifty"], 1)
    assert (today.date, [it.id for it in today.trades]) == ("2007-10-26", ["shares"])
    assert verify(data).problems == []


def test_the_printed_statement_says_in_words_what_an_adjustment_was(data, capsys):
    with Market(data) as market:
        market.quote()
        market.send("FUND", "XYZ", order("a", price=12_000))
        market.send("operator", "XYZ", Reset())
    print_statement("FUND", data)
    assert "  the operator reset the book  XYZ   120.00\n" in capsys.readouterr().out
