"""A NetJSON NetworkGraph, and the node-link JSON of networkx and D3, which has its shape."""

from pathlib import Path

import msgspec

from agentd.errors import InputError
from agentd.formats.graphs.graph import Graph


class _Node(msgspec.Struct):
    id: str | int


class _Link(msgspec.Struct):
    source: str | int
    target: str | int


class _File(msgspec.Struct):
    nodes: list[_Node]
    links: list[_Link] | None = None
    edges: list[_Link] | None = None
    directed: bool = False


def parse_netjson(text: str, path: Path) -> Graph:
    remedy = 'Give one NetworkGraph, with "nodes" and "links"'
    try:
        file = msgspec.json.decode(text, type=_File)
    except msgspec.DecodeError as error:
        raise InputError(path, f"this is not NetJSON ({error})", remedy) from None
    if (links := file.edges if file.links is None else file.links) is None:
        raise InputError(path, "it has no links", remedy)
    graph = Graph(path, file.directed)
    for node in file.nodes:
        graph.declare(str(node.id))
    for link in links:
        graph.connect(str(link.source), str(link.target))
    return graph
