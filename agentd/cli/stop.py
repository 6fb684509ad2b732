"""`agentd stop`."""

from typing import Annotated

import typer

from agentd.cli.console import exit_naming, print_pairs
from agentd.cli.options import LaunchSpec, Overrides, Take
from agentd.errors import listing
from agentd.testbed.deployed import locate_deployed, remember


def stop(
    spec: LaunchSpec,
    overrides: Overrides = None,
    remove: Annotated[
        bool,
        typer.Option("--remove", help="Also delete all that deploy installed, and the events."),
    ] = False,
    take: Take = False,
) -> None:
    """End the run: stop every agent, and clear every fault."""
    from agentd.testbed.stop import stop_run

    launch = locate_deployed(spec, overrides or ())
    stopped = stop_run(launch, remove, take)
    if remove and not stopped.failures:
        remember(launch.path, ())
    print_pairs(list(stopped.agents.items()))
    if stopped.elsewhere:
        problem = f"{listing(stopped.elsewhere)} may still run, outside this topology"
        print_pairs([("warning", f"{problem}. The next deploy stops that")])
    exit_naming(stopped.failures)
