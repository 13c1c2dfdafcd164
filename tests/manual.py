"""Reads the manual's examples, so that tests run exactly what a reader would copy."""

import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
_FENCE = re.compile(r"^```(\w*)[^\n]*\n(.*?)^```$", re.MULTILINE | re.DOTALL)


class Example(NamedTuple):
    page: str
    line: int  # of its first line of text
    language: str
    text: str
    output: str | None  # an `output` block that comes next says what it prints

    def __str__(self):
        return f"{self.page}:{self.line}"


def examples(page, language="python"):
    """The fenced blocks in one language of a page such as "docs/client.md". There must be some."""
    text = (ROOT / page).read_text(encoding="utf-8")
    blocks = list(_FENCE.finditer(text))
    found = []
    for block, following in zip(blocks, [*blocks[1:], None], strict=False):
        if block[1] == language:
            output = following[2] if following and following[1] == "output" else None
            line = text.count("\n", 0, block.start(2)) + 1
            found.append(Example(page, line, language, block[2], output))
    assert found, f"{page} has no {language} example"
    return found


def run(example, cwd, *arguments, env=None, timeout=120):
    """Run a Python or shell example in a process of its own, and return what it printed.

    It must succeed, and print its `output` block if it has one.
    """
    if example.language == "python":
        command = [sys.executable, "-c", "\n" * (example.line - 1) + example.text]
    else:
        scripts = Path(sys.executable).parent
        command = ["bash", "-ec", f'PATH="{scripts}:$PATH"\n{example.text}', "example"]
    done = subprocess.run(
        [*command, *arguments], cwd=cwd, env=env, timeout=timeout, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{example} failed:\n{done.stdout}{done.stderr}"
    if example.output is not None:
        assert done.stdout == example.output, f"{example} printed:\n{done.stdout}"
    return done.stdout
