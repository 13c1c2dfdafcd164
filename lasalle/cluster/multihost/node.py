"""What every role's process has: its place, its ports, its folder, its probes and its journal."""

import logging
import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Final, NoReturn

from msgspec.structs import replace

from lasalle.cluster import folder
from lasalle.cluster.build import is_compiled
from lasalle.cluster.later_release import refuse_later_release
from lasalle.cluster.multihost.layout import GATEWAY, PAGE, HostLayout, NodePlace
from lasalle.cluster.multihost.places import BACKLOG, take_place
from lasalle.cluster.multihost.probes import NodeHealth, Probes
from lasalle.cluster.ports import tcp_endpoint
from lasalle_core.errors import UserError
from lasalle_core.journal.forked import Forked
from lasalle_core.log import configure_logging
from lasalle_core.messages.internal import ROUTER
from lasalle_core.net.clock import MarketClock
from lasalle_core.net.spec import Endpoint
from lasalle_core.net.status import DEFAULT_DATA, STATUS, ClusterStatus, ProcessStatus
from lasalle_core.net.transport import Poller
from lasalle_core.progress import FIRST_PATIENCE, LAST_PATIENCE, report_progress_to
from lasalle_core.storage import write_json
from lasalle_core.values.times import SECOND
from lasalle_monitoring.meter import ProcessMetrics
from lasalle_monitoring.prometheus import write_config

_log = logging.getLogger(__name__)

if TYPE_CHECKING:
    from lasalle_core.journal.jetstream.broker import Broker
    from lasalle_core.journal.jetstream.journal import StreamJournal
    from lasalle_core.journal.jetstream.lease import Lease

# What one life of a process passes to the next, in its environment.
_RESTARTS: Final = "LASALLE_RESTARTS"
_DEPOSED: Final = "LASALLE_DEPOSED"
_PATIENCE: Final = "LASALLE_PATIENCE"  # seconds, after a start that hung

_GLANCE: Final = 0.1  # seconds between the watchdog's looks
_STALLED: Final = 2.0  # seconds without a pulse, after which a process is not ready
_ELECTION: Final = 12.0  # seconds: all that a stop waits for NATS


class Node:
    """One copy of a process, at one of its places: `at`, or the first that this host can take.

    It listens at the place's address, unless `listen` gives another.
    """

    def __init__(
        self,
        layout: HostLayout,
        name: str,
        at: str | None,
        data: Path | None,
        listen: str | None = None,
    ) -> None:
        self.layout = layout
        self.key = layout.key()
        self.place, self._sockets = take_place(layout, name, at, listen)
        configure_logging(self.place.label)
        self.data = (data or Path(DEFAULT_DATA) / self.place.label).absolute()
        refuse_later_release(self.data)
        self._lock = folder.lock(self.data)
        if folder.holds_market(self.data):
            raise UserError(f"{self.data} holds a market of `lasalle up`; give another --data")
        self.journal_folder = self.data / folder.JOURNALS / name  # without NATS
        if layout.nats and self.journal_folder.exists():
            raise UserError(
                f"{self.data} holds a journal in files, which NATS would not carry on; "
                "to start anew on NATS, remove it or give another --data"
            )
        self.publish({})
        write_config(self.data, map(_target, layout.everywhere))
        self.clock = MarketClock()
        self.lease: Lease | None = None
        self.meter = ProcessMetrics(int(os.environ.get(_RESTARTS, 0)))
        self.health = NodeHealth(
            name=name, address=str(self.place), state="starting", pid=os.getpid()
        )
        self.poller: Poller | None = None  # the loop's, which takes the signals once it runs
        self._broker: Broker | None = None
        self._journal: StreamJournal | None = None
        self._quiet = 0  # the watchdog's looks since the loop's last pulse
        self._hung = 0  # those of them in which it was not waiting for NATS
        self._announced = False
        self._restarting = threading.Lock()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda number, frame: self.leave())
        Probes(self.listen("health"), self.meter, self.health)
        report_progress_to(self.beat)
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    def listen(self, purpose: str) -> socket.socket:
        """Start listening on a port. Until now it refused, so that nobody waits on a standby."""
        listener = self._sockets[purpose]
        listener.listen(BACKLOG)
        return listener

    def listen_on_every_port(self) -> None:
        """Begin to accept connections, as a process does once it is the primary."""
        for purpose in self._sockets:
            self.listen(purpose)

    def endpoint(self, purpose: str) -> Endpoint:
        """Return one of its ports for ZeroMQ, whether or not that listens yet."""
        return tcp_endpoint(self._sockets[purpose])

    def replicated_journal(self) -> "StreamJournal":
        """Connect to NATS, and return this process's journal there, with its lease."""
        try:
            from lasalle.cluster.multihost.durability import warn_of_lazy_sync
            from lasalle_core.journal.jetstream.broker import Broker
            from lasalle_core.journal.jetstream.journal import StreamJournal
            from lasalle_core.journal.jetstream.lease import Lease
        except ModuleNotFoundError as error:
            if str(error.name).partition(".")[0] != "nats":
                raise
            cause = "a journal on NATS needs lasalle's `nats` extra: pip install '.[nats]'"
            raise self.layout.source.table("hosts").error("nats", cause) from None
        layout, name, options = self.layout, self.place.name, self.layout.options
        self._broker = broker = Broker(layout.nats, layout.name, layout.replicas)
        broker.connect()
        servers = (broker.where, broker.server_version, layout.nats_monitors)
        threading.Thread(target=warn_of_lazy_sync, args=servers, daemon=True).start()
        self.lease = Lease(broker, name, layout.lease / SECOND, self.clock)
        if os.environ.pop(_DEPOSED, None):
            self.lease.extend_term(options.hang_after / SECOND)
        self._journal = StreamJournal(
            broker,
            name,
            self.lease,
            self.data / "snapshot.draft",
            options.keep_segments,
            options.snapshot_after,
            Forked(),
            self.restart,
        )
        return self._journal

    @property
    def epoch(self) -> int:
        return 0 if self._journal is None else self._journal.epoch

    def serving(self, *, ready: bool) -> None:
        """Report this copy as the primary."""
        self.beat()
        self.health.state, self.health.epoch, self.health.ready = "primary", self.epoch, ready
        if ready and not self._announced:
            self._announced = True
            self._say("ready", f", in epoch {self.epoch}" if self.epoch else "")

    def beat(self) -> None:
        """Note that the loop or the start is getting on. Otherwise the process starts again."""
        self._quiet = self._hung = 0

    @property
    def stopping(self) -> bool:
        return self.poller is not None and self.poller.stopping

    def publish(self, found: dict[NodePlace, NodeHealth]) -> None:
        """Write the status file, by which the gateway, the page and `Client` find the rest."""
        places = self.layout.places
        status = ClusterStatus(
            pid=os.getpid(),
            ready=True,
            market="",
            orders=self.layout.orders,
            feed=",".join(place.address("feed") for place in places[ROUTER]),
            fix=str(places[GATEWAY][0]) if GATEWAY in places else None,
            page=f"http://{places[PAGE][0]}/" if PAGE in places else None,
            api=f"http://{places[PAGE][0]}" if PAGE in places else None,
            compiled=is_compiled(),
            key=str(self.layout.key_file),
            processes=[_describe(name, found) for name in places if found],
        )
        write_json(self.data / STATUS, status, durable=False)

    def restart(self, cause: object) -> NoReturn:
        """Forget everything, as a crash would, and begin again under the same process id."""
        self._restarting.acquire()
        if self.stopping:
            _log.error("%s; stopping without a last snapshot", cause)
            self.leave()
        _log.error("%s; starting again", cause)
        os.environ[_RESTARTS] = str(self.meter.restarts + 1)
        if self.epoch:
            os.environ[_DEPOSED] = "1"
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])

    def leave(self) -> NoReturn:
        """End the process at once, without freeing a million orders one by one."""
        (self.data / STATUS).unlink(missing_ok=True)
        os._exit(0)

    def _say(self, word: str, more: str = "") -> None:
        with suppress(OSError):
            print(f"{word}: {self.place.name} at {self.place}{more}", flush=True)

    def _watch(self) -> None:
        """Restart on a hang. It counts looks, not time, so a pause of the whole process is none."""
        hang_after = self.layout.options.hang_after / SECOND
        starting = max(hang_after, FIRST_PATIENCE, float(os.environ.pop(_PATIENCE, 0)))
        while True:
            time.sleep(_GLANCE)
            journal = self._journal
            if journal and journal.following and self.health.state == "starting" and not self.epoch:
                self.health.state = "standby"
                self._say("standby")
            if self.stopping:
                self.health.ready = False
                if self._broker is not None:
                    self._broker.patience = _ELECTION
            elif self.poller is not None or self.health.state != "primary":  # services have no beat
                self._quiet += 1
                self._hung += not (self._broker and self._broker.waiting)
                self.health.ready &= self._quiet * _GLANCE < _STALLED
                if self.health.state == "primary":
                    if self._hung * _GLANCE > hang_after:
                        self.restart(f"it has hung for {hang_after:g} seconds")
                elif self._hung * _GLANCE > starting:
                    os.environ[_PATIENCE] = str(min(2 * starting, LAST_PATIENCE))
                    self.restart(f"it has hung for {starting:g} seconds while starting")


def _describe(name: str, found: dict[NodePlace, NodeHealth]) -> ProcessStatus:
    """Describe a process by its primary, or else by its first place."""
    copies = [place for place in found if place.name == name]
    place = max(copies, key=lambda place: (found[place].state == "primary", found[place].epoch))
    health = found[place]
    up = health.state == "primary"
    return replace(_target(place), name=name, pid=health.pid, classes=health.classes, up=up)


def _target(place: NodePlace) -> ProcessStatus:
    role = "fix" if place.name == GATEWAY else place.role
    return ProcessStatus(
        role=role, name=place.label, pid=0, metrics=place.url("metrics"), classes=[]
    )
