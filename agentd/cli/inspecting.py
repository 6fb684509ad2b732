"""`check`, `list` and `init`: commands that start nothing."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.claims import findings
from agentd.cli.console import print_pairs
from agentd.cli.options import LaunchSpec, Overrides
from agentd.config.bundled import bundled
from agentd.config.document import read_document
from agentd.config.generators import GENERATORS
from agentd.config.launch import TABLES, load_launch
from agentd.config.plugins import PROTOCOL, WORKLOAD
from agentd.errors import InputError, listing, suggestion
from agentd.files import make_folder, write_atomically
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
            *(findings(launch) if launch.instance.claims else ()),
            *(("note", note) for note in (*topology.notes, *launch.instance.notes)),
            *(("warning", f"a {one.kind} fault outlasts run.timeout") for one in late),
        ]
    )


@commands.command("list")
def list_all() -> None:
    """List the protocols, workloads, constraints and bundled files."""
    for table, (_, kinds) in reversed(TABLES.items()):
        rows = [(name, (kind.__doc__ or "").splitlines()[0]) for name, kind in kinds.items()]
        for plugins in (one for one in (PROTOCOL, WORKLOAD) if one.table == table):
            rows += [(name, f"From {point.value}") for name, point in plugins.installed().items()]
        _section(f"{table.capitalize()}s", rows)
    for title, folder in (("Launch files", "launch"), ("Topologies", "topologies")):
        files = bundled(folder)
        rows = [
            (name, path.read_text().splitlines()[0].lstrip("# ")) for name, path in files.items()
        ]
        _section(f"{title}, in {next(iter(files.values())).parent}", rows)
    typer.echo(f"Topology generators: {', '.join(GENERATORS)}")


@commands.command()
def init(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")] = Path(
        "launch.toml"
    ),
    example: Annotated[
        str | None, typer.Option("--from", metavar="NAME", help="Copy a bundled launch file.")
    ] = None,
) -> None:
    """Write a commented launch file to start from. Nothing is ever overwritten."""
    files = bundled("launch")
    if example is not None and example not in files:
        raise InputError(
            "--from", f"no bundled launch is called {example!r}", suggestion(example, files)
        )
    source = files[example or "starter"]
    copies = {path / "launch.toml" if path.is_dir() else path: source}
    folder = next(iter(copies)).parent
    for table in read_document(source).values():
        names = table.values() if isinstance(table, dict) else [table]
        copies |= {
            folder / n: source.parent / n
            for n in names
            if isinstance(n, str) and (source.parent / n).is_file() and "/" not in n
        }
    for target in copies:
        if target.exists():
            raise InputError(target, "it exists already", "Name another file, or remove that one")
    make_folder(folder)
    for target, original in copies.items():
        write_atomically(target, original.read_bytes())
    print_pairs(
        [("wrote", listing(copies)), ("next", f"agentd run {shlex.quote(str(next(iter(copies))))}")]
    )


def _inline(table: Mapping[str, object]) -> str:
    (_, kind), *rest = table.items()
    return ", ".join(
        [str(kind), *(f"{key} = {str(v).lower() if isinstance(v, bool) else v}" for key, v in rest)]
    )


def _section(title: str, rows: list[tuple[str, str]]) -> None:
    typer.echo(title)
    print_pairs(rows, indent="  ")
    typer.echo()
