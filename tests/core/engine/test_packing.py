"""What is written straight into MessagePack is, byte for byte, what its objects would encode to."""

import random
from array import array

import msgspec
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from librt.strings import BytesWriter

from lasalle.cluster.machines import make_machine
from lasalle_core.engine import columns
from lasalle_core.engine.encoded import EncodedEvents, put_int, put_text
from lasalle_core.engine.sequencer import Sequencer
from lasalle_core.messages import vocabulary
from lasalle_core.messages.commands import Cancel, Order
from lasalle_core.values.prices import DOLLAR
from tests.lasalle.cluster.wiring import CALL, listing
from tests.rules import books
from tests.traffic import Traffic

encode = msgspec.msgpack.encode
EDGES = [edge + step for edge in (0, 2**7, 2**8, 2**16, 2**32) for step in (-1, 0)]


def written(put, value):
    data = BytesWriter()
    data.write(b"before")
    put(data, value)
    return data.getvalue().removeprefix(b"before")


@pytest.mark.parametrize("number", [*EDGES, -32, -33, -113, 2**63 - 1, -(2**63)])
def test_an_integer(number):
    assert written(put_int, number) == encode(number)


@given(st.text(max_size=40) | st.text(st.characters(max_codepoint=0x80), max_size=40))
@example("a" * 31)
@example("a" * 32)
@example("")
def test_a_text(text):
    assert written(put_text, text) == encode(text)


def test_an_array_of_any_length():
    events = EncodedEvents()
    for count in (0, 1, 15, 16, 65_535, 65_536, 2):
        for number in range(count):
            events.add(number)
        assert events.array() == encode(list(range(count)))
        events.clear()


@pytest.mark.parametrize(
    ("code", "bits", "read", "overwrite"),
    [
        ("i", 31, columns.narrow_at, columns.set_narrow),
        ("q", 63, columns.wide_at, columns.set_wide),
    ],
)
def test_a_column_holds_what_an_array_does(code, bits, read, overwrite):
    chance = random.Random(1)
    values = [-(2**bits), 2**bits - 1, -113, -1, 0]
    values += [chance.randrange(-(2**width), 2**width) for width in range(bits)]
    column = columns.column_of(array(code, values).tobytes())
    assert [read(column, row) for row in range(len(values))] == values
    chance.shuffle(values)
    for row, value in enumerate(values):
        overwrite(column, row, value)
    assert column.getvalue() == array(code, values).tobytes()


def results(result):
    feed = [it and (it.first, it.count, it.body) for it in (result.market, result.auctions)]
    reports = [(firm, it.first, it.count, it.body) for firm, it in result.reports]
    return reports, feed, result.trail


class Twins(books.Books):
    """Gives every input also to a book that packs, and to one whose feed nobody follows."""

    def __init__(self, listing):
        self.packing, self.unfollowed = {}, {}
        super().__init__(listing)

    def _new(self, book):
        for twins in (self.packing, self.unfollowed):
            twins[book] = Sequencer(make_machine(book, self.listing, self.born))
            twins[book].machine.out.packs = True
        self.unfollowed[book].feeds_market = False
        return super()._new(book)

    def apply(self, book, entry):
        plain = super().apply(book, entry)
        packed = self.packing[book].apply(entry, self.now)
        assert results(packed) == results(plain)
        if packed.market and not packed.market.novel:
            body = packed.market.body
            assert vocabulary.translate_batch(body, vocabulary.FIRST) is body
        assert self.unfollowed[book].apply(entry, self.now).market is None
        assert self.unfollowed[book].next_market == self.sequencers[book].next_market


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.full) for seed in range(8, 40))]
)
def test_random_traffic_gives_the_same_bytes_packed(seed, monkeypatch):
    monkeypatch.setattr(books, "Books", Twins)
    played = list(books.scenes(Traffic(seed, protections=seed % 2), 200, lag=0.1))
    assert sum(len(scene.tape) for scene in played) > 200


@pytest.mark.parametrize("id", ["é", "😀" * 20, "a" * 32, "a\x7f\x80"])
def test_an_unusual_id_or_spelling_gives_the_same_bytes_packed(id):
    twins = Twins(listing(fee_customer="0.45"))
    padded = CALL[:3] + "   " + CALL[3:]
    twins.send("FUND", "XYZ", Order(id, CALL, "buy", 300, 7_000 * DOLLAR))
    twins.send("DESK", "XYZ", Order(id, padded, "sell", 200))
    twins.send("FUND", "XYZ", Cancel(id))
    kinds = [type(entry).__name__ for _, firm, entry in twins.scene.tape if firm == "FUND"]
    assert kinds == ["Accepted", "Fill", "Cancelled"]
