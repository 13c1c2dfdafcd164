"""`lasalle simulate` compares settings on a market of simulated traders."""

import json
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lasalle.cli.options import PluginPaths
from lasalle.cli.printing import print_lines
from lasalle_core.errors import UserError
from lasalle_core.values.times import DAY, SECOND, parse_duration

if TYPE_CHECKING:
    from lasalle.config import MarketPlan
    from lasalle.lab.studies.runs import Run
    from lasalle.lab.studies.user_strategy import UserStrategy

_SEEDS_TO_COMPARE = 5
_LATENCY = "50ms"
_MAX_LATENCY = 10  # seconds
_LONGEST_DAY = 15 * 3_600  # seconds, so that a day from 08:30 ends on its own date


def simulate(
    config: Annotated[
        Path | None,
        typer.Argument(metavar="CONFIG.toml", help="A configuration file.", readable=False),
    ] = None,
    chain: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="An option chain to list.", readable=False),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The first seed.", min=0, max=2**61)] = 1,
    duration: Annotated[
        str | None,
        typer.Option(
            "--for", metavar="TIME", help="Simulated time in each day: 10m, or 6.5h in a replay."
        ),
    ] = None,
    sets: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="For every class. Repeat a name to compare values."
        ),
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(metavar="N", help="How many seeds: 5 in a comparison, else 1.", min=1),
    ] = None,
    rate: Annotated[
        float, typer.Option(metavar="N", help="Customers' orders a second in each class.")
    ] = 1.0,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write an HTML report here.")
    ] = None,
    trades: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write every trade here, as CSV.")
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", help="How many processes; by default one a core.", min=1),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each run's measures.")] = False,
    plugin: PluginPaths = None,
    strategy: Annotated[
        str | None,
        typer.Option(metavar="FILE.py:Class", help="Add your strategy to every run, as TRADER."),
    ] = None,
    latency: Annotated[
        str | None, typer.Option(metavar="TIME", help="Your strategy's, each way; by default 50ms.")
    ] = None,
    days: Annotated[
        int | None,
        typer.Option(metavar="N", help="Trade and end this many days, with their expiries.", min=1),
    ] = None,
    replay: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Follow these recorded quotes. Repeatable.", readable=False
        ),
    ] = None,
    placebo: Annotated[
        bool, typer.Option("--placebo", help="Add a variant that should not differ from the first.")
    ] = False,
    record: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write orders, trades, quotes and values as Parquet."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Make the runs on this Dask cluster.")
    ] = None,
) -> None:
    """Run simulated traders on a simulated clock, and compare settings."""
    from lasalle.lab.agents.market import check_can_simulate
    from lasalle.lab.replay.recording import read_recording
    from lasalle.lab.studies import report as reporting
    from lasalle.lab.studies.findings import Findings
    from lasalle.lab.studies.record import record_files
    from lasalle.lab.studies.runs import MAX_RUNS, Run, placebo_of, read_variants

    if scheduler is not None and jobs is not None:
        raise UserError("--jobs counts processes here, and --scheduler uses a cluster's; give one")
    duration = duration or ("6.5h" if replay else "10m")
    recording = read_recording(replay) if replay else None
    if recording is not None:
        days = _days_to_replay(days, len(recording.dates))
    with redirect_stdout(sys.stderr):  # the user's files may print
        variants = read_variants(config, chain or [], sets or [], plugin or [], recording)
        user = _read_strategy(strategy, latency)
    plan = variants[0].plan
    length = _day_length(duration, days, plan)
    check_can_simulate(plan, rate)
    variants += [placebo_of(variants)] if placebo else []
    seeds = seeds or (_SEEDS_TO_COMPARE if len(variants) > 1 else 1)
    if seeds * len(variants) > MAX_RUNS:
        raise UserError(f"{seeds * len(variants):,} runs are more than the limit of {MAX_RUNS:,}")
    code = [Path(file.path) for file in (*plan.plugins.files, *([user.file] if user else []))]
    recorded = list(record_files(record).values()) if record else []
    _check_outputs(
        [config, *(chain or []), *code, *(recording.files if recording else [])],
        [report, trades],
        recorded,
    )
    notes = dict.fromkeys(note for variant in variants for note in variant.plan.notes)
    print_lines(*notes, file=sys.stderr)
    runs = [
        Run(variant, number, length, rate, bool(trades), days, user, bool(record), placebo)
        for variant in variants
        for number in range(seed, seed + seeds)
    ]
    findings = Findings(_make_runs(runs, jobs, scheduler, trades, record))
    if report is not None:
        # File names without their folders, so that the page is the same wherever it is made.
        words = ["lasalle", "simulate", *([config.name] if config else [])]
        for flag, paths in (("--chain", chain), ("--replay", replay), ("--plugin", plugin)):
            words += [word for path in paths or [] for word in (flag, path.name)]
        words += ["--strategy", f"{Path(user.file.path).name}:{user.name}"] if user else []
        words += ["--latency", latency] if latency else []
        words += ["--seed", str(seed), "--seeds", str(seeds), "--for", duration]
        words += ["--days", str(days)] * bool(days) + ["--rate", str(rate)] * (rate != 1)
        words += [word for written in sets or [] for word in ("--set", written)]
        words += ["--placebo"] * placebo
        span = duration if (days or 1) == 1 else f"{days} days of {duration}"
        page = reporting.as_html(findings, plan, shlex.join(words), span)
        with _writing(report):
            report.write_bytes(page.encode(errors="replace"))
    text = json.dumps({"runs": findings.runs}) if as_json else reporting.as_text(findings)
    print(text if (sys.stdout.encoding or "").lower() == "utf-8" else text.replace("±", "~"))


def _read_strategy(written: str | None, latency: str | None) -> "UserStrategy | None":
    from lasalle.lab.studies.user_strategy import read_strategy

    if written is None:
        if latency is not None:
            raise UserError("--latency is that of your strategy; name one with --strategy")
        return None
    delay = parse_duration(latency or _LATENCY)
    if delay > _MAX_LATENCY * SECOND:
        raise UserError(f"--latency {latency}: give up to {_MAX_LATENCY}s")
    return read_strategy(written, delay)


def _days_to_replay(asked: int | None, recorded: int) -> int | None:
    if asked is not None and asked > recorded:
        raise UserError(f"--days {asked}: the recording has {recorded}")
    return asked or (recorded if recorded > 1 else None)


def _day_length(duration: str, days: int | None, plan: "MarketPlan") -> int:
    from lasalle.lab.studies.runs import MAX_DAYS

    length = parse_duration(duration)
    if not 0 < length <= DAY:
        raise UserError(f"--for {duration}: give up to 24h, and --days for more than one day")
    if days is None:
        return length
    if days > MAX_DAYS:
        raise UserError(f"--days {days} is more than the limit of {MAX_DAYS}")
    if plan.schedule is not None:
        raise UserError('--days ends each day itself; remove [schedule], and date = "today"')
    if length > _LONGEST_DAY * SECOND:
        raise UserError(f"--for {duration}: with --days it is the length of each; give up to 15h")
    return length


def _check_outputs(
    inputs: list[Path | None], outputs: list[Path | None], recorded: list[Path]
) -> None:
    """Find out now, and not after the runs, if a file cannot be written."""
    used = [path.resolve() for path in inputs if path]
    for path in filter(None, (*recorded, *outputs)):
        if path.resolve() in used:
            raise UserError(f"{path} is already in use in this command; name another file")
        used.append(path.resolve())
    for path in filter(None, outputs):
        with _writing(path):
            path.open("a").close()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(f"{path}: cannot be written: {error.strerror or error}") from None


def _make_runs(
    runs: list["Run"],
    jobs: int | None,
    scheduler: str | None,
    trades: Path | None,
    record: Path | None,
) -> list[dict[str, Any]]:
    """Make the runs with a progress bar, write their rows, and return their measures."""
    from rich.console import Console
    from rich.progress import Progress

    from lasalle.lab.studies.record import RecordWriter
    from lasalle.lab.studies.tally import TRADE_COLUMNS
    from lasalle.lab.studies.workers import cores, simulate_all, simulate_on_dask

    began = time.monotonic()
    console = Console(stderr=True)
    measures, rows, writer = [], [], None
    with ExitStack() as stack:
        if record is not None:
            with _writing(record):
                writer = stack.enter_context(RecordWriter(record, runs[0].columns))
        bar = Progress(console=console, transient=True, disable=not console.is_terminal)
        task = stack.enter_context(bar).add_task("simulating", total=len(runs) * runs[0].length)

        def progress(done: int) -> None:
            bar.update(task, completed=done)

        if scheduler is None:
            results = simulate_all(runs, jobs or cores(), progress)
        else:
            results = simulate_on_dask(runs, scheduler, progress)
        for result in stack.enter_context(closing(results)):
            measures.append(result.measures)
            rows.append(result.trades)
            if record is not None and writer is not None:
                with _writing(record):
                    writer.add(result.record)
                    if len(measures) == len(runs):
                        writer.finish()
    if trades is not None:
        with _writing(trades), trades.open("w", encoding="utf-8", newline="") as file:
            file.write(",".join((*runs[0].columns, *TRADE_COLUMNS)) + "\n")
            file.writelines(rows)
    commands = sum(run["commands"] for run in measures)
    count = f"{len(runs)} run{'s' * (len(runs) > 1)}"
    print(f"{count}, {commands:,} commands, {time.monotonic() - began:.1f} s", file=sys.stderr)
    return measures
