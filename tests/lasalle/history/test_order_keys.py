"""A bust of a trade from format 1, which has no order numbers, finds the order that traded."""

from lasalle.history.identity import _OLD_TRADES, NO_ORDER, OrderKeys
from lasalle_core.messages.commands import Order
from lasalle_core.messages.reports import Accepted, Busted, Fill
from tests.lasalle.cluster.wiring import CALL


def fill(id, trade):
    return Fill(id, CALL, "buy", 1, 500, 0, 1, 500, "book", "time", trade)


def fill_an_order(keys, id, trade):
    key = keys.of_report("FUND", Accepted(Order(id, CALL, "buy", 1, 500)))
    assert keys.of_report("FUND", fill(id, trade)) == key != NO_ORDER
    return key


def bust(keys, id, trade):
    return keys.of_report("FUND", Busted(fill(id, trade), 0, 0))


def test_the_fills_of_quotes_do_not_push_out_an_orders_trade():
    keys = OrderKeys()
    key = fill_an_order(keys, "a", 1)
    for trade in range(2, _OLD_TRADES + 2):
        assert keys.of_report("MM1", fill("", trade)) == NO_ORDER
    assert bust(keys, "a", 1) == key


def test_only_the_oldest_trade_is_forgotten_when_there_is_one_too_many():
    keys = OrderKeys()
    found = {trade: fill_an_order(keys, "a", trade) for trade in range(1, _OLD_TRADES + 2)}
    assert [bust(keys, "a", trade) for trade in (1, 2)] == [NO_ORDER, found[2]]


def test_the_bust_of_a_quote_is_not_taken_for_that_of_the_firms_own_order():
    keys = OrderKeys()
    key = fill_an_order(keys, "a", 1)
    quoted = Fill("", CALL, "sell", 1, 500, 0, 1, 500, "book", "time", 1)
    assert keys.of_report("FUND", Busted(quoted, 0, 0)) == NO_ORDER
    assert bust(keys, "a", 1) == key
