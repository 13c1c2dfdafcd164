"""The ways in which real files of one vendor differ from each other."""

import csv
import datetime
import io
import json

import pytest

from lasalle_core.errors import UserError
from tests.lasalle.config.chains.test_layouts import markets
from tests.lasalle.config.chains.test_samples import BARCHART, SAMPLES

FRIDAY, JUNE = datetime.date(2024, 5, 17), datetime.date(2024, 6, 21)
CLOSE = 1_715_975_999  # 15:59:59 that day in New York
CALL, PUT = "QZX240621C00035000", "QZX240621P00035000"


def sample(name):
    return (SAMPLES / name).read_text("utf-8")


def listed(chain):
    return {str(series.occ): series[1:5] for series in chain.live()}


def as_table(records):
    saved = io.StringIO()
    writer = csv.DictWriter(saved, list(records[0]))
    writer.writeheader()
    writer.writerows(records)
    return saved.getvalue()


def reversed_columns(text):
    saved = io.StringIO()
    csv.writer(saved).writerows(row[::-1] for row in csv.reader(io.StringIO(text)))
    return saved.getvalue()


INDEX_EXPORT = """\
Stock quote and option quote for SPX on 03/06/24 21:05:09

UNDERLYING
LAST,LX,Net Chng,BID,BX,ASK,AX,Size,Volume
"5,283.40",,+5.89,<empty>,,<empty>,,<empty>,0

21 JUN 24  (17)  100 [AM]
,,AS,BS,LAST,BID,ASK,Exp,Strike,BID,ASK,AS,BS,LAST,,
,,3,"1,200",0,"1,290.10","1,296.30",21 JUN 24,4000,.55,.65,7,8,0,,

21 JUN 24  (18)  100 (Weeklys)
,,Size,BID,ASK,Exp,Strike,BID,ASK,Size,,
,,2 x 5,"1,291.00","1,297.00",21 JUN 24,4000,<empty>,<empty>,<empty>,,

21 JUN 24  (18)  10 (Mini)
,,BID,ASK,Exp,Strike,BID,ASK,,
,,1200,1400,21 JUN 24,4000,.10,.90,,

19 JUL 24  (46)  100 (US$ 1250; ABC 25)
,,BID,ASK,Exp,Strike,BID,ASK,,
,,1800,1900,19 JUL 24,4000,.10,.90,,
"""


def test_thinkorswim_with_an_index_other_columns_and_the_day_first(read):
    chain = read(INDEX_EXPORT)
    assert (chain.name, str(chain.date), chain.price) == ("SPX", "2024-06-03", 52_834_000)
    assert listed(chain) == {
        "SPX240621C04000000": (12_901_000, 1_200, 12_963_000, 3),
        "SPX240621P04000000": (5_500, 8, 6_500, 7),
        "SPXW240621C04000000": (12_910_000, 2, 12_970_000, 5),
        "SPXW240621P04000000": (0, 0, 0, 0),
    }
    assert chain.notes[:2] == [
        "not listed, having a multiplier of 10 and not 100: 2 series (first at line 17)",
        "not listed, being marked as non-standard: 2 series (first at line 21)",
    ]


def test_thinkorswim_with_only_puts_and_only_its_name_for_a_title(read):
    text = "21 JUN 24  (35)  100\n,,Exp,Strike,BID,BX,ASK,AX,,\n,,21 JUN 24,35,.05,M,.10,B,,\n"
    chain = read(text, "2024-05-17-StockAndOptionQuoteForQZX.csv")
    assert (chain.date, markets(chain)) == (FRIDAY, {PUT: (500, 1_000)})


def test_thinkorswims_early_exports_name_only_the_month(read):
    text = sample("thinkorswim.csv").replace("24 MAY 24", "MAY4 24").replace("21 JUN", "JUN")
    assert read(text).series == read(sample("thinkorswim.csv")).series


def test_the_prices_show_on_which_side_the_calls_are(read):
    text = sample("thinkorswim.csv")
    assert read(reversed_columns(text)).series == read(text).series
    table = "date,bid,ask,strike,bid,ask\n2024-05-17,0.05,0.1,35,4.9,5.1\n"
    with pytest.raises(UserError, match="nothing shows which is the calls'"):
        read(table, name="QZX", expiry=JUNE)
    chain = read(f"{table}2024-05-17,1.15,1.25,40,1.1,1.2", name="QZX", expiry=JUNE)
    assert markets(chain)[CALL] == (49_000, 51_000)


@pytest.mark.parametrize("name", ["schwab.json", "polygon.json", "tradier.json"])
def test_json_may_be_sorted_wrapped_or_joined(read, name):
    document = json.loads(sample(name))
    clean = read(sample(name), date=FRIDAY).series
    for text in (
        json.dumps(document, sort_keys=True),
        json.dumps({"response": {"body": document}}),
        json.dumps([document, document]),
        "// saved twice\n" + 2 * f"{json.dumps(document)}\n",
    ):
        assert read(text, date=FRIDAY).series == clean


def test_schwab_with_two_contracts_at_a_strike_and_quotes_of_the_evening(read):
    put = {"putCall": "PUT", "bidPrice": 1.8600000000000001, "askPrice": 1.9, "tradeDate": None}
    put |= {"symbol": "QZX   240621P00035000", "quoteTimeInLong": (CLOSE + 5 * 3600) * 1000}
    adjusted = put | {"symbol": "QZX1  240621P00035000", "nonStandard": True, "multiplier": 100.0}
    stale = put | {"symbol": "QZX   240621P00036000", "quoteTimeInLong": (CLOSE - 86_400) * 1000}
    document = {
        "symbol": "QZX",
        "underlying": {"bid": 39.9, "ask": 39.97, "last": 39.95},
        "callExpDateMap": {},
        "putExpDateMap": {"2024-06-21:33": {"35.0": [adjusted, put], "36.0": [stale]}},
    }
    chain = read(json.dumps(document))
    assert (chain.date, chain.price, chain.stock) == (FRIDAY, 399_500, (399_000, 399_700))
    assert listed(chain) == dict.fromkeys([PUT, "QZX240621P00036000"], (18_600, 0, 19_000, 0))
    assert read(as_table([put, stale])).series == chain.live()


def test_schwab_without_times_is_dated_by_the_days_to_expiry(read):
    assert read(sample("schwab.json").replace("1715975999000", "0")).date == FRIDAY


def test_tradier_is_dated_by_its_quotes_and_not_its_trades(read):
    option = {"symbol": CALL, "type": "option", "bid": 4.9, "ask": 5.1, "underlying": "QZX"}
    option |= {"trade_date": 1_714_000_000_000, "bid_date": 0, "ask_date": CLOSE * 1000}
    option |= {"bidsize": 3, "asksize": 4, "contract_size": 100, "option_type": "call"}
    for text in (json.dumps({"options": {"option": option}}), as_table([option])):
        chain = read(text)
        assert (chain.date, listed(chain)) == (FRIDAY, {CALL: (49_000, 3, 51_000, 4)})
    with pytest.raises(UserError, match="no list of options"):
        read('{"options": null}')


def test_polygon_with_an_index_a_next_page_or_no_quotes(read):
    details = {"ticker": "O:SPXW240621P05000000", "shares_per_contract": 100}
    result = {"details": details, "underlying_asset": {"ticker": "I:SPX", "value": 5303.27}}
    with pytest.raises(UserError, match="no option has a last_quote"):
        read(json.dumps({"results": [result]}))
    result["last_quote"] = {"bid": 9.5, "ask": 9.8, "last_updated": CLOSE * 10**9}
    chain = read(json.dumps({"results": [result], "next_url": "page 2"}))
    assert (chain.name, chain.date, chain.price) == ("SPX", FRIDAY, 53_032_700)
    assert chain.notes == ["the chain goes on at the file's next_url; add the other pages to it"]


@pytest.mark.parametrize("number", [float, lambda value: {"raw": value, "fmt": "x"}])
@pytest.mark.parametrize("straddles", [False, True])
def test_yahoos_json(read, number, straddles):
    call = {"contractSymbol": CALL, "bid": number(4.9), "ask": number(5.1)}
    call |= {"contractSize": "REGULAR", "lastTradeDate": CLOSE - 10**6}
    put = {"contractSymbol": PUT, "ask": number(0.1), "contractSize": "REGULAR"}
    mini = call | {"contractSymbol": f"QZX7{CALL[3:]}", "contractSize": "MINI"}
    strip = {"calls": [call, mini], "puts": [put]}
    strip = {"straddles": [{"call": call, "put": put}, {"call": mini}]} if straddles else strip
    quote = {"regularMarketPrice": number(39.95), "regularMarketTime": CLOSE, "bid": 0, "ask": 0}
    result = {"underlyingSymbol": "QZX", "quote": quote, "options": [strip]}
    chain = read(json.dumps({"optionChain": {"result": [result], "error": None}}))
    assert (chain.layout, chain.date, chain.price) == ("Yahoo JSON", FRIDAY, 399_500)
    assert listed(chain) == {CALL: (49_000, 0, 51_000, 0), PUT: (0, 0, 1_000, 0)}


@pytest.mark.parametrize(
    "document",
    [
        {"date": "2024-05-17", "data": [{"contractID": CALL, "bid": "4.90", "ask": "5.10"}]},
        {"s": "ok", "optionSymbol": [CALL], "bid": [4.9], "ask": [5.1], "updated": [CLOSE]},
        {"option": {"7": CALL}, "bid": {"7": 4.9}, "ask": {"7": 5.1}, "date": {"7": CLOSE}},
        {"as_of": CLOSE, "data": [{"calls": [{"name": CALL, "bid": 4.9, "ask": 5.1}]}]},
    ],
    ids=["records", "lists", "pandas", "groups"],
)
def test_json_of_no_known_vendor(read, document):
    chain = read(json.dumps(document))
    assert (chain.date, markets(chain)) == (FRIDAY, {CALL: (49_000, 51_000)})


def test_barchart_side_by_side_for_an_index_on_a_saturday(read):
    chain = read(
        'Type,Last,Bid,Ask,"Last Trade",Strike,Type,Last,Bid,Ask,"Last Trade"\n'
        'Call,0,"1,310.20","1,317.00",N/A,"4,000.00",Put,0.6,0.55,0.65,05/17/24\n'
        '"Downloaded from Barchart.com as of 05-18-2024 07:05am CDT"\n',
        "$spx-options-exp-2024-06-21-monthly-show-all-side-by-side-05-18-2024 (1).csv",
    )
    assert str(chain.date) == "2024-05-18"
    assert markets(chain) == {
        "SPX240621C04000000": (13_102_000, 13_170_000),
        "SPX240621P04000000": (5_500, 6_500),
    }


def test_barchart_renamed_needs_the_flags_and_its_puts_alone_give_the_price(read):
    puts = "".join(line for line in sample(BARCHART).splitlines(True) if "Call" not in line)
    with pytest.raises(UserError, match=r"`lasalle chain --class --expiry`.*`chain-expiry`"):
        read(puts)
    chain = read(puts, name="QZX", expiry=JUNE)
    assert (chain.date, chain.price, len(chain.series)) == (FRIDAY, 399_500, 3)
    assert read(puts, BARCHART, name="ABC").notes == [
        "read as ABC, though the file's name says QZX"
    ]


def test_barcharts_screener_gives_the_underlyings_price(read):
    chain = read(
        'Symbol,Price~,Type,Strike,"Exp Date",Bid,Ask\nQZX,39.95,Put,35,06/21/24,0.05,0.1\n'
        '"Downloaded from Barchart.com as of 05-17-2024 01:05pm CDT"'
    )
    assert (chain.price, markets(chain)) == (399_500, {PUT: (500, 1_000)})


def test_optionsdx_has_sizes_and_may_have_only_puts_at_several_times(read):
    assert listed(read(sample("optionsdx.csv"), name="QZX"))[PUT] == (500, 31, 1_000, 60)
    rows = "".join(f"2024-05-17, {at}, 2024-06-21, 35.0, 0.05, {at}\n" for at in (9.5, 9.516667))
    table = f"[QUOTE_DATE], [QUOTE_TIME_HOURS], [EXPIRE_DATE], [STRIKE], [P_BID], [P_ASK]\n{rows}"
    assert markets(read(table, name="QZX", time=34_260)) == {PUT: (500, 95_167)}


def test_optionmetrics_flags(read):
    head = "secid,date,exdate,cp_flag,strike_price,best_bid,best_offer,ss_flag,am_settlement\n"
    rows = "".join(
        f"1,17MAY2024,21JUN2024,P,5000000,{prices},{flags}\n"
        for prices, flags in (("70,71", "1,1"), ("9.5,9.8", "0,1"), ("9.9,10.2", "E,0"))
    )
    assert markets(read(head + rows, name="SPX")) == {
        "SPX240621P05000000": (95_000, 98_000),
        "SPXW240621P05000000": (99_000, 102_000),
    }
    with pytest.raises(UserError, match="2 securities, by secid alone; add the column ticker"):
        read(head + rows + "2" + rows[1:], name="SPX")


def test_optionmetrics_roots_of_one_security_make_one_class(read):
    text = (
        sample("optionmetrics-2010.csv").replace("ticker", "x").replace("QZX 240621P", "ZQ 240621P")
    )
    assert len(read(text, name="QZX").series) == 8


@pytest.mark.parametrize("root", ["QZX.", "A1B2C."])
def test_optionmetrics_symbols_of_before_2010_do_not_name_the_underlying(read, root):
    with pytest.raises(UserError, match="does not give the underlying"):
        read(sample("optionmetrics-2007.csv").replace("ticker", "x").replace("QZX.", root))


def test_deltaneutrals_exchange_marks_a_contract_that_is_not_standard(read):
    chain = read(
        "underlying,exchange,optionroot,optionext,type,expiration,quotedate,strike,bid,ask\n"
        "QZX,N,QZY,FG,call,06/21/2024,05/17/2024,35,9.1,9.4\n"
        "QZX,*,QZX,FG,call,06/21/2024,05/17/2024,35,4.9,5.1\n"
    )
    assert list(listed(chain)) == [CALL]
