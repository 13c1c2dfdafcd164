"""The FIX benchmarks' client, and their peer."""

import pytest

from lasalle.bench import fix, quickfix_peer
from lasalle.bench.figures import InvalidMeasurement, RunLength
from lasalle.bench.setup import BenchSetup
from lasalle_gateways.fix import initiator
from lasalle_gateways.fix.framing import frame

BRIEF = BenchSetup(RunLength(rounds=1, scale=0.02))


def messages(*contents):
    return b"".join(frame("FIX.4.4", f"{each}|".replace("|", "\x01")) for each in contents)


def test_a_fill_answers_no_request_and_a_late_cancel_does():
    assert fix.count_answers(messages("35=8|150=0", "35=8|150=F", "35=8|150=4")) == 2
    assert fix.count_answers(messages("35=8|150=F", "35=9|102=0")) == 1


@pytest.mark.parametrize("refusal", ["35=8|150=8", "35=3", "35=j", "35=5"])
def test_a_refusal_spoils_the_figure(refusal):
    with pytest.raises(InvalidMeasurement, match="a request was refused: no"):
        fix.count_answers(messages("35=8|150=0", f"{refusal}|58=no", "35=8|150=F"))


def test_the_peer_acknowledges_each_order_and_cancel(need):
    need(quickfix_peer.installed(), "the package quickfix-py")
    with quickfix_peer.connected("FUND") as connection:
        session, got = initiator.Initiator(connection, "FUND"), []
        order = initiator.order("a", "XYZ", "buy", 7, 500)
        session.send([order, initiator.cancel("b", "a", "XYZ", "buy")])
        while len(got) < 2:
            got += session.receive()
    fields = [[initiator.field(each, tag) for tag in (11, 150, 151)] for each in got]
    assert fields == [["a", "0", "7"], ["b", "4", "0"]]


@pytest.mark.full
@pytest.mark.parametrize("installed", [True, False])
def test_the_gateway_stands_beside_the_peer_if_that_is_installed(need, monkeypatch, installed):
    need(quickfix_peer.installed(), "the package quickfix-py")
    monkeypatch.setattr(quickfix_peer, "installed", lambda: installed)
    [figure] = fix.fix_peer(BRIEF)
    assert (figure.name, figure.ours > 0, bool(figure.baseline)) == ("fix-peer", True, installed)
