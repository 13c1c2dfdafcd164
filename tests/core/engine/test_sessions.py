"""A book never takes a repeated command for a new one, however many sessions come and go."""

import pytest

from lasalle_core.engine import sessions
from lasalle_core.messages import wire
from lasalle_core.messages.commands import Cancel, Control, MassQuote
from lasalle_core.messages.queries import AskCircular
from lasalle_core.values.limits import ACTIVE_SESSIONS
from tests.core.engine.test_identity import Desk, buy, sell
from tests.lasalle.cluster.wiring import CALL


def crowd_in(desk, firm, count):
    for number in range(count):
        desk.now += 1
        desk.tell(firm, MassQuote([]), session=str(number))


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("crowding", ["FUND", "OTHER"])
def test_an_order_that_is_sent_again_trades_once(crowding, restart):
    desk = Desk()
    desk.tell("DESK", sell("s", 10))
    frame = wire.Commands(wire.VERSION, "FUND/lost", "XYZ", 1, [buy("a", 5)])
    desk.apply("XYZ", frame)
    crowd_in(desk, crowding, 2 * ACTIVE_SESSIONS)
    desk.churn(2_001)  # the id no longer stands in the way
    if restart:
        desk.reload("XYZ")
    sequencer = desk.sequencers["XYZ"]
    assert ("FUND/lost" in sequencer.sessions.active) == (crowding == "OTHER")
    assert not sequencer.wants(frame)
    desk.apply("XYZ", frame)
    assert desk.account("XYZ", "FUND").positions == {CALL: 5}
    assert desk.tell("FUND", buy("b", 1), session="lost")[0].number == 2


def test_a_session_may_sleep_and_wake_many_times():
    table = sessions.SessionTable()
    for turn in range(3):
        for name in range(600):
            session = table.wake(f"FUND/{name}", turn)
            assert session.received == turn * (name + 2**33)
            session.received = session.done = session.received + name + 2**33
        table.retire("FUND", 600)
        assert not table.active
    (row,) = table.dump()
    assert (row.count, sum(map(len, row.buckets))) == (600, 600 * 16)
    assert table.received("FUND/600") == table.received("DESK/1") == 0


def test_a_session_with_a_command_in_hand_stays_active():
    table = sessions.SessionTable()
    table.wake("FUND/busy", 0).received = 1
    table.retire("FUND", 1)
    assert list(table.active) == ["FUND/busy"]


@pytest.mark.interpreted
def test_a_firm_past_its_limit_of_names_stops_only_itself(monkeypatch):
    monkeypatch.setattr(sessions, "MAX_SESSIONS", 3)
    desk = Desk()
    crowd_in(desk, "FUND", 3)
    desk.sequencers["XYZ"].sessions.retire("FUND", 2)
    desk.reload("XYZ")
    table = desk.sequencers["XYZ"].sessions
    assert (table.has_room("FUND/new"), table.has_room("DESK/new")) == (False, True)


@pytest.mark.parametrize("restart", [False, True])
def test_a_circular_says_which_of_a_firms_reports_came_before_the_day_ended(restart):
    desk = Desk()

    def day_from(firm):
        return desk.sequencers["XYZ"].answer(firm, AskCircular()).day_from

    desk.tell("FUND", buy("rests", 1))
    desk.tell("DESK", Cancel("nothing"))
    assert day_from("FUND") == 0
    desk.tell("operator", Control("end-of-day"))
    desk.tell("FUND", buy("later", 1))
    if restart:
        desk.reload("XYZ")
    assert [day_from(firm) for firm in ("FUND", "DESK", "NEW")] == [3, 2, 0]
