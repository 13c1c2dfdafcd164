"""What the parts of a FIX session's application share."""

from lasalle_core.client.session import WireSession
from lasalle_core.errors import RuleViolation
from lasalle_core.messages.commands import Cancel, Command, Cross, Order, Replace, Respond
from lasalle_core.messages.queries import AskCircular, Circular, Declined
from lasalle_core.messages.reports import Cancelled, Fill, Report
from lasalle_core.values.fix_ids import fix_order_id, numbered_id, shortened_id
from lasalle_core.values.symbols import stock_book
from lasalle_gateways.fix.catalog import Catalog
from lasalle_gateways.fix.cboe import inbound
from lasalle_gateways.fix.command_queue import DISCONNECT, EXPIRED, CommandQueue
from lasalle_gateways.fix.copy_notes import CopyNotes
from lasalle_gateways.fix.firm_ids import FirmIds, SiblingHas
from lasalle_gateways.fix.framing import Clock
from lasalle_gateways.fix.instructions import check_instructions
from lasalle_gateways.fix.market_clock import ReportClock
from lasalle_gateways.fix.order_store import OrderStore
from lasalle_gateways.fix.reading import FieldBlock, FixMessage
from lasalle_gateways.fix.records import ExecStamp, FixOrder, PendingAck, QuoteEntries, QuoteIds
from lasalle_gateways.fix.session import FixSession
from lasalle_gateways.fix.steps import Questions, Steps
from lasalle_gateways.fix.store import Store
from lasalle_gateways.fix.values import SIDE_CODES


class SessionContext:
    """One FIX session's two connections, its stored state and its clock."""

    def __init__(
        self,
        session: FixSession,
        wire: WireSession,
        store: Store,
        clock: Clock,
        sibling_has: SiblingHas,
    ) -> None:
        self.session = session
        self.profile = session.profile
        self.clock = clock
        self.fix42 = session.dialect.fix42  # it speaks FIX 4.2
        self.wire = wire
        self.questions = Questions(wire, clock)
        self.commands = CommandQueue(wire, store, clock)
        self.catalog = Catalog(wire, self.questions, clock, strict=self.profile.strict)
        self.market_clock = ReportClock(wire, clock)
        self.orders = OrderStore(store, wire.name)
        for book in self.commands.books():
            self.orders.reading[book] = self.commands.wanted(book)
        self.firm_ids = FirmIds(wire, clock, sibling_has)
        self.copy_notes = CopyNotes(store, wire.name, everything=self.profile.copied)
        self._alias = session.identity.alias
        self._serial = 0

    def new_id(self) -> str:
        """Make an id for something that no book has numbered. No restart gives it again."""
        self._serial += 1
        return f"G{self.clock.wall // 1000}-{self._serial}"

    def numbered_id(self, book: str, number: int) -> str:
        return numbered_id(self.wire.market, book, number)

    def stamp(self, book: str, number: int, report: Report, time: int) -> ExecStamp:
        """Make a report's stamp. The first release's keep the ExecID that it gave them."""
        earlier = not getattr(report, "order_number", 0) and not getattr(report, "session", True)
        return ExecStamp(f"{book}-{number}" if earlier else self.numbered_id(book, number), time)

    def order_id(self, book: str, order_number: int) -> str:
        """Make an OrderID. The first release numbered no orders, and theirs have its form."""
        return fix_order_id(self.wire.market, book, order_number) if order_number else ""

    def book_id(self, client_id: str) -> str:
        """Name an order for its book. A session with its own SenderCompID has its own ids."""
        alias = self._alias
        return shortened_id(f"{alias}:{client_id}" if alias else client_id)

    def rename(self, command: Command, orders: list[FixOrder]) -> None:
        """Give new orders, and the command that enters them, their ids for the book."""
        for order in orders:
            order.id = self.book_id(order.client_id)
        if isinstance(command, (Order, Respond, Cross)):
            command.id = self.book_id(command.id)
        if type(command) is Cross:
            command.contra = self.book_id(command.contra)

    def screen(self, message: FixMessage) -> None:
        """Refuse an instruction that the exchange lacks, and translate a dialect's fields."""
        check_instructions(message, self.catalog.books.classes)
        if self.session.dialect.cboe:
            inbound.translate(message)

    def echo(self, message: FixMessage, side: FieldBlock | None = None) -> dict[str, str]:
        """Pick what the reports on a message, or on a side of a cross, are to repeat."""
        own = dict(reversed(message.own)) if message.own else {}
        return own | inbound.echo(side or message) if self.session.dialect.cboe else own

    def circular(self, book: str) -> Steps[Circular]:
        """Ask a book for its date and time."""
        (reply,) = yield from self.questions.ask([(book, AskCircular(series=False))])
        if not isinstance(reply, Circular):
            raise RuleViolation("closed", reply.reason if isinstance(reply, Declined) else book)
        self.market_clock.hear_circular(reply)
        return reply

    def books_in_session(self, request: FixMessage) -> list[str]:
        """List the books of a request's TradingSessionID, or else all that the session has used."""
        name = request.get("TradingSessionID", "")
        named = name in self.catalog.books.classes
        return [name, stock_book(name)] if named else self.commands.books()

    def queue(
        self, book: str, command: Command, ack: str = "", entries: QuoteEntries | None = None
    ) -> int:
        """Queue a command, and return its number. A change waits while its id is in doubt."""
        after = 0
        if type(command) is Cancel or type(command) is Replace:
            order = self.orders.open_order(book, command.id)
            if order and order.state == "pending" and self.firm_ids.contested(book, order.id):
                after = order.number
        return self.commands.add(book, command, ack, entries, after)

    def cancel_reason(self, book: str, report: Cancelled) -> str:
        """Say why an order was cancelled. Its book takes a cancel on disconnect for a request."""
        ours = report.session == self.wire.name and report.reason == "requested"
        pending = self.commands.pending(book, report.number) if ours else None
        own_reason = "" if pending is None else pending.ack
        return own_reason if own_reason in (DISCONNECT, EXPIRED) else report.reason

    def own_quote(self, book: str, symbol: str, session: str, number: int) -> QuoteIds | None:
        """Name the quote that a session's command entered; None if it is not this session's.

        The first release noted no session, so its quotes belong to each that has quoted the symbol.
        """
        if session not in ("", self.wire.name):
            return None
        commands = self.commands
        pending = commands.pending(book, number) if session else commands.quoting(book, symbol)
        if pending is not None and pending.entries is not None and pending.quotes(symbol):
            return QuoteIds(*pending.entries[symbol][1:])
        return self.orders.quotes.get(symbol)

    def stand_in(self, book: str, fill: Fill, ids: QuoteIds | None) -> FixOrder | None:
        """Make up an order for a quote's side or, in a drop copy, for one from before its time."""
        if ids is None and not self.profile.drop_copy:
            return None
        client_id, label = (fill.id, "") if ids is None else (ids.client_id, ids.label)
        side, qty = SIDE_CODES[fill.side], fill.filled + fill.leaves
        order = FixOrder(book, fill.id, client_id, fill.symbol, label, side, qty, state="live")
        order.account, order.other_terms = fill.account or "", {"effect": fill.effect}
        if fill.order_number:
            order.public_id = self.order_id(book, fill.order_number)
        return order

    def expect_answers(self, ack: PendingAck, commands: int) -> str:
        """Store an acknowledgement until this many commands are answered, and return its key."""
        key = self.new_id()
        ack.outstanding = commands
        self.orders.acks.put(key, ack)
        return key
