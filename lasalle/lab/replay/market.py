"""Lists a recording's classes, and starts a simulated market that follows it."""

from dataclasses import replace

import msgspec

from lasalle.config import MarketPlan
from lasalle.config.members import STOCK_MAKER
from lasalle.config.traders import USUAL_TRADERS
from lasalle.lab.agents.customers import InformedFlow
from lasalle.lab.agents.days import ModelKeeper
from lasalle.lab.agents.makers import StockMaker
from lasalle.lab.agents.market import OnTape, SimulatedMarket
from lasalle.lab.agents.operators import AwayMarkets
from lasalle.lab.agents.population import make_agents
from lasalle.lab.replay.model import ReplayModel
from lasalle.lab.replay.player import RecordingPlayer
from lasalle.lab.replay.recording import RecordedMarket
from lasalle.sdk.units import Duration
from lasalle_core.errors import UserError
from lasalle_core.values.settings import parse_settings
from lasalle_core.values.symbols import HOUSE, OPERATOR
from lasalle_core.values.times import BELL

# These take any recorded price. To infer them, as from a chain, would be to look ahead.
_SETTINGS = {"ticks": "all-penny", "legal-width": "none"}
# The player does the work of these and of the house. Nobody can be informed of a recording.
_LEFT_OUT = (StockMaker, AwayMarkets, ModelKeeper, InformedFlow)
_UNUSED_NUMBERS = ("house", "informed", "away", "stock")


class ReplayedMarket(SimulatedMarket):
    """A simulated market in which everything is worth the midpoint of its last recorded quote."""

    def __init__(
        self, firm: str, latency: Duration, plan: MarketPlan, seed: int, on_tape: OnTape | None
    ) -> None:
        self.players: dict[str, RecordingPlayer] = {}
        super().__init__(firm, latency, plan, seed, on_tape)

    def true_value(self, symbol: str) -> float | None:
        known = (player.middles.get(symbol) for player in self.players.values())
        return next(filter(None, known), None)

    def run_to_expiry(self, class_name: str) -> float | None:
        return self.players[class_name].run_to_expiry()


def fit_plan(plan: MarketPlan, recording: RecordedMarket) -> MarketPlan:
    """Take out of a plan the prices of its first chains, and all that was inferred from them."""
    if plan.schedule is not None:
        raise UserError('a replay keeps its own dates; remove [schedule], and date = "today"')
    listings = []
    for listing in plan.listings:
        name = listing.name
        if name not in recording.classes:
            raise UserError(f"a replay lists only what is recorded, and class {name} is not")
        if listing.time != BELL or name not in plan.chains or "chain" in plan.written[name]:
            raise UserError(f"class {name} is replayed, so it takes no `time`, `house` or `chain`")
        usual = {key: it for key, it in _SETTINGS.items() if key not in plan.written[name]}
        settings = parse_settings(usual, listing.settings, plugins=None)
        listings.append(msgspec.structs.replace(listing, settings=settings, house=None))
    notes = recording.notes + plan.notes
    notes += [
        f"a replay follows its recording, so traders.{name} has no effect"
        for name in _UNUSED_NUMBERS
        if plan.traders[name] != USUAL_TRADERS[name]
    ]
    return replace(plan, listings=listings, house_quotes={}, notes=notes)


def replay_market(
    plan: MarketPlan,
    recording: RecordedMarket,
    seed: int,
    rate: float,
    firm: str,
    latency: Duration = 0,
    on_tape: OnTape | None = None,
    luck: str = "",
) -> ReplayedMarket:
    """Do as `populate`, for a plan that was fitted to this recording."""
    market = ReplayedMarket(firm, latency, plan, seed, on_tape)
    models = [
        ReplayModel(recording.classes[it.name], it.settings, it.members, seed, market.now)
        for it in plan.listings
    ]
    house, stock_maker = (market.client(it, classes=()) for it in (HOUSE, STOCK_MAKER))
    for model in models:
        market.models[model.name], model.luck = model, luck
        market.players[model.name] = RecordingPlayer(model, house, stock_maker)
        market.add(market.players[model.name], OPERATOR, classes=())
    for spec in make_agents(models, plan.rate or rate, plan.traders):
        if spec.firm != HOUSE and not isinstance(spec.agent, _LEFT_OUT):
            trader = market.client(spec.firm, latency=spec.latency, classes=spec.classes)
            market._add(spec.agent, trader, at_once=True)  # so that it is still 08:30:00
    return market
