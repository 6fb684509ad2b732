"""`agentd list`."""

import typer

from agentd.cli.console import print_pairs
from agentd.config.bundled import bundled
from agentd.config.generators import GENERATORS
from agentd.config.launch import TABLES
from agentd.config.plugins import PLUGGABLE


def list_all() -> None:
    """List the protocols, workloads, constraints and bundled files."""
    for table, (_, kinds) in reversed(TABLES.items()):
        rows = [(name, (kind.__doc__ or "").splitlines()[0]) for name, kind in kinds.items()]
        if plugins := PLUGGABLE.get(table):
            rows += [(name, f"From {point.value}") for name, point in plugins.installed().items()]
        _section(f"{table.capitalize()}s", rows)
    for title, folder in (
        ("Launch files", "launch"),
        ("Topologies", "topologies"),
        ("Sweeps", "launch/sweeps"),
    ):
        files = bundled(folder)
        rows = [
            (name, path.read_text().splitlines()[0].lstrip("# ")) for name, path in files.items()
        ]
        _section(f"{title}, in {next(iter(files.values())).parent}", rows)
    typer.echo(f"Topology generators: {', '.join(GENERATORS)}")


def _section(title: str, rows: list[tuple[str, str]]) -> None:
    typer.echo(title)
    print_pairs(rows, indent="  ")
    typer.echo()
