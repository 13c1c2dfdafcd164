"""NewOrderCross: an agency order and the member's own contra order, for an AIM auction."""

from lasalle_core.errors import RuleViolation
from lasalle_core.messages import commands
from lasalle_gateways.fix.context import SessionContext
from lasalle_gateways.fix.dictionary import describe
from lasalle_gateways.fix.executions import Executions
from lasalle_gateways.fix.instruments import label_of
from lasalle_gateways.fix.orders import OrderEntry, check_id
from lasalle_gateways.fix.reading import FieldBlock, FixMessage
from lasalle_gateways.fix.records import FixOrder
from lasalle_gateways.fix.steps import Steps
from lasalle_gateways.fix.terms import FIX_TERMS, account_of, check_supported, effect_of
from lasalle_gateways.fix.timing import OrderTiming
from lasalle_gateways.fix.values import SIDES, MissingField, origin_of, price_of, quantity_of
from lasalle_gateways.fix.writing import Fields


class CrossEntry:
    """Turns a cross into one command. Its two sides are then orders like any others."""

    def __init__(
        self,
        context: SessionContext,
        executions: Executions,
        entry: OrderEntry,
        timing: OrderTiming,
    ) -> None:
        self._context = context
        self._executions = executions
        self._entry = entry
        self._timing = timing

    def new(self, message: FixMessage) -> Steps[None]:
        """Enter a cross, or reject both its sides. A resent one gets their statuses instead."""
        context, sides = self._context, message.entries("NoSides")
        if not sides:
            raise MissingField("Side", "in a cross")
        if context.profile.pending or self._known(sides):
            yield from context.market_clock.read()
        try:
            symbol = yield from context.catalog.symbol(message)
            context.screen(message)
            book = context.catalog.book(symbol)
            for side in sides:
                check_id(side["ClOrdID"], context.orders.by_client_id(side["ClOrdID"]))
            command = _read(message, symbol)
            yield from self._timing.check_start(message, book)
        except RuleViolation as violation:
            yield from context.market_clock.read()
            self._refuse(message, violation)
            return
        yield from context.commands.open([book])
        places = {side["ClOrdID"]: place for place, side in enumerate(sides)}
        orders = [FixOrder.entered_by(book, entered) for entered in command.orders()]
        for order in orders:
            side = sides[places[order.id]]
            order.label, order.side = label_of(message), self._executions.side(side["Side"])
            order.price, order.account = command.price, side.get("Account", "")
            order.tif = message.get("TimeInForce", "0")
            order.echo = self._echo(message, places[order.id])
        self._entry.enter(command, orders)

    def _known(self, sides: list[FieldBlock]) -> bool:
        return any(self._context.orders.by_client_id(side["ClOrdID"]) for side in sides)

    def _refuse(self, message: FixMessage, violation: RuleViolation) -> None:
        for place, side in enumerate(message.entries("NoSides")):
            known = self._context.orders.by_client_id(side["ClOrdID"])
            if known is not None:
                self._entry.answer_known(message, side["ClOrdID"], known)
            else:
                more = self._echo(message, place)
                self._executions.refused(message, violation.code, violation.reason, more, side)

    def _echo(self, message: FixMessage, place: int) -> Fields:
        """Give what a side's reports repeat. An own tag that comes twice is one for each side."""
        echo = self._context.echo(message, message.entries("NoSides")[place])
        if place:
            echo |= dict(message.own)
        supported = message["CrossType"] == "1"
        return echo | {"CrossID": message["CrossID"], "CrossType": "1" if supported else ""}


def _read(message: FixMessage, symbol: str) -> commands.Cross:
    if message["CrossType"] != "1":
        reason = f"CrossType (549) {message['CrossType']} is not supported; 1 asks for AIM"
        raise RuleViolation("unsupported", reason)
    agency, contra = _agency_and_contra(message)
    sized = [block for block in (message, agency, contra) if "OrderQty" in block] or [agency]
    qty, *others = {quantity_of(block, "OrderQty", "in a cross") for block in sized}
    if others:
        raise RuleViolation("quantity", "the sides of a cross have the same OrderQty (38)")
    _check_plain(message, qty)
    ids, price = (agency["ClOrdID"], contra["ClOrdID"]), price_of(message, "Price", "in a cross")
    cross = commands.Cross(*ids, symbol, SIDES[agency["Side"]], qty, price)
    cross.origin, cross.contra_origin = origin_of(agency), origin_of(contra) or "bd"
    cross.account, cross.contra_account = account_of(agency), account_of(contra)
    cross.effect, cross.contra_effect = effect_of(agency), effect_of(contra)
    matching = message.get("AutoMatch", "0")
    cross.auto_match = matching != "0"
    if matching == "2":
        cross.match_limit = price_of(message, "AutoMatchPrice", "with AutoMatch (9040) 2")
    elif "AutoMatchPrice" in message and price_of(message, "AutoMatchPrice"):
        raise RuleViolation("unsupported", "AutoMatchPrice (9044) is for AutoMatch (9040) 2")
    return cross


def _agency_and_contra(message: FixMessage) -> tuple[FieldBlock, FieldBlock]:
    sides = message.entries("NoSides")
    if sorted(SIDES.get(side["Side"], "") for side in sides) != ["buy", "sell"]:
        raise RuleViolation("cross", "a cross has two sides, a buy and a sell")
    first, second = sides
    if first["ClOrdID"] == second["ClOrdID"]:
        raise RuleViolation("duplicate-id", "a cross's two orders need an id each")
    agency = {"1": "buy", "2": "sell"}.get(message["CrossPrioritization"], SIDES[first["Side"]])
    return (first, second) if SIDES[first["Side"]] == agency else (second, first)


def _check_plain(cross: FixMessage, qty: int) -> None:
    """Refuse the terms that a cross cannot have. It fills whole within its auction in any case."""
    check_supported(cross, qty)
    instructions = cross.get("ExecInst", "").split()
    kinds = [term.instruction for name, term in FIX_TERMS.items() if name != "aon"]
    wrong = {
        "OrdType": cross.get("OrdType", "2") != "2",
        "TimeInForce": cross.get("TimeInForce") in ("2", "6"),
        "ExecInst": any(code in instructions for code in kinds),
        "StopPx": "StopPx" in cross and price_of(cross, "StopPx") != 0,
        "ExpireDate": "ExpireDate" in cross,
        "ExpireTime": "ExpireTime" in cross,
    }
    for name, is_wrong in wrong.items():
        if is_wrong:
            reason = f"{describe(name)} {cross[name][:40]} is not supported in a cross"
            raise RuleViolation("unsupported", reason)
