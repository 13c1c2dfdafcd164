"""The decorator `lasalle.allocation`, and where the rules that it declares are collected."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from random import Random
from typing import Any, Final, NamedTuple, TypeVar

from lasalle_core.errors import UserError
from lasalle_core.values.plugins import FALLBACK, PLUGIN_NAME, Interest
from lasalle_core.values.settings import ALGORITHMS

ShareFunction = Callable[[int, list[Interest], Random], Iterable[Any]]
F = TypeVar("F", bound=ShareFunction)

# A fill's `rule` is the plug-in's name, so it may be none that the exchange gives itself.
RESERVED: Final = frozenset(
    {
        *(*ALGORITHMS, FALLBACK, "class", "customer", "entitlement", "cuma", "all-or-none", "legs"),
        *("midpoint", "away", "outcry", "forced", "initiator", "auto-match", "cross"),
        *("exercised", "assigned", "lapsed"),
    }
)


class AllocationRule(NamedTuple):
    """A user's function under its name, and where it was declared."""

    name: str
    function: ShareFunction
    path: str
    line: int

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"


_collected: Final[ContextVar[dict[str, AllocationRule] | None]] = ContextVar("rules", default=None)
_in_program: Final[dict[str, AllocationRule]] = {}


def allocation(name: str) -> Callable[[F], F]:
    """Declare `function(qty, interest, random)` as the rule of `allocation=name`.

    It returns a whole share for each `Interest`, in their order. The function is left as it is.
    """
    _check_name(name)
    caller = sys._getframe(1)
    path, line = caller.f_code.co_filename, caller.f_lineno

    def declare(function: F) -> F:
        _check_arguments(name, function)
        rule, collected = AllocationRule(name, function, path, line), _collected.get()
        if collected is None:
            _in_program[name] = rule  # a notebook's cell may be run again
        elif collected.setdefault(name, rule) is not rule:
            raise UserError(f"the name {name} is taken by {collected[name].place}")
        return function

    return declare


def declared_in_program() -> dict[str, AllocationRule]:
    """Return the rules that the running program has declared itself, outside any plug-in."""
    return dict(_in_program)


@contextmanager
def collecting() -> Iterator[dict[str, AllocationRule]]:
    """Collect the rules that are declared meanwhile, by name."""
    rules: dict[str, AllocationRule] = {}
    token = _collected.set(rules)
    try:
        yield rules
    finally:
        _collected.reset(token)


def _check_name(name: object) -> None:
    if not isinstance(name, str):
        raise UserError('an allocation needs a name, as in @lasalle.allocation("largest")')
    if not PLUGIN_NAME.fullmatch(name):
        raise UserError(
            f"{name[:40]!r} cannot name an allocation: use a small letter, and then up to 31 "
            "small letters, digits, hyphens or underscores"
        )
    if name in RESERVED:
        raise UserError(f"the name {name} is taken by one of the exchange's own rules")


def _check_arguments(name: str, function: ShareFunction) -> None:
    try:
        inspect.signature(function).bind(0, [], None)
    except TypeError:
        raise UserError(f"{name} must be a function of (qty, interest, random)") from None
    except ValueError:  # one written in C may not tell; its first call will
        pass
