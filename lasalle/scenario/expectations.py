"""The `>` lines, and how events are judged by them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from lasalle.scenario.events import KEYS, Event, Value
from lasalle.scenario.lines import Line, choose, is_number, quoted
from lasalle.scenario.symbols import unpadded
from lasalle_core.errors import UserError

_PRICES = ("price", "average", "rebate", "fee", "amount", "bid", "ask")
_NUMBERS = frozenset((*_PRICES, "qty", "leaves", "filled", "bid_size", "ask_size"))
_ALL_KEYS = tuple(dict.fromkeys(key for keys in KEYS.values() for key in keys))
_SAME_TRADE = ("symbol", "price", "buy", "sell")
_STRICT_EVENTS = ("cancelled", "rejected")
_SHOWN = 8  # events that are listed beside an expectation that none of them met

Plain = str | Decimal | None


@dataclass(frozen=True)
class Expectation:
    """One `>` line: an event that must happen, or with `absent` must not."""

    line: int
    wanted: Event
    absent: bool = False

    def matches(self, event: Event) -> bool:
        return event.name == self.wanted.name and all(
            key in event.values and _plain(key, event.values[key]) == _plain(key, value)
            for key, value in self.wanted.values.items()
        )


@dataclass(frozen=True)
class Played:
    """An event, and the line of the action that caused it."""

    line: int
    event: Event


@dataclass(frozen=True, order=True)
class Difference:
    """One way in which the events differ from the expectations."""

    line: int
    text: str


def read_expectation(line: Line) -> Expectation:
    """Read a `>` line."""
    absent = bool(line.words) and line.words[0].lower() == "no"
    if absent:
        line.take("no")
    name = choose(line.take("the event"), "an event", KEYS)
    line.end_words()
    for key, value in line.keyed.items():
        if absent:  # with a misspelt key it could never fail
            choose(key, "the key of any event", _ALL_KEYS)
        if key in _NUMBERS and value != "-" and not is_number(value):
            raise UserError(f"{key} is {quoted(value)}, which is neither a number nor -")
    values: dict[str, Value] = dict(line.keyed)
    if "symbol" in line.keyed:
        values["symbol"] = unpadded(line.keyed["symbol"])
    return Expectation(line.number, Event(name, values), absent)


def _plain(key: str, value: Value) -> Plain:
    if value is None or value == "-":
        return None
    return Decimal(value) if key in _NUMBERS else str(value)


class _Index:
    """Events by name and by each value, so that a long run is judged without a search."""

    def __init__(self, played: Sequence[Played]) -> None:
        self.named: defaultdict[str, list[Played]] = defaultdict(list)
        self._valued: defaultdict[tuple[str, str, Plain], list[Played]] = defaultdict(list)
        for one in played:
            self.named[one.event.name].append(one)
            for key, value in one.event.values.items():
                self._valued[one.event.name, key, _plain(key, value)].append(one)

    def candidates(self, wanted: Event) -> list[Played]:
        """The fewest events that hold any match: those with the rarest of the wanted values."""
        each = (self._valued[wanted.name, k, _plain(k, v)] for k, v in wanted.values.items())
        return min(filter(None, each), key=len, default=self.named[wanted.name])


def judge(run: Sequence[Expectation], played: Sequence[Played], strict: bool) -> list[Difference]:
    """Compare a run of expectations with the events since the run before."""
    index = _Index(played)
    trades = [one for one in run if one.wanted.name == "trade" and not one.absent]
    found = list(_judge_trades(trades, index.named["trade"]))
    for expected in run:
        near = index.candidates(expected.wanted)
        met = (one for one in near if expected.matches(one.event))
        if expected.absent and (unwanted := list(met)):
            text = f"expected no {expected.wanted}{_listing('but', unwanted)}"
            found.append(Difference(expected.line, text))
        elif not expected.absent and expected.wanted.name != "trade" and not any(met):
            found.append(_unmet(expected, near, index.named["rejected"]))
    if strict:
        for name in _STRICT_EVENTS:
            found += map(_unexpected, _strays(name, run, index))
    return sorted(found)


def _strays(name: str, run: Sequence[Expectation], index: _Index) -> list[Played]:
    """Find the events of this name that are left once each line has accounted for one."""
    events = index.named[name]
    place = {id(one): number for number, one in enumerate(events)}
    candidates = [
        [place[id(one)] for one in index.candidates(line.wanted) if line.matches(one.event)]
        for line in run
        if line.wanted.name == name and not line.absent
    ]
    taken = _pair(candidates)
    return [one for number, one in enumerate(events) if number not in taken]


def _unexpected(played: Played) -> Difference:
    return Difference(played.line, f"did not expect {played.event.in_words()}")


def _unmet(expected: Expectation, near: list[Played], rejections: list[Played]) -> Difference:
    """Lists the nearest events of that name, or else what was rejected."""
    wanted = expected.wanted
    nearest = sorted(near, key=lambda one: _distance(wanted, one.event))
    none = f"\n  but there was no {wanted.name} event{_listing('and', rejections)}"
    return Difference(expected.line, f"expected {wanted}{_listing('but', nearest) or none}")


def _distance(wanted: Event, event: Event) -> int:
    return sum(
        _plain(key, event.values.get(key)) != _plain(key, value)
        for key, value in wanted.values.items()
    )


def _listing(word: str, played: Sequence[Played]) -> str:
    rows = [f"\n  {word} line {one.line} gave {one.event.in_words()}" for one in played[:_SHOWN]]
    more = f"\n  and {len(played) - _SHOWN} more" if len(played) > _SHOWN else ""
    return "".join(rows) + more


def _identity(trade: Event) -> tuple[Plain, ...]:
    return tuple(_plain(key, trade.values.get(key)) for key in _SAME_TRADE)


def _total(trades: Sequence[Event]) -> Decimal:
    return sum((Decimal(str(trade.values["qty"])) for trade in trades), Decimal(0))


def _covers(lines: Sequence[Expectation], trades: Sequence[Played]) -> bool:
    """Whether these lines state these trades: their total, and a part with each line's keys."""
    wanted = [line.wanted for line in lines]
    if all(map(_has_qty, wanted)) and _total(wanted) != _total([one.event for one in trades]):
        return False
    for line in lines:
        others = {key: value for key, value in line.wanted.values.items() if key != "qty"}
        part = replace(line, wanted=Event("trade", others))
        if not any(part.matches(one.event) for one in trades):
            return False
    return True


def _has_qty(trade: Event) -> bool:
    return trade.values.get("qty", "-") != "-"


def _judge_trades(lines: Sequence[Expectation], played: Sequence[Played]) -> Iterator[Difference]:
    """Each side is added up, and then every sum on one side needs its own on the other."""
    happened: dict[tuple[Plain, ...], list[Played]] = {}
    for one in played:
        happened.setdefault(_identity(one.event), []).append(one)
    stated: dict[tuple[Plain, ...], list[Expectation]] = {}
    partial = []
    for line in lines:
        if None in _identity(line.wanted):
            partial.append(line)
        else:
            stated.setdefault(_identity(line.wanted), []).append(line)

    for identity, same in stated.items():
        trades = happened.pop(identity, [])
        if not _covers(same, trades):
            wanted = "\n  and ".join(str(line.wanted) for line in same)
            seen = _listing("but", trades) or "\n  but there was no such trade"
            yield Difference(same[0].line, f"expected {wanted}{seen}")

    sums = list(happened.values())
    taken = _pair([[i for i, sum_ in enumerate(sums) if _covers([x], sum_)] for x in partial])
    for index, line in enumerate(partial):
        if index not in taken.values():
            yield Difference(line.line, f"expected {line.wanted}\n  but there was no such trade")
    for index, trades in enumerate(sums):
        if index not in taken:
            yield from map(_unexpected, trades)


def _pair(candidates: list[list[int]]) -> dict[int, int]:
    """Give as many lines as possible one of their candidates each. Maps those to their lines."""
    taken: dict[int, int] = {}

    def assign(line: int, tried: set[int]) -> bool:
        for event in sorted(candidates[line], key=taken.__contains__):
            if event not in tried:
                tried.add(event)
                if event not in taken or assign(taken[event], tried):
                    taken[event] = line
                    return True
        return False

    for line in range(len(candidates)):
        assign(line, set())
    return taken
