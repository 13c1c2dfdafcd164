"""`verify` reads a market that is still being written."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from lasalle import Client
from lasalle.cluster import folder
from lasalle.cluster.launcher import Launcher
from lasalle.cluster.options import ClusterOptions
from lasalle.config import HOUSE
from lasalle.history.audit import Audit, verify
from lasalle.history.in_folder import FrozenFolder, MarketInFolder
from lasalle.history.reader import MarketHistory
from lasalle.history.sources import read_market
from lasalle.history.stored import MarketChanged
from lasalle_core.errors import UserError
from lasalle_core.journal.disk import Folder
from lasalle_core.values.listing import Membership
from tests.faults.running import wait_for
from tests.lasalle.cluster.wiring import BUY_WRITE, CALL, listing
from tests.lasalle.history.folders import (
    STOCK,
    replace_journal,
    trade,
)
from tests.lasalle.history.verifying import FIRST, SHARD, diverge, problems


def test_only_a_running_market_may_have_cbsx_ahead_of_its_class(data):
    older = diverge(data)
    shutil.copytree(data, data.with_name("newer"))
    with folder.lock(data):
        replace_journal(data, SHARD, older)
        assert problems(data) == []
        replace_journal(data, SHARD, data.with_name("newer"))
        replace_journal(data, "cbsx", older)
        assert "has not printed that stock" in problems(data)[0]


def test_a_read_that_overtakes_the_writer_sees_no_hole(tmp_path, monkeypatch):
    (tmp_path / FIRST).touch()
    reads = iter([b"one\0\0\0three\0\0\0\0\0\0\0\0", b"onetwothree\0\0\0\0five"])
    monkeypatch.setattr(Folder, "read", lambda self, name: next(reads))
    assert FrozenFolder(tmp_path, running=True).read(FIRST) == b"onetwothree" + bytes(8)


def test_reading_starts_again_if_the_market_prunes_a_file(data):
    trade(data, stop=True)
    attempts = []

    def read(history):
        attempts.append(history)
        (data / "journal" / SHARD / FIRST).unlink(missing_ok=True)
        attempts[-1].run(Audit())

    def never(history):
        raise MarketChanged

    with folder.lock(data):
        read_market(data, read)
    assert (len(attempts), attempts[-1].damage) == (2, [])
    with pytest.raises(UserError, match="raise keep-segments"):
        read_market(data, never)


def test_reading_starts_again_if_the_market_starts_meanwhile(data):
    trade(data)
    history = MarketHistory(MarketInFolder(data))
    with folder.lock(data), pytest.raises(MarketChanged):
        history.run(Audit())


@pytest.mark.parametrize("keep", [None, 2])
@pytest.mark.parametrize("times", [3, pytest.param(30, marks=pytest.mark.full)])
def test_a_busy_market_is_sound_at_any_moment(data, keep, times):
    listings = [listing(members=[Membership(firm=HOUSE, appointed=True)])]
    quotes = {"XYZ": [(CALL, 10_000, 10**6, None, 0)], STOCK: [("XYZ", None, 0, 399_900, 10**7)]}
    options = ClusterOptions(port=0, metrics=False, snapshot_after=5_000, keep_segments=keep)
    filled, enough = [], threading.Event()

    def buy():
        with Client("FUND", data, timeout=120) as fund:
            while not enough.wait(0.005):
                filled.append(fund.buy(1, BUY_WRITE, "39.00"))

    with Launcher(listings, data, options, quotes), ThreadPoolExecutor() as pool:
        buying = pool.submit(buy)
        try:
            for turn in range(1, times + 1):
                wait_for(lambda turn=turn: len(filled) > 30 * turn or buying.done(), "trading")
                assert problems(data) == []
        finally:
            enough.set()
        buying.result()
    assert problems(data) == []
    assert keep or verify(data).reservations == len(filled)
