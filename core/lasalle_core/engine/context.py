"""What all the mechanisms of one book share, and the few calls that they may make upward."""

import datetime
import heapq
from abc import abstractmethod
from collections.abc import Callable

from lasalle_core.engine.book import Changes, Instrument
from lasalle_core.engine.ledger import Ledger
from lasalle_core.engine.members import Member
from lasalle_core.engine.order import NEW, Order
from lasalle_core.engine.outbox import Outbox
from lasalle_core.engine.pace import Pace
from lasalle_core.engine.plugins import BookPlugins
from lasalle_core.errors import RuleViolation
from lasalle_core.messages.notes import RejectNote
from lasalle_core.messages.reports import Rejected
from lasalle_core.values import calendar
from lasalle_core.values.limits import MAX_MEMBERS
from lasalle_core.values.listing import Listing, Membership
from lasalle_core.values.settings import Settings
from lasalle_core.values.symbols import AWAY, FIRM_NAME, OPERATOR
from lasalle_core.values.times import NEVER


class BookContext:
    """One book's clock, members, instruments, ledger and outbox.

    A mechanism sees its machine only as this class. It reaches another mechanism only by being
    handed one that lies below it.
    """

    def __init__(self, listing: Listing, book: str, now: int) -> None:
        self.listing = listing
        self.name = listing.name
        self.settings = listing.settings  # as they now stand
        self.on_configure: list[Callable[[], None]] = []  # of each mechanism
        self.book = book
        self.now = now
        self.born = now
        self.offset = calendar.from_chicago(listing.date, listing.time) - now  # to its own UTC
        self.waits_at = 0  # in real time, a clock cannot jump: it shows this until the time comes
        if listing.real_time:
            self.offset, self.waits_at = 0, now + self.offset
        self.ended = ""  # the date of its last end of day
        self.adjourned_until = 0
        self.house = listing.house
        self.house_price = 0  # the last closing price, or any that the house was given since
        self.house_due = False
        self.serial = 0
        self.orders_numbered = 0
        self.ids_last_the_day = listing.settings.unique_ids == "day"
        self.out = Outbox()
        self.changes = Changes()
        self.instruments: dict[str, Instrument] = {}
        self.latest: Instrument | None = None  # of the last order: comparing beats hashing
        self.latest_member: Member | None = None  # of the last command, for the same reason
        self.memberships = {terms.firm: terms for terms in listing.members}
        self.members = {firm: Member(terms) for firm, terms in self.memberships.items()}
        self.ledger = Ledger(self.out, self.members, listing.name, listing.settings)
        self.pace = self.ledger.pace
        self.plugins = BookPlugins(listing, self.ledger)
        self.session = ""  # with `number`, the command in hand
        self.number = 0
        self.timers: list[tuple[int, int, str, int]] = [(now, 0, "start", 0)]  # a heap
        self.alarm = NEVER  # a time that follows from the book's state, and so needs no timer
        self.next_due = now
        self.paused = False  # a long job gives other books a turn: no more timers for this input
        self.waiting = False  # for the book's partner: commands and timers queue meanwhile
        self.interrupted = False  # by its pace, with work left: they queue then too
        self.unsettled = False  # some mechanism may have work to do

    def configure(self, settings: Settings) -> None:
        """Put new settings in force in every mechanism."""
        self.settings = settings
        self.ids_last_the_day = settings.unique_ids == "day"
        self.ledger.set_fees(settings)
        self.plugins.note_use(settings)
        for configure in self.on_configure:
            configure()

    # Members and instruments.

    def lead(self) -> str:
        """Return the firm that is the DPM or LMM; empty if none is."""
        return next((member.firm for member in self.members.values() if member.lead), "")

    def admit(self, firm: str) -> Member:
        """Return a firm's member, after checking that a new firm may join."""
        if firm not in self.members and firm != OPERATOR:
            if firm == AWAY or FIRM_NAME.fullmatch(firm) is None:
                raise RuleViolation("firm-name", f"{firm!r} cannot be a firm's name")
            if len(self.members) >= MAX_MEMBERS:
                raise RuleViolation("limit", f"{self.name} already has {MAX_MEMBERS:,} members")
        return self.member(firm)

    def member(self, firm: str) -> Member:
        """Return a firm's member, making it if need be, with no checks."""
        if firm not in self.members:
            self.members[firm] = Member(self.listed_terms(firm))
        return self.members[firm]

    def listed_terms(self, firm: str) -> Membership:
        """Return the standing that a firm had when the book started."""
        return self.memberships.get(firm) or Membership(firm=firm)

    def is_amended(self) -> bool:
        """Whether a setting or a member's standing is not what the book started with."""
        changed = any(it.terms != self.listed_terms(it.firm) for it in self.members.values())
        return changed or self.settings != self.listing.settings

    def find(self, symbol: str) -> Instrument:
        """Return the instrument that a symbol names, in any spelling."""
        return self.instruments.get(symbol) or self.resolve(symbol)[0]

    # Time.

    def stamp(self) -> int:
        """Take the next serial number. These order arrivals and timers, and never repeat."""
        self.serial += 1
        return self.serial

    def today(self) -> datetime.date:
        """Return the book's date in Chicago."""
        return calendar.in_chicago(max(self.now + self.offset, self.waits_at))[0]

    def time_of(self, date: datetime.date, time: int) -> int:
        """Return the exchange's time at which the book's clock shows this date and time of day."""
        moment = calendar.from_chicago(date, time)
        return min(moment, self.now) if moment <= self.waits_at else moment - self.offset

    def set_timer(self, delay: int, kind: str, target: int) -> None:
        """Set a timer, under the next serial. Those due together fire in the order set."""
        heapq.heappush(self.timers, (self.now + delay, self.stamp(), kind, target))
        self.note_next_timer()

    def keep_pace(self, pace: Pace) -> None:
        self.pace = self.ledger.pace = pace

    def note_next_timer(self) -> None:
        self.next_due = min(self.timers[0][0], self.alarm) if self.timers else self.alarm

    # Orders.

    def sign(self, order: Order) -> None:
        """Note that the command in hand, which is its owner's, has acted on this order."""
        order.session = self.session
        order.command = self.number

    def enter_as_new(self, order: Order) -> None:
        """Handle an order as if it had just arrived. It loses its time priority."""
        order.time = self.stamp()
        order.place = NEW
        self.enter(order)

    def cancel(self, order: Order, reason: str) -> None:
        """Cancel an order's leaves, wherever it is."""
        self.lift(order)
        self.ledger.cancel(order, reason)

    def reject(self, firm: str, why: RuleViolation, command: str, id: str, symbol: str) -> None:
        """Tell a firm that the command in hand, whose tag is `command`, was refused."""
        member = self.members.get(firm) or Member(Membership(firm=firm))
        report = Rejected(id, why.code, why.reason, command, symbol, self.session, self.number)
        report.order_number = why.order_number
        self.out.report(member, report)
        self.out.notes.append(RejectNote(why.code))

    # The calls upward. Only the machine knows every mechanism, so it answers these.

    @abstractmethod
    def enter(self, order: Order) -> None:
        """Handle an incoming order, response or side of a quote."""

    @abstractmethod
    def lift(self, order: Order) -> None:
        """Take an order out of whichever book, auction or queue holds it."""

    @abstractmethod
    def release(self, instrument: Instrument) -> None:
        """Hear that some interest in an instrument, which could not be cancelled, has come free."""

    def vet(self, order: Order, qty: int, price: int) -> None:
        """Raise RuleViolation if an order may not enter, or enter again, at this size and price."""

    def vet_smaller(self, response: Order) -> None:
        """Raise RuleViolation if a response may not stay at its price with a smaller size."""

    def why_not_cancellable(self, order: Order) -> str:
        """Say why an order cannot be cancelled or changed now; empty if it can."""
        return ""

    def resolve(self, symbol: str) -> tuple[Instrument, int]:
        """Look up a symbol that is not in `instruments`. The sign is -1 if it is reversed."""
        raise RuleViolation("unknown-symbol", f"{symbol} does not trade in the book {self.book}")

    def best_opposite(self, order: Order) -> int | None:
        """Return the best price that the market offers this order, if it offers any."""
        best = order.instrument.ladder(-order.side).best
        return None if best is None else best.price
