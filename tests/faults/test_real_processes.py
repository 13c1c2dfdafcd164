import pytest

from tests.faults import kills, memory, restart


@pytest.mark.timeout(1_800)
@pytest.mark.parametrize("count", [4, pytest.param(100, marks=pytest.mark.full)])
def test_sigkills_under_the_demo_lose_and_repeat_nothing(tmp_path, count):
    problems, figures = kills.run(tmp_path, count, seed=1)
    assert problems == []
    assert figures["kills of a cbsx"] == figures["kills of a router"] == count // 4
    assert figures["reservations"] >= 2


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
