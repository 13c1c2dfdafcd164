"""The ticket sends what the user meant, once."""
# ruff: noqa: RUF001

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

from tests.gateways.web.tab import quote
from tests.monitoring.venue import CALL, HIGHER, until

PUT, LATER = "XYZ071117P00040000", "XYZ071222C00040000"
VERTICAL = f"+1:{CALL},-1:{HIGHER}"

# Each order reaches the exchange, and the first one's answer is then lost.
LOSE_A_REPLY = """
    const real = fetch;
    window.fetch = async (path, options) => {
        const response = await real(path, options);
        if (options.method !== "POST") return response;
        window.fetch = real;
        throw new TypeError("Failed to fetch");
    };
"""


@pytest.fixture
def page(desk, any_tab):
    any_tab.browser.get(f"{desk.url}?class=XYZ")
    any_tab.offers("Buy 1 buy-write at 37.81")
    return any_tab


def sent(desk):
    """Every order of the page's firm, oldest first."""
    orders = desk.api("orders?state=all")[::-1]
    return [(it["side"], it["qty"], it["symbol"], it["price"]) for it in orders]


def test_a_double_click_and_a_held_enter_each_send_one_order(desk, page):
    page.press(quote(CALL, "buy"))
    page.type("price", "2.05")
    for gap in (0.1, 0.3):
        page.double_click("#send", gap)
        page.reads("#outcome", "Accepted as web-")
        page.offers("Sent", enabled=False)
        page.point_at("h1")
        page.run("document.querySelector('[data-act=again]').click()")
    page.find("[name=qty]").send_keys(Keys.ENTER * 3)
    page.reads("#outcome", "Accepted as web-")
    page.find("[name=qty]").send_keys(Keys.ENTER * 2)
    page.offers("Sent", enabled=False)
    assert sent(desk) == [("buy", 1, CALL, "2.05")] * 3


def test_a_retry_after_a_lost_reply_trades_once_even_after_a_reload(desk, page):
    page.press(quote(CALL, "buy"))
    page.offers("Buy 1 17 Nov 07 40C at 2.20")
    page.run(LOSE_A_REPLY)
    page.press("#send")
    page.reads("#outcome", "may or may not be in")
    page.press(quote(HIGHER, "buy"))
    page.offers("Send again: Buy 1 17 Nov 07 40C at 2.20")
    page.browser.refresh()
    page.offers("Send again: Buy 1 17 Nov 07 40C at 2.20")
    page.press("#send")
    page.reads("#outcome", "Accepted as web-")
    assert sent(desk) == [("buy", 1, CALL, "2.20")]


def test_every_price_trades_on_its_own_side_and_the_legs_say_what_is_traded(desk, page):
    page.sees(".leg", "Buy 100 XYZ shares", "Sell 1 17 Nov 07 40C")
    page.choose("side", "sell")
    page.sees(".leg", "Sell 100 XYZ shares", "Buy 1 17 Nov 07 40C")
    page.press(quote(HIGHER, "sell"))
    page.sees(".leg", "Buy 100 XYZ shares", "Sell 1 17 Nov 07 45C")
    page.press(quote(CALL, "buy"))
    page.offers("Buy 1 17 Nov 07 40C at 2.20")

    desk.maker.buy(3, VERTICAL, "1.45")
    page.press("#complex .bid")
    page.offers("Sell 1 vertical at 1.45")
    page.press(quote(PUT, "buy"))
    page.sees(".leg b", "Sell 1", "Buy 1", "Buy 1")
    page.press(".leg:last-child [aria-label='Remove the leg']")
    page.press("[name=coa]")
    page.press("#send")
    page.sees("#orders .state", "filled 1 at 1.45")
    assert desk.api("positions") == {CALL: -1, HIGHER: 1}


def test_a_limit_is_the_users_own_and_a_slip_must_be_confirmed(desk, page):
    page.press(quote(CALL, "buy"))
    page.type("price", "2.00")
    page.choose("side", "sell")
    page.offers("Sell 1 17 Nov 07 40C at 2.00", enabled=False)
    page.reads("#warning", "It now meets the bid of 2.00.")
    page.press(quote(HIGHER, "buy"))
    page.reads("#warning", "The limit is 1.40 above the offer of 0.60.")

    page.type("price", Keys.TAB)
    page.offers("Type a limit", enabled=False)
    page.press("[name=market]")
    page.offers("Buy 1 17 Nov 07 45C at the market")
    page.press(quote(CALL, "buy"))
    page.type("price", "2,50")
    page.offers("Type the limit as in 2.50", enabled=False)
    page.type("price", "250" + Keys.ENTER)
    page.reads("#warning", "The limit is 247.80 above the offer of 2.20.")
    page.press("[name=anyway]")
    page.offers("Buy 1 17 Nov 07 40C at 250.00")
    page.type("qty", "2")
    page.offers("Buy 2 17 Nov 07 40C at 250.00", enabled=False)
    assert sent(desk) == []
    page.press("[name=anyway]")
    page.press("#send")
    page.sees("#orders .state", "filled 2 at 2.20")


def test_mid_is_on_the_tick_and_a_quantity_keeps_to_its_unit(desk, page):
    desk.maker.quote(CALL, "2.95", 10, "3.20", 10)
    page.press(quote(CALL, "buy"))
    page.sees("#natural .mid", "mid3.00")
    page.choose("side", "sell")
    page.sees("#natural .mid", "mid3.10")
    page.type("qty", "99999999999")
    page.offers("At most 10,000,000 shares or contracts", enabled=False)
    page.press("#stock .ask")
    page.offers("Buy 100 XYZ at 39.81")
    page.press("[data-mode=buy-write]")
    page.offers("Buy 1 buy-write at 36.86")
    page.type("qty", "100")
    page.reads("#warning", "The order comes to $368,600.")
    page.press(quote(HIGHER, "buy"))
    page.offers("Buy 1 17 Nov 07 45C at 0.60")


def test_an_order_is_changed_and_the_account_is_valued(desk, page):
    desk.own.buy(5, CALL, "2.05", id="a/b?c")
    page.press("#orders .change")
    page.offers("Change the quantity or the limit", enabled=False)
    page.type("qty", "3")
    page.type("price", "2.20")
    page.offers("Change to buy 3 17 Nov 07 40C at 2.20")
    page.double_click("#send", 0.2)
    page.sees("#outcome", "Changed a/b?c")
    page.sees("#orders .state", "filled 3 at 2.20")
    page.press("[data-show=positions]")
    (held,) = desk.api("account")["holdings"]
    page.sees("#totals > :nth-child(-n + 3) b", "−$660", "−$30", f"+{held['delta']:.0f}")
    page.sees("#positions .row", f"17 Nov 07 40C +3 2.10 +{held['delta']:.0f}")
    rows = {row["symbol"]: row for row in desk.api("classes/XYZ/chain")}
    page.reads("#strikes .row:first-child .iv", f"{rows[CALL]['iv']:.1%}")


@pytest.mark.full
def test_the_payoff_and_the_button_with_four_legs(desk, page):
    page.sees("#payoff figcaption", "At expiry: best $219, worst −$3,781, even at 37.81")
    page.choose("side", "sell")
    page.sees("#payoff figcaption", "At expiry: best $3,759, worst −$241, even at 37.59")
    page.press("[data-mode=single]")
    page.sees("#payoff figcaption", "At expiry: best unlimited, worst −$220, even at 42.20")
    desk.maker.quote(PUT, "2.10", 10, "2.30", 10)
    desk.maker.quote(LATER, "3.00", 10, "3.20", 10)
    page.press("[data-mode=spread]")
    for symbol, side in ((CALL, "sell"), (HIGHER, "buy"), (PUT, "sell")):
        page.press(quote(symbol, side))
    page.sees("#payoff figcaption", "At expiry: best $350, worst −$3,650, even at 36.50 and 43.50")
    page.press("[data-expiry=XYZ071222]")
    page.press(quote(LATER, "buy"))
    page.reads("#payoff figcaption", "At the first expiry, roughly: best unlimited")
    page.run("scrollTo(0, 0)")
    assert len(page.texts(".leg")) == 4
    assert page.is_in_view("#send")


@pytest.mark.full
def test_an_ioc_that_trades_nothing_a_bust_and_an_order_on_the_floor(desk, page):
    page.press(quote(CALL, "buy"))
    page.choose("tif", "ioc")
    page.type("price", "2.05")
    page.press("#send")
    unfilled = "cancelled: an immediate-or-cancel order cannot rest"
    states = "waiting for a floor broker, on PAR", "busted", unfilled
    page.reads("#outcome.warn", "Nothing traded. web-")
    page.reads("#outcome.warn", f"was {unfilled}")
    desk.control.bust(desk.own.buy(2, CALL, "2.20").fills[0])
    desk.control.set_away(HIGHER, "0.45", 10, "0.55", 10)
    desk.own.buy(1, HIGHER, "0.55")
    page.sees("#orders .state", *states)
    Select(page.find("#classes")).select_by_visible_text("ABC")
    page.sees("#orders .state")
    desk.cluster.restart("page")  # which forgets all that five minutes away would, and more
    page.browser.get(f"{desk.url}?class=XYZ")
    page.sees("#orders .state", *states)


@pytest.mark.full
def test_every_live_order_can_be_reached_and_a_double_click_cancels_one(desk, page):
    for id in ("..", *map(str, range(1, 53))):
        desk.own.buy(1, CALL, "1.00", id=id)
    page.reads("#orders .card:first-child .id", "52")
    page.press("#pages [data-state=live]")
    page.sees("#orders .id", "2", "1", "..")
    page.double_click("#orders .cancel", 0.3)
    page.sees("#cancelled", "Cancelled 2")
    page.reads("#orders .state", "cancelled")
    page.press("#orders .cancel[data-key$=' ..']")
    page.sees("#cancelled", "Cancelled ..")
    assert len(desk.api("orders")) == 51
    page.press("#pages button:not([data-state])")
    page.browser.switch_to.alert.accept()
    until(lambda: desk.api("orders") == [])


@pytest.mark.full
def test_a_resting_spread_is_marked_and_has_its_own_depth(desk, page):
    page.press("[data-mode=spread]")
    page.press(quote(HIGHER, "buy"))
    page.press(quote(CALL, "sell"))
    page.press("[name=coa]")
    page.type("price", "-1.60")
    page.press("#send")
    page.reads("#complex .rows .row", "your offer +1 40C −1 45C")
    page.sees("#ladder .note", "+1 45C −1 40C · 17 Nov 07")
    page.sees("#ladder .rows .row", "one-sided", "1 -1.60")


@pytest.mark.full
def test_why_did_i_get_this_fill(desk, page):
    desk.own.buy(2, CALL, "2.20", id="<b>mine</b>")
    page.press("#orders .why")
    page.sees("#why h2", "Why <b>mine</b> filled as it did")
    page.reads("#why .fills", "Bought 2 at 2.20")
    page.sees("#why .fills p", "In the book: shared by UMA.")
    page.reads("#why pre", f"WEB buy 2 {CALL} @2.20")
    assert "MM1" not in page.texts("#why")[0]
