"""Decides which simulated traders a market gets, and as which firms."""

from collections.abc import Sequence
from typing import NamedTuple

from lasalle.config.members import SIMULATED_MAKERS, STOCK_MAKER
from lasalle.config.traders import Traders
from lasalle.lab.agents.customers import ComplexOrderFlow, CrossFlow, InformedFlow, SimpleOrderFlow
from lasalle.lab.agents.days import ModelKeeper
from lasalle.lab.agents.makers import MarketMaker, StockMaker
from lasalle.lab.agents.model import ClassModel
from lasalle.lab.agents.operators import SIMULATED, AwayMarkets, FloorOperator
from lasalle.lab.agents.quoting import QuotingStyle
from lasalle.sdk.strategy import Strategy
from lasalle_core.values.symbols import HOUSE, OPERATOR
from lasalle_core.values.times import SECOND

RETAIL, FUND, BROKER = "SIM-RETAIL", "SIM-FUND", "SIM-BROKER"
MAKERS = dict(zip((HOUSE, *SIMULATED_MAKERS), ("house", "mm1", "mm2", "mm3"), strict=True))
_CUSTOMERS = {
    "retail": (RETAIL, SimpleOrderFlow),
    "informed": (RETAIL, InformedFlow),
    "broker": (BROKER, CrossFlow),
    "fund": (FUND, ComplexOrderFlow),
}
_SHOWN_COMPLEX = 3  # times as many complex orders in the demo, which is there to show them


class AgentSpec(NamedTuple):
    """A simulated trader, with the firm that it trades as."""

    firm: str
    agent: Strategy
    latency: float  # seconds each way, in a simulation
    classes: tuple[str, ...] | None = None  # whose reports it wants; None: all


def is_simulated(firm: str) -> bool:
    return firm == HOUSE or firm.startswith(SIMULATED)


def has_prices(model: ClassModel) -> bool:
    return HOUSE in model.appointed and len(model.surface.symbols) > 0


def make_agents(
    models: Sequence[ClassModel],
    rate: float,
    traders: Traders,
    halting: Sequence[str] | None = None,
) -> list[AgentSpec]:
    """Make the traders for the classes in which the house has prices.

    `rate` is customers' orders a second in each class. Only the demo gives `halting`, the classes
    to halt now and then.
    """
    models = [model for model in models if has_prices(model)]
    if not models:
        return []
    latency = {name: numbers.get("latency", 0) / SECOND for name, numbers in traders.items()}
    # A market that was first started without simulated traders has appointed only the house.
    house_only = any(STOCK_MAKER not in model.appointed for model in models)
    stock = StockMaker(models, traders["stock"]["size"])
    specs = [AgentSpec(HOUSE if house_only else STOCK_MAKER, stock, latency["stock"])]
    for firm, name in MAKERS.items():
        if own := [model for model in models if firm in model.appointed]:
            maker = MarketMaker(own, QuotingStyle(**traders[name]), hedges=not house_only)
            specs.append(AgentSpec(firm, maker, latency[name]))
    specs.append(AgentSpec(OPERATOR, AwayMarkets(models, traders["away"]), latency["away"]))
    floor = FloorOperator(models, traders["floor"]["delay"], halting or ())
    specs.append(AgentSpec(OPERATOR, floor, 0))
    for name, (firm, flow) in _CUSTOMERS.items():
        if traders[name]["share"]:
            more = _SHOWN_COMPLEX if firm == FUND and halting is not None else 1
            specs.append(AgentSpec(firm, flow(models, rate * more, traders[name]), latency[name]))
    return [*specs, AgentSpec(HOUSE, ModelKeeper(models), 0, classes=())]
