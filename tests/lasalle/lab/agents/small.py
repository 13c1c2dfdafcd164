"""A market of one small class, in which many seeds are quick, and how to judge their results."""

from statistics import mean, stdev

import pytest

from lasalle.config.traders import USUAL_TRADERS
from lasalle.lab.agents.population import MAKERS
from lasalle.lab.agents.quoting import QuotingStyle

STYLES = {firm: QuotingStyle(**USUAL_TRADERS[name]) for firm, name in MAKERS.items()}
CLASS = """
date = {date}
[class.ONE]
price = {price}
volatility = 0.40
expiries = {expiries}
strikes = {{ from = {low}, to = {high}, step = {step} }}
ticks = "all-penny"
"""


def small_market(folder, date="2007-10-25", expiries="[2007-10-26]", price=400, step=5):
    path = folder / "small.toml"
    strikes = {"low": price - 2 * step, "high": price + 2 * step, "step": step}
    path.write_text(CLASS.format(date=date, expiries=expiries, price=price, **strikes))
    return path


def seeds(few, many):
    """Run a test on a few seeds, and under `full` on many others."""
    return pytest.mark.parametrize(
        "seeds",
        [range(few), pytest.param(range(1_000, 1_000 + many), marks=pytest.mark.full)],
        ids=["few", "many"],
    )


def middle(top):
    return float(top.bid + top.ask) / 2


def errors(results):
    """Say by how many standard errors the mean is above zero."""
    return mean(results) / stdev(results) * len(results) ** 0.5
