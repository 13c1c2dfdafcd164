"""A client's order tracker for each book, and the outcome of each command that it has sent."""

from collections import deque

from lasalle.sdk.inbox import Inbox
from lasalle.sdk.records import Missed, Rejected, labelled
from lasalle.sdk.venue import Venue
from lasalle_core.client.callbacks import Listener
from lasalle_core.client.directory import BookDirectory
from lasalle_core.client.tracker import OrderTracker, TrackedOrder
from lasalle_core.messages import reports, wire
from lasalle_core.messages.base import Message, tag_of
from lasalle_core.messages.commands import Command, Cross
from lasalle_core.messages.queries import Account, AskOrder, Orders, Reply
from lasalle_core.messages.terms import PLAIN
from lasalle_core.values.symbols import class_of

ANEW = "the market started anew"


class AwaitedFrame:
    """The commands of one frame, by their numbers, for whose outcome a call is waiting."""

    def __init__(self, book: str, first: int, last: int) -> None:
        self.book = book
        self.first = first
        self.last = last
        self.done = False
        self.rejections: list[Rejected] = []

    def is_done(self) -> bool:
        return self.done


class ClientBlotter(Listener):
    """Passes a session's reports to the trackers, to the calls that wait, and to the user's inbox.

    It joins the books of `classes`, or with None every book.
    """

    def __init__(self, venue: Venue, classes: list[str] | None) -> None:
        self.books = BookDirectory({})
        self.trackers: dict[str, OrderTracker] = {}  # by book
        self.awaited: dict[str, deque[AwaitedFrame]] = {}  # by book, oldest first
        self.refusals: dict[str, wire.Refused] = {}  # by book; "" for the whole exchange
        self.inbox = Inbox()
        self._venue = venue
        self._classes = classes

    def join(self, book: str) -> None:
        """Listen to a book, even one that has refused us before."""
        self.refusals.pop(book, None)
        self._venue.session.join(book, self._venue.clock())
        if book not in self.trackers:
            self.trackers[book], self.awaited[book] = OrderTracker(self._venue.name), deque()

    def on_directory(self, directory: wire.Directory, anew: bool) -> None:
        """Join the wanted books. In a new market, first end all that belonged to the old one."""
        self.books = BookDirectory(directory.classes)
        self.refusals.pop("", None)
        if anew:
            for book, tracker in self.trackers.items():
                self._abandon(book, Rejected(f"{ANEW} before this was acknowledged", "anew"))
                tracker.clear(ANEW)
                self.inbox.put(book, self._venue.now(), [reports.Cleared()])
            self.trackers = {
                b: it for b, it in self.trackers.items() if class_of(b) in directory.classes
            }
        for book in self.books.all():
            if self._classes is None or class_of(book) in self._classes or book in self.trackers:
                self.join(book)

    def on_account(self, book: str, account: Account, missed: bool) -> None:
        for order in self.trackers[book].load(account):
            self._look_up(book, order)
        if missed:
            reason = "this client fell too far behind; its orders and positions were fetched afresh"
            self.inbox.put(book, self._venue.now(), [Missed(reason)])

    def on_reports(self, book: str, first: int, time: int, items: list[reports.Report]) -> None:
        """Apply the reports, and queue them for the user."""
        tracker = self.trackers[book]
        queued: list[Message] = []
        encoded = self._venue.session.encoded_reports
        for report in items:
            order = tracker.apply(time, report)
            if order is None:
                if type(report) is reports.Rejected:
                    order = self._rejected_order(book, report)
            elif not order.leaves and type(report) is reports.Fill:
                # An `Order` is cancelled if we heard a cancel, even one that CBSX's hold overtook.
                order.state = "cancelled" if order.reason else "filled"
            told = report if order is None or order.terms is PLAIN else labelled(report, order)
            queued.append(told)
            if told is not report:
                encoded = None
        self.inbox.put_reports(book, time, queued, encoded)

    def on_done(self, book: str, number: int) -> None:
        awaited = self.awaited[book]
        while awaited and awaited[0].last <= number:
            awaited.popleft().done = True
        for order in self.trackers[book].confirm(number):
            self._look_up(book, order)

    def on_refused(self, book: str, first: int, commands: list[Command], why: wire.Refused) -> None:
        """Turn the router's refusal into the rejections that the book would have sent."""
        if not commands:
            self.refusals[book] = why
            if book in self.trackers:
                self._abandon(book, Rejected(why.reason, why.code))
            return
        rejections: list[Message] = []
        for number, command in enumerate(commands, first):
            id, symbol = getattr(command, "id", ""), getattr(command, "symbol", None) or ""
            for each in (id, command.contra) if isinstance(command, Cross) else (id,):
                rejection = reports.Rejected(
                    each, why.code, why.reason, tag_of(command), symbol, why.session, number
                )
                rejections.append(labelled(rejection, self._reject(book, rejection)))
        self.inbox.put(book, self._venue.now(), rejections)

    def _rejected_order(self, book: str, report: reports.Rejected) -> TrackedOrder | None:
        """Take the rejection of any session's command, and return the order that it is about."""
        new = self._reject(book, report) if report.session == self._venue.name else None
        return new or self.trackers[book].named_by(report)

    def _reject(self, book: str, report: reports.Rejected) -> TrackedOrder | None:
        """Take the rejection of our own command, and return the order that it was to enter."""
        for frame in self.awaited[book]:
            if frame.first <= report.number <= frame.last:
                why = Rejected(report.reason, report.code, report.id, report.symbol)
                frame.rejections.append(why)
        if report.command not in ("order", "respond", "cross"):
            return None
        return self.trackers[book].reject(report.number, report.reason)

    def _look_up(self, book: str, order: TrackedOrder) -> None:
        """Ask the book about an order whose reports were missed."""

        def resolve(reply: Reply) -> None:
            known = reply.orders if isinstance(reply, Orders) else []
            self.trackers[book].resolve(order, known[0] if known else None)

        question = AskOrder(order.id, order.order_number)
        self._venue.session.ask(book, question, resolve, self._venue.clock())

    def _abandon(self, book: str, why: Rejected) -> None:
        """Reject every command that the book has not answered, since it never will."""
        self.trackers[book].reject_sent(why.reason)
        for frame in self.awaited[book]:
            frame.rejections = frame.rejections or [why]
            frame.done = True
        self.awaited[book].clear()
