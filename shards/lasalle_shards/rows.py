"""The rows that a class's snapshot has beyond those of every book."""

from lasalle_core.engine.rows import Row
from lasalle_core.messages import link


class AddedSeriesRow(Row, tag="added"):
    """A series that was listed after the class started. These come before any order."""

    symbol: str


class DelistedRow(Row, tag="delisted"):
    """The series of the class's listing that it no longer lists. This is its first row."""

    symbols: list[str]


class SeriesStateRow(Row, tag="series"):
    """A series that is not open, or that has an away market."""

    symbol: str
    away_bid: int
    away_bid_size: int
    away_ask: int
    away_ask_size: int
    state: str
    held_for: str
    since: int
    expected_price: int
    expected_qty: int
    expired: bool
    settled: bool = False


class AuctionRow(Row, tag="auction"):
    """A running auction or group."""

    number: int
    kind: str
    symbol: str
    side: int
    price: int
    time: int
    started: int
    deadline: int
    orders: list[int]
    responses: list[int]
    responded: int
    filled_before: int
    amount_before: int
    stoppers: list[tuple[str, int]]
    at_away: bool
    from_par: bool
    renews: bool
    timer: int = 0  # zero: whichever is due at the deadline
    allocated: int = 0
    contra: int = 0


class StepRow(Row, tag="step"):
    """A step of the agenda. These rows are in the order in which they will be taken."""

    name: str
    order: int  # zero: none
    number: int
    qty: int
    price: int
    text: str


class DayRow(Row, tag="day"):
    """How far the class's day has come."""

    phase: str
    epoch: int
    news: list[str]
    late_with: str
    noticed: int
    volume: int
    opening: str = ""  # the setting as this day began with it, if that has changed since


class ClearingRow(Row, tag="clearing"):
    """The requests to exercise, by symbol and firm, and the prices that may close the day."""

    requests: dict[str, dict[str, int]]
    given: int
    midpoint: int
    closing_price: int


class ExpectedRow(Row, tag="expected"):
    """When the intervals began, and the series whose expected price may have changed."""

    intervals_from: int
    symbols: list[str]


class DirtyHeldRow(Row, tag="held-stirred"):
    """The held series to try again."""

    symbols: list[str]


class DirtyCobRow(Row, tag="cob-stirred"):
    """Only in older snapshots, and ignored: every strategy gets a look after a restore."""


class DirtyParRow(Row, tag="par-stirred"):
    """Only in older snapshots, and ignored like `DirtyCobRow`."""


class CbsxRow(Row, tag="cbsx"):
    """What the class knows of CBSX."""

    market: link.Market
    up: bool
    refusals: int
    postponed: bool


class ReserveRow(Row, tag="reserve"):
    """The latest reservation."""

    id: int
    parts: link.Parts
    since: int
    give_up_at: int


class UnconfirmedRow(Row, tag="unconfirmed"):
    """The decisions that CBSX has yet to confirm: each id, and whether it is a commit."""

    decisions: list[tuple[int, bool]]


class ClassRow(Row, tag="class"):
    """The last row of a class."""

    waiting: bool
    winding_down: bool
    auction_count: int
