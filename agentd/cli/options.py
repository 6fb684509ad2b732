"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

LaunchSpec = Annotated[
    str,
    typer.Argument(metavar="LAUNCH", help="A launch file, or a bundled name from `agentd list`."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, as in constraint.k=3. Repeatable."
    ),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write result.json and events.jsonl here.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Wheels = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Carry these dependencies, for hosts with no internet."),
]
Take = Annotated[
    bool,
    typer.Option("--take", help="Act on hosts that another operator has. Their events are kept."),
]
