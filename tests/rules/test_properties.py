"""Random traffic under random settings, judged after every command and timer."""

from collections import Counter

import pytest

from lasalle_core.messages import feed
from lasalle_core.messages.tape import Trade
from tests.rules.audit import Audit
from tests.rules.books import scenes
from tests.traffic import Traffic

MOVES = 400
KINDS = {
    "books-only": ({"mechanisms": False}, 0.0),
    "all-mechanisms": ({}, 0.0),
    "protections": ({"protections": True}, 0.0),
    "lagging-link": ({}, 0.7),
}


def seeds(quick, full):
    return [*range(quick), *(pytest.param(n, marks=pytest.mark.full) for n in range(quick, full))]


def judge(listing, played, lagging=False):
    audit = Audit(listing, lagging)
    for scene in played:
        audit.judge(scene)
    audit.finish()


@pytest.mark.parametrize("seed", seeds(8, 100))
@pytest.mark.parametrize("kind", KINDS)
def test_the_rules_hold(kind, seed):
    options, lag = KINDS[kind]
    traffic = Traffic(1_000 * list(KINDS).index(kind) + seed, **options)
    judge(traffic.listing, scenes(traffic, MOVES, lag), lagging=lag > 0)


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_a_snapshot_at_any_moment_changes_nothing(seed):
    def played(reloads):
        traffic = Traffic(seed, protections=seed % 3 == 0)
        return scenes(traffic, MOVES, lag=0.5 * (seed % 2), reloads=reloads)

    for steady, reloaded in zip(played(0), played(0.3), strict=True):
        assert reloaded == steady


def test_the_traffic_meets_every_mechanism():
    seen = Counter()
    for seed in range(8):
        for scene in scenes(Traffic(seed), MOVES):
            for *_, entry in scene.tape:
                if isinstance(entry, Trade):
                    seen.update([entry.via, entry.rule, entry.reservation and "reservation"])
                elif isinstance(entry, feed.Status):
                    seen[entry.state] += 1
    vias = ("book", "group", "opening", "sal", "hal", "linkage", "floor", "cob", "coa")
    others = ("entitlement", "all-or-none", "reservation", "held", "halted", "closed")
    assert [name for name in (*vias, *others) if not seen[name]] == []
