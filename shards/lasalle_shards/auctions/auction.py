"""What every auction has (a timer, orders and responses), and the table of their kinds."""

from __future__ import annotations

from abc import abstractmethod

from lasalle_core.engine.book import Instrument
from lasalle_core.engine.context import BookContext
from lasalle_core.engine.mechanism import Mechanism
from lasalle_core.engine.members import Member
from lasalle_core.engine.order import AUCTION, NEW, RESPONSE, Order, by_time, side_name
from lasalle_core.engine.rows import Row
from lasalle_core.engine.snapshot import Restorer, times
from lasalle_core.messages import feed
from lasalle_core.messages.notes import AuctionNote
from lasalle_core.messages.reports import Auctioned
from lasalle_shards.agenda import StepOutcome
from lasalle_shards.rows import AuctionRow


class RunningAuction:
    """One auction or N-second group, from its start to its allocation."""

    def __init__(
        self, number: int, kind: AuctionKind, instrument: Instrument, side: int, price: int
    ) -> None:
        self.number = number
        self.kind = kind
        self.instrument = instrument
        self.side = side  # of its orders
        self.price = price  # the stop, the flash price, the starting price or the group's
        self.time = 0  # its place among the arrivals
        self.started = 0
        self.deadline = 0
        self.timer = 0  # the serial of the one that ends it
        self.orders: list[Order] = []  # auctioned, or in the group
        self.responses: dict[Order, None] = {}  # commitments too; in a group, orders set aside
        self.owners: set[Member] = set()  # of its orders
        self.responses_by: dict[Member, int] = {}
        self.responded = 0
        self.filled_before = 0  # by its orders, when they came
        self.amount_before = 0
        self.stoppers: dict[Member, int] = {}  # SAL: the size that each was quoting
        self.contra: Order | None = None  # AIM: the member's own order, which stops the other
        self.at_away = False  # HAL: the flash price is the away market's
        self.from_par = False  # COA: the first order came from there
        self.renews = False  # COA: the last order joined at a better price
        self.allocated = 0  # COA: how many of its orders have had their fills

    def interest(self) -> list[Order]:
        contra = [] if self.contra is None else [self.contra]
        return [*self.orders, *contra, *self.responses]

    def request(self) -> feed.Auction:
        """Describe it for the feed."""
        order = self.orders[0]
        secret = self.kind.hides_side
        return feed.Auction(
            self.number,
            self.kind.name,
            self.instrument.symbol,
            order.leaves,
            None if secret else side_name(self.side),
            None if secret else self.price,
            self.deadline,
            _contingency(order),
        )


def _contingency(order: Order) -> str:
    if order.immediate:
        return "fok" if order.whole else "ioc"
    return "aon" if order.aon else ""


class AuctionKind(Mechanism):
    """The rules of one kind of auction. Making one enters it in the table of kinds.

    Code outside a kind's own module asks these attributes and methods, and never its name.
    """

    def __init__(self, auctions: Auctions, name: str) -> None:
        super().__init__(auctions.ctx)
        self.auctions = auctions
        self.name = name
        self.place = AUCTION  # of the interest in it
        self.announced = True  # it is on the feed, and members may respond
        self.hides_side = False  # its announcement names neither the side nor the price
        self.open_to_all = False  # any member may respond, with or without an appointment
        self.checks_every_replace = False  # of a response, even one that only makes it smaller
        self.running: dict[Instrument, dict[RunningAuction, None]] = {}  # oldest first
        auctions.kinds[name] = self

    def running_in(self, instrument: Instrument) -> RunningAuction | None:
        """Return the oldest auction of this kind in an instrument, if there is one."""
        running = self.running.get(instrument) if instrument.auctions else None
        return None if running is None else next(iter(running))

    def note_start(self, auction: RunningAuction) -> None:
        self.running.setdefault(auction.instrument, {})[auction] = None

    def note_end(self, auction: RunningAuction) -> None:
        running = self.running[auction.instrument]
        del running[auction]
        if not running:
            del self.running[auction.instrument]

    def check_response(self, auction: RunningAuction, response: Order, price: int) -> None:
        """Raise RuleViolation if a response may not have this side or this price."""

    def add_response(self, auction: RunningAuction, response: Order) -> None:
        self.auctions.add_response(auction, response)

    def why_not_cancellable(self, auction: RunningAuction, order: Order) -> str:
        """Say why this interest in it cannot be cancelled or changed; empty if it can."""
        return "" if order.kind == RESPONSE else "it is being auctioned"

    @abstractmethod
    def finish(self, auction: RunningAuction) -> StepOutcome:
        """Allocate an auction, close it, and place what is left of its orders."""


class Auctions(Mechanism):
    """Starts, times and closes a class's auctions, of whatever kind."""

    def __init__(self, ctx: BookContext) -> None:
        super().__init__(ctx)
        self.kinds: dict[str, AuctionKind] = {}  # by name
        self.running: dict[int, RunningAuction] = {}  # by number, oldest first
        # The interest in them, by member, instrument and side, for self-trade prevention.
        self._engaged: dict[tuple[Member, Instrument, int], dict[Order, None]] = {}
        self.count = 0
        self.winding_down = False  # for a halt, a close or the end of the day: none may start

    def running_in(self, instrument: Instrument) -> list[RunningAuction]:
        """List an instrument's auctions and groups, oldest first."""
        kinds = self.kinds.values() if instrument.auctions else ()
        found = [auction for kind in kinds for auction in kind.running.get(instrument, ())]
        return sorted(found, key=_by_number)

    def begin(self, kind: AuctionKind, order: Order, price: int, duration: int) -> RunningAuction:
        """Start an auction of one order, and announce it."""
        self.count += 1
        auction = RunningAuction(self.count, kind, order.instrument, order.side, price)
        auction.time = self.ctx.stamp()
        auction.started = self.ctx.now
        self._index(auction)
        self.set_deadline(auction, duration)
        self.join(auction, order)
        if kind.announced:
            request = auction.request()
            self.out.announce(request)
            self.out.record(request)
        return auction

    def _index(self, auction: RunningAuction) -> None:
        instrument = auction.instrument
        self.running[auction.number] = auction
        auction.kind.note_start(auction)
        instrument.auctions += 1
        instrument.watched = True

    def join(self, auction: RunningAuction, order: Order) -> None:
        """Add an order to those that are being auctioned."""
        self._add_order(auction, order)
        auction.filled_before += order.filled
        auction.amount_before += order.flip * order.amount
        if auction.kind.announced:
            order.auctioned = True
            report = Auctioned(order.id, auction.number, auction.kind.name, *order.signature())
            self.out.report(order.member, report)

    def _add_order(self, auction: RunningAuction, order: Order) -> None:
        auction.orders.append(order)
        auction.owners.add(order.member)
        self._engage(auction, order)

    def add_response(self, auction: RunningAuction, order: Order) -> None:
        """Add a response, or an order that takes part as one."""
        auction.responses[order] = None
        auction.responses_by[order.member] = auction.responses_by.get(order.member, 0) + 1
        auction.responded += 1
        self._engage(auction, order)

    def add_contra(self, auction: RunningAuction, contra: Order) -> None:
        auction.contra = contra
        self._engage(auction, contra)

    def _engage(self, auction: RunningAuction, order: Order) -> None:
        order.auction = auction.number
        if order.leaves:
            order.place = auction.kind.place
        self._engaged.setdefault((order.member, order.instrument, order.side), {})[order] = None

    def _disengage(self, order: Order) -> None:
        key = (order.member, order.instrument, order.side)
        del self._engaged[key][order]
        if not self._engaged[key]:
            del self._engaged[key]

    def set_deadline(self, auction: RunningAuction, duration: int) -> None:
        auction.deadline = self.ctx.now + duration
        self.ctx.set_timer(duration, "auction", auction.number)
        auction.timer = self.ctx.serial

    def close(self, auction: RunningAuction) -> None:
        """End an auction. What is left of its orders and responses is the caller's to place."""
        instrument = auction.instrument
        del self.running[auction.number]
        auction.kind.note_end(auction)
        instrument.auctions -= 1
        self.ctx.release(instrument)
        instrument.touch()
        self.ledger.auction = 0
        for order in auction.interest():
            self._disengage(order)
            order.auction = 0
            if order.leaves:
                order.place = NEW
        self._publish_end(auction)

    def rebase(self, sign: int) -> None:
        """Call with -1 before a bust or a correction and 1 after, so that no auction counts it."""
        for auction in self.running.values():
            for order in auction.orders:
                auction.filled_before += sign * order.filled
                auction.amount_before += sign * order.flip * order.amount

    def _publish_end(self, auction: RunningAuction) -> None:
        filled = sum(order.filled for order in auction.orders) - auction.filled_before
        amount = sum(order.flip * order.amount for order in auction.orders) - auction.amount_before
        saved = auction.side * (filled * auction.price - amount)
        name, now = auction.kind.name, self.ctx.now
        early = now < auction.deadline
        span = (auction.started, auction.deadline, now)
        self.out.notes.append(AuctionNote(name, *span, early, auction.responded, filled, saved))
        if auction.kind.announced:
            symbol = auction.instrument.symbol
            self.out.announce(feed.AuctionEnded(auction.number, name, symbol, filled, early))

    def dismiss_responses(self, auction: RunningAuction) -> None:
        """Expire the unused responses. An order that took part as one goes on as new."""
        for order in sorted(auction.responses, key=by_time):
            if order.leaves and order.kind == RESPONSE:
                self.ledger.cancel(order, "expired")
            elif order.leaves:
                self.ctx.enter_as_new(order)

    def lift(self, order: Order) -> None:
        """Take a response out of its auction, or call off the auction of an order."""
        auction = self.running[order.auction]
        if order.kind == RESPONSE:
            del auction.responses[order]
            auction.responses_by[order.member] -= 1
            self._disengage(order)
        else:
            self.close(auction)

    def crosses_own(self, order: Order) -> bool:
        """Whether an order could meet its member's interest in an auction, which cannot yield."""
        own = self._engaged.get((order.member, order.instrument, -order.side), ())
        return any(
            order.accepts(other.price) and other is not self.running[other.auction].contra
            for other in own
        )

    def reset(self) -> None:
        """Call off every auction, and cancel all that is in it."""
        for auction in list(self.running.values()):
            self.close(auction)
            for order in auction.interest():
                self.ledger.cancel(order, "reset")

    def referenced_orders(self) -> list[Order]:
        return [order for a in self.running.values() for order in a.interest()]

    def dump(self) -> list[Row]:
        return [_row(auction) for auction in self.running.values()]

    def load(self, row: Row, restorer: Restorer) -> bool:
        if not isinstance(row, AuctionRow):
            return False
        instrument = restorer.instrument(row.symbol)
        a = RunningAuction(row.number, self.kinds[row.kind], instrument, row.side, row.price)
        a.time, a.started, a.deadline = row.time, row.started, row.deadline
        for order in restorer.orders_at(row.orders):
            self._add_order(a, order)
        for order in restorer.orders_at(row.responses):
            self.add_response(a, order)
        if row.contra:
            self.add_contra(a, restorer.orders[row.contra])
        a.responded, a.timer, a.allocated = row.responded, row.timer, row.allocated
        a.filled_before, a.amount_before = row.filled_before, row.amount_before
        a.stoppers = {self.ctx.member(firm): size for firm, size in row.stoppers}
        a.at_away, a.from_par, a.renews = row.at_away, row.from_par, row.renews
        self._index(a)
        return True


def _by_number(auction: RunningAuction) -> int:
    return auction.number


def _row(a: RunningAuction) -> AuctionRow:
    return AuctionRow(
        a.number,
        a.kind.name,
        a.instrument.symbol,
        a.side,
        a.price,
        a.time,
        a.started,
        a.deadline,
        times(a.orders),
        times(list(a.responses)),
        a.responded,
        a.filled_before,
        a.amount_before,
        [(member.firm, size) for member, size in a.stoppers.items()],
        a.at_away,
        a.from_par,
        a.renews,
        a.timer,
        a.allocated,
        0 if a.contra is None else a.contra.time,
    )
