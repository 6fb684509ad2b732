"""GEXF, which is Gephi's own format."""

from pathlib import Path

from agentd.errors import InputError
from agentd.formats.graphs.graph import Edge, Graph
from agentd.formats.graphs.xml import parse_xml
from agentd.formats.notes import leave_note


def parse_gexf(text: str, path: Path) -> Graph:
    if (top := parse_xml(text, path).find("{*}graph")) is None:
        raise InputError(path, "this GEXF file has no graph", "Export the graph again")
    if top.get("mode") == "dynamic":
        leave_note(path, "the graph changes over time, and all that it ever has is taken")
    declared = top.iterfind("{*}attributes[@class='edge']/{*}attribute")
    titles = {one.get("id"): one.get("title", "") for one in declared}

    edges = []
    for edge in top.iterfind(".//{*}edge"):
        values = edge.iterfind(".//{*}attvalue")
        attributes = {titles.get(one.get("for"), ""): one.get("value") for one in values}
        is_arc = edge.get("type", top.get("defaultedgetype")) == "directed"
        attributes["weight"] = edge.get("weight")
        edges.append(Edge(edge.get("source"), edge.get("target"), is_arc, attributes))

    graph, ends = Graph(path, "GEXF"), {end for edge in edges for end in edge[:2]}
    for node in top.iterfind(".//{*}node"):
        # As in GraphML, a node around others is only a box unless an edge ends at it.
        if node.find("{*}nodes/{*}node") is None or node.get("id") in ends:
            graph.declare(node.get("id"), node.get("label", ""))
    graph.connect_mixed(edges)
    return graph
