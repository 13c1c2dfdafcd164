"""The short way for the orders, cancels and replaces that neither wait nor are refused.

It has no rules of its own. The first order with a given instrument, or with given terms, is read by
`Catalog` and `OrderEntry`, and what they made of those fields is kept for the orders that follow.
Whatever is in doubt is left untouched, and goes through the steps.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, Final

from lasalle_core.errors import RuleViolation
from lasalle_core.messages.commands import Order
from lasalle_core.values.limits import MAX_ID
from lasalle_gateways.fix.changes import OrderChanges
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.dictionary import HEADER, TRAILER
from lasalle_gateways.fix.instruments import OWN, label_of
from lasalle_gateways.fix.orders import OrderEntry
from lasalle_gateways.fix.reading import FixMessage, SessionReject
from lasalle_gateways.fix.records import FixOrder
from lasalle_gateways.fix.timing import check_expiry_fields
from lasalle_gateways.fix.values import MissingField, price_of, quantity_of

_REMEMBERED: Final = 20_000  # instruments; and a tenth as many sets of terms and of shapes
_LONGEST: Final = 512  # characters in a message, which bounds the size of each that is remembered
_INSTRUMENT: Final = frozenset([*OWN, "MaturityDay"])
# Read from each order afresh, or not at all.
_NO_TERMS: Final = frozenset(["ClOrdID", "OrderQty", "Price", "TransactTime", "Text"]).union(
    [item.field.name for item in (HEADER.by_tag | TRAILER.by_tag).values()]
)
# What these mean depends on the order's quantity, or on its book.
_NOT_ORDINARY: Final = frozenset(
    ["MinQty", "MaxFloor", "MaxShow", "EffectiveTime", "ExpireTime", "AuctionID"]
)


class OrderForm:
    """Picks the instrument's fields and the terms' from the new orders of one shape."""

    def __init__(self, message: FixMessage) -> None:
        naming = [name for name in message if name in _INSTRUMENT]
        terms = [name for name in message if name not in _INSTRUMENT and name not in _NO_TERMS]
        self.ordinary = bool(naming) and _NOT_ORDINARY.isdisjoint(terms)
        self.instrument: Callable[[FixMessage], Any] = itemgetter(*(naming or terms))
        self.terms: Callable[[FixMessage], Any] = itemgetter(*terms)


class OrdinaryOrders:
    """Takes a session's commonest messages at once, with no steps."""

    def __init__(self, context: SessionContext, entry: OrderEntry, changes: OrderChanges) -> None:
        self._context = context
        self._entry = entry
        self._changes = changes
        self._shows_pending = context.profile.pending
        self._forms: dict[str, OrderForm] = {}  # by shape
        # These two go by a shape and the values that its form picks.
        self._instruments: dict[object, tuple[str, str, str]] = {}  # a symbol, book and label
        self._models: dict[object, tuple[FixOrder, Order]] = {}

    def take(self, message: FixMessage) -> bool:
        """Act on a message that has a shape. Returns False if nothing was done."""
        context, type = self._context, message.type
        if type not in ("D", "F", "G") or (self._shows_pending and not context.market_clock.known):
            return False
        id = message["ClOrdID"]
        if len(id) > MAX_ID or context.orders.by_client_id(id) is not None:
            return False
        if type != "D":
            return self._changes.change_at_once(message)
        try:
            read = self._read(message, id)
        except (RuleViolation, MissingField, SessionReject):
            return False
        if read is None or not context.commands.is_open(read[0].book):
            return False
        self._entry.enter(read[1], [read[0]])
        return True

    def forget_instruments(self) -> None:
        """Look each up again, since the market's classes or roots may have changed."""
        self._instruments.clear()

    def _read(self, message: FixMessage, id: str) -> tuple[FixOrder, Order] | None:
        """Give a new order with its command, as copies of the first that had its terms."""
        shape = message.shape
        form = self._forms.get(shape)
        if form is None:
            _make_room(self._forms, _REMEMBERED // 10)
            form = self._forms[shape] = OrderForm(message)
        if not form.ordinary or len(message.text) > _LONGEST:
            return None
        naming: object = (shape, form.instrument(message))
        terms: object = (shape, form.terms(message))
        self._context.screen(message)
        instrument = self._instruments.get(naming) or self._find_instrument(message, naming)
        if instrument is None:
            return None
        symbol, book, label = instrument
        model = self._models.get(terms) or self._read_model(message, symbol, terms)
        order: FixOrder = model[0].__copy__()  # type: ignore[attr-defined]
        command: Order = model[1].__copy__()  # type: ignore[attr-defined]
        order.client_id = command.id = id
        order.symbol = command.symbol = symbol
        order.book, order.label = book, label
        order.qty = command.qty = quantity_of(message, "OrderQty")
        if command.price is not None:
            order.price = command.price = price_of(message, "Price")
        # The model's other containers are only changed for a strategy, and can be shared.
        order.changes, order.other_terms = [], order.other_terms.copy()
        order.echo = self._context.echo(message)
        return order, command

    def _find_instrument(self, message: FixMessage, key: object) -> tuple[str, str, str] | None:
        catalog = self._context.catalog
        symbol = catalog.symbol_at_once(message)
        if symbol is None:
            return None
        _make_room(self._instruments, _REMEMBERED)
        self._instruments[key] = found = (symbol, catalog.book(symbol), label_of(message))
        return found

    def _read_model(self, message: FixMessage, symbol: str, key: object) -> tuple[FixOrder, Order]:
        model = self._entry.read(message, symbol)
        check_expiry_fields(message, model[1])
        _make_room(self._models, _REMEMBERED // 10)
        self._models[key] = model
        return model


def _make_room(remembered: dict[Any, Any], limit: int) -> None:
    if len(remembered) >= limit:
        remembered.clear()
