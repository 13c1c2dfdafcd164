"""The complex order auction, or COA (Rule 6.53C(d) and .06(c))."""

from typing import Final

from lasalle_core.engine.matching import rest_or_cancel
from lasalle_core.engine.order import BUY, Order, by_time
from lasalle_core.values.prices import PENNY
from lasalle_core.values.settings import Settings
from lasalle_core.values.ticks import PENNIES, TICKS
from lasalle_shards import allocation
from lasalle_shards.agenda import ARRIVE_BEHIND, FINISH, OPPOSE, Step, StepOutcome
from lasalle_shards.allocation import Claim, algorithm_alone, class_allocation
from lasalle_shards.auctions.auction import AuctionKind, Auctions, RunningAuction
from lasalle_shards.complex.cob import ComplexBook, crowd
from lasalle_shards.complex.plan import Priority, Rung
from lasalle_shards.instruments import strategy_of
from lasalle_shards.routing import route_to_floor

COA: Final = "coa"

_WORK_A_STEP: Final = 20_000  # orders looked at, after which the later joiners wait for another


class Tiers(Priority):
    """Paragraph (v)(2) to (4). The plan puts the legs before these or, with stock, after them."""

    def __init__(self, settings: Settings, auction: RunningAuction, cap: int) -> None:
        self.uma = algorithm_alone("uma", settings)
        self.cuma = algorithm_alone("cuma", settings)
        self.began = auction.time
        self.cap = cap

    def share(self, claims: list[Claim], qty: int) -> list[Claim]:
        customers = [claim for claim in claims if claim.order.customer]
        others = [claim for claim in claims if not claim.order.customer]
        before = [claim for claim in others if claim.order.time < self.began]
        during = [claim for claim in others if claim.order.time > self.began]
        shares = allocation.by_time(customers, qty, "customer")
        shares += allocation.allocate(before, qty - allocation.total(shares), self.uma)
        shares += allocation.allocate(during, qty - allocation.total(shares), self.cuma, self.cap)
        return shares


class Coa(AuctionKind):
    """Asks for responses to a complex order, and fills it from them, the COB and the legs."""

    def __init__(self, auctions: Auctions, cob: ComplexBook) -> None:
        super().__init__(auctions, COA)
        self.hides_side = True  # paragraph (ii)
        self.cob = cob
        self.agenda = cob.agenda
        self.configure()

    def configure(self) -> None:
        self.in_the_legs = class_allocation(self.ctx, entitlement=True, algorithm="uma")

    def meet(self, order: Order) -> bool:
        """Start, join or end an auction (paragraphs (ii), (viii)). False to go to the COB."""
        agenda = self.agenda
        auction = self.running_in(order.instrument)
        if auction is None:
            return self._eligible(order) and self.start(order) is not None
        if not order.accepts(auction.price):
            return False
        if order.side != auction.side:
            agenda.add(Step(OPPOSE, order, auction.number))
        elif not self._eligible(order):
            agenda.add(Step(FINISH, number=auction.number))
            agenda.add(Step(ARRIVE_BEHIND, order))
        else:
            self.auctions.join(auction, order)
            if not auction.orders[0].accepts(order.price):
                auction.renews = True
                agenda.add(Step(FINISH, number=auction.number))
        return True

    def _eligible(self, order: Order) -> bool:
        """Judge an order by its type, its size and its distance from the market ((i)(2))."""
        settings = self.settings
        asks = order.terms.coa and not order.auctioned
        if not asks or settings.coa is None or self.auctions.winding_down:
            return False
        kind = "stock-option" if order.instrument.has_stock else "options"
        if kind not in settings.coa_types or order.leaves < settings.coa_size:
            return False
        if settings.coa_ticks is None:
            return True
        best = self.cob.best_opposite(order)
        return best is not None and order.side * (best - order.price) <= settings.coa_ticks * PENNY

    def start(self, order: Order) -> RunningAuction | None:
        """Start at the better of the order's limit and the market; None if there is neither."""
        best = self.cob.best_opposite(order)
        if best is None and order.is_market():
            return None
        price = best if best is not None and order.accepts(best) else order.price
        return self.auctions.begin(self, order, price, self.settings.coa or 0)

    def check_response(self, auction: RunningAuction, response: Order, price: int) -> None:
        ticks = PENNIES if self.settings.coa_increment == "penny" else TICKS["standard"]
        ticks.check_net(response.flip * price)

    def oppose(self, order: Order, number: int) -> StepOutcome:
        """End an auction with an opposite order (paragraph (viii)(1)), unless that fills first.

        It first takes any prices beyond the first auctioned order's limit.
        """
        auction = self.auctions.running[number]
        first = auction.orders[0]
        if not first.is_market():
            _, outcome = self.cob.take(order, first.price + first.side, grouping=False)
            if outcome is not StepOutcome.DONE:
                return outcome
        if order.leaves:
            self.add_response(auction, order)
            self.agenda.add(Step(FINISH, number=number))
        return StepOutcome.DONE

    def finish(self, auction: RunningAuction) -> StepOutcome:
        """Fill each order in time order, best net price first (paragraph (v))."""
        plans = self.cob.plans
        plan = plans.new_plan(strategy_of(auction.orders[0]))
        done, work = auction.allocated, 0
        while done < len(auction.orders) and work < _WORK_A_STEP:
            order = auction.orders[done]
            tiers = Tiers(self.settings, auction, order.leaves)
            rungs = _interest(auction, order)
            plan.fill(order, order.price, rungs, tiers)
            work += 10 + len(auction.responses) + sum(len(a) + len(b) for _, a, b in rungs)
            done += 1
        self.ledger.auction = auction.number
        outcome = plans.execute(plan, COA, self.in_the_legs)
        self.ledger.auction = 0
        if outcome is not StepOutcome.DONE:
            return outcome
        auction.allocated = done
        if done < len(auction.orders):
            return StepOutcome.PARTLY_DONE
        self.auctions.close(auction)
        self._place_balances(auction)
        self.auctions.dismiss_responses(auction)
        return StepOutcome.DONE

    def _place_balances(self, auction: RunningAuction) -> None:
        """Send what is left back to PAR, into a new auction, or to the COB (paragraph (vi))."""
        for order in auction.orders:
            if not order.leaves:
                continue
            if auction.from_par and order is auction.orders[0]:
                route_to_floor(self.ctx, order)
            elif not (auction.renews and order is auction.orders[-1] and self.start(order)):
                rest_or_cancel(self.ledger, order)


def _interest(auction: RunningAuction, order: Order) -> list[Rung]:
    """Group the COB and the responses by price. One with no limit is at the starting price."""
    found: dict[int, list[Order]] = {}
    for price, claims, hidden in crowd(order, order.price, None, hidden=True):
        found[price] = [claim.order for claim in claims] + hidden
    for response in auction.responses:
        price = auction.price if response.is_market() else response.price
        if response.leaves and response.side != order.side and order.accepts(price):
            found.setdefault(price, []).append(response)
    rungs: list[Rung] = []
    for price in sorted(found, reverse=order.side != BUY):
        there = sorted(found[price], key=by_time)
        shown = allocation.claims_of([other for other in there if not other.aon])
        rungs.append((price, shown, [other for other in there if other.aon]))
    return rungs
