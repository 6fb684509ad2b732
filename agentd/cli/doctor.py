"""`agentd doctor`."""

from typing import Annotated

import typer

from agentd.cli.console import print_pairs, printable
from agentd.cli.options import Overrides
from agentd.config.launch import load_launch


def doctor(
    spec: Annotated[
        str | None,
        typer.Argument(metavar="[LAUNCH]", help="A launch file, to examine its hosts too."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Look for trouble, and change nothing. It checks versions, keys, tc, privileges and reach."""
    from agentd.testbed.doctor import examine

    machines = examine(load_launch(spec, overrides or ()) if spec else None)
    for machine, findings in machines.items():
        typer.echo(printable(machine))
        lines = [
            (one.level, f"{one.topic}: {one.text.rstrip('.')}", one.remedy) for one in findings
        ]
        print_pairs(
            [(level, f"{text}. {fix}" if fix else text) for level, text, fix in lines], "  "
        )
    raise typer.Exit(any(one.level == "problem" for some in machines.values() for one in some))
