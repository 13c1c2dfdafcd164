"""What the end of a day is for every book: which date it ends, and the jump to the next."""

import datetime

from lasalle_core.engine.context import BookContext
from lasalle_core.errors import RuleViolation, UserError
from lasalle_core.messages.commands import Control
from lasalle_core.messages.feed import DayBegun, DayEnded
from lasalle_core.messages.tape import DayBoundary
from lasalle_core.values.calendar import from_chicago, last_day, next_trading_day, parse_date
from lasalle_core.values.times import BELL


def day_to_end(ctx: BookContext, command: Control) -> datetime.date:
    """Return the date that a command ends, or raise RuleViolation if it names the wrong one."""
    if command.date is None:
        return ctx.today()
    try:
        date = parse_date(command.date)
    except UserError as error:
        raise RuleViolation("control", str(error)) from None
    overnight = command.action == "next-day" and date == ctx.today()  # may follow an end of day
    if command.date <= ctx.ended and not overnight:
        raise RuleViolation("control", f"{ctx.book} has already ended {ctx.ended}")
    if not ctx.listing.date <= date <= ctx.today():
        raise RuleViolation("control", f"{ctx.book} has had no day {date}: today is {ctx.today()}")
    return date


def close_day(ctx: BookContext, date: datetime.date, price: int, *, next_day: bool) -> None:
    """Publish that a day has ended. With `next_day`, go on to 08:30 of the next trading day."""
    ctx.ended = date.isoformat()
    ctx.out.publish_for_the_record(DayEnded(ctx.name, ctx.ended, price or None))
    ctx.adjourned_until = 0
    ctx.house_price, ctx.house_due = price or ctx.house_price, True
    old_offset = ctx.offset
    if next_day:
        _go_to_morning(ctx, next_trading_day(date))
    made = {member.firm: member.reports.count for member in ctx.out.members}
    ctx.out.day_ended = made
    ctx.out.record(DayBoundary(made, old_offset, ctx.offset))
    if next_day:
        ctx.out.publish_for_the_record(DayBegun(ctx.name, ctx.today().isoformat()))


def undo_today(ctx: BookContext) -> None:
    """Forget that today has been ended or adjourned. Earlier days stay ended."""
    ctx.adjourned_until = 0
    if ctx.ended >= ctx.today().isoformat():
        before = last_day(ctx.today() - datetime.timedelta(days=1))
        ctx.ended = before.isoformat() if before >= ctx.listing.date else ""
    if not ctx.ended:
        ctx.house_price, ctx.house_due = 0, False


def _go_to_morning(ctx: BookContext, date: datetime.date) -> None:
    """Move the book's own clock on. Whatever was waiting, such as Linkage's answer, is now due."""
    morning = from_chicago(date, BELL)
    night = morning - max(ctx.now + ctx.offset, ctx.waits_at)
    if night <= 0 or (ctx.listing.real_time and ctx.today() == date):
        return  # after ending an earlier day, the book may be there already
    if ctx.listing.real_time:
        ctx.waits_at = morning
    else:
        ctx.offset += night
    ctx.timers = sorted((ctx.now, serial, kind, target) for _, serial, kind, target in ctx.timers)
    ctx.note_next_timer()
    for member in ctx.members.values():
        for _ in range(len(member.quote_fills)):
            member.quote_fills.append(member.quote_fills.popleft() - night)
