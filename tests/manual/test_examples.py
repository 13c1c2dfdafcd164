"""Runs every example in the manual: as written, or by the test below that claims it."""

import dataclasses
import datetime
import importlib.util
import json
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from lasalle import Client
from lasalle.cluster.configuration import KEYS, read_options
from lasalle.cluster.multihost.loopback import ProcessGroup, free_ports, nats_server
from lasalle.cluster.options import ClusterOptions
from lasalle.config import load_plan
from lasalle.config.plan import STARTER
from lasalle.testing import Market
from lasalle_core.net import curve
from tests.lasalle.cluster.conftest import lasalle  # noqa: F401
from tests.lasalle.history.folders import trade
from tests.manual import PAGES, examples, find_examples, read, walks
from tests.manual.running import (
    CLAIMS,
    NOT_RUN,
    check_claims,
    covers,
    page,  # noqa: F401
    run,
    run_process,
    unclaimed,
)

# ruff: noqa: F811

EVERY_EXAMPLE = [example for name in PAGES for example in find_examples(name, read(name))]
HOSTS = {"alpha": "127.0.0.1", "beta": "127.0.0.2", "gamma": "127.0.0.3"}
FIGURE = re.compile(r"([+-]?[\d.]+) \u00b1 ([\d.]+)")


def pytest_generate_tests(metafunc):
    """This runs once the whole module is imported, when every claim has been made."""
    if "unclaimed_example" in metafunc.fixturenames:
        metafunc.parametrize("unclaimed_example", unclaimed(EVERY_EXAMPLE, CLAIMS), ids=str)


def test_as_written_in_an_empty_folder(unclaimed_example, tmp_path):
    run(unclaimed_example, tmp_path)


def test_the_claims_and_the_reasons_match_the_pages():
    check_claims(EVERY_EXAMPLE, CLAIMS)
    assert NOT_RUN.keys() <= {
        (name, it.language) for it in EVERY_EXAMPLE for name in (it.page, "*")
    }


@covers("README.md", python=1)
def test_the_readmes_buy_write(page):
    with Market(page.folder, settings={"coa": "10ms"}, clock="wall", fix=False):
        printed = page.run(page.only("python"))
    assert printed == "filled 1 38.81 {'XYZ': 100, 'XYZ071117C00045000': -1}\n"


@covers("docs/tutorial.md", sh=6, python=4)
def test_the_tutorial_word_for_word(page, lasalle):
    walks.do_the_tutorial(page, lasalle)


@covers("examples/README.md", sh=7)
def test_the_programs_in_examples(page, lasalle, monkeypatch):
    monkeypatch.setenv("PYTEST_PLUGINS", "lasalle.testing")  # as an install would have it
    walks.run_the_programs(page, lasalle)


@pytest.mark.full
@pytest.mark.parametrize("line", re.findall(r"^\|.*\| `lasalle (.*?)`", read("README.md"), re.M))
def test_the_readmes_table_of_jobs(line, lasalle, need):
    (chain,), (story,) = examples("docs/chains.md", "sh"), examples("docs/scenarios.md", "scenario")
    run(chain, lasalle.folder)
    (lasalle.folder / "chain.csv").rename(lasalle.folder / "spy.csv")
    (lasalle.folder / "story.scenario").write_text(story.text)
    if "--prometheus" in line:
        need(shutil.which("prometheus"), "prometheus")
    if line.startswith(("explain", "statement")):
        trade(lasalle.data)
        line = line.replace("ORDER-ID", "a")
    words = shlex.split(line)
    brief = {"up": ["--port", "0", "--for", "1s"], "simulate": ["--for", "5s"]}.get(words[0], [])
    done = lasalle.run(*words, *brief)
    assert done.returncode == 0 and done.stdout, done.stderr


def run_on_the_starter_market(page, api=False):
    config = page.folder / "lasalle.toml"
    config.write_text(STARTER.read_text())
    roomy = {"coa": "2s"}  # for answering on a busy machine
    with Market(page.folder, config, settings=roomy, clock="wall", fix=False, api=api) as market:
        for example in page.examples("python") + page.examples("sh"):
            assert example.output
            page.run(example, market.address)


@covers("docs/client.md", python=6)
def test_trading_from_python(page):
    run_on_the_starter_market(page)


@covers("docs/http.md", sh=1)
def test_trading_with_curl(page, need):
    need(shutil.which("curl") and shutil.which("jq"), "curl and jq")
    run_on_the_starter_market(page, api=True)


@covers("docs/strategies.md", python=1)
def test_a_strategy(page):
    run_on_the_starter_market(page)


@covers("docs/operator.md", python=1, sh=2)
def test_operating(page):
    run_on_the_starter_market(page)


@covers("docs/wire.md", python=1)
def test_a_plain_client_that_imports_nothing_of_ours(page):
    imported = re.findall(r"import (\w+)", page.only("python").text)
    assert set(imported) == {"sys", "uuid", "msgpack", "zmq"}
    run_on_the_starter_market(page)


@covers("docs/testing.md", python=1)
def test_a_users_own_tests(page):
    def under_pytest(example, folder):
        (folder / "test_mine.py").write_text(example.text)
        command = [sys.executable, "-m", "pytest", "-p", "lasalle.testing", "--strict-markers"]
        return run_process(example, folder, *command, timeout=200)

    assert "2 passed" in page.run(page.only("python"), runner=under_pytest)


@covers("docs/access.md", sh=1, toml=1, python=2)
def test_connecting_with_keys(page, lasalle):
    assert "revoked MM1" in page.run(page.only("sh"))
    page.run(page.only("toml"))
    lasalle.up("market.toml")
    for example in page.examples("python"):
        page.run(example, lasalle.status()["orders"])


@covers("docs/configuration.md", toml=1)
def test_the_configuration(page):
    page.run(page.only("toml"))
    xyz, abc = load_plan(page.folder / "market.toml").listings
    assert (len(xyz.series), xyz.settings.allocation, xyz.settings.coa) == (44, "pro-rata", 10**9)
    assert [(member.firm, member.lead) for member in abc.members] == [("MM1", True)]


@covers("docs/venue.md", toml=1, sh=1, ini=1)
def test_a_shared_venue(page, lasalle):
    page.run(page.only("toml"))
    page.run(page.only("ini"), runner=lambda example, folder: example.text)
    assert page.only("ini").text == read("deploy/lasalle.service")
    lasalle.up("market.toml")
    expiry = datetime.date.today() + datetime.timedelta(days=400)
    script = page.only("sh").text.replace("2030-01-18", str(expiry))
    page.run(page.only("sh")._replace(text=script.replace("300118", f"{expiry:%y%m%d}")))
    with Client("MM2", lasalle.data) as maker:
        assert (maker.settings("XYZ")["sal"], len(maker.series("NEW"))) == ("500ms", 11)
        assert all(maker.top(symbol).ask for symbol in maker.series("NEW"))


@pytest.mark.full
def test_systemd_accepts_the_unit(tmp_path, need):
    analyze = need(shutil.which("systemd-analyze"), "systemd-analyze")
    unit = read("deploy/lasalle.service").replace("/opt/lasalle/bin/lasalle", sys.executable)
    (tmp_path / "lasalle.service").write_text(unit)
    done = subprocess.run([analyze, "verify", tmp_path / "lasalle.service"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


@covers("docs/chains.md", sh=1)
def test_reading_a_chain(page, lasalle):
    assert page.run(page.only("sh")) == page.only("sh").output
    facts = json.loads(lasalle.run("chain", "chain.csv", "--json").stdout)
    counts = {"class": "F", "date": "2024-05-17", "series": 3, "two_sided": 2, "expired": 1}
    assert facts.items() >= counts.items()
    assert all(f"`{key}`" in read("docs/chains.md") for key in facts)
    assert "absent.csv: cannot be read" in lasalle.fails("chain", "absent.csv")


@covers("docs/running.md", toml=1)
def test_the_cluster_table_shows_every_key_with_its_default(page):
    page.run(page.only("toml"))
    options = read_options(load_plan(page.folder / "market.toml"), None, None, False)
    assert dataclasses.asdict(options) == dataclasses.asdict(ClusterOptions())
    assert set(re.findall(r"^(?:# )?([a-z-]+) =", page.only("toml").text, re.M)) == set(KEYS)


def run_each_in_its_own_folder(page, edit=str, **options):
    """Run a page's shell examples, and yield each with its folder and what it printed."""
    for example in page.examples("sh"):
        (folder := page.folder / str(example.line)).mkdir()
        edited = example._replace(text=edit(example.text))
        yield example, folder, page.run(edited, folder=folder, **options)


@pytest.mark.full
@covers("docs/running.md", sh=2)
def test_starting(page):
    for _, folder, _ in run_each_in_its_own_folder(page):
        assert list(folder.glob("*/journal/cbsx/*.snapshot"))


@pytest.mark.full
@covers("docs/recovery.md", sh=1)
def test_resuming(page):
    page.run(page.only("sh"))
    assert list(page.folder.glob("*/journal/cbsx/*.snapshot"))


@covers("docs/scenarios.md", sh=2)
def test_playing_a_scenario(page):
    for example in page.examples("sh"):
        assert page.run(example)


@covers("docs/explain.md", python=1, sh=1)
def test_explaining_a_fill(page):
    with Market(page.folder, STARTER, clock="wall", fix=False):
        page.run(page.only("python"))
        page.run(page.only("sh"))


@covers("docs/statement.md", python=1, sh=1)
def test_a_statement(page):
    with Market(page.folder, STARTER, clock="wall", fix=False):
        page.run(page.only("python"))
        page.run(page.only("sh"))


@covers("docs/plugins.md", python=1, sh=1)
def test_a_plugin(page):
    page.run(page.only("python"))
    (page.folder / "largest.py").write_text(page.only("python").text)
    page.run(page.only("sh"))
    assert "allocation=largest" in (page.folder / "study.txt").read_text()


@covers("docs/verify.md", sh=1, python=1)
def test_verifying_and_exporting(page):
    assert "\nsound: 6 books" in page.run(page.only("sh"))
    assert page.run(page.only("python")).startswith("[")


@covers("docs/fix.md", sh=1, python=1)
def test_a_buy_write_with_quickfix(page, need):
    need(importlib.util.find_spec("quickfix"), "the package quickfix-py")
    page.run(page.only("sh"))
    page.run(page.only("python"))


@covers("docs/monitoring.md", sh=1)
def test_starting_prometheus(page, need):
    need(shutil.which("prometheus"), "prometheus")
    assert re.search(r"prometheus +http://", page.run(page.only("sh")))


@covers("docs/performance.md", sh=1)
def test_a_benchmark(page):
    assert "complex-growth" in page.run(page.only("sh")).splitlines()[4]


@covers("docs/simulation.md", sh=1, python=1)
def test_simulating(page):
    assert "effective spread" in page.run(page.only("sh"))
    assert page.run(page.only("python")) == page.only("python").output


def after_writing_the_market(command):
    (market,) = examples("docs/studies.md", "toml")
    return f"cat > study.toml <<'END'\n{market.text}\nEND\n{command.strip()}"


@covers("docs/studies.md", sh=4)
def test_each_study_starts(page):
    def briefly(command):
        return f"{after_writing_the_market(command)} --for 2s --seeds 1 --jobs 1"

    for _, folder, printed in run_each_in_its_own_folder(page, briefly):
        assert "Fill rates" in printed
        assert len(list(folder.glob("*.html"))) == 1


@pytest.mark.full
@pytest.mark.timeout(3_600)
@covers("docs/studies.md", sh=4)
def test_each_study_gives_the_manuals_figures(page):
    """Within their intervals, since another platform may round its way to other trades."""
    for study, _, printed in run_each_in_its_own_folder(
        page, after_writing_the_market, timeout=1_200
    ):
        section = next(part for part in read(study.page).split("\n## ") if study.text in part)
        rows = [row for row in section.splitlines() if row.startswith("|") and FIGURE.search(row)]
        assert rows
        for row in rows:
            name = row.removeprefix("| ").partition(",")[0]
            line = [line for line in printed.splitlines() if line.startswith(f"  {name}  ")][-1]
            for (stated, margin), (mean, _) in zip(*map(FIGURE.findall, (row, line)), strict=True):
                assert float(mean) == pytest.approx(float(stated), abs=float(margin)), line


def run_the_covered_call(page, seeds):
    (page.folder / "covered.py").write_text(page.only("python").text)
    page.run(page.only("toml"))
    page.run(page.only("python"))
    commands = page.only("sh")
    edited = commands._replace(text=commands.text.replace("--seeds 40", f"--seeds {seeds}"))
    return page.run(edited, timeout=600).splitlines()


@covers("docs/covered-call.md", toml=1, python=1, sh=1)
def test_the_covered_call_starts(page):
    fees = [line.split()[1] for line in run_the_covered_call(page, 1) if line.startswith("  fees")]
    assert fees == ["0.00", "6.50"]


@pytest.mark.full
@pytest.mark.timeout(700)
@covers("docs/covered-call.md", toml=1, python=1, sh=1)
def test_the_covered_call_gives_the_manuals_figures(page):
    printed = [line for line in run_the_covered_call(page, 40) if line.startswith("  P&L  ")]
    (row,) = [it for it in read("docs/covered-call.md").splitlines() if it.startswith("| P&L")]
    found = FIGURE.findall(" ".join(printed).replace(",", ""))
    for (stated, margin), (mean, _) in zip(FIGURE.findall(row), found, strict=True):
        assert float(mean) == pytest.approx(float(stated), abs=float(margin))


@pytest.mark.full
@pytest.mark.skipif(sys.platform != "linux", reason="needs several loopback addresses")
@covers("docs/hosts.md", toml=1, sh=2, python=1)
def test_several_hosts_on_three_loopback_addresses(page, need):
    program = need(nats_server(), "nats-server")
    first = free_ports(40)
    nats_ports = {"4222": first + 38, "6222": first + 39, "8222": first + 37}

    def port(written):
        return str(nats_ports.get(written[1]) or first + int(written[1]) - 7007)

    def here(text):
        text = re.sub(r"\b(\d{4})\b(?!-)", port, text)
        return re.sub("|".join(HOSTS), lambda it: HOSTS[it[0]], text)

    def start_each_line_on_its_hosts(example, folder):
        for line in reversed(example.text.splitlines()):
            command, hosts = line.split("# on ")
            for host in hosts.split(", "):
                name, *words = shlex.split(here(re.sub(r"HOST|0\.0\.0\.0", host, command)))
                start = [sys.executable, "-m", name] if name == "lasalle" else [program]
                troupe.run(f"{len(troupe.processes)}-{host}", [*start, *words])

    table, member = (it._replace(text=here(it.text)) for it in map(page.only, ("toml", "python")))
    starting, afterwards = page.examples("sh")
    with ProcessGroup() as troupe:
        page.folder = troupe.folder
        curve.make_member_key(page.folder / "lasalle-keys", "FUND")
        current = " v2.9." not in subprocess.check_output([program, "-v"], text=True)
        settings = read("deploy/kubernetes/nats.conf") if current else "jetstream {}"
        (page.folder / "nats.conf").write_text(settings)
        page.run(table)
        page.run(starting, runner=start_each_line_on_its_hosts)
        assert page.run(afterwards).endswith("XYZ is on shard-1\n")
        page.run(member)
        targets = page.folder / "lasalle-data/shard-1/prometheus/targets.json"
        labels = [target["labels"] for target in json.loads(targets.read_text())]
        assert len(labels) == 7
        assert {"instance": "shard-0.2", "role": "shard", "shard": "0"} in labels
