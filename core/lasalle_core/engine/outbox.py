"""The events that a machine has produced and its sequencer has not yet taken."""

from typing import Final

from lasalle_core.engine import packing
from lasalle_core.engine.book import Instrument, Level
from lasalle_core.engine.encoded import COMPILED, EncodedEvents
from lasalle_core.engine.members import Member
from lasalle_core.engine.order import UNLIMITED, Order, side_name
from lasalle_core.messages import commands
from lasalle_core.messages.feed import (
    AuctionEvent,
    Broken,
    Configured,
    DayBegun,
    DayEnded,
    Depth,
    MarketEvent,
    Notice,
    Print,
    Repriced,
    Top,
)
from lasalle_core.messages.link import LinkMessage
from lasalle_core.messages.notes import Note
from lasalle_core.messages.reports import Accepted, Cancelled, Fill, LegFill, Report
from lasalle_core.messages.tape import TapeEntry, Trade, TrailEvent
from lasalle_core.messages.terms import PLAIN
from lasalle_core.messages.vocabulary import NEW_VALUES

# Compiled code reaches a Final name directly, and any other through the module's dictionary.
_accepted: Final = Accepted
_cancelled: Final = Cancelled
_fill: Final = Fill
_top: Final = Top
_depth: Final = Depth
_print: Final = Print
_trade: Final = Trade
_PLAIN: Final = PLAIN
_NEW_VALUES: Final = NEW_VALUES


class Outbox:
    """Collects one input's reports, feed events, link messages and measurements.

    Reports and events are encoded as they come. While it `packs`, the commonest are never made as
    objects: `packing` writes the same bytes directly, which pays only in compiled code.
    """

    def __init__(self) -> None:
        self.members: list[Member] = []  # those with reports
        self.market = EncodedEvents()
        self.auctions = EncodedEvents()
        self.trail = EncodedEvents()  # for the journal
        self.link: list[LinkMessage] = []
        self.notes: list[Note] = []
        self.tape: list[TapeEntry] | None = None
        self.packs = COMPILED
        self.day_ended: dict[str, int] | None = None  # by firm: its reports that came before

    # Reports.

    def report(self, member: Member, report: Report) -> None:
        """Send a report to one member."""
        self._reports_of(member).add(report)
        if self.tape is not None:
            self.tape.append((member.firm, report))

    def _reports_of(self, member: Member) -> EncodedEvents:
        if not member.reports.count:
            self.members.append(member)
        return member.reports

    def report_accepted(self, order: Order, command: commands.Order, *, plain: bool) -> None:
        """Report a new order. A `plain` one has no terms, and the book's own spelling."""
        if plain and self.packs:
            packing.accepted(self._reports_of(order.member), order)
        else:
            report = _accepted(command, order.origin, order.session, order.command, order.number)
            self.report(order.member, report)

    def report_cancel(self, order: Order, qty: int, reason: str) -> None:
        """Tell the owner that this quantity is cancelled."""
        if order.id and self.packs:
            packing.cancelled(self._reports_of(order.member), order, qty, reason)
            return
        symbol, side = ("", None) if order.id else (order.symbol, order.own_side())
        session, command, number = order.signature()
        report = _cancelled(
            order.id, qty, reason, order.held, symbol, side, session, command, number
        )
        self.report(order.member, report)

    def report_fill(
        self,
        order: Order,
        qty: int,
        price: int,
        via: str,
        rule: str,
        trade: int,
        legs: list[LegFill] | None,
        rebate: int | None,
        fee: int,
        *,
        aggressor: bool,
    ) -> None:
        """Report a fill that its order has just counted. `price` is in the order's spelling."""
        terms = order.terms
        if self.packs and terms is _PLAIN and legs is None and rebate is None:
            reports = self._reports_of(order.member)
            packing.fill(reports, order, qty, price, via, rule, trade, fee, aggressor)
            return
        fill = _fill(
            order.id,
            order.symbol,
            order.own_side(),
            qty,
            price,
            order.leaves + order.held,
            order.filled,
            order.amount,
            via,
            rule,
            trade,
            legs,
            rebate,
            fee,
            terms.account,
            terms.effect,
            aggressor,
            order.session,
            order.command,
            order.number,
        )
        self.report(order.member, fill)

    # The feed and the journal's trail.

    def publish(self, event: MarketEvent) -> None:
        """Send an event on the market channel."""
        self.market.add(event)
        if self.tape is not None:
            self.tape.append(("", event))

    def publish_for_the_record(
        self, event: Print | Broken | Notice | DayEnded | DayBegun | Configured | Repriced
    ) -> None:
        """Send an event on the market channel, and keep it in the journal's trail."""
        self.publish(event)
        self.record(event)

    def record(self, event: TrailEvent) -> None:
        """Keep an event in the journal's trail."""
        self.trail.add(event)

    def announce(self, event: AuctionEvent) -> None:
        """Send an event on the auctions channel."""
        self.auctions.add(event)
        if self.tape is not None:
            self.tape.append(("", event))

    def show_print(
        self,
        symbol: str,
        instrument: Instrument,
        qty: int,
        price: int,
        via: str,
        rule: str,
        trade: int,
        auction: int,
    ) -> None:
        """Publish a print. `instrument` is that of either order, which `symbol` mostly names."""
        market = self.market
        if not self.packs:
            self.publish(_print(symbol, qty, price, via, rule, trade, auction))
        elif market.wanted:
            packing.public_print(market, symbol, instrument, qty, price, via, rule, trade, auction)
            market.novel = market.novel or via in _NEW_VALUES or rule in _NEW_VALUES
        else:
            market.count += 1

    def record_trade(
        self,
        symbol: str,
        qty: int,
        price: int,
        buy: Order,
        sell: Order,
        via: str,
        rule: str,
        trade: int,
        reservation: int,
        *,
        leg: bool,
    ) -> None:
        """Keep a print, with both parties, in the journal's trail."""
        if self.packs:
            packing.audited_trade(
                self.trail, symbol, qty, price, buy, sell, via, rule, trade, leg, reservation
            )
            return
        entry = _trade(
            symbol,
            qty,
            price,
            buy.member.firm,
            buy.id,
            sell.member.firm,
            sell.id,
            via,
            rule,
            trade,
            leg,
            reservation,
            buy.number,
            sell.number,
        )
        self.record(entry)
        if self.tape is not None:
            self.tape.append(("", entry))

    def show_top(self, instrument: Instrument) -> None:
        """Publish an instrument's best prices, if they differ from those last shown."""
        bid = instrument.bids.best
        ask = instrument.asks.best
        bid_price = 0 if bid is None else bid.price
        bid_size = 0 if bid is None else bid.size
        ask_price = 0 if ask is None else ask.price
        ask_size = 0 if ask is None else ask.size
        if (
            bid_size != instrument.shown_bid_size
            or ask_size != instrument.shown_ask_size
            or bid_price != instrument.shown_bid
            or ask_price != instrument.shown_ask
        ):
            instrument.shown_bid = bid_price
            instrument.shown_bid_size = bid_size
            instrument.shown_ask = ask_price
            instrument.shown_ask_size = ask_size
            if not self.packs:
                self.publish(top(instrument))
            elif self.market.wanted:
                packing.top(self.market, instrument)
            else:
                self.market.count += 1

    def show_depth(self, levels: list[Level]) -> None:
        """Publish the size of each of these levels that differs from that last shown."""
        for level in levels:
            level.changed = False
            if level.size == level.shown:
                continue
            level.shown = level.size
            if not self.market.wanted:
                self.market.count += 1
            elif self.packs:
                packing.depth(self.market, level)
            else:
                self.market.add(depth(level))
        levels.clear()

    def keep_tape(self) -> None:
        """Start to keep every event but depth as an object too."""
        if self.tape is None:
            self.tape, self.packs = [], False

    def take_tape(self) -> list[TapeEntry]:
        """Return the tape since it was last taken; nothing if none is kept."""
        entries = self.tape
        if entries is None:
            return []
        self.tape = []
        return entries

    def clear(self) -> None:
        """Forget what has been taken. The tape stays."""
        for member in self.members:
            member.reports.clear()
        self.members.clear()
        self.market.clear()
        self.auctions.clear()
        self.link.clear()
        self.notes.clear()
        self.trail.clear()


def top(instrument: Instrument) -> Top:
    """Describe an instrument's best prices for the feed."""
    bid = instrument.bids.best
    ask = instrument.asks.best
    return _top(
        instrument.symbol,
        None if bid is None else bid.price,
        0 if bid is None else bid.size,
        None if ask is None else ask.price,
        0 if ask is None else ask.size,
    )


def depth(level: Level) -> Depth:
    ladder = level.ladder
    price = level.price if -UNLIMITED < level.price < UNLIMITED else None
    return _depth(ladder.instrument.symbol, side_name(ladder.side), price, level.size)
