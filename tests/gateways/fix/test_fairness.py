"""No message, and no burst of reports, takes more than a slice of one turn.

The rig's clock counts steps where the process's reads the time, so these are exact.
"""

import pytest

from lasalle_gateways.fix import news, reading
from lasalle_gateways.fix.catalog import Catalog
from lasalle_gateways.fix.reading import FieldBlock
from tests.gateways.fix.engine import expect
from tests.gateways.fix.rig import C45, Rig
from tests.gateways.fix.test_orders import buy

COUNT = 2_000  # four slices' worth
SERIES = [f"BIG071117C{strike * 1000:08d}" for strike in range(1, COUNT + 1)]
MARKET = f"""
class.XYZ.series = ["{C45}"]
class.BIG.series = {SERIES}
member.MM1.mm = ["BIG"]
"""
ENTRIES = "|".join(f"299={at}|55={symbol}|132=1|134=1" for at, symbol in enumerate(SERIES))
SYMBOLS = "|".join(f"55={symbol}" for symbol in SERIES)


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path, market=MARKET)


@pytest.fixture
def most_in_a_turn(rig, monkeypatch):
    """Gives the most symbols that one turn has looked up and messages that it has written."""
    counts = [0]

    def counting(function):
        def counted(*arguments, **named):
            counts[-1] += 1
            return function(*arguments, **named)

        return counted

    monkeypatch.setattr(Catalog, "symbol", counting(Catalog.symbol))
    turn = rig.turn

    def written():
        return sum(each.archive.numbers.next_out for each in rig.gateway.applications.values())

    def counted_turn():
        counts.append(-written())
        busy = turn()
        counts[-1] += written()
        return busy

    rig.turn = counted_turn
    return lambda: max(counts)


@pytest.mark.parametrize(
    ("text", "answers"),
    [
        (f"35=i|117=q|296=1|302=s|295={COUNT}|{ENTRIES}", 1),
        (f"35=Z|117=c|298=1|295={COUNT}|{SYMBOLS}", 1),
        (f"35=V|262=m|263=0|264=1|267=1|269=0|146={COUNT}|{SYMBOLS}", COUNT),
        ("35=c|320=d|321=0|55=BIG|167=OPT", COUNT),
    ],
    ids=["MassQuote", "QuoteCancel", "MarketDataRequest", "SecurityDefinitionRequest"],
)
def test_a_long_message_is_taken_in_slices(rig, most_in_a_turn, text, answers):
    maker = rig.logon("MM1")
    *got, last = maker.ask(text) + maker.ask("35=H|11=none|55=BIG|54=1")
    assert (len(got), last[11]) == (answers, "none")
    assert not [each for each in got if each[35] in "3jY" or each.get(297) == "5"]
    assert most_in_a_turn() < 0.7 * COUNT


def test_another_session_trades_while_a_long_message_is_parsed(rig, monkeypatch):
    maker, other = rig.logon("MM1"), rig.logon("FUND")
    other.ask(buy("first"))
    made = []
    monkeypatch.setattr(reading, "_STEP", 1)
    monkeypatch.setattr(FieldBlock, "__init__", lambda self: made.append(1), raising=False)
    maker.send(f"35=i|117=q|296=1|302=s|295={COUNT}|{ENTRIES}")
    other.send(buy("a"))
    while not other.inbox:
        rig.turn()
    expect(other.take(), "150=0")
    assert 0 < len(made) < COUNT
    expect(maker.news(), "297=0")


def test_bursts_of_orders_statuses_and_reports_are_taken_in_slices(
    rig, most_in_a_turn, monkeypatch
):
    monkeypatch.setattr(news, "_STEP", 1)
    fund, count = rig.logon("FUND"), COUNT
    fund.ask(buy("first"))
    fund.reading = False
    for number in range(count):
        fund.send(buy(number, 1))
    fund.unread = type(fund.unread)([b"".join(fund.unread)])
    fund.ask("35=AF|584=all|585=7")
    rig.operator.end_of_day()
    fund.reading = True
    kinds = [each[150] for each in fund.news()]
    assert [kinds.count(kind) for kind in "0I4"] == [count, count + 1, count + 1]
    assert most_in_a_turn() < count
