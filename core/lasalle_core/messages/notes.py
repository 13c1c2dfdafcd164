"""What a machine hands to its server: for the metrics, and for the house. No rule reads them."""

from typing import Literal, NamedTuple


class AuctionNote(NamedTuple):
    """The timing and outcome of an auction that has ended."""

    kind: str  # coa, sal, hal, aim, group, or opening (from the notice to the last series)
    started: int
    deadline: int
    ended: int
    early: bool
    responses: int
    filled: int
    improvement: int  # price units times quantity, against the starting price


class ReservationNote(NamedTuple):
    """The outcome of a reservation of stock on CBSX."""

    outcome: str  # committed, refused or released
    waited: int  # from the reserve to the decision


class RejectNote(NamedTuple):
    """A command was rejected with this code."""

    code: str


class HouseNote(NamedTuple):
    """The operator has something for the house to do."""

    action: Literal["requote", "withdraw", "listed"]
    symbol: str = ""  # the series that has been listed


Note = AuctionNote | ReservationNote | RejectNote | HouseNote
