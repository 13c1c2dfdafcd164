"""The first release's client works beside today's, and is never sent a word that it lacks."""

import re
from decimal import Decimal
from typing import Literal

import msgspec
from msgspec import inspect

from lasalle.testing import Market
from lasalle_core.messages import commands, feed, queries, reports, wire
from lasalle_core.messages.base import Message
from lasalle_core.messages.vocabulary import ADDITIONS, FIRST, LATEST, NewTag, NewValue
from tests.lasalle.sdk.markets import BUY_WRITE, C40, C45, C50, OPN, TOML, quote_xyz
from tests.release.surface import PROMISED

FACTS = re.findall(r"^message: (.*)", PROMISED.read_text(), re.MULTILINE)


def test_the_first_releases_client_trades_follows_and_looks_up(first_release, tmp_path):
    def trade(kept, address, call, buy_write):
        from lasalle import Client

        fund = kept.fund = Client("FUND", address=address)
        fund.follow("XYZ")
        kept.resting = fund.buy(5, call, "1.10", id="old", tif="gtc")
        kept.resting.replace(qty=6)
        return fund.buy(1, buy_write, "39.00").state

    def look(kept, call):
        fund, prints = kept.fund, []
        assert kept.resting.wait(30)
        while "broken" not in prints:
            prints += [it.kind for it in fund.feed(30) if it.kind in ("print", "broken", "missed")]
        positions = fund.positions()
        found = [(it.state, it.filled) for it in map(fund.order, ("earlier", "old", "new"))]
        return found, positions[call], prints, [it.kind for it in fund.reports()]

    with Market(tmp_path, toml=TOML, fix=False) as market:
        maker, new = market.client("MM"), market.client("FUND")
        quote_xyz(maker)
        new.buy(1, C45, "0.05", id="earlier", tif="ioc")
        assert first_release.call(trade, market.address, C45, BUY_WRITE) == "filled"
        market.client("SELLER").sell(2, C45, "1.10")
        market.operator.bust(new.buy(3, C45, "1.20", id="new").fills[0])
        new.cancel("old")
        found, position, prints, kinds = first_release.call(look, C45)
        assert (new.order("old").filled, new.position(C45)) == (3, position)
        assert kinds == [it.kind for it in new.reports()][2:]
    assert found[:2] == [["cancelled", 0], ["cancelled", 3]]  # 1 with the buy-write
    assert (found[2][1], position) == (0, 2)
    assert ("missed" not in prints, prints.count("print") >= 3) == (True, True)


def test_the_first_releases_client_lives_through_days_clearing_and_changes(first_release, tmp_path):
    def join(kept, address):
        from lasalle import Client

        kept.maker = Client("MM2", address=address)
        kept.maker.follow("XYZ")

    def look(kept, address, call):
        from lasalle import Client

        maker, events = kept.maker, []
        maker.buy(1, "XYZ", "0.02", id="last")
        while not any(str(getattr(it, "bid", "")) == "0.02" for it in events):
            events += maker.feed(30)
        with Client("MM2", address=address) as late:
            held = [
                (it.positions(), sorted(o.id for o in it.open_orders())) for it in (maker, late)
            ]
        told = [
            (it.kind, getattr(it, "via", ""), getattr(it, "reason", "")) for it in maker.reports()
        ]
        gaps = [it.kind for it in events if it.kind == "missed"]
        return held, told, gaps, maker.status(call), maker.order("gtd").state

    with Market(tmp_path, toml=TOML, fix=False) as market:
        operator, new, fund = market.operator, market.client("MM2"), market.client("FUND")
        first_release.call(join, market.address)
        operator.member("MM2", {"mm": "*", "max-quote-fills": 2, "quote-lockout": True})
        operator.set("XYZ", {"fee-mm": "0.10"})
        new.buy(1, "XYZ", "0.01", tif="gtd", expires="2007-12-03", id="gtd")
        new.buy(1, OPN, "0.05", tif="opg", id="opg")
        new.mass_quote([(symbol, "1.00", 5, "1.20", 5) for symbol in (C40, C45, C50)])
        for side, qty, symbol in (("sell", 3, C40), ("buy", 2, C45), ("buy", 1, C50)):
            fund.submit(side, qty, symbol)
        new.rearm("XYZ")
        new.quote(C45, "1.00", 5)
        operator.member("MM2", {})
        new.exercise(1, C40)
        while new.series("XYZ"):
            operator.settle("XYZ", "46.00")
            operator.next_day("XYZ")
        held, told, gaps, status, state = first_release.call(look, market.address, C45)
        assert held == [[{"XYZ": 100}, ["gtd", "last", "opg"]]] * 2
        assert (new.positions(), gaps, status, state) == ({"XYZ": 100}, [], "closed", "live")
        reports = new.reports()
    older = dict.fromkeys(["exercised", "assigned", "lapsed"], "fill") | {"locked-out": "rejected"}
    assert set(older) <= {it.kind for it in reports}
    assert [kind for kind, _, _ in told] == [older.get(it.kind, it.kind) for it in reports]
    assert [via for _, via, _ in told].count("clearing") == 4
    assert ["cancelled", "", "requested"] in told


def test_the_first_releases_client_beside_aim_later_orders_and_the_controls(
    first_release, tmp_path
):
    def join(kept, address, call):
        from lasalle import Client

        old = kept.old = Client("MM2", address=address)
        old.follow("XYZ")
        kept.orders = {id: old.buy(4, call, "0.50", id=id) for id in ("whole", "part")}

    def respond(kept):
        (auction,) = kept.old.auctions("XYZ", timeout=30)
        kept.orders["answer"] = kept.old.respond(auction, "sell", 3, "1.15", id="answer")
        return auction.kind

    def be_refused(kept, call):
        from lasalle import Rejected

        reasons = []
        for command in (lambda: kept.old.buy(1, call, "0.50"), kept.orders["part"].cancel):
            try:
                command()
            except Rejected as error:
                reasons.append(error.reason)
        kept.orders |= {order.id: order for order in kept.old.open_orders()}
        return reasons

    def look(kept):
        old, events = kept.old, []
        old.buy(1, "XYZ071117P00040000", "2.45", id="last")
        while not any(str(getattr(it, "bid", "")) == "2.45" for it in events):
            events += old.feed(30)
        orders = {
            id: [it.state, it.qty, it.filled, it.leaves, str(it.price), str(it.average)]
            for id, it in kept.orders.items()
        }
        return old.positions(), orders, [it.kind for it in old.reports()], [e.kind for e in events]

    with Market(tmp_path, toml=TOML, fix=False) as market:
        operator, new = market.operator, market.client("MM2")
        quote_xyz(market.client("MM"))
        first_release.call(join, market.address, C45)
        market.client("FUND").cross("buy", 10, C45, "1.18", match="any")
        assert first_release.call(respond) == "sal"
        market.advance("1s")
        new.cross("sell", 2, C50, "0.45", id="agency", contra_id="contra")
        new.buy(1, C45, "1.20", post_only=True)
        new.buy(1, C45, "1.30", stop="1.30", id="stop", account="A1").replace(stop="1.25")
        new.buy(1, C40, "2.55", id="market")
        operator.fill(new.order("whole"), 4, "0.50")
        operator.fill(new.order("part"), 1, "0.50")
        for kind in ("order", "cancel"):
            operator.refuse("MM2", kind, reason=f"no {kind}")
        assert first_release.call(be_refused, C45) == ["no order", "no cancel"]
        new.replace("market", market=True)
        market.advance("1s")
        for fill in operator.fills("MM2")[:3]:
            operator.correct(fill, fill.price - Decimal("0.05"))
        operator.cancel_order(new.order("part"))
        positions, orders, told, events = first_release.call(look)
        assert positions == new.positions() == {C45: 2, C40: 1}
        kinds = [it.kind for it in new.reports()]
        assert told == [{"corrected": "busted"}.get(kind, kind) for kind in kinds]
        assert (kinds.count("corrected"), "missed" in events) == (3, False)
        assert orders.keys() == {"whole", "part", "answer", "agency", "contra", "stop", "market"}
        for id, heard in orders.items():
            it = new.order(id)
            assert heard == [it.state, it.qty, it.filled, it.leaves, str(it.price), str(it.average)]
        assert [orders[id][-1] for id in ("answer", "whole", "part")] == ["1.10", "0.45", "0.45"]


def released(tag, field):
    """The tags and values that a released field could hold; None if it was not released."""
    lines = [fact.partition(" may be ")[2] for fact in FACTS if fact.startswith(f"{tag} {field} ")]
    return set(re.findall(r"[\w-]+", " ".join(lines))) or None


def lacking(kind, known, additions, tag="", field=""):
    """Yield each word that a type may send, which is neither `known` there nor an addition."""
    match kind:
        case inspect.StructType(cls=struct, tag=own, fields=fields):
            if own is not None and own not in known:  # one with no tag is a plain record
                if not any(getattr(it, "kind", None) is struct for it in additions):
                    yield own
                return
            for each in fields:
                if words := released(own, each.name):  # an old client ignores any other field
                    yield from lacking(each.type, words, additions, own, each.name)
        case inspect.LiteralType(values=values):
            covered = {
                it.word for it in additions if type(it) is NewValue and it.covers(tag, field)
            }
            yield from (f"{tag}.{field}={it}" for it in values if it not in known | covered)
        case inspect.UnionType(types=parts) | inspect.TupleType(item_types=parts):
            for part in parts:
                yield from lacking(part, known, additions, tag, field)
        case (
            inspect.CollectionType(item_type=part)
            | inspect.DictType(value_type=part)
            | inspect.Metadata(type=part)
        ):
            yield from lacking(part, known, additions, tag, field)


def without_entry(kind, known, additions):
    return sorted(set(lacking(inspect.type_info(kind), known, additions)))


STREAMED = released("tape", "entries")  # every report and feed event
# The facts do not say who sends a message, so take out the commands and the streamed ones.
ANSWERS = {fact.split()[0] for fact in FACTS} - released("commands", "commands") - STREAMED


def test_every_new_tag_and_value_has_its_entry():
    assert without_entry(reports.Report | feed.FeedEvent, STREAMED, ADDITIONS) == []
    assert without_entry(queries.Reply, ANSWERS, ADDITIONS) == []
    # No envelope is translated: a new one may only answer a new frame, and be named here.
    assert without_entry(wire.Outbound | wire.Feed, ANSWERS, []) == []
    kinds = {it.word for it in ADDITIONS if type(it) is NewValue and it.covers("auction", "kind")}
    assert set(feed.AUCTION_KINDS) - kinds == {"sal", "hal", "coa"}
    assert all(FIRST < addition.since <= LATEST for addition in ADDITIONS)


def test_the_guard_sees_a_new_tag_or_value_wherever_it_is():
    def message(name, *fields):
        return msgspec.defstruct(name, fields, bases=(Message,))

    order = message("Order", ("tif", Literal["day", "someday"]), ("added", Literal["ignored"]))
    vanished = message("Vanished")
    sent = message("Accepted", ("order", order | commands.Cancel)) | vanished | reports.Fill
    assert without_entry(sent, STREAMED, []) == ["cancel", "order.tif=someday", "vanished"]
    entries = [NewTag(vanished, print), NewValue("someday", "gtc", ("order-status.tif",))]
    assert without_entry(sent, STREAMED, entries) == ["cancel", "order.tif=someday"]
    entries += [NewTag(commands.Cancel, print), NewValue("someday", "gtc", ("tif",))]
    assert without_entry(sent, STREAMED, entries) == []
    snapshot = message("Snapshot", ("events", list[feed.Top | vanished]))
    assert without_entry(snapshot, ANSWERS, []) == ["vanished"]
