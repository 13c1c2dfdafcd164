import sys

import pytest

from tests.faults import greed, kills, memory, restart


@pytest.mark.timeout(1_800)
@pytest.mark.parametrize(
    ("count", "demo"),
    [(6, False), *(pytest.param(*it, marks=pytest.mark.full) for it in ((60, False), (12, True)))],
)
def test_sigkills_under_load_lose_and_repeat_nothing(tmp_path, count, demo):
    problems, figures = kills.run(tmp_path, count, seed=1, demo=demo)
    assert problems == []
    by_role = [figures[f"kills of a {role}"] for role in kills.ROLES]
    assert sum(by_role) == count and all(by_role)
    assert figures["reservations"] >= 2 and figures["fills by FIX"] >= 2


@pytest.mark.full
@pytest.mark.parametrize("case", [case for case in greed.CASES if case != "large-frames"])
def test_no_session_takes_the_router_or_a_shard_past_its_bound(need, case):
    """Large frames are left out: ZeroMQ reads those ahead for as long as the router has no core."""
    need(sys.platform == "linux", "Linux, to read a process's peak memory")
    growth = greed.measure(case)
    assert max(growth.values()) < greed.TIGHTER.get(case, greed.BOUND), growth


@pytest.mark.full
def test_the_restart_trial_finds_its_orders_again(capsys):
    restart.main(10_000)
    assert "killed just before a snapshot" in capsys.readouterr().out


@pytest.mark.full
def test_the_memory_trial_reads_every_process(capsys):
    memory.real(0)
    _, names, megabytes = map(str.split, capsys.readouterr().out.splitlines())
    assert {"launcher", "router", "shard-0", "cbsx", "demo"} <= set(names)
    assert all(float(each) > 1 for each in megabytes[1:])
