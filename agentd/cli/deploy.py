"""`agentd deploy`."""

from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.console import print_pairs, printable
from agentd.cli.exit_status import exit_naming
from agentd.cli.options import LaunchSpec, Overrides
from agentd.config.launch import load_launch
from agentd.errors import listing


def deploy(
    spec: LaunchSpec,
    overrides: Overrides = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what each host would get. Contact none.")
    ] = False,
    wheels: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Carry these dependencies, for hosts with no internet."),
    ] = None,
) -> None:
    """Install and start the agents on all hosts. It uses your ssh, and this very version."""
    from agentd.testbed.deploy import Deployment

    launch = load_launch(spec, overrides or ())
    deployment = Deployment.plan(launch, wheels)
    if any(one.agents for one in launch.faults):
        print_pairs([("warning", "kill and pause faults have no effect on a deployment")])
    if dry_run:
        for host, files in deployment.bundles.items():
            typer.echo(printable(host.destination))
            rows = [("agents", ", ".join(host.agents)), ("install", listing(deployment.program))]
            print_pairs([*rows, ("files", ", ".join(files))], indent="  ")
        return
    exit_naming(deployment.apply(lambda host, done: print_pairs([(host.destination, done)])))
