"""`lasalle play` runs scenario files."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from lasalle.cli.options import PluginPaths
from lasalle.cli.printing import print_lines
from lasalle_core.errors import UserError


def play(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Scenario files.")],
    check: Annotated[
        bool, typer.Option("--check", help="Compare the events with the > lines; exit 1 if unlike.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line.")] = False,
    cluster: Annotated[bool, typer.Option("--cluster", help="Use real processes.")] = False,
    plugin: PluginPaths = None,
) -> None:
    """Run scenarios and print their events."""
    from lasalle.config.plugins import load_plugins
    from lasalle.config.textfile import read_text
    from lasalle.scenario import player, script
    from lasalle_core.plugins.time_limit import TIME_LIMIT

    plugins = load_plugins(plugin or [])
    TIME_LIMIT.turn_on()
    scripts = [script.parse(read_text(path), str(path), plugins) for path in files]
    several = len(scripts) > 1
    for_a_person = sys.stdout.isatty()
    failed = 0
    for one in scripts:
        outcome = player.play(one, cluster)
        if several and not as_json:
            print_lines(f"# {one.source}")
        for played in outcome.played:
            event = played.event
            place = {"line": played.line} | ({"file": one.source} if several else {})
            if as_json:
                print(json.dumps({"event": event.name} | event.values | place))
            else:
                print(event.in_words(trades=event.name == "trade") if for_a_person else event)
        sys.stdout.flush()
        if (fault := outcome.plugin_fault()) is not None:
            raise UserError(f"{fault.event.values['reason']}, at {one.source}, line {fault.line}")
        if check:
            failed += bool(outcome.differences)
            for difference in outcome.differences:
                first, *more = difference.text.split("\n")
                where = f"{one.source}, line {difference.line}"
                print_lines(f"{where}: {first}", *more, file=sys.stderr)
    if check:
        print(f"{len(scripts) - failed} as expected, {failed} not", file=sys.stderr)
    if failed:
        raise typer.Exit(1)
