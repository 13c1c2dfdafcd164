"""CBSX's side of reserve and commit (Rule 6.53C.06(a)).

A reservation is refused, or held whole until its class commits or releases it. A hold never
expires: the class may have committed already.
"""

from lasalle_cbsx.rows import HeldBustRow, HoldRow, LinkRow
from lasalle_core.engine.book import Instrument, Ladder, shrink
from lasalle_core.engine.context import BookContext
from lasalle_core.engine.mechanism import Mechanism
from lasalle_core.engine.order import BUY, HELD, NEW, ORDER, SELL, Order, by_time
from lasalle_core.engine.protections import cancel_own
from lasalle_core.engine.rows import Row
from lasalle_core.engine.snapshot import Restorer
from lasalle_core.engine.stock_market import cross_range, stock_liquidity
from lasalle_core.engine.stops import Stops
from lasalle_core.messages.feed import Print
from lasalle_core.messages.link import Cross, Market, Part, Take, Undo
from lasalle_core.messages.reports import Fill
from lasalle_core.values.limits import STOCK_DEPTH


class Lot:
    """Shares of one resting order, held for one part of a reservation."""

    def __init__(self, part: int, order: Order, shares: int) -> None:
        self.part = part
        self.order = order
        self.shares = shares


class Reservation:
    """What CBSX holds for one request of the class."""

    def __init__(self, id: int, since: int, parts: list[Part], lots: list[Lot]) -> None:
        self.id = id
        self.since = since
        self.parts = parts
        self.lots = lots
        # For a bust. The book may have forgotten the trade by the time that the class commits.
        self.trade = 0
        self.fills: list[tuple[str, Fill]] = []


class Holds(Mechanism):
    """Shows the stock's market to its class, and holds, prints or returns shares for it."""

    def __init__(self, ctx: BookContext, stock: Instrument, stops: Stops) -> None:
        super().__init__(ctx)
        self.stock = stock
        self.stops = stops
        self.held: dict[int, Reservation] = {}
        self.highest = 0  # of the reservation ids seen
        self.shown = Market(0, [], [], [], [])  # as the class was last told

    def market(self) -> Market:
        """Describe the market now, under a new version if it has changed."""
        bids, bid_orders = _depth(self.stock.bids)
        asks, ask_orders = _depth(self.stock.asks)
        market = Market(self.shown.version, bids, asks, bid_orders, ask_orders)
        if market != self.shown:
            market.version += 1
        return market

    def show(self) -> Market:
        """Describe the market now, and note that the class is being told of it."""
        self.shown = self.market()
        return self.shown

    def hold(self, id: int, parts: list[Part]) -> None:
        """Hold every part of a new reservation, or nothing."""
        self.highest = id
        if self._cancel_own(parts) or not self._available(parts):
            return
        reservation = self.held[id] = Reservation(id, self.ctx.now, parts, [])
        for index, part in enumerate(parts):
            if isinstance(part, Take):
                reservation.lots += self._take(index, part)
            elif isinstance(part, Undo):
                reservation.trade = self._printed(part)
                reservation.fills = self.ledger.history.fills_of(reservation.trade)

    def _take(self, index: int, take: Take) -> list[Lot]:
        lots = []
        wanted = take.shares
        while wanted:
            level = self.stock.ladder(-_side(take)).best
            assert level is not None and level.head is not None
            order = level.head
            shares = min(wanted, order.leaves)
            shrink(order, shares)
            order.held += shares
            if not order.leaves:
                order.place = HELD
            lots.append(Lot(index, order, shares))
            wanted -= shares
        return lots

    def _cancel_own(self, parts: list[Part]) -> bool:
        """Apply self-trade prevention to the stock leg. After a cancel the class looks again."""
        cancelled = False
        for part in parts:
            if isinstance(part, Take) and self.ctx.member(part.firm).prevent_self_trade:
                own = self.stock.ladder(-_side(part)).own_within(self._taker(part), part.price)
                cancelled |= cancel_own(self.ctx, own)
        return cancelled

    def _available(self, parts: list[Part]) -> bool:
        """Whether every part can be had.

        Shares are held only at the best price, so the class's sequence was judged on true prices.
        """
        bids, asks = stock_liquidity(self.market())
        for part in parts:
            if isinstance(part, Take):
                side = asks if _side(part) == BUY else bids
                index, taken = side.front()
                if side.top()[0] != part.price or side.size(index) - taken < part.shares:
                    return False
                side.taken += part.shares
            elif isinstance(part, Cross):
                # By another rule than the class's, it would refuse the same cross for ever.
                rule = part.stock_cross or self.ctx.listing.settings.stock_cross
                low, high = cross_range(bids, asks, rule == "inside")
                if not low <= part.price <= high:
                    return False
            elif not self.ledger.can_bust(self._printed(part)):
                return False
        return True

    def _printed(self, undo: Undo) -> int:
        """Return this book's number for the trade; zero if it no longer knows it."""
        for trade, execution in self.ledger.history.linked.items():
            if execution == undo.execution:
                return trade
        return 0

    def _taker(self, take: Take) -> Order:
        """Make a stand-in for the stock-option order, whose owner the class reports to."""
        member, side = self.ctx.member(take.firm), _side(take)
        return Order(ORDER, take.id, member, self.stock, side, take.price, take.shares, "customer")

    def commit(self, reservation: Reservation) -> None:
        """Print the held shares and the crosses, and make the busts."""
        ledger = self.ledger
        lots: dict[int, list[Lot]] = {}
        for lot in reservation.lots:
            lots.setdefault(lot.part, []).append(lot)
        for index, part in enumerate(reservation.parts):
            if isinstance(part, Undo):
                ledger.undo(reservation.trade, reservation.fills)
                continue
            if ledger.history.linked.get(ledger.trade) != part.execution:
                ledger.begin(reservation.id)
                ledger.history.linked[ledger.trade] = part.execution
            if isinstance(part, Cross):
                # Like any leg print between two complex orders, it elects no stop.
                name, trade = self.stock.symbol, ledger.trade
                cross = Print(name, part.shares, part.price, "leg", "cross", trade)
                self.out.publish_for_the_record(cross)
            else:
                self._print_take(part, lots[index])

    def _print_take(self, take: Take, lots: list[Lot]) -> None:
        taker = self._taker(take)
        for lot in lots:
            buy, sell = (taker, lot.order) if taker.side == BUY else (lot.order, taker)
            self.ledger.print(self.stock.symbol, lot.shares, take.price, buy, sell, "book", "time")
            lot.order.held -= lot.shares
            self.ledger.report_fill(lot.order, lot.shares, take.price, "book", "time")
        self.stops.elect_by_trade(self.stock, take.price)

    def release(self, reservation: Reservation) -> None:
        """Give shares back with their priority. They trade as an incoming order if they now can."""
        returned: dict[Order, int] = {}
        for lot in reservation.lots:
            returned[lot.order] = returned.get(lot.order, 0) + lot.shares
        for order in sorted(returned, key=by_time):
            shares = returned[order]
            order.held -= shares
            if order.cancelled:
                if order.id:
                    self.out.report_cancel(order, shares, "released")
                self.ledger.finish(order)
            elif order.level is not None:
                order.level.ladder.resize(order, order.level, shares)
            else:
                order.leaves += shares
                order.place = NEW
                self.ctx.enter(order)

    def referenced_orders(self) -> list[Order]:
        return [lot.order for reservation in self.held.values() for lot in reservation.lots]

    def dump(self) -> list[Row]:
        rows: list[Row] = [LinkRow(self.highest, self.shown)]
        for held in self.held.values():
            lots = [(lot.part, lot.order.time, lot.shares) for lot in held.lots]
            rows.append(HoldRow(held.id, held.since, held.parts, lots))
            if held.trade:
                rows.append(HeldBustRow(held.id, held.trade, held.fills))
        return rows

    def load(self, row: Row, restorer: Restorer) -> bool:
        if isinstance(row, LinkRow):
            self.highest, self.shown = row.highest, row.shown
        elif isinstance(row, HoldRow):
            lots = [Lot(part, restorer.orders[time], shares) for part, time, shares in row.lots]
            self.held[row.id] = Reservation(row.id, row.since, row.parts, lots)
        elif isinstance(row, HeldBustRow):
            held = self.held[row.id]
            held.trade, held.fills = row.trade, row.fills
        else:
            return False
        return True


def _side(take: Take) -> int:
    return BUY if take.side == "buy" else SELL


def _depth(ladder: Ladder) -> tuple[list[tuple[int, int]], list[bool]]:
    levels = ladder.levels[-STOCK_DEPTH:]
    levels.reverse()
    return [(at.price, at.size) for at in levels], [at.holds_orders() for at in levels]
