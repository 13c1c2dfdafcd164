"""Where a scenario is played: a cluster, in this process or in real ones, and its members."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from lasalle.cluster.local import START, LocalCluster
from lasalle.cluster.machines import make_machine
from lasalle.sdk.simulated import SharedCluster, SimulatedVenue
from lasalle.sdk.venue import Venue
from lasalle_core.client.callbacks import Listener, Watcher
from lasalle_core.messages import wire
from lasalle_core.messages.commands import Command
from lasalle_core.messages.queries import AskCircular, Question, Reply
from lasalle_core.plugins.loading import Plugins
from lasalle_core.plugins.runner import PluginRunner
from lasalle_core.values.listing import Listing
from lasalle_core.values.times import NEVER, SECOND

if TYPE_CHECKING:
    from lasalle.cluster.launcher import Launcher

_TIMEOUT = 120  # seconds for a live process to answer


class ScenarioExchange(Listener):
    """A cluster, and one venue on it for each firm. A call returns when its effects are over."""

    def __init__(self, cluster: "LocalCluster | Launcher", stack: ExitStack) -> None:
        self.cluster = cluster
        self._stack = stack
        # Nothing is lost in this process, and a long wait must not be spent on repeats.
        self._shared = (
            SharedCluster(cluster, retry=NEVER) if isinstance(cluster, LocalCluster) else None
        )
        self._venues: dict[str, Venue] = {}
        self._refusals: list[wire.Refused] = []

    def send(self, firm: str, book: str, command: Command) -> wire.Refused | None:
        """Send a command. Returns why, if it never reached the book's rules."""
        venue = self._venue(firm)
        with venue.lock:
            channels = venue.session.channels
            venue.session.submit(book, [command], venue.clock())
            channel = channels[book]
            self._wait(
                venue,
                lambda: (
                    (channel.heard and channel.received >= channel.sent) or book not in channels
                ),
            )
        self.cluster.settle()
        return self._refusals.pop() if self._refusals else None

    def ask(self, firm: str, book: str, question: Question) -> Reply:
        venue = self._venue(firm)
        replies: list[Reply] = []
        with venue.lock:
            venue.session.ask(book, question, replies.append, venue.clock())
            self._wait(venue, lambda: replies)
        return replies[0]

    def disconnect(self, firm: str) -> None:
        """Have the firm leave each of its books."""
        venue = self._venue(firm)
        for book in self.joined_books(firm):
            with venue.lock:
                venue.session.leave(book)
            self.ask(firm, book, AskCircular())  # its answer comes after the goodbye was heard
            self.cluster.settle()

    def joined_books(self, firm: str) -> list[str]:
        venue = self._venue(firm)
        with venue.lock:
            return list(venue.session.channels)

    def restart(self, process: str) -> None:
        """Start a dead process, and have every firm rejoin its books at once."""
        self.cluster.restart(process)
        for venue in self._venues.values():
            with venue.lock:
                venue.session.poke(venue.clock())
        self.cluster.settle()

    def on_refused(self, book: str, first: int, commands: list[Command], why: wire.Refused) -> None:
        self._refusals.append(why)

    def _venue(self, firm: str) -> Venue:
        if firm not in self._venues:
            venue = self._venues[firm] = self._new_venue(firm, f"{firm}/scenario")
            venue.open(self, Watcher())
            self._stack.callback(venue.close)
        return self._venues[firm]

    def _new_venue(self, firm: str, session: str) -> Venue:
        if self._shared is not None:
            return SimulatedVenue(self._shared, session, latency=0)
        from lasalle.sdk.live import LiveVenue

        assert not isinstance(self.cluster, LocalCluster)
        status = self.cluster.status
        found = status.orders, status.credential(firm)
        return LiveVenue(session, lambda: found, log=None)

    def _wait(self, venue: Venue, done: Callable[[], object]) -> None:
        """Let messages travel until `done()`, with the market's clock standing still."""
        venue.sent()
        if self._shared is not None:
            self.cluster.settle()  # fires due timers in the order that real processes would
            if not done():
                raise RuntimeError("the cluster has settled without an answer")
        elif not venue.wait(done, _TIMEOUT * SECOND):
            raise RuntimeError(f"the cluster has not answered in {_TIMEOUT} seconds")


@contextmanager
def open_exchange(
    listings: Sequence[Listing], real: bool, plugins: Plugins
) -> Iterator[ScenarioExchange]:
    """Start a cluster with a shard for each class, no automatic restarts and a stopped clock."""
    with ExitStack() as stack:
        if not real:
            runner = PluginRunner(plugins, on_fault=lambda fault: None)  # the tape tells of it
            cluster = LocalCluster(listings, tape=True, make=partial(make_machine, runner=runner))
            yield ScenarioExchange(stack.enter_context(cluster), stack)
            return
        from lasalle.cluster.launcher import Launcher
        from lasalle.cluster.options import ClusterOptions

        data = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lasalle-")))
        options = ClusterOptions(
            port=0,
            class_per_shard=True,
            clock=START,
            restart=False,
            tape=True,
            sync=False,
            metrics=False,
            plugins=plugins.files,
        )
        yield ScenarioExchange(stack.enter_context(Launcher(listings, data, options)), stack)
