"""A fresh market for a test. Installing lasalle gives pytest the fixture `lasalle_market`."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import pytest

# pytest loads this module on every run, so the exchange is imported only when a market starts.
if TYPE_CHECKING:
    from lasalle.config.schedule import Schedule
    from lasalle.sdk.client import Client
    from lasalle.sdk.operator import Operator
    from lasalle.sdk.scheduler import Scheduler
    from lasalle.sdk.units import Duration

__all__ = ["Market", "lasalle_market"]

StrPath = str | os.PathLike[str]


class Market:
    """A market for a test: real processes on free ports, with their files in `folder`.

    `config`, `chains`, `settings` and `plugins` are as for `Simulation`; `toml` is a file's text.
    On the `manual` clock no timer fires, and no process restarts, until the test says so.
    The arguments `fix` and `api` say whether to start the FIX gateway and the HTTP API. Your own
    software connects to the attributes `address`, `feed`, `fix` and `api`.
    """

    def __init__(
        self,
        folder: StrPath,
        config: StrPath | None = None,
        *,
        toml: str | None = None,
        chains: StrPath | Iterable[StrPath] = (),
        settings: Mapping[str, object] | None = None,
        clock: Literal["manual", "wall"] = "manual",
        fix: bool = True,
        plugins: StrPath | Iterable[StrPath] = (),
        api: bool = False,
    ) -> None:
        from lasalle.cluster.configuration import read_options
        from lasalle.cluster.local import START
        from lasalle.cluster.options import LOOPBACK
        from lasalle.cluster.roles import admit_own_firms
        from lasalle.cluster.services import plan_schedule, plan_services
        from lasalle.sdk.simulation import read_plan
        from lasalle.sdk.units import choice
        from lasalle_core.errors import UserError

        choice(clock, "clock", ("manual", "wall"))
        self.data = Path(folder).absolute() / "lasalle-data"
        self.logs = Path(folder).absolute() / "logs"
        self.logs.mkdir(parents=True, exist_ok=True)
        if toml is not None:
            if config is not None:
                raise UserError("give a market config or toml, not both")
            config = Path(folder) / "market.toml"
            config.write_text(toml, encoding="utf-8")
        plan = self._plan = read_plan(config, chains, settings, plugins=plugins)
        self._manual = clock == "manual"
        self._clients: list[Client] = []
        self._retired = 0  # clients that a reset has closed; their names are not used again
        self._operator: Operator | None = None
        configured = read_options(plan, port=0, shards=None, fresh=True)
        options = self._options = dataclasses.replace(
            configured,
            host=LOOPBACK,
            shards=configured.shards or 1,
            clock=(time.time_ns() if plan.real_time else START) if self._manual else None,
            restart=not self._manual,
            sync=False,
            metrics=False,
        )
        roles = {"fix": fix, "page": api, "schedule": not self._manual}
        self._services = [
            dataclasses.replace(extra, host=LOOPBACK)
            for extra in (plan_services(plan, options) if fix or api else plan_schedule(plan))
            if roles.get(extra.role)
        ]
        if page := next((it for it in self._services if it.role == "page"), None):
            self._options = admit_own_firms(options, page=page.options, demo=False)
        self._start()

    def _start(self) -> None:
        from lasalle.cluster.launcher import Launcher

        plan = self._plan
        self._cluster = Launcher(
            plan.listings, self.data, self._options, plan.house_quotes, self._services, plan=plan
        )
        status = self._cluster.status
        self.address = status.orders
        self.feed = status.feed
        self.fix = status.fix
        self.api = status.api
        if plan.schedule is not None and self._manual:
            try:
                self._cluster.schedule = self._start_scheduler(plan.schedule).turn
            except BaseException:
                self.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def now(self) -> int:
        """The market's clock, in nanoseconds since 1970."""
        return self._cluster.now if self._manual else self.operator.now

    @property
    def operator(self) -> Operator:
        """The market's `Operator`, which connects on first use and is closed with the market."""
        from lasalle.sdk.operator import Operator

        if self._operator is None:
            self._operator = Operator(self.data, log=self.logs / "operator.log")
            self._clients.append(self._operator)
        return self._operator

    def client(self, firm: str, **options: Any) -> Client:
        """A `Client` that is closed with the market, and logs its messages in `logs`."""
        from lasalle.sdk.client import Client
        from lasalle.sdk.venue import session_name

        session = options.get("session") or str(self._retired + len(self._clients) + 1)
        log = self.logs / f"{session_name(firm, session).replace('/', '.')}.log"
        client = Client(firm, self.data, **{"log": log, **options, "session": session})
        self._clients.append(client)
        return client

    def token(self, firm: str) -> str:
        """Give the bearer token of a member, or of `operator`, for the HTTP API."""
        from lasalle_core.net.bearer import BearerTokens

        return BearerTokens(Path(self._cluster.status.key).parent).token(firm)

    def advance(self, duration: Duration = 0) -> None:
        """Move the clock, firing each timer in turn, and let the results reach our clients."""
        from lasalle.sdk.units import nanoseconds

        if self._manual:
            self._catch_up()
            self._cluster.pass_time(nanoseconds(duration))
        else:
            self.operator.sleep(duration)
        self._catch_up()

    def kill(self, name: str) -> None:
        """Kill `router`, `cbsx`, `fix`, `page`, or the named class's shard, without warning."""
        self._cluster.kill(name)

    def restart(self, name: str) -> None:
        """Start a process again from its data. One that is running is killed first."""
        self._cluster.restart(name)

    def reset(self) -> None:
        """Close the market's clients, and make it like a fresh one for the next test.

        The books' own reset does that, unless a date, a series, a closing price, a setting or a
        member has changed, or a process is dead. Then the market starts anew, on other ports.
        """
        self._close_clients()
        if self._plan.schedule is not None or self._has_lasting_changes():
            self.close()
            self._start()
        else:
            self.operator.reset()
            self.advance()
            self.operator.reports()

    def close(self) -> None:
        """Close the market's clients, and stop its processes. Its files stay."""
        try:
            self._close_clients()
        finally:
            self._cluster.close()

    def _close_clients(self) -> None:
        self._operator = None
        self._retired += len(self._clients)
        with contextlib.ExitStack() as stack:
            while self._clients:
                stack.callback(self._clients.pop().close)

    def _has_lasting_changes(self) -> bool:
        """Whether the market differs from a fresh one in a way that a book's reset leaves."""
        if not all(self._cluster.alive(it.name) for it in self._cluster.status.processes):
            return True
        link = self.operator._link
        listings = {listing.name: listing for listing in self._plan.listings}
        for book, now in link.circulars(link.books.all(), series=True).items():
            first = listings.get(now.name)
            if first is None or now.amended or now.closing_price or now.date != str(first.date):
                return True
            if book == first.name and set(now.series) != set(first.series):
                return True
        return False

    def _start_scheduler(self, schedule: Schedule) -> Scheduler:
        """Keep the schedule in this thread, as the test moves the clock."""
        from lasalle.sdk.operator import Operator
        from lasalle.sdk.scheduler import Scheduler

        operator = Operator(self.data, session="schedule", classes=())
        self._clients.append(operator)
        scheduler = Scheduler(operator, schedule)
        scheduler.turn(self.now)
        return scheduler

    def _catch_up(self) -> None:
        for client in self._clients:
            with client._link.venue.lock:
                client._catch_up(filter(self._reachable, client._link.blotter.trackers))

    def _reachable(self, book: str) -> bool:
        return self._cluster.alive("router") and self._cluster.alive(book)


@pytest.fixture
def lasalle_market(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Market]:
    """A fresh `Market`, whose arguments come from the test's `@pytest.mark.lasalle(...)`."""
    options: dict[str, Any] = {}
    for marker in reversed(list(request.node.iter_markers("lasalle"))):
        options |= dict(zip(("config",), marker.args, strict=False), **marker.kwargs)
    with Market(tmp_path_factory.mktemp("lasalle"), **options) as market:
        yield market


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "lasalle(**options): the arguments of lasalle_market")
