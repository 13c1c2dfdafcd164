"""The market panels say what happened, and say so when they cannot know."""

import time

import pytest

from lasalle_core.values.times import SECOND
from tests.gateways.web.tab import quote
from tests.monitoring.venue import BUY_WRITE, CALL, HIGHER, MARKET, Venue, until

FIRST = "#auctions .card:first-child"
LAST_AND_VOLUME = "#strikes .row:first-child > :nth-child(-n + 2)"


def watch(venue, tab):
    tab.browser.get(f"{venue.url}?class=XYZ")
    tab.sees(quote(CALL, "sell"), "2.00")


def test_an_auction_card_follows_a_correction_and_a_bust(desk, any_tab):
    tab = any_tab
    watch(desk, tab)
    desk.maker.follow("XYZ", market=False, auctions=True)
    order = desk.own.buy(5, f"+1:{CALL},-1:{HIGHER}", "1.70", coa=True)
    desk.maker.respond(until(lambda: desk.maker.auctions("XYZ"))[0], "sell", 2, "1.65")
    desk.cluster.advance(SECOND)
    order.wait()
    tab.reads(FIRST, "filled 5 responses, shared by capped UMA 2 at 1.65 the legs 3")
    desk.control.correct(order.fills[0], "1.63")
    tab.reads(FIRST, "2 at 1.63 corrected")
    tab.reads("#tape .warn", "1.63*")
    desk.control.bust(order.fills[1])
    tab.sees(f"{FIRST} .result", "filled 2, 3 busted")
    tab.reads(f"{FIRST} .busted", "the legs 3")


def test_a_sal_says_which_round_got_each_fill(tmp_path, tab):
    market = MARKET.replace("coa =", "sal =") + '[member.MM2]\nmm = ["XYZ"]\n'
    with Venue(tmp_path, market=market) as venue:
        venue.quoted()
        latecomer = venue.client("MM2")
        latecomer.follow("XYZ", market=False, auctions=True)
        watch(venue, tab)
        venue.client("FUND").buy(9, CALL, "2.20")
        (auction,) = until(lambda: latecomer.auctions("XYZ"))
        latecomer.respond(auction, "sell", 2, "2.17")
        at_the_stop = latecomer.respond(auction, "sell", 9, "2.20")
        venue.cluster.advance(SECOND)
        tab.sees(
            f"{FIRST} .meter ~ .line",
            "improvers in either round, shared by UMA 2 at 2.17",
            "round 1, at the stop, shared by UMA 7 at 2.20",
        )
        assert at_the_stop.wait() and at_the_stop.filled == 0  # round 2 got nothing there


def test_an_unknown_class_or_expiry_is_named(desk, any_tab):
    any_tab.browser.get(f"{desk.url}?class=<b>NOPE")
    any_tab.sees("#trouble", "There is no class <b>NOPE. Choose one above.")
    assert any_tab.texts("#strikes .row, #stock *") == []
    any_tab.browser.get(f"{desk.url}?class=XYZ&expiry=XYZ991231")
    any_tab.sees("#unlisted", "XYZ lists no expiry XYZ991231, so this is the nearest.")


@pytest.mark.full
def test_a_finished_auction_stays_where_it_can_be_read(venue, tab):
    venue.quoted().quote(CALL, "2.00", 100, "2.20", 10)
    watch(venue, tab)
    other = venue.client("FUND")

    def auction(client, qty):
        client.buy(qty, BUY_WRITE, "30.00", coa=True)
        venue.cluster.advance(SECOND)

    venue.client("WEB").buy(2, BUY_WRITE, "37.81", coa=True)
    venue.cluster.advance(SECOND)
    tab.reads(FIRST, "XYZ shares, on CBSX 200")
    for _ in range(35):
        auction(other, 1)
    auction(other, 7)
    tab.reads("#auctions .card:nth-child(2)", "the balance, not filled here 7")
    tab.reads(FIRST, "yours")
    tab.press("[data-toggle=hold]")
    auction(other, 9)
    tab.reads("#auctions .card:last-child", "the balance, not filled here 9")
    tab.reads("#auctions .card:nth-child(2)", "the balance, not filled here 7")
    tab.press("[data-toggle=yours]")
    tab.sees("#auctions .result", "filled 2")


@pytest.mark.full
def test_a_flash_says_that_its_balance_went_on_to_linkage(tmp_path, tab):
    with Venue(tmp_path, market=MARKET.replace("coa =", "hal =")) as venue:
        maker = venue.quoted()
        maker.follow("XYZ", market=False, auctions=True)
        venue.operator().set_away(CALL, "2.00", 10, "2.10", 10)
        watch(venue, tab)
        order = venue.client("FUND").buy(5, CALL, "2.10")
        maker.respond(until(lambda: maker.auctions("XYZ"))[0], "sell", 2, "2.10")
        venue.cluster.advance(3 * SECOND)
        tab.reads(FIRST, "commitments, shared by UMA 2 at 2.10 the balance, on to Linkage 3")
        order.wait()
        assert [(fill.via, fill.qty) for fill in order.fills] == [("hal", 2), ("linkage", 3)]


@pytest.mark.full
def test_the_top_bar_counts_every_series_and_the_day_ends(venue, tab):
    venue.quoted()
    operator, fund = venue.operator(), venue.client("FUND")
    watch(venue, tab)
    operator.halt("XYZ")
    tab.sees("#stock .chip", "halted · 2007-10-25")
    operator.resume("XYZ")
    venue.cluster.advance(2 * SECOND)
    tab.sees("#stock .chip", "2 open · 2 held (no quote of legal width) · 2007-10-25")
    trade = fund.buy(3, CALL).fills[0]
    tab.sees(LAST_AND_VOLUME, "3", "2.20")
    operator.settle("XYZ", "39.80")
    operator.end_of_day()
    tab.sees(LAST_AND_VOLUME, "", "")
    assert venue.view()["tape"][0]["trade"] == trade.trade


@pytest.mark.full
def test_a_break_in_the_feed_is_named_and_no_lamp_outlives_the_market(tmp_path, tab):
    with Venue(tmp_path, market=MARKET.replace('"1s"', '"3s"'), wall_clock=True) as venue:
        venue.quoted()
        watch(venue, tab)
        fund = venue.client("FUND")

        def stop_during_an_auction(process):
            while True:  # on a slow machine, an auction may end before the process does
                started, seen = time.monotonic(), len(venue.view()["auctions"])
                order = fund.buy(1, BUY_WRITE, "37.81", coa=True)
                until(lambda seen=seen: len(venue.view()["auctions"]) > seen)
                venue.cluster.kill(process)
                if time.monotonic() - started < 2.5:
                    break
                venue.cluster.restart(process)
                order.wait()
            tab.reads("#trouble", "is down")
            tab.run("scrollTo(0, 10000)")
            assert tab.is_in_view("#trouble")
            due = time.monotonic() + 3.5
            until(lambda: time.monotonic() > due)
            venue.cluster.restart(process)

        stop_during_an_auction("XYZ")
        tab.reads("#verdicts .bad", "auctions late")
        until(lambda: not any(card["running"] for card in venue.view()["auctions"]))
        stop_during_an_auction("router")
        for panel in ("chain", "tape", "auctions"):
            tab.reads(f"#{panel} .gap", "from a break in the feed")
        tab.reads(f"{FIRST} .result", "outcome missed")
    tab.sees("#verdicts .chip", "The market does not answer")
    assert tab.texts("#health .rows .row:not(.bad)") == []
    assert tab.texts("#health .rows .bad") != []
