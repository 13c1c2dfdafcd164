"""Peers that vanish, names that are slow or that move, and keys that are refused."""

import time
from contextlib import ExitStack, closing
from decimal import Decimal

import msgspec
import pytest
import zmq

from lasalle import Client
from lasalle.cluster.multihost.fencing import FencedTransport
from lasalle_core.client.callbacks import Listener
from lasalle_core.client.connection import Connection
from lasalle_core.messages import wire
from lasalle_core.net import curve
from lasalle_core.net.access import ClusterKey, read_credential
from lasalle_core.net.dialer import Dialer
from tests.lasalle.cluster.multihost import load
from tests.relay import Relay

NAME = "FUND/a"


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def listen(stack, host="127.0.0.1", port=0):
    router = stack.enter_context(zmq.Context.instance().socket(zmq.ROUTER))
    router.linger = 0
    router.bind(f"tcp://{host}:{port}")
    return router, int(router.last_endpoint.rpartition(b":")[2])


def until(condition, work):
    give_up = time.monotonic() + 15
    while not condition():
        assert time.monotonic() < give_up
        work()


def test_a_client_trades_while_a_standbys_name_is_being_looked_up(stack, name_server):
    (primary, port), (standby, other) = listen(stack), listen(stack)
    routers = (f"tcp://primary.test:{port}", f"tcp://standby.test:{other}")
    name_server["primary.test"] = "127.0.0.1"
    connection = stack.enter_context(closing(Connection(routers[0], NAME, Listener())))
    until(lambda: primary.poll(0), lambda: connection.pump(0.01))
    directory = wire.Directory(wire.VERSION, NAME, "", "", {}, "m", epoch=1, routers=routers)
    primary.send_multipart([NAME.encode(), msgspec.msgpack.encode(directory)])
    until(lambda: connection.session.directory, lambda: connection.pump(0.01))
    assert not standby.poll(0)
    name_server["standby.test"] = "127.0.0.1"
    until(lambda: standby.poll(0), lambda: connection.pump(0.01))


def test_a_shard_reaches_its_router_while_a_standbys_name_is_being_looked_up(stack, name_server):
    primary, port = listen(stack)
    name_server["primary.test"] = "127.0.0.1"
    transport = FencedTransport(b"shard", 1, [])
    stack.enter_context(transport.socket).probe_router = 1
    for host in ("standby.test", "primary.test"):
        transport.connect(f"tcp://{host}:{port}", ClusterKey("seed"))
    until(lambda: transport.receive() or primary.poll(10), transport.dialer.tend)
    assert primary.recv_multipart() == [b"shard@1", b""]


def test_a_name_is_followed_to_its_new_address(stack, name_server):
    old, port = listen(stack)
    try:
        new, _ = listen(stack, "127.0.0.2", port)
    except zmq.ZMQError:
        pytest.skip("needs a second loopback address")
    dealer = stack.enter_context(zmq.Context.instance().socket(zmq.DEALER))
    dealer.linger, dealer.probe_router = 0, 1
    dialer = Dialer(dealer)
    dialer.add(f"tcp://pod.test:{port}")
    for host, router in (("127.0.0.1", old), ("127.0.0.2", new)):
        name_server["pod.test"] = host
        until(lambda router=router: router.poll(10), dialer.tend)


def test_each_address_of_a_name_gets_a_turn(stack, name_server):
    primary, port = listen(stack)
    name_server["routers.test"] = "127.0.0.2 127.0.0.1"
    address = f"tcp://routers.test:{port}"
    connection = stack.enter_context(closing(Connection(address, NAME, Listener())))
    until(lambda: primary.poll(0), lambda: connection.pump(0.01))


def test_a_client_says_that_a_name_is_unknown(name_server):
    name_server["typo.test"] = ""
    with pytest.raises(TimeoutError, match=r"typo.test:7007 in 100ms: .* cannot look its name up"):
        Client("FUND", address="tcp://typo.test:7007", timeout=0.1)


@pytest.mark.full
def test_a_refused_key_is_explained_and_tried_again(loopback_market, stack, tmp_path):
    market = loopback_market({}, nats=0)
    market.start_all()
    key, address = market.key("FUND"), market.layout.orders
    public = key.with_suffix(".pub")
    aside = public.rename(tmp_path / "aside")
    stranger = curve.make_member_key(tmp_path / "other", "FUND")
    for given, why in ((key, "refuses this key"), (stranger, "another market's"), (None, "a key")):
        with pytest.raises(TimeoutError, match=rf"in 1s: it .*{why}"):
            Client("FUND", address=address, key=given, timeout=1)
    connection = Connection(address, NAME, Listener(), credential=read_credential(key))
    stack.enter_context(closing(connection))
    until(lambda: connection.refusal, lambda: connection.pump(0.05))
    aside.rename(public)
    until(lambda: connection.session.directory, lambda: connection.pump(0.05))
    assert connection.refusal == ""


@pytest.mark.full
def test_orders_and_the_feed_come_back_after_a_balancer_forgets_them(loopback_market, stack):
    market = loopback_market({}, nats=0)
    market.start_all()
    place, call = market.places["router"], load.call("XYZ")
    orders, feed = ((place.host, place.port(purpose)) for purpose in ("orders", "feed"))
    balancers = [stack.enter_context(Relay(to, ("127.0.0.2", to[1]))) for to in (orders, feed)]
    credential = read_credential(market.key("FUND"))
    connection = Connection(f"tcp://127.0.0.2:{orders[1]}", NAME, Listener(), None, credential)
    follower = stack.enter_context(closing(connection)).follower
    follower.follow("XYZ")
    until(lambda: follower.live("XYZ"), lambda: connection.pump(1))
    for balancer in balancers:
        balancer.forget()
    maker = stack.enter_context(market.client("MM"))
    maker.buy(1, call, Decimal("1.00"))
    until(lambda: follower.gaps and follower.live("XYZ"), lambda: connection.pump(1))
    assert follower.gaps == 1
