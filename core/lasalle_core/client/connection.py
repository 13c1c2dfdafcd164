"""A wire session and a feed follower on ZeroMQ sockets. One thread at a time may use it."""

import logging
import select
import time
from collections.abc import Callable, Sequence
from typing import Any, Final

import zmq

from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.client.follower import Follower
from lasalle_core.client.routers import Routers
from lasalle_core.client.session import RETRY, WireSession
from lasalle_core.errors import UserError
from lasalle_core.net.access import Credential
from lasalle_core.net.dialer import Dialer, HandshakeMonitor
from lasalle_core.values.times import MILLISECOND, SECOND

_log = logging.getLogger(__name__)

_NOW: Final = int(zmq.DONTWAIT)
_TURN: Final = 256  # messages from one socket, before the other and the timers get a turn
_BACKLOG: Final = 100_000
_TEND: Final = 100 * MILLISECOND  # at least, between looks at the connections
_FEED_SILENCE: Final = 4 * SECOND  # every followed book sends a heartbeat each second
_FIRST_REDIAL: Final = SECOND  # doubles, so that a slow handshake can end
_LAST_REDIAL: Final = 4 * SECOND
_GIVE_UP: Final = 5  # seconds for which TCP may go without an acknowledgement

Socket = zmq.Socket[bytes]


class Connection:
    """Carries a `WireSession` and a `Follower` over sockets to the router.

    Call `pump` in a loop; or, in a loop of your own, `drain` until it returns False and then
    wait on `descriptors` until `session.deadline`. ZeroMQ's descriptors signal only a change, and
    a send can swallow that signal: drain after sending too. Times are `time.monotonic_ns()`.
    """

    def __init__(
        self,
        address: str,
        name: str,
        listener: Listener,
        watcher: Watcher | None = None,
        credential: Credential | None = None,
        market: str = "",
    ) -> None:
        self.address = address
        self.session = WireSession(name, self._send, listener, market)
        self.follower = Follower(self.session, self._subscribe, watcher or Watcher())
        self.descriptors: list[int] = []  # the feed's joins it at the first `follow`
        self.tap: Callable[[bool, bytes], None] | None = None  # sees each frame; True: outgoing
        self._credential = credential or Credential()
        self._feed: Socket | None = None
        self._feed_dialer: Dialer | None = None
        self._feed_silence = 0
        self._tended = time.monotonic_ns()
        self._market = market
        self._directory: object = None  # the last that was acted on
        self._cut_off = 0  # when we last tried to reach the exchange; 0 once it has answered
        self._topics: set[bytes] = set()
        self._orders = self._dial()
        self.session.start(time.monotonic_ns())

    @property
    def refusal(self) -> str:
        """Why we cannot connect to the exchange, or "" if no reason is known."""
        if self._routers.dialer.is_idle:
            return "this host cannot look its name up"
        return self._handshakes.refusal

    def move(self, address: str, credential: Credential) -> None:
        """Carry on at another address, or with another credential. `descriptors` changes."""
        self._handshakes.stop()
        self._orders.close(0)
        if self._feed is not None:
            self._feed.close(0)
        self.address, self._credential = address, credential
        self._feed = self._feed_dialer = None
        self._cut_off = time.monotonic_ns()
        self.descriptors.clear()
        self._orders = self._dial()
        for topic in sorted(self._topics):
            self._subscribe(topic, True)

    def pump(self, timeout: float) -> None:
        """Take what has arrived, waiting up to `timeout` seconds if nothing has."""
        if not self.drain():
            self.wait(timeout)
            self.drain()

    def wait(self, timeout: float, others: Sequence[int] = ()) -> None:
        """Sleep until there may be work. It touches no socket, so it needs no lock."""
        poll = select.poll()
        for descriptor in (*self.descriptors, *others):
            poll.register(descriptor, select.POLLIN)
        due = (self.session.deadline - time.monotonic_ns()) / 1e9
        poll.poll(1_000 * max(0.0, min(timeout, due, 60.0)))

    def drain(self) -> bool:
        """Take what has arrived and fire the timers, without waiting. False if there was none."""
        session, now, busy = self.session, time.monotonic_ns(), False
        if now - self._tended >= _TEND:
            self._tend(now)
        if self._feed is not None:
            for _ in range(_TURN):
                try:
                    self._feed.recv(_NOW)
                except zmq.Again:
                    break
                busy, self._feed_silence = True, 0
                self.follower.receive(self._feed.recv(_NOW), now)
        for _ in range(_TURN):
            try:
                frame = self._orders.recv(_NOW)
            except zmq.Again:
                break
            busy, self._cut_off = True, 0
            if self.tap is not None:
                self.tap(False, frame)
            session.receive(frame, now)
            if session.directory is not self._directory:
                self._take_directory(now)
        if now >= session.deadline:
            session.tick(now)
            busy = True
        return busy

    def close(self, linger: float = 1.0) -> None:
        """Say goodbye to every book, and give that `linger` seconds to leave."""
        if self._orders.closed:
            return
        for book in list(self.session.channels):
            self.session.leave(book)
        self._handshakes.stop()
        self._orders.close(round(1_000 * linger))
        if self._feed is not None:
            self._feed.close(0)

    def _tend(self, now: int) -> None:
        """Mend the connections that ZeroMQ would leave dead."""
        # Time in which this program did not look, since it was busy or paused, proves nothing.
        passed, self._tended = min(now - self._tended, SECOND), now
        self._routers.tend(now)
        self._tend_orders(passed)
        if self._feed_dialer is not None:
            self._connect_feed()
            # A subscriber sends nothing, so only silence shows that its peer has vanished.
            # ZeroMQ's own heartbeats would abort a process that has fallen behind its feed.
            self._feed_silence += passed if self._topics else 0
            if self._feed_silence >= _FEED_SILENCE:
                self._feed_silence = 0
                self._feed_dialer.redial()

    def _tend_orders(self, passed: int) -> None:
        """Dial again while no router takes frames, and find out whether one refuses us."""
        handshakes = self._handshakes
        if self._orders.poll(0, zmq.POLLOUT):
            self._unconnected, self._redial_after = 0, _FIRST_REDIAL
            return
        known = handshakes.refusal
        handshakes.read()
        if handshakes.refusal and not known and self.session.directory is not None:
            name, why = self.session.name, handshakes.refusal
            _log.warning("%s cannot connect to the exchange at %s: %s", name, self.address, why)
        self._unconnected += passed
        if self._unconnected >= self._redial_after:
            self._unconnected, self._redial_after = 0, min(2 * self._redial_after, _LAST_REDIAL)
            handshakes.start()
            self._routers.dialer.redial()

    def _take_directory(self, now: int) -> None:
        directory = self._directory = self.session.directory
        assert directory is not None
        self._routers.hear(directory, now)
        self._handshakes.stop()
        self._connect_feed()
        if directory.market != self._market:
            self._market = directory.market
            self.follower.refresh(now)

    def _dial(self) -> Socket:
        orders = self._socket(zmq.DEALER, self.session.name)
        # Nothing is queued for an exchange that is away, since it may come back as a new market.
        # Each new connection opens with an empty frame, which the router answers as a hello.
        orders.setsockopt(zmq.IMMEDIATE, 1)
        orders.setsockopt(zmq.PROBE_ROUTER, 1)
        self._unconnected, self._redial_after = 0, _FIRST_REDIAL
        self._handshakes: HandshakeMonitor = HandshakeMonitor(orders)
        self._handshakes.start()
        try:
            self._routers: Routers = Routers(orders, self.address)
        except UserError:
            self._handshakes.stop()
            orders.close(0)
            raise
        return orders

    def _socket(self, kind: int, session: str = "") -> Socket:
        context: zmq.Context[Any] = zmq.Context.instance()
        socket: Socket = context.socket(kind)
        socket.setsockopt(zmq.LINGER, 0)
        socket.setsockopt(zmq.SNDHWM, _BACKLOG)
        socket.setsockopt(zmq.RCVHWM, _BACKLOG)
        socket.setsockopt(zmq.RECONNECT_IVL, 25)
        socket.setsockopt(zmq.RECONNECT_IVL_MAX, 250)
        # Left to itself, TCP takes from minutes to hours to give up on a peer that has vanished.
        socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
        socket.setsockopt(zmq.TCP_KEEPALIVE_IDLE, 2)
        socket.setsockopt(zmq.TCP_KEEPALIVE_INTVL, 1)
        socket.setsockopt(zmq.TCP_KEEPALIVE_CNT, _GIVE_UP)
        socket.setsockopt(zmq.TCP_MAXRT, 1_000 * _GIVE_UP)
        socket.setsockopt(zmq.CONNECT_TIMEOUT, 1_000 * _GIVE_UP)
        self._credential.present(socket, session)
        self.descriptors.append(int(socket.getsockopt(zmq.FD)))
        return socket

    def _send(self, frame: bytes) -> None:
        """Send a frame if it can leave at once. What does not, the session sends again."""
        if self._cut_off:
            # Whoever answers now may be a new market, which must not get the old one's commands.
            now = time.monotonic_ns()
            if now < self._cut_off + RETRY:
                return
            self._cut_off, frame = now, self.session.hello
        try:
            self._orders.send(frame, _NOW)
        except zmq.Again:
            self._cut_off = time.monotonic_ns()
        else:
            if self.tap is not None:
                self.tap(True, frame)

    def _subscribe(self, topic: bytes, on: bool) -> None:
        (self._topics.add if on else self._topics.discard)(topic)
        if self._feed is None:
            self._feed = self._socket(zmq.SUB)
            self._feed_dialer = Dialer(self._feed)
        self._feed.setsockopt(zmq.SUBSCRIBE if on else zmq.UNSUBSCRIBE, topic)
        self._connect_feed()

    def _connect_feed(self) -> None:
        if self._feed_dialer is not None and self._routers.feed:
            self._feed_dialer.keep_only(self._routers.feed)
