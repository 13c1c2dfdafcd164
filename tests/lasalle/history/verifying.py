"""What the tests of `verify` share."""

import shutil

from lasalle.history.audit import verify
from tests.lasalle.cluster.wiring import CALL
from tests.lasalle.history.folders import Losing, Market, later

SHARD = "1-shard-0"
FIRST = "000000000000.log"


def problems(data):
    verdict = verify(data)
    assert verdict.sound == (not verdict.problems)
    return [problem.replace(f"{data}/", "") for problem in verdict.problems]


def contents(data):
    return {path: path.read_bytes() for path in sorted(data.rglob("*")) if path.is_file()}


def snapshot(data, name=SHARD):
    return max((data / "journal" / name).glob("*.snapshot"))


def change_a_position(blocks):
    rows = [row for chunk in blocks if chunk[0] == "rows" for row in chunk[1]]
    next(row for row in rows if row[:2] == ["position", CALL])[2] += 1


def diverge(data, lost=None):
    """Returns a copy of the folder from before the buy-write, or from within it."""
    older = data.with_name("older")
    with Market(data, network=Losing(lost)) as market:
        market.quote()
        if lost:
            market.buy_write("a")
    shutil.copytree(data, older)
    with Market(data, start=later(1)) as market:
        if not lost:
            market.buy_write("a")
    return older
