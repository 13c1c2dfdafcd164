"""Market-makers: they quote, lean against inventory, answer auctions and hedge."""

from collections.abc import Sequence
from functools import partial

from lasalle.lab.agents.learning import Learner
from lasalle.lab.agents.model import Agent, ClassModel, round_passively
from lasalle.lab.agents.quoting import HouseState, MakerState, QuotingStyle
from lasalle.lab.agents.surface import PricedSeries
from lasalle.sdk.records import Auction, Fill, News, Report
from lasalle_core.messages.base import Side
from lasalle_core.values.prices import DOLLAR, PENNY
from lasalle_core.values.symbols import HOUSE
from lasalle_core.values.ticks import PENNIES, TICKS, Ticks
from lasalle_core.values.times import SECOND

SIDES: dict[int, Side] = {1: "buy", -1: "sell"}
_HEDGE_EVERY = 10  # seconds
_MOST_HEDGED = 5_000  # shares in one order
_UNLOADING = 0.5  # the part of a half width that it will pay to reduce a position
_STRATEGY_LIFE = 60  # steps for which a quote in the COB may stand


class MarketMaker(Agent):
    """Quotes the active series, answers auctions, and hedges in the stock."""

    def __init__(
        self, models: Sequence[ClassModel], style: QuotingStyle, hedges: bool = True
    ) -> None:
        super().__init__(models)
        self.style = style
        self.hedges = hedges

    def on_start(self) -> None:
        """Clear what an earlier start left, and begin to quote and hedge."""
        firm, style = self.trader.firm, self.style
        self.learners = {
            name: Learner(model, style.margin, style.adapt) for name, model in self.models.items()
        }
        self.states: dict[str, MakerState] = {}
        for name, model in self.models.items():
            self._start_afresh(model)
            # After a restart: the house's quotes are the chain's, and stay.
            self.trader.cancel_all(class_name=name, quotes=firm != HOUSE, wait=False)
            self._leave_stock(name)
        self.after(0, self._begin)
        if self.hedges:
            self.every(_HEDGE_EVERY, self.hedge)
        self.trader.follow(*self.states, market=False, stock=False)

    def _begin(self) -> None:
        houses = [state for state in self.states.values() if isinstance(state, HouseState)]
        standing = self.trader.open_quotes() if houses else []
        for state in houses:
            state.adopt(standing)
        self.each_step(self.requote)

    def _start_afresh(self, model: ClassModel) -> MakerState:
        firm, learner = self.trader.firm, self.learners[model.name]
        learner.forget()
        kind = HouseState if firm == HOUSE else MakerState
        state = self.states[model.name] = kind(model, firm, self.style, learner)
        return state

    def _leave_stock(self, name: str) -> None:
        """As the house, make way for the stock's own maker."""
        if self.trader.firm == HOUSE and self.hedges:
            self.trader.quote(name, wait=False)

    def _renew(self, model: ClassModel) -> None:
        """Start again from a model's new chain, with the positions that clearing has left."""
        state = self._start_afresh(model)
        for symbol, qty in self.trader.positions().items():
            if symbol == model.name:
                state.shares = qty
            elif option := model.surface.option(symbol):
                state.positions[option] = qty
        if self.trader.firm != HOUSE:
            self.trader.cancel_all(class_name=model.name, orders=False, wait=False)
        self._leave_stock(model.name)

    def _trading(self) -> list[MakerState]:
        """List the states of the classes that are not paused, after renewing any that are old."""
        for state in list(self.states.values()):
            if state.renewals != state.model.renewals and not state.model.paused:
                self._renew(state.model)
        return [state for state in self.states.values() if not state.model.paused]

    # Quoting.

    def requote(self) -> None:
        """Send the quotes that have changed, in one mass quote for each class."""
        step = self.step
        for state in self._trading():
            state.learner.review(step)
            if state.strategies:
                self._review_strategies(state, step)
            if state.quotes_options:
                self._send_rows(state, step)
            else:
                self._quote_manually(state, step)

    def _send_rows(self, state: MakerState, step: int) -> None:
        if rows := state.rows(step):
            self.trader.mass_quote(rows, wait=False)
        state.refused.clear()

    def _quote_manually(self, state: MakerState, step: int) -> None:
        """Move its one manual quote now and then: in Hybrid 3.0 the crowd has no other kind."""
        moves = state.random.random() < 0.15
        for option, (bid, ask) in list(state.quoted.items()):
            worth = state.model.worth(option, step)
            if moves or bid >= worth.floor or ask <= worth.value:
                self.trader.quote(option.symbol, manual=True, wait=False)
                state.forget(option)
        if moves and (active := list(state.model.active(step).items())):
            option, worth = state.random.choice(active)
            state.quoted = {option: state.market(option, worth)}
            self.trader.quote(*state.row(option, *state.quoted[option]), manual=True, wait=False)

    def on_fill(self, fill: Fill) -> None:
        """Update its positions, and have a quote that traded sent again."""
        state = self.states.get(fill.class_name)
        if state is None or state.renewals != state.model.renewals:
            return
        for leg in fill.legs or (fill,):
            qty = leg.qty if leg.side == "buy" else -leg.qty
            if leg.symbol == fill.class_name:
                state.shares += qty
            elif option := state.model.surface.option(leg.symbol):
                state.positions[option] = state.positions.get(option, 0) + qty
                if not fill.legs:
                    state.learner.note(self.step, option, fill)
                if state.quotes_options:
                    state.forget(option)

    def on_report(self, report: Report) -> None:
        """Have a quote that was refused or taken down sent again."""
        state = self.states.get(report.class_name)
        if state is None or report.id or not state.quotes_options:
            return
        if state.renewals != state.model.renewals:
            return
        if report.kind == "cleared":
            self._start_afresh(state.model)
        elif option := state.model.surface.option(report.symbol):
            state.forget(option)
            if report.kind == "rejected":
                state.refused.append(option)

    def on_news(self, news: News) -> None:
        """Move a quote as soon as the auction that held it has ended."""
        state = self.states.get(news.class_name)
        if news.kind == "auction-ended" and state and state.refused and state in self._trading():
            self._send_rows(state, self.step)

    def hedge(self) -> None:
        """Shed what positions it cheaply can, and trade stock against each class's net delta."""
        for state in self._trading():
            self._unload(state)
            deltas = state.model.valuation(self.step).deltas
            delta = sum(100 * qty * deltas.item(it.place) for it, qty in state.positions.items())
            net = round(delta + state.shares, -2)
            if abs(net) >= self.style.hedge:
                side, shares = -1 if net > 0 else 1, min(int(abs(net)), _MOST_HEDGED)
                self.trader.submit(SIDES[side], shares, state.model.name, tif="ioc", wait=False)

    def _unload(self, state: MakerState) -> None:
        """Trade with customers' resting orders that are near the value, to reduce a position."""
        model = state.model
        for symbol, side, price in model.resting if state.quotes_options else ():
            option = model.surface.option(symbol)
            if option and (held := side * state.positions.get(option, 0)) > 0:
                cost = side * (model.value(option, self.step) - price)
                if cost <= _UNLOADING * option.half_width:
                    self.trader.submit(
                        SIDES[-side],
                        held,
                        symbol,
                        price / DOLLAR,
                        tif="ioc",
                        origin="mm",
                        wait=False,
                    )

    # Auctions.

    def on_auction(self, auction: Auction) -> None:
        """Answer some of the auctions, at random."""
        state = self.states[auction.class_name]
        if state.random.random() < self.style.answers and state in self._trading():
            if auction.kind == "coa":
                self._answer_request(state, auction)
            elif option := state.model.surface.option(auction.symbol):
                self._answer_simple(state, auction, option)

    def _answer_simple(self, state: MakerState, auction: Auction, option: PricedSeries) -> None:
        """Improve on a stop, or step up to a flash, if that leaves the edge."""
        model, settings = state.model, state.model.settings
        side = -1 if auction.side == "buy" else 1
        shown = int((auction.price or 0) * DOLLAR)
        worth = model.worth(option, self.step)
        edge = max(1.0, state.edge(option.half_width) - side * state.lean(option))
        limit = (worth.floor if side > 0 else worth.value) - side * edge
        if auction.kind == "hal":
            price = shown
            worthwhile = side * (limit - shown) + settings.hal_rebate / 100 >= 0
        elif auction.kind == "aim":  # a response at the stop shares with the contra
            price = round_passively(PENNIES, side, limit)
            worthwhile = side * (price - shown) >= 0 and price > 0
        else:
            price = round_passively(
                PENNIES if settings.sal_increment == "penny" else model.ticks, side, limit
            )
            worthwhile = side * (price - shown) > 0 and price > 0
        if worthwhile:
            qty = min(auction.qty, self.style.size)
            self.trader.respond(auction, SIDES[side], qty, price / DOLLAR, wait=False)

    def _answer_request(self, state: MakerState, auction: Auction) -> None:
        """Answer a COA on both sides, since its request gives none. It may later quote the COB."""
        market = self._net_market(state, auction.symbol, state.model.settings.coa_increment, 1.0)
        if market is None:
            return
        qty = min(auction.qty, self.style.size)
        with self.trader.batch():
            self.trader.respond(auction, "buy", qty, market[0] / DOLLAR, wait=False)
            self.trader.respond(auction, "sell", qty, market[1] / DOLLAR, wait=False)
        if state.random.random() < 0.3:
            delay = max(0, auction.ends - auction.time) / SECOND + state.random.uniform(1, 4)
            self.after(delay, partial(self._quote_strategy, state, auction.symbol, qty))

    def _quote_strategy(
        self, state: MakerState, strategy: str, qty: int, since: int | None = None
    ) -> None:
        market = self._net_market(state, strategy, state.model.settings.complex_increment, 0.3)
        if market is not None and state in self._trading():
            bid, ask = market
            state.strategies[strategy] = bid, ask, qty, self.step if since is None else since
            self.trader.quote(strategy, bid / DOLLAR, qty, ask / DOLLAR, qty, wait=False)

    def _review_strategies(self, state: MakerState, step: int) -> None:
        """Withdraw each quote in the COB that is old, and move any that the value has left."""
        for strategy, (bid, ask, qty, since) in list(state.strategies.items()):
            net = state.model.net(strategy, step)
            if net is None or step > since + _STRATEGY_LIFE:
                del state.strategies[strategy]
                self.trader.quote(strategy, wait=False)
            elif not bid < net.low <= net.high < ask:
                self._quote_strategy(state, strategy, qty, since)

    def _net_market(
        self, state: MakerState, strategy: str, increment: str, part: float
    ) -> tuple[int, int] | None:
        net = state.model.net(strategy, self.step)
        if net is None:
            return None
        ticks, edge = net_ticks(increment), max(1.0, part * state.edge(net.half_width))
        bid = round_passively(ticks, 1, net.low - edge)
        return bid, round_passively(ticks, -1, net.high + edge)


class StockMaker(Agent):
    """Quotes each stock on CBSX around the underlying's price."""

    def __init__(self, models: Sequence[ClassModel], size: int) -> None:
        super().__init__(models)
        self.size = size

    def on_start(self) -> None:
        self.quoted: dict[str, tuple[int, int]] = {}  # each bid, with its model's renewals
        self.each_step(self.requote)

    def requote(self) -> None:
        """Quote each stock that has moved or traded, and every stock at each tenth step."""
        step = self.step
        for name, model in self.models.items():
            bid = max(PENNY, round((model.spot(step) - model.stock_width / 2) / PENNY) * PENNY)
            due = self.quoted.get(name) != (bid, model.renewals) or step % 10 == 0
            if due and not model.paused:
                self.quoted[name] = bid, model.renewals
                ask = (bid + model.stock_width) / DOLLAR
                self.trader.quote(name, bid / DOLLAR, self.size, ask, self.size, wait=False)

    def on_fill(self, fill: Fill) -> None:
        self.quoted.pop(fill.class_name, None)


def net_ticks(increment: str) -> Ticks:
    return PENNIES if increment == "penny" else TICKS["standard"]
