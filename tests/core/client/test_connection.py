"""The connection against a bare ROUTER socket that the test answers from."""

import time

import msgspec
import pytest
import zmq

from lasalle_core.client.callbacks import Listener
from lasalle_core.client.connection import Connection
from lasalle_core.messages import wire
from tests.core.client.rig import order

NAME = "A/1"
NOTHING = msgspec.Raw(b"\x90")


@pytest.fixture
def router():
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger = 0
        router.bind("tcp://127.0.0.1:0")
        yield router


def hear(connection, router):
    """The next frame's tag, or "" for the empty one that opens a connection."""
    patience = time.monotonic() + 30
    while not router.poll(0):
        assert time.monotonic() < patience
        connection.pump(0.01)
    frame = router.recv_multipart()[1]
    return msgspec.msgpack.decode(frame)[0] if frame else ""


def tell(router, message):
    router.send_multipart([NAME.encode(), msgspec.msgpack.encode(message)])


def test_after_a_break_only_hellos_leave_until_the_exchange_says_which_market_it_is(router):
    directory = wire.Directory(wire.VERSION, NAME, "", "", {"XYZ": ["XYZ"]}, "first")
    connection = Connection(router.last_endpoint.decode(), NAME, Listener())
    session = connection.session
    try:
        assert hear(connection, router) == ""
        tell(router, directory)
        session.join("XYZ", time.monotonic_ns(), sent=0, wanted=1)
        while hear(connection, router) != "beat":
            pass
        tell(router, wire.Reports(wire.VERSION, NAME, "XYZ", 0, 0, 1, 1, 0, NOTHING))
        while not session.ready("XYZ"):
            connection.pump(1)
        with router.context.socket(zmq.ROUTER) as other:
            other.linger = 0
            other.bind("tcp://127.0.0.1:0")
            connection.move(other.last_endpoint.decode(), connection._credential)
            session.submit("XYZ", [order(1)], time.monotonic_ns())
            assert [hear(connection, other) for _ in range(3)] == ["", "hello", "hello"]
            tell(other, directory)
            while hear(connection, other) != "commands":
                pass
    finally:
        connection.close(0)
