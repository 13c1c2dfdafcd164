"""The fence on the wire, between processes and for clients, on real sockets."""

import itertools
from contextlib import ExitStack, closing

import msgspec
import pytest
import zmq

from lasalle.cluster.multihost.fencing import STALE, FencedTransport
from lasalle_core.client.callbacks import Listener
from lasalle_core.client.connection import Connection
from lasalle_core.errors import UserError
from lasalle_core.messages import wire
from lasalle_core.net.access import ClusterKey
from lasalle_core.net.spec import Endpoint
from tests.lasalle.cluster.wiring import eventually

KEY = ClusterKey("seed")


@pytest.fixture
def stack():
    with ExitStack() as made:
        yield made


def heard(transport):
    return eventually(transport.receive), transport.receive_last()


def test_only_the_latest_epoch_of_a_peer_is_heard_and_answered(stack):
    def transport(name, epoch, peer):
        made = FencedTransport(name, epoch, [peer])
        stack.callback(made.socket.close)
        return made

    def shard(epoch):
        made = transport(b"#shard", epoch, b"router")
        made.socket.probe_router = 1
        made.connect(router.socket.last_endpoint.decode(), KEY)
        eventually(lambda: made.readable() or router.readable())  # a probe leaves when polled
        return made

    router = transport(b"router", 1, b"#shard")
    router.bind(Endpoint("tcp://127.0.0.1:*"), KEY, "cluster")
    assert router.send(b"#shard", b"early") == "gone"
    old = shard(9)
    assert heard(router) == (b"#shard", b"")
    router.send(b"#shard", b"for the old")
    assert heard(old) == (b"router", b"for the old")
    new = shard(10)
    assert heard(router) == (b"#shard", b"")
    old.send(b"router", b"from the old")
    assert heard(router) == (STALE, b"from the old")
    router.send(b"#shard", b"for the new")
    assert heard(new) == (b"router", b"for the new")
    assert old.receive() is None


class MockRouter:
    """Answers each hello while it is served, and keeps the other frames."""

    def __init__(self, stack):
        self.socket = stack.enter_context(zmq.Context.instance().socket(zmq.ROUTER))
        self.socket.linger, self.socket.router_handover = 0, 1
        self.port = self.socket.bind_to_random_port("tcp://127.0.0.1")
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.epoch, self.routers, self.frames, self.hellos = 0, (), [], 0

    def serve(self):
        while self.socket.poll(0):
            route, frame = self.socket.recv_multipart()
            if frame and msgspec.msgpack.decode(frame)[0] != "hello":
                self.frames.append(frame)
                continue
            self.hellos += 1
            feed = f"tcp://127.0.0.1:{self.port + 1}"
            directory = wire.Directory(1, "FUND/a", "", feed, {}, "m", self.epoch, self.routers)
            self.socket.send_multipart([route, msgspec.msgpack.encode(directory)])


def pair(stack):
    first, second = MockRouter(stack), MockRouter(stack)
    first.epoch, first.routers = 1, (first.address, second.address)
    second.epoch, second.routers = 2, (second.address, first.address)
    return first, second


def converse(connection, routers, condition):
    def turn():
        for router in routers:
            router.serve()
        connection.pump(0.01)
        return condition()

    eventually(turn)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_client_learns_of_the_successor_and_leaves_a_deposed_router_that_still_answers(
    stack, host
):
    old, new = pair(stack)
    address = f"tcp://{host}:{old.port}"
    connection = stack.enter_context(closing(Connection(address, "FUND/a", Listener())))
    session = connection.session
    converse(connection, [old], lambda: session.directory)
    converse(connection, [new], lambda: session.directory.epoch == 2)

    def run_of_ten():
        """While both are connected, they get the frames in turn."""
        session.forget(session.disturb("FUND", "delay", next(numbers), print, 0))
        frames = map(msgspec.msgpack.decode, new.frames[-10:])
        last = [msgspec.convert(it, wire.Disturb).duration for it in frames if it[0] == "disturb"]
        return len(last) == 10 and last[-1] - last[0] == 9

    numbers = itertools.count()
    for _ in range(2):  # it dials the old one again, which may be the next primary
        converse(connection, [old, new], run_of_ten)
        old.hellos = 0
        converse(connection, [old, new], lambda: old.hellos)
        new.frames.clear()
        assert connection._routers.feed == f"tcp://127.0.0.1:{new.port + 1}"


def test_a_client_stays_with_an_address_that_stands_in_front_of_the_routers(stack):
    front, (first, second) = MockRouter(stack), pair(stack)
    front.epoch, front.routers = 1, first.routers
    address = f"tcp://localhost:{front.port}"
    connection = stack.enter_context(closing(Connection(address, "FUND/a", Listener())))
    converse(connection, [front, first, second], lambda: connection.session.directory)
    connection.session.join("XYZ", 0)
    converse(connection, [front, first, second], lambda: len(front.frames) >= 4)
    assert first.hellos == second.hellos == 0
    assert connection._routers.feed == f"tcp://localhost:{front.port + 1}"


def test_each_of_several_addresses_is_checked(stack):
    with pytest.raises(UserError, match="'nonsense' is not an address"):
        Connection(f"{MockRouter(stack).address}, nonsense", "FUND/a", Listener())
