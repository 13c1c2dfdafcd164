"""How a class trades an order with its book (Rules 6.13 and 6.45A), on arrival or later."""

from lasalle_core.engine.all_or_none import AllOrNone
from lasalle_core.engine.book import Instrument, Level
from lasalle_core.engine.execution import Executor
from lasalle_core.engine.matching import Matcher
from lasalle_core.engine.order import BUY, MANUAL, QUOTE, SELL, Order
from lasalle_core.engine.protections import Withdrawals
from lasalle_shards import hybrid3
from lasalle_shards.allocation import allocate, class_allocation, contenders
from lasalle_shards.auctions.groups import Groups
from lasalle_shards.auctions.sal import Sal
from lasalle_shards.complex.resting import RestingOrders
from lasalle_shards.instruments import Strategy


class OptionMatcher(Matcher):
    """Shares each price by the class's allocation, unless an N-second group starts there."""

    def __init__(
        self, executor: Executor, withdrawals: Withdrawals, groups: Groups, sal: Sal
    ) -> None:
        super().__init__(executor, withdrawals)
        self.groups = groups
        self.sal = sal
        self.hybrid3 = self.settings.platform == "hybrid3"
        self.configure()

    def configure(self) -> None:
        self.allocation = how = class_allocation(self.ctx, entitlement=True)
        how.customer_priority |= self.hybrid3  # Rule 6.13(b)
        self.by_time_alone = how.algorithm == "time" and not how.entitlement

    def take_level(self, order: Order, level: Level, *, arriving: bool) -> None:
        if arriving and self.groups.enabled and self._start_group(order, level):
            return
        if self.hybrid3:
            self._take_in_hybrid3(order, level)
            return
        # The common cases walk the queue and stop when the order is filled, however long it is.
        if self.allocation.customer_priority and level.customers:
            self._take_customers(order, level)
        if not order.leaves or level.head is None:
            return
        if self.by_time_alone:
            super().take_level(order, level, arriving=arriving)
        else:
            self._share(order, level)

    def _start_group(self, order: Order, level: Level) -> bool:
        """Start a group, if a market-maker has reached a price that holds only orders."""
        if not self.groups.may_start(order) or level.quotes or level.manuals:
            return False
        booked = [other for other in level.orders() if self.may_trade(order, other)]
        if not booked:
            return False
        self.groups.start(order, booked, level.price)
        return True

    def _take_in_hybrid3(self, order: Order, level: Level) -> None:
        """Take booked customers; then, if the order may, all else except manual quotes."""
        self._take_customers(order, level)
        if order.leaves and hybrid3.reaches_the_crowd(self.settings, order):
            self._share(order, level)
        if order.leaves and order.kind == QUOTE and level.manuals:
            hybrid3.cancel_manual_quotes(self.ctx, level.orders(), "locked")

    def _take_customers(self, order: Order, level: Level) -> None:
        resting = level.head
        while resting is not None and order.leaves and level.customers:
            behind = resting.next
            if resting.customer:
                self._take_customer(order, resting)
            elif (crowd := level.index(customers_apart=True)) is not None:
                for customer in crowd.customers.covering(order.leaves):
                    self._take_customer(order, customer)
                return
            resting = behind

    def _take_customer(self, order: Order, customer: Order) -> None:
        qty = min(order.leaves, customer.leaves)
        self.executor.trade(order, customer, qty, customer.price, "book", "customer")

    def _share(self, order: Order, level: Level) -> None:
        how = self.allocation
        for claim in allocate(contenders(level, order.leaves, how), order.leaves, how):
            self.executor.trade(order, claim.order, claim.qty, level.price, "book", claim.rule)

    def takeable(self, order: Order, level: Level) -> tuple[int, bool]:
        if not self.hybrid3 or (
            not level.manuals and hybrid3.reaches_the_crowd(self.settings, order)
        ):
            return super().takeable(order, level)
        there = level.orders()
        if order.member.prevent_self_trade:
            there = [other for other in there if other.member is not order.member]
        allowed = [other.leaves for other in there if self.may_trade(order, other)]
        return sum(allowed), len(allowed) == len(there)

    def may_trade(self, order: Order, resting: Order) -> bool:
        """Whether an order may trade automatically with this displayed interest."""
        if not self.hybrid3 or resting.customer:
            return True
        return resting.kind != MANUAL and hybrid3.reaches_the_crowd(self.settings, order)

    def may_take_hidden(self, order: Order) -> bool:
        if self.hybrid3 and not hybrid3.reaches_the_crowd(self.settings, order):
            return False
        return not self.sal.stops_an_order(order)


class OptionAllOrNone(AllOrNone):
    """All-or-none orders in series and strategies. They wait while a series is in an auction."""

    def __init__(self, matcher: Matcher, resting: RestingOrders) -> None:
        super().__init__(resting.ctx, matcher)
        self.resting = resting

    def is_ready(self, instrument: Instrument) -> bool:
        if isinstance(instrument, Strategy):
            return self.resting.is_ready(instrument)
        return instrument.is_open() and not instrument.auctions

    def candidates(self, instrument: Instrument) -> list[Order]:
        if not isinstance(instrument, Strategy):
            return super().candidates(instrument)
        orders: list[Order] = []
        for side in (BUY, SELL):
            opposite = self.resting.triggers.best_opposite(instrument, side)
            if opposite is not None and instrument.aside is not None:
                orders += instrument.aside.hidden.of(side).orders_within(opposite)
        return orders

    def is_fillable(self, order: Order) -> bool:
        settings = self.settings
        automatic = settings.platform != "hybrid3" or hybrid3.is_automatic(settings, order)
        return automatic and super().is_fillable(order)

    def retry(self, order: Order) -> bool:
        return self.resting.retry(order) if order.instrument.complex else super().retry(order)
