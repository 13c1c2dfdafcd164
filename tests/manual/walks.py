"""Follows a page as a reader would: each block in turn, in one folder, on the page's own market."""

import itertools
import re
import shlex
import shutil

from lasalle.cluster.options import ClusterOptions
from tests.manual import ROOT

PORT = re.compile(r"(?<=127\.0\.0\.1:)\d+")


def do_the_tutorial(page, lasalle):
    def greet(step, folder):
        launcher = lasalle.start(*shlex.split(step.text)[2:])
        greeting = "".join(itertools.islice(launcher.stdout, step.output.count("\n")))
        assert greeting, lasalle.errors()
        usual = {real: default for default, real in real_ports(lasalle).items()}
        return PORT.sub(lambda port: usual[port[0]], greeting)

    for step in sorted(page.examples("sh") + page.examples("python"), key=lambda it: it.line):
        if step.text.startswith("lasalle up"):
            page.run(step, runner=greet)
        elif step.text.startswith("lasalle explain"):
            printed = page.run(step._replace(output=None))
            assert for_any_reader(printed) == for_any_reader(step.output), printed
        else:
            assert step.output or step.language == "sh"
            page.run(step)
    assert lasalle.stop() == 0


def for_any_reader(explanation):
    """Leave out what the tutorial says may differ: the times, and which book was quoted first."""
    timeless = re.sub(r"(?m)^(clock|wait) .*\n", "", explanation)
    return re.sub(
        r"(?m)(^HOUSE quote .*\n)+", lambda it: "".join(sorted(it[0].splitlines(True))), timeless
    )


def run_the_programs(page, lasalle):
    shutil.copytree(ROOT / "examples", page.folder / "examples")
    for step in page.examples("sh"):
        if step.text.startswith("lasalle up"):
            page.run(step, runner=lambda step, folder: lasalle.up(*shlex.split(step.text)[2:]))
        elif step.text.startswith("pytest"):
            assert " 2 passed" in page.run(step)
        else:
            assert step.output
            text = PORT.sub(lambda port: real_ports(lasalle)[port[0]], step.text)
            page.run(step._replace(text=text))


def real_ports(lasalle):
    """The free port that a test's market has taken in place of each port that a reader's has."""
    status = lasalle.status()
    return {
        str(ClusterOptions().port + offset): PORT.search(status[name])[0]
        for offset, name in enumerate(("orders", "feed", "fix", "page"))
    }
