"""Rewrites a story for one firm, so that it learns no more of others than the feed has shown."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count, pairwise

from lasalle.history.transcript import TranscriptLine

_BEFORE_AN_ID = ("cancel", "replace", "respond", "par")
_ID_KEYS = ("id", "contra")
_LABELS = ("account", "effect", "contra-account", "contra-effect")
_STANDING = ("mm", "dpm", "origin")  # of a member's terms, those that its trades show anyway


def as_seen_by(firm: str, lines: Sequence[TranscriptLine]) -> list[TranscriptLine]:
    """Cut every other firm's order down to what was displayed, announced or printed of it.

    A stop becomes a plain order that is sent when it first traded.
    """
    placed: list[tuple[float, TranscriptLine]] = []
    for place, line in enumerate(lines):
        if line.retold is None or line.firm == firm:
            placed.append((place, line))
            continue
        shown = line.retold.publicity
        if line.retold.refusal:
            continue
        text = line.contra.publicity.restate_cross(line.text) if line.contra else None
        if not (text := text or shown.restate(line.text)):
            continue
        line, first = line._replace(text=text), shown.first_trade
        if not (shown.stop and first and place < first.lines - 1):
            placed.append((place, line))
            continue
        cause = lines[first.lines - 1]
        if first.aggressor:  # just after the line that elected it
            placed.append((first.lines - 0.75, line._replace(time=first.time, setup=cause.setup)))
        else:  # it was in the book by the time of the line that traded with it
            placed.append((first.lines - 1.25, line._replace(time=cause.time, setup=cause.setup)))
    return [line for _, line in sorted(placed, key=lambda it: it[0])]


class Disguise:
    """Gives other firms and their orders new names, and drops their labels.

    `taken` are the names that stay, which no new one may be.
    """

    def __init__(self, firms: Iterable[str], ids: Iterable[str], taken: set[str]) -> None:
        self._firms = dict(zip(dict.fromkeys(firms), _names("FIRM", taken), strict=False))
        self._ids = dict(zip(dict.fromkeys(ids), _names("other", taken), strict=False))

    def line(self, text: str, *, protections: bool) -> str:
        """Rewrite a line. Without `protections`, another firm's are left out of its terms."""
        words = text.split(" ")
        theirs = words[0] in self._firms
        their_terms = not protections and any(
            word == "member" and firm in self._firms for word, firm in pairwise(words[:3])
        )
        written = []
        for before, word in zip(["", *words], words, strict=False):
            key, keyed, value = word.partition("=")
            if not keyed:
                written.append(
                    (self._ids if before in _BEFORE_AN_ID else self._firms).get(word, word)
                )
            elif not (theirs and key in _LABELS) and not (their_terms and key not in _STANDING):
                names = self._ids if key in _ID_KEYS else self._firms if key == "with" else {}
                written.append(f"{key}={names.get(value, value)}")
        return " ".join(written)


def _names(stem: str, taken: set[str]) -> Iterator[str]:
    return (name for number in count(1) if (name := f"{stem}{number}") not in taken)
