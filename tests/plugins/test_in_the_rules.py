"""A plug-in stands where pro-rata would, in every mechanism, and survives every replay."""

import random
import re
from functools import partial

import msgspec
import pytest
from msgspec.structs import replace

from lasalle.cluster.machines import make_machine
from lasalle.config.plugins import load_plugins
from lasalle.scenario.player import play
from lasalle.scenario.script import parse
from lasalle_core.engine import book
from lasalle_core.engine.sequencer import Sequencer
from lasalle_core.messages import commands, reports
from lasalle_core.messages.tape import Trade
from lasalle_core.plugins.declaring import RESERVED
from lasalle_core.plugins.runner import PluginRunner
from lasalle_core.values.phrases import PHRASES
from tests.days import Days
from tests.plugins import rules
from tests.rules import books
from tests.rules.test_properties import judge
from tests.rules.test_scenarios import NAMES, read
from tests.traffic import Traffic

PLUGINS = load_plugins([rules.FILE])
MOVES = 400
BUSY = (1, 22, 8, 6, 10)  # seeds whose traffic often leaves a rule a choice
_ALGORITHM = re.compile(r"\b((?:sal-)?allocation)=(?:uma|time|pro-rata)\b")


def seeds(quick, full):
    rest = (n for n in range(full) if n not in BUSY[:quick])
    return [*BUSY[:quick], *(pytest.param(n, marks=pytest.mark.full) for n in rest)]


def events(text, algorithm):
    """Play a scenario in which every class allocates by this algorithm."""
    text = re.sub(r"(?m)^class \S+(?!.* allocation=)(?!\S)", r"\g<0> allocation=uma", text)
    text = _ALGORITHM.sub(rf"\1={algorithm}", text)
    return [str(it.event) for it in play(parse(text, "story", PLUGINS)).played]


@pytest.mark.parametrize("group", sorted({name.partition("/")[0] for name in NAMES}))
def test_pro_rata_as_a_plugin_gives_the_same_events_in_every_scenario(group):
    for name in NAMES:
        if name.startswith(f"{group}/"):
            mine = [it.replace("=by_size", "=pro-rata") for it in events(read(name), "by_size")]
            assert mine == events(read(name), "pro-rata"), name
            assert set(re.findall(r" rule=(\S+)", " ".join(mine))) <= RESERVED, "a free name"


def test_no_plugin_can_take_the_name_of_a_rule_that_has_its_own_words():
    assert {rule.split()[-1] for rule in PHRASES["rule"]} <= RESERVED


class BooksWith(books.Books):
    """Books that allocate by one algorithm, whichever the traffic asks for."""

    def __init__(self, algorithm, listing):
        self.algorithm = algorithm
        settings = replace(listing.settings, allocation=algorithm, sal_allocation=algorithm)
        super().__init__(replace(listing, settings=settings))

    def send(self, firm, book, command):
        if isinstance(command, commands.Configure):
            chosen = {"allocation", "sal-allocation"} & set(command.settings)
            command = commands.Configure(command.settings | dict.fromkeys(chosen, self.algorithm))
        super().send(firm, book, command)


class BooksWithStandby(BooksWith):
    """A copy of the class has no plug-in. It replays each input, and is restored now and then."""

    standby = None

    def apply(self, book, entry):
        if book != "XYZ":
            return super().apply(book, entry)
        primary, results = self.sequencers[book], []
        primary.machine.plugins.stamps = PLUGINS.stamps
        if self.standby is None or random.Random(primary.next_market).random() < 0.1:
            self.standby = Sequencer(make_machine(book, self.listing, self.born))
            self.standby.load(msgspec.msgpack.decode(msgspec.msgpack.encode(list(primary.dump()))))
        self.sequencers[book] = Tapped(primary, results)
        super().apply(book, entry)
        self.sequencers[book] = primary
        (first,) = results
        self.standby.machine.plugins.begin_replay(msgspec.Raw(first.trail))
        again = self.standby.apply(entry, self.now)
        assert [(firm, it.body) for firm, it in again.reports] == [
            (firm, it.body) for firm, it in first.reports
        ]
        assert (again.trail, again.link) == (first.trail, first.link)
        return None


class Tapped:
    def __init__(self, sequencer, results):
        self.machine, self._sequencer, self._results = sequencer.machine, sequencer, results

    def apply(self, entry, now):
        self._results.append(self._sequencer.apply(entry, now))
        return self._results[-1]


@pytest.fixture
def played(monkeypatch):
    """Play a seed's traffic with this algorithm. Every other seed runs over several days."""
    runner = PluginRunner(PLUGINS, on_fault=lambda fault: None)
    monkeypatch.setattr(books, "make_machine", partial(make_machine, runner=runner))

    def played(seed, algorithm, kind=BooksWith, **options):
        monkeypatch.setattr(books, "Books", partial(kind, algorithm))
        traffic = (Days if seed % 2 else Traffic)(seed, protections=seed % 3 == 0)
        return list(books.scenes(traffic, MOVES, lag=0.5 * (seed % 4 > 1), **options))

    return played


def seen(scenes, *names):
    """All that the members and the feed saw, with these names read as pro-rata."""
    shown = [
        repr(([it for it in scene.tape if not is_fault(it[-1])], scene.feed, scene.accounts))
        for scene in scenes
    ]
    return [re.sub(f"'({'|'.join(names)})'", "'pro-rata'", it) if names else it for it in shown]


def is_fault(entry):
    return isinstance(entry, reports.Rejected) and entry.code == "plugin"


def entries(scenes):
    return [entry for scene in scenes for *_, entry in scene.tape]


@pytest.mark.parametrize("seed", seeds(4, 100))
def test_pro_rata_as_a_plugin_trades_the_same_under_random_traffic(played, seed):
    mine = played(seed, "by_size")
    assert not any(map(is_fault, entries(mine)))
    assert seen(mine, "by_size") == seen(played(seed, "pro-rata"))


@pytest.mark.interpreted
@pytest.mark.parametrize("seed", seeds(2, 60))
def test_the_index_of_a_crowded_price_hides_nobody_from_a_plugin(played, seed, monkeypatch):
    plain = played(seed, "lottery")
    monkeypatch.setattr(book, "CROWDED", 0)
    assert played(seed, "lottery") == plain


@pytest.mark.parametrize("seed", seeds(2, 60))
def test_a_plugin_that_always_fails_leaves_the_trades_of_pro_rata(played, seed):
    failing = played(seed, "broken")
    assert seen(failing, "broken", "fallback") == seen(played(seed, "pro-rata"))
    fell_back = any(isinstance(it, Trade) and it.rule == "fallback" for it in entries(failing))
    assert any(map(is_fault, entries(failing))) >= fell_back


@pytest.mark.parametrize("seed", seeds(2, 60))
def test_a_snapshot_at_any_moment_changes_no_draw(played, seed):
    assert played(seed, "lottery", reloads=0.5) == played(seed, "lottery")


@pytest.mark.parametrize("seed", seeds(2, 60))
def test_a_replay_needs_no_plugin_however_fickle_it_was(played, seed):
    assert played(seed, "fickle", BooksWithStandby, reloads=0.1)


@pytest.mark.parametrize(
    "seed", [28, *(pytest.param(n, marks=pytest.mark.full) for n in range(32, 200, 4))]
)
def test_the_other_rules_hold_under_a_lottery(played, seed):
    listing = Traffic(seed, protections=seed % 3 == 0).listing
    settings = replace(listing.settings, allocation="lottery", sal_allocation="lottery")
    judge(replace(listing, settings=settings), played(seed, "lottery"))


def test_the_busy_seeds_call_a_plugin_in_many_mechanisms(played):
    """A fill says `fallback` only where the rule was really called."""
    trades = [it for seed in BUSY for it in entries(played(seed, "broken")) if type(it) is Trade]
    vias = [it.via for it in trades if it.rule == "fallback"]
    assert len(vias) > 40 and set(vias) >= {"book", "cob", "sal", "hal", "aim", "opening"}
