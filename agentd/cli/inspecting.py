"""`check`, `list` and `init`: commands that start nothing."""

import shlex
import shutil
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from agentd.cli.claims import findings
from agentd.cli.console import print_pairs
from agentd.cli.options import LaunchSpec, Overrides
from agentd.config.bundled import bundled
from agentd.config.document import read_document
from agentd.config.generators import GENERATORS
from agentd.config.launch import TABLES, Launch, load_launch
from agentd.config.plugins import PROTOCOL, WORKLOAD
from agentd.errors import InputError, count, listing, suggestion
from agentd.files import make_folder, taking_notes, write_atomically
from agentd.runtime.keys import public_keys

commands = typer.Typer()


@commands.command()
def check(spec: LaunchSpec, overrides: Overrides = None) -> None:
    """Validate a launch file and all that it names. Start nothing."""
    with taking_notes() as taken:
        launch = load_launch(spec, overrides or ())
        launch.check_data()
    topology, keys = launch.topology, public_keys(launch)
    notes = dict.fromkeys([*topology.notes, *launch.instance.notes, *taken])
    print_pairs(
        [
            ("status", f"ok: {launch.path}"),
            (
                "topology",
                f"{count(len(topology.names), 'agent')}, {count(len(topology.links), 'link')}",
            ),
            *_tables(launch),
            ("elements", f"{len(launch.instance.elements):,}"),
            ("faults", listing(one.fault.kind for one in launch.faults) or "none"),
            ("keys", f"for {count(len(keys), 'agent')}" if keys else "none stored"),
            *(findings(launch) if launch.instance.claims else ()),
            *(("note", note) for note in notes),
            *(("warning", warning) for warning in _warnings(launch)),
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


def _tables(launch: Launch) -> Iterator[tuple[str, str]]:
    settings = launch.settings()
    if workload := settings.get("workload"):
        # Most of its defaults are a generator's, which a data file replaces.
        given = {key: workload[key] for key in workload if key in launch.document["workload"]}
        yield "workload", _inline(given)
    is_brought = launch.instance.matroid is not None
    yield (
        "constraint",
        "partition, from the workload" if is_brought else _inline(settings["constraint"]),
    )
    yield "protocol", _inline(settings["protocol"])


def _warnings(launch: Launch) -> Iterator[str]:
    """What may be fine on the agents' own machines, or under `serve`."""
    run = launch.run
    for fault in (one.fault for one in launch.faults):
        if max(fault.at, fault.until or 0) >= run.timeout:
            yield f"a {fault.kind} fault outlasts run.timeout"
    if run.metrics and not find_spec("prometheus_client"):
        yield 'run.metrics needs pip install ".[metrics]" on this machine'
    for program in (run.on_change or ())[:1]:
        if not shutil.which(launch.path.parent.absolute() / program if "/" in program else program):
            yield f"run.on_change: this machine has no program {program}"


def _inline(table: Mapping[str, object]) -> str:
    (_, kind), *rest = table.items()
    return ", ".join(
        [str(kind), *(f"{key} = {str(v).lower() if isinstance(v, bool) else v}" for key, v in rest)]
    )


def _section(title: str, rows: list[tuple[str, str]]) -> None:
    typer.echo(title)
    print_pairs(rows, indent="  ")
    typer.echo()
