"""Sequence numbers: refused Logons, NextExpectedMsgSeqNum, and starting again."""

import datetime
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lasalle_core.values.times import SECOND
from lasalle_gateways.fix import outbox, session
from lasalle_gateways.fix.numbering import SequenceNumbers
from lasalle_gateways.fix.session_list import SessionRequest
from tests.gateways.fix.engine import expect
from tests.gateways.fix.rig import C45, Rig, RigEngine
from tests.gateways.fix.test_orders import buy

RIGHT, WRONG = "554=right", "554=wrong"


class CountsLogouts(RigEngine):
    """As QuickFIX does, it counts a Logout whatever its number, answers it, and wastes a Logon."""

    def _take(self, message):
        if message[35] != "5":
            super()._take(message)
            return
        self.next_in += 1
        if self.sent[self.next_out - 1] != "35=5":
            self.send("35=5")
            self.sent[self.next_out] = "35=A"
            self.next_out += 1


class AnswersLogouts(RigEngine):
    """As QuickFIX/J does, it answers a Logout, and counts it only if its number is right."""

    def _take(self, message):
        if message[35] != "5":
            super()._take(message)
            return
        self.next_in += int(message[34]) == self.next_in
        if self.sent[self.next_out - 1] != "35=5":
            self.send("35=5")


def trader(rig, kind=CountsLogouts, version="4.4"):
    """Log on with a password, and rest an order for ten."""
    rig.options.passwords = {"FUND": "right"}
    engine = kind(rig, "FUND", version, check=rig.checker_for(version))
    rig.engines.append(engine)
    expect(engine.connect(RIGHT).ask(buy("a")), "150=0")
    return engine


def fill(rig, *quantities):
    for qty in quantities:
        rig.native.sell(qty, C45, "1.00")
    rig.settle()


def attempt(engine, more):
    """Try to log on, and give the sizes of the fills that come."""
    return [int(each[32]) for each in engine.connect(more).news() if each[35] == "8"]


def start_again(engine):
    engine.next_in = engine.next_out = 1
    engine.sent.clear()


def leave(engine):
    engine.ask("35=5")
    assert engine.peer is None


@pytest.mark.parametrize("kind", [CountsLogouts, AnswersLogouts, RigEngine])
@pytest.mark.parametrize(("refusals", "fills"), [(1, [1, 2]), (3, [1]), (2, [])])
@pytest.mark.parametrize("crash", [False, True])
def test_a_wrong_password_loses_and_repeats_nothing(rig, kind, refusals, fills, crash):
    fund = trader(rig, kind)
    leave(fund)
    fill(rig, *fills)
    for _ in range(refusals):
        assert attempt(fund, WRONG) == []
        expect(fund.heard[-1:], "35=5|34=1|58=the firm or its Password (554) is wrong")
    if crash:
        rig.restart()
    assert attempt(fund, RIGHT) == fills
    expect(fund.ask(buy("b")), "150=0|43=")


@pytest.mark.parametrize("lost", [[1], [1, 2]])
@pytest.mark.parametrize("stored", [[], [3]])
def test_a_wrong_password_after_fills_were_lost_on_the_way(rig, lost, stored):
    fund = trader(rig)
    fund.receive = lambda data: None
    fill(rig, *lost)
    del fund.receive
    rig.restart()
    fill(rig, *stored)
    attempt(fund, WRONG)
    assert attempt(fund, RIGHT) == lost + stored


def test_where_a_loss_cannot_be_ruled_out_the_repeat_is_flagged(rig):
    fund = trader(rig, AnswersLogouts)
    fund.disconnect()
    attempt(fund, WRONG)
    expect(fund.connect(RIGHT).news(), "11=a|150=0|43=Y|97=Y")


def test_a_wrong_password_at_the_very_first_logon(rig):
    rig.options.passwords = {"FUND": "right"}
    rig.engines.append(fund := CountsLogouts(rig, "FUND"))
    attempt(fund, WRONG)
    assert rig.gateway.list_sessions(SessionRequest()) == []
    expect(fund.connect(RIGHT).ask(buy("a")), "150=0")


def test_a_wrong_password_for_a_session_that_sleeps(rig):
    fund = trader(rig)
    fill(rig, 10)
    leave(fund)
    rig.sleep("6s")
    attempt(fund, WRONG)
    assert not rig.gateway.applications
    fund.take()
    expect(fund.connect(RIGHT).ask(buy("b")), "150=0")


def test_a_strangers_wrong_password_changes_no_number(rig):
    fund = trader(rig)
    fund.disconnect()
    attempt(rig.engine("FUND"), WRONG)
    assert attempt(fund, RIGHT) == []
    expect(fund.heard[2:], "35=A|34=3")


def test_a_logout_that_comes_ahead_of_a_gap_loses_nothing(rig):
    fund = trader(rig)
    fund.disconnect()
    fill(rig, 1, 2)
    fund.recovering = False
    fund.connect(RIGHT)
    leave(fund)
    fund.recovering = True
    assert attempt(fund, RIGHT) == [1, 2]


# NextExpectedMsgSeqNum.


def test_what_a_logon_says_it_lacks_is_resent_unasked(rig, version):
    fund = trader(rig, version=version)
    fund.recovering = False
    fund.disconnect()
    fill(rig, 1, 2)
    assert attempt(fund, f"{RIGHT}|789=3") == [1, 2]
    ours = "789=4" if version == "4.4" else "789="
    expect(fund.heard[2:], f"35=A|34=5|{ours}", "34=3|43=Y", "34=4|43=Y", "35=4|34=5|36=6")
    expect(fund.ask(buy("b")), "150=0|34=6")
    fund.disconnect()
    attempt(fund, f"{RIGHT}|789=7")
    expect(fund.heard[-2:], "35=8", "35=A|34=7")


def test_our_logon_says_what_we_lack_and_asks_for_nothing(rig):
    fund = trader(rig)
    fund.disconnect()
    fund.send(buy("lost"))
    fund.connect(f"{RIGHT}|789=3").news()
    expect(fund.heard[2:], "35=A|789=3", "11=lost|150=0")
    expect(fund.ask(buy("next")), "11=next|150=0")


def test_a_client_that_expects_too_much_is_refused(rig):
    fund = trader(rig)
    fund.disconnect()
    attempt(fund, f"{RIGHT}|789=9")
    text = "NextExpectedMsgSeqNum too high, expecting 3 but received 9"
    expect(fund.heard[2:], f"35=5|34=3|58={text}")
    expect(fund.connect(f"{RIGHT}|789=4").ask(buy("b")), "150=0")


def test_a_wrong_password_and_then_the_next_expected_number(rig):
    fund = trader(rig)
    fund.disconnect()
    fill(rig, 1)
    attempt(fund, WRONG)
    fund.recovering = False
    assert attempt(fund, f"{RIGHT}|789={fund.next_in}") == [1]


# Starting again.


@pytest.mark.parametrize("kind", [CountsLogouts, AnswersLogouts])
@pytest.mark.parametrize("first", [RIGHT, WRONG])
@pytest.mark.parametrize("heartbeats", [0, 1, 30])  # with few, its second try is not too low
def test_a_client_that_starts_again_unasked_gets_in_at_its_second_try(rig, kind, first, heartbeats):
    fund = trader(rig, kind)
    fill(rig, 1)
    for _ in range(heartbeats):
        fund.ask("35=0")
    fund.disconnect()
    fund.take()
    fill(rig, 2)
    start_again(fund)
    assert attempt(fund, first) == []
    assert attempt(fund, RIGHT) == [2]
    expect(fund.ask(buy("b")), "150=0")


def test_an_order_that_was_numbered_before_the_days_first_logon(rig):
    fund = trader(rig)
    for _ in range(30):
        fund.ask("35=0")
    leave(fund)
    start_again(fund)
    fund.send(buy("early"))
    attempt(fund, RIGHT)
    expect(fund.connect(RIGHT).news(), "150=0|11=early")


@pytest.mark.parametrize("number", [1, 2])
def test_a_client_that_takes_the_number_it_is_told_goes_on(rig, number):
    fund = trader(rig, RigEngine)
    fund.disconnect()
    fill(rig, 1)
    fund.next_out = number
    (logout,) = fund.connect(RIGHT).news()
    assert logout[58].startswith(f"MsgSeqNum too low, expecting 3 but received {number}")
    fund.next_out = 3
    assert attempt(fund, RIGHT) == [1]


def test_the_next_morning_number_one_is_taken_at_once(rig, version):
    fund = trader(rig, version=version)
    fill(rig, 1)
    leave(fund)
    fill(rig, 2)
    rig.jump("15h")
    start_again(fund)
    assert attempt(fund, RIGHT) == [2]
    expect(fund.heard[-2:], "35=A|34=1|141=", "34=2|97=Y|43=")


def reset_in(rig, seconds):
    at = datetime.datetime.fromtimestamp(rig.wall // SECOND + seconds + 9 * 3600, datetime.UTC)
    rig.describe("FUND", reset=f"{at:%H:%M:%S} Asia/Tokyo")


@pytest.mark.parametrize("online", [True, False])
def test_a_daily_reset(rig, online):
    reset_in(rig, 600)
    fund = trader(rig)
    for day in range(1, 4):
        fill(rig, 1)
        expect(fund.take(), "32=1")
        if not online:
            rig.restart()
        rig.jump("601s" if day == 1 else "24h")
        if online:
            assert "daily reset" in fund.heard[-1][58] and fund.peer is None
        fill(rig, 2)
        start_again(fund)
        assert attempt(fund, RIGHT) == [2]
        expect(fund.heard[-2:], "35=A|34=1", "34=2|97=Y")
        fund.disconnect()
        attempt(fund, RIGHT)
        expect(fund.heard[-1:], "35=A|34=3")


def test_a_client_whose_clock_is_fast_is_not_reset_twice(rig):
    reset_in(rig, 30)
    fund = trader(rig)
    leave(fund)
    start_again(fund)
    attempt(fund, RIGHT)
    attempt(fund, RIGHT)
    rig.jump("60s")
    expect(fund.ask(buy("b")), "150=0")


@pytest.fixture
def cramped(tmp_path, monkeypatch):
    """A rig whose limit on unread output holds some thirty reports."""
    monkeypatch.setattr(session, "MAX_BACKLOG", 8_000)
    monkeypatch.setattr(outbox, "_IN_MEMORY", 2_000)
    return Rig(tmp_path)


def test_a_reset_after_more_missed_fills_than_a_backlog_holds(cramped):
    fund = cramped.logon("FUND")
    fund.ask(buy("a", qty=1200))
    fund.disconnect()
    fill(cramped, *[1] * 1200)
    fund.connect("141=Y").send(buy("b"))
    cramped.turn()
    got = fund.take()
    assert 0 < len(got) < 1200
    cramped.restart()
    got += fund.connect("141=Y").news()
    assert [int(each[14]) for each in got if each[11] == "a"] == list(range(1, 1201))
    assert {each.get(97) for each in got if each[11] == "a"} == {"Y"}


@pytest.mark.parametrize("stalled", [False, True])
def test_a_burst_of_reports_cuts_off_only_a_client_that_stalls(cramped, stalled):
    fund = cramped.logon("FUND")
    fund.ask(buy("a", qty=100))
    fund.reading = False
    fill(cramped, *[1] * 60)
    fund.ask("35=1|112=between")
    fill(cramped, *[1] * 40)
    cramped.sleep("11s" if stalled else "9s")
    assert (fund.peer is None) == stalled
    fund.reading = True
    got = fund.connect("141=Y").news() if stalled else fund.news()
    assert [int(each[14]) for each in got] == list(range(1, 101))


def test_a_sent_message_is_kept_whatever_its_age(rig):
    fund = trader(rig)
    fill(rig, 1)
    rig.jump("2000h")
    del fund.heard[:]
    fund.ask("35=2|7=2|16=3")
    expect(fund.heard, "35=8|43=Y|150=0", "35=8|43=Y|32=1")


def test_with_keep_days_old_messages_are_dropped_unless_they_were_never_sent(rig):
    rig.options.keep_days = 7
    fund = trader(rig)
    fill(rig, 1)
    fund.disconnect()
    fund.take()
    fill(rig, 2)
    rig.jump("200h")
    assert attempt(fund, RIGHT) == [2]
    del fund.heard[:]
    fund.ask("35=2|7=1|16=4")
    expect(fund.heard, "35=4|34=1|36=4", "35=8|32=2")


# Beside plain models.


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 8), st.integers(-8, 4)), max_size=12))
def test_renumbering_beside_a_dictionary(steps):
    fast, plain, keys = SequenceNumbers(), {}, []
    for added, back, by in steps:
        for _ in range(added):
            keys.append(fast.key(fast.next_out))
            plain[fast.next_out] = keys[-1]
            fast.next_out += 1
        first = max(fast.next_out - back, 1)
        to = max(first + by, 1)
        fast.move(first, to)
        kept = {number: key for number, key in plain.items() if number < min(first, to)}
        plain = kept | {
            number + to - first: key for number, key in plain.items() if number >= first
        }
        spans = fast.spans(1, fast.next_out - 1)
        assert {n: n + offset for a, b, offset in spans for n in range(a, b + 1)} == plain
    assert keys == sorted(set(keys))


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 300), marks=pytest.mark.full)])
def test_each_fill_is_seen_once_whatever_befalls_the_session(tmp_path, seeds):
    for seed in seeds:
        draw = random.Random(seed)
        (tmp_path / str(seed)).mkdir()
        rig = Rig(tmp_path / str(seed))
        fund = trader(rig)
        fund.ask(buy("large", qty=1000, price="1.05"))
        filled = 0
        for _ in range(40):
            act = draw.choice(["fill"] * 3 + ["drop", "leave", "kill", "wrong", "right", "day"])
            if act == "fill":
                rig.native.sell(1, C45, "1.05")
                filled += 1
            elif act == "kill":
                rig.restart()
            elif fund.peer is not None:
                fund.send("35=5") if act == "leave" else fund.disconnect()
            elif act == "day":
                start_again(fund)
                fund.connect(draw.choice([RIGHT, WRONG, f"{RIGHT}|141=Y"]))
            elif act in ("wrong", "right"):
                fund.connect(f"554={act}" + draw.choice(["", f"|789={fund.next_in}"]))
            rig.settle()
        for _ in range(2):
            fund.disconnect()
            fund.connect(RIGHT)
            rig.settle()
        assert [int(each[14]) for each in fund.inbox] == list(range(1, filled + 1)), seed
