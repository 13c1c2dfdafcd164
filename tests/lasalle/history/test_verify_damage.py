"""Each check of `verify` can fail."""

import random
import re
import shutil
from itertools import takewhile

import pytest

from lasalle.cluster import folder
from lasalle.history.audit import verify
from lasalle_core.engine.rows import ClockRow, MemberRow
from lasalle_core.messages.commands import Bust
from tests.lasalle.cluster.wiring import CALL, order
from tests.lasalle.history.folders import (
    STOCK,
    Market,
    flip,
    later,
    replace_journal,
    rewrite,
    trade,
)
from tests.lasalle.history.stories import three_days
from tests.lasalle.history.verifying import (
    FIRST,
    SHARD,
    change_a_position,
    diverge,
    problems,
    snapshot,
)

# Damage.


def test_a_changed_byte_is_found_wherever_it_is(data):
    trade(data, stop=True)
    for path in sorted(data.glob("journal/*/*")):
        size = path.stat().st_size
        for offset in {*range(0, size, 97), 8, 12, size - 1}:
            flip(path, offset)
            (problem,) = problems(data)
            assert str(path.relative_to(data)) in problem
            assert int(re.search(r"at byte (\d+)", problem)[1]) <= offset
            flip(path, offset)
    assert problems(data) == []


def test_each_damaged_journal_is_named(data):
    trade(data)
    for name in ("cbsx", SHARD):
        flip(data / "journal" / name / FIRST, 40)
    assert [problem.partition(": ")[0] for problem in problems(data)] == [
        f"journal/cbsx/{FIRST} is damaged at byte 20",
        f"journal/{SHARD}/{FIRST} is damaged at byte 20",
    ]


def test_an_order_must_be_accepted_as_it_was_sent(data):
    def buy_more(records):
        records[-1][2][0][1][5][0][4] += 100

    trade(data)
    rewrite(data / "journal/cbsx" / FIRST, buy_more)
    (problem,) = problems(data)
    assert re.match(rf"journal/cbsx/{FIRST}, byte \d+.* as another order than was sent", problem)


def test_a_record_that_is_lost_from_the_middle_is_found(data):
    def drop_the_cross(records):
        records.remove(next(it for it in records if "'DESK'" in str(it)))

    trade(data)
    rewrite(data / "journal" / SHARD / FIRST, drop_the_cross)
    assert "report 2 of DESK in XYZ stands where report 1 should" in problems(data)[0]


@pytest.mark.parametrize(
    "record",
    [
        "text",
        [0, 2, []],
        [1, 2, [], 0],
        [2, 2, [7]],
        [2, 2, [["applied", ["tick", "NONE"], 0, [], [], [], 1, 1]]],
        [2, 2, [["applied", ["tick", STOCK], 0, [["FUND", 1, [["what"]]]], [], [], 1, 1]]],
    ],
)
def test_a_record_that_makes_no_sense_is_damage(data, record):
    trade(data)
    rewrite(data / "journal/cbsx" / FIRST, lambda records: records.append(record))
    (problem,) = problems(data)
    assert re.match(rf"journal/cbsx/{FIRST}, byte \d+.* cannot be read", problem)


@pytest.mark.parametrize("seed", range(4))
def test_any_nonsense_under_a_good_checksum_gets_a_verdict(data, seed):
    chance = random.Random(seed)

    def cells(value):
        for at, part in enumerate(value):
            yield value, at
            yield from cells(part) if isinstance(part, list) else ()

    def spoil(blocks):
        holder, at = chance.choice(list(cells(blocks)))
        holder[at] = chance.choice([None, 0, -1, 7, 2**63 - 1, "", "XYZ", "+1:", b"x", []])

    trade(data)
    with Market(data, start=later(1)) as market:
        market.send("operator", "XYZ", Bust(1), Bust(3))
        market.stop()
    paths = [path for path in sorted(data.glob("journal/*/*")) if path.stat().st_size > 20]
    verdicts = set()
    for path in chance.choices(paths, k=100):
        whole = path.read_bytes()
        rewrite(path, spoil)
        verdicts.add(verify(data).sound)
        path.write_bytes(whole)
    assert False in verdicts


def test_missing_records_are_found(data):
    trade(data, stop=True)
    rewrite(data / "journal" / SHARD / FIRST, list.pop)
    assert "is missing" in problems(data)[0]


def test_a_missing_last_segment_is_found(data):
    trade(data, stop=True)
    snapshot(data).with_suffix(".log").unlink()
    assert problems(data)[0].endswith(f"{snapshot(data).stem}.log is missing")


@pytest.mark.parametrize("name", ["cbsx", SHARD])
def test_a_missing_journal_is_found(data, name):
    trade(data)
    shutil.rmtree(data / "journal" / name)
    assert problems(data)[0].startswith(f"journal/{name} should hold the book")


def test_a_manifest_that_is_damaged_or_gone_is_found(data):
    trade(data)
    path = data / folder.MANIFEST
    path.write_text(path.read_text().replace(CALL, CALL.replace("45", "46")))
    assert "list cbsx:XYZ differently" in problems(data)[0]
    path.write_text("{")
    assert "is not a market's manifest" in problems(data)[0]
    path.unlink()
    assert "it has no market.json" in problems(data)[0]


def test_a_snapshot_must_be_what_its_records_lead_to(data):
    trade(data, stop=True)
    rewrite(snapshot(data), change_a_position)
    (problem,) = problems(data)
    assert f"lead to: in XYZ, it differs in the position of MM1 in {CALL} (1, though" in problem


@pytest.mark.parametrize(
    ("tag", "field", "part"),
    [
        ("numbers", 1, "the numbers of its feed"),
        ("numbers", 2, "the numbers of its feed"),
        ("session", 2, "the numbers of the session 'MM1/"),
        ("session", 3, "the numbers of the session 'MM1/"),
        ("reports", 3, "the numbers of its reports"),
        ("reserve", 1, "its reservations"),
        *(("order", field, "FUND's order 'rests'") for field in (6, 7, 11, 12, 13, 23)),
    ],
)
def test_every_number_of_a_snapshot_is_compared(data, tag, field, part):
    def change(blocks):
        book = next(at for at, chunk in enumerate(blocks) if chunk[:2] == ["book", "XYZ"])
        chunks = takewhile(lambda chunk: chunk[0] == "rows", blocks[book + 1 :])
        rows = [row for chunk in chunks for row in chunk[1] if row[0] == tag]
        rows = [row for row in rows if tag != "order" or row[2] == "rests"]
        rows[0 if tag == "session" else -1][field] += 1

    trade(data)
    with Market(data, start=later(1)) as market:
        market.send("FUND", "XYZ", order("rests", price=5_000))
        market.stop()
    rewrite(snapshot(data), change)
    (problem,) = problems(data)
    assert f"in XYZ, it differs in {part}" in problem


def test_a_snapshot_must_hold_every_book_and_load(data):
    def drop_the_last_book(blocks):
        while blocks.pop()[0] != "book":
            pass

    trade(data, stop=True)
    rewrite(snapshot(data), lambda blocks: blocks[-1][1].append(["nonsense"]))
    assert "cannot be loaded" in problems(data)[0]
    rewrite(snapshot(data), drop_the_last_book)
    assert "it lacks the book" in problems(data)[0]


def test_a_new_layout_must_start_where_the_old_one_ended(data):
    trade(data)
    with Market(data, shards=2, start=later(1)):
        pass
    rewrite(data / "journal" / SHARD / FIRST, list.pop)
    (problem,) = problems(data)
    assert re.match(r"journal/2-shard-./0+\.snapshot is not what .* in XYZ", problem)


def test_positions_must_sum_to_zero_even_without_history(data):
    trade(data, stop=True, keep=0)
    assert problems(data) == []
    rewrite(snapshot(data), change_a_position)
    assert problems(data)[0].endswith(f".snapshot: positions in {CALL} sum to +1, not to zero")


# Days and cash.


@pytest.mark.parametrize(
    ("row", "field", "complaint"),
    [
        (MemberRow, "cash", "but the rebates less the fees are -1.61"),
        (MemberRow, "cash", "it differs in the cash of MM1"),
        (ClockRow, "offset", "it differs in its clock"),
    ],
)
def test_a_snapshot_with_other_cash_or_another_clock_is_found(data, row, field, complaint):
    def change(blocks):
        rows = (it for chunk in blocks if chunk[0] == "rows" for it in chunk[1])
        found = next(it for it in rows if it[0] == row.__struct_config__.tag)
        found[1 + row.__struct_fields__.index(field)] += 100

    three_days(data, stop=True)
    assert problems(data) == []
    rewrite(snapshot(data), change)
    assert complaint in "\n".join(problems(data))


# One side restored from an older copy: every checksum is good.


def test_an_option_leg_without_its_stock_is_found(data):
    replace_journal(data, "cbsx", diverge(data))
    (problem,) = problems(data)
    assert re.fullmatch(
        rf"journal/{SHARD}/{FIRST}, byte \d+ \(record \d+\): XYZ committed reservation 1 \(100 "
        r"shares bought by FUND for 'a' at 39.99\), but CBSX has not printed that stock, and never"
        r" will",
        problem,
    )


def test_a_stock_leg_without_its_option_is_found(data):
    replace_journal(data, SHARD, diverge(data))
    printed, ahead = problems(data)
    assert printed.startswith(f"journal/cbsx/{FIRST}, byte ")
    assert printed.endswith("but XYZ never traded its option legs")
    assert ahead.endswith("seen reservation 1, but the journal of XYZ ends at reservation 0")


def test_shares_that_will_be_held_for_ever_are_found(data):
    replace_journal(data, "cbsx", diverge(data, lost=b"commit"))
    assert problems(data)[1].endswith("reservation 1, which XYZ will never commit or release")


def test_stock_at_another_price_is_found(data):
    for where, offer in ((data, 399_900), (data.with_name("other"), 399_800)):
        with Market(where) as market:
            market.quote(offer)
            market.buy_write("a")
    replace_journal(data, "cbsx", data.with_name("other"))
    (problem,) = problems(data)
    assert "at 39.99), but CBSX printed other stock (100 shares bought by FUND" in problem


def test_a_bust_on_one_side_only_is_found(data):
    trade(data)
    shutil.copytree(data, data.with_name("older"))
    with Market(data, start=later(1)) as market:
        market.send("operator", "XYZ", Bust(2))
    replace_journal(data, "cbsx", data.with_name("older"))
    (problem,) = problems(data)
    assert "XYZ committed reservation 3 (a bust), but CBSX has not printed" in problem
