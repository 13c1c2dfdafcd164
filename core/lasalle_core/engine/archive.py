"""A book's finished orders and its fills, packed so that a day of them fits in memory.

Each field is a column of its own. Text that repeats, such as a symbol, is kept once in a page.
"""

from typing import Final

import msgspec
from librt.strings import BytesWriter, write_i32_le, write_i64_le
from librt.vecs import append, vec
from msgspec.structs import astuple
from mypy_extensions import i32, i64

from lasalle_core.engine.columns import (
    WordColumn,
    column_of,
    find_wide,
    narrow_at,
    set_narrow,
    set_wide,
    wide_at,
)
from lasalle_core.engine.order import UNLIMITED, Order
from lasalle_core.engine.rows import ArchivedFillsRow, ArchivedOrdersRow
from lasalle_core.messages.queries import OrderStatus
from lasalle_core.messages.reports import Fill, LegFill
from lasalle_core.messages.terms import PLAIN, PLAIN_VALUES, shared_terms, status_terms

_IDS_IN_BLOCK: Final = 128
_NONE: Final = -1

_encode: Final = msgspec.msgpack.Encoder().encode
_decode_ids: Final = msgspec.msgpack.Decoder(list[str]).decode
_decode_extras: Final = msgspec.msgpack.Decoder(tuple[list[LegFill] | None, int | None]).decode
_PLAIN: Final = PLAIN
_PLAIN_VALUES: Final = PLAIN_VALUES


class ArchivedOrders:
    """Finished orders, in the order that they finished, with an index by firm and id."""

    def __init__(self) -> None:
        self.count = 0
        self._number = BytesWriter()
        self._price = BytesWriter()  # in its owner's spelling; UNLIMITED at the market
        self._amount = BytesWriter()
        self._qty = BytesWriter()
        self._filled = BytesWriter()
        self._firm = WordColumn()
        self._symbol = WordColumn()
        self._origin = WordColumn()
        self._terms = WordColumn()
        self._id_blocks: list[bytes] = []
        self._ids: list[str] = []  # the latest, until they fill a block
        # A hash table whose chains run from the newest row to the oldest. It is never saved.
        self._hash: vec[i32] = vec[i32]()
        self._older: vec[i32] = vec[i32]()
        self._buckets: vec[i32] = vec[i32]([_NONE] * _IDS_IN_BLOCK)

    def add(self, order: Order) -> None:
        """Keep a finished order. Its number is negative in the column if it sold."""
        terms = order.terms
        price = order.price if order.flip > 0 else -order.price
        write_i64_le(self._number, order.number if order.side == order.flip else -order.number)
        write_i64_le(self._price, UNLIMITED if order.is_market() else price)
        write_i64_le(self._amount, order.amount)
        write_i32_le(self._qty, order.qty)
        write_i32_le(self._filled, order.filled)
        self._firm.add(order.member.firm)
        self._symbol.add(order.symbol)
        self._origin.add(order.origin)
        self._terms.add(_PLAIN_VALUES if terms is _PLAIN else astuple(terms)[5:])
        self._ids.append(order.id)
        self.count += 1
        if len(self._ids) == _IDS_IN_BLOCK:
            self._index(self._ids)
            self._id_blocks.append(_encode(self._ids))
            self._ids.clear()

    def _index(self, block: list[str]) -> None:
        """Enter in the hash table those of the latest block's ids that are not there yet.

        Each bucket is a cache miss, and the processor overlaps those of one tight loop.
        """
        first: i64 = len(self._hash)
        row = first
        for place in range(first % _IDS_IN_BLOCK, len(block)):
            self._hash = append(self._hash, _hash_of(self._firm.code(row), block[place]))
            self._older = append(self._older, _NONE)
            row += 1
        end = row
        if end > len(self._buckets):
            self._buckets = vec[i32]([_NONE] * (4 * len(self._buckets)))
            first = 0
        hashes, older, buckets = self._hash, self._older, self._buckets
        mask: i64 = len(buckets) - 1
        row = first
        while row < end:
            bucket = i64(hashes[row]) & mask
            older[row] = buckets[bucket]
            buckets[bucket] = i32(row)
            row += 1

    def row_of_id(self, firm: str, id: str, number: int) -> int:
        """Find a firm's latest order with this id, or the one with this `number`; -1 if none."""
        code = self._firm.code_of.get(firm)
        if code is None:
            return _NONE
        if len(self._hash) < self.count:
            self._index(self._ids)
        wanted = _hash_of(code, id)
        row = int(self._buckets[i64(wanted) & (len(self._buckets) - 1)])
        while row != _NONE:
            likely = self._hash[row] == wanted and number in (0, abs(wide_at(self._number, row)))
            if likely and self._firm.code(row) == code and self._id(row) == id:
                break
            row = int(self._older[row])
        return row

    def row_of_number(self, number: i64) -> int:
        """Find the order with this number, by reading the whole column; -1 if there is none."""
        return find_wide(self._number, number)

    def _id(self, row: int) -> str:
        block, place = divmod(row, _IDS_IN_BLOCK)
        if block == len(self._id_blocks):
            return self._ids[place]
        id: str = _decode_ids(self._id_blocks[block])[place]
        return id

    def status(self, row: int) -> OrderStatus:
        """Describe an order as it ended."""
        number, price = wide_at(self._number, row), wide_at(self._price, row)
        qty, filled = narrow_at(self._qty, row), narrow_at(self._filled, row)
        terms = shared_terms(*self._terms.at(row))
        return OrderStatus(
            self._firm.at(row),
            self._id(row),
            self._symbol.at(row),
            "buy" if number > 0 else "sell",
            qty,
            None if price == UNLIMITED else price,
            terms.tif,
            self._origin.at(row),
            terms.aon,
            terms.stop,
            filled,
            wide_at(self._amount, row),
            0,
            "filled" if 0 < filled == qty else "cancelled",
            "",
            order_number=abs(number),
            **status_terms(terms),
        )

    def take_out(self, row: int, qty: int, amount: int) -> None:
        """Take from an order's quantity and fills, and from their amount."""
        set_narrow(self._qty, row, narrow_at(self._qty, row) - qty)
        set_narrow(self._filled, row, narrow_at(self._filled, row) - qty)
        set_wide(self._amount, row, wide_at(self._amount, row) - amount)

    def _words(self) -> list[WordColumn]:
        return [self._firm, self._symbol, self._origin, self._terms]

    def dump(self) -> ArchivedOrdersRow:
        return ArchivedOrdersRow(
            self._number.getvalue(),
            self._price.getvalue(),
            self._amount.getvalue(),
            self._qty.getvalue(),
            self._filled.getvalue(),
            [column.dump() for column in self._words()],
            [*self._id_blocks, _encode(self._ids)],
        )

    def load(self, row: ArchivedOrdersRow) -> None:
        self._number, self._price = column_of(row.number), column_of(row.price)
        self._amount = column_of(row.amount)
        self._qty, self._filled = column_of(row.qty), column_of(row.filled)
        for column, saved in zip(self._words(), row.words, strict=True):
            column.load(saved)
        self._id_blocks, self._ids = row.ids[:-1], _decode_ids(row.ids[-1])
        for block in row.ids:
            self._index(_decode_ids(block))
        self.count = len(row.number) // 8


class ArchivedFills:
    """Fills, in the order of their trades. Id, account and effect are kept with the order."""

    def __init__(self, base: int) -> None:
        self.count = 0
        self.base = base  # trades are numbered from this in their column
        self._trade = BytesWriter()
        self._order = BytesWriter()
        self._command = BytesWriter()
        self._price = BytesWriter()
        self._amount = BytesWriter()
        self._qty = BytesWriter()  # negative for a sale
        self._leaves = BytesWriter()
        self._filled = BytesWriter()  # negative for the aggressor's
        self._firm = WordColumn()
        self._symbol = WordColumn()
        self._session = WordColumn()
        self._via = WordColumn()
        self._rule = WordColumn()
        self._fee = WordColumn()  # it ends at the last fill that had one
        self._extras: dict[int, bytes] = {}  # by row: the legs and the rebate, if it has either

    def add(
        self,
        order: Order,
        trade: int,
        qty: int,
        price: int,
        via: str,
        rule: str,
        fee: int = 0,
        aggressor: bool = False,
    ) -> None:
        """Keep a fill that its order has just counted. `price` is in the order's spelling."""
        write_i32_le(self._trade, trade - self.base)
        write_i64_le(self._order, order.number)
        write_i64_le(self._command, order.command)
        write_i64_le(self._price, price)
        write_i64_le(self._amount, order.amount)
        write_i32_le(self._qty, qty if order.side == order.flip else -qty)
        write_i32_le(self._leaves, order.leaves + order.held)
        write_i32_le(self._filled, -order.filled if aggressor else order.filled)
        self._firm.add(order.member.firm)
        self._symbol.add(order.symbol)
        self._session.add(order.session)
        self._via.add(via)
        self._rule.add(rule)
        if fee:
            self._pad_fees()
            self._fee.add(fee)
        self.count += 1

    def _pad_fees(self) -> None:
        while self._fee.rows() < self.count:
            self._fee.add(0)

    def add_extras(self, legs: list[LegFill] | None, rebate: int | None) -> None:
        """Keep the legs and the rebate of the latest fill."""
        self._extras[self.count - 1] = _encode((legs, rebate))

    def of_trade(self, trade: int) -> list[tuple[str, Fill]]:
        """List a trade's fills, without their ids, each with its firm."""
        return [(self._firm.at(row), self._fill(row)) for row in self._rows_of(trade)]

    def reprice(self, trade: int, fills: list[Fill]) -> None:
        """Give a trade's fills the prices and the legs of these, if it has any here."""
        for place, row in enumerate(self._rows_of(trade)):
            fill = fills[place]
            set_wide(self._price, row, fill.price)
            set_wide(self._amount, row, fill.amount)
            if fill.legs is not None:
                self._extras[row] = _encode((fill.legs, fill.rebate))

    def _rows_of(self, trade: int) -> list[int]:
        wanted = trade - self.base
        low, high = 0, self.count
        while low < high:
            middle = (low + high) >> 1
            if narrow_at(self._trade, middle) < wanted:
                low = middle + 1
            else:
                high = middle
        found = []
        while low < self.count and narrow_at(self._trade, low) == wanted:
            found.append(low)
            low += 1
        return found

    def _fill(self, row: int) -> Fill:
        qty, filled = narrow_at(self._qty, row), narrow_at(self._filled, row)
        legs, rebate = _decode_extras(self._extras[row]) if row in self._extras else (None, None)
        return Fill(
            "",
            self._symbol.at(row),
            "buy" if qty > 0 else "sell",
            abs(qty),
            wide_at(self._price, row),
            narrow_at(self._leaves, row),
            abs(filled),
            wide_at(self._amount, row),
            self._via.at(row),
            self._rule.at(row),
            self.base + narrow_at(self._trade, row),
            legs,
            rebate,
            self._fee.at(row) if row < self._fee.rows() else 0,
            aggressor=filled < 0,
            session=self._session.at(row),
            number=wide_at(self._command, row),
            order_number=wide_at(self._order, row),
        )

    def _words(self) -> list[WordColumn]:
        return [self._firm, self._symbol, self._session, self._via, self._rule]

    def dump(self) -> ArchivedFillsRow:
        return ArchivedFillsRow(
            self._trade.getvalue(),
            self._order.getvalue(),
            self._command.getvalue(),
            self._price.getvalue(),
            self._amount.getvalue(),
            self._qty.getvalue(),
            self._leaves.getvalue(),
            self._filled.getvalue(),
            [column.dump() for column in self._words()],
            dict(self._extras),
            self._fee.dump(),
        )

    def load(self, row: ArchivedFillsRow) -> None:
        self._trade, self._order = column_of(row.trade), column_of(row.order)
        self._command, self._price = column_of(row.command), column_of(row.price)
        self._amount, self._qty = column_of(row.amount), column_of(row.qty)
        self._leaves, self._filled = column_of(row.leaves), column_of(row.filled)
        for column, saved in zip(self._words(), row.words, strict=True):
            column.load(saved)
        self._extras = row.extras
        self._fee.load(row.fees or ([], b""))
        self.count = len(row.trade) // 4


def _hash_of(firm: i32, id: str) -> i32:
    """Hash a firm's code and an id. That differs between processes, and changes no outcome."""
    return i32(i64(hash(id)) & 0x7FFF_FFFF) ^ firm
