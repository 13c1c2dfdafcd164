"""One bad cell, an empty repeat, a stale time or an adjusted root never spoils the other rows."""

import json

import pytest

from lasalle.config.chains.read import combine, read_chains
from lasalle_core.errors import UserError
from tests.lasalle.config.chains.invented import invented_chain
from tests.lasalle.config.chains.test_sense import SOUND, bids, table, timed
from tests.lasalle.config.chains.test_vendors import CLOSE, sample

PLAIN = table(SOUND)
UNPRICED = table(SOUND, "")


def with_cell(text, line, place, cell):
    rows = [row.split(",") for row in text.splitlines()]
    rows[line - 1][place] = cell
    return "".join(f"{','.join(row)}\n" for row in rows)


@pytest.mark.parametrize("line", [2, 4, 7])
@pytest.mark.parametrize("cell", ["N/A", "nan", "NA", "null", "#REF!", "", "XYX", "XZY", "XY"])
@pytest.mark.parametrize("text", [PLAIN, UNPRICED], ids=["priced", "unpriced"])
def test_a_bad_ticker_costs_its_row(read, text, cell, line):
    chain = read(with_cell(text, line, 0, cell))
    assert (chain.name, len(bids(chain))) == ("XYZ", 5)
    assert chain.notes[0].startswith(f"skipped line {line}: ")


@pytest.mark.parametrize("line", [2, 5])
@pytest.mark.parametrize(("cell", "series"), [("N/A", 4), ("nan", 4), ("QZZ", 3), ("oops", 3)])
def test_beside_a_symbol_a_bad_ticker_costs_at_most_its_row(read, cell, series, line):
    chain = read(with_cell(sample("tradingview.csv"), line, 1, cell))
    assert (chain.name, len(chain.series)) == ("QZX", series)
    assert f"line {line}" in chain.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + table([("C", 120, 1, 1.1)], 113, "XYX"),
        PLAIN + table(SOUND[:1], name="XYX"),
        UNPRICED + table([("C", 5, 1, 1.1)], "", "XYX"),
        invented_chain("XYZ", 114, range(60, 160), 1).replace("underlying_last", "x")
        + "XYX,,2024-05-17,2024-06-21,C,110,5,6\nXYX,,2024-05-17,2024-06-21,P,110,1,2",
        table(SOUND[:3]) + table(SOUND[3:], name="XYX"),
    ],
    ids=["another price", "the same series", "other strikes", "a call and a put", "as many rows"],
)
def test_a_second_underlying_is_a_class_however_small(tmp_path, text):
    (tmp_path / "two.csv").write_text(text)
    assert [chain.name for chain in read_chains(tmp_path / "two.csv")] == ["XYZ", "XYX"]


@pytest.mark.parametrize("placeholder", ["0", "0.00", "n/a"])
def test_two_underlyings_do_not_become_one_by_sharing_the_lack_of_a_price(tmp_path, placeholder):
    text = table(SOUND, placeholder) + table([("C", 5, 1, 1.1)], placeholder, "ABC")
    (tmp_path / "two.csv").write_text(text)
    assert [chain.name for chain in read_chains(tmp_path / "two.csv")] == ["XYZ", "ABC"]


@pytest.mark.parametrize(("price", "names"), [(119, ["XYZ", "XYX"]), (114.06, ["XYZ"])])
def test_beside_a_moving_price_only_a_near_one_shows_a_slip(tmp_path, price, names):
    text = "".join(table([row], 114 + nth / 100) for nth, row in enumerate(SOUND))
    (tmp_path / "two.csv").write_text(text + table([("C", 125, 1, 1.1)], price, "XYX"))
    assert [chain.name for chain in read_chains(tmp_path / "two.csv")] == names


def test_a_ticker_that_its_symbol_confirms_is_no_slip(tmp_path):
    series = [("GOOG", 170, 9), ("GOOG", 175, 6), ("GOOG", 180, 3), ("GOOGL", 185, 1)]
    rows = [f"{it}240621C00{at}000,{it},2024-05-17,{bid},{bid}.1\n" for it, at, bid in series]
    (tmp_path / "two.csv").write_text("symbol,underlying,date,bid,ask\n" + "".join(rows))
    assert [chain.name for chain in read_chains(tmp_path / "two.csv")] == ["GOOG", "GOOGL"]


def test_repeats_at_a_price_that_moves_from_row_to_row_lose_no_series(read):
    text = "".join(table([row], 114 + nth / 100) for nth, row in enumerate(SOUND * 2))
    assert bids(read(text)) == bids(read(PLAIN))


def test_a_stock_may_be_named_like_a_missing_value(read):
    assert read(table(SOUND, name="NA")).name == "NA"


def test_a_root_that_is_truly_given_for_two_underlyings_is_refused(read):
    text = with_cell(with_cell(sample("tradingview.csv"), 4, 1, "ABC"), 5, 1, "ABC")
    with pytest.raises(UserError, match="line 4: root QZX is given for ABC here, and for QZX"):
        read(text)


@pytest.mark.parametrize("line", [2, 5])
@pytest.mark.parametrize("cell", ["11.4", "1140", "141", "113", "0.114", "x"])
@pytest.mark.parametrize("rows", [SOUND, [*SOUND[:3], ("C", 120, 0.8, 0.9)]], ids=["both", "calls"])
def test_one_bad_price_of_the_underlying_is_outvoted(read, rows, cell, line):
    chain = read(with_cell(table(rows), line, 1, cell))
    assert (chain.price, len(bids(chain))) == (1_140_000, len(rows))
    assert chain.notes == [f"ignored a bad price of the underlying: 1 of the rows (line {line})"]


def test_where_the_underlying_moves_from_row_to_row_its_first_sound_price_is_used(read):
    text = "".join(table([row], 114 + nth / 100) for nth, row in enumerate(SOUND))
    assert (read(text).price, read(text).notes) == (1_140_000, [])
    assert read(with_cell(text, 2, 1, "11.4")).price == 1_140_100


def test_a_bad_price_is_not_taken_for_the_first_snapshot(read):
    assert len(read(with_cell(PLAIN + table(SOUND, 115), 2, 1, "11.4")).series) == 5


@pytest.mark.parametrize("empty", [(0, 0), ("", ""), (5.3, 5.1)])
def test_a_repeat_that_is_no_quote_gives_way_to_one(read, empty):
    nothing = ("C", 110, *empty)
    for rows in ([nothing, *SOUND], [*SOUND, nothing]):
        assert bids(read(table(rows)))["C00110000"] == 51_000
    joined = combine([read(table([nothing])), read(PLAIN)])["XYZ"]
    assert bids(joined)["C00110000"] == 51_000


def test_an_empty_national_row_gives_way_to_the_exchanges(read):
    rows = [("*", "0,0"), ("A", "5.1,5.4"), ("B", "5,5.3")]
    text = "".join(f"XYZ240621C00110000,2024-05-17,{at},{market}\n" for at, market in rows)
    assert read(f"symbol,date,exchange,bid,ask\n{text}").series[0][1:5] == (51_000, 0, 53_000, 0)


def test_last_changes_that_are_far_apart_are_noted_and_a_time_leaves_out_the_later(read):
    text = timed([("2024-05-17 09:31", "C", 1), ("2024-05-17 15:59", "P", 4)], "updated")
    assert "their times are 09:31 to 15:59" in read(text).notes[0]
    morning = read(text, time=34_260)
    assert list(bids(morning)) == ["C00110000"]
    assert morning.notes[0] == "skipped, being later than the chosen time: 1 series (line 3)"


@pytest.mark.parametrize(
    ("earlier", "note"),
    [(3_600, "times are 14:59:59 to 15:59:59"), (86_400, "before 2024-05-17: 1 series")],
)
def test_yahoos_responses_of_different_times_are_noted(read, earlier, note):
    def response(expiry, time):
        calls = [{"contractSymbol": f"QZX{expiry}C00035000", "bid": 4.9, "ask": 5.1}]
        quote = {"symbol": "QZX", "regularMarketPrice": 39.95, "regularMarketTime": time}
        return {"optionChain": {"result": [{"quote": quote, "options": [{"calls": calls}]}]}}

    chain = read(json.dumps([response(240621, CLOSE - earlier), response(240719, CLOSE)]))
    assert chain.notes[0].endswith(note)


def test_joined_snapshots_whose_quotes_have_their_own_times_are_each_listed_whole(read):
    morning = [("09:31:07", "C", 1), ("09:50:11", "P", 2)]
    rows = [*morning, ("15:40:30", "C", 3), morning[1]]
    text = timed([(f"2024-05-17 {at}", *rest) for at, *rest in rows], "updated")
    assert list(bids(read(text)).values()) == [10_000, 20_000]
    assert list(bids(read(text, time=56_400)).values()) == [30_000, 20_000]


@pytest.mark.parametrize(("heading", "series"), [("date", 5), ("updated", 6)])
def test_one_slip_in_a_date_does_not_date_the_chain(read, heading, series):
    chain = read(with_cell(with_cell(PLAIN, 1, 2, heading), 2, 2, "2042-05-17"))
    assert (str(chain.date), len(bids(chain))) == ("2024-05-17", series)
    assert "line 2" in chain.notes[0]


@pytest.mark.parametrize("root", ["XYZ7", "XYZ1"])
@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("symbol", "{root}240621C00110000"),
        ("symbol,underlying,multiplier,non-standard", ".{root}240621C110,XYZ,100,false"),
        ("ticker,expiry,type,strike", "{root},2024-06-21,C,110"),
        ("ticker,root,expiry,type,strike", "XYZ,{root},2024-06-21,C,110"),
    ],
)
def test_a_mini_or_adjusted_root_is_listed_apart_with_a_note(read, root, head, row):
    rows = f"{row.format(root=root)},2024-05-17,5,6\n{row.format(root='XYZ')},2024-05-17,5.1,5.3"
    chain = read(f"{head},date,bid,ask\n{rows}")
    bids = {str(one.occ): one.bid for one in chain.live()}
    assert bids == {"XYZ240621C00110000": 51_000, f"{root}240621C00110000": 50_000}
    assert f"listed for 100 shares, though a digit marks an adjusted root: {root}" in chain.notes


def test_a_class_with_no_standard_root_is_listed_with_a_note(read):
    chain = read(table(SOUND, name="XYZ1"))
    assert (chain.name, len(chain.live())) == ("XYZ", 6)
    assert chain.notes == ["listed for 100 shares, though a digit marks an adjusted root: XYZ1"]
