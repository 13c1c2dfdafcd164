"""Changes that the operator makes to a running book: its settings, and a member's standing."""

from typing import Final

from lasalle_core.engine.book import Instrument
from lasalle_core.engine.context import BookContext
from lasalle_core.engine.members import Member
from lasalle_core.engine.order import QUOTE, Order
from lasalle_core.engine.protections import Withdrawals
from lasalle_core.errors import RuleViolation, UserError
from lasalle_core.values.limits import MAX_PRICE, MAX_QTY
from lasalle_core.values.listing import Membership
from lasalle_core.values.settings import Settings, parse_settings
from lasalle_core.values.symbols import AWAY, OPERATOR, is_stock_book

_FIXED: Final = ("platform", "ticks", "style", "settlement")


def changed_settings(ctx: BookContext, given: dict[str, str]) -> Settings:
    """Return the settings with these changes, or raise RuleViolation if one may not be made."""
    if not given:
        raise RuleViolation("control", "give at least one setting to change")
    plugins = None if is_stock_book(ctx.book) else ctx.plugins.choices()  # a stock uses none
    try:
        settings = parse_settings(given, ctx.settings, plugins)
    except UserError as error:
        raise RuleViolation("control", str(error)) from None
    for name in _FIXED:
        if getattr(settings, name) != getattr(ctx.settings, name):
            raise RuleViolation("control", f"{name} cannot change while {ctx.name} runs")
    return settings


def check_membership(ctx: BookContext, terms: Membership) -> Member:
    """Return the member that these terms are for, or raise RuleViolation if they will not do."""
    if terms.firm in (OPERATOR, AWAY):
        raise RuleViolation("firm-name", f"the name {terms.firm} is the exchange's own")
    for name, value, least, most in (
        ("max-size", terms.max_size, 1, MAX_QTY),
        ("max-shares", terms.max_shares, 1, MAX_QTY),
        ("max-price", terms.max_price, 0, MAX_PRICE),
        ("price-band", terms.price_band, 0, MAX_PRICE),
        ("max-quote-fills", terms.max_quote_fills, 1, MAX_QTY),
        ("quote-window", terms.quote_window, 0, 2**62),
    ):
        if value is not None and not least <= value <= most:
            raise RuleViolation("control", f"{name} must be from {least} to {most:,}")
    lead = ctx.lead()
    if terms.lead and lead not in ("", terms.firm):
        raise RuleViolation("control", f"{ctx.name} already has a lead, {lead}")
    return ctx.admit(terms.firm)


def set_membership(
    withdrawals: Withdrawals, instruments: list[Instrument], terms: Membership
) -> None:
    """Give a member its new standing, and cancel the quotes that it could no longer enter."""
    ctx = withdrawals.ctx
    member = ctx.member(terms.firm)
    for instrument in instruments:
        instrument.drop_indexes()  # they go by who is a market-maker
    member.set_terms(terms)
    lost: dict[tuple[Instrument, str], None] = {}
    sides = withdrawals.quote_sides(member)
    for side in sides:
        if not _could_enter(ctx, side):
            lost[side.instrument, side.kind] = None
    withdrawals.withdraw([it for it in sides if (it.instrument, it.kind) in lost], "standing")


def _could_enter(ctx: BookContext, side: Order) -> bool:
    member, terms = side.member, side.member.terms
    if side.instrument.has_stock:
        return member.appointed and side.leaves <= (terms.max_shares or MAX_QTY)
    electronic = side.kind == QUOTE and not side.instrument.complex
    only_the_lead = electronic and ctx.settings.platform == "hybrid3"
    return (
        (member.lead if only_the_lead else member.appointed)
        and side.leaves <= (terms.max_size or MAX_QTY)
        and (terms.max_price is None or abs(side.price) <= terms.max_price)
    )
