"""The list of commands, and what becomes of bad input."""

import sys
from typing import Annotated

import typer

import agentd
from agentd.cli import fault, topology
from agentd.cli.check import check
from agentd.cli.collect import collect
from agentd.cli.console import complain
from agentd.cli.deploy import deploy
from agentd.cli.doctor import doctor
from agentd.cli.init import init
from agentd.cli.keys import keys
from agentd.cli.list import list_all
from agentd.cli.logs import logs
from agentd.cli.report import report
from agentd.cli.run import run
from agentd.cli.serve import serve
from agentd.cli.sim import sim
from agentd.cli.status import status
from agentd.cli.stop import stop
from agentd.cli.sweep import sweep
from agentd.cli.watch import watch
from agentd.errors import HaltError, InputError
from agentd.results.summary import TERMS

app = typer.Typer(
    help="Agents that choose together, with no server. Start with: agentd run sensing",
    epilog="\n\n".join(f"A {term} is {meaning}." for term, meaning in TERMS.items()),
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(run, sim, serve, check, list_all, init, report, watch, sweep),
    *(keys, deploy, status, logs, collect, stop, doctor),
):
    app.command("list" if command is list_all else None)(command)
app.add_typer(fault.commands, name="fault")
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
        complain(*error.lines)
        sys.exit(2)
    except HaltError as error:
        complain(f"{error}.")
        sys.exit(1)
