"""`agentd stop`."""

from typing import Annotated

import typer

from agentd.cli.console import print_pairs
from agentd.cli.exit_status import exit_naming
from agentd.cli.options import LaunchSpec, Overrides
from agentd.config.launch import load_launch


def stop(
    spec: LaunchSpec,
    overrides: Overrides = None,
    remove: Annotated[
        bool,
        typer.Option("--remove", help="Also delete all that deploy installed, and the events."),
    ] = False,
) -> None:
    """End the run: stop every agent, and clear every fault."""

    from agentd.testbed.stop import stop_run

    stopped = stop_run(load_launch(spec, overrides or ()), remove)
    print_pairs(list(stopped.agents.items()))
    exit_naming(stopped.failures)
