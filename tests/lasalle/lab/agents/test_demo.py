"""`lasalle up --demo`, with real processes."""

import os
import signal
import subprocess
import time

import pytest

from lasalle import Client
from lasalle.lab.demo.ticker import describe
from tests.lasalle.cluster.conftest import lasalle  # noqa: F401
from tests.lasalle.config.chains.test_layouts import OLD_CBOE
from tests.upgrade import released

PATIENCE = 120
BARE = "[page]\nenabled = false\n[fix]\nenabled = false\n"
A, B, P = "XYZ071117C00045000", "XYZ071117C00047500", "XYZ071117P00045000"


@pytest.mark.parametrize(
    ("symbol", "words"),
    [
        ("XYZ", "shares"),
        (B, "17Nov07 47.5C"),
        (f"+100:XYZ,-1:{A}", "buy-write 17Nov07 45C"),
        (f"+100:XYZ,-1:{B},+1:{P}", "stock with 17Nov07 47.5C/45P"),
        (f"+1:{A},-1:{B}", "vertical 17Nov07 45C/47.5C"),
        (f"+1:{A},+1:{P}", "straddle 17Nov07 45C/45P"),
        (f"+1:{A},-1:XYZ071222C00045000", "spread 17Nov07/22Dec07 45C/45C"),
    ],
)
def test_the_ticker_names_what_traded(symbol, words):
    assert describe(symbol, "XYZ") == words


def watch_for(data, wanted):
    """Until the feed has shown each of these: a class's stock-option trade, or an auction's end."""
    left, end = set(wanted), time.monotonic() + PATIENCE
    with Client("WATCHER", data) as watcher:
        watcher.follow()
        while left and time.monotonic() < end:
            for event in watcher.feed(timeout=1):
                if event.kind == "print" and event.symbol.startswith("+100:"):
                    left.discard(event.class_name)
                elif event.kind == "auction-ended":
                    left.discard(event.state)
                elif event.kind == "status" and event.reason == "rotation":
                    left.discard("opening")
    assert not left


def test_a_chain_trades_and_the_terminal_shows_it(lasalle):  # noqa: F811
    (lasalle.folder / "bare.toml").write_text(BARE)
    (lasalle.folder / "f.csv").write_text(OLD_CBOE)
    launcher = lasalle.up("bare.toml", "--chain", "f.csv", "--demo")
    watch_for(lasalle.data, {"F", "coa"})
    shown = next(line for line in launcher.stdout if "19Feb11 17.5" in line)
    assert shown.split()[1] == "F"
    assert lasalle.stop() == 0
    assert "Traceback" not in lasalle.errors()


@pytest.mark.full
def test_the_demo_goes_on_through_crashes_and_in_a_resumed_folder(lasalle):  # noqa: F811
    everything = {"XYZ", "ABC", "IDX", "sal", "hal", "coa", "aim"}
    lasalle.up("--demo")
    watch_for(lasalle.data, everything)
    for process in lasalle.status()["processes"]:
        if process["role"] in ("router", "shard", "cbsx"):
            os.kill(process["pid"], signal.SIGKILL)
    watch_for(lasalle.data, everything)
    assert lasalle.stop() == 0
    lasalle.up("--demo")
    watch_for(lasalle.data, {*everything, "opening"})


@pytest.mark.full
def test_a_resumed_chain_trades_without_its_file(lasalle):  # noqa: F811
    (lasalle.folder / "f.csv").write_text(OLD_CBOE)
    lasalle.up("--chain", "f.csv", "--demo")
    assert lasalle.stop() == 0
    lasalle.up("--demo")
    watch_for(lasalle.data, {"F"})


@pytest.mark.full
def test_the_first_releases_demo_resumes_with_no_warning(lasalle, tmp_path_factory):  # noqa: F811
    if not released.git_has_it():
        pytest.skip("needs the first release's commit in git")
    release = released.check_out(tmp_path_factory.mktemp("first-release"))
    everything = {"XYZ", "ABC", "IDX", "sal", "hal", "coa"}
    command = [*release.command, "up", "--demo", "--port", "0", "--data", lasalle.data]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as launcher:
        try:
            assert any(" at " in line and "auction" in line for line in launcher.stdout)
        finally:
            launcher.terminate()
            launcher.communicate(timeout=PATIENCE)
    assert launcher.returncode == 0
    lasalle.up("--demo")
    watch_for(lasalle.data, everything)
    assert lasalle.stop() == 0
    (logged,) = lasalle.errors().splitlines()
    assert " INFO " in logged and "resumed the market" in logged
