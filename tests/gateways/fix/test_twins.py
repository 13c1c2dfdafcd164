"""Each part that is tuned for speed beside its plain twin, on seeded and damaged input."""

import random
from collections import Counter

import pytest

from lasalle_gateways.fix import logs, shapes, templates
from lasalle_gateways.fix.catalog import Catalog
from lasalle_gateways.fix.dictionary import CBOE, STANDARD
from lasalle_gateways.fix.framing import Clock, frame
from lasalle_gateways.fix.key_filter import KeyFilter
from lasalle_gateways.fix.reading import FixMessage
from lasalle_gateways.fix.store import Store, StoredMap
from lasalle_gateways.fix.writing import Dialect
from tests.gateways.fix.rig import C45, C50, MARKET, Rig
from tests.gateways.fix.test_fuzz import ODD_VALUES, SAMPLES, mutate, send_once

WITH_FEES = MARKET.replace('coa = "1s"', 'coa = "1s"\nfee-customer = "0.25"')
HEADER = "34=7|49=FUND|56=LASALLE|52=20071025-14:30:00.123|43=N"
STRAY = "\x01\x01= \n09-.Y\xb2"


def framed(text):
    type, _, body = text.partition("|")
    content = f"{type}|{HEADER}|{body}".strip("|") + "|"
    return frame("FIX.4.4", content.replace("|", "\x01")).decode("latin-1")


def damaged(draw, text):
    """Change a value, or else a few characters anywhere."""
    if draw.random() < 0.5:
        fields = text.split("\x01")
        at = draw.randrange(len(fields) - 1)
        fields[at] = f"{fields[at].partition('=')[0]}={draw.choice(ODD_VALUES)}"
        return "\x01".join(fields)
    at = draw.randrange(len(text))
    return text[:at] + draw.choice(["", *STRAY]) + text[at + draw.randrange(3) :]


def all_of(message):
    head = (message.version, message.type, message.name, message.number, message.text)
    noted = (list(message.own), list(message.unsupported), message.groups, message.fault)
    return (*head, list(message.items()), *noted)


@pytest.mark.parametrize("dictionary", [STANDARD, CBOE], ids=["standard", "cboe"])
def test_a_shape_reads_what_the_full_reading_does_and_nothing_that_it_faults(dictionary):
    draw, own, counts = random.Random(1), frozenset({"7777"}), Counter()
    extras = ["", "|7777=x|15=USD|7777=y", "|47=A|377=N", "|354=3|355=a|b"]
    for sample in SAMPLES:
        text, known = framed(sample.rstrip("|") + draw.choice(extras)), shapes.KnownShapes()
        for _ in range(3):
            known.learn(FixMessage(text, dictionary, own), own)
        for each in [text, *(damaged(draw, text) for _ in range(150))]:
            quick = known.read(each)
            counts[quick is not None] += 1
            if quick is not None:
                assert all_of(quick) == all_of(FixMessage(each, dictionary, own))
    assert min(counts[True], counts[False]) > 300


@pytest.mark.parametrize("field", ["47=|", "47=||", "54=1|2", "38=", "59=00", "11=a|11=b"])
def test_a_value_never_runs_into_the_next_field(field):
    good = framed(f"35=D|11=a|55={C45}|54=1|38=1|40=1|47=A|59=0")
    known, tag = shapes.KnownShapes(), field.partition("=")[0]
    for _ in range(3):
        known.learn(FixMessage(good), frozenset())
    head, _, rest = good.partition(f"\x01{tag}=")
    bad = f"{head}|{field}|".replace("|", "\x01") + rest.partition("\x01")[2]
    assert known.read(good).shape
    assert known.read(bad) is None


def test_a_connection_keeps_only_so_many_shapes():
    known = shapes.KnownShapes()
    texts = [
        framed(f"35=F|41=a|11=b{'|377=N' * (count // 9)}{'|47=A' * (count % 9)}")
        for count in range(65)
    ]
    for text in texts:
        for _ in range(3):
            known.learn(FixMessage(text), frozenset())
    assert [text for text in texts if known.read(text) is not None] == texts[-1:]


@pytest.mark.parametrize(("repeats", "learnt"), [(40, True), (70, False)])
def test_a_long_run_of_tags_is_not_learnt(repeats, learnt):
    known, text = shapes.KnownShapes(), framed(f"35=F|41=a|11=b{'|377=N' * repeats}")
    for _ in range(3):
        known.learn(FixMessage(text), frozenset())
    assert (known.read(text) is not None) == learnt


INSTRUMENTS = [
    *[f"55={C45}", f"55={C50}", f"55={C45}", "55=XYZ", "55=NONE"],
    *(f"55=XYZ|167=OPT|200=200711{day}|201=1|202=45" for day in ("|205=17", "")),
]
TERMS = [
    *["59=0"] * 4,
    *("59=1", "59=3", "59=6", "59=6|432=20071030", "59=6|126=20071030-15:00:00", "110=5"),
    *("1=A|77=O", "1=B|77=C", f"1={'x' * 70}|77=D", "18=G", "18=6", "18=?", "7777=one", "7777=two"),
    *("15=USD", "15=EUR", "47=C|9303=P", "47=F|9303=R", "97=Y", "97=N"),
]


def orders(draw, count):
    """Yield orders, cancels and replaces in a few shapes, of which some are wrong."""
    sent = {0: (INSTRUMENTS[0], "1", TERMS[0])}
    for number in range(1, count):
        id = number if draw.random() < 0.95 else draw.choice([number - 1, "x" * 65])
        old = draw.choice(list(sent)[-6:])
        instrument, side, terms = sent[old]
        limit = f"38={draw.choice([5, 5, 10, 0, 1.5])}|40=2|44={draw.choice([1, 1.05, 1.1, 1.2])}"
        kind = draw.random()
        if kind < 0.6:
            instrument = draw.choice(INSTRUMENTS[: draw.choice([1, 3, None])])
            side, terms = draw.choice("1125"), draw.choice(TERMS[: draw.choice([6, None, None])])
            sent[id] = (instrument, side, terms)
            limit = draw.choice([*[limit] * 8, "38=1|40=1|44=9", "38=2|40=4|44=2|99=2"])
            text = f"35=D|11={id}|{instrument}|54={side}|{limit}|{terms}"
        elif kind < 0.8:
            text = f"35=F|41={old}|11={id}|{instrument}|54={draw.choice([side, side, '2'])}"
        else:
            text = f"35=G|41={old}|11={id}|{instrument}|54={side}|{limit}"
        yield mutate(draw, text) if draw.random() < 0.15 else text


def play(folder, version, target, logon, table):
    """Give all that a session and its drop copy hear in a seeded day, and all that is stored."""
    folder.mkdir()
    rig, draw = Rig(folder, market=WITH_FEES), random.Random(f"{version} {target} {logon}")
    rig.describe("FUND", **{"pass-over": [7777]}, **table)
    rig.describe("WATCH", firm="FUND", **{"drop-copy": "orders"})
    rig.maker.quote(C45, "1.00", 300, "1.20", 300)
    fund, copy = rig.logon("FUND", version, target, logon), rig.logon("WATCH", version)
    for number, text in enumerate(orders(draw, 400)):
        if draw.random() < 0.3:
            fund.send(text)
            fund.sent[fund.next_out - 1] = "35=0"
        else:
            send_once(fund, text)
        if number == 300:
            rig.settle()
            rig.operator.end_of_day()
    rig.settle()
    rows = rig.store.db.execute("SELECT * FROM rows").fetchall()
    return [each.raw for each in fund.heard], [each.raw for each in copy.heard], rows


@pytest.mark.parametrize(
    "session",
    [
        ("4.4", "LASALLE", "", {}),
        ("4.2", "LASALLE", "9000=Y", {"strict": True}),
        ("4.2", "CBOE", "", {}),
        ("4.4", "LASALLE", "9000=Y", {"pending": True}),
    ],
    ids=["4.4", "4.2 strict", "cboe", "pending"],
)
def test_the_short_ways_say_and_store_what_the_long_ones_do(tmp_path, monkeypatch, session):
    calls = Counter()

    def count(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *it: calls.update([name]) or function(*it))

    count(Catalog, "symbol")
    count(Dialect, "write")
    quick = play(tmp_path / "quick", *session)
    short = calls.copy()
    calls.clear()
    monkeypatch.setattr(shapes, "_SIGHTINGS", 0)  # so no message has a shape
    monkeypatch.setattr(templates, "_AFTER_PRICE", frozenset())  # and no order fits a template
    for tuned, plain in zip(quick, play(tmp_path / "plain", *session), strict=True):
        assert tuned == plain
    assert short["write"] < calls["write"] - 100
    assert short["symbol"] < calls["symbol"] - 50 or session[3] == {"pending": True}
    for type in ("150=0", "150=4", "150=5", "150=8", "35=9", "35=3", "58=trade"):
        assert any(f"\x01{type}" in each for each in quick[0]), type


@pytest.mark.parametrize("filtered", [False, True])
def test_a_stored_map_is_a_dictionary_that_outlives_its_process(tmp_path, filtered):
    draw, plain = random.Random(2), {}

    def key():
        return f"{draw.randrange(6_000):04d}"

    for _ in range(3):
        store = Store(tmp_path / "store.db", sync=False)
        ours = StoredMap(store, "ours", int, cached=False, filtered=filtered)
        other = StoredMap(store, "other", int)
        for step in range(6_000):
            at, action = key(), draw.random()
            if action < 0.3:
                plain[at] = step
                ours.put(at, step)
                other.put(at, -1)
            elif action < 0.35:
                plain.pop(at, None)
                ours.put(at, None)
            elif action < 0.355:
                last = f"{int(at) + draw.randrange(30):04d}"
                plain = {it: value for it, value in plain.items() if not at <= it <= last}
                ours.remove_between(at, last)
            elif action < 0.36:
                store.commit()
            else:
                assert ours.get(at) == plain.get(at)
        assert list(ours.items("")) == sorted(plain.items())
        store.commit()
        store.close()


def test_a_busy_map_stops_asking_the_store_for_new_keys():
    store, statements = Store(":memory:"), []
    ids = StoredMap(store, "ids", int, filtered=True)
    store.db.set_trace_callback(statements.append)
    assert not any(ids.get(f"new{number}") for number in range(2_000))
    assert len(statements) < 250


def test_a_filter_loses_no_key_and_rules_out_most_others():
    keys = KeyFilter()
    for number in range(5_000):
        keys.add(f"in{number}")
    assert all(keys.may_hold(f"in{number}") for number in range(5_000))
    assert sum(keys.may_hold(f"out{number}") for number in range(5_000)) < 50


def test_a_log_has_the_same_lines_however_they_are_batched(tmp_path):
    draw, clock = random.Random(3), Clock()
    log, plain = logs.FixLog(tmp_path / "log", clock, set()), []
    for _ in range(1_500):
        text = framed(draw.choice([*SAMPLES, "35=A|554=x", "35=A|95=1|96=x", "35=BE|925=x"]))
        note = (draw.choice(["in", "out"] * 9 + ["note"]), draw.choice([text, damaged(draw, text)]))
        log.note(*note)
        plain.append(logs._line(clock.stamp, *note))
        if draw.random() < 0.5:
            log.write()
    log.close()
    assert (tmp_path / "log").read_text() == "".join(plain)
