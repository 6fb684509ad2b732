"""GraphML and GEXF. networkx loses the edges of nested graphs, and refuses those of mixed kinds."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from agentd.errors import InputError
from agentd.inputs.graphs.graph import Graph


class _Edge(NamedTuple):
    source: str | None
    target: str | None
    is_arc: bool
    attributes: Mapping[str, object]


def declared_encoding(raw: bytes) -> str | None:
    found = re.match(rb"""<\?xml[^>]*encoding=["']((?!utf)[\w-]+)["']""", raw, re.IGNORECASE)
    return found[1].decode() if found else None


def parse_xml(text: str, path: Path) -> Graph:
    # Entities can expand a few lines to gigabytes, and no graph needs them.
    if "<!ENTITY" in text:
        raise InputError(path, "it declares XML entities", "Remove the DOCTYPE")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(path, f"this is not XML ({error})", "Export the graph again") from None
    graphs = root.findall("{*}graph")
    form = {"graphml": "GraphML", "gexf": "GEXF"}.get(root.tag.rpartition("}")[2])
    if not form or len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
        problem = "this is not GraphML or GEXF with one graph of plain edges"
        raise InputError(path, problem, "Export one graph in either format")

    names = {key.get("id"): key.get("attr.name", "") for key in root.iterfind("{*}key")}
    edges = list(_gexf_edges(graphs[0]) if form == "GEXF" else _edges(graphs[0], False, names))
    ends = {end for edge in edges for end in edge[:2]}
    graph = Graph(path, form, directed=any(edge.is_arc for edge in edges))
    for node in graphs[0].iterfind(".//{*}node"):
        # A node around others is only a box, unless an edge ends at it.
        if node.get("id") in ends or not (node.findall("{*}graph") or node.findall("*/{*}node")):
            data = {names.get(datum.get("key"), "").lower(): datum.text for datum in node}
            label = data.get("label") or data.get("name") or node.findtext("*//{*}NodeLabel")
            graph.declare(node.get("id"), node.get("label") or label or "")
    for source, target, is_arc, attributes in edges:
        graph.connect(source, target, attributes)
        if graph.directed and not is_arc:
            graph.connect(target, source, attributes)
    return graph


def _edges(graph: Element, is_directed: bool, names: dict[str | None, str]) -> Iterator[_Edge]:
    """In GraphML, a nested graph has its own default, or else that of the graph around it."""
    is_directed = graph.get("edgedefault", "directed" if is_directed else "") == "directed"
    for part in graph:
        if part.tag.rpartition("}")[2] == "edge":
            is_arc = part.get("directed", str(int(is_directed))) in ("true", "1")
            attributes = {names.get(data.get("key"), ""): data.text for data in part}
            yield _Edge(part.get("source"), part.get("target"), is_arc, attributes)
        for nested in part.iterfind("{*}graph"):
            yield from _edges(nested, is_directed, names)


def _gexf_edges(graph: Element) -> Iterator[_Edge]:
    declared = graph.iterfind("{*}attributes[@class='edge']/{*}attribute")
    titles = {attribute.get("id"): attribute.get("title", "") for attribute in declared}
    for edge in graph.iterfind(".//{*}edge"):
        values = edge.iterfind(".//{*}attvalue")
        attributes = {titles.get(value.get("for"), ""): value.get("value") for value in values}
        is_arc = edge.get("type", graph.get("defaultedgetype")) == "directed"
        yield _Edge(edge.get("source"), edge.get("target"), is_arc, attributes)
