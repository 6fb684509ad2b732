"""A topology from a file of any format. A name is a label there, and never an address."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import webencodings

from agentd.config.document import MOST_DOCUMENT_BYTES
from agentd.config.topology import Topology, is_name, read_topology, require_names
from agentd.errors import InputError, listing
from agentd.inputs.binary import kind_of
from agentd.inputs.graphs.detection import BY_SUFFIX, parser_for
from agentd.inputs.graphs.edges import parse_table
from agentd.inputs.graphs.graph import Graph
from agentd.inputs.graphs.xml import declared_encoding
from agentd.inputs.names import composed
from agentd.inputs.notes import leave_note, record_layout
from agentd.inputs.options import Options
from agentd.inputs.text import decode, read_bytes

_NATIVE = re.compile(r"^[ \t]*(\[agents\b|agents[ \t]*[=.])", re.MULTILINE)


def import_topology(path: Path, directed: bool = False) -> Topology:
    """Read a file of any format. `directed` is for tables, which cannot say so themselves."""
    try:
        if not (graph := _graph_in(path, directed)):
            return read_topology(path)
    except RecursionError:
        raise InputError(path, "it is too deeply nested", "Check that it is a graph") from None
    graph.directed |= directed
    if graph.form:
        record_layout(path, graph.form, *graph.roles)
    pair = tuple if graph.directed else frozenset
    if lost := {pair(x) for x in graph.dead if x[0] != x[1]} - {*map(pair, graph.edges)}:
        leave_note(path, f"pairs of quality 0 are no links: {len(lost):,}")
    return _topology_of(graph, f"directed:{path}" if directed else str(path))


def _graph_in(path: Path, directed: bool) -> Graph | None:
    """None for a native file."""
    if kind_of(raw := read_bytes(path, MOST_DOCUMENT_BYTES)):
        return parse_table(raw, path, directed)
    if (suffix := Path(path.name.lower().removesuffix(".gz")).suffix) == ".toml" and not directed:
        return None
    encoding = name if (name := declared_encoding(raw)) and webencodings.lookup(name) else None
    text = composed(decode(raw, path, Options(encoding=encoding, has_keys=False)))
    is_native = suffix == ".toml" or (suffix not in BY_SUFFIX and _NATIVE.search(text))
    parser = None if is_native else parser_for(suffix, text, path)
    if not (is_native or parser):
        return parse_table(text, path, directed)
    if directed:
        problem = "this format says for itself whether it is directed"
        raise InputError(path, problem, 'Remove "directed:", which is for edge lists and matrices')
    return parser(text, path) if parser else None


def _topology_of(graph: Graph, source: str) -> Topology:
    number = {node: n for n, node in enumerate(graph.labels)}
    if strays := dict.fromkeys(end for edge in graph.edges for end in edge if end not in number):
        problem = f"edges end at nodes that are not listed: {listing(strays)}"
        raise InputError(graph.path, problem, "Add those nodes, or remove the edges")
    names, renamed = _names(graph)
    require_names(names, graph.path)
    links = [(number[a], number[b]) for a, b in graph.edges]
    topology = Topology.of(source, names, links, directed=graph.directed)

    loops = sum(a == b for a, b in links)
    changes = {
        "repeated labels get their node's id": listing(renamed),
        "edges that repeat a link are merged": len(links) - loops - len(topology.links),
        "edges from a node to itself are left out": loops,
    }
    notes = tuple(f"{change}: {extent}" for change, extent in changes.items() if extent)
    return replace(topology, notes=notes)


def _names(graph: Graph) -> tuple[list[str], list[str]]:
    """A distinct name for each node, and those that are not just its label."""
    wanted = {
        node: label if is_name(label) else composed(node) for node, label in graph.labels.items()
    }
    uses = Counter(wanted.values())
    taken = set(uses)
    names, renamed = [], []
    for node, name in wanted.items():
        if uses[name] > 1:
            while name in taken:
                name = f"{name}-{node}"
            taken.add(name)
            renamed.append(name)
        names.append(name)
    return names, renamed
