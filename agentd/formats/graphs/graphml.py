"""GraphML, as the Internet Topology Zoo, networkx, Gephi and yEd write it."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from agentd.errors import InputError, listing
from agentd.formats.graphs.graph import Edge, Graph
from agentd.formats.graphs.xml import parse_xml
from agentd.formats.notes import leave_note


def parse_graphml(text: str, path: Path) -> Graph:
    root = parse_xml(text, path)
    graphs, is_graphml = root.findall("{*}graph"), root.tag.rpartition("}")[2] == "graphml"
    if not is_graphml or len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
        problem = "this is not GraphML with one graph of plain edges"
        raise InputError(path, problem, "Export one graph as GraphML or GEXF")
    keys = {name.lower(): key for key, name in _keys(root, "node").items()}
    label_key = keys.get("label") or keys.get("name")
    edges = list(_edges(graphs[0], False, _keys(root, "edge")))
    ends = {end for edge in edges for end in edge[:2]}

    graph, groups = Graph(path, "GraphML"), []
    for node in graphs[0].iterfind(".//{*}node"):
        # A node that holds a graph is only a box around others, unless an edge ends at it.
        if (is_group := node.find("{*}graph") is not None) and node.get("id") not in ends:
            continue
        labels = [data.text for data in node if label_key and data.get("key") == label_key]
        label = labels[0] if labels else node.findtext("{*}data//{*}NodeLabel")
        graph.declare(node.get("id"), label or "")
        groups += [label or node.get("id")] * is_group
    if groups:
        leave_note(path, f"groups at which an edge ends are agents of their own: {listing(groups)}")
    graph.connect_mixed(edges)
    return graph


def _edges(graph: Element, is_directed: bool, names: dict[str | None, str]) -> Iterator[Edge]:
    """A nested graph has its own default, or else that of the graph around it."""
    is_directed = graph.get("edgedefault", "directed" * is_directed) == "directed"
    for part in graph:
        if part.tag.rpartition("}")[2] == "edge":
            is_arc = part.get("directed", "true" * is_directed) in ("true", "1")
            attributes = {names.get(data.get("key"), ""): data.text for data in part}
            yield Edge(part.get("source"), part.get("target"), is_arc, attributes)
        for nested in part.iterfind("{*}graph"):
            yield from _edges(nested, is_directed, names)


def _keys(root: Element, kind: str) -> dict[str | None, str]:
    """The attributes' names, by their ids."""
    keys = (key for key in root.iterfind("{*}key") if key.get("for", "all") in (kind, "all"))
    return {key.get("id"): key.get("attr.name", "") for key in keys}
