"""Carries frames between the sessions, the router and the book servers of an in-process cluster.

Each hop is an occurrence on the timeline. A frame of commands, and the reports that it causes, may
take a shortcut. That makes the same hops in the same order, but passes envelopes as objects.
"""

from collections.abc import Callable
from typing import Final

import msgspec

from lasalle.cluster.network import Network
from lasalle.cluster.timeline import Call, Occurrence, Timeline
from lasalle_core.messages import wire
from lasalle_core.messages.commands import Cancel, MassQuote, Order, Quote, Replace
from lasalle_core.messages.internal import ROUTER, Deliver
from lasalle_core.messages.tape import TapeEntry
from lasalle_core.net.reports_frame import ReportsFrame
from lasalle_core.server.book_server import BookServer
from lasalle_core.values.times import NEVER
from lasalle_router.routing import Router

OnTape = Callable[[int, str, list[TapeEntry]], None]

# A `Trader` checks all that decoding would, in these.
_CHECKED: Final = frozenset({Order, Cancel, Replace, Quote, MassQuote})


class LocalConnection:
    """A session's connection to an in-process cluster, in place of its two sockets."""

    def __init__(
        self,
        board: "Switchboard",
        session: str,
        on_frame: Callable[[bytes], None],
        on_feed: Callable[[bytes], None] | None,
        latency: int,
    ) -> None:
        self.session = session
        self.route = session.encode()
        self.latency = latency  # each way
        self.on_frame = on_frame
        self.on_feed = on_feed
        self.on_reports: Callable[[ReportsFrame], None] | None = None  # at the shortcut's end
        self.topics: dict[bytes, None] = {}  # that have reached the router
        self.connected = True
        self._board = board

    def send(self, frame: bytes) -> None:
        board = self._board
        if board.router is not None and self.connected:
            arrival = _AtRouter(board, self.route, frame)
            board.carry(self.session, ROUTER, self.latency, arrival, frame)

    def send_checked(self, message: wire.Commands, frame: bytes) -> None:
        """Send a `Trader`'s commands: by the shortcut, unless the network may do them harm."""
        board = self._board
        if board.network is not None or not _is_checked(message):
            self.send(frame)
        elif board.router is not None and self.connected:
            arrival = _CommandsAtRouter(board, self.route, message, frame)
            board.timeline.after(self.latency, arrival)

    def subscribe(self, topic: bytes, on: bool = True) -> None:
        """Carry a subscription. None is lost, since ZeroMQ repeats them on each connection."""
        self._board.timeline.after(self.latency, Call(self._board.note_topic, (self, topic, on)))

    def close(self) -> None:
        self._board.disconnect(self)


class Switchboard:
    """The network of an in-process cluster, and the router's sockets on it.

    `at_server` takes a server's name, the sender's, and a frame. `wake` moves the clock to a time,
    and does the first thing that is due then.
    """

    def __init__(
        self,
        timeline: Timeline,
        names: list[str],
        at_server: Callable[[str, str, bytes], None],
        wake: Callable[[int], None],
    ) -> None:
        self.timeline = timeline
        self.network: Network | None = None
        self.router: Router | None = None
        self.servers: dict[str, BookServer] = {}  # the live ones
        self.clients: dict[bytes, LocalConnection] = {}  # by route
        self.on_tape: OnTape | None = None
        self.shortcuts = 0  # frames that have taken it
        self._at_server = at_server
        self._wake = wake
        self.routes = {name: f"#{name}".encode() for name in names}
        self._names = {route: name for name, route in self.routes.items()}
        self._subscribers: dict[bytes, list[LocalConnection]] = {}  # a cache, by full topic

    # Time.

    def run_until(self, time: int, stop: Callable[[], object] | None) -> bool:
        """Run until a time, or until `stop` says so. Returns whether `stop` ended it."""
        timeline = self.timeline
        while stop is None or not stop():
            if not timeline.deliver():
                due = self._next_due()
                if due >= NEVER or due > max(time, timeline.now):
                    if time != NEVER:
                        timeline.now = max(timeline.now, time)
                    return False
                self._wake(due)
        return True

    def _next_due(self) -> int:
        due = self.timeline.next_time
        if self.router is not None:
            due = min(due, self.router.disturbances.deadline)
        for server in self.servers.values():
            due = min(due, server.deadline)
        return due

    # Sessions.

    def connect(self, client: LocalConnection) -> None:
        """Connect a session. A later connection under the same name takes over."""
        if client.route in self.clients:
            self.disconnect(self.clients[client.route])
        self.clients[client.route] = client

    def disconnect(self, client: LocalConnection) -> None:
        if client.connected:
            client.connected = False
            del self.clients[client.route]
            for topic in list(client.topics):
                self.note_topic(client, topic, False)

    def note_topic(self, client: LocalConnection, topic: bytes, on: bool) -> None:
        """Take a subscription, or its end, that has reached the router."""
        if on:
            client.topics[topic] = None
        else:
            client.topics.pop(topic, None)
        self._subscribers.clear()
        last = not any(topic in other.topics for other in self.clients.values())
        if self.router is not None and (on or last):
            self.router.subscribe(topic, on)
            self.router.flush()

    # The router's sockets.

    def send(self, route: bytes, frame: bytes) -> str:
        client = self.clients.get(route)
        if client is not None:
            self.carry(ROUTER, client.session, client.latency, _AtSession(client, frame), frame)
        elif (name := self._names.get(route, "")) in self.servers:
            self.to_server(ROUTER, name, frame)
        else:
            return "gone"
        return ""

    def publish(self, topic: bytes, frame: bytes) -> None:
        if topic not in self._subscribers:
            clients = self.clients.values()
            self._subscribers[topic] = [c for c in clients if topic.startswith(tuple(c.topics))]
        for client in self._subscribers[topic]:
            if client.on_feed is not None:
                arrival = Call(client.on_feed, (frame,))
                self.carry(ROUTER, client.session, client.latency, arrival, frame)

    # Book servers.

    def commit(self, name: str, server: BookServer) -> None:
        """End a server's turn: journal it, and send its results."""
        written = server.writer.write(server.now)
        for peer, frame in server.commit():
            if peer == ROUTER:
                self.to_router(name, frame)
            elif peer in self.servers:
                self.to_server(name, peer, frame)
        server.measure(0, 0, written, self.timeline.now)

    def to_router(self, name: str, frame: bytes) -> None:
        self.carry(name, ROUTER, 0, _AtRouter(self, self.routes[name], frame), frame)

    def to_server(self, sender: str, name: str, frame: bytes) -> None:
        self.carry(sender, name, 0, Call(self._at_server, (name, sender, frame)), frame)

    def carry(
        self, source: str, target: str, latency: int, arrival: Occurrence, frame: bytes
    ) -> None:
        """Have a frame arrive: once, or as often and as late as the network says."""
        if self.network is None:
            self.timeline.after(latency, arrival)
            return
        for delay in self.network.delays(source, target, frame):
            self.timeline.after(latency + delay, arrival)

    def is_sound(self) -> bool:
        """Whether no frame can be lost inside the cluster."""
        return self.network is None and len(self.servers) == len(self.routes)


class _AtSession(Occurrence):
    def __init__(self, client: LocalConnection, frame: bytes) -> None:
        self._client = client
        self._frame = frame

    def happen(self) -> None:
        if self._client.connected:
            self._client.on_frame(self._frame)


class _AtRouter(Occurrence):
    def __init__(self, board: Switchboard, route: bytes, frame: bytes) -> None:
        self.board = board
        self.route = route
        self.frame = frame

    def happen(self) -> None:
        router = self.board.router
        if router is not None:
            router.begin(self.board.timeline.now)
            self.enter(router)
            router.flush()

    def enter(self, router: Router) -> None:
        router.receive(self.route, self.frame)


class _CommandsAtRouter(_AtRouter):
    """The shortcut's first hop. What the router would not just pass on goes the long way."""

    def __init__(
        self, board: Switchboard, route: bytes, message: wire.Commands, frame: bytes
    ) -> None:
        super().__init__(board, route, frame)
        self._message = message

    def enter(self, router: Router) -> None:
        board = self.board
        name = (
            router.let_pass(self.route, self._message, len(self.frame)) if board.is_sound() else ""
        )
        if name:
            board.shortcuts += 1
            board.timeline.after(0, _CommandsAtServer(board, name, self._message, self.frame))
        else:
            router.receive(self.route, self.frame)


class _CommandsAtServer(Occurrence):
    """The shortcut's second hop: one turn of a book server, in which only one book acts."""

    def __init__(self, board: Switchboard, name: str, message: wire.Commands, frame: bytes) -> None:
        self._board = board
        self._name = name
        self._message = message
        self._frame = frame

    def happen(self) -> None:
        board, now = self._board, self._board.timeline.now
        server = board.servers.get(self._name)
        if server is None:
            return
        server.begin(now)
        server.receive_decoded(self._message, self._frame)
        outbound, reports = server.outbound, _ReportsAtRouter(board, self._name)
        if board.network is None and outbound.is_empty():
            outbound.unencoded = reports.frames
            board.timeline.after(0, reports)
        try:
            board.commit(self._name, server)
        except OSError:  # from the journal, and so before any report
            del board.servers[self._name]
            return
        finally:
            outbound.unencoded = None
        sessions = server.served.get(self._message.book)
        if board.on_tape is not None and sessions is not None:
            tape = sessions.sequencer.machine.take_tape()
            if tape:
                board.on_tape(now, sessions.book, tape)


class _ReportsAtRouter(Occurrence):
    """The shortcut's third hop. What the router would not just pass on goes the long way."""

    def __init__(self, board: Switchboard, name: str) -> None:
        self.frames: list[ReportsFrame] = []
        self._board = board
        self._name = name

    def happen(self) -> None:
        board, router = self._board, self._board.router
        if router is None or not self.frames:
            return
        router.begin(board.timeline.now)
        for frame in self.frames:
            client = board.clients.get(frame.session.encode())
            if client and client.on_reports and board.network is None and router.let_out():
                board.timeline.after(client.latency, _ReportsAtSession(client, frame))
            else:
                bundle = Deliver([(frame.session, frame.encode())], [])
                router.receive(board.routes[self._name], msgspec.msgpack.encode(bundle))
        router.flush()


class _ReportsAtSession(Occurrence):
    """The shortcut's last hop."""

    def __init__(self, client: LocalConnection, frame: ReportsFrame) -> None:
        self._client = client
        self._frame = frame

    def happen(self) -> None:
        if self._client.connected and self._client.on_reports is not None:
            self._client.on_reports(self._frame)


def _is_checked(message: wire.Commands) -> bool:
    return all(type(command) in _CHECKED for command in message.commands)
