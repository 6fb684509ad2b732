"""`check`, `list` and `topology show`: commands that start nothing."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from agentd.cli.console import print_bytes, print_pairs
from agentd.cli.options import AsJson, LaunchSpec, Overrides
from agentd.config.bundled import bundled
from agentd.config.generators import GENERATORS, load_topology
from agentd.config.launch import DEFAULT_SEED, TABLES, load_launch
from agentd.config.topology import Topology
from agentd.errors import listing
from agentd.report.output import result_json
from agentd.runtime.keys import public_keys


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
            *(("note", note) for note in launch.instance.notes),
            *(("warning", f"a {one.kind} fault outlasts run.timeout") for one in late),
        ]
    )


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


def show(
    spec: Annotated[
        str, typer.Argument(metavar="SPEC", help="A file, a bundled name, or the like of ring:8.")
    ],
    as_json: AsJson = False,
    seed: Annotated[int, typer.Option(min=0, help="For a geometric topology.")] = DEFAULT_SEED,
) -> None:
    """Show a topology's agents, links and components."""
    topology = load_topology(spec, Path(), seed, None, "SPEC")
    facts, names = _facts(topology), topology.names
    if as_json:
        print_bytes(result_json(facts))
        return
    degrees = [len(ones) for ones in topology.neighbours]
    parts = topology.components()
    print_pairs(
        [
            ("agents", f"{len(names):,}"),
            ("links", f"{len(topology.links):,}" + ", directed" * topology.directed),
            ("degree", f"{min(degrees)} to {max(degrees)}"),
            ("components", str(len(parts))),
            *([("diameter", str(facts["diameter"]))] if len(parts) == 1 else []),
            *((f"component {n}", listing(part)) for n, part in enumerate(parts, 1) if parts[1:]),
        ]
    )
    typer.echo()
    neighbours = (listing((names[b] for b in ones), most=20) for ones in topology.neighbours)
    print_pairs([(name, f"-> {ones}") for name, ones in zip(names, neighbours, strict=True)])


def _facts(topology: Topology) -> dict[str, Any]:
    import networkx as nx  # Slow to import, and no other command needs it.

    graph = nx.from_dict_of_lists(
        dict(enumerate(topology.neighbours)), nx.DiGraph if topology.directed else nx.Graph
    )
    components = len(topology.components())
    return {
        "agents": topology.names,
        "links": topology.named_links(),
        "directed": topology.directed,
        "components": components,
        "diameter": nx.diameter(graph, usebounds=True) if components == 1 else None,
    }


def _inline(table: Mapping[str, object]) -> str:
    (_, kind), *rest = table.items()
    return ", ".join(
        [str(kind), *(f"{key} = {str(v).lower() if isinstance(v, bool) else v}" for key, v in rest)]
    )


def _section(title: str, rows: list[tuple[str, str]]) -> None:
    typer.echo(title)
    print_pairs(rows, indent="  ")
    typer.echo()
