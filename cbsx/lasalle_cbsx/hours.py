"""The hours for which the schedule shuts a stock. Nothing trades in them."""

from typing import Final

from lasalle_core.engine.book import OPEN, Instrument
from lasalle_core.engine.context import BookContext
from lasalle_core.engine.members import Member, QuotePair
from lasalle_core.engine.order import ELECTED, Order
from lasalle_core.engine.quotes import Quoting, keeps_place
from lasalle_core.values.times import NEVER

SHUT: Final = "shut"


def follow_hours(ctx: BookContext, stock: Instrument) -> None:
    """Shut the stock while its book is adjourned, and set the alarm that ends that."""
    stock.state = SHUT if ctx.adjourned_until else OPEN
    ctx.alarm = ctx.adjourned_until or NEVER
    ctx.note_next_timer()
    if ctx.adjourned_until:
        stock.watched = True  # so that its opening wakes what has waited


def could_take(order: Order) -> bool:
    """Whether it reaches any opposite interest, displayed or all-or-none."""
    stock = order.instrument
    if stock.ladder(-order.side).reaches(order.price):
        return True
    return stock.aside is not None and stock.aside.hidden.of(-order.side).reaches(order.price)


class StockQuoting(Quoting):
    """Takes quotes in a stock. A side that waits for the opening is replaced like any other."""

    def before_replace(
        self,
        member: Member,
        instrument: Instrument,
        kind: str,
        old: QuotePair,
        bid: Order | None,
        ask: Order | None,
    ) -> None:
        super().before_replace(member, instrument, kind, old, bid, ask)
        self._stop_waiting(old.bid, bid)
        self._stop_waiting(old.ask, ask)

    def _stop_waiting(self, old: Order | None, new: Order | None) -> None:
        if old is None or old.place != ELECTED:
            return
        if old.held or new is None or not keeps_place(old, new):
            self.ctx.lift(old)
