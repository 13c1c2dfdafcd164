"""One FIX session's application: between its session layer and its own wire session.

It goes on while the client is away, so that fills are numbered and kept for its return.
"""

import sqlite3
import sys
import traceback
from collections.abc import Callable
from typing import Final, Protocol

from lasalle_core.client.book_view import BookView
from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.client.directory import BookDirectory
from lasalle_core.client.follower import Follower
from lasalle_core.client.session import WireSession
from lasalle_core.errors import RuleViolation
from lasalle_core.messages import feed, reports, wire
from lasalle_core.messages.commands import Command
from lasalle_core.messages.queries import Account
from lasalle_gateways.fix.absence import Absence
from lasalle_gateways.fix.changes import OrderChanges
from lasalle_gateways.fix.clearing import ClearingDesk
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.crosses import CrossEntry
from lasalle_gateways.fix.days import SessionDays
from lasalle_gateways.fix.executions import Executions
from lasalle_gateways.fix.firm_ids import SiblingHas
from lasalle_gateways.fix.framing import Clock
from lasalle_gateways.fix.identities import Identity, session_name
from lasalle_gateways.fix.mass_requests import MassRequests
from lasalle_gateways.fix.news import NewsQueue
from lasalle_gateways.fix.orders import OrderEntry
from lasalle_gateways.fix.ordinary import OrdinaryOrders
from lasalle_gateways.fix.profiles import SessionProfile
from lasalle_gateways.fix.quotes import QuoteEntry
from lasalle_gateways.fix.reading import FixMessage, SessionReject
from lasalle_gateways.fix.records import ExecStamp, PendingCommand
from lasalle_gateways.fix.reports import ReportRelay
from lasalle_gateways.fix.session import FixSession, SessionState
from lasalle_gateways.fix.steps import MessageInProgress, Progress, Steps
from lasalle_gateways.fix.store import Store, StoredArchive
from lasalle_gateways.fix.subscriptions import Subscriptions
from lasalle_gateways.fix.timing import OrderTiming
from lasalle_gateways.fix.values import MissingField

_DONE: Final = Progress.DONE  # an enum is slow to look a member up in

# BusinessRejectReason (380)
_OTHER, _UNKNOWN_SECURITY, _UNSUPPORTED, _UNAVAILABLE, _INCOMPLETE = 0, 2, 3, 4, 5
# The others have rejections of their own for an instruction that the exchange lacks.
_REQUESTS_FOR_DATA = ("AH", "V", "x", "c", "e", "g")


class RouterLink(Protocol):
    """A connection to the router."""

    session: WireSession
    follower: Follower

    def close(self) -> None: ...


class NoteWriter(Protocol):
    """Where a session's messages and notes are written for people to read."""

    def note(self, what: str, text: str) -> None: ...

    def close(self) -> None: ...


Connect = Callable[[str, Listener, Watcher], RouterLink]


class SessionApplication(Listener, Watcher):
    """Gives each of a client's messages, and each report and event, to the part that takes it."""

    def __init__(
        self,
        identity: Identity,
        profile: SessionProfile,
        store: Store,
        clock: Clock,
        connect: Connect,
        log: NoteWriter,
        sibling_has: SiblingHas,
    ):
        self.name = session_name(identity)
        self.log = log
        self.archive = StoredArchive(store, self.name)
        self.session = FixSession(identity, profile, self.archive, self, clock)
        self.news = NewsQueue(self, clock)
        self.link = connect(self.name, self.news, self)
        self.link.session.watching = True
        self._clock = clock
        self._copy = profile.drop_copy is not None
        self._context = context = SessionContext(
            self.session, self.link.session, store, clock, sibling_has
        )
        self._executions = Executions(context)
        self._reports = ReportRelay(context, self._executions, copy=self._copy)
        self._timing = OrderTiming(context)
        self._mass = MassRequests(context, self._executions)
        self._clearing = ClearingDesk(context, self._executions)
        self._quotes = quotes = QuoteEntry(context)
        self._subscriptions = subscriptions = Subscriptions(context, self.link.follower)
        self._auctions = subscriptions.auctions
        orders = OrderEntry(context, self._executions, self._timing)
        changes = OrderChanges(context, self._executions, self._timing)
        self._ordinary = OrdinaryOrders(context, orders, changes)
        self.absence = Absence(context, self.news)
        self._days = SessionDays(context, store, self.news)
        self._current: MessageInProgress | None = None
        self._actions: dict[str, Callable[[FixMessage], Steps[None] | None]] = {
            **dict.fromkeys(("NewOrderSingle", "NewOrderMultileg"), orders.new),
            "NewOrderCross": CrossEntry(context, self._executions, orders, self._timing).new,
            "OrderCancelRequest": changes.change,
            "OrderCancelReplaceRequest": changes.change,
            "MultilegOrderCancelReplace": changes.change,
            "OrderStatusRequest": orders.status,
            "OrderMassStatusRequest": self._mass.status,
            "OrderMassCancelRequest": self._mass.cancel,
            "PositionMaintenanceRequest": self._clearing.request,
            "Quote": quotes.quote,
            "MassQuote": quotes.mass_quote,
            "QuoteCancel": quotes.cancel,
            "RFQRequest": subscriptions.auctions.request,
            "MarketDataRequest": subscriptions.data.request,
            "SecurityListRequest": subscriptions.lists.request,
            "SecurityDefinitionRequest": subscriptions.lists.request,
            "SecurityStatusRequest": subscriptions.statuses.security_status,
            "TradingSessionStatusRequest": subscriptions.statuses.session_status,
        }
        self._acknowledgements = {
            "OrderMassCancelRequest": self._mass.report_cancel,
            "PositionMaintenanceRequest": self._clearing.acknowledge,
        }

    def dispatch(self) -> None:
        """Send the commands that have just been committed."""
        self._context.commands.dispatch()
        self._timing.poll()
        self._days.poll()

    def has_order(self, book: str, id: str) -> bool:
        """Whether the session has sent an order with this id that has not ended."""
        return not self._copy and self._context.orders.open_order(book, id) is not None

    # From the session layer.

    def on_logon(self) -> None:
        if not self._copy:
            self._watch(watching=False)
            self._auctions.find_appointments(self._context.catalog.books.classes)

    def on_logout(self) -> None:
        self._watch(watching=True)
        self.absence.begin()
        self._drop_message()
        self._subscriptions.end()

    def on_message(self, message: FixMessage) -> Progress:
        try:
            if message.shape and not self._copy and self._ordinary.take(message):
                return _DONE
        except sqlite3.Error:
            raise
        except Exception:
            self._fail(message)
            return Progress.DONE
        self._current = MessageInProgress(message, self._handle(message), self._clock.steady)
        return self.on_resume()

    def on_resume(self) -> Progress:
        """Advance the message in progress, and reject it if it has waited too long."""
        assert self._current is not None
        message = self._current.message
        try:
            progress = self._current.advance(self._clock.steady)
        except SessionReject:
            self._drop_message()
            raise
        if progress is Progress.WAITING:
            return progress
        if progress is Progress.TIMED_OUT:
            self._refuse(message, _UNAVAILABLE, "the exchange does not answer; nothing was done")
        self._drop_message()
        if message.get("SubscriptionRequestType") == "2":
            self._subscriptions.unfollow_unwanted()
        return progress

    def note(self, what: str, text: str) -> None:
        self.log.note(what, text)

    # From the wire session.

    def on_directory(self, directory: wire.Directory, anew: bool) -> None:
        books = self._context.catalog.books = BookDirectory(directory.classes)
        self._ordinary.forget_instruments()
        if anew:
            self._context.market_clock.forget()
        if self._copy:
            for book in books.all():
                self._context.commands.listen(book)
        elif self.session.state is SessionState.ACTIVE:
            self._auctions.find_appointments(books.classes)
            self._subscriptions.lists.add_classes(books.classes)

    def on_account(self, book: str, account: Account, missed: bool) -> None:
        self._context.firm_ids.load(book, account)
        if self._context.commands.reached(book, account.next_report) and missed:
            self.note("note", f"{book} no longer has some of this firm's reports")
            self._context.orders.reading[book] = account.next_report
            self._reports.missed(book, account)

    def on_reports(self, book: str, first: int, time: int, batch: list[reports.Report]) -> None:
        """Pass a book's reports on, and store how far the session has read."""
        context = self._context
        context.firm_ids.take(book, batch)
        if not context.commands.reached(book, first + len(batch)):
            return
        context.market_clock.hear(time)
        reading, relay = context.orders.reading, self._reports
        for number, report in enumerate(batch, first):
            reading[book] = number
            try:
                stamp = context.stamp(book, number, report, time)
                if not relay.take(book, report, stamp):
                    self._take(book, report, stamp)
            except sqlite3.Error:
                raise
            except Exception:  # else it would come again after each restart, and stop every session
                self.note("fault", f"{report} was not passed on: {traceback.format_exc()}")
                self.session.logout(f"the gateway failed on report {book}-{number}; see its log")

    def on_done(self, book: str, number: int) -> None:
        """Forget the commands up to `number`, and acknowledge the messages that they complete."""
        acks = self._context.orders.acks
        for pending in self._context.commands.answered(book, number):
            self._reports.answered(pending)
            if pending.entries and self._quotes.answered(pending):
                self._auctions.note_appointment(book)
            ack = acks.get(pending.ack) if pending.ack else None
            if ack is not None:
                ack.outstanding -= 1
                acks.put(pending.ack, ack if ack.outstanding else None)
                if not ack.outstanding:
                    self._acknowledgements.get(ack.name, self._quotes.acknowledge)(ack)

    def on_refused(self, book: str, first: int, commands: list[Command], why: wire.Refused) -> None:
        """Reject the refused commands. With none, the book refuses the session, so log it out."""
        for number in range(first, first + len(commands)):
            pending = self._context.commands.pending(book, number)
            if pending is not None:
                self._rejected(pending, "", why.code, why.reason, self._executions.now())
        if not commands:
            for pending in self._context.commands.unsent(book):
                self._rejected(pending, "", why.code, why.reason, self._executions.now())
            self.on_done(book, sys.maxsize)
            self._context.commands.forget(book)
            self.session.logout(why.reason)

    def on_dropped(self, duration: int) -> None:
        self.absence.barred_until = self._clock.steady + duration
        self.session.close("the operator has dropped this session", abruptly=True)

    # From the feed.

    def on_events(self, book: str, time: int, events: list[feed.FeedEvent]) -> None:
        self._subscriptions.on_events(book, time, events)

    def on_snapshot(self, book: str, old: BookView | None, new: BookView) -> None:
        self._subscriptions.on_snapshot(book, old, new)

    def _handle(self, message: FixMessage) -> Steps[None]:
        """Take a message through its steps, and answer any failure with a BusinessMessageReject."""
        action = None if self._copy else self._actions.get(message.name)
        try:
            if action is not None:
                if message.type in _REQUESTS_FOR_DATA:
                    self._context.screen(message)
                yield from self._days.free_ids(message)
                yield from action(message) or ()  # an action that never waits has no steps
            elif message.type != "j":  # two sides must not reject each other's rejects for ever
                whose = "a drop copy" if self._copy else "the exchange"
                self._refuse(message, _UNSUPPORTED, f"{whose} takes no MsgType {message.type}")
        except MissingField as missing:
            self._refuse(message, _INCOMPLETE, str(missing))
        except RuleViolation as violation:
            unknown = violation.code == "unknown-symbol"
            self._refuse(message, _UNKNOWN_SECURITY if unknown else _OTHER, violation.reason)
        except (SessionReject, sqlite3.Error):
            raise
        except Exception:
            self._fail(message)

    def _fail(self, message: FixMessage) -> None:
        self.note("fault", traceback.format_exc())
        self._refuse(message, _OTHER, "the gateway failed on this message; its log says why")

    def _take(self, book: str, report: reports.Report, stamp: ExecStamp) -> None:
        """Pass on a report that is not about a stored order."""
        if isinstance(report, reports.Cancelled):
            self._quotes.withdrawn(book, report)
        elif isinstance(report, reports.Rejected):
            pending = self._context.commands.pending(book, report.number)
            if pending is not None and report.session == self.name:
                self._rejected(pending, report.symbol, report.code, report.reason, stamp)
            elif self._context.profile.drop_copy == "orders":
                self._reports.copy_rejection(book, report, stamp)
        elif isinstance(report, reports.ClearingReport):
            self._clearing.report(book, report, stamp)
        elif isinstance(report, reports.LockedOut):
            self._quotes.locked_out(book)

    def _rejected(
        self, pending: PendingCommand, symbol: str, code: str, why: str, stamp: ExecStamp
    ) -> None:
        """Report a command's rejection, and give up the changes that waited for its order."""
        if code in ("unknown-symbol", "closed"):
            self._context.catalog.doubt(pending.book)
        self._reports.rejected(pending, code, why, stamp)
        self._note_failure(pending, symbol, code, why)
        for change in self._context.commands.void_after(pending.book, pending.number):
            self._note_failure(change, "", "too-late", "the order was rejected")

    def _note_failure(self, pending: PendingCommand, symbol: str, code: str, why: str) -> None:
        acks = self._context.orders.acks
        ack = acks.get(pending.ack) if pending.ack else None
        if ack is not None:
            self._quotes.rejected(pending, ack, symbol, code, why)
            acks.put(pending.ack, ack)

    def _refuse(self, message: FixMessage, reason: int, text: str) -> None:
        id = message.get("ClOrdID") or message.get("QuoteID", "")
        self.session.business_reject(message, reason, text, id)

    def _drop_message(self) -> None:
        self._current = None
        self._context.questions.clear()

    def _watch(self, watching: bool) -> None:
        """Mark the session as only watching, which does not hold off cancel-on-disconnect."""
        if self.link.session.watching != watching:
            self.link.session.watching = watching
            self.link.session.poke(self._clock.steady)
