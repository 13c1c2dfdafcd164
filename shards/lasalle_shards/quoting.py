"""What a class adds to quoting: Hybrid 3.0, quotes that an auction holds firm, and strategies."""

from typing import Final

from lasalle_core.engine.book import Instrument
from lasalle_core.engine.members import Member, QuotePair
from lasalle_core.engine.order import MANUAL, QUOTE, Order
from lasalle_core.engine.protections import Withdrawals
from lasalle_core.engine.quotes import Quoting
from lasalle_core.errors import RuleViolation
from lasalle_core.messages.terms import shared_terms
from lasalle_shards import hybrid3
from lasalle_shards.auctions.aim import Aim
from lasalle_shards.auctions.sal import Sal
from lasalle_shards.complex.groups import GroupsWithStrategies
from lasalle_shards.instruments import CLOSED, check_state

_IOC: Final = shared_terms("ioc")


class OptionQuoting(Quoting):
    """Takes quotes in series and in strategies."""

    def __init__(
        self, withdrawals: Withdrawals, groups: GroupsWithStrategies, sal: Sal, aim: Aim
    ) -> None:
        super().__init__(withdrawals.ctx, withdrawals)
        self.groups = groups
        self.sal = sal
        self.aim = aim
        self.hybrid3 = self.settings.platform == "hybrid3"
        withdrawals.strategy_sides = self._strategy_sides

    def replace(
        self,
        member: Member,
        instrument: Instrument,
        kind: str,
        bid: Order | None,
        ask: Order | None,
    ) -> None:
        if instrument.complex:
            self._quote_strategy(bid, ask)
        else:
            super().replace(member, instrument, kind, bid, ask)

    def _quote_strategy(self, bid: Order | None, ask: Order | None) -> None:
        """Enter each side as an `ioc` order against the COB (Rule 6.53C(c)(ii)(3))."""
        for side in [side for side in (bid, ask) if side is not None]:
            if side.kind == MANUAL:
                raise RuleViolation("platform", "a manual quote is for one series")
            side.set_terms(_IOC)
            self.ctx.vet(side, side.qty, side.price)
        self.enter_sides(bid, ask)

    def _strategy_sides(self, member: Member) -> list[Order]:
        """List a member's sides of quotes in strategies that wait: on the agenda, or in a group."""
        waiting = self.groups.agenda.referenced_orders()
        for instrument, groups in self.groups.running.items():
            if instrument.complex:
                waiting += [order for group in groups for order in group.orders]
        return [order for order in waiting if order.kind == QUOTE and order.member is member]

    def before_replace(
        self,
        member: Member,
        instrument: Instrument,
        kind: str,
        old: QuotePair,
        bid: Order | None,
        ask: Order | None,
    ) -> None:
        if not (self.hybrid3 or instrument.watched or kind == MANUAL):
            return
        new = [side for side in (bid, ask) if side is not None]
        if new and instrument.state == CLOSED:
            check_state(new[0], instrument)
        if kind == MANUAL:
            if not self.hybrid3:
                raise RuleViolation("platform", "only a Hybrid 3.0 class takes manual quotes")
            hybrid3.vet_manual(instrument, old, new)
            return
        if self.hybrid3 and not member.lead:
            raise RuleViolation(
                "platform", "in Hybrid 3.0 only the lead quotes; send a manual quote"
            )
        self.groups.before_quote(old, bid, ask)
        stop = self.sal.running_in(instrument)
        if stop is not None:
            self.sal.vet_quote(stop, member, new)
        cross = self.aim.running_in(instrument)
        if cross is not None and any(self.aim.is_ended_by(cross, side) for side in new):
            self.aim.finish(cross)
        if stop is not None:
            self.sal.before_quote(stop, old, new)
