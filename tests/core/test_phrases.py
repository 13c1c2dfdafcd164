"""Every stored reason and state has plain words. The values are read from the rules' own source."""

import ast
import re
from pathlib import Path

import pytest

from lasalle_core.messages.feed import AUCTION_KINDS
from lasalle_core.values.phrases import PHRASES, meaning
from lasalle_core.values.settings import ALGORITHMS
from lasalle_core.values.symbols import AWAY

ROOT = Path(__file__).parents[2]
FOLDERS = ("core/lasalle_core/engine", "shards", "cbsx")
SOURCES = {
    path: ast.parse(path.read_text()) for it in FOLDERS for path in (ROOT / it).rglob("*.py")
}
CANCELS = {"cancel", "report_cancel", "withdraw", "_withdraw", "withdraw_all"}


def nodes(kind, ending=""):
    trees = [tree for path, tree in SOURCES.items() if path.as_posix().endswith(ending)]
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


def constants(ending=""):
    """The modules' named strings."""
    given = [it for it in nodes(ast.AnnAssign, ending) if isinstance(it.value, ast.Constant)]
    named = {ast.unparse(it.target): it.value.value for it in given}
    return {name: it for name, it in named.items() if name.isupper() and isinstance(it, str)}


def arguments(functions, place):
    """The strings that calls of these functions are given in one place, spelt out or by name."""
    named, found = constants() | {"AWAY": AWAY}, set()
    for call in nodes(ast.Call):
        if ast.unparse(call.func).rpartition(".")[2] in functions and len(call.args) > place:
            for node in ast.walk(call.args[place]):
                if isinstance(node, ast.Constant):
                    found.add(node.value)
                elif isinstance(node, ast.Name) and node.id in named:
                    found.add(named[node.id])
    return found - {""}


def test_each_reason_for_a_cancel_has_words_and_no_words_are_left_over():
    reasons = arguments(CANCELS, 1) | arguments({"report_cancel", "cancel_manual_quotes"}, 2)
    assert reasons | {"ioc", "fok"} == set(PHRASES["cancelled"])  # those two are the order's tif


def test_each_state_of_a_series_and_each_reason_for_one_has_words():
    assert arguments({"Status"}, 1) == set(PHRASES["state"])
    (holding,) = (it for it in nodes(ast.FunctionDef) if it.name == "hold_reason")
    held = {it.value.value for it in ast.walk(holding) if isinstance(it, ast.Return)} - {""}
    assert held | arguments({"Status"}, 2) == set(PHRASES["state reason"])


def test_each_place_of_a_live_order_has_words():
    places = set(constants("engine/order.py").values())
    kinds, unreported = {"order", "quote", "manual", "response"}, {"new", "elected", "done"}
    assert places - kinds - unreported == set(PHRASES["place"])


def test_each_mechanism_and_each_step_has_words():
    vias = arguments({"trade"}, 4) | arguments({"print"}, 5) | arguments({"execute"}, 1)
    assert {*vias, *AUCTION_KINDS, "group", "linkage", "leg"} == set(PHRASES["via"])
    rules = arguments({"trade"}, 5) | arguments({"by_time"}, 2) | arguments({"fill", "Print"}, 4)
    rules |= arguments({"algorithm_alone"}, 0) | set(ALGORITHMS)
    assert {"midpoint", "cross", "cuma", "away"} <= rules <= set(PHRASES["rule"])


@pytest.mark.parametrize(
    ("pattern", "topic"),
    [
        (r"> routed .*\bto=(\S+)", "routed"),
        (r"> late .*\bto=(\S+)", "late"),
        (r"> trade .*\brule=(\S+)", "rule"),
    ],
)
def test_so_has_all_that_the_rules_scenarios_expect(pattern, topic):
    stories = (path.read_text() for path in (ROOT / "tests/scenarios").rglob("*.scenario"))
    expected = {value for story in stories for value in re.findall(pattern, story)}
    assert len(expected) > 1 and expected <= set(PHRASES[topic])


def test_a_plug_ins_step_goes_by_its_name_and_a_plain_event_gets_no_words():
    assert meaning("trade", {"via": "book", "rule": "largest"}) == "in the book: largest"
    assert meaning("rejected", {"reason": "market"}) == ""
    assert meaning("order", {"place": "book"}) == meaning("order", {"place": None}) == ""
