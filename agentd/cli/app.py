"""The list of commands, and what becomes of bad input."""

import pkgutil
import sys
from collections.abc import Iterable
from typing import Annotated

import typer

import agentd
from agentd.cli.console import complain
from agentd.errors import HaltError, InputError
from agentd.results.summary import TERMS

COMMANDS = {
    "run": "run:run",
    "sim": "run:sim",
    "serve": "serve:serve",
    "check": "check:check",
    "list": "list:list_all",
    "init": "init:init",
    "report": "report:report",
    "watch": "watch:watch",
    "sweep": "sweep:sweep",
    "keys": "keys:keys",
    "deploy": "deploy:deploy",
    "status": "status:status",
    "logs": "logs:logs",
    "collect": "collect:collect",
    "stop": "stop:stop",
    "doctor": "doctor:doctor",
    "fault": "fault:commands",
    "topology": "topology:commands",
}


def make_app(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """Make an app with these commands, and import no others."""
    app = typer.Typer(
        help="Agents that choose together, with no server. Start with: agentd run sensing",
        epilog="\n\n".join(f"A {term} is {meaning}." for term, meaning in TERMS.items()),
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in names:
        command = pkgutil.resolve_name(f"agentd.cli.{COMMANDS[name]}")
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"agentd {agentd.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def run_app(app: typer.Typer) -> None:
    try:
        app(prog_name="agentd")
    except InputError as error:
        complain(*error.lines)
        sys.exit(2)
    except HaltError as error:
        complain(f"{error}.")
        sys.exit(1)
