"""The registrar and its tenants in one thread, on simulated disks and a network that misbehaves."""

import random

import msgspec

from lasalle.cluster.machines import make_machine
from lasalle.cluster.multihost import messages
from lasalle.cluster.multihost.book_server import MultihostBookServer
from lasalle.cluster.multihost.router import MultihostRouter
from lasalle.cluster.placement import Placement, spread
from lasalle.config import MarketPlan
from lasalle_core.client.callbacks import Listener
from lasalle_core.client.session import WireSession
from lasalle_core.journal.files import FileJournal
from lasalle_core.journal.memory import MemoryDisk
from lasalle_core.messages.queries import AskAccount
from lasalle_core.net.access import ClusterKey
from lasalle_core.net.clock import MarketClock
from lasalle_core.net.spec import Endpoint, RouterSpec
from lasalle_core.server.book_server import PULSE
from lasalle_core.server.journal_writer import JournalWriter
from lasalle_core.server.meter import NoMeter

KEY = ClusterKey("seed")
SERVERS = ("cbsx", "shard-0", "shard-1", "shard-2")
START = 10**18
TURN = PULSE // 5


class Clock(MarketClock):
    """Runs by the table's time."""

    def __init__(self, market):
        self.market = market
        self.offset = -market.now

    def now(self):
        return self.offset + self.market.now

    def reach(self, time):
        self.offset = max(self.offset, time - self.market.now)


class Member(Listener):
    def __init__(self, market, firm):
        self.reports = []
        self.route = f"{firm}/test".encode()
        self.session = WireSession(
            f"{firm}/test", lambda frame: market.carry("router", self.route, frame), self
        )
        self.session.start(market.now)

    def on_reports(self, book, first, time, reports):
        self.reports += reports


class SimulatedMarket:
    """`trouble` is the chance that a frame is lost, and that it comes again later."""

    def __init__(self, listings, seed=0, quotes=None):
        self.plan = MarketPlan(listings=listings, house_quotes=quotes or {})
        self.chance = random.Random(seed)
        self.trouble = 0.0
        self.now = 0
        self.disks = {name: MemoryDisk(name) for name in SERVERS}
        self.servers = {}
        self.members = {}
        self.statuses = []
        self._flying = []
        self._names = {KEY.process_route(name): name for name in SERVERS}
        self.restart("router")
        for name in SERVERS:
            self.restart(name)

    def restart(self, name):
        """From what is on its disk, as after a crash."""
        clock = Clock(self)
        if name == "router":
            listings, nowhere = self.plan.listings, Endpoint("tcp://nowhere:1")
            roots = Placement(listings, spread(listings, len(SERVERS) - 1)).roots()
            places = dict.fromkeys(("orders", "feed", "inside"), nowhere)
            spec = RouterSpec(**places, key=KEY, servers=roots, market="test")
            clock.reach(START)
            self.router = MultihostRouter(self, spec, self.plan, clock, 0, ())
        else:
            writer = JournalWriter(make_machine, FileJournal(self.disks[name]))
            writer.recover()
            self.servers[name] = MultihostBookServer(name, writer, NoMeter(), clock)
        for server in self.servers if name == "router" else [name]:
            self.carry("router", KEY.process_route(server), b"")

    def snapshot(self, name):
        writer = self.servers[name].writer
        writer.write(self.servers[name].now)
        writer.journal.save(writer.books.dump(), True)

    def holders(self, book):
        return [name for name, server in self.servers.items() if book in server.served]

    def machine(self, book):
        return self.servers[self.holders(book)[0]].served[book].sequencer.machine

    def positions(self, firm, book):
        return dict(self.machine(book).answer(firm, AskAccount()).positions)

    def member(self, firm):
        if firm not in self.members:
            self.members[firm] = Member(self, firm)
        return self.members[firm]

    def submit(self, firm, book, *commands):
        self.member(firm).session.submit(book, list(commands), self.now)

    def ask_move(self, book, to):
        self.carry("router", b"#mover", messages.pack(messages.MoveRequest(book, to)))

    def idle(self):
        return all(member.session.idle() for member in self.members.values())

    def run_until(self, condition):
        for _ in range(2_000):
            if condition():
                return
            self.turn()
        raise AssertionError("the condition never held")

    def turn(self):
        """Each frame goes one hop."""
        self.now += TURN
        pulsing = self.now % PULSE == 0
        self.router.begin(self.now)
        for server in self.servers.values():
            server.begin(server.clock.now())
        due = [each for each in self._flying if each[0] <= self.now]
        self._flying = [each for each in self._flying if each[0] > self.now]
        for _, to, sender, frame in due:
            self._deliver(to, sender, frame)
        if pulsing:
            self.router.pulse()
        self.router.flush()
        for name, server in self.servers.items():
            server.tick()
            if pulsing:
                server.pulse()
            for peer, frame in server.commit():
                self.carry(peer, KEY.process_route(name) if peer == "router" else name, frame)
        for member in self.members.values():
            if self.now >= member.session.deadline:
                member.session.tick(self.now)

    def carry(self, to, sender, frame):
        if self.chance.random() >= self.trouble:
            self._flying.append((self.now, to, sender, frame))
        if self.chance.random() < self.trouble:
            self._flying.append((self.now + self.chance.randrange(60) * TURN, to, sender, frame))

    def send(self, route, frame):
        self.carry(self._names.get(route, route), "router", frame)
        return ""

    def publish(self, topic, frame):
        pass

    def _deliver(self, to, sender, frame):
        if to == "router":
            self.router.receive(sender, frame)
        elif to in self.servers:
            self.servers[to].receive(sender, frame)
        elif to == b"#mover":
            self.statuses.append(msgspec.structs.astuple(messages.unpack(frame)))
        for member in self.members.values():
            if to == member.route:
                member.session.receive(frame, self.now)
