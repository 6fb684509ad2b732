"""Graphs in JSON: NetJSON, meshviewer, networkx and D3, which all list nodes and links."""

from pathlib import Path
from typing import Any

import msgspec

from agentd.errors import InputError
from agentd.inputs.graphs import routers
from agentd.inputs.graphs.graph import Graph

Object = dict[str, Any]
_IDS = "id", "node_id", "name", "label"
_ENDS = ("source", "target"), ("from", "to")


class _NodeLinkDocument(msgspec.Struct):
    nodes: list[Object | str | int] | None = None
    links: list[Object] | None = None
    edges: list[Object] | None = None
    directed: bool = False


def parse_json(text: str, path: Path) -> Graph:
    remedy = 'Give "nodes" and "links", or an export of batman-adv or OLSR'
    try:
        document = _decoded(text)
        if isinstance(document, list):
            keys = {key for item in document if isinstance(item, dict) for key in item}
            if "router" in keys:
                return routers.from_vis_lines(path, document)
            if keys & {"payload", "decoded"}:
                raise InputError(path, "these are messages, and not links", remedy)
            document = {"links": document}
        return _from_object(msgspec.convert(document, Object), path, remedy)
    except msgspec.DecodeError as error:
        raise InputError(path, f"this is no graph in JSON ({error})", remedy) from None


def _decoded(text: str) -> Any:
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError as error:
        if "trailing" not in str(error):
            raise
        return msgspec.json.Decoder().decode_lines(text)


def _from_object(document: Object, path: Path, remedy: str) -> Graph:
    if "vis" in document:
        return routers.from_vis_document(path, document["vis"])
    if _lists(document, "topology", "lastHopIP") or _lists(document, "links", "localIP"):
        return routers.from_olsr(path, document.get("topology"), document.get("links"))
    if isinstance(collection := document.get("collection"), list) and len(collection) == 1:
        document = msgspec.convert(collection[0], Object)
    # The graph.json of Freifunk's maps calls itself directed, and lists most links once.
    is_mesh = "batadv" in document
    file = msgspec.convert(document["batadv"] if is_mesh else document, _NodeLinkDocument)
    if (links := file.edges if file.links is None else file.links) is None:
        raise InputError(path, "it has no links", remedy)
    graph = Graph(path, "JSON with nodes and links", file.directed and not is_mesh)
    ends = [_ends(link) for link in links]
    if file.nodes is None:
        graph.labels = {str(end): "" for pair in ends for end in pair if end is not None}
    elif names := _declare(graph, file.nodes, [end for pair in ends for end in pair]):
        ends = [(names[a], names[b]) for a, b in ends]
    for (a, b), link in zip(ends, links, strict=True):
        nested = link.get("properties")
        attributes = link | nested if isinstance(nested, dict) else link
        graph.connect(None if a is None else str(a), None if b is None else str(b), attributes)
    return graph


def _lists(document: Object, key: str, field: str) -> bool:
    items = document.get(key)
    first = items[0] if isinstance(items, list) and items else None
    return isinstance(first, dict) and field in first


def _declare(graph: Graph, nodes: list[Object | str | int], ends: list[Any]) -> list[str] | None:
    """Add the nodes. If the links' ends count them from 0, return their ids in order."""
    ids = [None if (found := _id(node)) is None else str(found) for node in nodes]
    has_ids = all(isinstance(node, dict) and {"id", "node_id"} & {*node} for node in nodes)
    are_places = all(type(end) is int and 0 <= end < len(nodes) for end in ends)
    if are_places and not (has_ids and {*map(str, ends)} <= {*ids}) and ends:
        graph.roles.append("links: by the nodes' places in their list, from 0")
        for place, (node, name) in enumerate(zip(nodes, ids, strict=True)):
            label = node.get("node_id", name) if isinstance(node, dict) else name
            graph.declare(str(place), str(label or ""))
        return list(graph.labels)
    for name in ids:
        graph.declare(name)
    return None


def _id(node: Any) -> str | int | None:
    if isinstance(node, dict):
        node = next((node[key] for key in _IDS if key in node), None)
    return node if isinstance(node, str | int) else None


def _ends(link: Object) -> tuple[Any, Any]:
    """Return the ids of a link's ends. After a simulation, D3 has whole nodes in their place."""
    source, target = next((pair for pair in _ENDS if pair[0] in link), _ENDS[0])
    return _id(link.get(source)), _id(link.get(target))
