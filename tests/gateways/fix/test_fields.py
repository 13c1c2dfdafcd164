"""Every field of the standard is followed, refused by name, or listed as only a label."""

import re
from pathlib import Path

import pytest

from lasalle_gateways import fix
from lasalle_gateways.fix.dictionary import CBOE, STANDARD
from lasalle_gateways.fix.instruments import LEG
from tests.gateways.fix.engine import expect
from tests.gateways.fix.rig import ABC, C45, C50, SPREAD, Rig
from tests.gateways.fix.test_dictionary import Standard
from tests.gateways.fix.test_orders import buy

SOURCE = "".join(path.read_text() for path in Path(fix.__file__).parent.rglob("*.py"))
# These are read under names that the source puts together.
NAMED = {
    *re.findall(r'"(\w+)"', SOURCE),
    *LEG,
    "UnderlyingSymbolSfx",
    *(form.format(side) for side in ("Bid", "Offer") for form in ("{}Px", "{}Size", "Def{}Size")),
}
INBOUND = [kind for kind in STANDARD.by_type.values() if kind.direction == "in"]
DOTTED = """
[class."XYZ.B"]
series = ["XYZB071117C00045000"]
[class.XYZ]
series = ["XYZ071117C00045000", "XYZW071123C00045000"]
[member.MM1]
mm = ["XYZ", "XYZ.B"]
"""


def refused_in(type, tag):
    field = STANDARD.unsupported.get(tag)
    return field is not None and (type in field.types if field.types else type not in "FH")


def unaccounted(type, members):
    """List the tags that are none of the three. A refused count stands for its group."""
    read = STANDARD.by_type[type].layout.tags
    for tag, group in members.items():
        if tag not in read and refused_in(type, tag):
            continue
        followed = tag in read and STANDARD.by_tag[tag].name in NAMED
        if not (followed or tag in STANDARD.labels):
            yield tag
        yield from unaccounted(type, group)


def test_no_field_is_ignored_in_silence(standard_dictionary, version):
    standard = Standard(standard_dictionary(version))
    lost = {
        kind.name: tags
        for kind in INBOUND
        if kind.type in standard.messages and kind.type not in "FH"  # those go by id alone
        if (tags := set(unaccounted(kind.type, standard.members(standard.messages[kind.type]))))
    }
    assert lost == {}


def test_the_lists_have_the_standards_names(standard_dictionary):
    known = {
        pair for each in ("4.2", "4.4") for pair in Standard(standard_dictionary(each)).tags.items()
    }
    listed = {(name, tag) for tag, name in STANDARD.labels.items()}
    assert (listed | {(it.name, it.tag) for it in STANDARD.unsupported.values()}) <= known


def test_a_field_that_is_in_no_list_is_found():
    assert list(unaccounted("D", {"11": {}, "15": {}, "453": {"448": {}, "30": {}}})) == ["30"]


@pytest.mark.parametrize(("dictionary", "target"), [(STANDARD, "LASALLE"), (CBOE, "CBOE")])
def test_each_refusal_names_its_field_and_each_label_is_passed_over(rig, dictionary, target):
    fund, read = rig.logon("FUND", "4.2", target), dictionary.by_type["D"].layout.tags
    for tag, field in dictionary.unsupported.items():
        if tag not in read and (not field.types or "D" in field.types):
            (reject,) = expect(fund.ask(buy("a", more=f"{tag}=99")), "150=8")
            assert reject[58] == f"{field.name} ({tag}) 99 is not supported"
            if harmless := [it for it in field.harmless if it not in ("CLASS", "TARGET")]:
                expect(fund.ask(buy(tag, more=f"{tag}={harmless[0]}")), "150=0")
    labels = "|".join(f"{tag}=1" for tag in dictionary.labels if tag not in {*read, "555"})
    expect(fund.ask(buy("a", more=labels)), "150=0")
    expect(fund.ask("35=F|41=a|11=b|15=EUR|152=5"), "150=4")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ("168=20990101-00:00:00", "EffectiveTime (168)"),
        ("210=5", "MaxShow (210)"),
        ("386=1|336=PRE-OPEN", "TradingSessionID (336)"),
        ("100=XISX", "ExDestination (100)"),
        ("167=FUT", "SecurityType (167)"),
        ("461=FXXXXX", "CFICode (461)"),
        (f"48={C50}", "is not"),
        (SPREAD, "NoLegs (555)"),
    ],
)
def test_an_order_that_asks_for_something_else(rig, fields, words):
    (reject,) = expect(rig.logon("FUND").ask(buy("a", more=fields)), "150=8")
    assert words in reject[58]


def test_instructions_that_ask_for_what_is_done_anyway(fund):
    more = "168=20071025-13:00:00|386=1|336=XYZ|100=lasalle|231=100.0|210=10|211=0.00|15=USD"
    expect(fund.ask(buy("a", more=more)), "150=0")
    replace = f"35=G|41=a|11=b|55={C45}|54=1|38=10|40=2|44=1"
    for field in ("15=EUR", "111=5", "168=20990101-00:00:00", "18=M"):
        expect(fund.ask(f"{replace}|{field}"), "35=9")
    expect(fund.ask(buy("tick").replace("54=1", "54=3")), "150=8")


@pytest.mark.parametrize("field", ["537=0", "62=20071025-13:00:00", "647=5", "59=3", "15=EUR"])
def test_a_quote_that_is_not_firm_is_refused(rig, version, field):
    maker, sides = rig.logon("MM1", version), f"55={C45}|132=1|134=10"
    for text in (f"35=S|117=q|{sides}", f"35=i|117=m|296=1|302=s|295=1|299=1|{sides}"):
        (answer,) = expect(maker.ask(f"{text}|{field}"), "297=5")
        assert f"({field.split('=')[0]})" in answer[58]
    assert rig.native.top(C45).bid is None
    expect(maker.ask(f"35=S|117=q|537=1|{sides}"), "297=0")


def test_a_request_for_data_is_refused_by_name(fund):
    (reject,) = expect(fund.ask(f"35=V|262=m|263=0|546=2|146=1|55={C45}"), "35=j|372=V")
    assert "Scope (546)" in reject[58]


def test_mass_requests_keep_to_their_session_strategy_and_account(rig):
    maker = rig.logon("MM1")
    for symbol in (C45, ABC, "XYZ"):
        maker.ask(buy(symbol, more=f"1={symbol}", symbol=symbol))
        maker.ask(f"35=S|117=q|55={symbol}|132=0.5|134=1")
    maker.ask(f"35=AB|11=spread|54=1|{SPREAD}|38=1|40=2|44=0.1")
    expect(maker.ask(f"35=AF|584=m|585=7|1={ABC}"), f"11={ABC}")
    expect(maker.ask(f"35=q|11=m|530=1|55=XYZ|{SPREAD}"), "11=spread|150=4", "35=r")
    expect(maker.ask("35=q|11=m|530=6|336=NOPE"), "35=r|531=0")
    expect(maker.ask("35=q|11=m|530=6|336=ABC"), f"11={ABC}|150=4", "35=r|533=1")
    expect(maker.ask("35=Z|117=c|298=4|336=ABC"), "297=4")
    assert (rig.native.top(ABC).bid, len(rig.native.depth(C45)[0])) == (None, 2)
    expect(maker.ask("35=x|320=l|559=3|336=ABC"), f"55={ABC}")


def test_suffixes_and_the_names_of_classes(tmp_path, checker, version):
    rig = Rig(tmp_path, checker, DOTTED)
    maker, call = rig.logon("MM1", version), "200=200711|201=1|202=45"
    for id, (fields, symbol) in enumerate(
        [
            ("55=XYZ|65=B", "XYZ.B"),
            (f"55=XYZ.B|205=17|{call}", "XYZB071117C00045000"),
            (f"55=XYZ|65=B|{call}", "XYZB071117C00045000"),
            (f"55=XYZ|205=17|{call}", "XYZ071117C00045000"),
            (f"55=XYZ|205=23|{call}", "XYZW071123C00045000"),
        ]
    ):
        repeated = "|".join(it for it in fields.split("|") if it[:3] in ("55=", "65="))
        expect(maker.ask(f"35=D|11={id}|{fields}|54=1|38=1|40=2|44=1"), f"150=0|{repeated}")
        assert rig.operator.order_of("MM1", str(id)).symbol == symbol
    expect(maker.ask("35=D|11=a|55=XYZ|65=C|54=1|38=1|40=1"), "150=8|103=1|65=C")
    expect(maker.ask("35=G|41=0|11=a|55=XYZ|54=1|38=2|40=2|44=1"), "35=9")
    legs = "555=2|600=XYZ|601=B|623=100|624=1|600=XYZ.B|608=OC|611=20071117|612=45|623=1|624=2"
    expect(maker.ask(f"35=AB|11=a|54=1|{legs}|38=1|40=2|44=30"), "150=0")
    assert rig.operator.order_of("MM1", "a").symbol == "+100:XYZ.B,-1:XYZB071117C00045000"
    maker.ask("35=S|117=q|55=XYZ|65=B|133=50|135=1")
    assert (rig.native.top("XYZ.B").ask_size, rig.native.top("XYZ").ask_size) == (1, 0)
    assert len([it for it in maker.ask("35=q|11=m|530=2|311=XYZ|312=B") if it[35] == "8"]) == 4


@pytest.mark.parametrize("more", ["", "15=EUR", "167=OPT|200=200711|205=17|201=1|202=45"])
def test_an_order_with_no_instrument_gets_a_session_reject(fund, more):
    expect(fund.ask(f"35=D|11=a|21=1|54=1|38=1|40=1|{more}"), "35=3|371=55|373=1")


@pytest.mark.parametrize(
    ("instrument", "field"),
    [
        (f"55=ABC|48={C45}", "Symbol (55) ABC is not the root"),
        (f"55=my-call|48={C45}", "Symbol (55) my-call is not the root"),
        (f"55=XYZ|48={C45}|167=CS", "SecurityType (167) CS does not fit"),
        (f"55=XYZ|48={C45}|167=MLEG", "SecurityType (167) MLEG does not fit"),
        (f"55={C45}|167=CS", "SecurityType (167) CS does not fit"),
        (f"55=XYZ|48={C45}|461=ESXXXX", "CFICode (461) ESXXXX does not fit"),
    ],
)
def test_only_a_strict_session_may_not_contradict_an_occ_symbol(rig, instrument, field):
    rig.describe("STRICT", strict=True)
    strict, lenient = rig.logon("STRICT"), rig.logon("FUND")
    order = "35=D|11={}|{}|54=1|38=1|40=2|44=1".format
    expect(lenient.ask(order("a", instrument)), "150=0|167=OPT|202=45.00")
    (refusal,) = expect(strict.ask(order("a", instrument)), "150=8|103=1")
    assert refusal[58].startswith(field)
    expect(strict.ask(order("b", f"55=XYZ|48={C45}|167=OPT|461=OCXXXX")), "150=0")
    expect(strict.ask(f"35=F|41=b|11=c|{instrument}|54=1"), "35=9")
    expect(strict.ask(f"35=G|41=b|11=c|{instrument}|54=1|38=2|40=2|44=1"), "35=9")


def test_a_strict_session_may_not_contradict_a_leg_or_a_list(rig):
    rig.describe("STRICT", strict=True)
    strict = rig.logon("STRICT")
    legs = f"555=2|600=ABC|602={C45}|623=1|624=1|600={C50}|623=1|624=2"
    reason = f"LegSymbol (600) ABC is not the root of {C45}"
    expect(strict.ask(f"35=AB|11=a|54=1|{legs}|38=1|40=2|44=1"), f"150=8|58={reason}")
    expect(strict.ask(f"35=x|320=l|559=0|55=ABC|48={C45}"), "35=y|560=2")
