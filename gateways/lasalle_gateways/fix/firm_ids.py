"""The ids that a firm's live orders have, whichever of its sessions sent them."""

from collections.abc import Callable

from lasalle_core.client.session import WireSession
from lasalle_core.messages import reports
from lasalle_core.messages.queries import Account, AskAccount, Reply
from lasalle_gateways.fix.framing import Clock

SiblingHas = Callable[[str, str], bool]  # given a book and an id


class FirmIds:
    """Says whether an order that is on its way may find its id taken by another session's.

    `sibling_has` looks among the open orders of the firm's other FIX sessions, answered or not.
    """

    def __init__(self, wire: WireSession, clock: Clock, sibling_has: SiblingHas) -> None:
        self._wire = wire
        self._clock = clock
        self._sibling_has = sibling_has
        self._live: dict[str, set[str]] = {}  # by book, once its account has come
        self._asked: set[str] = set()

    def load(self, book: str, account: Reply) -> None:
        self._asked.discard(book)
        if isinstance(account, Account):
            self._live[book] = {status.id for status in account.orders}

    def take(self, book: str, batch: list[reports.Report]) -> None:
        live = self._live.get(book)
        if live is None:
            return
        for report in batch:
            if type(report) is reports.Accepted:
                live.add(report.order.id)
            elif isinstance(report, (reports.Cancelled, reports.Fill)) and not report.leaves:
                live.discard(report.id)

    def contested(self, book: str, id: str) -> bool:
        """Whether another session may have this id. After a restart, any may, until we learn."""
        if book in self._live:
            return id in self._live[book] or self._sibling_has(book, id)
        if book not in self._asked:
            self._asked.add(book)
            self._wire.ask(book, AskAccount(), lambda it: self.load(book, it), self._clock.steady)
        return True
