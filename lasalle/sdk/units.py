"""Users' prices, quantities and durations to the wire's integers, and back."""

import datetime
import math
import operator
import re
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any, TypeVar

from lasalle_core.errors import UserError
from lasalle_core.messages.terms import TERMS, Term
from lasalle_core.values.calendar import parse_date
from lasalle_core.values.limits import MAX_SYMBOL
from lasalle_core.values.prices import PriceLike, parse_price, to_decimal
from lasalle_core.values.times import DAY, SECOND, parse_duration

T = TypeVar("T")
Duration = float | str | datetime.timedelta  # a number is seconds; text is like "500ms"
DateLike = datetime.date | str  # text is like 2007-10-25

_WHOLE = re.compile(r"\s*([+-]?\d{1,40})(?:\.0*)?\s*", re.ASCII)

_parse = lru_cache(maxsize=1 << 17, typed=True)(parse_price)
dollars = lru_cache(maxsize=1 << 17)(to_decimal)


def units(price: PriceLike) -> int:
    """Convert a price in dollars to 1/10,000 of a dollar."""
    try:
        return _parse(price)
    except TypeError:  # unhashable, so no price either: let the parser say so
        return parse_price(price)


def units_or_none(price: PriceLike | None) -> int | None:
    return None if price is None else units(price)


def dollars_or_none(price: int | None) -> Decimal | None:
    return None if price is None else dollars(price)


def date_or_none(date: str | None) -> datetime.date | None:
    return None if date is None else datetime.date.fromisoformat(date)


def whole(number: int, what: str = "quantity") -> int:
    """Check that the wire can carry a number. Whether it is in range is the book's to say.

    A table's cell may hold a whole number as a float, a Decimal or text, such as 2.0.
    """
    if type(number) is not int:
        if hasattr(number, "__index__") and not isinstance(number, bool):
            number = operator.index(number)
        elif found := _WHOLE.fullmatch(str(number)):
            number = int(found[1])
        else:
            raise UserError(f"{what} {str(number)[:40]!r} is not a whole number")
    if not -(1 << 62) < number < 1 << 62:
        raise UserError(f"the {what} is far past any limit")
    return number


def text(value: str, what: str) -> str:
    """Check that the wire can carry a name or a symbol."""
    if not isinstance(value, str) or len(value) > MAX_SYMBOL or not value.isprintable():
        raise UserError(
            f"{what} {str(value)[:40]!r} is not printable text of {MAX_SYMBOL} characters at most"
        )
    return str(value)


def choice(value: T, what: str, choices: tuple[T, ...]) -> T:
    """Return our own copy of a valid choice, as the wire takes no str subclass such as NumPy's."""
    if value not in choices:
        named = ", ".join(str(choice) for choice in choices)
        raise UserError(f"{what} {str(value)[:40]!r} is not one of {named}")
    return choices[choices.index(value)]


def nanoseconds(duration: Duration) -> int:
    """Convert a user's duration to nanoseconds."""
    if isinstance(duration, str):
        return parse_duration(duration)
    seconds = duration.total_seconds() if isinstance(duration, datetime.timedelta) else duration
    if not isinstance(seconds, float | Real | Decimal) or math.isnan(seconds) or seconds < 0:
        raise UserError(f"{duration!r} is not a time; give seconds, or text like 500ms or 10m")
    return round(min(float(seconds) * SECOND, 36_500 * DAY))


def date_text(value: object, name: str) -> str:
    """Write a date, or the date of a timestamp, as the wire has it."""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, str):
        return parse_date(value).isoformat()
    raise UserError(f"{name} must be a date, or text like 2007-10-25")


def _converter(term: Term) -> Callable[[Any], Any]:
    if term.kind == "choice":
        return lambda value: choice(value, term.name, term.choices)
    if term.kind == "text":
        return lambda value: text(value, term.name)
    if term.kind == "date":
        return lambda value: date_text(value, term.name)
    return units if term.kind == "price" else bool


def term_value(name: str, value: object) -> Any:
    """Convert a user's value for one of an order's terms. None stays None."""
    return None if value is None else _converter(TERMS[name])(value)


def term_converter(*kinds: str) -> Callable[[list[Any]], None]:
    """Make a function that converts an order's terms of these kinds for the wire, in place.

    It takes a user's values for all the terms, in the order of `TERMS`.
    """
    steps = [
        (place, term.default, _converter(term))
        for place, term in enumerate(TERMS.values())
        if term.kind in kinds
    ]

    def convert_terms(values: list[Any]) -> None:
        for place, default, convert in steps:
            if values[place] is not default:
                values[place] = convert(values[place])

    return convert_terms
