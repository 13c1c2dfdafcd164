import datetime
import re

import pytest

from lasalle import Simulation
from lasalle.config import HOUSE, load_plan
from lasalle.config.members import MEMBER_TERMS
from lasalle.config.plan import STARTER
from lasalle_core.errors import UserError
from lasalle_core.values.listing import Membership
from lasalle_core.values.settings import NAMES, Settings
from lasalle_core.values.times import SECOND
from tests.lasalle.config.chains.test_layouts import OLD_CBOE

XYZ = '[class.XYZ]\nseries = ["XYZ071117C00045000"]\n'


@pytest.fixture
def load(tmp_path):
    (tmp_path / "f.csv").write_text(OLD_CBOE)

    def load_text(text, *chains, **options):
        (tmp_path / "market.toml").write_text(text, encoding="utf-8")
        return load_plan(tmp_path / "market.toml", [tmp_path / c for c in chains], **options)

    return load_text


def test_series_are_written_out_or_generated(load):
    (listing,) = load(
        '[class.xyz]\nseries = ["XYZ1  071117P00010000"]\nExpiries = "2007-11-17"\n'
        "strikes = { from = 10, to = 13, step = 2.5 }"
    ).listings
    assert (listing.name, listing.members) == ("XYZ", ())
    assert listing.series == (
        "XYZ1071117P00010000",
        *(f"XYZ071117{right}000{strike}" for strike in (10_000, 12_500) for right in "CP"),
    )


def test_a_chain_brings_its_date_ticks_and_house_quotes(load):
    plan = load(XYZ + '[class.F]\nchain = "f.csv"\n')
    xyz, ford = plan.listings
    assert (str(xyz.date), str(ford.date), len(ford.series)) == ("2007-10-25", "2011-01-24", 4)
    assert ford.settings == Settings(ticks="penny")
    assert ford.members == (Membership(firm=HOUSE, appointed=True, lead=True),)
    assert list(plan.house_quotes) == ["cbsx:F", "F"]
    assert plan.house_quotes["cbsx:F"] == [("F", 179_400, 10_000, 179_600, 10_000)]
    assert "F: not listed, having expired: 2 series (first at line 4)" in plan.notes


def test_each_layer_of_settings_overrides_the_one_before(load):
    text = (
        '[defaults]\nhal = "off"\nsal = "2s"\ncoa = "2s"\n[class.F]\nticks = "standard"\ncoa = "3s"'
    )
    plan = load(text, "f.csv", demo=True, overrides={"sal": "500ms"})
    settings = plan.listings[0].settings
    assert (settings.hal, settings.sal, settings.coa) == (None, SECOND // 2, 3 * SECOND)
    assert plan.house_quotes["F"][0] == ("F110219C00017500", 9_000, 100, 10_000, 100)


def test_members_have_appointments_and_protections(load):
    plan = load(
        XYZ + '[member.Mm1]\ndpm = "F"\nmax_size = 5\nprice-band = 0.5\nquote-window = "2s"\n'
        '[member.MM2]\nmm = "*"\norigin = "BD"\ncancel-on-disconnect = "yes"',
        "f.csv",
    )
    terms = {"firm": "Mm1", "max_size": 5, "price_band": 5_000, "quote_window": 2 * SECOND}
    second = Membership(firm="MM2", appointed=True, origin="bd", cancel_on_disconnect=True)
    assert [listing.members for listing in plan.listings] == [
        (Membership(**terms), second),
        (
            Membership(**terms, appointed=True, lead=True),
            second,
            Membership(firm=HOUSE, appointed=True),
        ),
    ]


def test_a_file_with_no_class_configures_the_built_in_market(load):
    plan = load('[fix]\nport = 9\n[defaults]\nfloor = "bart"')
    assert [(it.name, it.settings.floor) for it in plan.listings] == [
        (name, "bart") for name in ("XYZ", "ABC", "IDX")
    ]
    assert plan.tables == {"cluster": {}, "fix": {"port": 9}, "page": {}}
    assert str(plan.error("fix", "port", "too low")).endswith("line 2: [fix]: too low")


def test_the_exchange_takes_every_house_quote_of_the_built_in_market():
    plan = load_plan()
    with Simulation(HOUSE, plan=plan) as house:
        quoted = {top.symbol for top in house.open_quotes()}
    assert quoted == {symbol for it in plan.listings for symbol in (it.name, *it.series)}


def test_the_starter_shows_every_setting_at_its_default_and_every_protection(load):
    text = re.sub(r"(?m)^# (?!chain)([a-z-]+ = |\[[a-z]+\])", r"\1", STARTER.read_text())
    plan = load(text)
    assert set(plan.source.table("defaults").values) == set(NAMES)
    assert plan.listings[1].settings == Settings(ticks="penny", unique_ids="day")
    assert plan.listings[1].date == datetime.date(2007, 10, 25)
    assert set(MEMBER_TERMS) - set(plan.source.table("member").table("mm1").values) == {"origin"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing", "line 1: the file sets nothing"),
        (XYZ + "sal = 1s", "line 3: .* words and times need quotes"),
        (XYZ + "sal = \u201c1s\u201d", "line 3: .* use straight quotes"),
        (XYZ + "price = 1,05", "line 3: .* decimal point"),
        (XYZ + 'chain = "C:\\Users\\f.csv"', "line 3: .* 'single quotes'"),
        (XYZ + '\nsal = "3s"', r"line 4: setting sal: 3s is longer than the 2s of Rule 6.13A\(b\)"),
        (XYZ + "sal = 1", "line 3: setting sal: '1' is not a time"),
        (XYZ + 'hal = "1.5s"\nhal-allocation = "2s"', "line 4: .* more than the 3s of Rule 6.14"),
        (XYZ + 'alocation = "time"', "line 3: .* did you mean allocation"),
        (XYZ + 'sal = "1s"\nSAL = "2s"', "line 3: SAL is given twice"),
        ("[classes.XYZ]", "line 1: .* did you mean class"),
        ('[[class]]\nname = "XYZ"', r"line 1: class must be a table, .* \[class.NAME\]"),
        ("[class.XYZ]\nprice = 1", "line 1: class XYZ has no series"),
        ('[class."X Z"]', "line 1: class 'X Z' is not a letter"),
        ('[class.A]\nseries = [\n"A071117C00045000",\n"A45C",\n]', "line 4: series: 'A45C' is not"),
        ('[class.A]\nstrikes = "12,5"', "line 2: strikes: '12,5' is not a price"),
        ("[class.A]\nexpiries = [2007-11-17]", "line 2: class A has expiries but no strikes"),
        ("[class.A]\nstrikes = [1]\nexpiries = [2007-01-20]", "line 3: .* before the trading date"),
        ('date = "11/12/2007"\n' + XYZ, "line 1: date: '11/12/2007' is not a date"),
        ("[class.A]\nstrikes = {from = 1, to = 9999, step = 0.001}", "line 2: .* limit of 100,000"),
        (XYZ + XYZ.replace("class.XYZ", "class.B"), "line 3: root XYZ is in both"),
        (XYZ + "price = 40\nvolatility = 30", "line 4: volatility: .* write 30% a year as 0.30"),
        ('[class.F]\nchain = "g.csv"', "line 2: .*g.csv: cannot be read"),
        ('[class.G]\nchain = "f.csv"', "line 2: .*f.csv holds F, not G"),
        ('[class.F]\nchain = "f.csv"\nprice = 5', "line 3: class F comes from a chain"),
        (XYZ + '[member.A]\nmm = ["ABC"]', "line 4: mm: there is no class 'ABC'"),
        (XYZ + '[member.A]\ndpm = "XYZ"\n[member.B]\nlmm = "XYZ"', "line 6: .* has a lead, A"),
        (XYZ + "[member.A]\nmax-size = 0", "line 4: max-size: 0 is not a whole number from 1"),
        (XYZ + "[member.operator]", "line 3: the name operator is the exchange's own"),
    ],
    ids=range(29),
)
def test_a_mistake_names_its_file_line_and_cause(load, text, message):
    with pytest.raises(UserError, match=f"market.toml, {message}"):
        load(text)
