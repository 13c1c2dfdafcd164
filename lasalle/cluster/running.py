"""What `lasalle up` does: plan the market, launch it, say where it is, and wait for the end."""

import dataclasses
import logging
import math
import signal
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from lasalle.cluster import build, folder, roles, services
from lasalle.cluster.configuration import read_options
from lasalle.cluster.launcher import Launcher
from lasalle.cluster.local import START
from lasalle.cluster.options import MAX_SHARDS
from lasalle.config import MarketPlan, load_plan
from lasalle.config.schedule import Schedule
from lasalle_core.errors import UserError
from lasalle_core.log import configure_logging
from lasalle_core.terminal import printable
from lasalle_core.values.times import SECOND, parse_duration

_log = logging.getLogger(__name__)

_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_GLANCE = 0.25  # seconds


class UpArguments(NamedTuple):
    """The command line of `lasalle up`."""

    config: Path | None
    chains: list[Path]
    shards: int | None
    data: Path
    fresh: bool
    port: int | None
    demo: bool
    prometheus: bool
    duration: str | None
    today: bool = False
    plugins: tuple[Path, ...] = ()
    manual_clock: bool = False


class _Stop(BaseException):
    pass


# Keeps a schedule on a manual clock: given the market's folder, it makes a `Launcher.schedule`.
ScheduleKeeper = Callable[[Path, Schedule], AbstractContextManager[Callable[[int], int]]]


def run(arguments: UpArguments, keeper: ScheduleKeeper) -> None:
    """Run a market until a signal comes, or its duration is over."""
    duration = _check(arguments)
    configure_logging("launcher")
    if warning := build.failure_warning():
        _log.warning("%s", warning)
    for number in _STOPS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, _stop)
    with suppress(_Stop), ExitStack() as stack:
        launcher, plan = _launch(arguments)
        stack.enter_context(launcher)
        if arguments.manual_clock and plan.schedule is not None:
            launcher.schedule = stack.enter_context(keeper(launcher.data, plan.schedule))
            launcher.pass_time(0)
        _announce(launcher, arguments.data)
        end = math.inf if duration is None else time.monotonic() + duration / SECOND
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, _GLANCE))  # not for ever: another thread may take a signal
            if arguments.manual_clock:
                launcher.revive()
        _ignore_stops()


def _check(arguments: UpArguments) -> int | None:
    if arguments.shards is not None and not 1 <= arguments.shards <= MAX_SHARDS:
        raise UserError(f"--shards {arguments.shards} is not from 1 to {MAX_SHARDS}")
    if arguments.port is not None and not 0 <= arguments.port <= 65_535:
        raise UserError(f"--port {arguments.port} is not from 0 to 65535")
    if arguments.manual_clock and arguments.demo:
        raise UserError(
            "the demo's traders keep the wall clock; leave out --demo or --clock manual"
        )
    try:
        return None if arguments.duration is None else parse_duration(arguments.duration)
    except UserError as error:
        raise UserError(f"--for: {error}") from None


def _launch(arguments: UpArguments) -> tuple[Launcher, MarketPlan]:
    resumed = folder.holds_market(arguments.data) and not arguments.fresh
    stored = folder.stored_market(arguments.data) if resumed else None
    plan = load_plan(
        arguments.config,
        arguments.chains,
        arguments.demo,
        today=arguments.today,
        stored=stored,
        resuming=resumed,
        plugins=arguments.plugins,
    )
    if (
        stored is not None
        and plan.real_time
        and not any(it.real_time for it in stored.listings.values())
    ):
        raise UserError(
            f"{arguments.data} holds a market that keeps its own date, and not today's; "
            "start anew with --fresh, or give another folder with --data"
        )
    options = read_options(plan, arguments.port, arguments.shards, fresh=arguments.fresh)
    planned = services.plan_services(plan, options, prometheus=arguments.prometheus)
    if arguments.manual_clock:
        clock = time.time_ns() if plan.real_time else START
        options = dataclasses.replace(options, clock=clock, restart=False)
        planned = [service for service in planned if service.role != "schedule"]
    if arguments.demo:
        planned.append(services.plan_demo(arguments.config, arguments.chains, arguments.plugins))
    names_classes = arguments.chains or (plan.source is not None and "class" in plan.source)
    listings = plan.listings if names_classes or not resumed else []
    page = next((service.options for service in planned if service.role == "page"), None)
    options = roles.admit_own_firms(options, page=page, demo=arguments.demo)
    launcher = Launcher(listings, arguments.data, options, plan.house_quotes, planned, plan=plan)
    try:
        _log_notes(
            launcher,
            plan,
            arguments.data,
            resumed=resumed,
            specific=bool(arguments.config or listings),
        )
    except BaseException:
        launcher.close()
        raise
    return launcher, plan


def _log_notes(
    launcher: Launcher, plan: MarketPlan, data: Path, *, resumed: bool, specific: bool
) -> None:
    for note in plan.notes:
        _log.warning("%s", note)
    if launcher.aside is not None:
        _log.info("the earlier market is set aside in %s", launcher.aside)
    if resumed:
        _log.info("resumed the market in %s", data)
        changed = [stored.name for stored in launcher.manifest.listings if plan.changes(stored)]
        if changed and (specific or launcher.runs("demo")):
            _log.warning(
                "%s kept the series, settings and members of its first start, "
                "which differ from those given now; `lasalle control` changes a running market, "
                "and --fresh starts anew with these",
                ", ".join(changed),
            )


def _announce(launcher: Launcher, data: Path) -> None:
    status, placement = launcher.status, launcher.placement
    names = [listing.name for listing in launcher.manifest.listings]
    classes = ", ".join(names) if len(names) <= 8 else f"{len(names):,} classes"
    series = sum(len(listing.series) for listing in launcher.manifest.listings)
    shards = f"{len(placement.shards)} shard{'s' * (len(placement.shards) != 1)}"
    places = {
        "page": status.page,
        "api": status.api,
        "orders": status.orders,
        "feed": status.feed,
        "fix": status.fix,
        "prometheus": status.prometheus,
        "data": data,
    }
    lines = [f"ready: {classes} ({series:,} series) on {shards}; Ctrl-C stops it"]
    lines += [f"  {name:<10} {place}" for name, place in places.items() if place]
    with suppress(BrokenPipeError):
        sys.stdout.write("\n".join(map(printable, lines)) + "\n")
        sys.stdout.flush()


def _stop(number: int, frame: object) -> None:
    _ignore_stops()
    raise _Stop


def _ignore_stops() -> None:
    """Ignore further signals, so that a second Ctrl-C cannot cut the last snapshots short."""
    for number in _STOPS:
        signal.signal(number, lambda number, frame: None)
