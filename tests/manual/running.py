"""Runs an example, and keeps account of which test runs which.

An example is run as written, in an empty folder, unless a test claims it with `covers`: because it
needs a market or another example before it, or because there is more to check.
"""

import functools
import subprocess
import sys
from pathlib import Path

import pytest

from lasalle.cluster.configuration import read_options
from lasalle.cluster.services import plan_services
from lasalle.config import load_plan
from lasalle.scenario.player import play
from lasalle.scenario.script import parse
from tests.manual import examples

NOT_RUN = {
    ("README.md", "console"): "it would run these tests; .ci/run runs both of its scripts",
    ("CONTRIBUTING.md", "console"): "it would install the package, and run these tests",
    ("docs/tutorial.md", "console"): "it installs the package, as .ci/try_wheel.py does",
    ("*", "text"): "it is a diagram",
}


def run(example, folder, *arguments, runner=None, **options):
    """Run an example and return what it printed. It must succeed, and print its `output` block."""
    runner = runner or RUNNERS.get(example.language)
    assert runner, f"nobody runs {example}: give it a language of {list(RUNNERS)}, or a reason"
    printed = runner(example, folder, *arguments, **options)
    assert example.output in (None, printed), f"{example} printed:\n{printed}"
    return printed


def run_process(example, folder, *command, timeout=120):
    done = subprocess.run(command, cwd=folder, timeout=timeout, capture_output=True, text=True)
    assert done.returncode == 0, f"{example} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


def _run_python(example, folder, *arguments, **options):
    program = "\n" * (example.line - 1) + example.text  # so that a traceback gives the page's line
    return run_process(example, folder, sys.executable, "-c", program, *arguments, **options)


def _run_shell(example, folder, *arguments, **options):
    script = f'PATH="{Path(sys.executable).parent}:$PATH"\n{example.text}'
    return run_process(example, folder, "bash", "-ec", script, "example", *arguments, **options)


def _load_toml(example, folder):
    """Save it as market.toml, and check it as `lasalle up` does before it opens a port."""
    (folder / "market.toml").write_text(example.text)
    plan = load_plan(folder / "market.toml")
    plan_services(plan, read_options(plan, None, None, False))
    return ""


def _play_scenario(example, folder):
    result = play(parse(example.text, str(example)))
    assert not result.differences, f"{example} failed:\n{result.differences}"
    return "".join(f"{one.event}\n" for one in result.played)


RUNNERS = {"python": _run_python, "sh": _run_shell, "toml": _load_toml, "scenario": _play_scenario}


class Page:
    """The examples that a test has claimed, and the folder in which it runs them."""

    def __init__(self, claimed, folder):
        self.folder = folder
        self._claimed = claimed
        self._ran = set()

    def examples(self, language):
        return [example for example in self._claimed if example.language == language]

    def only(self, language):
        (example,) = self.examples(language)
        return example

    def run(self, example, *arguments, folder=None, **options):
        printed = run(example, folder or self.folder, *arguments, **options)
        self._ran.add(example.line)
        return printed

    def check_that_all_ran(self):
        left = [str(example) for example in self._claimed if example.line not in self._ran]
        assert not left, f"nobody runs {', '.join(left)}: the test that claims it did not"


CLAIMS = {}  # how many examples the tests expect, by page and language


def covers(name, **counts):
    """Claim a page's examples in these languages. The test gets them as `page`, and must run all.

    With the counts, a new example is noticed even if this test is skipped or left for `--full`.
    """
    for language, count in counts.items():
        assert CLAIMS.setdefault((name, language), count) == count

    def decorate(test):
        @functools.wraps(test)
        def checked(page, **fixtures):
            test(page, **fixtures)
            page.check_that_all_ran()

        return pytest.mark.parametrize("page", [(name, counts)], ids=[name], indirect=True)(checked)

    return decorate


@pytest.fixture
def page(request, tmp_path):
    name, languages = request.param
    return Page([it for language in languages for it in examples(name, language)], tmp_path)


def unclaimed(found, claims):
    """The examples that no test claims, and that have no reason not to be run."""
    return [
        it
        for it in found
        if (it.page, it.language) not in claims
        and (it.output or not NOT_RUN.keys() & {(it.page, it.language), ("*", it.language)})
    ]


def check_claims(found, claims):
    for (name, language), count in claims.items():
        there = [str(it) for it in found if (it.page, it.language) == (name, language)]
        assert len(there) == count, f"a test covers {count} {language} examples, not all of {there}"
