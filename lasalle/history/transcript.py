"""Retells a class's journal and its stock's as the actions of a scenario."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lasalle.history.publicity import Publicity
from lasalle.history.started import StartedCommands
from lasalle.history.steps import ORDER_COMMANDS, BookStanding, HistoryStep
from lasalle.history.wording import (
    PLAIN_ID,
    ClassSetup,
    end_of_day,
    keyed,
    member_line,
    price_word,
    quote_sides,
    word,
    written_terms,
)
from lasalle_core.errors import UserError
from lasalle_core.messages import commands, feed, inputs, reports
from lasalle_core.messages.tape import DayBoundary, Trade, TrailEvent
from lasalle_core.values.prices import format_price
from lasalle_core.values.settings import format_settings, parse_settings
from lasalle_core.values.symbols import (
    OPERATOR,
    canonical,
    is_stock_book,
    is_strategy,
    parse_strategy,
)
from lasalle_core.values.times import NEVER

# These reach both books in a scenario, or lose their date. So one that was refused is left out.
_CHANGES = (commands.Control, commands.Configure, commands.SetMember, commands.Reset)

OrderOutcome = Counter[tuple[object, ...]]  # an order's trades, cancellations and routings


@dataclass(eq=False)
class TranscriptOrder:
    """An order or a response, under a name that no other has in the scenario."""

    name: str
    book: str
    symbol: str
    sent: int
    last: int  # when something last became of it
    publicity: Publicity
    finished: int = NEVER
    number: int = 0  # its `order_number`, if it has one
    refusal: str = ""
    duplicate: bool = False  # it was refused because its id was in use
    outcome: OrderOutcome = field(default_factory=Counter)


class TranscriptLine(NamedTuple):
    """One action of the scenario, and what it bears on."""

    time: int
    text: str
    firm: str = OPERATOR
    symbol: str = ""  # none: it bears on the whole class
    retold: TranscriptOrder | None = None
    slot: str = ""  # a later line with the same slot replaces this one's quote
    contra: TranscriptOrder | None = None  # of a cross
    setup: ClassSetup | None = None  # as it stood before this action


class Transcript:
    """The actions that one class and its stock were sent, and what became of each order."""

    def __init__(self, setup: ClassSetup, start: int) -> None:
        self.name = setup.name
        self.start = start
        self.first_setup = self._setup = setup
        self._ending: deque[int] = deque()  # the lines whose end of day is still to come
        self.lines: list[TranscriptLine] = []
        self._sent: dict[tuple[str, str], list[TranscriptOrder]] = {}  # by firm and id
        self._unanswered: dict[tuple[str, str, str], deque[TranscriptOrder]] = {}  # and by book
        self._by_key: dict[tuple[str, int], TranscriptOrder] = {}  # by book and key
        self._by_number: dict[tuple[str, int], TranscriptOrder] = {}
        self._instant: list[HistoryStep] = []
        self._started: dict[str, StartedCommands] = defaultdict(StartedCommands)  # by book
        self._skipped: Counter[str] = Counter()  # by book
        self._names: set[str] = set()
        self._auctioned: dict[int, TranscriptOrder] = {}
        self._requests: dict[int, str] = {}  # each auction's symbol, as the feed spelt it

    def see(self, step: HistoryStep) -> None:
        """Take a step, with its times as they would be had the market never stood still."""
        if isinstance(step.entry, inputs.Resumed):
            self._skipped[step.book] += step.entry.skipped
        if skipped := self._skipped[step.book]:
            trail = [_earlier(event, skipped) for event in step.trail]
            step = step._replace(time=step.time - skipped, trail=trail)
        if self._instant and self._instant[0].time != step.time:
            self.finish()
        self._instant.append(step)

    def finish(self) -> None:
        """Retell the steps of the present instant, in an order that could have happened.

        On a test's clock many steps share an instant, and the two journals do not say in what
        order. So each of the stock's comes just before the class hears of it.
        """
        stock = [step for step in self._instant if is_stock_book(step.book)]
        for step in (step for step in self._instant if not is_stock_book(step.book)):
            if isinstance(step.entry, inputs.Link):
                said = (n for n, it in enumerate(stock, 1) if step.entry.message in it.link)
                for _ in range(next(said, 0)):
                    self._take(stock.pop(0))
            self._take(step)
        for step in stock:
            self._take(step)
        self._instant.clear()

    def orders_with(self, firm: str, id: str) -> list[TranscriptOrder]:
        """List a firm's orders with this id, oldest first, but none refused for using it again."""
        return [order for order in self._sent.get((firm, id), []) if not order.duplicate]

    def take_numbers(self, standing: BookStanding) -> None:
        """Note the numbers that an upgrade has given to format 1's live orders."""
        for key, status in standing.orders.items():
            if (order := self._by_key.get((standing.book, key))) is not None:
                self._number(order, status.order_number)

    def _take(self, step: HistoryStep) -> None:
        for firm, what, refused in self._started[step.book].see(step):
            if refused and isinstance(what, _CHANGES):
                continue
            setup = self._setup
            for line in self._retell(step, firm, what):
                self.lines.append(line._replace(setup=setup))
        for firm, _, report, key in step.reports:
            self._note_report(step, firm, report, key)
        for event in step.trail:
            self._note_event(step, event)

    def _retell(
        self, step: HistoryStep, firm: str, command: commands.Command | reports.Cancelled
    ) -> Iterator[TranscriptLine]:
        """Retell a command. A scenario cannot say all that a cancel-all or a disconnection can, so
        those come here as the single cancels that they made."""
        time = step.time
        match command:
            case commands.Order() | commands.Respond():
                yield from self._place(step, firm, command)
            case reports.Cancelled(id=""):
                yield _quote(time, firm, f"{firm} quote", (command.symbol, None, 0, None, 0))
            case commands.Cancel(id) | reports.Cancelled(id):
                yield from self._about(step, firm, id, f"{firm} cancel {{}}")
            case commands.Cross():
                yield self._cross(step, firm, command)
            case commands.ForceCancel(owner, id):
                yield from self._about(step, owner, id, f"{owner} cancel {{}}")
            case commands.Replace(price=int(), market=True):
                return  # it is always refused, and no scenario can say it
            case commands.Replace(id, qty, price, stop, market):
                limit = "market" if market else price_word(price)
                terms = keyed(qty=qty, price=limit, stop=price_word(stop))
                yield from self._about(step, firm, id, f"{firm} replace {{}}{terms}")
            case commands.Par(owner, id, action, qty, price, contra):
                terms = f" {qty} @{format_price(price)} with={contra}" * (action == "trade")
                yield from self._about(step, owner, id, f"par {{}} {action}{terms}")
            case commands.Quote(symbol, bid, bid_size, ask, ask_size, manual):
                verb = "manual" if manual else "quote"
                yield _quote(time, firm, f"{firm} {verb}", (symbol, bid, bid_size, ask, ask_size))
            case commands.MassQuote(rows):
                yield from (_quote(time, firm, f"{firm} quote", row) for row in rows)
            case commands.Away(symbol, bid, bid_size, ask, ask_size):
                yield _quote(time, firm, "away", (symbol, bid, bid_size, ask, ask_size))
            case commands.Rearm():
                yield TranscriptLine(time, f"{firm} rearm", firm)
            case _ if not is_stock_book(step.book):  # these reach the stock with its class
                yield from self._retell_for_class(step, firm, command)

    def _retell_for_class(
        self, step: HistoryStep, firm: str, command: commands.Command | reports.Cancelled
    ) -> Iterator[TranscriptLine]:
        time, name, setup = step.time, self.name, self._setup
        match command:
            case commands.Kill(target, on):
                text = f"{target} kill-switch" if on else f"control reinstate {target}"
                yield TranscriptLine(time, text, target)
            case commands.Underlying(news):
                yield TranscriptLine(time, f"underlying {name} {news}")
            case commands.Exercise(symbol, qty):
                series = word(symbol) or "?"
                yield TranscriptLine(time, f"{firm} exercise {qty} {series}", firm, series)
            case commands.Settle(price):
                yield TranscriptLine(time, f"control settle {name} @{format_price(price)}")
            case commands.Configure(given):
                self._setup = setup._replace(settings=parse_settings(given, setup.settings, None))
                now = format_settings(self._setup.settings)
                named = (key.strip().lower().replace("_", "-") for key in given)
                yield TranscriptLine(
                    time, f"control set {name}{keyed(**{k: now[k] for k in named})}"
                )
            case commands.SetMember(terms):
                self._setup = setup._replace(members={**setup.members, terms.firm: terms})
                yield TranscriptLine(time, f"control {member_line(terms, name)}", terms.firm)
            case commands.Control("end-of-day" | "next-day"):
                self._ending += [len(self.lines)] * (step.format > 1)
                yield TranscriptLine(time, "control end-of-day")
            case commands.Control(action, symbol, officials):
                series = word(symbol or "")
                text = f"control {action} {series or name}{' by=officials' * officials}"
                yield TranscriptLine(
                    time, text if firm == OPERATOR else f"{firm} open {series}", firm, series
                )
            case commands.Reset() if firm == OPERATOR:
                self.start, self.first_setup = time, setup
                self._ending = deque(-1 for _ in self._ending)
                self.lines.clear()
                self._sent.clear()
                self._by_key.clear()
                self._by_number.clear()
                self._names.clear()
                self._auctioned.clear()
                self._requests.clear()

    def _place(
        self, step: HistoryStep, firm: str, order: commands.Order | commands.Respond
    ) -> Iterator[TranscriptLine]:
        time = step.time
        if isinstance(order, commands.Order):
            symbol, limit = word(order.symbol), price_word(order.price) or "market"
            text = f"{firm} {order.side} {order.qty} {symbol} @{limit}{written_terms(order)}"
            publicity = Publicity.of(order)
        elif (auctioned := self._auctioned.get(order.auction)) is not None:
            symbol = auctioned.symbol
            sign = _sign(symbol) * _sign(order.symbol or self._requests.get(order.auction, symbol))
            side = "buy" if (order.side == "buy") == (sign > 0) else "sell"
            price = format_price(sign * order.price)
            text = f"{firm} respond {auctioned.name} {side} {order.qty} @{price}"
            publicity = Publicity(side == "buy", hidden=True)
        else:
            return
        retold = self._enter(step, firm, order.id, symbol, publicity)
        text += keyed(origin=order.origin, id=retold.name)
        yield TranscriptLine(time, text, firm, symbol, retold)

    def _cross(self, step: HistoryStep, firm: str, cross: commands.Cross) -> TranscriptLine:
        symbol = word(cross.symbol) or "?"
        buys = cross.side == "buy"
        agency = self._enter(step, firm, cross.id, symbol, Publicity(buys, hidden=True))
        contra = self._enter(step, firm, cross.contra, symbol, Publicity(not buys, hidden=True))
        match = price_word(cross.match_limit) or ("any" if cross.auto_match else None)
        terms = {"id": agency.name, "contra": contra.name, "match": match, "origin": cross.origin}
        terms["contra-origin"] = cross.contra_origin
        text = f"{firm} cross {cross.side} {cross.qty} {symbol} @{format_price(cross.price)}"
        return TranscriptLine(step.time, text + keyed(**terms), firm, symbol, agency, contra=contra)

    def _enter(
        self, step: HistoryStep, firm: str, id: str, symbol: str, publicity: Publicity
    ) -> TranscriptOrder:
        """Start to follow an order, under an id that is plain and new to the scenario."""
        name = id
        while name in self._names or not PLAIN_ID.fullmatch(name):
            name = f"o{len(self._names)}" if name == id else f"{name}x"
        self._names.add(name)
        retold = TranscriptOrder(name, step.book, symbol, step.time, step.time, publicity)
        self._sent.setdefault((firm, id), []).append(retold)
        self._unanswered.setdefault((step.book, firm, id), deque()).append(retold)
        return retold

    def _about(self, step: HistoryStep, firm: str, id: str, text: str) -> Iterator[TranscriptLine]:
        """Retell an action on an earlier order, whose name replaces the {} in `text`."""
        if (retold := self._holder(step.book, firm, id)) is not None:
            yield TranscriptLine(
                step.time, text.replace("{}", retold.name, 1), firm, retold.symbol, retold
            )

    def _holder(self, book: str, firm: str, id: str) -> TranscriptOrder | None:
        """Find the order that an id stands for: the first that is not finished, or else the last.

        A later one that is still unanswered will be refused if the first is live by then.
        """
        sent = [it for it in self._sent.get((firm, id), []) if it.book == book and not it.refusal]
        return next((it for it in sent if it.finished == NEVER), sent[-1] if sent else None)

    def _note_event(self, step: HistoryStep, event: object) -> None:
        """Add a trade to the outcome of its orders, or note what the feed announced."""
        if isinstance(event, Trade) and not event.leg:
            buy = self._party(step, event.buyer, event.buy_id, event.buy_number)
            sell = self._party(step, event.seller, event.sell_id, event.sell_number)
            names = [buy.name if buy else event.buyer, sell.name if sell else event.seller]
            fact = trade_fact(event.qty, format_price(event.price), names, event.via, event.rule)
            for retold in filter(None, (buy, sell)):
                retold.outcome[fact] += 1
                retold.last = step.time
        elif isinstance(event, DayBoundary) and not is_stock_book(step.book):
            if (at := self._ending.popleft() if self._ending else -1) >= 0:
                self.lines[at] = self.lines[at]._replace(text=end_of_day(event, step.time))
            self._setup = self._setup._replace(offset=event.offset)
        elif isinstance(event, feed.Auction):
            if event.number not in self._requests and event.number in self._auctioned:
                self._auctioned[event.number].publicity.announce(event)
            self._requests[event.number] = event.symbol
        elif isinstance(event, feed.Notice) and isinstance(step.entry, inputs.Tick):
            # A market draws the notice's time, and a scenario does not.
            text = f"control open {self.name}"
            self.lines.append(TranscriptLine(step.time, text, setup=self._setup))

    def _party(self, step: HistoryStep, firm: str, id: str, number: int) -> TranscriptOrder | None:
        """Find one side of a trade. With no number, it is of format 1 or takes a class's stock."""
        if number:
            return self._by_number.get((step.book, number))
        for owner, _, report, key in step.reports if id and step.format == 1 else ():
            if owner == firm and isinstance(report, reports.Fill) and report.id == id:
                return self._by_key.get((step.book, key))
        return self._holder(self.name, firm, id)

    def _note_report(self, step: HistoryStep, firm: str, report: reports.Report, key: int) -> None:
        """Add a report to the outcome of its order."""
        book = step.book
        if isinstance(report, reports.Accepted):
            if (retold := self._answered(book, firm, report.order.id)) is not None:
                self._by_key[book, key] = retold
        elif isinstance(report, reports.Rejected):
            sent = report.command in ORDER_COMMANDS
            if sent and (retold := self._answered(book, firm, report.id)) is not None:
                retold.refusal, retold.finished = report.reason, step.time
                retold.duplicate = report.code == "duplicate-id"
            return
        elif key:
            retold = self._by_key.get((book, key))
        else:
            retold = self._holder(book, firm, getattr(report, "id", ""))
        if retold is not None:
            self._number(retold, getattr(report, "order_number", 0))
            self._follow(step.time, retold, report)

    def _answered(self, book: str, firm: str, id: str) -> TranscriptOrder | None:
        """Take the order that an acceptance or a rejection answers: they come in turn."""
        waiting = self._unanswered.get((book, firm, id))
        if waiting is not None and len(waiting) == 1:
            del self._unanswered[book, firm, id]
        return None if waiting is None else waiting.popleft()

    def _number(self, retold: TranscriptOrder, number: int) -> None:
        if number and not retold.number:
            retold.number = number
            self._by_number[retold.book, number] = retold

    def _follow(self, time: int, retold: TranscriptOrder, report: object) -> None:
        spelling = report.symbol if isinstance(report, reports.Fill) else retold.symbol
        sign = 1 if spelling == retold.symbol else _sign(spelling) * _sign(retold.symbol)
        retold.publicity.follow(report, time, len(self.lines), sign)
        if isinstance(report, reports.Auctioned):
            self._auctioned.setdefault(report.auction, retold)
        elif isinstance(report, reports.Routed):
            retold.outcome["routed", report.qty] += 1
        elif isinstance(report, reports.Cancelled):
            retold.outcome["cancelled", report.qty] += 1
        if (
            isinstance(report, reports.Cancelled | reports.Fill | reports.Replaced)
            and not report.leaves
        ):
            retold.finished = time
        if not isinstance(report, reports.Busted | reports.Corrected):
            retold.last = time


def trade_fact(
    qty: object, price: object, names: Sequence[object], via: object, rule: object
) -> tuple[object, ...]:
    """Describe a trade in terms that are the same in every spelling of its strategy."""
    return "trade", qty, str(price).lstrip("-"), frozenset(names), via, rule


def legs_of(symbol: str) -> set[str]:
    if not is_strategy(symbol):
        return {symbol} - {""}
    return {leg.partition(":")[2] for leg in symbol.split(",")}


def _sign(symbol: str) -> int:
    """Return -1 if a strategy is spelt as the reverse of its canonical form, and otherwise 1."""
    try:
        return canonical(parse_strategy(symbol))[1] if is_strategy(symbol) else 1
    except UserError:
        return 1


def _quote(time: int, firm: str, head: str, row: commands.QuoteRow) -> TranscriptLine:
    slot = f"{head} {word(row[0]) or '?'}"
    return TranscriptLine(time, f"{slot} {quote_sides(row)}", firm, word(row[0]), slot=slot)


def _earlier(event: TrailEvent, skipped: int) -> TrailEvent:
    if not isinstance(event, DayBoundary):
        return event
    return DayBoundary(event.reports, event.old_offset + skipped, event.offset + skipped)
