"""The list of commands, and what becomes of bad input."""

import sys
from typing import Annotated

import typer

import agentd
from agentd.cli import (
    faults,
    inspecting,
    keys,
    looking,
    running,
    serving,
    sweeping,
    testbed,
    topology,
)
from agentd.cli.console import complain
from agentd.errors import InputError

app = typer.Typer(
    help="Agents that choose together, with no server. Start with: agentd run sensing",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(running.commands)
app.add_typer(serving.commands)
app.add_typer(inspecting.commands)
app.add_typer(looking.commands)
app.add_typer(sweeping.commands)
app.add_typer(keys.commands)
app.add_typer(testbed.commands)
app.add_typer(faults.commands, name="fault")
app.add_typer(topology.commands, name="topology")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"agentd {agentd.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def run_app() -> None:
    try:
        app(prog_name="agentd")
    except InputError as error:
        complain(str(error))
        sys.exit(2)
