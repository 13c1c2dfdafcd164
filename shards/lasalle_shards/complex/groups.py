"""The N-second group in the complex order book (Rule 6.53C(c)(ii)(3))."""

from lasalle_core.engine.book import rest
from lasalle_core.engine.execution import Executor
from lasalle_core.engine.order import GROUP, Order
from lasalle_core.engine.protections import Withdrawals
from lasalle_shards.agenda import LOOK, Agenda, Step
from lasalle_shards.allocation import Claim
from lasalle_shards.auctions.auction import Auctions, RunningAuction
from lasalle_shards.auctions.groups import Groups
from lasalle_shards.complex.execution import PlanExecutor
from lasalle_shards.instruments import Strategy


class GroupsWithStrategies(Groups):
    """Groups in series and in strategies. In a strategy, the net price must still be split."""

    def __init__(
        self,
        auctions: Auctions,
        executor: Executor,
        withdrawals: Withdrawals,
        plans: PlanExecutor,
        agenda: Agenda,
    ) -> None:
        super().__init__(auctions, executor, withdrawals)
        self.plans = plans
        self.agenda = agenda

    def trade(self, group: RunningAuction, pairs: list[tuple[Claim, Claim, int]]) -> None:
        strategy = group.instrument
        if not isinstance(strategy, Strategy):
            super().trade(group, pairs)
            return
        plan = self.plans.new_plan(strategy)
        for taker, other, units in pairs:
            plan.cross(taker.order, other.order, units, group.price, taker.rule)
        self.plans.trade(plan, GROUP)

    def return_to_book(self, order: Order) -> None:
        if order.instrument.complex:
            rest(order)
            self.agenda.add(Step(LOOK, order))
        else:
            super().return_to_book(order)
