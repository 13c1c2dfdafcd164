"""The gateway's process: sockets and a loop around `Gateway`."""

import contextlib
import gc
import selectors
import signal
import socket
import sqlite3
import time
from pathlib import Path
from typing import Final

import msgspec
import zmq

from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.client.connection import Connection
from lasalle_core.errors import UserError
from lasalle_core.net.descriptors import allow_descriptors
from lasalle_core.net.status import ClusterStatus, read_status
from lasalle_core.server.service import ServiceContext
from lasalle_core.values.symbols import firm_of
from lasalle_core.values.times import NEVER, SECOND
from lasalle_gateways.fix.framing import Clock
from lasalle_gateways.fix.gateway import Gateway
from lasalle_gateways.fix.identities import FixOptions, check_table, session_name
from lasalle_gateways.fix.logs import FixLog
from lasalle_gateways.fix.peer import Peer
from lasalle_gateways.fix.seats import ALL_SEATS
from lasalle_gateways.fix.session_list import RequestFiles
from lasalle_gateways.fix.store import STORE_FILE, Store, store_failure

MAX_ANONYMOUS: Final = 200  # connections with no session; one more closes the oldest

_TURN: Final = 64 * 1024  # bytes from or to one connection, before the others get a turn
_LINGER: Final = 2 * SECOND  # for a client to read our last messages
_DESCRIPTORS: Final = 10 * ALL_SEATS + MAX_ANONYMOUS + 100
_ZMQ_SOCKETS: Final = 6 * ALL_SEATS


class ClientSocket:
    """A TCP connection."""

    def __init__(self, sock: socket.socket, peer: Peer) -> None:
        self.socket = sock
        self.peer = peer
        self.unwritten = b""
        self.events = 0  # that the selector waits for
        self.lost = False
        self.close_at = NEVER


class GatewayServer:
    """Moves bytes between the gateway and its sockets, a turn at a time."""

    def __init__(
        self, listener: socket.socket, folder: Path, status: ClusterStatus, options: FixOptions
    ) -> None:
        self.stopping = False
        self._listener = listener
        self._folder = folder
        self._status = status
        self._clock = Clock(time.time_ns(), time.monotonic_ns(), time.monotonic_ns)
        self._clock.market_is_manual = status.manual_clock
        self._selector = selectors.DefaultSelector()
        self._clients: list[ClientSocket] = []
        self._links: dict[str, tuple[Connection, list[int]]] = {}
        self._dirty: set[Connection] = set()
        self._logs: set[FixLog] = set()
        self._store = Store(folder / STORE_FILE, sync=options.sync)
        self._gateway = Gateway(self._store, options, self._clock, self._connect, self._open_log)
        self._requests = RequestFiles(folder, self._clock)
        listener.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ)

    def run(self) -> None:
        while not self.stopping:
            self._turn()
        for client in self._clients:
            if client.peer.session is not None:
                client.peer.session.logout("the exchange is stopping")
        self._finish_turn()
        for client in self._clients:
            client.peer.disconnected()
        self._gateway.commit()
        self._store.close()

    def _turn(self) -> None:
        ready = self._selector.select(self._timeout())
        clock = self._clock
        clock.set(time.time_ns(), time.monotonic_ns())
        readable = []
        for key, events in ready:
            if isinstance(key.data, Connection):
                self._dirty.add(key.data)
            elif key.data is None:
                self._accept()
            elif events & selectors.EVENT_READ:
                readable.append(key.data)
        for name, (link, _) in self._links.items():
            if link in self._dirty or clock.steady >= link.session.deadline:
                self._drain(link, self._gateway.applications[name].news.full)
        self._gateway.work()
        for client in readable:
            self._read(client)
        for client in self._clients:
            client.peer.tick()
        self._requests.serve(self._gateway.list_sessions)
        self._finish_turn()
        for name, (link, _) in self._links.items():
            if link in self._dirty:  # mostly nothing has come, and this look spares a whole turn
                self._drain(link, self._gateway.applications[name].news.full)

    def _finish_turn(self) -> None:
        for client in self._clients:
            if not (client.lost or client.unwritten):
                client.unwritten = client.peer.take(_TURN)
        self._gateway.commit()
        self._requests.answer()
        for client in list(self._clients):
            self._write(client)
            self._review(client)
        self._review_links()
        while self._logs:
            self._logs.pop().write()

    def _timeout(self) -> float:
        """At most a quarter of a second, so that a signal to stop is noticed."""
        if self._dirty or self._clock.cut_short:
            return 0
        deadline = min((link.session.deadline for link, _ in self._links.values()), default=NEVER)
        for client in self._clients:
            deadline = min(deadline, client.peer.deadline(), client.close_at)
        return min(max(deadline - time.monotonic_ns(), 0) / SECOND, 0.25)

    # Clients.

    def _accept(self) -> None:
        try:
            sock, _ = self._listener.accept()
        except OSError:
            return
        sock.setblocking(False)
        with contextlib.suppress(OSError):  # it may be gone already
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        anonymous = [client for client in self._clients if client.peer.session is None]
        if len(anonymous) >= MAX_ANONYMOUS:
            anonymous[0].lost = True
        self._clients.append(ClientSocket(sock, Peer(self._gateway, self._clock)))

    def _read(self, client: ClientSocket) -> None:
        try:
            data = client.socket.recv(_TURN)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            client.peer.feed(data)
            if client.peer.session is not None:  # it may have subscribed, which is a send too
                self._dirty.add(self._links[session_name(client.peer.session.identity)][0])
        else:
            client.lost = True

    def _write(self, client: ClientSocket) -> None:
        if client.unwritten and not client.lost:
            try:
                client.unwritten = client.unwritten[client.socket.send(client.unwritten) :]
            except BlockingIOError:
                pass
            except OSError:
                client.lost = True

    def _review(self, client: ClientSocket) -> None:
        """Close a connection that is over; else wait for what it needs next."""
        peer, now = client.peer, self._clock.steady
        writing = bool(client.unwritten) or peer.has_output
        if peer.finished:
            lingering = writing or peer.listening
            client.close_at = min(client.close_at, now + _LINGER if lingering else now)
            if peer.listening and not writing:
                with contextlib.suppress(OSError):
                    client.socket.shutdown(socket.SHUT_WR)
        over = client.lost or now >= client.close_at
        events = 0 if over or peer.waiting else selectors.EVENT_READ
        if writing and not over:
            events |= selectors.EVENT_WRITE
        if events != client.events:
            if client.events:
                self._selector.unregister(client.socket)
            if events:
                self._selector.register(client.socket, events, client)
            client.events = events
        if over:
            with contextlib.suppress(OSError):  # unread input would reset the connection
                client.socket.recv(_TURN)
            client.socket.close()
            self._clients.remove(client)
            peer.disconnected()

    # The router.

    def _drain(self, link: Connection, full: bool) -> None:
        """Take a link's frames. While its session has enough to do, only keep it alive."""
        if full:
            link.session.tick(self._clock.steady)
            return
        self._dirty.discard(link)
        if link.drain():
            self._dirty.add(link)

    def _connect(self, name: str, listener: Listener, watcher: Watcher) -> Connection:
        credential = self._status.credential(firm_of(name))
        link = Connection(self._status.orders, name, listener, watcher, credential)
        # ZeroMQ's descriptors signal only a change, and a send can swallow the signal.
        link.tap = lambda outgoing, frame: self._dirty.add(link)
        self._links[name] = (link, [])
        self._dirty.add(link)
        return link

    def _review_links(self) -> None:
        for name, (link, watched) in list(self._links.items()):
            if name not in self._gateway.applications:
                del self._links[name]
                self._dirty.discard(link)
                for descriptor in watched:
                    self._selector.unregister(descriptor)
            elif len(watched) < len(link.descriptors):
                watched.append(link.descriptors[len(watched)])
                self._selector.register(watched[-1], selectors.EVENT_READ, link)
                self._dirty.add(link)

    def _open_log(self, name: str) -> FixLog:
        return FixLog(self._folder / f"{name}.log", self._clock, self._logs)


def serve(context: ServiceContext) -> None:
    """Run the FIX gateway until SIGTERM."""
    options = msgspec.convert(context.options, FixOptions)
    check_table({"passwords": options.passwords, "sessions": options.sessions}, context.loopback)
    if context.listener is None:
        raise UserError("the FIX gateway needs a port")
    allow_descriptors(_DESCRIPTORS)
    zmq.Context.instance().set(zmq.MAX_SOCKETS, _ZMQ_SOCKETS)
    folder = context.data / "fix"
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise UserError(f"the FIX gateway cannot make {folder}: {error.strerror}") from None
    try:
        server = GatewayServer(context.listener, folder, read_status(context.data), options)

        def stop(*_: object) -> None:
            server.stopping = True

        signal.signal(signal.SIGTERM, stop)
        gc.freeze()
        gc.set_threshold(10_000, 10, 100)  # a full collection holds up every session
        context.ready()
        server.run()
    except sqlite3.DatabaseError as error:
        raise store_failure(folder / STORE_FILE, error) from None
