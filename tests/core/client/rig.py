"""A bare session and follower on the in-process cluster, recording all that they are told."""

from lasalle.cluster.local import LocalCluster
from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.client.follower import Follower
from lasalle_core.client.session import WireSession
from lasalle_core.messages import commands
from lasalle_core.values.listing import Listing, Membership
from lasalle_core.values.settings import parse_settings
from lasalle_core.values.times import MILLISECOND, SECOND

CALL = "XYZ071117C00045000"
PUT = "XYZ071117P00045000"


def cluster(**options):
    listing = Listing(
        name="XYZ",
        series=(CALL, PUT),
        settings=parse_settings({"coa": "1s"}),
        members=(Membership(firm="MM", appointed=True),),
    )
    return LocalCluster([listing], **{"heartbeats": True, **options})


def order(id, side="buy", price=10_000, qty=1, symbol=CALL, **terms):
    return commands.Order(str(id), symbol, side, qty, price, **terms)


class Rig(Listener, Watcher):
    def __init__(self, cluster, name, market=""):
        self.cluster = cluster
        self.reports, self.numbers, self.done, self.accounts = [], [], [], []
        self.refused, self.directories, self.events, self.snapshots = [], [], [], []
        self.frames_sent = 0
        self.deaf = False
        self.port = cluster.connect(name, self._frame, self._feed)
        self.session = WireSession(name, self._send, self, market)
        self.follower = Follower(self.session, self.port.subscribe, self)
        self.session.start(cluster.now)
        self._tick()

    def submit(self, *batch, book="XYZ"):
        return self.session.submit(book, list(batch), self.cluster.now)

    def join(self, book="XYZ", **numbers):
        self.session.join(book, self.cluster.now, **numbers)
        self.until(lambda: self.session.ready(book))
        return self

    def until(self, condition):
        assert self.cluster.run_until(self.cluster.now + 600 * SECOND, condition)

    def finish(self):
        self.until(self.session.idle)

    def ids(self, kind):
        return [getattr(it, "order", it).id for it in self.reports if isinstance(it, kind)]

    def on_directory(self, directory, anew):
        self.directories.append(anew)

    def on_account(self, book, account, missed):
        self.accounts.append((account, missed))

    def on_reports(self, book, first, time, reports):
        self.numbers += range(first, first + len(reports))
        self.reports += reports

    def on_done(self, book, number):
        self.done.append((number, len(self.reports)))

    def on_refused(self, book, first, commands, why):
        self.refused.append((first, len(commands), why.code))

    def on_events(self, book, time, events):
        self.events += events

    def on_snapshot(self, book, old, new):
        self.snapshots.append(new)

    def _send(self, frame):
        self.frames_sent += 1
        self.port.send(frame)

    def _frame(self, frame):
        if not self.deaf:
            self.session.receive(frame, self.cluster.now)

    def _feed(self, frame):
        if not self.deaf:
            self.follower.receive(frame, self.cluster.now)

    def _tick(self):
        if self.session.deadline <= self.cluster.now and not self.deaf:
            self.session.tick(self.cluster.now)
        self.cluster.call_at(self.cluster.now + 50 * MILLISECOND, self._tick)
