"""A whole cluster in one thread: the real router, servers and journals, on a simulated clock."""

from collections.abc import Callable, Sequence

import msgspec

from lasalle.cluster.machines import make_machine
from lasalle.cluster.network import Network
from lasalle.cluster.placement import Placement, spread
from lasalle.cluster.stepping import Cluster
from lasalle.cluster.switchboard import LocalConnection, OnTape, Switchboard
from lasalle.cluster.timeline import Call, Timeline
from lasalle_core.engine.sequencer import Sequencer
from lasalle_core.errors import UserError
from lasalle_core.journal.files import FileJournal
from lasalle_core.journal.interface import Journal
from lasalle_core.journal.memory import MemoryDisk
from lasalle_core.journal.replay import MachineFactory
from lasalle_core.messages.internal import CBSX, ROUTER, OpenBook
from lasalle_core.messages.tape import TapeEntry
from lasalle_core.net.access import ClusterKey
from lasalle_core.net.spec import Action, Endpoint, RouterSpec
from lasalle_core.server.book_server import PULSE, BookServer
from lasalle_core.server.journal_writer import JournalWriter
from lasalle_core.server.meter import Meter, NoMeter
from lasalle_core.server.steps import act
from lasalle_core.values.listing import Listing
from lasalle_core.values.symbols import stock_book
from lasalle_router.routing import Router

START = 1_193_319_000_000_000_000  # 2007-10-25 08:30 Central


class LocalCluster(Cluster):
    """A cluster whose processes are objects, and whose network is a queue of events.

    With `heartbeats`, links repeat and fall silent, sessions time out and snapshots are taken, all
    on the simulated clock. `journal` may be a function that opens the named process's journal at
    each start; an OSError from a journal kills its process. A fault in a machine is raised, unless
    `survive_faults`.
    """

    def __init__(
        self,
        listings: Sequence[Listing],
        *,
        shards: int | None = None,
        start: int = START,
        journal: bool | Callable[[str], Journal] = True,
        tape: bool = False,
        on_tape: OnTape | None = None,
        heartbeats: bool = False,
        network: Network | None = None,
        make: MachineFactory = make_machine,
        meter: Meter | None = None,
        survive_faults: bool = False,
    ) -> None:
        self.placement = Placement(listings, spread(listings, shards or len(listings)))
        self.disks = {name: MemoryDisk(name) for name in self.placement.books}
        names = list(self.placement.books)
        self.board = Switchboard(Timeline(start), names, self._at_server, self._wake)
        self.board.network = network
        self.board.on_tape = on_tape
        self.servers = self.board.servers  # the live ones
        self._journal = journal
        self._tape = tape or on_tape is not None
        self._heartbeats = heartbeats
        self._make = make
        self._meter = meter
        self._survive_faults = survive_faults
        self._start_router()
        for name in self.placement.books:
            self._start_server(name)
        self._rejoin(list(self.servers))
        if heartbeats:
            self.call_at(start + PULSE, self._pulse)

    @property
    def now(self) -> int:
        return self.board.timeline.now

    @now.setter
    def now(self, time: int) -> None:
        self.board.timeline.now = time

    @property
    def network(self) -> Network | None:
        """What befalls each frame on its way; with None, nothing."""
        return self.board.network

    @network.setter
    def network(self, network: Network | None) -> None:
        self.board.network = network

    @property
    def router(self) -> Router | None:
        return self.board.router

    def connect(
        self,
        session: str,
        on_frame: Callable[[bytes], None],
        on_feed: Callable[[bytes], None] | None = None,
        latency: int = 0,
    ) -> LocalConnection:
        """Connect a session. A later connection under the same name takes over."""
        client = LocalConnection(self.board, session, on_frame, on_feed, latency)
        self.board.connect(client)
        return client

    def add_class(self, listing: Listing) -> None:
        """Open a class and its stock, in the running cluster."""
        before = self.placement
        listings = [*before.books[CBSX].values(), listing]
        placed = {shard: before.classes(shard) for shard in before.shards}
        self.placement = Placement(listings, spread(listings, len(placed), placed))
        for book in (stock_book(listing.name), listing.name):
            name = self.placement.server_of[book]
            order = OpenBook(name, book, listing, self.placement.peers(name)[book])
            self._at_server(name, ROUTER, msgspec.msgpack.encode(order))
        self._rejoin([])

    def sequencer(self, book: str) -> Sequencer:
        return self.servers[self.placement.server_of[book]].served[book].sequencer

    # Time. Any of these may be called from a callback.

    def call_at(self, time: int, call: Callable[[], None]) -> None:
        self.board.timeline.at(time, Call(call, ()))

    def run_until(self, time: int, stop: Callable[[], object] | None = None) -> bool:
        """Run until a time, or until `stop` says so. Returns whether `stop` ended it."""
        return self.board.run_until(time, stop)

    def _wake(self, time: int) -> None:
        """Move the clock to a time, and do the first thing that is due then.

        This is interpreted, so that a long wait in compiled code still hears Ctrl-C.
        """
        timeline, router = self.board.timeline, self.router
        timeline.now = max(timeline.now, time)
        if timeline.deliver():
            return
        if router is not None and router.disturbances.deadline <= timeline.now:
            router.begin(timeline.now)
            router.flush()
        else:
            self._tick()

    def advance(self, duration: int) -> None:
        self.run_until(self.now + duration)

    # Processes.

    def alive(self, name: str) -> bool:
        name = self._process(name)
        return self.router is not None if name == ROUTER else name in self.servers

    def kill(self, name: str) -> None:
        name = self._process(name)
        if name == ROUTER:
            self.board.router = None
        else:
            self.servers.pop(name, None)

    def restart(self, name: str) -> None:
        name = self._process(name)
        if name != ROUTER and not self._journal:
            raise UserError(f"{name} has no journal to restart from")
        self.kill(name)
        if name == ROUTER:
            self._start_router()
        else:
            self._start_server(name)
        if not self._heartbeats:
            self._rejoin([name])
        elif name in self.servers:
            self._act([name], "resume")

    def take_tape(self) -> dict[str, list[TapeEntry]]:
        servers = [self.servers[name] for name in self.placement.books if name in self.servers]
        return {book: tape for server in servers for book, tape in server.take_tape().items()}

    def close(self) -> None:
        self.board.router = None
        self.servers.clear()
        self.board.timeline.clear()

    def _start_router(self) -> None:
        nowhere = Endpoint("")
        spec = RouterSpec(
            orders=nowhere,
            feed=nowhere,
            inside=nowhere,
            key=ClusterKey(""),
            servers=self.placement.roots(),
            market="simulated",
        )
        self.board.router = Router(self.board, spec, check_tokens=False)
        for name in self.servers:
            self.board.to_router(name, b"")
        for client in self.board.clients.values():
            for topic in client.topics:
                client.subscribe(topic)
            client.send(b"")

    def _start_server(self, name: str) -> None:
        if callable(self._journal):
            journal: Journal | None = self._journal(name)
        else:
            journal = FileJournal(self.disks[name]) if self._journal else None
        writer = JournalWriter(self._make, journal, survive_faults=self._survive_faults)
        try:
            writer.recover()
        except OSError:
            return
        server = self.servers[name] = BookServer(
            writer, self._meter or NoMeter(), link_beats=self._heartbeats
        )
        server.start(
            self.placement.books[name], self.placement.peers(name), self.now, tape=self._tape
        )
        self.board.to_router(name, b"")
        for peer in self.placement.shards if name == CBSX else [CBSX]:
            self.board.to_server(name, peer, b"")
            self.board.to_server(peer, name, b"")
        self._commit(name, server)

    def _pulse(self) -> None:
        self.call_at(self.now + PULSE, self._pulse)
        for name, server in list(self.servers.items()):
            server.begin(self.now)
            server.pulse()
            self._commit(name, server, upkeep=True)

    def _drain(self) -> None:
        while self.board.timeline.deliver():
            pass

    def _act(self, servers: list[str], action: Action) -> None:
        for name in servers:
            server = self.servers[name]
            server.begin(self.now)
            act(server, action)
            self._commit(name, server)

    def _deadlines(self) -> dict[str, int]:
        return {name: server.deadline for name, server in self.servers.items()}

    def _commit(self, name: str, server: BookServer, *, upkeep: bool = False) -> None:
        try:
            self.board.commit(name, server)
            if upkeep:
                server.upkeep()
        except OSError:
            self.kill(name)
            return
        if self.board.on_tape is not None:
            for book, tape in server.take_tape().items():
                self.board.on_tape(self.now, book, tape)

    def _at_server(self, name: str, sender: str, frame: bytes) -> None:
        server = self.servers.get(name)
        if server is not None:
            server.begin(self.now)
            server.receive(sender, frame)
            self._commit(name, server)
