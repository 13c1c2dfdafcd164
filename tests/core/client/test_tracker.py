"""The order tracker, given reports directly."""

import pytest
from msgspec.structs import replace

from lasalle_core.client.tracker import OrderTracker, TrackedOrder
from lasalle_core.messages import commands, reports
from lasalle_core.messages.queries import Account, OrderStatus

CALL = "XYZ071117C00045000"


def accepted(id, qty=10):
    return reports.Accepted(commands.Order(id, CALL, "buy", qty, 100))


def fill(id, qty, leaves, legs=None):
    return reports.Fill(id, CALL, "buy", qty, 100, leaves, qty, qty * 100, "book", "time", 1, legs)


def status(id, filled, state):
    leaves = 10 - filled if state == "live" else 0
    terms = {"tif": "day", "origin": "customer", "aon": False, "stop": None, "place": ""}
    standing = {"filled": filled, "amount": filled * 100, "leaves": leaves, "state": state}
    return OrderStatus("FUND", id, CALL, "buy", 10, 100, **terms, **standing)


def send(tracker, id, number):
    order = TrackedOrder(id, CALL, "buy", 10, 100)
    tracker.add_sent(order, number)
    return order


HELD = reports.Cancelled("A", 6, "requested", leaves=4)


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ([], ("live", 10, 0, 10, 0)),
        ([fill("A", 4, 6)], ("live", 10, 4, 6, 4)),
        ([fill("A", 10, 0)], ("filled", 10, 10, 0, 10)),
        ([reports.Replaced("A", 7, 90, 7)], ("live", 7, 0, 7, 0)),
        ([reports.Cancelled("A", 10, "requested")], ("cancelled", 10, 0, 0, 0)),
        ([HELD], ("live", 10, 0, 4, 0)),
        ([HELD, fill("A", 4, 0)], ("cancelled", 10, 4, 0, 4)),
        ([fill("A", 10, 0), reports.Busted(fill("A", 10, 0), 0, 0)], ("filled", 0, 0, 0, 0)),
        ([fill("A", 4, 6), reports.Cleared()], ("cancelled", 10, 4, 0, 0)),
        ([fill("", 3, 0)], ("live", 10, 0, 10, 3)),
    ],
)
def test_reports_change_the_order_and_the_position(after, expected):
    tracker = OrderTracker()
    order = tracker.apply(0, accepted("A"))
    for report in after:
        tracker.apply(1, report)
    position = tracker.positions.get(CALL, 0)
    assert (order.state, order.qty, order.filled, order.leaves, position) == expected
    assert ("A" in tracker.live) == (order.state == "live")


def test_positions_go_by_the_legs():
    tracker = OrderTracker()
    tracker.apply(0, fill("", 1, 0, [("XYZ", "buy", 100, 1), (CALL, "sell", 1, 1)]))
    assert tracker.positions == {"XYZ": 100, CALL: -1}


def test_a_finished_order_is_kept_only_while_someone_holds_it():
    tracker = OrderTracker()
    order = tracker.apply(0, accepted("A"))
    tracker.apply(0, fill("A", 10, 0))
    assert tracker.find("A") is order
    del order
    assert tracker.find("A") is None


def test_an_order_that_was_taken_for_ours_by_its_id_alone_is_given_back():
    tracker = OrderTracker()
    ours = send(tracker, "A", 1)
    tracker.apply(0, accepted("A"))
    tracker.apply(0, fill("A", 4, 6))
    tracker.reject(1, "the id is in use")
    theirs = tracker.live["A"]
    assert (ours.state, ours.filled, len(ours.fills)) == ("rejected", 0, 0)
    assert (theirs.state, theirs.filled, len(theirs.fills)) == ("live", 4, 1)


def test_orders_whose_reports_were_missed_are_handed_back_to_be_asked_about():
    tracker = OrderTracker()
    old = tracker.apply(0, accepted("OLD"))
    resting, ended = send(tracker, "A", 1), send(tracker, "B", 2)
    assert tracker.load(Account([status("A", 3, "live")], [], {CALL: 13})) == [old]
    assert tracker.confirm(2) == [ended]
    tracker.resolve(old, None)
    tracker.resolve(ended, status("B", 10, "filled"))
    assert (old.state, resting.leaves, ended.state) == ("unknown", 7, "filled")
    assert (tracker.live, tracker.positions) == ({"A": resting}, {CALL: 13})


def signed(message, order_number, session="FUND/ours", number=1):
    return replace(message, session=session, number=number, order_number=order_number)


def bust(undone):
    return reports.Busted(undone, 0, 0, order_number=undone.order_number)


def test_another_sessions_order_with_the_same_id_is_never_ours():
    tracker = OrderTracker("FUND/ours")
    ours = send(tracker, "A", 1)
    theirs = tracker.apply(0, signed(accepted("A"), 7, "FUND/theirs"))
    tracker.apply(0, signed(fill("A", 10, 0), 7, "FUND/theirs"))
    assert (ours.state, ours.filled, theirs.state) == ("sent", 0, "filled")
    assert tracker.apply(0, signed(accepted("A"), 8)) is ours
    assert (tracker.find("A"), tracker.find("A", 7), tracker.find("B", 7)) == (ours, theirs, None)


@pytest.mark.parametrize(
    ("old_number", "busted_number", "new_number"), [(1, 1, 2), (0, 1, 2), (0, 1, 0), (0, 0, 0)]
)
def test_a_bust_never_touches_a_later_order_with_the_id(old_number, busted_number, new_number):
    tracker = OrderTracker()
    old = tracker.apply(0, signed(accepted("A"), old_number))
    tracker.apply(0, signed(fill("A", 10, 0), old_number))
    new = tracker.apply(0, signed(accepted("A"), new_number))
    tracker.apply(0, signed(replace(fill("A", 6, 4), trade=2), new_number))
    assert tracker.apply(0, bust(signed(fill("A", 10, 0), busted_number))) is old
    assert [(it.qty, it.filled, len(it.fills)) for it in (old, new)] == [(0, 0, 0), (10, 6, 1)]


def test_an_order_of_the_first_release_learns_its_number():
    tracker = OrderTracker()
    order = tracker.apply(0, accepted("A"))
    assert tracker.apply(0, signed(fill("A", 10, 0), 5, "")) is order
    assert tracker.find("A", 5) is order


def test_after_missed_reports_an_order_is_not_taken_for_its_namesake():
    tracker = OrderTracker("FUND/ours")
    old = tracker.apply(0, signed(accepted("OLD"), 1))
    ours, lost = send(tracker, "A", 2), send(tracker, "B", 3)
    standing = [
        signed(status("OLD", 0, "live"), 9, "FUND/theirs"),
        signed(status("A", 3, "live"), 10, number=2),
        signed(status("B", 4, "live"), 11, "FUND/theirs", 3),
    ]
    assert tracker.load(Account(standing, [], {})) == [old]
    assert tracker.confirm(3) == [lost]
    tracker.resolve(old, signed(status("OLD", 10, "filled"), 1, ""))
    tracker.resolve(lost, standing[2])
    assert (old.state, ours.filled, lost.state, lost.filled) == ("filled", 3, "unknown", 0)
    assert [it.order_number for it in tracker.live.values()] == [9, 10, 11]
    assert tracker.live["A"] is ours


def test_cash_goes_on_from_the_account_and_ends_with_a_reset():
    tracker, vast = OrderTracker(), 2**70
    tracker.apply(0, fill("", 9, 0))  # before reports were missed
    tracker.load(Account([], [], {CALL: 2, "XYZ": 0}, cash=str(vast)))
    tracker.apply(1, replace(fill("", 1, 0), fee=7, rebate=2))
    assert (tracker.positions, tracker.holdings.cash) == ({CALL: 3}, vast - 10_005)
    tracker.apply(2, reports.Exercised(CALL, 3, -3, "XYZ", 300, str(-vast), 460_000))
    assert (tracker.positions, tracker.holdings.cash) == ({"XYZ": 300}, -10_005)
    tracker.apply(3, reports.Cleared())
    assert (tracker.positions, tracker.holdings.cash) == ({}, 0)


def test_a_copy_has_every_field_but_the_owners_and_changes_no_more():
    def fields(order):
        names = [name for name in dir(order) if not name.startswith("_") and name != "user_data"]
        return {name: it for name in names if not callable(it := getattr(order, name))}

    tracker = OrderTracker()
    order = send(tracker, "A", 7)
    tracker.apply(0, replace(accepted("A"), order_number=3))
    tracker.apply(0, fill("A", 2, 8))
    tracker.apply(0, fill("A", 2, 6))
    order.terms, order.reason, order.user_data = accepted("A").order, "requested", object()
    twin = order.copy()
    assert all(fields(order).values())
    assert (fields(twin), twin.user_data) == (fields(order), None)
    tracker.apply(0, fill("A", 6, 0))
    assert (len(twin.fills), twin.state) == (2, "live")
