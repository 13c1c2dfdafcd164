"""`--record` and `--scheduler`: the same bytes, wherever the runs are made."""

import csv
import json
import socket
import sys

import pytest

from lasalle.cli import build
from lasalle_core.errors import UserError
from tests.lasalle.lab.studies.test_simulate import simulate

FILES = {
    "m.toml": "[class.XYZ]\nprice = 40\nexpiries = [2007-11-17]\nstrikes = [35, 40, 45]\n",
    "rule.py": """
import lasalle

@lasalle.allocation("last")
def last(qty, interest, random):
    shares = [0] * len(interest)
    for place in reversed(range(len(interest))):
        shares[place] = min(interest[place].size, qty - sum(shares))
    return shares
""",
    "mine.py": """
import random
from lasalle import Strategy

class Dice(Strategy):
    def on_start(self):
        self.every(1)

    def on_timer(self):
        self.trader.buy(random.randint(1, 9), "XYZ071117C00040000", wait=False)
""",
}
STUDY = (
    *("m.toml", "--for", "4s", "--days", "2", "--seeds", "2", "--rate", "4", "--json"),
    *("--plugin", "rule.py", "--set", "allocation=last", "--set", "allocation=time"),
    *("--strategy", "mine.py:Dice", "--record", "rows", "--trades", "t.csv", "--report", "r.html"),
)
TABLES = ("orders", "trades", "quotes", "values")


def outputs(folder, *arguments):
    for name, text in FILES.items():
        (folder / name).write_text(text)
    printed = simulate(folder, *STUDY, *arguments)
    written = ["t.csv", "r.html", *(f"rows/{table}.parquet" for table in TABLES)]
    return {"json": printed} | {name: (folder / name).read_bytes() for name in written}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    return folder, outputs(folder, "--jobs", "1")


def test_the_record_agrees_with_the_csv_and_the_json(alone):
    from pyarrow import parquet

    folder, written = alone
    assert sorted(it.stem for it in (folder / "rows").iterdir()) == sorted(TABLES)
    rows = {it: parquet.read_table(folder / f"rows/{it}.parquet").to_pylist() for it in TABLES}
    with (folder / "t.csv").open(newline="") as file:
        exported = [(it["symbol"], float(it["price"]), it["buyer"]) for it in csv.DictReader(file)]
    assert [(it["symbol"], it["price"], it["buyer"]) for it in rows["trades"]] == exported
    assert {it["market"] for it in rows["quotes"]} == {"here", "away"}
    assert {it["day"] for it in rows["orders"]} == {1, 2}
    for run in json.loads(written["json"])["runs"]:
        key = run["seed"], run["settings"]["allocation"]
        own = {t: [it for it in rows[t] if (it["seed"], it["allocation"]) == key] for t in TABLES}
        asked = [it["qty"] for it in own["orders"] if it["firm"] == "TRADER"]
        bought = [it for it in own["trades"] if it["buyer"] == "TRADER"]
        assert 0 < sum(it["qty"] for it in bought) <= sum(asked)
        value = {it["symbol"]: it["value"] for it in own["values"]}["XYZ071117C00040000"]
        gain = sum(100 * it["qty"] * (value - it["price"]) for it in bought)
        assert run["pnl"]["TRADER"] == pytest.approx(gain)


def test_several_processes_give_the_same_bytes(alone, tmp_path):
    assert outputs(tmp_path, "--jobs", "3") == alone[1]


def test_a_process_that_dies_gets_a_message(tmp_path):
    (tmp_path / "m.toml").write_text(FILES["m.toml"])
    (tmp_path / "mine.py").write_text(
        "import os, lasalle\nclass Dies(lasalle.Strategy):\n    def on_start(self): os._exit(1)\n"
    )
    words = ["simulate", str(tmp_path / "m.toml"), "--for", "1s", "--seeds", "2", "--jobs", "2"]
    with pytest.raises(UserError, match="a run was lost, since its process ended"):
        build()([*words, "--strategy", str(tmp_path / "mine.py")], standalone_mode=False)


@pytest.mark.full
def test_a_dask_cluster_gives_the_same_bytes(alone, tmp_path):
    """Its workers start in another folder, and each has two threads."""
    from distributed import LocalCluster

    terms = {"n_workers": 2, "threads_per_worker": 2, "host": "127.0.0.1"}
    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**terms, **loopback, local_directory=str(tmp_path / "dask")) as cluster:
        assert outputs(tmp_path, "--scheduler", cluster.scheduler_address) == alone[1]


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr("lasalle.lab.studies.workers._CONNECT", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(UserError, match=f"{address}: no Dask scheduler answers"):
            build()(["simulate", "--for", "1ms", "--scheduler", address], standalone_mode=False)


def test_only_these_two_need_the_extra(monkeypatch, tmp_path):
    for module in ("pyarrow", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    build()(["simulate", "--for", "1ms"], standalone_mode=False)
    for flag in ("--record", "--scheduler"):
        with pytest.raises(UserError, match=rf"{flag} needs the extra `lab`.*lasalle\[lab\]"):
            build()(["simulate", "--for", "1ms", flag, str(tmp_path / "x")], standalone_mode=False)
