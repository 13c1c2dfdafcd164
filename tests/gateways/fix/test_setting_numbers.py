"""The operator finds a session, and sets its sequence numbers."""

from urllib.parse import quote

import pytest

from lasalle_core.errors import UserError
from lasalle_gateways.fix.session_list import SessionRequest
from tests.gateways.fix.engine import expect
from tests.gateways.fix.test_numbers import RIGHT, attempt, fill, trader
from tests.gateways.fix.test_orders import buy


def numbers(rig, name=None, **changes):
    rows = rig.gateway.list_sessions(SessionRequest(name, **changes))
    return [(it.session, it.online, it.next_in, it.next_out, it.waiting) for it in rows]


@pytest.mark.parametrize("next_out", [1, 2, 500])
def test_the_operator_sets_a_sessions_numbers(rig, next_out):
    fund = trader(rig)
    fund.ask(buy("b", price="0.50"))
    assert numbers(rig) == [("FUND/fix44", True, 4, 4, 0)]
    assert numbers(rig, "FUND", next_in=70) == [("FUND/fix44", False, 70, 4, 0)]
    fill(rig, 1, 2)
    assert numbers(rig, "FUND", next_out=next_out) == [("FUND/fix44", False, 70, next_out, 2)]
    rig.settle()
    rig.restart()
    fund.next_out, fund.next_in = 70, next_out
    assert attempt(fund, RIGHT) == [1, 2]


def test_numbers_for_a_session_that_has_yet_to_log_on(rig):
    rig.describe("DESK1", firm="FUND", target="MY.BROKER")
    name = "FUND/DESK1+fix42@MY%2EBROKER"
    numbers(rig, name, next_in=40, next_out=90)
    desk = rig.engine("DESK1", "4.2", "MY.BROKER")
    desk.next_out, desk.next_in = 40, 90
    expect(desk.connect().ask(buy("a")), "150=0|34=91|49=MY.BROKER|56=DESK1")
    assert numbers(rig, "DESK1") == [(name, True, 42, 92, 0)]


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        (None, {"next_in": 1}, "name the session"),
        ("FUND", {"next_in": 1}, "FUND has 2 sessions"),
        ("FUND/fix43", {"next_in": 1}, "there is no FIX session"),
        ("OTHER/fix44", {}, "there is no FIX session"),
        ("FUND/fix44", {"next_out": 0}, "from 1 to 2,147,483,647"),
    ],
)
def test_a_bad_request_changes_nothing(rig, name, changes, words):
    rig.logon("FUND")
    rig.logon("FUND", "4.2")
    before = numbers(rig)
    with pytest.raises(UserError, match=words):
        numbers(rig, name, **changes)
    assert numbers(rig) == before


@pytest.mark.parametrize("sender", ["DESK:1", "A+B", "NY/2", "100%"])
def test_a_session_is_found_by_a_comp_id_that_its_name_escapes(rig, sender):
    rig.describe(sender, firm="FUND")
    rig.logon(sender)
    rig.logon("FUND")
    escaped = quote(sender, safe="")
    for wanted in (sender, escaped, f"FUND/{sender}+fix44"):
        (row,) = rig.gateway.list_sessions(SessionRequest(wanted, next_in=70))
        assert (row.session, row.next_in) == (f"FUND/{escaped}+fix44", 70)
