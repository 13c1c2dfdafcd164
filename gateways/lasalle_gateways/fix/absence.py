"""A session while its client is away: which orders are cancelled, and whether it need listen."""

from functools import partial
from typing import Final

from lasalle_core.messages.commands import Cancel
from lasalle_core.messages.queries import Account, AskAccount, Reply
from lasalle_core.values.times import NEVER, SECOND
from lasalle_gateways.fix.command_queue import DISCONNECT
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.news import Job, NewsQueue
from lasalle_gateways.fix.records import FixOrder
from lasalle_gateways.fix.session import SessionState

COPY_WAIT: Final = 7 * 86_400 * SECOND  # for which an absent drop copy goes on collecting

_EXPECTED: Final = SECOND  # for which a Logon that is waiting holds its seat
_ASK_AGAIN: Final = 60 * SECOND  # whether its quotes still stand


class Absence:
    """Looks after a session from its disconnection, or the gateway's start, to its next Logon."""

    def __init__(self, context: SessionContext, news: NewsQueue) -> None:
        self.barred_until = 0  # by the operator's `drop`
        self.cancelling = False
        self._context = context
        self._news = news
        self._clock = context.clock
        self._since = self._expected_until = self._ask_at = 0
        self._unquoted: dict[str, int] = {}  # by book: the report by which no quote of ours stood
        self._questions: list[int] = []
        self.begin()
        self._since = context.session.logged_on or self._since

    def begin(self) -> None:
        """The client has gone, so cancel the orders that its table names."""
        context = self._context
        self._since = self._clock.wall
        self._ask_at = self._expected_until = 0
        self._unquoted.clear()
        self._forget_questions()
        self._has_orders = context.orders.has_open_orders()
        if self._has_orders and context.profile.cancel_on_disconnect and not self.cancelling:
            self.cancelling = True
            self._news.add(self._cancel())

    def expect(self) -> None:
        """A Logon has come, and may have to wait a moment."""
        self._expected_until = self._clock.steady + _EXPECTED

    def may_sleep(self) -> bool:
        """Whether the session could stop listening now, and catch up when its client returns."""
        return (
            self._context.session.state is SessionState.AWAY
            and self._clock.steady >= max(self.barred_until, self._expected_until)
            and not self._context.commands.unanswered
            and not self.cancelling
        )

    def stake(self) -> tuple[bool, int]:
        """Rank what sleeping would risk: least for a session that is long gone, with no orders."""
        return self._has_orders, self._since

    def sweep(self) -> bool:
        """Look whether the session has anything left to listen for. True if it has not."""
        context = self._context
        if not (self.may_sleep() and self._news.idle):
            return False
        if context.profile.drop_copy:
            return self._clock.wall - self._since >= COPY_WAIT
        self._has_orders = context.orders.has_open_orders()
        return not self._has_orders and not self._may_be_quoting()

    def _may_be_quoting(self) -> bool:
        """Whether a quote of the session's may stand. Only the books know, so they are asked."""
        context, now = self._context, self._clock.steady
        if context.orders.quotes.is_empty():
            return False
        doubtful = [book for book in context.commands.books() if not self._known_unquoted(book)]
        if doubtful and now >= self._ask_at:
            self._ask_at = now + _ASK_AGAIN
            self._forget_questions()
            for book in doubtful:
                learn = partial(self._learn, book)
                self._questions.append(context.wire.ask(book, AskAccount(), learn, now))
        return bool(doubtful)

    def _known_unquoted(self, book: str) -> bool:
        return self._context.commands.wanted(book) >= self._unquoted.get(book, NEVER)

    def _learn(self, book: str, account: Reply) -> None:
        ours = self._context.orders.quotes
        if isinstance(account, Account) and not any(ours.get(row[0]) for row in account.quotes):
            self._unquoted[book] = account.next_report

    def _forget_questions(self) -> None:
        while self._questions:
            self._context.wire.forget(self._questions.pop())

    def _cancel(self) -> Job:
        context = self._context
        for order in context.orders.open_orders():
            if self._covers(order) and context.commands.wanted(order.book):
                context.queue(order.book, Cancel(order.id), DISCONNECT)
            yield
        self.cancelling = False

    def _covers(self, order: FixOrder) -> bool:
        lasting = order.terms["tif"] in ("gtc", "gtd")
        return self._context.profile.cancel_on_disconnect == "all" or not lasting
