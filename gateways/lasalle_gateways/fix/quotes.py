"""Quotes, mass quotes and their cancels; and the Quote that answers an auction."""

from typing import Final

from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands, reports
from lasalle_core.messages.base import Side
from lasalle_core.values.limits import MAX_ID, MAX_MASS_QUOTE
from lasalle_core.values.symbols import class_of, is_strategy, stock_book
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.instruments import NO_SYMBOL, instrument, label_of, name_of, named
from lasalle_gateways.fix.orders import check_id
from lasalle_gateways.fix.reading import FieldBlock, FixMessage, SessionReject
from lasalle_gateways.fix.records import (
    Failure,
    FixOrder,
    PendingAck,
    PendingCommand,
    QuoteEntries,
    QuoteIds,
)
from lasalle_gateways.fix.steps import Steps, pause
from lasalle_gateways.fix.values import (
    SIDE_CODES,
    MissingField,
    auction_of,
    origin_of,
    price_of,
    quantity_of,
)
from lasalle_gateways.fix.writing import Fields

_ROWS: Final = 2_000  # quotes in a command, so that a frame of commands stays within its limit
# QuoteRejectReason (300), by the exchange's code.
_REASONS: Final = {
    "unknown-symbol": 1,
    "strategy": 1,
    "closed": 2,
    "limit": 3,
    "protection": 3,
    "quantity": 3,
    "no-auction": 4,
    "too-late": 4,
    "firm": 4,
    "unknown-order": 5,
    "duplicate-id": 6,
    "crossed": 7,
    "price": 8,
    "tick": 8,
    "response": 8,
}
_NOT_AUTHORISED: Final = 9

BookCommands = list[tuple[str, commands.Command]]  # each with its book


class QuoteEntry:
    """Turns a session's quote messages into commands, and acknowledges them."""

    def __init__(self, context: SessionContext) -> None:
        self._context = context
        self._orders = context.orders
        self._catalog = context.catalog
        self._commands = context.commands

    def quote(self, message: FixMessage) -> Steps[None]:
        """Enter a quote or, if it has a QuoteReqID, a response to an auction."""
        ack = _pending_ack(message, 0)
        ack.fields |= named(label_of(message) or NO_SYMBOL)
        try:
            self._context.screen(message)
            if "QuoteReqID" in message:
                yield from self._respond(message, ack)
                return
            symbol = yield from self._catalog.symbol(message)
            book = self._catalog.book(symbol)
            command = commands.Quote(symbol, *_sides(message, message))
        except RuleViolation as violation:
            ack.fail(violation.code, violation.reason)
            self.acknowledge(ack)
            return
        yield from self._commands.open([book])
        ack.fields |= instrument(symbol, label_of(message), self._context.fix42)
        entry = ("", message["QuoteID"][:MAX_ID], label_of(message))
        self._submit(message, ack, [(book, command)], {symbol: entry})

    def mass_quote(self, message: FixMessage) -> Steps[None]:
        """Enter a mass quote. Each entry is accepted or rejected by itself."""
        ack = _pending_ack(message, 0)
        rows: dict[str, list[commands.QuoteRow]] = {}
        by_symbol: QuoteEntries = {}
        sets = message.entries("NoQuoteSets")
        entries = [(each, entry) for each in sets for entry in each.entries("NoQuoteEntries")]
        try:
            self._context.screen(message)
            if len(entries) > MAX_MASS_QUOTE:
                raise RuleViolation("limit", f"a mass quote has at most {MAX_MASS_QUOTE:,} entries")
        except RuleViolation as violation:
            ack.fail(violation.code, violation.reason)
            entries = []
        for quote_set, entry in entries:
            yield from pause(self._context.clock)
            if "Symbol" not in entry and "UnderlyingSymbol" in quote_set:
                entry["Symbol"] = name_of(quote_set, "UnderlyingSymbol")
            set_id, id = quote_set["QuoteSetID"][:MAX_ID], entry["QuoteEntryID"][:MAX_ID]
            try:
                symbol = yield from self._catalog.symbol(entry)
                book = self._catalog.book(symbol)
                row = (symbol, *_sides(entry, message))
            except (RuleViolation, MissingField, SessionReject) as error:
                code = error.code if isinstance(error, RuleViolation) else "unknown-symbol"
                ack.failures.append(Failure(set_id, id, label_of(entry), code, str(error)))
            else:
                rows.setdefault(book, []).append(row)
                by_symbol[symbol] = (set_id, id, label_of(entry))
        yield from self._commands.open(rows)
        ack.entries = len(entries)
        batch: BookCommands = [
            (book, commands.MassQuote(quotes[at : at + _ROWS]))
            for book, quotes in rows.items()
            for at in range(0, len(quotes), _ROWS)
        ]
        self._submit(message, ack, batch, by_symbol)

    def cancel(self, message: FixMessage) -> Steps[None]:
        """Cancel the quotes or the auction responses that a QuoteCancel covers."""
        kind = int(message["QuoteCancelType"])
        ack = _pending_ack(message, kind)
        entries = message.entries("NoQuoteEntries")
        ack.fields |= named((entries and label_of(entries[0])) or NO_SYMBOL)
        try:
            self._context.screen(message)
            batch = yield from self._cancels(message, kind, entries)
            waited = yield from self._commands.open(book for book, _ in batch)
            if waited:
                batch = yield from self._cancels(message, kind, entries)
        except RuleViolation as violation:
            batch = []
            ack.fail(violation.code, violation.reason)
            yield from self._commands.open([])  # even a rejection waits behind a full queue
        self._submit(message, ack, batch)

    def rejected(
        self, pending: PendingCommand, ack: PendingAck, symbol: str, code: str, why: str
    ) -> None:
        """Add a book's rejection to `ack`. With no symbol, none of the command's quotes stands."""
        entries = pending.entries or {}
        set_id, id, label = entries.get(symbol, ("", "", ""))
        ack.failures.append(Failure(set_id, id, label, code, why))
        if entries:
            pending.refused.update([symbol] if symbol else entries)
            self._commands.save(pending)

    def answered(self, pending: PendingCommand) -> bool:
        """Keep the ids of the quotes that a finished command has entered. True if it has any."""
        entered = False
        for symbol, (_, id, label) in (pending.entries or {}).items():
            if symbol not in pending.refused:
                self._orders.quotes.put(symbol, QuoteIds(id, label))
                entered = True
        return entered

    def locked_out(self, book: str) -> None:
        """Tell a session that has quoted in a book that its firm must re-arm there."""
        if self._orders.quoted.get(book):
            fields = {
                "QuoteID": NO_SYMBOL,
                "Symbol": class_of(book),
                "QuoteStatus": 3,
                "Text": f"max-quote-fills has locked the firm out of {book}; send Rearm (9008)",
            }
            self._context.session.send(self._status_message(), fields)

    def withdrawn(self, book: str, report: reports.Cancelled) -> None:
        """Tell the client that the exchange has taken a side of its quote away."""
        ids = self._context.own_quote(book, report.symbol, report.session, report.number)
        if ids is not None and report.reason != "requested":
            side = "bid" if report.side == "buy" else "offer"
            fields = instrument(report.symbol, ids.label, self._context.fix42) | {
                "QuoteID": ids.client_id,
                "QuoteStatus": 1 if self._context.fix42 else 6,
                "Text": f"the {side} in {report.symbol} is cancelled: {report.reason}",
            }
            self._context.session.send(self._status_message(), fields)

    def acknowledge(self, ack: PendingAck) -> None:
        """Send a quote message's result, if its QuoteResponseLevel asks for that."""
        fields: Fields = ack.fields
        failures = ack.failures
        if ack.level == "0" or (ack.level == "1" and not failures):
            return
        if failures:
            code, fields["Text"] = failures[0].code, failures[0].reason
            if len(failures) >= ack.entries:
                fields |= {"QuoteStatus": 5, "QuoteRejectReason": _reason(code)}
        if ack.name != "MassQuote":
            self._context.session.send(self._status_message(), fields)
            return
        sets: dict[str, list[Fields]] = {}
        for set_id, id, label, code, _ in failures:
            if set_id:
                entry = {"QuoteEntryID": id, **named(label)}
                sets.setdefault(set_id, []).append(
                    entry | {"QuoteEntryRejectReason": _reason(code)}
                )
        groups = [{"QuoteSetID": set_id, "NoQuoteEntries": sets[set_id]} for set_id in sets]
        self._context.session.send(
            "MassQuoteAcknowledgement", fields | {"NoQuoteSets": groups or None}
        )

    def _respond(self, message: FixMessage, ack: PendingAck) -> Steps[None]:
        """Answer an auction. Each side is a response, and gets ExecutionReports like an order."""
        request_id = message["QuoteReqID"]
        (book, auction), symbol = auction_of(request_id), None
        if book not in self._catalog.books.classes:
            raise RuleViolation("no-auction", f"{request_id[:40]!r} is none of our QuoteReqIDs")
        if message.flag("Rearm"):
            raise RuleViolation("unsupported", "Rearm (9008) is not for a response")
        if message.entries("NoLegs") or is_strategy(label_of(message)):
            symbol = yield from self._catalog.symbol(message)
        responses = self._responses(message, auction, symbol)
        waited = yield from self._commands.open([book])
        if waited:
            responses = self._responses(message, auction, symbol)
        key = self._context.expect_answers(ack, len(responses))
        for command in responses:
            if not isinstance(command, commands.Respond):
                self._context.queue(book, command, key)
                continue
            order = FixOrder.entered_by(book, command)
            self._context.rename(command, [order])
            order.label, order.account = label_of(message), message.get("Account", "")
            order.auction, order.echo = request_id, self._context.echo(message)
            order.number = self._context.queue(book, command, key)
            self._orders.assign_id(order.client_id, order)
            self._orders.save(order)
            self._context.copy_notes.entered([order])

    def _responses(
        self, message: FixMessage, auction: int, symbol: str | None
    ) -> list[commands.Command]:
        """Give a command for each side: a new response, or a replace of the one with its id."""
        quote_id = message["QuoteID"]
        bid, bid_size, ask, ask_size = _sides(message, message)
        offered: list[tuple[str, Side, int | None, int]] = [
            (f"{quote_id}.bid" if ask is not None else quote_id, "buy", bid, bid_size),
            (f"{quote_id}.offer" if bid is not None else quote_id, "sell", ask, ask_size),
        ]
        responses: list[commands.Command] = []
        for id, side, price, size in offered:
            if price is None:
                continue
            known, same = self._orders.by_client_id(id), (message["QuoteReqID"], SIDE_CODES[side])
            if known and known.open and (known.auction, known.side) == same:
                responses.append(commands.Replace(known.id, size, price))
            else:
                check_id(id, known)
                origin = origin_of(message)
                responses.append(commands.Respond(id, auction, side, size, price, origin, symbol))
        if not responses:
            raise RuleViolation("price", "a response needs a bid or an offer")
        return responses

    def _cancels(
        self, message: FixMessage, kind: int, entries: list[FieldBlock]
    ) -> Steps[BookCommands]:
        if "QuoteReqID" in message:
            orders = [o for o in self._orders.open_orders() if o.auction == message["QuoteReqID"]]
            if not orders:
                raise RuleViolation("unknown-order", "this session has no response in that auction")
            ids = [self._context.book_id(message["QuoteID"] + it) for it in ("", ".bid", ".offer")]
            chosen = [order for order in orders if order.id in ids]
            return [(order.book, commands.Cancel(order.id)) for order in chosen or orders]
        if kind == 4:
            books = self._context.books_in_session(message)
        elif kind == 2 or not entries:
            raise RuleViolation(
                "unknown-symbol", "cancel all quotes, or name symbols or underlyings"
            )
        elif kind == 3:
            names = (name_of(entry, "UnderlyingSymbol") or name_of(entry) for entry in entries)
            classes = sorted({self._catalog.class_named(name) for name in names})
            books = [book for name in classes for book in (name, stock_book(name))]
        else:
            batch: BookCommands = []
            for entry in entries:
                yield from pause(self._context.clock)
                symbol = yield from self._catalog.symbol(entry)
                batch.append((self._catalog.book(symbol), commands.CancelAll(symbol, orders=False)))
            return batch
        return [(book, commands.CancelAll(orders=False)) for book in books]

    def _submit(
        self,
        message: FixMessage,
        ack: PendingAck,
        batch: BookCommands,
        entries: QuoteEntries | None = None,
    ) -> None:
        """Queue a message's commands, after re-arming in their books if it asks for that."""
        if not batch:
            self.acknowledge(ack)
            return
        if message.flag("Rearm"):
            batch = [*((book, commands.Rearm()) for book in dict(batch)), *batch]
        key = self._context.expect_answers(ack, len(batch))
        for book, command in batch:
            own = entries and {symbol: entries[symbol] for symbol in _symbols(command)}
            self._context.queue(book, command, key, own or None)
            if own and not self._orders.quoted.get(book):
                self._orders.quoted.put(book, True)

    def _status_message(self) -> str:
        return "MassQuoteAcknowledgement" if self._context.fix42 else "QuoteStatusReport"


def _symbols(command: commands.Command) -> list[str]:
    if isinstance(command, commands.MassQuote):
        return [row[0] for row in command.quotes]
    return [command.symbol] if isinstance(command, commands.Quote) else []


def _pending_ack(message: FixMessage, status: int) -> PendingAck:
    ack = PendingAck(message.name, {"QuoteStatus": status}, message.get("QuoteResponseLevel", "2"))
    ack.fields |= {"QuoteID": message["QuoteID"], "QuoteReqID": message.get("QuoteReqID")}
    ack.fields |= dict(message.own)
    return ack


def _reason(code: str) -> int:
    return _REASONS.get(code, _NOT_AUTHORISED)


def _sides(entry: FieldBlock, message: FixMessage) -> tuple[int | None, int, int | None, int]:
    return (*_side(entry, message, "Bid"), *_side(entry, message, "Offer"))


def _side(entry: FieldBlock, message: FixMessage, name: str) -> tuple[int | None, int]:
    """A side is absent without a price, or with a size of zero."""
    if f"{name}Px" not in entry:
        return None, 0
    defaults = [default for default in (f"Def{name}Size", "OrderQty") if default in message]
    if f"{name}Size" in entry or not defaults:
        size = quantity_of(entry, f"{name}Size", f"with {name}Px")
    else:
        size = quantity_of(message, defaults[0])
    return (price_of(entry, f"{name}Px"), size) if size else (None, 0)
