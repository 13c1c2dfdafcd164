"""`lasalle play`, as a user runs it."""

import gzip
import json
import subprocess
import sys

import pytest

from lasalle.cli.play import play
from lasalle.config.textfile import read_text
from lasalle.scenario import player, script

STORY = """# Une histoire déjà vue.
class XYZ coa=1s
series XYZ071117C00045000 as=45C
series XYZ071117C00050000
member MM1 mm=XYZ

FUND buy 2 +1:XYZ071117C00050000,-1:45C @-0.50 coa=yes
MM1 respond L7 sell 2 @-0.52 id=r1
wait 1s
show 45C
> trade symbol=+1:XYZ071117C00050000,-1:45C qty=2 price=-0.52 buy=L7 sell=r1
"""
SPREAD = "+1:XYZ071117C00050000,-1:45C"


def lasalle(*arguments):
    command = [sys.executable, "-m", "lasalle", "play", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240)


@pytest.fixture
def story(tmp_path):
    path = tmp_path / "story.scenario"
    path.write_text(STORY, encoding="utf-8")
    return path


def printed(text):
    return [str(one.event) for one in player.play(script.parse(text, "story")).played]


def test_json_has_strings_for_prices_numbers_for_sizes_and_the_actions_line(story):
    done = lasalle(story, "--json", "--check")
    events = [json.loads(line) for line in done.stdout.splitlines()]
    assert (done.returncode, done.stderr) == (0, "1 as expected, 0 not\n")
    assert events[:4] == [
        {"event": "accepted", "id": "L7", "line": 7},
        {"event": "auction", "kind": "coa", "id": "L7", "symbol": SPREAD, "qty": 2, "line": 7},
        {"event": "accepted", "id": "r1", "line": 8},
        {"event": "trade", "symbol": SPREAD, "qty": 2, "price": "-0.52", "buy": "L7", "sell": "r1"}
        | {"via": "coa", "rule": "cuma", "line": 9},
    ]
    absent = dict.fromkeys(("bid", "bid_size", "ask", "ask_size"))
    assert events[-1] == {"event": "top", "symbol": "45C", **absent, "line": 10}


def test_only_a_terminal_gets_each_reason_in_words(tmp_path, monkeypatch, capsys):
    (path := tmp_path / "story").write_text("class XYZ\nFUND buy 100 XYZ @market id=b\n")
    cancelled = "cancelled id=b qty=100 reason=market"
    words = "  # a market order cannot rest, and nothing more could fill it"
    monkeypatch.setattr("lasalle_core.plugins.time_limit.TIME_LIMIT.turn_on", lambda: None)
    for terminal in (False, True):
        monkeypatch.setattr(sys.stdout, "isatty", lambda terminal=terminal: terminal)
        play([path])
        assert capsys.readouterr().out == f"accepted id=b\n{cancelled}{words * terminal}\n"


def test_real_processes_print_the_same_bytes(story):
    real, simulated = lasalle(story, "--cluster"), lasalle(story)
    assert (real.returncode, real.stderr, real.stdout) == (0, "", simulated.stdout)
    assert real.stdout.splitlines() == printed(STORY)


def test_a_difference_is_exit_status_1_and_only_with_check(story, tmp_path):
    wrong = tmp_path / "wrong.scenario"
    wrong.write_text(STORY.replace("qty=2", "qty=1"), encoding="utf-8")
    assert lasalle(wrong).returncode == 0
    done = lasalle(wrong, story, "--check")
    assert done.returncode == 1
    assert done.stderr.startswith(f"{wrong}, line 11: expected trade symbol={SPREAD} qty=1")
    assert done.stderr.endswith("1 as expected, 1 not\n")
    assert [line for line in done.stdout.splitlines() if "#" in line] == [
        f"# {wrong}",
        f"# {story}",
    ]


def test_a_mistake_in_any_file_is_one_message_and_nothing_is_played(story, tmp_path):
    bad = tmp_path / "bad.scenario"
    bad.write_text("class XYZ\nwait soon\n")
    for path, start in ((bad, f"{bad}, line 2: 'soon'"), (tmp_path / "none", f"{tmp_path}/none: ")):
        done = lasalle(story, path)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
        assert done.stderr.startswith(f"lasalle: {start}")


@pytest.mark.parametrize(
    "saved",
    [
        STORY.encode("utf-8-sig"),
        STORY.encode("utf-16"),
        STORY.replace("\n", "\r\n").encode("cp1252"),
        STORY.replace("\n", "\r").replace(" ", "\t").encode(),
        STORY.replace(" ", "\u00a0").replace("@-", "@\u2212").encode(),
        gzip.compress(STORY.encode(), mtime=0),
    ],
    ids=["byte-order-mark", "utf-16", "windows", "tabs", "word-processor", "gzip"],
)
def test_a_file_as_people_save_it(story, saved):
    story.write_bytes(saved)
    assert printed(read_text(story)) == printed(STORY)


MARKET = """class XYZ cob-origins=customer
series XYZ071117C00045000 as=45C
member MM1 mm=XYZ
MM1 quote XYZ 500@39.94 500@39.99
MM1 quote 45C 10@1.00 10@1.05
"""


def test_every_event_is_printed_once_and_book_by_book():
    story = """FUND buy 1 +100:XYZ,-1:45C @38.95 id=bw
        DESK buy 1 +100:XYZ,-1:45C @39.00 origin=bd id=firm
        DESK sell 100 XYZ @39.95 id=s1
        DESK replace firm qty=2
        show bw
        show nobody"""
    assert printed(MARKET + story) == [
        "accepted id=MM1",
        "accepted id=MM1",
        "accepted id=bw",
        "accepted id=firm",
        "routed id=firm qty=1 to=par",
        "marketable id=firm",
        "accepted id=s1",
        "trade symbol=XYZ qty=100 price=39.95 buy=bw sell=s1 via=book rule=time",
        "fill id=s1 qty=100 price=39.95 leaves=0 symbol=XYZ side=sell via=book rule=time",
        "trade symbol=45C qty=1 price=1.00 buy=MM1 sell=bw via=book rule=uma",
        "fill id=MM1 qty=1 price=1.00 leaves=9 symbol=45C side=buy via=book rule=uma",
        "fill id=bw qty=1 price=38.95 leaves=0 symbol=+100:XYZ,-1:45C side=buy via=cob rule=legs",
        "accepted id=firm qty=2 price=39.00 leaves=2",
        "routed id=firm qty=2 to=par",
        "marketable id=firm",
        "order id=bw filled=1 leaves=0 average=38.95 state=filled place=-",
        'rejected id=nobody code=unknown reason="there is no symbol, id or firm nobody"',
    ]


def test_a_firm_is_shown_as_a_dead_book_left_it():
    story = "FUND buy 1 +100:XYZ,-1:45C @39.00\nFUND sell 100 XYZ @market\nkill cbsx\nshow FUND"
    assert printed(MARKET + story)[-2:] == [
        "position member=FUND symbol=XYZ qty=0",
        "position member=FUND symbol=45C qty=-1",
    ]


def test_two_firms_may_use_one_id():
    story = "FUND buy 1 45C @0.90 id=a\nDESK buy 200 XYZ @39.00 id=a\nFUND cancel a\nshow a"
    assert printed(MARKET + story)[-2:] == [
        "cancelled id=a qty=1 reason=requested",
        "order id=a filled=0 leaves=200 average=- state=live place=book",
    ]


def test_what_happens_without_the_router_is_heard_when_it_is_back():
    story = "class XYZ opening=clock\nkill router\nwait 2s\nrestart XYZ\nrestart router"
    played = player.play(script.parse(story, "story")).played
    assert [(one.line, str(one.event)) for one in played] == [(5, "notice class=XYZ")]
