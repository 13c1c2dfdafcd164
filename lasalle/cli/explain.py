"""`lasalle explain` retells one order's history as a scenario."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from lasalle.cli.options import PluginPaths
from lasalle.cli.printing import print_lines
from lasalle_core.net.status import DEFAULT_DATA


def explain(
    firm: Annotated[str, typer.Argument(metavar="FIRM", help="Whose order it was.")],
    id: Annotated[str, typer.Argument(metavar="ID", help="The order's id, or a response's.")],
    data: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="The market's data folder, or the CONFIG.toml of one on NATS."
        ),
    ] = Path(DEFAULT_DATA),
    number: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="The order's number, if its id was used again."),
    ] = None,
    plugin: PluginPaths = None,
    anonymous: Annotated[
        bool, typer.Option("--anonymous", help="Show no more of other firms than the feed did.")
    ] = False,
) -> None:
    """Print a short scenario in which an order fares as it did."""
    from lasalle.history.explain import explain
    from lasalle_core.plugins.time_limit import TIME_LIMIT

    TIME_LIMIT.turn_on()
    scenario, faithful = explain(
        data, firm, id, number, plugin or [], anonymous=anonymous, in_words=sys.stdout.isatty()
    )
    print_lines(*scenario.removesuffix("\n").split("\n"))
    if not faithful:
        cause = (
            "the rules or a plug-in have changed since, a process was down, "
            "CBSX was racing the class, or the early journal is gone"
        )
        print(f"lasalle: the order fares otherwise here; perhaps {cause}", file=sys.stderr)
        raise typer.Exit(1)
