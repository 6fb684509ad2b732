"""`check` and `list`: commands that start nothing."""

from collections.abc import Mapping

import typer

from agentd.cli.console import print_pairs
from agentd.cli.options import LaunchSpec, Overrides
from agentd.config.bundled import bundled
from agentd.config.generators import GENERATORS
from agentd.config.launch import TABLES, load_launch
from agentd.errors import listing
from agentd.runtime.keys import public_keys

commands = typer.Typer()


@commands.command()
def check(spec: LaunchSpec, overrides: Overrides = None) -> None:
    """Validate a launch file and all that it names. Start nothing."""
    launch = load_launch(spec, overrides or ())
    launch.check_data()
    topology, settings = launch.topology, launch.settings()
    keys, timeout = public_keys(launch), launch.run.timeout
    late = [
        one.fault for one in launch.faults if max(one.fault.at, one.fault.until or 0) >= timeout
    ]
    print_pairs(
        [
            ("status", f"ok: {launch.path}"),
            ("topology", f"{len(topology.names)} agents, {len(topology.links)} links"),
            *((table, _inline(settings[table])) for table in TABLES if table in settings),
            ("elements", f"{len(launch.instance.elements):,}"),
            ("faults", listing(one.fault.kind for one in launch.faults) or "none"),
            ("keys", f"for {len(keys)} agents" if keys else "none stored"),
            *(("note", note) for note in (*topology.notes, *launch.instance.notes)),
            *(("warning", f"a {one.kind} fault outlasts run.timeout") for one in late),
        ]
    )


@commands.command("list")
def list_all() -> None:
    """List the protocols, workloads, constraints and bundled files."""
    for table, (_, kinds) in reversed(TABLES.items()):
        rows = [(name, (kind.__doc__ or "").splitlines()[0]) for name, kind in kinds.items()]
        _section(f"{table.capitalize()}s", rows)
    for title, folder in (("Launch files", "launch"), ("Topologies", "topologies")):
        files = bundled(folder)
        rows = [
            (name, path.read_text().splitlines()[0].lstrip("# ")) for name, path in files.items()
        ]
        _section(f"{title}, in {next(iter(files.values())).parent}", rows)
    typer.echo(f"Topology generators: {', '.join(GENERATORS)}")


def _inline(table: Mapping[str, object]) -> str:
    (_, kind), *rest = table.items()
    return ", ".join(
        [str(kind), *(f"{key} = {str(v).lower() if isinstance(v, bool) else v}" for key, v in rest)]
    )


def _section(title: str, rows: list[tuple[str, str]]) -> None:
    typer.echo(title)
    print_pairs(rows, indent="  ")
    typer.echo()
