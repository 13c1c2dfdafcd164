"""The manual's tables agree with the product, and lead to files that exist."""

import re

import pytest

from lasalle.config.members import MEMBER_TERMS
from lasalle.scenario.action_reader import ActionReader
from lasalle.scenario.events import KEYS
from lasalle.scenario.symbols import Symbols
from lasalle_core.values.settings import Settings, format_settings
from tests.manual import ROOT

DOCS = ROOT / "docs"
PAGES = [DOCS / "scenarios.md", *sorted((DOCS / "rules").glob("*.md"))]


def read(page):
    return (DOCS / page).read_text(encoding="utf-8")


def rows(text):
    """The cells of each table row that starts with a name in backquotes, without the quotes."""
    found = [line for line in text.splitlines() if line.startswith("| `")]
    return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in found]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if heading:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert heading in [
                re.sub("[,']", "", one.lower()).replace(" ", "-") for one in headings
            ]


def test_the_index_lists_every_page():
    assert all(f"]({page.name})" in read("rules/README.md") for page in PAGES[2:])


def test_each_paragraph_of_the_filings_has_a_module_and_a_scenario():
    table = read("rules/filings.md").partition("## From each")[2].partition("## Left out")[0]
    paragraphs = [line for line in table.splitlines() if re.match(r"\| (?!\*\*|Paragraph)", line)]
    assert len(paragraphs) > 40
    assert [row for row in paragraphs if ".py)" not in row or ".scenario)" not in row] == []


def test_the_settings_and_their_defaults():
    defaults = {row[0]: row[2] for row in rows(read("rules/settings.md"))}
    assert defaults == format_settings(Settings())


def test_the_protections():
    assert {row[0] for row in rows(read("rules/protections.md"))} == MEMBER_TERMS.keys() - {
        "origin"
    }


def test_the_events_and_their_keys():
    table = read("scenarios.md").partition("## Events")[2].partition("## Expectations")[0]
    assert {row[0]: tuple(row[1].split()) for row in rows(table)} == KEYS


def test_the_actions():
    actions, page = ActionReader(Symbols()), read("scenarios.md")
    assert [word for word in actions.keywords if f"| `{word} " not in page] == []
    assert [verb for verb in actions.verbs if not re.search(rf"`FIRM (\S+\|)?{verb}", page)] == []
