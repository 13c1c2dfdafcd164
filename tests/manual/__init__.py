"""Reads the manual's pages and finds their examples, exactly as a reader would copy them."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
PAGES = ["README.md", "CONTRIBUTING.md", "examples/README.md"]
PAGES += sorted(str(it.relative_to(ROOT)) for it in ROOT.glob("docs/**/*.md"))

# In a list or a quotation too. A fence that is never closed runs to the end of the page.
FENCE = re.compile(
    r"^(?P<margin>[ >]*(?:[-*+] +|\d+\. +)?)(?P<fence>`{3,}|~{3,}) *(?P<language>\w*)[^`\n]*\n"
    r"(?P<text>.*?)(?:^[ >]*(?P=fence)[`~]* *$|\Z)",
    re.MULTILINE | re.DOTALL,
)


class Example(NamedTuple):
    """A fenced block of a page."""

    page: str
    line: int  # of its first line of text
    language: str
    text: str
    output: str | None = None  # an `output` block that comes next says what it prints

    def __str__(self):
        return f"{self.page}:{self.line}"


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def find_examples(page, text):
    """Every fenced block in a page's text, with each `output` block joined to the one before."""
    found = []
    for block in FENCE.finditer(text):
        body = re.sub(rf"(?m)^[ >]{{0,{len(block['margin'])}}}", "", block["text"])
        if block["language"] == "output" and found and found[-1].output is None:
            found[-1] = found[-1]._replace(output=body)
        else:
            line = text.count("\n", 0, block.start("text")) + 1
            found.append(Example(page, line, block["language"], body))
    return found


def examples(page, language="python"):
    """The examples in one language on a page such as "docs/client.md". There must be some."""
    found = [it for it in find_examples(page, read(page)) if it.language == language]
    assert found, f"{page} has no {language} example"
    return found
