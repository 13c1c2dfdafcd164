"""The router's sockets and its loop."""

import gc
from pathlib import Path
from time import monotonic_ns
from typing import Any, Final

import zmq

from lasalle_core.access import CLUSTER
from lasalle_core.limits import MAX_FRAME, MAX_UNREAD, MAX_WAITING
from lasalle_core.messages.internal import ROUTER
from lasalle_core.messages.spec import Ready, RouterSpec
from lasalle_core.meter import Meter
from lasalle_core.tether import Tether
from lasalle_core.times import MILLISECOND
from lasalle_core.transport import Alarm, Switch
from lasalle_router.gate import Gate
from lasalle_router.routing import Router

_BATCH: Final = 128  # messages in a turn
_PULSE: Final = 250 * MILLISECOND
_LONGEST_SUBSCRIPTION: Final = 1_024


class Switchboard:
    def __init__(self, spec: RouterSpec) -> None:
        context: Any = zmq.Context.instance()
        if spec.key.public:
            from lasalle_core.curve import Doorkeeper

            Doorkeeper(context, spec.key, Path(spec.keys) if spec.keys else None).start()
        self.published = False
        self.orders = Switch(context, zmq.ROUTER, MAX_WAITING)
        self.orders.socket.routing_id = ROUTER.encode()
        self.orders.bind(spec.inside, spec.key, "cluster")
        self.orders.socket.sndhwm = MAX_UNREAD
        self.orders.socket.maxmsgsize = 2 * MAX_FRAME
        self.orders.bind(spec.orders, spec.key, "members")
        self.feed = Switch(context, zmq.XPUB, MAX_UNREAD)
        self.feed.socket.xpub_verbose = 1
        self.feed.socket.maxmsgsize = _LONGEST_SUBSCRIPTION
        self.feed.bind(spec.feed, spec.key, "members")

    def send(self, route: bytes, frame: bytes) -> str:
        return self.orders.send(route, frame)

    def publish(self, topic: bytes, frame: bytes) -> None:
        self.published = True
        self.feed.send(topic, frame)


class Loop:
    def __init__(self, spec: RouterSpec, meter: Meter, tether: Tether | None) -> None:
        self._board = Switchboard(spec)
        gate = Gate(spec.key, spec.members, spec.rate)
        self._router = Router(self._board, gate, spec.hosts, spec.market, spec.feed.address)
        self._alarm = Alarm([self._board.orders.descriptor, self._board.feed.descriptor])
        self._keyed = bool(spec.key.public)
        self._meter = meter
        self._tether = tether

    def run(self) -> None:
        board, router, alarm = self._board, self._router, self._alarm
        orders = board.orders
        pulse_at = 0
        while not alarm.stopping:
            backlog = orders.readable()
            wake_at = 0 if board.published else min(pulse_at, router.disturbances.deadline)
            woken = [] if backlog else alarm.sleep(wake_at - monotonic_ns())
            now = monotonic_ns()
            router.begin(now)
            if backlog:
                for _ in range(_BATCH):
                    if not self._read():
                        break
            elif orders.descriptor in woken:
                self._read()  # it has waited for nothing, so let it wait for no other
            router.flush()
            # Publishing can swallow the signal of a subscription.
            if backlog or board.published or board.feed.descriptor in woken:
                self._read_subscriptions()
            if now >= pulse_at:
                pulse_at = now + _PULSE
                self._pulse()

    def _read(self) -> bool:
        orders = self._board.orders
        route = orders.receive()
        if route is None:
            return False
        frame = orders.receive_more()
        if frame.more:
            while frame.more:
                frame = orders.receive_more()
            self._router.refuse(route, b"", "malformed", "a message has one part, not several")
        elif self._keyed:
            self._router.receive(route, frame.bytes, _user(frame))
        else:
            self._router.receive(route, frame.bytes, CLUSTER)
        return True

    def _read_subscriptions(self) -> None:
        board = self._board
        for _ in range(_BATCH):
            board.published = False
            if not board.feed.readable():
                return
            change = board.feed.receive()
            if change and change[0] <= 1:
                self._router.subscribe(change[1:], change[0] == 1)
                self._router.flush()
        board.published = True  # there may be more

    def _pulse(self) -> None:
        self._read_subscriptions()
        self._meter.counts(self._router.take_counts())
        if self._tether is not None:
            self._tether.beat()


def _user(frame: Any) -> str:
    try:
        return str(frame.get("User-Id"))
    except zmq.ZMQError:
        return ""


def serve(spec: RouterSpec, meter: Meter, tether: Tether | None) -> None:
    loop = Loop(spec, meter, tether)
    gc.freeze()
    if tether is not None:
        tether.send(Ready())
    loop.run()
