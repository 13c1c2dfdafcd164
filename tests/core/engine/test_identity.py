"""An order is never confused with another, however long ago it finished."""

from collections import Counter

import pytest

from lasalle_core.engine import archive, history
from lasalle_core.messages import reports, wire
from lasalle_core.messages.commands import (
    Bust,
    Cancel,
    CancelAll,
    Control,
    Order,
    Quote,
    Replace,
    Reset,
)
from lasalle_core.messages.queries import AskOrder
from lasalle_core.values import limits
from lasalle_core.values.prices import DOLLAR
from lasalle_core.values.symbols import OPERATOR
from tests.lasalle.cluster.wiring import BUY_WRITE, CALL, listing
from tests.rules.books import Books, scenes
from tests.traffic import Traffic

STOCK = "cbsx:XYZ"
MANY = limits.RECENT_ORDERS + 1


class Desk(Books):
    def __init__(self, **settings):
        super().__init__(listing(**settings))
        self._churned = 0

    def tell(self, firm, *commands, book="XYZ", session="test"):
        """Send one frame, and return the firm's reports."""
        name, start = f"{firm}/{session}", len(self.scene.tape)
        first = self.sequencers[book].expected(name)
        self.apply(book, wire.Commands(wire.VERSION, name, book, first, list(commands)))
        self.settle()
        self.last = [(to, entry) for _, to, entry in self.scene.tape[start:] if to]
        return self.heard(firm)

    def heard(self, firm):
        return [report for to, report in self.last if to == firm]

    def churn(self, count, book="XYZ"):
        """Let this many other orders finish, half of them by trading."""
        symbol, price = (CALL, 3 * DOLLAR) if book == "XYZ" else ("XYZ", 50 * DOLLAR)
        ids = range(self._churned, self._churned + count + count % 2)
        self._churned = ids.stop
        orders = [Order(f"c{n}", symbol, ("sell", "buy")[n % 2], 1, price) for n in ids]
        self.tell("CHURN", *orders, book=book)

    def status(self, firm, id, number=0, book="XYZ"):
        found = self.sequencers[book].answer(firm, AskOrder(id, number)).orders
        return found[0] if found else None

    def end_day(self):
        self.tell(OPERATOR, Control("end-of-day"))


def buy(id, qty, price=DOLLAR, **terms):
    return Order(id, CALL, "buy", qty, price, **terms)


def sell(id, qty, price=DOLLAR):
    return Order(id, CALL, "sell", qty, price)


def signature(report):
    return report.session, report.number, report.order_number


def test_each_report_names_its_order_and_the_members_own_command():
    desk = Desk()
    desk.tell("DESK", sell("far", 1, 2 * DOLLAR))
    (accepted,) = desk.tell("FUND", buy("a", 5), session="one")
    assert (signature(accepted), accepted.origin) == (("FUND/one", 1, 2), "customer")
    desk.tell("DESK", sell("s", 1))
    assert [signature(it) for it in desk.heard("FUND")] == [("FUND/one", 1, 2)]
    replaced, rejected = desk.tell("FUND", Replace("a", 4), Replace("a", 9, 10_001), session="two")
    assert signature(replaced) == ("FUND/two", 1, 2)
    assert signature(rejected) == ("FUND/two", 2, 2)
    cancelled, late, unknown = desk.tell("FUND", *map(Cancel, "aab"), session="one")
    assert signature(cancelled) == ("FUND/one", 2, 2)
    assert (late.code, signature(late)) == ("too-late", ("FUND/one", 3, 2))
    assert (unknown.code, unknown.order_number) == ("unknown-order", 0)
    (swept,) = desk.tell("DESK", CancelAll(), session="other")
    assert signature(swept) == ("DESK/other", 1, 1)


def test_a_quotes_fill_names_the_command_that_last_set_it():
    desk = Desk()
    desk.tell("MM1", Quote(CALL, DOLLAR, 9), session="one")
    desk.tell("MM1", Quote(CALL, DOLLAR, 8), session="two")
    desk.tell("DESK", sell("s", 1))
    assert [signature(it) for it in desk.heard("MM1")] == [("MM1/two", 1, 0)]


def test_a_number_is_never_used_twice_even_after_a_reset_and_a_restart():
    desk = Desk()
    (first,) = desk.tell("FUND", buy("a", 1))
    desk.tell(OPERATOR, Reset())
    desk.reload("XYZ")
    (second,) = desk.tell("FUND", buy("a", 1))
    assert (first.order_number, second.order_number) == (1, 2)


@pytest.mark.parametrize("restart", [False, True])
def test_a_bust_leaves_an_old_order_with_its_other_fills(restart):
    desk = Desk()
    desk.tell("FUND", buy("a", 3))
    desk.tell("DESK", *(sell(f"s{n}", 1) for n in range(3)))
    first = desk.heard("FUND")[0]
    desk.churn(MANY)
    if restart:
        desk.reload("XYZ")
    desk.tell(OPERATOR, Bust(1))
    assert desk.heard("FUND") == [reports.Busted(first, 2, 2 * DOLLAR, "FUND/test", 1, 1)]
    order = desk.status("FUND", "a")
    assert (order.qty, order.filled, order.amount, order.state) == (2, 2, 2 * DOLLAR, "filled")
    assert desk.account("XYZ", "FUND").positions == {CALL: 2}
    (refused,) = desk.tell(OPERATOR, Bust(1))
    assert refused.reason == "trade 1 is busted already"


def test_a_bust_does_not_touch_a_later_order_with_the_same_id():
    desk = Desk()
    desk.tell("FUND", buy("a", 5))
    desk.tell("DESK", sell("s", 5))
    desk.churn(MANY)
    desk.tell("FUND", buy("a", 10, 2 * DOLLAR))
    desk.tell("DESK", sell("t", 6, 2 * DOLLAR))
    desk.tell(OPERATOR, Bust(1))
    (busted,) = desk.heard("FUND")
    assert (busted.fill.id, busted.order_number, busted.filled) == ("a", 1, 0)
    new, old = desk.status("FUND", "a"), desk.status("FUND", "a", 1)
    assert (new.qty, new.filled, new.amount, new.leaves) == (10, 6, 12 * DOLLAR, 4)
    assert (old.qty, old.filled, old.state) == (0, 0, "cancelled")


def test_an_old_trade_of_a_live_order_can_be_busted():
    desk = Desk()
    desk.tell("FUND", buy("a", 5))
    desk.tell("DESK", sell("s", 2))
    desk.churn(MANY)
    desk.tell(OPERATOR, Bust(1))
    assert [it.fill.id for it in desk.heard("FUND")] == ["a"]
    order = desk.status("FUND", "a")
    assert (order.qty, order.filled, order.leaves) == (3, 0, 3)


def test_an_old_buy_write_is_busted_in_both_books():
    desk = Desk()
    desk.tell("DESK", Order("s", "XYZ", "sell", 100, 40 * DOLLAR), book=STOCK)
    desk.tell("MM1", Quote(CALL, DOLLAR, 1))
    _, fill = desk.tell("FUND", Order("bw", BUY_WRITE, "buy", 1, 39 * DOLLAR))
    desk.churn(2 * MANY)
    desk.churn(2 * MANY, STOCK)
    for book in desk.names:
        desk.reload(book)
    desk.tell(OPERATOR, Bust(1))
    assert [it.fill for it in desk.heard("FUND")] == [fill]
    assert desk.status("DESK", "s", book=STOCK).filled == 0
    assert desk.account(STOCK, "DESK").positions == {"XYZ": 0}


@pytest.mark.parametrize(("unique_ids", "free"), [("recent", True), ("day", False)])
def test_how_long_an_id_stays_taken(unique_ids, free):
    desk = Desk(unique_ids=unique_ids)

    def is_free():
        return isinstance(desk.tell("FUND", buy("a", 1, tif="ioc"))[0], reports.Accepted)

    assert is_free()
    desk.churn(limits.RECENT_ORDERS - 2)
    desk.tell("DESK", buy("a", 1, tif="ioc"))  # another firm's id is no obstacle
    assert not is_free()
    desk.tell("DESK", buy("b", 1, tif="ioc"))
    desk.reload("XYZ")
    assert is_free() == free
    desk.end_day()
    assert is_free()
    assert not is_free()


def test_the_id_of_an_order_that_lives_overnight_is_taken_on_the_day_that_it_finishes():
    desk = Desk(unique_ids="day")
    desk.tell("FUND", buy("a", 1, tif="gtc"))
    desk.end_day()
    desk.tell("FUND", Cancel("a"))
    desk.churn(MANY)
    assert desk.tell("FUND", buy("a", 1))[0].code == "duplicate-id"


def test_a_book_keeps_today_and_the_day_before():
    desk = Desk()
    desk.tell("FUND", buy("a", 1), sell("b", 1))
    desk.churn(MANY)
    desk.end_day()
    desk.churn(MANY)
    assert desk.status("FUND", "a").state == "filled"
    desk.end_day()
    desk.reload("XYZ")
    assert desk.status("FUND", "a") is None
    assert desk.tell(OPERATOR, Bust(1))[0].code == "unknown-trade"
    assert desk.tell(OPERATOR, Bust(MANY)) == []


def test_a_quiet_book_keeps_its_latest_trades_for_any_number_of_days():
    desk = Desk()
    desk.tell("FUND", buy("a", 1), sell("b", 1))
    for _ in range(5):
        desk.end_day()
    assert desk.tell(OPERATOR, Bust(1)) == []
    assert len(desk.heard("FUND")) == 2


@pytest.mark.interpreted
def test_past_the_limit_the_oldest_page_goes(monkeypatch):
    monkeypatch.setattr(history, "PAGE_ROWS", 1_000)
    monkeypatch.setattr(history, "KEPT_PAGES", 4)
    desk = Desk(unique_ids="day")
    for _ in range(4):
        desk.churn(1_000)
    desk.reload("XYZ")
    assert desk.status("CHURN", "c999") is None
    assert desk.status("CHURN", "c1000").filled == 1
    assert desk.tell("CHURN", buy("c1000", 1))[0].code == "duplicate-id"
    assert desk.tell(OPERATOR, Bust(500))[0].code == "unknown-trade"
    assert desk.tell(OPERATOR, Bust(501)) == []


@pytest.mark.interpreted
def test_ids_with_one_hash_are_told_apart(monkeypatch):
    monkeypatch.setattr(archive, "_hash_of", lambda firm, id: 7)
    desk = Desk()
    desk.tell("FUND", buy("a", 1, tif="ioc"), buy("b", 2, tif="ioc"))
    desk.tell("DESK", buy("a", 3, tif="ioc"))
    desk.end_day()
    found = [desk.status(firm, id) for firm in ("FUND", "DESK") for id in "ab"]
    assert [order and order.qty for order in found] == [1, 2, 3, None]


@pytest.mark.full
def test_any_order_and_trade_of_the_day_outlasts_a_million_later_ones():
    desk = Desk(unique_ids="day")
    desk.tell("FUND", buy("a", 2), sell("b", 1), sell("c", 1))
    for _ in range(100):
        desk.churn(10_000)
        desk.scene.tape.clear()
        desk.scene.feed.clear()
    desk.reload("XYZ")
    assert desk.tell("FUND", buy("a", 1))[0].code == "duplicate-id"
    desk.tell(OPERATOR, Bust(1), Bust(250_001), Bust(500_002))
    assert (len(desk.heard("FUND")), len(desk.heard("CHURN"))) == (2, 4)
    assert desk.status("FUND", "a").filled == 1
    assert [desk.status("CHURN", f"c{n}").filled for n in (0, 499_996, 999_999)] == [1, 0, 0]


@pytest.mark.parametrize("seed", range(12))
def test_the_archive_gives_back_what_plain_lists_of_reports_do(seed, monkeypatch):
    """The plain twin of the archive is every fill as it was reported, and each live object."""
    made = []
    monkeypatch.setattr(Books, "end_scene", _also(Books.end_scene, made.append))
    played = list(scenes(Traffic(seed), 150, reloads=0.05))
    fills = [it for scene in played for it in scene.tape if isinstance(it[2], reports.Fill)]
    checked = Counter()
    for book, sequencer in made[-1].sequencers.items():
        kept = sequencer.machine.ledger.history
        for trade in range(kept.forgotten + 1, sequencer.machine.ledger.trade + 1):
            plain = [(firm, it) for at, firm, it in fills if at == book and it.trade == trade]
            archived = kept.fills_of(trade)
            for (_, fill), (_, original) in zip(archived, plain, strict=True):
                fill.id, fill.account, fill.effect = original.id, original.account, original.effect
            assert archived == plain
            checked["fills"] += len(plain)
        for order in kept.recent:
            firm = order.member.firm
            (live,) = sequencer.answer(firm, AskOrder(order.id)).orders
            assert kept.find(firm, order.id) == live
            checked["orders"] += 1
    assert checked["fills"]


def _also(method, note):
    def noted(self):
        note(self)
        return method(self)

    return noted
