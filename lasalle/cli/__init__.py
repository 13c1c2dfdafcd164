"""The `lasalle` command. Each subcommand is a function in a module of this package."""

import importlib
import sys

import typer

from lasalle_core.errors import UserError

# Subcommand: "module:function". A module imports its heavy parts inside the function.
COMMANDS: dict[str, str] = {
    "up": "up:up",
    "status": "status:status",
    "keys": "keys:keys",
    "control": "control:control",
    "chain": "chain:chain",
    "fix-dictionary": "fix_dictionary:fix_dictionary",
    "init": "init:init",
    "simulate": "simulate:simulate",
    "play": "play:play",
    "router": "hosts:router",
    "shard": "hosts:shard",
    "cbsx": "hosts:cbsx",
    "gateway": "hosts:gateway",
    "page": "hosts:page",
    "hosts": "hosts:hosts",
    "move": "hosts:move",
    "verify": "verify:verify",
    "export": "verify:export",
    "bench": "bench:bench",
}


def build() -> typer.Typer:
    app = typer.Typer(
        help="An options exchange that you run yourself.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
    )
    app.callback()(lambda: None)
    for name, target in COMMANDS.items():
        module, function = target.split(":")
        command = getattr(importlib.import_module(f"{__name__}.{module}"), function)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    try:
        build()(prog_name="lasalle")
    except UserError as error:
        print(f"lasalle: {error}", file=sys.stderr)
        sys.exit(2)
