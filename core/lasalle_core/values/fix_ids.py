"""The ids that the FIX gateway gives to orders and reports, which the operator knows too."""

import hashlib
import zlib
from functools import lru_cache

from lasalle_core.values.limits import MAX_ID


def numbered_id(market: str, book: str, number: int) -> str:
    """Make an id of a book's number, which no other market has, nor this one started anew."""
    return f"{book}-{number}-{_mark(market)}"


def fix_order_id(market: str, book: str, order_number: int) -> str:
    """Make an OrderID (37)."""
    return numbered_id(market, book, order_number).replace("-", ":")


def shortened_id(id: str) -> str:
    """Give an id as a book has it: one that is too long ends in a hash."""
    if len(id) <= MAX_ID:
        return id
    digest = hashlib.sha256(id.encode()).hexdigest()[:20]
    return f"{id[: MAX_ID - len(digest) - 1]}~{digest}"


@lru_cache(maxsize=16)
def _mark(market: str) -> str:
    return f"{zlib.crc32(market.encode()):08x}"
