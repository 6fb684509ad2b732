"""`topology show`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from agentd.cli.console import print_bytes, print_pairs
from agentd.cli.options import AsJson
from agentd.config.generators import load_topology
from agentd.config.launch import DEFAULT_SEED
from agentd.config.topology import Topology
from agentd.errors import listing
from agentd.report.output import result_json

commands = typer.Typer(help="Look at topologies.", no_args_is_help=True)


@commands.command()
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
