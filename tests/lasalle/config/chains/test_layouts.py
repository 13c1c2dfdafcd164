"""Each layout and each trap, on small files of our own."""

import datetime
import json

import pytest

from lasalle.config.chains.read import combine, read_chains
from lasalle_core.errors import UserError

OLD_CBOE = """\
F (FORD MOTOR CO),17.95,+0.12,
Jan 24 2011 @ 14:03 ET,Bid,17.94,Ask,17.96,Size,5x7,Vol,1000,
Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,
11 Jan 17.50 (F1122A17.5),0,0,0.40,0.50,0,0,11 Jan 17.50 (F1122M17.5),0,0,0,0.01,0,0,
11 Feb 17.50 (F1119B17.5-E),0,0,0.90,1.00,0,0,11 Feb 17.50 (F1119N17.5-E),0,0,0.4,0.6,0,0,
11 Feb 17.50 (F1119B17.5),0,0,0.93,0.96,0,0,11 Feb 17.50 (F1119N17.5),0,0,0.51,0.50,0,0,
11 Feb 17.50 (F11119B17.5-A),0,0,2.10,2.40,0,0,11 Feb 17.50 (F11119N17.5-A),0,0,0,0.05,0,0,
11 Feb 17.50 (F11119B17.5-8),0,0,2.00,2.30,0,0,,,,,,,,
"""
YFINANCE = """\
,contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,volume,inTheMoney
0,T240621{right}00014000,2024-05-16 14:01:02+00:00,14.0,3.4,{0},{1},,True
1,T240621{right}00017500,2024-05-18 01:29:00+05:30,17.5,0.3,{2},{3},3.0,False
2,T240621{right}00021000,,21.0,0.1,{4},{5},3.0,False
"""
CALLS = YFINANCE.format(3.35, 3.45, 0.30000001192, 0.32, "NaN", 0.01, right="C")
PUTS = YFINANCE.format(0.0, 0.01, 0.44, 0.46, 3.6, 3.7, right="P")
HEAD = "underlying,date,expiration,type,strike,bid,ask\n"
ROW = "XYZ,2016-12-01,2016-12-16,call,12.5,1.05,1.15\n"


def markets(chain):
    return {str(series.occ): (series.bid, series.ask) for series in chain.series}


def test_old_symbols_exchanges_and_adjusted_roots(read):
    chain = read(OLD_CBOE)
    assert (chain.name, str(chain.date), chain.stock) == ("F", "2011-01-24", (179_400, 179_600))
    assert markets(chain) == {
        "F110122C00017500": (4_000, 5_000),
        "F110122P00017500": (0, 100),
        "F110219C00017500": (9_300, 9_600),
        "F110219P00017500": (5_100, 5_000),
        "F1110219C00017500": (21_000, 23_000),
        "F1110219P00017500": (0, 500),
    }
    assert chain.option_quotes(chain.ticks()) == [
        ("F110219C00017500", 9_300, 100, 9_600, 100),
        ("F1110219C00017500", 21_000, 100, 23_000, 100),
        ("F1110219P00017500", None, 0, 500, 100),
    ]
    assert chain.notes == [
        "skipped single exchanges for the national row: 2 series (first at line 5)",
        "took the best of several exchanges: 1 series (line 7)",
        "not listed, having expired: 2 series (first at line 4)",
        "not quoted, being locked or crossed: 1 series (line 6)",
        "quoted on one side, the other being zero: 1 series (line 7)",
        "listed for 100 shares, though a digit marks an adjusted root: F1",
    ]


@pytest.mark.parametrize(
    "dated",
    [
        '"Date: September 5, 2025 at 9:05 PM EDT"',
        "Date: September 5, 2025 at 9:05 PM EDT",
        "Date: 5. September 2025 um 21:05 GMT-4",
        "Date: 6 de septiembre de 2025 03:05 GMT+2",
        "Date: 5 sept. 2025",
    ],
)
def test_todays_download_names_its_class_only_by_its_roots(read, dated):
    chain = read(
        f"\nS&P 500 INDEX,Last: 6481.5,Change: -20.58\n{dated},Bid: 6420.1,Ask: 6530.7\n"
        "Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask\n"
        "Mon Sep 08 2025,SPXW250908C06500000,8.1,8.3,6500.00,SPXW250908P06500000,24.5,25.1\n"
    )
    assert (chain.name, str(chain.date)) == ("SPX", "2025-09-05")
    assert chain.stock == (64_814_900, 64_815_100)


def test_cboe_json(read):
    option = {"option": "SPXW251001C06600000", "bid": 41.2, "bid_size": 12.0, "ask": 42}
    data = {"symbol": "^SPX", "current_price": 6604.7202, "bid": 0.0, "ask": 0.0}
    data["options"] = [{**option, "ask_size": 7}, {"option": "SPX251017P00200000", "bid": None}]
    chain = read(json.dumps({"timestamp": "2025-09-25 21:05:03", "data": data}))
    assert (chain.name, str(chain.date), chain.price) == ("SPX", "2025-09-25", 66_047_202)
    assert len(chain.series) == 2
    assert chain.option_quotes("standard") == [("SPXW251001C06600000", 412_000, 12, 420_000, 7)]


def test_yfinance_has_neither_a_date_nor_an_underlying(read):
    calls, puts = read(CALLS), read(PUTS)
    assert (calls.name, str(calls.date), calls.price) == ("T", "2024-05-17", 174_000)
    assert markets(calls)["T240621C00017500"] == (3_000, 3_200)
    assert "the file has no price for the underlying, so the options' is used" in calls.notes
    both = combine([calls, puts])["T"]
    assert (len(both.series), both.price) == (6, 173_600)


def test_joined_files_repeat_their_headings(read):
    assert len(read(CALLS + PUTS).series) == 6


@pytest.mark.parametrize(
    "table",
    [
        HEAD + ROW,
        "Ticker|Trade Date|Expiry|Put/Call|Strike Price ($)|Best Bid|Best Offer\n"
        "xyz|20161201|Dec 16, 2016|C|$12.50|$1.05|1.15E0\n",
        "act_symbol;data_date;exp_date;call_put;strike;bid_price;ask_price\n"
        "XYZ;01.12.2016;16.12.2016;Call;12,500;1,05;1,15\n",
        "[QUOTE_DATE], [SYMBOL], [EXPIRE_DATE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK]\n"
        "2016-12-01, XYZ, 2016-12-16, 1.05, 1.15, 12.5, , \n",
        "Symbol,Bid,Ask,Timestamp\nO:XYZ161216C00012500,1.05,1.15,1480622400\n",
        "As of: 1 December 2016\nContract,Bid,Ask\nXYZ   161216C00012500,1.05,1.15\nTotal,1,1",
        '[{"contractSymbol": "XYZ161216C00012500", "bid": 1.05, "ask": 1.15,'
        ' "lastTradeDate": 1480622400000}]',
    ],
    ids=range(7),
)
def test_other_vendors_names(read, table):
    chain = read(table)
    assert (chain.name, str(chain.date)) == ("XYZ", "2016-12-01")
    assert markets(chain) == {"XYZ161216C00012500": (10_500, 11_500)}


@pytest.mark.parametrize(
    ("bid", "ask", "ticks"),
    [(2.95, 3.1, "standard"), (2.95, 3.05, "penny"), (2.99, 3.1, "penny"), (3, 3.01, "all-penny")],
)
def test_ticks_are_the_coarsest_that_fit(read, bid, ask, ticks):
    assert read(f"{HEAD}XYZ,2016-12-01,2016-12-16,P,10,{bid},{ask}").ticks() == ticks


def test_a_size_groups_its_thousands_either_way(read):
    chain = read("option;date;bid;ask;bid size;ask size\nA161216C00012500;2016-12-01;1,5;2;1.500;3")
    assert chain.series[0][1:5] == (15_000, 1_500, 20_000, 3)


def test_a_file_of_several_underlyings_gives_a_chain_for_each(tmp_path):
    (tmp_path / "all.csv").write_text(HEAD + ROW + ROW.replace("XYZ", "BRK/B"))
    chains = read_chains(tmp_path / "all.csv")
    assert [(chain.name, *markets(chain)) for chain in chains] == [
        ("XYZ", "XYZ161216C00012500"),
        ("BRK.B", "BRKB161216C00012500"),
    ]


def test_a_given_date_chooses_a_day_or_settles_the_order(read):
    second = datetime.date(2016, 12, 2)
    later = ROW.replace("12-01", "12-02").replace("1.05", "1.10")
    assert list(markets(read(HEAD + ROW + later, date=second)).values()) == [(11_000, 11_500)]
    chain = read(HEAD + "XYZ,02/12/2016,09/12/2016,call,12.5,1,2", date=second)
    assert list(markets(chain)) == ["XYZ161209C00012500"]


def test_repeats_and_contradictions_are_told(read):
    rows = "A161216C00012500,2016-12-01,12.5,1,2\nA161216C00012500,2016-12-01,15,1,3\n"
    assert read("option,date,strike,bid,ask\n" + rows).notes[:2] == [
        "read by their symbols: 1 series whose strike or type differs (line 3)",
        "skipped as repeats with other prices: 1 series (line 3)",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: the file is empty"),
        (HEAD, "line 1: there are headings, but no series"),
        ("name,age,town\nx,1,y\n", "line 1: this is not an option chain"),
        ("<!DOCTYPE html><p>Too many requests", "line 1: this is a web page"),
        (HEAD.replace("ask", "sell") + ROW, "line 1: no column is named ask"),
        (HEAD.replace("strike", "x") + ROW, "line 1: no column holds .* none gives the strike"),
        (HEAD + ROW.replace("1.05", "-1.05"), "line 2: bid: '-1.05' is below zero"),
        (HEAD + ROW.replace("1.15", "9e9"), "line 2: ask: '9e9' is beyond the limit"),
        (HEAD + ROW.replace("12-16", "02-30"), "line 2: expiration: '2016-02-30' is not a date"),
        (HEAD + ROW.replace("1.05", "1,05"), "line 2: 8 cells under 7 headings"),
        (HEAD + "XYZ,01/02/2016,03/04/2016,C,5,1,2", "line 2: .* 2016-03-04 or 2016-04-03"),
        ((HEAD + ROW).replace(",", ";")[:-15] + "1.075;1;2", "line 2: .* could be 1.075 or 1075"),
        (HEAD + ROW + ROW.replace("12-01", "12-02"), "line 3: the file holds 2 dates"),
        ("option,bid,ask\nA161216C00012500,1,2", "line 1: the file does not say what day"),
        (OLD_CBOE.replace("Bid,Ask,Vol,Open Int,P", "B,Ask,Vol,Open Int,P"), "each need one bid"),
        (
            f"spot,{HEAD}12,{ROW.replace('12.5', '1250')}",
            "line 2: .* every strike is over 20 times",
        ),
        (HEAD + ROW + 2 * ROW.replace("1.05", "1.O5"), "line 3: bid: '1.O5' is not a number"),
        ("strike,type,bid,ask\n5,C,1,2", "line 1: .*`lasalle chain --class --expiry --date`"),
        (HEAD + ROW.replace("12.5", "12.5001"), "line 2: 12.5001 is not a strike"),
        ('{"data":\n{"options": [}}', "line 2: not valid JSON"),
        (OLD_CBOE.replace("Calls", "x").replace("A17", "").replace("B17", ""), "must both hold"),
        ('{"error": "no such symbol"}', "no list of options"),
        ('{"data": {"options": [7]}}', "option 1: not an object"),
    ],
    ids=range(23),
)
def test_a_mistake_names_its_line_and_cause(read, content, message):
    with pytest.raises(UserError, match=f"download, .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (ROW.replace("1.05", "1.O5"), "bid: '1.O5' is not a number"),
        (ROW.replace("1.05", "{0}"), "bid: '{0}' is not a number"),
        (ROW.replace("call", "cal"), "type: 'cal' is neither call nor put"),
        (ROW.replace("12-16", "02-30"), "expiration: '2016-02-30' is not a date"),
        (ROW.replace("12-01", "13-01"), "'2016-13-01' is not the date of a quote"),
        (ROW.replace("12.5", "125000"), "125000.00 is not a strike"),
        (ROW.replace("1.05", "1,05"), "8 cells under 7 headings"),
        (ROW[:-11] + "\n", "the row is cut short"),
        ('"' + ROW, "a quotation mark is not closed"),
    ],
    ids=range(9),
)
def test_one_bad_cell_costs_its_row_and_a_note(read, row, cause):
    chain = read(HEAD + ROW.replace("12.5", "12") + row + ROW.replace("12.5", "13"))
    assert list(markets(chain)) == ["XYZ161216C00012000", "XYZ161216C00013000"]
    assert chain.notes[0].startswith(f"skipped line 3: {cause}")


def test_many_bad_rows_are_counted(read):
    notes = read(HEAD + 8 * ROW + 8 * ROW.replace("1.05", "x")).notes
    assert notes[4:6] == [
        "skipped line 14: bid: 'x' is not a number",
        "skipped as unreadable: 3 more (first at line 15)",
    ]


@pytest.mark.parametrize(
    "symbol",
    [
        "SPXW  240621P05002500",
        "O:SPXW240621P05002500",
        ".SPXW240621P5002.5",
        "-SPXW240621P5002.5",
        "OPRA:SPXW240621P5002.5",
        "SPXW 240621P5002500",
        "SPXW_062124P5002.5",
        "SPXW|20240621|5002.50WP",
        "SPXW2421R5002.5",
    ],
)
def test_each_vendors_spelling_of_a_symbol(read, symbol):
    chain = read(f"symbol,date,bid,ask\n{symbol},2024-05-17,14.5,14.9")
    assert (chain.name, *markets(chain)) == ("SPX", "SPXW240621P05002500")


def test_a_given_class_or_expiry_picks_one_or_is_refused(read):
    table = HEAD + ROW + ROW.replace("XYZ", "ABC") + ROW.replace("12-16", "12-23")
    later = datetime.date(2016, 12, 23)
    assert list(markets(read(table, name="ABC"))) == ["ABC161216C00012500"]
    assert list(markets(read(table, expiry=later))) == ["XYZ161223C00012500"]
    with pytest.raises(UserError, match="holds XYZ, ABC, not DEF"):
        read(table, name="DEF")
    with pytest.raises(UserError, match="no expiry of 2016-12-23; it holds 2016-12-16"):
        read(table, name="ABC", expiry=later)


def test_one_class_cannot_have_two_dates(read):
    with pytest.raises(UserError, match="two dates, 2011-01-24 and 2011-01-25"):
        combine([read(OLD_CBOE), read(OLD_CBOE.replace("Jan 24", "Jan 25"))])
