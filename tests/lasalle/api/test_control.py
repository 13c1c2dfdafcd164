"""The operator's routes."""

import pytest

from lasalle.api import control
from lasalle.cli.control import ACTIONS
from lasalle.testing import Market
from tests.lasalle.api.rig import Http, bearer, member, pick
from tests.lasalle.sdk.markets import C40, C45, HYB, OPN


def test_each_verb_of_lasalle_control_has_a_route():
    assert {it.path.removeprefix("/v1/control/") for it in control.route} == set(ACTIONS)


def test_they_need_the_operators_token_on_loopback_too(market, fund, operator):
    for verb in ACTIONS:
        path = f"/v1/control/{verb}"
        assert fund.request("POST", path).refusal == (403, "access")
    body = {"class_name": "XYZ"}
    for caller, status in (
        (Http(market.api), 401),
        (member(market, "operator"), 401),
        (bearer(market.api, market.token("FUND")), 403),
        (bearer(market.api, market.token("operator")[:-1]), 401),
        (bearer(market.api, market.token("FUND").replace("FUND", "operator")), 401),
        (Http(market.api, origin=market.api), 403),  # the page
        (operator.but(origin="http://other.test"), 403),
    ):
        assert caller.request("POST", "/v1/control/halt", body).refusal == (status, "access")
    assert fund.get("/v1/classes/XYZ")["states"] == {"open": 6}
    assert operator.request("POST", "/v1/control/nothing").refusal == (404, "unknown-route")


def test_a_testers_verbs(market, fund, operator):
    fund.send("t1", "buy", 5, C45, "1.00")
    operator.control("fill", firm="FUND", id="t1", qty=2, price="0.95")
    (fill,) = operator.control("trades", firm="FUND")
    operator.control("correct", symbol=C45, trade=fill["trade"], price="0.90")
    assert pick(operator.control("orders", firm="FUND"), "id", "average") == [("t1", "0.90")]
    assert pick(fund.order("t1")["fills"], "price") == ["0.90"]
    operator.control("bust", symbol=C45, trade=fill["trade"])
    copied = [it["kind"] for it in operator.control("fills", firm="FUND") if it["id"] == "t1"]
    assert copied == ["fill", "corrected", "busted"]
    operator.control("refuse", firm="FUND", command="cancel", reason="not now")
    assert fund.request("DELETE", "/v1/orders/t1").body["reason"] == "not now"
    operator.control("drop", target="FUND")
    operator.control("delay", target="FUND", duration="1ms")
    operator.control("cancel-order", firm="FUND", id="t1")
    assert pick(fund.order("t1"), "state", "reason") == ("cancelled", "operator")
    operator.control("delay", target="FUND", duration="0s")
    assert ("t1", "cancelled") in pick(operator.control("reports", firm="FUND"), "id", "kind")
    operator.control("reset", class_name="XYZ")
    assert fund.request("GET", "/v1/orders/t1").status == 404
    assert fund.send("t1", "sell", 1, C40, "3.00")["state"] == "live"


def test_the_floor_broker_sends_an_order_away_and_trades_the_rest(market, fund, operator):
    fund.send("par", "buy", 5, HYB, "1.10", origin="bd")
    assert pick(operator.control("floor"), "firm", "id", "place") == [("FUND", "par", "floor")]
    asked = {"firm": "FUND", "id": "par"}
    operator.control("par", **asked, action="trade", qty=2, price="1.05", contra="CROWD")
    operator.control("away", symbol=HYB, ask="1.10", ask_size=10)
    with_a_size = asked | {"action": "away", "qty": 1}
    assert operator.request("POST", "/v1/control/par", with_a_size).refusal == (422, "malformed")
    operator.control("par", **asked, action="away")
    assert pick(fund.order("par"), "place", "routed") == ("linkage", "linkage")
    market.advance("1m")
    fills = pick(fund.order("par")["fills"], "via", "qty", "price")
    assert fills == [("floor", 2, "1.05"), ("linkage", 3, "1.10")]
    assert operator.control("floor") == []


def test_the_control_rooms_verbs(market, fund, operator, maker):
    def states(name):
        return fund.get(f"/v1/classes/{name}")["states"]

    maker.quote(OPN, "1.00", 5, "1.20", 5)
    operator.control("underlying", class_name="OPN", event="trade")
    operator.control("halt", class_name="XYZ")
    assert states("XYZ") == {"halted": 6}
    operator.control("resume", class_name="XYZ")
    operator.control("advance", duration="2m")
    assert (states("XYZ"), states("OPN")) == ({"open": 6}, {"open": 1})
    operator.control("close", name="OPN")
    market.advance("1m")
    assert states("OPN") == {"closed": 1}

    operator.control("list", symbol="XYZ071222C00045000")
    operator.control("set", class_name="XYZ", settings={"sal": "1s"})
    operator.control("member", firm="FUND", terms={"mm": ["XYZ"], "max-size": 5})
    operator.control("settle", class_name="XYZ", price="41.00")
    operator.control("end-of-day", class_name="XYZ")
    for _ in range(2):
        operator.control("next-day", date="2007-10-25")
    now = fund.get("/v1/classes/XYZ")
    assert pick(now, "trading_date", "class_time", "closing_price", "appointed", "expiries") == (
        ("2007-10-26", "2007-10-26T08:30:00-05:00", "41.00", True, ["2007-11-17", "2007-12-22"])
    )
    assert now["settings"]["sal"] == "1s"
    wrong = operator.request(
        "POST", "/v1/control/set", {"class_name": "XYZ", "settings": {"sal": []}}
    )
    assert wrong.status == 422 and "sal" in wrong.body["reason"]


@pytest.mark.full
def test_a_class_that_is_added_trades_on_a_stream_that_was_open(market, fund, operator):
    call = "NEW071117C00020000"
    with fund.stream() as stream:
        operator.control("add-class", name="NEW", table={"series": [call], "price": 20})
        operator.control("move", class_name="NEW", price="25.00")
        (row,) = (it for it in fund.get("/v1/classes/NEW/chain") if it["symbol"] == call)
        assert row["underlying"] == "25.00"
        fund.send("new", "buy", 1, call, row["ask"])
        assert pick(stream.through(kind="fill"), "book", "seq") == [("NEW", 1), ("NEW", 2)]


def test_the_house_quotes_a_new_series_unless_it_is_told_not_to(tmp_path):
    first, quoted, bare = (f"NEW071117C000{strike}000" for strike in (20, 15, 10))
    toml = f'[class.NEW]\nseries = ["{first}"]\nprice = 20\n'
    with Market(tmp_path, toml=toml, fix=False, api=True) as market:
        operator = bearer(market.api, market.token("operator"))
        operator.control("list", symbol=quoted)
        operator.control("list", symbol=bare, house=False)
        chain = member(market, "FUND").get("/v1/classes/NEW/chain")
    offered = {row["symbol"]: row["ask"] is not None for row in chain}
    assert offered == {first: True, quoted: True, bare: False}
