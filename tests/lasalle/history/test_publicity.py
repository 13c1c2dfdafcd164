"""An anonymous explanation tells a member no size or price that the market did not show."""

import csv
import random

import pytest
from msgspec.structs import replace

from lasalle.history.explain import explain
from lasalle.history.export import export
from lasalle_core.errors import UserError
from lasalle_core.messages.commands import Bust, Cross, ForceFill, Quote, Replace, Respond
from lasalle_core.values.listing import Membership
from lasalle_core.values.times import SECOND
from tests.lasalle.cluster.wiring import BUY_WRITE, CALL, listing, order
from tests.lasalle.history.folders import Market
from tests.lasalle.history.test_explain import checked
from tests.traffic import Traffic, Wait

# In each story ME has the order `mine`. `secret` changes only terms that were never shown.


def a_buyer_who_would_have_paid_more(market, secret):
    market.send("ME", "XYZ", order("mine", "sell", 10, 11_000))
    market.send("THEM", "XYZ", order("a", "buy", 4, 11_500 + 500 * secret))


def an_ioc_that_wanted_more(market, secret):
    market.send("ME", "XYZ", order("mine", "sell", 4, 11_000))
    market.send("THEM", "XYZ", order("a", "buy", 70 + secret, 11_500, tif="ioc"))


def a_replace_through_the_market(market, secret):
    market.send("THEM", "XYZ", order("a", "buy", 4, 10_500))
    market.send("ME", "XYZ", order("mine", "sell", 10, 11_000))
    market.send("THEM", "XYZ", Replace("a", None, 11_500 + 500 * secret))


def a_stop_that_my_offer_fills(market, secret):
    market.send("THEM", "XYZ", order("a", "buy", 4, 15_000 + 500 * secret, stop=11_000))
    market.send("THEM", "XYZ", Replace("a", stop=10_500 + 500 * secret))
    market.send("ME", "XYZ", order("mine", "sell", 10, 11_500))
    market.send("THIRD", "XYZ", order("b", "sell", 1, 11_000), order("c", "buy", 1, 11_000))


def a_stop_that_rests_once_elected(market, secret):
    market.send("THEM", "XYZ", order("a", "buy", 4, 11_000, stop=10_500 + 500 * secret))
    market.send("THIRD", "XYZ", order("b", "sell", 1, 11_000), order("c", "buy", 1, 11_000))
    market.send("ME", "XYZ", order("mine", "sell", 4, 10_500))


def an_all_or_none_order_that_my_offer_completes(market, secret):
    market.send("THEM", "XYZ", order("a", "buy", 104, 12_500 + 500 * secret, aon=True))
    market.send("THEM", "XYZ", order("unfilled", "buy", 900 + secret, 11_500, aon=True))
    market.send("THIRD", "XYZ", order("b", "sell", 2, 11_500))
    market.send("ME", "XYZ", order("mine", "sell", 2, 11_500))


def a_response_to_my_spread(market, secret):
    market.send("ME", "XYZ", order("mine", "buy", 4, 390_000, BUY_WRITE, coa=True))
    reverse = f"-100:XYZ,+1:{CALL}"
    market.send("MM1", "XYZ", Respond("r", 1, "buy", 50 + secret, -388_000, symbol=reverse))


def a_spread_that_i_respond_to(market, secret):
    market.send("THEM", "XYZ", order("a", "buy", 4, 390_000 + 500 * secret, BUY_WRITE, coa=True))
    market.send("ME", "XYZ", Respond("mine", 1, "sell", 4, 388_000))


def a_cross_that_matches_my_response(market, secret):
    follows = {"auto_match": True, "match_limit": 10_500 if secret else None}
    market.send("THEM", "XYZ", Cross("a", "b", CALL, "buy", 10, 11_500, **follows))
    market.send("ME", "XYZ", Respond("mine", 1, "sell", 2, 11_200))


def played(data, story, secret):
    makers = [Membership(firm=firm, appointed=True) for firm in ("MM1", "ME")]
    listed = replace(listing(coa="1s", aim="1s"), members=tuple(makers))
    with Market(data, listings=[listed]) as market:
        market.quote()
        story(market, secret)
        market.cluster.advance(2 * SECOND)
    return data


@pytest.mark.parametrize(
    "story",
    [
        a_buyer_who_would_have_paid_more,
        an_ioc_that_wanted_more,
        a_replace_through_the_market,
        a_stop_that_my_offer_fills,
        a_stop_that_rests_once_elected,
        an_all_or_none_order_that_my_offer_completes,
        a_response_to_my_spread,
        a_spread_that_i_respond_to,
        a_cross_that_matches_my_response,
    ],
)
def test_terms_that_were_never_shown_make_no_difference_to_what_a_member_is_told(tmp_path, story):
    markets = [played(tmp_path / str(secret), story, secret) for secret in (0, 1)]
    whole, other_whole = (explain(data, "ME", "mine")[0] for data in markets)
    told, other_told = (explain(data, "ME", "mine", anonymous=True)[0] for data in markets)
    assert whole != other_whole and told == other_told

    def fills(text):
        return [line for line in checked(text) if line.startswith("> fill ")]

    assert fills(told) == fills(whole) != []


def test_a_share_that_a_hidden_size_decided_is_not_explained(tmp_path):
    def story(market, secret):
        market.send("THEM", "XYZ", order("a", "buy", 40, 390_000, BUY_WRITE, coa=True))
        for firm, id, qty in (("ME", "mine", 20), ("MM1", "r", 40)):
            market.send(firm, "XYZ", Respond(id, 1, "sell", qty, 388_000))

    played(tmp_path, story, 0)
    assert "sell 40 @38.80" in explain(tmp_path, "ME", "mine")[0]
    with pytest.raises(UserError, match="other firms' orders are private"):
        explain(tmp_path, "ME", "mine", anonymous=True)


def test_a_displayed_order_keeps_the_size_that_set_my_share(tmp_path):
    def story(market, secret):
        market.send("MM1", "XYZ", Quote(CALL, None, 0, None, 0))
        market.send("THEM", "XYZ", order("a", "sell", 90, 11_000, origin="bd"))
        market.send("ME", "XYZ", order("mine", "sell", 10, 11_000))
        market.send("THIRD", "XYZ", order("b", "buy", 20, None))

    told = explain(played(tmp_path, story, 0), "ME", "mine", anonymous=True)[0]
    assert f"FIRM1 sell 90 {CALL} @1.10" in told and f"FIRM2 buy 20 {CALL} @1.10" in told
    assert "via=book rule=uma  # in the book: shared by UMA\n" in told


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.full) for seed in range(1, 6))]
)
def test_most_fills_of_random_traffic_are_still_explained_and_show_no_stop(seed, tmp_path):
    traffic = Traffic(seed)
    options = {"listings": [traffic.listing], "on_tape": lambda _, *it: traffic.observe(*it)}
    with Market(tmp_path, **options) as market:
        for _ in range(120):
            if isinstance(move := traffic.next(), Wait):
                market.cluster.advance(move.duration)
            elif not isinstance(move[0].command, Bust | ForceFill):
                for send in move:
                    market.send(send.firm, send.book, send.command)
    export(tmp_path, tmp_path, force=False)
    with (tmp_path / "orders.csv").open() as file:
        filled = [row for row in csv.DictReader(file) if row["filled"] != "0"]
    sample, told = random.Random(seed).sample(filled, min(6, len(filled))), []
    for row in sample:
        try:
            told.append(explain(tmp_path, row["firm"], row["id"], anonymous=True)[0])
        except UserError as error:
            assert "are private" in str(error)
    assert len(told) > len(sample) / 2
    others = [line for text in told for line in checked(text) if line.startswith("FIRM")]
    assert not any("stop=" in line for line in others)
