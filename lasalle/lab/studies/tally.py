"""Takes one run's measures from its tape, as it goes."""

from collections import deque
from collections.abc import Iterable
from hashlib import blake2b
from typing import NamedTuple

from msgspec.structs import replace

from lasalle.lab.agents.population import BROKER, FUND, RETAIL
from lasalle.lab.studies.accounts import ClassAccounts, Valuer
from lasalle.lab.studies.measures import TradingSums
from lasalle_core.messages import commands, feed, reports
from lasalle_core.messages.tape import TapeEntry, Trade
from lasalle_core.values.prices import format_price
from lasalle_core.values.symbols import AWAY, class_of, is_strategy
from lasalle_core.values.times import NEVER, SECOND

HORIZON = 30 * SECOND  # after which a fill's realised spread is taken
TRADE_COLUMNS = (
    *("time", "class", "trade", "kind", "symbol", "qty", "price", "buyer", "buy_id", "seller"),
    *("sell_id", "via", "rule", "taker", "nbbo_bid", "nbbo_ask"),
)
_CUSTOMERS = (RETAIL, FUND)


class OrderArrival(NamedTuple):
    """A customer's order, and the NBBO that it met. Zero is an absent side."""

    kind: str
    side: int
    bid: int = 0
    ask: int = 0

    @property
    def measured(self) -> bool:
        """Whether it counts towards spreads: only an uncrossed, two-sided NBBO has a midpoint."""
        return self.kind == "marketable" and 0 < self.bid <= self.ask


class Tally:
    """The running sums and the accounts of each class in one run."""

    def __init__(self, classes: Iterable[str], keep_rows: bool) -> None:
        self.rows: list[tuple[int, tuple[object, ...]]] | None = [] if keep_rows else None
        self.classes = {name: TradingSums() for name in classes}
        self.accounts = {name: ClassAccounts() for name in self.classes}
        self._flow = 0  # the sum of a hash of each customer's order
        self._tops: dict[str, feed.Top] = {}
        self._aways: dict[str, commands.Away] = {}
        self._arrivals: dict[tuple[str, str], OrderArrival] = {}  # by firm and id
        self._routed: set[tuple[str, str, str]] = set()
        self._auctions: dict[tuple[str, int], int] = {}
        self._unmarked: deque[tuple[int, TradingSums, reports.Fill]] = deque()

    @property
    def order_flow(self) -> str:
        """A digest of the customers' orders: equal in two runs that had the same ones."""
        return f"{self._flow % 2**64:016x}"

    def take(self, time: int, book: str, entries: list[TapeEntry]) -> None:
        """Count a book's next entries of tape."""
        tops, aways = self._tops, self._aways
        for firm, entry in entries:
            if type(entry) is feed.Top:
                tops[entry.symbol] = entry
            elif type(entry) is commands.Away:
                aways[entry.symbol] = entry
            elif type(entry) is Trade:
                self._trade(time, class_of(book), entry)
            elif type(entry) is reports.Fill:
                self.accounts[class_of(book)].fill(firm, entry)
                self._fill(time, self.classes[class_of(book)], firm, entry)
            elif isinstance(entry, reports.ClearingReport):
                self.accounts[class_of(book)].clear(firm, entry)
            elif firm in _CUSTOMERS:
                self._report(book, firm, entry)
            elif firm == BROKER:
                if type(entry) is not reports.Accepted or entry.origin == "customer":
                    self._report(book, firm, entry)
            elif type(entry) is feed.Auction:
                self._auctions[book, entry.number] = time
            elif type(entry) is feed.AuctionEnded:
                own = self.classes[book]
                own.durations[entry.kind, time - self._auctions.pop((book, entry.number))] += 1
                own.early[entry.kind] += entry.early

    def realise(self, value: Valuer, now: int = NEVER) -> None:
        """Set the fills that are `HORIZON` old, or by default all, against the values of now."""
        while self._unmarked and self._unmarked[0][0] + HORIZON <= now:
            _, own, fill = self._unmarked.popleft()
            if (true := value(fill.symbol)) is not None:
                side = 1 if fill.side == "buy" else -1
                own.sums["marked"] += fill.qty
                own.sums["realised"] += round(2 * fill.qty * side * (fill.price - true))

    def _note_order(self, firm: str, order: commands.Order) -> None:
        terms = firm, order.symbol, order.side, order.qty, order.price, order.stop, order.aon
        self._flow += int.from_bytes(blake2b(repr(terms).encode(), digest_size=8).digest())

    def _report(self, book: str, firm: str, report: object) -> None:
        own = self.classes[class_of(book)]
        if type(report) is reports.Accepted and type(order := report.order) is commands.Order:
            if firm == BROKER:  # its customer's order is at the market; a cross's stop is its own
                order = replace(order, price=None)
            arrival = self._arrivals[firm, order.id] = self._arrival(book, order)
            own.ordered[arrival.kind] += order.qty
            self._note_order(firm, order)
            if arrival.kind in ("marketable", "passive") and (top := self._tops.get(order.symbol)):
                own.sums["size shown"] += top.bid_size + top.ask_size
                own.sums["sides shown"] += bool(top.bid_size) + bool(top.ask_size)
        elif type(report) is reports.Routed:
            key = firm, report.id
            if self._arrivals[key].kind == "marketable":
                for to in ("linkage" if report.to == "linkage" else "floor", "all"):
                    if (*key, to) not in self._routed:
                        self._routed.add((*key, to))
                        own.routed[to] += report.qty

    def _arrival(self, book: str, order: commands.Order) -> OrderArrival:
        side = 1 if order.side == "buy" else -1
        if is_strategy(order.symbol):
            return OrderArrival(
                "stock-option" if f"100:{book}," in order.symbol else "spread", side
            )
        markets = [it for it in (self._tops.get(order.symbol), self._aways.get(order.symbol)) if it]
        bid = max((it.bid for it in markets if it.bid), default=0)
        ask = min((it.ask for it in markets if it.ask), default=0)
        facing = ask if side > 0 else bid
        reaches = order.price is None or side * (order.price - facing) >= 0
        marketable = facing and reaches and order.stop is None
        return OrderArrival("marketable" if marketable else "passive", side, bid, ask)

    def _fill(self, time: int, own: TradingSums, firm: str, fill: reports.Fill) -> None:
        sums = own.sums
        if fill.rebate is not None:
            own.rebates[firm] += fill.rebate
            sums["stepped up"] += fill.qty
        arrival = self._arrivals.get((firm, fill.id))
        if arrival is None:
            return
        own.filled[arrival.kind] += fill.qty
        if arrival.measured:
            _, side, bid, ask = arrival
            better = side * ((ask if side > 0 else bid) - fill.price)
            sums["measured"] += fill.qty
            sums["quoted"] += fill.qty * (ask - bid)
            sums["effective"] += fill.qty * side * (2 * fill.price - bid - ask)
            sums["improvement"] += fill.qty * better
            sums["improved"] += fill.qty * (better > 0)
            sums["disimproved"] += fill.qty * (better < 0)
            self._unmarked.append((time, own, fill))

    def _trade(self, time: int, name: str, trade: Trade) -> None:
        own = self.classes[name]
        kind = kind_of(trade, name)
        if kind == "stock":
            own.sums["shares"] += trade.qty
        elif kind == "option":
            own.sums["trades"] += 1
            own.volume[trade.via] += trade.qty
            self._allocate(own, trade)
        if self.rows is not None:
            what = name, trade.trade, kind, trade.symbol, trade.qty, format_price(trade.price)
            who = trade.buyer, trade.buy_id, trade.seller, trade.sell_id
            self.rows.append((time, (*what, *who, trade.via, trade.rule, *self._taker(trade))))

    def _allocate(self, own: TradingSums, trade: Trade) -> None:
        """Count who was on the other side of a customer's order, and by which step."""
        sides = (trade.buyer, trade.buy_id), (trade.seller, trade.sell_id)
        others = [firm for firm, order_id in sides if (firm, order_id) not in self._arrivals]
        if len(others) < 2:
            firm = others[0] if others else "customers"
            own.by_firm["other exchanges" if firm == AWAY else firm] += trade.qty
            own.by_rule[trade.rule] += trade.qty

    def _taker(self, trade: Trade) -> tuple[str, str, str]:
        """Say which side was a marketable order, and the NBBO when it came."""
        buy = self._arrivals.get((trade.buyer, trade.buy_id))
        sell = self._arrivals.get((trade.seller, trade.sell_id))
        takers = [(w, it) for w, it in (("buy", buy), ("sell", sell)) if it and it.measured]
        return (
            " ".join(word for word, _ in takers),
            " ".join(format_price(it.bid) for _, it in takers),
            " ".join(format_price(it.ask) for _, it in takers),
        )


def kind_of(trade: Trade, class_name: str) -> str:
    """Say what traded, as the exports do."""
    if is_strategy(trade.symbol):
        return "strategy"
    return "stock" if trade.symbol == class_name else "option"
