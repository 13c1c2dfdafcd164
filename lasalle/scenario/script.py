"""A whole scenario, read from its text."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from lasalle.scenario.action_reader import ActionReader
from lasalle.scenario.actions import Action
from lasalle.scenario.expectations import Expectation, read_expectation
from lasalle.scenario.lines import Line, choose, quoted
from lasalle.scenario.market import MarketSetup
from lasalle.scenario.symbols import Symbols
from lasalle_core.errors import UserError
from lasalle_core.plugins.loading import NO_PLUGINS, Plugins
from lasalle_core.values.listing import Listing


@dataclass(frozen=True)
class ScriptStep:
    """An action, and the expectations that follow it."""

    line: int
    action: Action | None  # None: the market starts
    expected: list[Expectation] = field(default_factory=list)  # the run that follows it


@dataclass(frozen=True)
class Script:
    """A parsed scenario: its market and its steps."""

    source: str
    listings: tuple[Listing, ...]
    symbols: Symbols
    firms: frozenset[str]
    steps: list[ScriptStep]
    strict: bool  # every cancel and rejection must be expected
    plugins: Plugins


@contextmanager
def located(source: str, line: int) -> Iterator[None]:
    """Gives a mistake its file and line."""
    try:
        yield
    except UserError as error:
        raise UserError(f"{source}, line {line}: {error}") from None


def parse(text: str, source: str, plugins: Plugins = NO_PLUGINS) -> Script:
    """Read a scenario. A mistake raises UserError, which names `source` and the line."""
    symbols = Symbols()
    market = MarketSetup(symbols, plugins.rules)
    actions = ActionReader(symbols)
    steps: list[ScriptStep] = []
    set_up = 0  # its last line
    for number, written in enumerate(text.split("\n"), start=1):
        with located(source, number):
            line = Line(number, written)
            if line.blank():
                continue
            keyword = None if line.expects else _keyword(line, market, actions)
            if keyword in market.keywords:
                if steps:
                    raise UserError(f"a {keyword} line must come before actions and expectations")
                market.keywords[keyword](line)
                set_up = number
                continue
            if not symbols.classes:
                raise UserError("a scenario starts with a class, such as: class XYZ")
            steps = steps or [ScriptStep(set_up, None)]
            if line.expects:
                steps[-1].expected.append(read_expectation(line))
            else:
                steps.append(ScriptStep(number, actions.read(line, keyword)))
    if not symbols.classes:
        raise UserError(f"{source}, line 1: a scenario needs a class, such as: class XYZ")
    for (firm, name), number in market.appointments.items():
        if name not in symbols.classes:
            with located(source, number):
                raise UserError(f"{firm} is appointed to {quoted(name)}, which is no class here")
    firms = frozenset(actions.firms | market.members.keys())
    steps = steps or [ScriptStep(set_up, None)]
    return Script(source, market.listings(), symbols, firms, steps, market.strict, plugins)


def _keyword(line: Line, market: MarketSetup, actions: ActionReader) -> str | None:
    """Takes the word that a line starts with, unless it is a firm's name."""
    keywords = [*market.keywords, *actions.keywords]
    first = line.words[0] if line.words else ""
    second = line.words[1].lower() if len(line.words) > 1 else ""
    reserved = first in keywords and first != "strict"  # a firm may be called that
    if reserved or (first.lower() in keywords and second not in actions.verbs):
        return line.take("the keyword").lower()
    if second in actions.verbs or (second and not first.islower()):
        return None
    return choose(first, "a firm's action or a keyword", keywords)
