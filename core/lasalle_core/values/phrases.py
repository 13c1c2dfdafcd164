"""Plain words for the short values that reports and the feed carry.

The values are stored, and programs read them, so they never change. The page and the terminal show
these words in their place, or beside them.
"""

from collections.abc import Mapping
from typing import Final

PHRASES: Final[dict[str, dict[str, str]]] = {
    # Why an order, a response or a side of a quote was cancelled.
    "cancelled": {
        "requested": "at the firm's request",
        "replaced": "its quantity was changed to no more than had filled",
        "operator": "by the operator",
        "market": "a market order cannot rest, and nothing more could fill it",
        "ioc": "an immediate-or-cancel order cannot rest",
        "fok": "a fill-or-kill order must fill whole at once",
        "opening": "it was for the opening only",
        "post-only": "a post-only order may not take displayed interest",
        "book-only": "a book-only order may not be routed elsewhere",
        "expired": "its auction ended without needing it",
        "end-of-day": "its last trading day ended",
        "self-trade": "it would have traded with the same firm",
        "kill-switch": "the firm's kill switch was thrown",
        "disconnect": "the firm disconnected, and has cancel-on-disconnect",
        "quote-fills": "the firm's quotes traded more often than its max-quote-fills allows",
        "standing": "the firm's new appointments or protections do not allow this quote",
        "locked": "electronic interest locked or crossed this manual quote",
        "bettered": "an order bettered this manual quote",
        "released": "these shares were held for a stock-option order when the rest was cancelled",
        "reset": "the operator reset the book",
    },
    # The state of a series, and the reason for it.
    "state": {
        "pre-open": "not yet open",
        "open": "open",
        "held": "held",
        "halted": "halted",
        "closing": "in the closing rotation",
        "closed": "closed",
    },
    "state reason": {
        "no-quote": "no quote of legal width",
        "range": "the opening price would be too far outside the quotes",
        "imbalance": "too little to fill the market orders",
        "rotation": "opened by a rotation",
        "expired": "past its last trading day",
    },
    # Where a live order is, and where one was sent.
    "place": {
        "book": "displayed in the book",
        "hidden": "resting unseen until it can fill whole",
        "stop": "waiting for its stop price",
        "waiting": "waiting for its series to open",
        "auction": "in an auction",
        "group": "in an N-second group",
        "floor": "waiting for a floor broker",
        "linkage": "sent to another exchange",
        "held": "its shares are held for a stock-option order",
    },
    "routed": {
        "par": "waiting for a floor broker, on PAR",
        "bart": "waiting at the firm's booth, on BART",
        "booth": "waiting at the firm's booth printer",
        "linkage": "sent to another exchange, through Linkage",
    },
    # Who must act when the stock has not opened in time.
    "late": {
        "control-room": "the stock has not opened; the Control Room may open the class",
        "official": "the stock has not opened; two Floor Officials may open the class",
    },
    # The mechanism that made a trade, and the step that allocated it. A step that means something
    # else in one mechanism has an entry under both names. A plug-in's step goes by its own name.
    "via": {
        "book": "in the book",
        "group": "in an N-second group",
        "opening": "in an opening or closing rotation",
        "sal": "in a price-improvement auction (SAL)",
        "hal": "in a flash to market-makers (HAL)",
        "linkage": "at another exchange, through Linkage",
        "floor": "on the floor",
        "cob": "in the complex order book",
        "coa": "in a complex order auction (COA)",
        "aim": "in the auction of a cross (AIM)",
        "leg": "as a leg of a trade between two complex orders",
    },
    "rule": {
        "customer": "customers first",
        "entitlement": "the lead's entitlement",
        "initiator": "the initiator's share",
        "auto-match": "the initiator's auto-match",
        "time": "oldest first",
        "pro-rata": "shared by size",
        "uma": "shared by UMA",
        "cuma": "shared by capped UMA",
        "fallback": "shared by size, since the plug-in failed",
        "all-or-none": "an all-or-none order, filled whole",
        "midpoint": "with a new opposite order, at the midpoint",
        "legs": "against the legs' own books",
        "cross": "the shares, crossed on CBSX",
        "away": "at that exchange's price",
        "outcry": "in open outcry",
        "forced": "filled by the operator",
        "coa uma": "orders that were resting, shared by UMA",
        "coa cuma": "responses, shared by capped UMA",
    },
    # What changed an account, other than trading and clearing.
    "adjustment": {
        "reset": "the operator reset the book",
        "upgrade": "an upgrade restarted the book's cash from zero",
    },
}

# By kind of report or event: the field that needs words, and its topic.
_EXPLAINED: Final = {
    "cancelled": ("reason", "cancelled"),
    "held": ("reason", "state reason"),
    "routed": ("to", "routed"),
    "late": ("to", "late"),
}


def phrase(topic: str, value: str) -> str:
    """Put a value in words. One that has none, such as a plug-in's name, stands for itself."""
    return PHRASES[topic].get(value, value)


def meaning(kind: str, fields: Mapping[str, object], *, trades: bool = True) -> str:
    """Say what a report or a scenario's event means, or give "" if it needs no words."""
    if kind in _EXPLAINED:
        field, topic = _EXPLAINED[kind]
        return PHRASES[topic].get(str(fields.get(field)), "")
    if kind == "order" and fields.get("place") != "book":
        return PHRASES["place"].get(str(fields.get("place")), "")
    if trades and kind in ("trade", "fill"):
        via, rule = str(fields["via"]), str(fields["rule"])
        step = PHRASES["rule"].get(f"{via} {rule}") or phrase("rule", rule)
        return f"{phrase('via', via)}: {step}"
    return ""
