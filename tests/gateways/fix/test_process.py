"""The gateway as a process, on real sockets."""

import collections
import contextlib
import json
import resource
import socket
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from lasalle.cli import build
from lasalle.cluster.options import ClusterOptions
from lasalle.cluster.services import plan_services
from lasalle.config import load_plan
from lasalle.testing import Market
from lasalle_core.errors import UserError
from lasalle_core.net.status import read_status
from lasalle_gateways.fix.initiator import Initiator, cancel, connect, field, order
from lasalle_gateways.fix.peer import MAX_MESSAGE
from lasalle_gateways.fix.process import MAX_ANONYMOUS
from lasalle_gateways.fix.session import MAX_BACKLOG
from tests import manual
from tests.gateways.fix.engine import SocketEngine, expect
from tests.gateways.fix.rig import C45, C50, MARKET, P45
from tests.gateways.fix.test_orders import buy
from tests.gateways.fix.test_quickfix_days import listed, until


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    with Market(tmp_path_factory.mktemp("market"), toml=MARKET) as market:
        yield market


def dial(market):
    host, _, port = market.fix.rpartition(":")
    return socket.create_connection((host, int(port)), 60)


def log(market, name):
    return (market.data / "fix" / f"{name}.log").read_text()


def test_a_client_that_stops_reading_holds_up_nobody(market):
    deaf = SocketEngine("DEAF").connect(market.fix, buffer=4096)
    other = SocketEngine("OTHER").connect(market.fix)
    deaf.send(buy("rests", symbol=C50))
    expect(deaf.wait(), "150=0")
    echo = f"35=1|112={'x' * 200_000}"
    for round in range(2 * MAX_BACKLOG // len(echo)):
        with contextlib.suppress(ConnectionError):  # once it has been cut off
            deaf.send(echo)
        other.send(buy(round, price="0.05"))
        expect(other.wait(), "150=0")
    deaf.socket.close()
    assert "bytes are unread" in log(market, "DEAF.fix44")
    market.client("SELLER").sell(10, C50, "1.00")
    expect(deaf.connect(market.fix).wait(), "11=rests|39=2")


def test_bad_connections_harm_no_other(market):
    good = SocketEngine("GOOD").connect(market.fix)
    with contextlib.ExitStack() as stack:
        silent = [stack.enter_context(dial(market)) for _ in range(MAX_ANONYMOUS + 1)]
        assert silent[0].recv(1) == b""
        for noise in (b"GET / HTTP/1.1\r\n" * 9, b"8=FIX.4.4\x019=999999\x01"):
            with dial(market) as stranger:
                stranger.sendall(noise)
                assert stranger.recv(1) == b""
    greedy = SocketEngine("GREEDY").connect(market.fix)
    greedy.write(b"8=FIX.4.4\x019=%d\x01" % MAX_MESSAGE)
    assert "longer than the limit" in greedy.wait()[0][58]
    greedy.wait_for_the_end()
    good.write(b"noise\x01" * 1000)
    good.send(buy("a", price="0.05"))
    expect(good.wait(), "150=0")


def test_the_operator_drops_a_session_the_moment_it_has_logged_on(market):
    engine = SocketEngine("DROPPED").connect(market.fix)
    market.operator.drop("DROPPED/fix44")
    engine.wait_for_the_end()
    engine.connect(market.fix).send(buy("a", price="0.05"))
    expect(engine.wait(), "150=0")


def test_the_log_is_readable_and_keeps_no_password(market):
    engine = SocketEngine("LOGGED", "4.2").connect(market.fix, "95=6|96=secret|554=secret")
    engine.send(buy("line\nbreak", price="0.05"))
    engine.wait()
    engine.send("35=5")
    engine.wait_for_the_end()
    SocketEngine("LOGGED", "4.2").connect(market.fix, "141=Y")
    lines = log(market, "LOGGED.fix42").splitlines()
    assert [line.split()[1:3] for line in lines[:4]] == [
        ["in", "Logon"],
        ["out", "Logon"],
        ["in", "NewOrderSingle"],
        ["out", "ExecutionReport"],
    ]
    assert "|96=***|554=***|" in lines[0] and "|11=line\\nbreak|" in lines[2]


def test_the_initiator(market):
    initiator = Initiator(connect(market.fix), "QUICK")
    initiator.send([order("a", C45, "buy", 1, 500), cancel("b", "a", C45, "buy")])
    got = initiator.receive()
    got += initiator.receive() if len(got) < 2 else []
    assert [(field(each, 11), field(each, 150)) for each in got] == [("a", "0"), ("b", "4")]
    initiator.close()


@pytest.mark.parametrize("rounds", [2, pytest.param(12, marks=pytest.mark.full)])
def test_killing_the_gateway_under_load_loses_and_repeats_nothing(market, rounds):
    firm, each = f"LOAD{rounds}", 300
    seller = market.client("SELLER")
    seller.sell(rounds * each, P45, "1.00")
    engine = SocketEngine(firm).connect(market.fix)
    got = []
    for round in range(rounds):
        for number in range(each):
            engine.send(buy(f"{round}-{number}", qty=1, symbol=P45))
        got += engine.wait(1 + 37 * round)
        market.restart("fix")
        engine.wait_for_the_end()
        engine.connect(market.fix)
        got += engine.wait(2 * each * (round + 1) - len(got))
    told = collections.Counter((report[11], report[150]) for report in got)
    assert (len(told), set(told.values())) == (2 * rounds * each, {1})
    assert market.client(firm).positions() == {P45: rounds * each}


@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of another process's files")
def test_a_full_disk_gets_one_line_and_loses_nothing(tmp_path, capfd):
    with Market(tmp_path, toml=MARKET) as market:
        engine = SocketEngine("FUND").connect(market.fix)
        engine.send(buy("a", price="0.05"))
        expect(engine.wait(), "11=a|150=0")
        pid = next(it.pid for it in read_status(market.data).processes if it.name == "fix")
        size = (market.data / "fix/sessions.db-wal").stat().st_size
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, size))
        engine.send(buy("b", price="0.05"))
        engine.wait_for_the_end()
        market.restart("fix")
        expect(engine.connect(market.fix).wait(), "11=b|150=0")
        assert len(market.client("FUND").open_orders()) == 2
    assert "Traceback" not in capfd.readouterr().err


def test_a_store_is_not_blamed_for_a_disk_that_is_full_at_the_start(tmp_path):
    program = (
        "import resource\nfrom lasalle_gateways.fix.store import Store\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))\nStore('sessions.db')"
    )
    command = [sys.executable, "-c", program]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert "UserError: the FIX gateway cannot use its store sessions.db" in said
    assert "Keep the file" in said and "remove" not in said


def test_a_clean_stop_logs_sessions_out(tmp_path):
    examples = "".join(it.text for it in manual.examples("docs/fix-sessions.md", "toml"))
    with Market(tmp_path, toml=MARKET + examples) as market:
        desk = SocketEngine("DESK1", target="MYBROKER").connect(market.fix, "554=correct horse")
        expect(desk.heard, "35=A|49=MYBROKER|56=DESK1")
        expect(SocketEngine("FUND").connect(market.fix).wait(), "35=5")
        engine = SocketEngine("FUND").connect(market.fix, "554=correct horse")
    expect(engine.wait(), "35=5|58=the exchange is stopping")


def test_the_operator_sets_numbers_whether_the_gateway_runs_or_not(tmp_path):
    def command(*arguments):
        arguments = ["fix-sessions", "--data", str(tmp_path / "lasalle-data"), *arguments]
        result = CliRunner().invoke(build(), arguments)
        return str(result.exception) if result.exception else result.output

    assert "no FIX gateway has run" in command()
    with Market(tmp_path, toml=MARKET) as market:
        engine = SocketEngine("FUND").connect(market.fix)
        assert command().splitlines()[1].split()[:5] == ["FUND/fix44", "online", "2", "2", "0"]
        assert "there is no FIX session 'FNUD'" in command("FNUD")
        assert json.loads(command("FUND", "--next-in", "70", "--json"))[0]["next_in"] == 70
        engine.wait_for_the_end()
        market.kill("fix")
        assert command("FUND", "--next-out", "500").split()[-6:-1] == [
            *("FUND/fix44", "away", "70", "500", "0")
        ]
        market.restart("fix")
        engine.next_out, engine.next_in = 70, 500
        engine.connect(market.fix).send(buy("a"))
        expect(engine.wait(), "150=0|34=501")
    assert json.loads(command("--json"))[0]["next_out"] == 503


def test_no_id_repeats_after_a_fresh_start(tmp_path):
    tables = '[fix]\nkeep-days = 7\n[fix.sessions.DESK1]\nfirm = "FUND"\n'
    reports = []
    for _ in range(2):  # each starts as `up --fresh` does, at the same time on its clock
        with Market(tmp_path, toml=MARKET + tables) as market:
            desk = SocketEngine("DESK1").connect(market.fix)
            desk.send(buy("a"))
            reports += expect(desk.wait(), "150=0|34=2")
            for words in (f"fill FUND {reports[-1][37]} 4 @1.00", "cancel-order FUND a"):
                arguments = ["control", *words.split(), "--data", str(market.data)]
                assert CliRunner().invoke(build(), arguments).exit_code == 0
            reports += expect(desk.wait(2), "32=4", "150=4")
            desk.socket.close()
    assert (len({it[37] for it in reports}), len({it[17] for it in reports})) == (2, 6)


def test_off_loopback_it_needs_passwords(tmp_path):
    (tmp_path / "market.toml").write_text(f'{MARKET}[fix]\nhost = "0.0.0.0"')
    with pytest.raises(UserError, match=r"market.toml.*FIX needs passwords"):
        plan_services(load_plan(tmp_path / "market.toml", [], False), ClusterOptions())


@pytest.mark.full
@pytest.mark.timeout(600)
def test_a_reset_after_45000_missed_fills(tmp_path):
    with Market(tmp_path, toml=MARKET) as market:
        fund, seller = SocketEngine("FUND").connect(market.fix), market.client("SELLER")
        fund.send(buy("a", qty=45_000))
        fund.wait()
        fund.socket.close()
        for lot in range(1, 10):
            with seller.batch():
                for _ in range(5_000):
                    seller.sell(1, C45, "1.00", wait=False)
            until(lambda lot=lot: listed(market)[0]["waiting"] == 5_000 * lot)
        got = fund.connect(market.fix, "141=Y").wait(45_000)
        assert [int(report[14]) for report in got] == list(range(1, 45_001))


@pytest.mark.full
@pytest.mark.timeout(600)
def test_450_sessions_that_quoted_and_left_lock_nobody_out(tmp_path):
    firms = "".join(f'[member.M{number}]\nmm = ["XYZ"]\n' for number in range(3))
    with Market(tmp_path, toml=MARKET + firms) as market:
        for number in range(450):
            maker = SocketEngine(f"M{number % 3}")
            maker.header = f"50={number}"
            maker.connect(market.fix).send(f"35=S|117=q|55={C45}|132=1|134=10")
            expect(maker.wait(), "297=0")
            maker.socket.close()
        market.restart("fix")
        fund = SocketEngine("FUND").connect(market.fix)
        fund.send(buy("a"))
        expect(fund.wait(), "150=0")
