"""A store that the first release's gateway left in a crash opens whole, and trades on."""

import shutil
import sqlite3

import msgspec
import pytest

from lasalle_core.values.times import DAY
from lasalle_gateways.fix.store import FORMAT, Store
from tests.gateways.fix.engine import expect
from tests.gateways.fix.rig import C45, C50, P45, Rig
from tests.gateways.fix.test_orders import buy
from tests.release.first_release import FirstRelease


def crash_with_commands_owed(kept, folder):
    """Play a story on either release's rig. Of the last commands, only some reach the book."""
    from pathlib import Path
    from types import SimpleNamespace

    if kept is None:
        from tests.gateways.fix.rig import C45, C50, P45, Rig
    else:
        from tests.router.fix.rig import C45, C50, P45, Rig

    def buy(id, price):
        return f"35=D|11={id}|21=1|55={C45}|54=1|38=10|40=2|44={price}"

    def quote(id, symbol, price):
        return f"35=S|117={id}|301=1|55={symbol}|132={price}|134=10"

    def send_unheard(*texts):
        for text in texts:
            desk.send(text)
            desk.peer.feed(desk.unread.popleft())
        rig.gateway.commit()
        rig.cluster.settle()

    rig = Rig(Path(folder))
    desk = rig.logon("MM1")
    rig.logon("MM1", target="LASALLE-COPY")
    for text in (buy("done", 1.05), buy("part", 1), quote("q1", C50, 0.4), quote("p1", P45, 5)):
        desk.ask(text)
    rig.native.sell(14, C45, "1.00")
    desk.news()
    send_unheard(buy("applied", 0.95), quote("q2", C50, 0.45))
    rig.native.sell(1, C50, "0.45")
    for link in rig.lines if kept else rig.links:
        link.port = SimpleNamespace(send=lambda frame: None, close=link.port.close)
    replace = f"35=G|41=part|11=moved|55={C45}|54=1|38=8|40=2|44=1"
    send_unheard(buy("owed", 0.9), replace, quote("p2", P45, 5.02))
    rig.kill()
    return None if kept else rig


@pytest.fixture(scope="module")
def old_store(first_release_source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("old-store")
    with FirstRelease(first_release_source) as first_release:
        first_release.call(crash_with_commands_owed, folder)
    return folder / "sessions.db"


def as_the_first_release_left_it(book):
    """Take the sessions and numbers out of the kept reports, and the sessions out of the orders."""
    for mailbox in book.mailboxes.values():
        for batch in mailbox.batches:
            reports = msgspec.msgpack.decode(batch.body)
            batch.body = msgspec.msgpack.encode([report[:-3] for report in reports])
    for member in book.machine.members.values():
        for order in member.live_orders() + member.quote_sides():
            order.session, order.command = "", 0


def test_sessions_orders_quotes_and_owed_commands_go_on(old_store, tmp_path):
    rig = crash_with_commands_owed(None, tmp_path)
    as_the_first_release_left_it(rig.cluster.sequencer("XYZ"))
    shutil.copy(old_store, tmp_path / "sessions.db")
    desk, copy = rig.engines
    for engine in rig.engines:
        engine.take()
    heard = desk.next_in
    rig.restart()
    expect(
        desk.connect().news(),
        f"34={heard + 1}|150=0|11=applied|37=XYZ:applied|17=XYZ-5",
        "150=F|11=q2|32=1",
        "150=0|11=owed",
        "150=5|11=moved|41=part|37=XYZ:part|38=8|14=4",
        "117=p2|297=5",
    )
    expect(copy.connect().news(), f"150=F|55={C50}")
    rig.native.sell(5, C45, "0.95")
    rig.native.sell(1, C50, "0.45")
    rig.native.sell(1, P45, "5.00")
    expect(desk.news(), "11=moved|14=8|39=2", "11=applied|14=1", "11=q2|14=2", "11=p1|14=1")
    assert len(copy.news()) == 4
    rig.operator.bust(1, C45)
    for engine in rig.engines:
        expect(engine.news(), "150=H|11=done|19=XYZ-3|38=10|44=1.05|14=0")
    expect(desk.ask(buy("done")), "150=8|103=6")
    assert len(rig.native.client("MM1").open_orders()) == 2


def contents(path):
    store = Store(path)
    version = store.db.execute("PRAGMA user_version").fetchone()
    rows = store.db.execute("SELECT * FROM rows JOIN shelves ON shelf = id").fetchall()
    store.close()
    return version, sorted(rows, key=repr)


def test_a_crash_at_any_statement_of_the_upgrade_loses_nothing(old_store, tmp_path, monkeypatch):
    live, crashes, connect = tmp_path / "live", [], sqlite3.connect
    live.mkdir()
    shutil.copy(old_store, live)

    def watched(path):
        db = connect(path)
        db.execute("PRAGMA cache_size = 1")  # so that unfinished work reaches the files
        db.set_trace_callback(
            lambda _: crashes.append(shutil.copytree(live, tmp_path / str(len(crashes))))
        )
        return db

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", watched)
        upgraded = contents(live / "sessions.db")
    assert (upgraded[0], len(crashes) > 15) == ((FORMAT,), True)
    for folder in crashes:
        assert contents(folder / "sessions.db") == upgraded


def test_the_first_release_refuses_an_upgraded_store(first_release, tmp_path):
    def open_store(kept, path):
        from lasalle_router.fix.store import Store

        Store(path)

    Store(tmp_path / "sessions.db").close()
    with pytest.raises(AssertionError, match="written by a later release"):
        first_release.call(open_store, tmp_path / "sessions.db")


def test_the_first_releases_dictionary_reads_all_that_its_client_gets(
    first_release, quickfix, tmp_path, version
):
    def dictionary(kept, version):
        from lasalle_router.fix.dictionary import as_xml

        return as_xml(f"FIX.{version}")

    (tmp_path / "old.xml").write_text(first_release.call(dictionary, version))
    rules = quickfix.DataDictionary(str(tmp_path / "old.xml"))
    rig = Rig(tmp_path)
    desk, copy = rig.logon("MM1", version, more="9000=Y"), rig.logon("MM1", version, "LASALLE-COPY")
    rig.native.sell(4, C45, "1.00")
    for text in (
        buy("a", more="1=A1|204=0|15=USD|439=551"),
        buy("a"),
        f"35=G|41=a|11=b|55={C45}|54=1|38=4|40=2|44=1",
        "35=F|41=b|11=c",
        f"35=S|117=q|55={C50}|132=0.4|134=10",
        "35=g|335=t|263=1",
    ):
        desk.ask(text)
    rig.native.sell(1, C50, "0.40")
    rig.operator.bust(1, C45)
    while str(rig.native.trading_date("XYZ")) < "2007-11-16":
        rig.cluster.run_until(rig.cluster.now + DAY)
    rig.operator.settle("XYZ", "51.00")
    rig.operator.end_of_day()
    rig.settle()
    assert any("exercised" in message.get(58, "") for message in desk.heard)
    for message in desk.heard + copy.heard:
        rules.validate(quickfix.Message(message.raw, rules, True))
