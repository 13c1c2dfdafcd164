"""The operator has a firm's commands rejected."""

import pytest

from lasalle import Rejected, UserError
from tests.lasalle.sdk.interventions import simulated
from tests.lasalle.sdk.markets import (
    C45,
    SAL,
)


def test_so_many_orders_are_refused_over_all_books_and_sessions(market, maker, fund):
    second = market.client("FUND")
    resting = fund.buy(1, C45, "1.05")
    market.operator.refuse("FUND", "order", times=4, reason="no credit")
    resting.replace(2)
    assert market.client("OTHER").buy(1, C45, "1.05").state == "live"
    for send in (
        lambda: fund.buy(1, "XYZ", "1.00"),
        lambda: second.buy(1, SAL, "1.00"),
        lambda: fund.cross("buy", 1, C45, "1.10"),
    ):
        with pytest.raises(Rejected, match=r"^no credit$") as refused:
            send()
        assert refused.value.code == "operator"
    assert len(refused.value.each) == 2
    with fund.batch():
        last = [fund.buy(1, C45, "1.00", id="a") for _ in range(2)]
    fund.flush()
    assert [it.state for it in last] == ["rejected", "live"]
    assert fund.open_orders() == [resting, last[1]]


@simulated
def test_a_refused_cancel_or_replace_leaves_the_order_as_it_was(market, fund):
    order = fund.buy(1, C45, "1.05")
    for kind in ("cancel", "replace"):
        market.operator.refuse("FUND", kind)
    for change in (lambda: order.replace(5), order.cancel):
        with pytest.raises(Rejected, match="the operator has refused it"):
            change()
        assert (order.state, order.qty, fund.reports()[-1].number) == ("live", 1, order.number)
    order.replace(5)
    order.cancel()
    assert (order.state, order.qty) == ("cancelled", 5)


def test_a_reset_or_zero_times_ends_refusals(market, fund):
    operator, other = market.operator, market.client("OTHER")
    for end in (lambda: operator.refuse("FUND", "order", 0), operator.reset):
        operator.refuse("FUND", "order", 100)
        operator.refuse("OTHER", "cancel", 100)
        end()
        assert fund.buy(1, C45, "1.00").state == "live"
    other.buy(1, C45, "1.00").cancel()


@simulated
def test_a_frame_that_is_sent_again_is_counted_once_and_fares_the_same(market, fund):
    operator = market.operator
    operator.delay("FUND", "1s")  # the client repeats itself several times meanwhile
    before = fund.buy(1, C45, "1.00", wait=False)
    market.advance("1500ms")  # the book has it, and the client does not know
    operator.refuse("FUND", "order", 2)
    market.advance("10s")
    after = []
    for _ in range(3):
        after.append(fund.buy(1, C45, "1.00", wait=False))
        market.advance("700ms")
    fund.flush()
    assert [it.state for it in (before, *after)] == ["live", "rejected", "rejected", "live"]


@simulated
def test_a_refusal_that_makes_no_sense_is_explained(market):
    for arguments, why in [
        (("FUND", "quote"), "not one of order, cancel, replace"),
        (("FUND", "order", -1), "-1 times"),
        (("FUND", "order", 10_001), "at most 10,000"),
        (("FUND/1", "order"), "whole firm"),
        (("*", "order"), "neither a firm nor a session"),
        (("FUND", "order", 1, "a\nb"), "not printable"),
    ]:
        with pytest.raises(UserError, match=why):
            market.operator.refuse(*arguments)
