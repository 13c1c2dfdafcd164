"""The N-second group (Rule 6.45A(c)): market-makers who reach booked orders together share them."""

from lasalle_core.engine.book import rest, unlink
from lasalle_core.engine.execution import Executor
from lasalle_core.engine.members import QuotePair
from lasalle_core.engine.order import BUY, GROUP, Order, by_time
from lasalle_core.engine.protections import Withdrawals
from lasalle_core.errors import RuleViolation
from lasalle_shards.agenda import StepOutcome
from lasalle_shards.allocation import (
    Claim,
    algorithm_alone,
    allocate,
    claims_of,
    class_allocation,
    pair_off,
)
from lasalle_shards.auctions.auction import AuctionKind, Auctions, RunningAuction


class Groups(AuctionKind):
    """Sets booked orders aside for a while, and shares them among the market-makers who came."""

    def __init__(self, auctions: Auctions, executor: Executor, withdrawals: Withdrawals) -> None:
        super().__init__(auctions, GROUP)
        self.place = GROUP
        self.announced = False
        self.executor = executor
        self.withdrawals = withdrawals
        self.configure()

    def configure(self) -> None:
        self.enabled = self.settings.n_second is not None
        self.among_takers = algorithm_alone("cuma", self.settings)
        self.among_booked = class_allocation(self.ctx, entitlement=False)

    def may_start(self, order: Order) -> bool:
        return self.enabled and not self.auctions.winding_down and _belongs(order)

    def start(self, order: Order, booked: list[Order], price: int) -> None:
        """Start a group, and set aside the booked orders that this one has reached."""
        group = self.auctions.begin(self, order, price, self.settings.n_second or 0)
        for other in booked:
            unlink(other)
            self.add_response(group, other)

    def is_ended_by(self, group: RunningAuction, newcomer: Order) -> bool:
        return newcomer.could_trade_at(group.price) and not _joins(group, newcomer)

    def join(self, group: RunningAuction, newcomer: Order) -> bool:
        """Add a newcomer to a group. False if it does not belong there."""
        if not (newcomer.could_trade_at(group.price) and _joins(group, newcomer)):
            return False
        self.auctions.join(group, newcomer)
        return True

    def before_quote(self, old: QuotePair, bid: Order | None, ask: Order | None) -> None:
        """Refuse a quote that does more than repeat a side that is in a group."""
        for side in old.sides():
            new = bid if side.side == BUY else ask
            same = new is not None and new.price == side.price and new.leaves == side.leaves
            if side.place == GROUP and not same:
                raise RuleViolation(
                    "firm", "this quote is in an N-second group, and cannot change yet"
                )

    def why_not_cancellable(self, auction: RunningAuction, order: Order) -> str:
        return "it is in an N-second group"

    def finish(self, auction: RunningAuction) -> StepOutcome:
        """Share what was set aside by CUMA. The booked orders return first, with their priority."""
        set_aside = sum(order.leaves for order in auction.responses)
        qty = min(set_aside, sum(order.leaves for order in auction.orders))
        takers = allocate(claims_of(auction.orders), qty, self.among_takers, set_aside)
        booked = allocate(claims_of(list(auction.responses)), qty, self.among_booked)
        self.trade(auction, pair_off(takers, booked))
        if self.ledger.quotes_hit:
            self.withdrawals.count_fills()  # before a quote's balance goes on to the next price
        self.auctions.close(auction)
        for order in auction.responses:
            if order.leaves:
                self.return_to_book(order)
        for order in sorted(auction.orders, key=by_time):
            if order.leaves:
                self.ctx.enter_as_new(order)
        return StepOutcome.DONE

    def trade(self, group: RunningAuction, pairs: list[tuple[Claim, Claim, int]]) -> None:
        for taker, other, qty in pairs:
            self.executor.trade(taker.order, other.order, qty, group.price, GROUP, taker.rule)

    def return_to_book(self, order: Order) -> None:
        """Put back an order that was set aside; as an incoming one, if it is now marketable."""
        if order.instrument.ladder(-order.side).reaches(order.price):
            self.ctx.enter(order)
        else:
            rest(order)


def _belongs(order: Order) -> bool:
    return order.is_market_maker() and not order.whole


def _joins(group: RunningAuction, newcomer: Order) -> bool:
    return newcomer.side == group.side and _belongs(newcomer)
