"""GraphML, as the Internet Topology Zoo, networkx, Gephi and yEd write it."""

import re
from pathlib import Path
from xml.etree import ElementTree

from agentd.errors import InputError
from agentd.formats.graphs.graph import Graph

_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)["']""")


def recoded(raw: bytes) -> bytes:
    """XML that declares its encoding truly, as UTF-8. Anything else as it is."""
    try:
        declared = _DECLARED_ENCODING.match(raw)
        return raw.decode(declared[1].decode()).encode() if declared else raw
    except (LookupError, UnicodeError):
        return raw


def parse_graphml(text: str, path: Path) -> Graph:
    root = _parse_xml(text, path)
    graphs = root.findall("{*}graph")
    if len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
        problem = "this is not GraphML with one graph of plain edges"
        raise InputError(path, problem, "Export one graph as GraphML")
    keys = {key.get("attr.name", "").lower(): key.get("id") for key in _node_keys(root)}
    label_key = keys.get("label") or keys.get("name")

    graph = Graph(path)
    for node in graphs[0].iterfind(".//{*}node"):
        # A node that holds a graph is a box around others.
        if node.find("{*}graph") is None:
            labels = [data.text for data in node if label_key and data.get("key") == label_key]
            label = labels[0] if labels else node.findtext(".//{*}NodeLabel")
            graph.declare(node.get("id"), label or "")

    default = "true" if graphs[0].get("edgedefault") == "directed" else "false"
    edges = graphs[0].findall(".//{*}edge")
    one_way = [edge.get("directed", default) in ("true", "1") for edge in edges]
    graph.directed = any(one_way)
    for edge, is_arc in zip(edges, one_way, strict=True):
        graph.connect(edge.get("source"), edge.get("target"))
        if graph.directed and not is_arc:
            graph.connect(edge.get("target"), edge.get("source"))
    return graph


def _node_keys(root: ElementTree.Element) -> list[ElementTree.Element]:
    return [key for key in root.iterfind("{*}key") if key.get("for", "all") in ("node", "all")]


def _parse_xml(text: str, path: Path) -> ElementTree.Element:
    # Entities can expand a few lines to gigabytes, and no graph needs them.
    if "<!ENTITY" in text:
        raise InputError(path, "it declares XML entities", "Remove the DOCTYPE")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(path, f"this is not XML ({error})", "Export the graph again") from None
