"""`agentd doctor`."""

from typing import Annotated

import typer

from agentd.cli.console import print_pairs, printable
from agentd.cli.options import Overrides
from agentd.config.loading import load_launch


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
        rows = []
        for finding in findings:
            text = f"{finding.topic}: {finding.text.rstrip('.')}"
            rows.append((finding.level, f"{text}. {finding.remedy}" if finding.remedy else text))
        print_pairs(rows, "  ")
    levels = {finding.level for findings in machines.values() for finding in findings}
    raise typer.Exit("problem" in levels)
