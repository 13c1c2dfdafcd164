"""Nothing that a release has made public goes away or changes, and the manual names all of it."""

import re

import msgspec
import pytest

import lasalle
from lasalle.cli import COMMANDS
from tests.manual import ROOT
from tests.release import surface

PROMISED = surface.PROMISED.read_text().splitlines()


def test_every_promised_fact_is_still_true():
    assert surface.broken(PROMISED, surface.facts()) == []


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda qty, price=None, tif="day", *, aon=False: 0, True),
        (lambda qty=1, price=None: 0, True),
        (lambda qty: 0, False),
        (lambda qty, price: 0, False),
        (lambda qty, price=0: 0, False),
        (lambda qty, limit=None: 0, False),
        (lambda qty, tif="day", price=None: 0, False),
        (lambda qty, *, price=None: 0, False),
        (lambda qty, price=None, /: 0, False),
        (lambda qty, price=None, *, tif: 0, False),
    ],
)
def test_a_change_to_a_call_is_judged(changed, compatible):
    promised = surface.call("buy", lambda qty, price=None: 0)
    assert (surface.broken(promised, set(surface.call("buy", changed))) == []) == compatible


@pytest.mark.parametrize(
    ("fields", "compatible"),
    [
        ([("id", str), ("qty", int), ("aon", bool, False)], True),
        ([("id", str), ("qty", int | None)], True),
        ([("id", str), ("qty", int), ("aon", bool)], False),
        ([("qty", int), ("id", str)], False),
        ([("id", int), ("qty", int)], False),
        ([("id", str)], False),
    ],
)
def test_a_change_to_a_message_is_judged(fields, compatible):
    def facts(fields):
        return set(surface.struct("order", msgspec.defstruct("Order", fields, array_like=True)))

    assert (surface.broken(facts([("id", str), ("qty", int)]), facts(fields)) == []) == compatible


def test_the_page_lists_every_name_and_command_with_its_flags():
    page = (ROOT / "docs/public.md").read_text(encoding="utf-8")
    assert [name for name in lasalle.__all__ if not re.search(rf"`{name}\b", page)] == []
    for name in COMMANDS:
        (row,) = re.findall(rf"^\|[^|]*`lasalle {name}\b.*", page, re.MULTILINE)
        flags = re.findall(rf"^command: {name} takes (--\S+)", "\n".join(PROMISED), re.MULTILINE)
        assert set(re.findall(r"--[a-z-]+", row)) >= set(flags), name
