"""Starts a cluster of real processes on a data folder, supervises it, and stops it."""

import logging
import os
import signal
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from lasalle.cluster import downtime, folder, house, roles
from lasalle.cluster.build import is_compiled
from lasalle.cluster.child import ProcessSpec
from lasalle.cluster.later_release import refuse_later_release
from lasalle.cluster.options import LOOPBACK, ClusterOptions, ServicePlan
from lasalle.cluster.placement import Placement
from lasalle.cluster.plugins import refuse_missing_plugins, store_plugins
from lasalle.cluster.ports import Ports, is_loopback, reachable
from lasalle.cluster.processes import STOP_WITHIN, ProcessCluster
from lasalle.cluster.registrar import Registrar
from lasalle.cluster.supervision import Reaper, Worker
from lasalle.config import MarketPlan
from lasalle_core.errors import UserError
from lasalle_core.messages.commands import QuoteRow
from lasalle_core.messages.internal import CBSX, LAUNCHER, ROUTER, OpenBook
from lasalle_core.messages.wire import AddClass, Advance, ForLauncher
from lasalle_core.net.access import CLUSTER_KEY, ClusterKey, find_curve_key
from lasalle_core.net.spec import BookServerSpec, Endpoint, RouterSpec, ServiceSpec
from lasalle_core.net.status import STATUS, ClusterStatus, ProcessStatus
from lasalle_core.plugins.loading import Plugins
from lasalle_core.storage import write_json
from lasalle_core.values.listing import Listing
from lasalle_core.values.symbols import class_of, stock_book
from lasalle_core.values.times import DAY, SECOND

_log = logging.getLogger(__name__)

_SNAPSHOT_WITHIN = 120.0  # seconds
_LONGEST_ADVANCE = 366 * DAY


class Launcher(ProcessCluster):
    """A cluster of real processes. Making one starts it, and returns once the market is ready.

    Classes that the folder holds already stay as they are. `settle` and `advance` need a manual
    clock. With a `plan`, whose defaults then apply, the operator can add classes.
    """

    def __init__(
        self,
        listings: Sequence[Listing],
        data: Path,
        options: ClusterOptions,
        house_quotes: Mapping[str, list[QuoteRow]] | None = None,
        services: Sequence[ServicePlan] = (),
        *,
        plan: MarketPlan | None = None,
    ) -> None:
        super().__init__(options)
        self.data = Path(data).absolute()
        self.aside: Path | None = None  # where --fresh put the market before
        self._plan = plan
        self._registrar: Registrar | None = None
        self._publishing = threading.Lock()
        self._stack = ExitStack()
        try:
            self._prepare(listings, services)
            self._start(house_quotes or {})
        except OSError as error:
            self.close()
            where = error.filename or self.data
            raise UserError(f"cannot start the market: {where}: {error.strerror}") from None
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Stop every process, senders first, so that the last snapshots hold everything."""
        workers = self._workers.values()
        try:
            if self._registrar is not None:
                self._registrar.close()
            for kind in (ServiceSpec, RouterSpec, BookServerSpec):
                stopping = [worker for worker in workers if isinstance(worker.launch.spec, kind)]
                for worker in stopping:
                    worker.end(signal.SIGTERM)
                for worker in stopping:
                    worker.join(_SNAPSHOT_WITHIN if kind is BookServerSpec else STOP_WITHIN)
        finally:
            self._stack.close()

    def runs(self, role: str) -> bool:
        return role in self._workers

    # Starting.

    def _prepare(self, listings: Sequence[Listing], services: Sequence[ServicePlan]) -> None:
        """Take the ports and the folder, and build every spec.

        All that can fail by a user's mistake comes before the first change to the folder.
        """
        options, data, stack = self.options, self.data, self._stack
        key = self._curve_key()
        plugins = Plugins(options.plugins)
        if not options.fresh:
            refuse_later_release(data)
            refuse_missing_plugins(data, plugins)
        self._lock = stack.enter_context(folder.lock(data))
        stack.callback((data / STATUS).unlink, missing_ok=True)
        self._ports = ports = Ports()
        stack.callback(ports.close)
        orders = ports.tcp(options.host, options.port, "orders")
        feed = ports.tcp(options.host, options.port and options.port + 1, "the feed")
        specs = {service.role: self._service_spec(service) for service in services}
        if options.fresh:
            self.aside = folder.set_aside(data)
        shards = len(listings) if options.class_per_shard else options.shards
        self.manifest = folder.arrange(data, listings, shards)
        store_plugins(data, plugins)
        self._set_clock(scheduled="schedule" in specs)
        self.placement = Placement(house.with_terms(data, self.manifest), self.manifest.shards)
        self._reaper = Reaper(ports.folder)
        stack.callback(self._reaper.close)
        self._add_market(key or folder.own_key(data), orders, feed)
        for role, spec in specs.items():
            self._add_worker(role, role, spec, [spec.listener])
        at = {role: reachable(f"{spec.host}:{spec.port}") for role, spec in specs.items()}
        self.status = ClusterStatus(
            pid=os.getpid(),
            ready=False,
            market=self.manifest.market,
            orders=reachable(orders.address),
            feed=reachable(feed.address),
            fix=at.get("fix"),
            page=f"http://{at['page']}/" if "page" in at else None,
            api=f"http://{at['page']}" if "page" in at else None,
            prometheus=f"http://{at['prometheus']}/" if "prometheus" in at else None,
            compiled=is_compiled(),
            manual_clock=options.clock is not None,
            key=str((options.keys or data).absolute() / CLUSTER_KEY),
            processes=[],
        )

    def _set_clock(self, *, scheduled: bool) -> None:
        """Go on from where the market stopped, unless it keeps up with the calendar."""
        if self.options.clock is not None:
            self.now = max(self.now, downtime.last_active(self.data, self.manifest))
        elif not scheduled and not any(it.real_time for it in self.manifest.listings):
            downtime.skip_stopped_days(self.data, self.manifest, time.time_ns())

    def _curve_key(self) -> ClusterKey | None:
        keys, host = self.options.keys, self.options.host
        if keys is None:
            if not is_loopback(host):
                raise UserError(
                    f"host {host} can be reached from other machines, so it needs CURVE keys: "
                    "make them with `lasalle keys FIRM...`, and set `keys` under [cluster]"
                )
            return None
        key = find_curve_key(keys)
        if key is None:
            raise UserError(f"{keys} holds no keys; make them with `lasalle keys --keys {keys}`")
        return key

    def _service_spec(self, service: ServicePlan) -> ServiceSpec:
        """Take a service's port, and build its spec."""
        address, descriptor = (service.host, 0), -1
        if service.port is not None:
            listener = self._ports.listen(service.host, service.port, service.role)
            address = listener.getsockname()
            if service.binds:
                listener.close()
            descriptor = listener.fileno()
        spec = roles.service_spec(self.data, service.options, service.host, address, descriptor)
        spec.plugins = tuple(str(Path(it.path).absolute()) for it in self.options.plugins)
        return spec

    def _add_market(self, key: ClusterKey, orders: Endpoint, feed: Endpoint) -> None:
        """Add the workers of the router, each shard and CBSX."""
        options, placement, manifest = self.options, self.placement, self.manifest
        inside, link = self._ports.ipc(ROUTER), self._ports.ipc(CBSX)
        router = roles.router_spec(
            options, key, manifest.market, placement, orders=orders, feed=feed, inside=inside
        )
        if self._plan is not None:
            router.servers[LAUNCHER] = {}
        self._router = router
        self._add_worker(ROUTER, ROUTER, router, [orders.listener, feed.listener, inside.listener])
        for name in [*placement.shards, CBSX]:
            spec = roles.book_server_spec(
                options,
                key,
                name,
                folder.journal_folder(self.data, manifest.layout, name),
                routers=[inside.address],
                link=[link],
                placement=placement,
                opened=manifest.opened,
            )
            spec.stops, spec.clock = manifest.stops, options.clock and self.now
            role, listeners = (CBSX, [link.listener]) if name == CBSX else ("shard", [])
            self._add_worker(role, name, spec, listeners)

    def _add_worker(
        self,
        role: str,
        name: str,
        spec: RouterSpec | BookServerSpec | ServiceSpec,
        listeners: list[int],
    ) -> None:
        options = self.options
        metrics = None
        if options.metrics:
            listener = self._ports.listen(LOOPBACK, 0, "metrics")
            url = f"http://{LOOPBACK}:{listener.getsockname()[1]}/metrics"
            metrics = Endpoint(url, listener.fileno())
            listeners = [*listeners, listener.fileno()]
        self._workers[name] = Worker(
            ProcessSpec(
                role=role, name=name, target=roles.TARGETS[role], spec=spec, metrics=metrics
            ),
            [self._lock.fileno(), *(listener for listener in listeners if listener >= 0)],
            self._reaper.group,
            self._publish,
            restart=options.restart,
            hang_after=options.hang_after / SECOND,
            beats=options.restart and not isinstance(spec, ServiceSpec),
        )

    def _start(self, house_quotes: Mapping[str, list[QuoteRow]]) -> None:
        workers = list(self._workers.values())
        services = [worker for worker in workers if isinstance(worker.launch.spec, ServiceSpec)]
        for worker in workers:
            worker.start()
        self._publish()
        if self.options.metrics:
            from lasalle_monitoring.prometheus import write_config

            write_config(self.data, self.status.processes)
        for worker in workers:
            if worker not in services:
                worker.wait_until_ready()
        if self.options.clock is not None:
            self._rejoin(list(self.placement.books))
        self._open(house_quotes)
        if self._plan is not None:
            router = self._router
            self._registrar = Registrar(router.inside.address, router.key, self._obey)
        if (schedule := self._workers.get("schedule")) is not None:  # it catches up before the rest
            services.remove(schedule)
            schedule.go()
            schedule.wait_until_ready()
        for worker in services:
            worker.go()
        for worker in services:
            worker.wait_until_ready()
        self.status.ready = True
        self._publish(strictly=True)

    def _open(self, house_quotes: Mapping[str, list[QuoteRow]]) -> None:
        """Enter the house's first quotes in each class that is new, and note that it is open."""
        manifest = self.manifest
        new = {listing.name for listing in manifest.listings} - set(manifest.opened)
        quotes = {book: rows for book, rows in house_quotes.items() if class_of(book) in new}
        if quotes:
            house.keep_quotes(self.data, quotes)
        # The addition of a class may have been cut short, after its quotes were kept.
        quoted = [it.name for it in manifest.listings if it.name in new and it.house is not None]
        quotes = (house.kept_quotes(self.data, quoted) if quoted else {}) | quotes
        if quotes:
            house.enter_quotes(self.status, quotes)
            if self.options.clock is not None:
                self.settle()
        if new:
            manifest.opened += sorted(new)
            folder.write_manifest(self.data, manifest)
        for worker in self._workers.values():
            if isinstance(spec := worker.launch.spec, BookServerSpec):
                spec.opened = list(spec.listings)

    def _obey(self, request: ForLauncher) -> None:
        with self._stepping:
            if not isinstance(request, Advance):
                self._add_class(request)
            elif request.duration > _LONGEST_ADVANCE:
                raise UserError("the clock moves at most 366 days at a time")
            else:
                self.pass_time(request.duration)

    def _add_class(self, request: AddClass) -> None:
        """Add a class and its stock. Once the manifest has it, any later start finishes the job."""
        assert self._plan is not None and self._registrar is not None
        planned = self._plan.read_late_class(request, self.manifest.listings)
        listing, name = planned.listing, planned.listing.name
        house.keep_quotes(self.data, planned.quotes)
        self.manifest = folder.arrange(self.data, [listing], None)
        listings = [*self.placement.books[CBSX].values(), listing]
        self.placement = placement = Placement(listings, self.manifest.shards)
        self._router.servers = self._router.servers | placement.roots()
        # The stock goes first, since a client joins both books once it hears of the class.
        for book in (stock_book(name), name):
            server = placement.server_of[book]
            spec = self._workers[server].launch.spec
            assert isinstance(spec, BookServerSpec)
            spec.peers = placement.peers(server)
            spec.listings = placement.books[server]
            self._registrar.open_book(OpenBook(server, book, listing, spec.peers[book]))
        if self.options.clock is not None:
            self._rejoin([])
        self._open({})
        self._publish()
        for note in planned.notes:
            _log.warning("%s", note)
        _log.info("added the class %s to %s", name, placement.server_of[name])

    def _publish(self, strictly: bool = False) -> None:
        with self._publishing, suppress(*(() if strictly else (UserError,))):  # a full disk
            self.status.processes = [self._describe(worker) for worker in self._workers.values()]
            write_json(self.data / STATUS, self.status, durable=False)

    def _describe(self, worker: Worker) -> ProcessStatus:
        launch = worker.launch
        return ProcessStatus(
            role=launch.role,
            name=launch.name,
            pid=worker.pid,
            metrics=launch.metrics.address if launch.metrics else None,
            classes=self.placement.classes(launch.name) if launch.role == "shard" else [],
            up=worker.up,
            restarts=launch.restarts,
        )
