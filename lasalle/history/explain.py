"""Cuts a market's history down to a short scenario in which one order fares as it did.

Each cut is checked by playing what is left under today's rules, so the result is no guess.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import count, dropwhile
from pathlib import Path

from lasalle.cluster.plugins import stored_plugins
from lasalle.config.document import read_document
from lasalle.config.plugins import load_plugins
from lasalle.history.anonymity import Disguise, as_seen_by
from lasalle.history.in_folder import require_market
from lasalle.history.reader import MarketHistory
from lasalle.history.sources import read_market
from lasalle.history.steps import BookStanding, HistoryObserver, HistoryStep
from lasalle.history.transcript import (
    OrderOutcome,
    Transcript,
    TranscriptLine,
    TranscriptOrder,
    legs_of,
    trade_fact,
)
from lasalle.history.wording import ClassSetup
from lasalle.scenario import player, script
from lasalle.scenario.expectations import Played
from lasalle_core.errors import UserError
from lasalle_core.journal.plugins import require_for_class
from lasalle_core.messages.commands import AddSeries
from lasalle_core.messages.inputs import Resumed
from lasalle_core.plugins.loading import Plugins
from lasalle_core.values.listing import Listing, Membership
from lasalle_core.values.settings import plugins_named
from lasalle_core.values.symbols import OPERATOR, class_of
from lasalle_core.values.times import MILLISECOND, SECOND, format_duration

_MAX_LINES_PLAYED = 100_000  # while cutting; a count, so that the result is always the same
_MICROSECOND = 1_000
_CHANGES = ("control next-day", "control set ", "control member ")  # a set-up can say these
_ONLY_AS_SHOWN = "# Other firms are renamed. Their orders are cut down to what the market showed.\n"


class _Transcripts(HistoryObserver):
    """Keeps a transcript of each class."""

    def __init__(self) -> None:
        self.classes: dict[str, Transcript] = {}
        self.series: dict[str, list[str]] = {}
        self._setups: dict[str, ClassSetup] = {}  # where each class's history begins

    def open(self, book: str, listing: Listing) -> None:
        members = {terms.firm: terms for terms in listing.members}
        self._setups.setdefault(
            listing.name, ClassSetup(listing.name, listing.settings, members, 0)
        )
        self.series.setdefault(listing.name, list(listing.series))

    def resume(self, standing: BookStanding) -> None:
        """Start with an empty book: what is missing shows when the scenario is played."""
        name = standing.listing.name
        self.open(standing.book, standing.listing)
        if standing.book == name:
            members = {f: it for f, it in standing.members.items() if it != Membership(firm=f)}
            self._setups[name] = ClassSetup(name, standing.settings, members, 0)
            self.series[name] = list(dict.fromkeys([*self.series[name], *standing.series]))

    def compare(self, standing: BookStanding) -> list[str]:
        if (transcript := self.classes.get(class_of(standing.book))) is not None:
            transcript.take_numbers(standing)
        return []

    def see(self, step: HistoryStep) -> None:
        """Pass a step to its class's transcript, and note any series that it lists."""
        name = class_of(step.book)
        if step.clock is None:
            return
        if name not in self.classes:
            skipped = step.entry.skipped if isinstance(step.entry, Resumed) else 0
            setup = self._setups[name]._replace(offset=step.clock.offset + skipped)
            self.classes[name] = Transcript(setup, step.time)
        series = self.series[name]
        for _, command in step.commands() if step.book == name else ():
            if isinstance(command, AddSeries):
                series += {command.symbol.replace(" ", "")} - {*series}
        self.classes[name].see(step)


def explain(
    data: Path,
    firm: str,
    id: str,
    number: int | None = None,
    plugins: Sequence[Path] = (),
    *,
    anonymous: bool = False,
    in_words: bool = False,
) -> tuple[str, bool]:
    """Return a scenario for one order, and whether it fares there as it did in the market.

    It is the latest order with this id, or else the one that has this `number`. `plugins` are
    the files of any rules that its class has allocated by. An `anonymous` scenario names no other
    firm and has only what the market showed of their orders; it is refused unless the outcome
    needs its every line. `in_words` adds a comment to each trade.
    """
    require_market(data)
    found = read_market(data, _read)
    candidates = [
        (transcript, order)
        for transcript in found.classes.values()
        for order in transcript.orders_with(firm, id)
        if number in (None, order.number)
    ]
    if not candidates:
        numbered = "" if number is None else f" with the number {number}"
        raise UserError(
            f"{data} has no order {id[:64]!r} of {firm[:32]}{numbered} since its class began or "
            "was reset; `lasalle export` lists the orders"
        )
    transcript, retold = max(reversed(candidates), key=lambda it: it[1].sent)
    if retold.refusal:
        raise UserError(f"that order never reached the market; it was rejected: {retold.refusal}")
    loaded = _plugins_for(data, transcript, retold, plugins)
    if anonymous:
        transcript.lines = as_seen_by(firm, transcript.lines)
    explanation = _Explanation(transcript, found.series.get(transcript.name, []), retold, loaded)
    faithful = explanation.find()
    shortest = faithful and explanation.cut()
    if anonymous and not (shortest and explanation.disguise(firm)):
        raise UserError(
            "what the market showed is not enough to give this order's outcome in a few lines, "
            "and other firms' orders are private; the operator can run `lasalle explain`"
        )
    heading = "What became of" if faithful else "NOT what became of"
    heading = f"# {heading} {firm}'s order {retold.name}.\n{_ONLY_AS_SHOWN * anonymous}"
    return heading + explanation.text(in_words or anonymous), faithful


def _plugins_for(
    data: Path, transcript: Transcript, retold: TranscriptOrder, paths: Sequence[Path]
) -> Plugins:
    """Load the given plug-ins, and check that the order's story needs no other.

    The configuration of a market on NATS names its own.
    """
    setups = [it.setup for it in transcript.lines if it.setup and it.time <= retold.last]
    eras = dict.fromkeys(setup.settings for setup in [transcript.first_setup, *setups])
    has_own = data.is_file() and any(map(plugins_named, eras))
    plugins = load_plugins(paths, read_document(data) if has_own else None)
    for settings in eras:
        require_for_class(transcript.name, settings, stored_plugins(data), plugins.rules)
    return plugins


def _read(history: MarketHistory) -> _Transcripts:
    found = _Transcripts()
    history.run(found)
    if history.losses:
        raise UserError(history.losses[0])
    for transcript in found.classes.values():
        transcript.finish()
    return found


class _Explanation:
    """The lines of a transcript that one order's outcome needs."""

    def __init__(
        self,
        transcript: Transcript,
        series: Sequence[str],
        retold: TranscriptOrder,
        plugins: Plugins,
    ) -> None:
        self._series, self._order, self._plugins = series, retold, plugins
        self._lines = [line for line in transcript.lines if line.time <= retold.last]
        self._start, self._setup = transcript.start, transcript.first_setup
        self._grain = _MICROSECOND
        self._lines_played = 0
        self._rewrite: Callable[[str], str] = str

    def find(self) -> bool:
        """Look further back and further afield until the order fares as it did."""
        everything, legs = self._lines, legs_of(self._order.symbol)
        near = [line for line in everything if legs_of(line.symbol) <= legs]
        touching = [it for it in everything if not it.symbol or legs_of(it.symbol) & legs]
        for power in count():
            since = self._order.sent - 4 * SECOND * 10**power
            for lines in (near, touching, everything):
                self._lines = _standing(lines, since)
                if self._reproduces(self._lines):
                    return True
            if since <= self._start:
                break
        return False

    def cut(self) -> bool:
        """Drop ever smaller runs of lines, and then the time that plays no part.

        Returns whether it got to the end, so that no line is left that could go.
        """
        self._lines_played, size = 0, len(self._lines)
        while self._lines_played < _MAX_LINES_PLAYED:
            size, before, at = max(1, size // 2), len(self._lines), 0
            while at < len(self._lines) and self._lines_played < _MAX_LINES_PLAYED:
                rest = self._lines[:at] + self._lines[at + size :]
                if self._reproduces(rest):
                    self._lines = rest
                else:
                    at += size
            if size == 1 and len(self._lines) == before:
                break
        shortest = self._lines_played < _MAX_LINES_PLAYED
        for grain in (MILLISECOND, SECOND):
            finer, self._grain = self._grain, grain
            if not self._reproduces(self._lines):
                self._grain = finer
        early = [line for line in self._lines if line.time < self._order.sent]
        together = [line._replace(time=self._order.sent) for line in early]
        if self._reproduces(together := together + self._lines[len(early) :]):
            self._lines = together
        self._begin_late()
        return shortest

    def _begin_late(self) -> None:
        """Begin at the first action, and with the date, settings and members of the order's time.

        Changes before that action then go into the set-up. Where that will not do, those of the
        first action's time are tried, and then those with which the history began.
        """
        lines, began, first = self._lines, self._start, self._setup
        own = next(line for line in lines if self._is_sent_by(line))
        acts = list(dropwhile(lambda line: line.text.startswith(_CHANGES), lines))
        changes = any(line.text.startswith(_CHANGES) for line in acts)
        tries = [(acts, own.setup)] * (not changes) + [(acts, acts[0].setup), (lines, first)]
        for self._lines, setup in tries:
            self._setup = setup or first
            self._start = self._lines[0].time - (self._lines[0].time - began) % self._grain
            if self._reproduces(self._lines):
                return
        self._start = began

    def _is_sent_by(self, line: TranscriptLine) -> bool:
        return line.retold is self._order or line.contra is self._order

    def disguise(self, firm: str) -> bool:
        """Rename the other firms and their orders. False if the order would then fare otherwise."""
        named = re.findall(r"(?:^member | with=)(\S+)", "\n".join(self._write(self._lines)), re.M)
        firms = [*(line.firm for line in self._lines), *named]
        orders = [
            (line.firm, it) for line in self._lines for it in (line.retold, line.contra) if it
        ]
        own = {order.name for owner, order in orders if owner == firm}
        ids = [order.name for owner, order in orders if owner != firm]
        disguise = Disguise((it for it in firms if it not in (firm, OPERATOR)), ids, {firm, *own})
        before = self._own_events()
        for protections in (False, True):
            self._rewrite = partial(disguise.line, protections=protections)
            with suppress(UserError):  # a firm's name is also a word of the scenario
                if self._own_events() == before:
                    return True
        return False

    def _own_events(self) -> list[str]:
        played = _play(list(map(self._rewrite, self._write(self._lines))), self._plugins)
        return [str(it.event) for it in played if self._is_about_the_order(it)]

    def text(self, in_words: bool) -> str:
        """Write the scenario, with `>` lines for every trade and all that became of the order."""
        written = list(map(self._rewrite, self._write(self._lines)))
        for played in reversed(_play(written, self._plugins)):
            if played.event.name == "trade" or self._is_about_the_order(played):
                trades = in_words and played.event.name == "trade"  # its fill would say the same
                written.insert(played.line, f"> {played.event.in_words(trades=trades)}")
        while written[-1].startswith("wait "):
            written.pop()
        return "\n".join(written) + "\n"

    def _is_about_the_order(self, played: Played) -> bool:
        event = played.event
        return event.name != "accepted" and event.values.get("id") == self._order.name

    def _write(self, lines: Sequence[TranscriptLine]) -> Iterator[str]:
        used = {leg for line in lines for leg in legs_of(line.symbol)}
        series = [symbol for symbol in self._series if symbol in used]
        start = self._start - (self._start + self._setup.offset) % self._grain
        yield from self._setup.write(series, {line.firm for line in lines}, start)
        yield ""
        now = 0
        for time, text in [*(line[:2] for line in lines), (self._order.last + self._grain, "")]:
            then = (time - self._start) // self._grain * self._grain
            if then > now:
                yield f"wait {format_duration(then - now)}"
                now = then
            yield from text.splitlines()

    def _reproduces(self, lines: Sequence[TranscriptLine]) -> bool:
        """Play these lines, and say whether the order fares as it did."""
        if not any(map(self._is_sent_by, lines)):
            return False
        self._lines_played += len(lines)
        name = self._order.name
        outcome: OrderOutcome = Counter()
        accepted = False
        for played in _play(list(self._write(lines)), self._plugins):
            kind, it = played.event.name, played.event.values
            if kind == "trade" and name in (names := (it["buy"], it["sell"])):
                outcome[trade_fact(it["qty"], it["price"], names, it["via"], it["rule"])] += 1
            elif kind in ("cancelled", "routed") and it["id"] == name:
                outcome[kind, it["qty"]] += 1
            accepted |= kind == "accepted" and it["id"] == name
        return accepted and outcome == self._order.outcome


def _play(written: list[str], plugins: Plugins) -> list[Played]:
    return player.play(script.parse("\n".join(written), "the scenario", plugins)).played


def _standing(lines: Sequence[TranscriptLine], since: int) -> list[TranscriptLine]:
    """Drop the quotes and orders that no longer stood at `since`."""
    latest = {line.slot: line for line in lines if line.slot and line.time < since}

    def stands(line: TranscriptLine) -> bool:
        if line.retold is not None:
            return line.retold.finished >= since and not line.retold.refusal
        return line.time >= since or latest.get(line.slot, line) is line

    return list(filter(stands, lines))
