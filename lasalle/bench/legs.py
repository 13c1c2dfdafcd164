"""What a change in one leg costs, when many resting strategies that cannot trade share that leg."""

from collections.abc import Callable
from time import thread_time_ns

from lasalle.bench import markets
from lasalle.bench.engine import Round, measure
from lasalle.bench.figures import Figure, InvalidMeasurement, RunLength
from lasalle.bench.harness import MachineHarness, framed
from lasalle.bench.markets import MAKER
from lasalle_core.messages.commands import MassQuote, Order, Quote
from lasalle_core.messages.inputs import Link
from lasalle_core.messages.link import Market
from lasalle_core.values.prices import DOLLAR, PENNY

MANY = 2_000  # strategies
FEW = 200
MOVES = 10_000  # in a round

_BID, _ASK = 2 * DOLLAR, 2 * DOLLAR + 10 * PENNY  # of every series, before any move
_STOCK = 100 * DOLLAR
_SIZE = 100
_PATH = [*range(1, 11), *range(9, -11, -1), *range(-9, 1)]  # pennies: up, down and back again


def shared_leg(length: RunLength) -> list[Figure]:
    """Measure a quote that moves the bid and the offer of a series that is in every spread."""
    ours, baseline = measure(length, _quotes(length, MANY), _quotes(length, FEW))
    return [Figure("shared-leg", ours, baseline, "ns")]


def stock_tick(length: RunLength) -> list[Figure]:
    """Measure a class's work on each new bid and offer from CBSX, with buy-writes resting."""
    ours, baseline = measure(length, _ticks(length, MANY), _ticks(length, FEW))
    return [Figure("stock-tick", ours, baseline, "ns")]


def _quotes(length: RunLength, strategies: int) -> Round:
    harness = _quoted_class()
    shared, *others = harness.machine.listing.series
    _rest(harness, [f"+1:{shared},-1:{other}" for other in others[:strategies]], 0)
    book = harness.machine.find(shared)
    path = [Quote(shared, _BID + n * PENNY, _SIZE, _ASK + n * PENNY, _SIZE) for n in _PATH]
    for quote in path:
        harness.load([quote], MAKER)
        if (book.shown_bid, book.shown_ask) != (quote.bid, quote.ask):
            raise InvalidMeasurement("a quote did not move the best prices")
    moves = path * length.of(MOVES // len(path))
    return _per_move(harness, lambda: harness.time(framed(moves), MAKER), len(moves))


def _ticks(length: RunLength, strategies: int) -> Round:
    harness = _quoted_class()
    machine = harness.machine
    machine.hear(_market(machine.book, 1, 0))
    calls = machine.listing.series[::2][:strategies]
    _rest(harness, [f"+100:{machine.name},-1:{call}" for call in calls], _STOCK - _BID)
    path = _PATH * length.of(MOVES // len(_PATH))

    def tick() -> int:
        first = machine.cbsx.market.version + 1
        news = [_market(machine.book, version, n) for version, n in enumerate(path, first)]
        started = thread_time_ns()
        for entry in news:
            machine.hear(entry)
            machine.publish().clear()
        elapsed = thread_time_ns() - started
        if machine.cbsx.market != news[-1].message:
            raise InvalidMeasurement("the class did not follow the stock")
        return elapsed

    return _per_move(harness, tick, len(path))


def _market(book: str, version: int, pennies: int) -> Link:
    bid = _STOCK + pennies * PENNY
    return Link(book, Market(version, [(bid, 10_000)], [(bid + PENNY, 10_000)], [False], [False]))


def _quoted_class() -> MachineHarness:
    """Make a class with as many calls as there can be strategies, and quote every series."""
    harness = MachineHarness(markets.listing(2 * MANY, ticks="all-penny"))
    rows = [(symbol, _BID, _SIZE, _ASK, _SIZE) for symbol in harness.machine.listing.series]
    harness.load([MassQuote([*rows])], MAKER)
    return harness


def _rest(harness: MachineHarness, symbols: list[str], value: int) -> None:
    """Rest an order in each strategy: bids and offers in turn, one to two dollars from `value`."""
    orders = []
    for number, symbol in enumerate(symbols):
        away = DOLLAR + number % 100 * PENNY
        if number % 2:
            orders.append(Order(str(number), symbol, "sell", 1, value + away))
        else:
            orders.append(Order(str(number), symbol, "buy", 1, value - away))
    harness.load(orders)
    books = harness.machine.strategies.by_symbol.values()
    if sum(len(it.bids.levels) + len(it.asks.levels) for it in books) != len(symbols):
        raise InvalidMeasurement("the strategies do not all rest in the complex order book")


def _per_move(harness: MachineHarness, work: Callable[[], int], moves: int) -> Round:
    """Make a round that gives the nanoseconds of one move, and checks that nothing could trade."""

    def time_round() -> float:
        elapsed = work()
        if harness.machine.trades or harness.machine.cbsx.id:
            raise InvalidMeasurement("a strategy came within reach of its legs")
        return elapsed / moves

    return time_round
