"""`agentd topology show` and `make`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from agentd.cli.console import layouts, print_bytes, print_json, print_pairs, printable
from agentd.cli.options import AsJson
from agentd.config.generators import load_topology
from agentd.config.loading import DEFAULT_SEED
from agentd.config.topology import Topology
from agentd.errors import InputError, listing
from agentd.files import write_atomically
from agentd.inputs.notes import Notebook

commands = typer.Typer(help="Inspect, generate and convert topologies.", no_args_is_help=True)

Spec = Annotated[
    str,
    typer.Argument(
        metavar="SPEC",
        help="A file (native, GraphML, GEXF, GML, DOT, JSON, an edge list or a matrix), a bundled"
        " name, or the like of ring:8, radio:6:positions.csv or largest:mesh.graphml.",
    ),
]
Seed = Annotated[int, typer.Option(min=0, help="For a geometric topology.")]


@commands.command()
def show(spec: Spec, as_json: AsJson = False, seed: Seed = DEFAULT_SEED) -> None:
    """Show a topology's agents, links and components."""
    topology, notebook = _load(spec, seed)
    parts = topology.components()
    facts, names = _facts(topology, len(parts)), topology.names
    if as_json:
        print_json(facts)
        return
    degrees = [len(neighbours) for neighbours in topology.neighbours]
    print_pairs(
        [
            ("agents", f"{len(names):,}"),
            ("links", f"{len(topology.links):,}{', directed' if topology.directed else ''}"),
            ("degree", f"{min(degrees)} to {max(degrees)}"),
            ("components", str(len(parts))),
            *([("diameter", str(facts["diameter"]))] if len(parts) == 1 else []),
            *((f"component {n}", listing(part)) for n, part in enumerate(parts, 1) if parts[1:]),
            *layouts(notebook),
            *(("note", note) for note in _notes(topology, spec, len(parts))),
        ]
    )
    typer.echo()
    lists = (listing((names[b] for b in neighbours), most=20) for neighbours in topology.neighbours)
    print_pairs([(name, f"-> {listed}") for name, listed in zip(names, lists, strict=True)])


@commands.command()
def make(
    spec: Spec,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Write here, not to standard output."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Write a topology in the native form. Addresses can then be added to it."""
    topology, _ = _load(spec, seed)
    content = f"# Made from {printable(spec)}\n\n{topology.as_toml()}".encode()
    if out is None:
        print_bytes(content)
    else:
        _save(out, content, force)
    for note in _notes(topology, spec, len(topology.components())):
        typer.echo(f"note: {printable(note)}", err=True)


def _save(path: Path, content: bytes, force: bool) -> None:
    try:
        if os.path.lexists(path) and not (force and path.is_file()):
            raise InputError(path, "it exists", "Choose another name, or add --force")
        write_atomically(path, content)
    except OSError as error:
        problem = f"it cannot be written ({error.strerror})"
        raise InputError(path, problem, "Choose a file in a writable folder") from None


def _load(spec: str, seed: int) -> tuple[Topology, Notebook]:
    """Load the topology, and add the file readers' notes to its own."""
    with Notebook().open() as notebook:
        topology = load_topology(spec, Path(), seed, None, "SPEC")
    return replace(topology, notes=(*notebook.notes, *topology.notes)), notebook


def _notes(topology: Topology, spec: str, components: int) -> list[str]:
    offer = f"it is disconnected; largest:{spec} keeps the largest component"
    offer += f", and undirected:{spec} makes a link of each arc" if topology.directed else ""
    return [*topology.notes, offer] if components > 1 else [*topology.notes]


def _facts(topology: Topology, components: int) -> dict[str, Any]:
    from agentd.maths.diameter import large_diameter  # This loads scipy, which is slow.

    return {
        "agents": topology.names,
        "links": topology.named_links(),
        "directed": topology.directed,
        "components": components,
        "notes": topology.notes,
        "diameter": None
        if components > 1
        else large_diameter(topology.neighbours, topology.directed),
    }
