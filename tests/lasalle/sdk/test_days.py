"""Ending days, and changing settings and members. Each test has a market of its own."""

import datetime

import pytest

from lasalle import Operator, Rejected, UserError
from lasalle.testing import Market
from lasalle_core.messages.commands import Control
from tests.lasalle.sdk.markets import C45, OPN, SAL, TOML, SimulatedMarket

THURSDAY, FRIDAY, MONDAY = "2007-10-25", "2007-10-26", "2007-10-29"


@pytest.fixture
def market(tmp_path):
    return SimulatedMarket(tmp_path)


def dates(operator):
    """The dates that the classes and their stocks are on."""
    link = operator._link
    return {it.date for it in link.circulars(link.books.all(), series=False).values()}


def test_the_next_day_reaches_every_book_even_after_an_end_of_day(market, fund):
    operator = market.operator
    operator.next_day()
    assert dates(operator) == {FRIDAY}
    for _ in range(2):
        orders = [fund.buy(1, symbol, "1.00") for symbol in (C45, "XYZ")]
        operator.end_of_day()
        assert [order.state for order in orders] == ["cancelled"] * 2
    operator.next_day()
    assert dates(operator) == {MONDAY}


def test_a_day_that_is_named_is_ended_once(market, fund):
    market.operator.next_day(date=THURSDAY)
    order = fund.buy(1, C45, "1.00")
    market.operator.next_day(date=datetime.date(2007, 10, 25))
    market.operator.end_of_day(date=THURSDAY)
    with pytest.raises(Rejected, match=f"has had no day {MONDAY}: today is {FRIDAY}"):
        market.operator.next_day(date=MONDAY)
    with pytest.raises(UserError, match="'10/26/2007' is not a date like"):
        market.operator.next_day(date="10/26/2007")
    assert (dates(market.operator), order.state) == ({FRIDAY}, "live")


def test_a_date_is_that_of_the_clock_and_not_of_the_last_command(market):
    market.advance("16h")
    assert dates(market.operator) == {FRIDAY}
    market.operator.next_day()
    assert dates(market.operator) == {MONDAY}


@pytest.mark.parametrize("action", ["end-of-day", "next-day"])
@pytest.mark.parametrize(
    "reached",
    [
        "HAL",
        "HAL SAL",
        "HAL HYB OPN SAL XYZ",
        "HAL HYB OPN SAL XYZ cbsx:HAL",
        "HAL HYB OPN SAL XYZ cbsx:HAL cbsx:SAL",
    ],
)
def test_another_operator_finishes_a_day_that_was_left_half_ended(market, action, reached):
    market.operator._sender.send_to_each(reached.split(), Control(action), wait=True)
    fund = market.client("FUND")
    symbols = {"SAL": SAL, "cbsx:SAL": "SAL", "XYZ": C45, "cbsx:XYZ": "XYZ"}
    orders = {book: fund.buy(1, symbol, "1.00") for book, symbol in symbols.items()}
    getattr(market.simulation.operator(), action.replace("-", "_"))()
    assert dates(market.operator) == {FRIDAY if action == "next-day" else THURSDAY}
    for book, order in orders.items():
        assert order.state == ("live" if book in reached.split() else "cancelled")


def test_a_second_try_after_a_death_moves_one_day(tmp_path, monkeypatch):
    with (
        Market(tmp_path, toml=TOML, fix=False) as market,
        Operator(market.data) as operator,
    ):
        send_all, patient = operator._sender.send_all, operator._link.timeout

        def die_before_the_last_round(items, **options):
            if any(book == "cbsx:XYZ" for book, _, _ in items):
                market.kill("cbsx")
                operator._link.timeout = 200_000_000
            send_all(items, **options)

        with monkeypatch.context() as patch:
            patch.setattr(operator._sender, "send_all", die_before_the_last_round)
            with pytest.raises(TimeoutError):
                operator.next_day()
        operator._link.timeout = patient
        market.restart("cbsx")
        operator.next_day()
        assert dates(operator) == {FRIDAY}
        operator.next_day()
        assert dates(operator) == {MONDAY}


def test_settings_change_together_in_the_class_and_its_stock(market, fund):
    market.operator.set("XYZ", {"unique_ids": "day", "fee-bd": 0.25, "sal-origins": ["bd", "mm"]})
    changed = fund.settings("XYZ")
    assert (changed["fee-bd"], changed["sal-origins"]) == ("0.25", "bd,mm")
    stock = fund._link.circulars(["cbsx:XYZ"], series=False)["cbsx:XYZ"]
    assert stock.settings == changed
    for settings, cause in [
        ({"sal": "1s", "alocation": "time"}, "no setting 'alocation'; did you mean allocation"),
        ({"sal": "1s", "ticks": "penny"}, "ticks cannot change"),
        ({"sal": "1s", "hal": "9s"}, "longer than"),
        ({"sal": "1s", "SAL": "2s"}, "given twice"),
        ({}, "at least one"),
        ("sal=1s", "give a dictionary"),
    ]:
        with pytest.raises(UserError, match=cause):
            market.operator.set("XYZ", settings)
    assert fund.settings("XYZ") == changed


def test_a_member_is_changed_everywhere_or_nowhere(market):
    operator, new = market.operator, market.client("NEW")
    operator.member("MM", {"dpm": ["XYZ"]})
    for terms, cause in [
        ({"dpm": ["*"]}, "XYZ already has a lead, MM"),
        ({"mm": ["*", "NOPE"]}, "^mm: there is no class 'NOPE'"),
        ({"mm": "*", "max-sise": 1}, "did you mean max-size"),
        ({"mm": "*", "max-size": 0}, "^max-size: 0 is not a whole number"),
    ]:
        with pytest.raises(UserError, match=cause):
            operator.member("NEW", terms)
    with pytest.raises(Rejected):
        new.quote(OPN, "1.00", 1)

    operator.member("NEW", {"mm": "*", "lmm": ("OPN",), "max_shares": 100})
    new.mass_quote([(OPN, "1.00", 1, None, 0), ("XYZ", "39.00", 100, None, 0)])
    with pytest.raises(Rejected):
        new.buy(101, "XYZ", "1.00")
    operator.member("NEW", {})
    assert new.open_quotes() == []
