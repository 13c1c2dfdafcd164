"""The complex order book, or COB (Rule 6.53C(c) and .06(b))."""

from collections.abc import Iterator

from lasalle_core.engine.book import Level
from lasalle_core.engine.matching import rest_or_cancel
from lasalle_core.engine.mechanism import Mechanism
from lasalle_core.engine.order import QUOTE, Order
from lasalle_core.engine.protections import fills_allowed
from lasalle_shards.agenda import Agenda, StepOutcome
from lasalle_shards.allocation import (
    Allocation,
    Claim,
    allocate,
    claims_at,
    class_allocation,
    contenders,
)
from lasalle_shards.auctions.groups import Groups
from lasalle_shards.complex.execution import PlanExecutor
from lasalle_shards.complex.plan import Plan, Priority, Rung
from lasalle_shards.instruments import strategy_of


class ByAllocation(Priority):
    """One allocation among all the complex interest at a net price."""

    def __init__(self, how: Allocation) -> None:
        self.how = how

    def share(self, claims: list[Claim], qty: int) -> list[Claim]:
        return allocate(claims, qty, self.how)


class ComplexBook(Mechanism):
    """Trades complex orders with each other and with the legs."""

    def __init__(self, plans: PlanExecutor, groups: Groups, agenda: Agenda) -> None:
        super().__init__(plans.ctx)
        self.plans = plans
        self.groups = groups
        self.agenda = agenda
        self.configure()

    def configure(self) -> None:
        # Options go by the legs' own priority rules; stock-option orders by customers, then time.
        self.for_options = ByAllocation(class_allocation(self.ctx, entitlement=True))
        self.for_stock_options = ByAllocation(
            Allocation("time", 0, customer_priority=True, entitlement=False)
        )

    def refusal(self, order: Order, origins: tuple[str, ...]) -> str:
        """Say why the COB does not take an order (paragraphs (c)(i), (iii)); empty if it does."""
        settings = self.settings
        strategy = strategy_of(order)
        ratios = [leg.size for leg in strategy.legs if leg.series is not None]
        if len(strategy.legs) > settings.cob_max_legs:
            return f"it has more than {settings.cob_max_legs} legs"
        if max(ratios) > settings.cob_max_ratio * min(ratios):
            return f"its ratios are beyond 1 to {settings.cob_max_ratio}"
        return "" if order.origin in origins else f"its origin is {order.origin}"

    def best_opposite(self, order: Order) -> int | None:
        """Return the better of the legs' price and the COB's, if there is either."""
        strategy = strategy_of(order)
        booked = strategy.ladder(-order.side).best
        prices = [] if booked is None else [order.side * booked.price]
        legs = self.plans.new_plan(strategy).against_legs(order, tradable=False)
        if legs is not None and (self.plans.cbsx.up or not strategy.has_stock):
            prices.append(order.side * legs.net)
        return order.side * min(prices) if prices else None

    def plan(self, order: Order, limit: int, *, hidden: bool, grouping: bool = False) -> Plan:
        """Work out an order's trades as far as `limit`; with all-or-none orders too if `hidden`."""
        strategy = strategy_of(order)
        priority = self.for_stock_options if strategy.has_stock else self.for_options
        plan = self.plans.new_plan(strategy)
        opposite = crowd(order, limit, None if grouping else priority.how, hidden=hidden)
        plan.fill(order, limit, opposite, priority, grouping=grouping)
        return plan

    def match(self, order: Order) -> StepOutcome:
        """Trade an incoming order. Its balance rests, or starts an N-second group."""
        strategy = strategy_of(order)
        groups = self.groups
        grouping = groups.may_start(order) and not strategy.has_stock
        grouping = grouping and groups.running_in(strategy) is None
        plan, outcome = self.take(order, order.price, grouping=grouping)
        if outcome is StepOutcome.DONE and order.leaves:
            if plan.group:
                groups.start(order, plan.group, plan.group_price)
            else:
                rest_or_cancel(self.ledger, order)
        return outcome

    def take(self, order: Order, limit: int, *, grouping: bool) -> tuple[Plan, StepOutcome]:
        """Trade an incoming order as far as `limit`, or a quote until its protection stops it."""
        plan = self.plan(order, limit, hidden=True, grouping=grouping)
        last_price = self._last_price(order, plan)
        if last_price is not None:
            plan = self.plan(order, last_price, hidden=True, grouping=grouping)
        outcome = self.plans.execute(plan, "cob")
        if last_price is not None and outcome is StepOutcome.DONE and order.leaves:
            self.ledger.cancel(order, "quote-fills")
        return plan, outcome

    def _last_price(self, order: Order, plan: Plan) -> int | None:
        """Return the net price at which a quote would pass `max-quote-fills`, if there is one."""
        if order.kind != QUOTE:
            return None
        allowed = fills_allowed(order.member, self.ctx.now)
        if len(plan.matches) <= allowed:
            return None
        return order.side * max(order.side * match.net for match in plan.matches[: allowed + 1])

    def could_trade(self, order: Order, *, hidden: bool) -> bool:
        return len(self.plan(order, order.price, hidden=hidden).matches) > 0


def crowd(order: Order, limit: int, how: Allocation | None, *, hidden: bool) -> Iterator[Rung]:
    """Yield the resting orders on the other side that are within the limit, best price first.

    With `how`, only those displayed orders that it could give a share of this one.
    """
    strategy, side = order.instrument, order.side
    shown = strategy.ladder(-side).levels
    wholes: list[Level] = []
    if hidden and strategy.aside is not None:
        wholes = strategy.aside.hidden.of(-side).levels
    i, j = len(shown) - 1, len(wholes) - 1
    while i >= 0 or j >= 0:
        is_shown = j < 0 or (i >= 0 and side * shown[i].price <= side * wholes[j].price)
        price = shown[i].price if is_shown else wholes[j].price
        if side * price > side * limit:
            return
        claims: list[Claim] = []
        if is_shown:
            claims = claims_at(shown[i]) if how is None else contenders(shown[i], order.leaves, how)
            i -= 1
        fitting: list[Order] = []
        if j >= 0 and wholes[j].price == price:
            fitting = wholes[j].orders() if wholes[j].least <= order.leaves else []
            j -= 1
        yield price, claims, fitting
