"""`verify` passes every sound folder, and its command says so."""

import json
import re

import pytest

from lasalle.history.audit import verify
from lasalle_core.messages.commands import Bust, Cancel, Reset
from tests.faults.running import lasalle
from tests.lasalle.history.folders import (
    STOCK,
    Losing,
    Market,
    flip,
    later,
    rewrite,
    trade,
)
from tests.lasalle.history.verifying import (
    FIRST,
    SHARD,
    contents,
    problems,
    snapshot,
)

# Sound folders.


@pytest.mark.parametrize("stop", [True, False])
def test_a_stopped_or_crashed_market_is_sound_and_is_left_as_it_was(data, stop):
    trade(data, stop)
    before = contents(data)
    verdict = verify(data)
    assert (verdict.problems, verdict.notes) == ([], [])
    assert (verdict.books, verdict.trades, verdict.reservations) == (4, 5, 2)
    assert verdict.snapshots == 2 * stop
    assert contents(data) == before


def test_busts_resets_and_other_numbers_of_shards_are_sound(data):
    trade(data)
    with Market(data, shards=2, start=later(1)) as market:
        market.send("operator", "XYZ", Bust(1), Bust(2), Bust(3))
        market.buy_write("e")
        market.send("operator", STOCK, Reset())
        market.stop()
    with Market(data, shards=3, start=later(2)) as market:
        market.send("operator", "XYZ", Reset())
        market.quote()
        market.buy_write("e")
    verdict = verify(data)
    assert (verdict.problems, verdict.notes, verdict.reservations) == ([], [], 6)


@pytest.mark.parametrize("lost", [b"reserve", b"hold", b"commit", b"confirm"])
def test_a_market_that_died_within_a_reservation_is_sound(data, lost):
    with Market(data, network=Losing(lost)) as market:
        market.quote()
        market.buy_write("a")
    verdict = verify(data)
    assert verdict.problems == []
    assert ["still holds" in note for note in verdict.notes] == [True] * (lost == b"commit")
    with Market(data, start=later(1)):
        pass
    verdict = verify(data)
    assert (verdict.problems, verdict.notes, verdict.reservations) == ([], [], 1)


def test_a_torn_tail_is_noted(data):
    trade(data)
    with (data / "journal" / SHARD / FIRST).open("ab") as file:
        file.write(b"\xc1\xf7\xfe\xc1\x40\0\0\0half")
    verdict = verify(data)
    assert verdict.sound
    assert "12 bytes of an unfinished record" in verdict.notes[0]


@pytest.mark.parametrize("pruned", ["cbsx", SHARD])
def test_history_that_one_side_no_longer_keeps_is_noted(data, pruned):
    trade(data, stop=True)
    (data / "journal" / pruned / FIRST).unlink()
    with Market(data, start=later(1)) as market:
        market.send("operator", "XYZ", Bust(1))
        market.buy_write("e")
    verdict = verify(data)
    assert (verdict.problems, verdict.reservations) == ([], 2)
    assert ["no longer kept" in note for note in verdict.notes] == [True]


def test_a_rejection_in_other_words_is_sound(data):
    def reword(records):
        (reports,) = [it[3] for record in records for it in record[2] if "rejected" in str(it)]
        reports[0][2][0][3] = "as an earlier release put it"

    trade(data, stop=True)
    with Market(data, start=later(1)) as market:
        market.send("FUND", "XYZ", Cancel("nothing"))
    rewrite(snapshot(data).with_suffix(".log"), reword)
    assert verify(data).trades == 5
    assert problems(data) == []


@pytest.mark.parametrize("part", ["records", "snapshots"])
def test_a_later_release_gets_one_message(data, part):
    def later_records(records):
        records[-1][:] = [3, records[-1][1], "something new"]

    def later_books(chunks):
        chunks[0][2:] = ["something new", 0, 3]

    trade(data, stop=True)
    for name in ("cbsx", SHARD):
        if part == "records":
            rewrite(data / "journal" / name / FIRST, later_records)
        else:
            rewrite(snapshot(data, name), later_books)
    (problem,) = problems(data)
    assert "has format 3" in problem and "later release" in problem


# The command.


def test_the_command_exits_0_or_1_or_2(data):
    trade(data, stop=True)
    done = lasalle("verify", data)
    assert done.returncode == 0
    assert re.fullmatch(
        r"sound: 4 books, \d+ records, 2 snapshots, 5 trades, 2 reservations\n", done.stdout
    )
    flip(data / "journal/cbsx" / FIRST, 40)
    done = lasalle("verify", data, "--json")
    assert (done.returncode, done.stderr) == (1, "")
    assert "is damaged at byte 20" in json.loads(done.stdout)["problems"][0]
    done = lasalle("verify", data / "journal")
    assert (done.returncode, done.stdout) == (2, "")
    assert "holds no market" in done.stderr
