"""The live page in a real browser."""
# ruff: noqa: RUF001

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from selenium.webdriver.support.select import Select

from tests.gateways.web.browser import resize
from tests.gateways.web.tab import quote
from tests.lasalle.config.chains.invented import invented_chain
from tests.manual import examples
from tests.monitoring.venue import CALL, HIGHER, Venue, until

MARKUP = """<img/src=x/onerror="document.title='hit'"><b>&amp;"""


def test_a_buy_write_from_the_ticket_is_auctioned_and_fills(venue, tab):
    maker = venue.quoted()
    maker.follow("XYZ", market=False, auctions=True)
    tab.browser.get(venue.url)
    tab.sees(quote(CALL, "sell"), "2.00")
    maker.quote(CALL, "2.05", 7, "2.20", 10)
    tab.sees(quote(CALL, "sell"), "2.05")
    tab.press("[data-mode=single]")
    tab.sees("#ladder .rows .row", "2.20 10", "0.15 wide", "7 2.05")
    tab.press("[data-mode=buy-write]")

    tab.type("qty", "5")
    tab.type("order", MARKUP)
    tab.sees("#send", "Buy 5 buy-write at 37.76")
    tab.point_at("#send")
    maker.quote("XYZ", "39.79", 1000, "39.80", 1000)
    tab.sees("#natural .ask", "ask37.75")
    assert tab.texts("#send") == ["Buy 5 buy-write at 37.76"]  # it holds still under the pointer
    tab.press("#send")
    tab.sees("#outcome", f"Accepted as {MARKUP}")
    tab.sees("#orders .state", "in COA")
    tab.sees("#auctions .running .line:first-child", "COA +100 XYZ −1 40C · 17 Nov 07 yours")

    (auction,) = until(lambda: maker.auctions("XYZ"))
    maker.respond(auction, "sell", 2, "37.70")
    venue.cluster.advance(10**9)
    tab.sees("#orders .state", "filled 5 at 37.73")
    tab.sees(
        "#auctions .meter ~ .line",
        "responses, shared by capped UMA 2 at 37.70",
        "the legs 3",
        "↳ 17 Nov 07 40C 3 at 2.05",
        "XYZ shares, on CBSX 500",
    )
    tab.press("[data-show=positions]")
    tab.sees("#positions .row > :nth-child(-n + 2)", "XYZ", "+500", "17 Nov 07 40C", "−5")
    assert venue.client("WEB").positions() == {"XYZ": 500, CALL: -5}
    until(lambda: any("+100 XYZ −1 40C · 17 Nov 07 2 37.70" in r for r in tab.texts("#tape .row")))
    tab.sees("#latency .figures div:last-child", "auctions 1")

    tab.press("[data-show=orders]")
    tab.sees("#orders .id", MARKUP)
    assert tab.texts("main img, #orders .id *, #outcome *") == []
    assert tab.browser.title == "XYZ · lasalle"

    venue.cluster.kill("XYZ")
    tab.sees("#trouble", "The process shard-0 is down, so these prices are old.")
    tab.sees("#verdicts .chip", "No auctions on shard-0", "3 of 4 processes up")


def test_an_aim_is_shown_like_the_other_auctions(venue, tab):
    maker = venue.quoted()
    venue.operator().set("XYZ", {"aim": "2s"})
    tab.browser.get(venue.url)
    tab.sees("#auctions .note", "COA 1s · AIM 2s")
    tab.sees(quote(CALL, "sell"), "2.00")
    venue.client("WEB").cross("buy", 10, CALL, "2.15", match="any")
    tab.sees("#auctions .running .line:first-child", "AIM 17 Nov 07 40C yours")
    maker.respond(maker.auctions("XYZ", 30)[0], "sell", 2, "2.12")
    venue.cluster.advance(2 * 10**9)
    tab.sees(
        "#auctions .meter ~ .line",
        "responses and the book, shared by UMA 2 at 2.12",
        "the initiator's auto-match 2 at 2.12",
        "the initiator's share 6 at 2.15",
    )


def test_simple_orders_and_spreads_on_a_phone(venue, tab):
    venue.quoted()
    resize(tab.browser, 390, 844)
    tab.browser.get(venue.url)

    press = tab.press
    tab.sees("#send", "Buy 1 buy-write at 37.81")
    press("[data-mode=single]")
    press(quote("XYZ071117P00040000", "buy"))
    tab.sees("#send", "Type a limit")
    press(quote(HIGHER, "sell"))
    tab.sees("#send", "Sell 1 17 Nov 07 45C at 0.50")
    tab.type("price", "0.52")
    press("#send")
    until(lambda: "0.52 is not a multiple of 0.05" in tab.texts("#outcome")[0])
    tab.type("price", "0.55")
    tab.type("order", MARKUP)
    press("#send")
    tab.sees(quote(HIGHER, "buy"), "0.55")
    press("#orders .cancel")
    tab.sees(quote(HIGHER, "buy"), "0.60")
    tab.sees("#cancelled", f"Cancelled {MARKUP}")

    press("[data-mode=spread]")
    press(quote(HIGHER, "buy"))
    press(quote(CALL, "sell"))
    tab.sees("#natural button", "bid-1.70", "mid-1.55", "ask-1.40")
    press("[name=coa]")
    tab.type("price", "-1.60")
    press("#send")
    tab.sees("#complex .rows .row", "your offer +1 40C −1 45C · 17 Nov 07 – 1.60 1")
    tab.sees("#orders .card:first-child .line:first-child", "buy 1 +1 45C −1 40C · 17 Nov 07 -1.60")
    assert tab.browser.execute_script("return document.documentElement.scrollWidth") == 390

    press("#expiries [data-expiry=XYZ071222]")
    tab.sees("#chain .rows .strike", "40")


def test_the_log_on_of_the_manual(tmp_path, tab):
    (table,) = examples("docs/page.md", "toml")
    with Venue(tmp_path, table.text.replace('host = "0.0.0.0"', "")) as venue:
        tab.browser.get(f"{venue.url}?class=XYZ&expiry=XYZ071222")
        tab.type("password", "a guess\n")
        until(lambda: tab.browser.current_url.endswith("#wrong"))
        assert tab.find("#wrong").is_displayed()
        tab.type("password", "choose your own\n")
        tab.sees("#chain .rows .strike", "40")
        assert tab.browser.current_url == f"{venue.url}?class=XYZ&expiry=XYZ071222"
        tab.press("[data-show=positions]")
        tab.reads("#totals", "cash in XYZ $0")
        tab.sees("#account .note", "DESK")
        tab.press("#logoff button")
        tab.sees(".logon button", "Log on")


class OtherSite(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"<!doctype html><title>Another site</title>")

    def log_message(self, *anything):
        pass


def test_another_site_in_the_same_browser_sends_no_order(venue, browser):
    send = """
        const [url, id, options, done] = arguments;
        const body = JSON.stringify({id, symbol: "XYZ", side: "buy", qty: 1, price: "1"});
        fetch(url, {method: "POST", body, ...options}).then(r => r.status, () => 0).then(done);
    """
    as_json = {"headers": {"Content-Type": "application/json"}}
    venue.view()
    with ThreadingHTTPServer(("127.0.0.1", 0), OtherSite) as other:
        threading.Thread(target=other.serve_forever, args=[0.05], daemon=True).start()
        browser.get(f"http://127.0.0.1:{other.server_port}/")
        assert browser.title == "Another site"
        for options in (as_json, {"mode": "no-cors"}):
            browser.execute_async_script(send, f"{venue.url}api/order", "other", options)
        other.shutdown()
    browser.get(venue.url.replace("127.0.0.1", "rebound.test"))
    assert "does not answer to that name" in browser.page_source
    assert browser.execute_async_script(send, "/api/order", "rebound", as_json) == 403
    browser.get(venue.url)
    assert browser.execute_async_script(send, "/api/order", "own", as_json) == 200
    browser.get("about:blank")
    assert [order.id for order in venue.client("WEB").open_orders()] == ["own"]


@pytest.mark.full
def test_the_largest_chain_is_all_there_but_only_the_rows_in_view_are_drawn(tmp_path, tab):
    chains = [tmp_path / "spx.csv", tmp_path / "spy.csv"]
    chains[0].write_text(invented_chain("SPX", 2304.92, range(1680, 2930, 5), weeks=38))
    chains[1].write_text(invented_chain("SPY", 658.05, range(600, 700), weeks=2))
    with Venue(tmp_path, market="", chains=chains) as venue:
        views = [venue.view(expiry=expiry) for expiry in venue.view()["expiries"]]
        cells = [row[r] for view in views for row in view["chain"] for r in "CP" if r in row]
        assert sorted(cell["symbol"] for cell in cells) == sorted(venue.client("A").series("SPX"))
        longest = max(views, key=lambda view: len(view["chain"]))
        tab.browser.get(f"{venue.url}?class=SPX&expiry={views[5]['expiry']}")
        until(lambda: tab.find("#expiry").get_property("value") == views[5]["expiry"])
        Select(tab.find("#expiry")).select_by_value(longest["expiry"])
        tab.find(f"#expiries [data-expiry={longest['expiry']}][aria-pressed=true]")
        assert "2305" in tab.texts("#strikes .strike")  # the index is at 2304.92
        for place, end in ((0, 0), (10**6, -1)):
            tab.browser.execute_script(
                f"document.querySelector('#chain .rows').scrollTop = {place}"
            )
            tab.find(quote(longest["chain"][end]["C"]["symbol"], "buy"))
            assert len(tab.texts("#strikes .row")) < 40 < len(longest["chain"])
        Select(tab.find("#classes")).select_by_visible_text("SPY")
        until(lambda: tab.browser.title == "SPY · lasalle")
