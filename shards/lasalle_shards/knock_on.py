"""What a change to one book may bring about in others, and the order in which that happens."""

from lasalle_core.engine.all_or_none import AllOrNone
from lasalle_core.engine.mechanism import Mechanism
from lasalle_core.engine.protections import Withdrawals
from lasalle_core.engine.stops import Stops
from lasalle_shards.complex.resting import RestingOrders
from lasalle_shards.day.opening import Opening
from lasalle_shards.floor.par import ParWatch
from lasalle_shards.instruments import Series, Strategy


class KnockOnEffects(Mechanism):
    """Tells the mechanisms that watch strategies of each change, and gives each its turn."""

    def __init__(
        self,
        withdrawals: Withdrawals,
        opening: Opening,
        stops: Stops,
        all_or_none: AllOrNone,
        resting: RestingOrders,
        par: ParWatch,
    ) -> None:
        super().__init__(withdrawals.ctx)
        self.withdrawals = withdrawals
        self.opening = opening
        self.stops = stops
        self.all_or_none = all_or_none
        self.resting = resting
        self.par = par

    def bring_about_next(self) -> bool:
        """Bring about the first effect that is due. False if none is."""
        if (
            self.withdrawals.enforce()
            or self.opening.retry_held()
            or self.stops.enter_next()
            or self.all_or_none.retry_next()
            or self.resting.retry_next()
        ):
            return True
        if self.par.dirty:
            self.par.look()
        return False

    def mark_strategy(self, strategy: Strategy) -> None:
        """Note that a strategy's book, or the market in its legs, has changed."""
        if self.resting.review(strategy):
            if strategy.aside is not None:
                self.all_or_none.dirty[strategy] = None
            if strategy.on_par is not None:
                self.par.dirty[strategy] = None

    def mark_leg(self, leg: Series | None) -> None:
        """Note that a series has changed, or with None the stock."""
        for strategy in self.resting.triggers.fired(leg):
            strategy.version += 1
            self.mark_strategy(strategy)
