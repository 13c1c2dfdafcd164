"""What the pages on configuration and simulation state."""

import re

from lasalle.config import load_plan
from lasalle.config.plan import STARTER
from tests.lasalle.cluster.conftest import lasalle  # noqa: F401
from tests.lasalle.lab.agents.small import STYLES
from tests.manual import ROOT


def test_init_writes_the_starter_once(lasalle):  # noqa: F811
    assert lasalle.run("init").returncode == 0
    assert (lasalle.folder / "lasalle.toml").read_text() == STARTER.read_text()
    assert "lasalle.toml already exists" in lasalle.fails("init")


def test_the_tables_of_classes_and_market_makers_are_true():
    text = "".join((ROOT / f"docs/{p}.md").read_text() for p in ("configuration", "simulation"))
    for name, chain in load_plan().chains.items():
        assert f"| `{name}` | {chain.price / 10_000:.2f} | {len(chain.series)} |" in text
    for firm, it in STYLES.items():
        numbers = f" {it.size} | {it.width} | {it.margin} | {it.latency // 10**6} ms"
        assert re.search(f"`{firm}`.*{re.escape(numbers)}", text)
