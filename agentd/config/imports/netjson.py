"""A NetJSON NetworkGraph, and the node-link JSON of networkx and D3, which has its shape."""

from pathlib import Path

import msgspec

from agentd.config.imports.drawing import Drawing
from agentd.errors import InputError


class _Node(msgspec.Struct):
    id: str | int


class _Link(msgspec.Struct):
    source: str | int
    target: str | int


class _Graph(msgspec.Struct):
    nodes: list[_Node]
    links: list[_Link] | None = None
    edges: list[_Link] | None = None
    directed: bool = False


def parse_netjson(text: str, path: Path) -> Drawing:
    remedy = 'Give one NetworkGraph, with "nodes" and "links"'
    try:
        graph = msgspec.json.decode(text, type=_Graph)
    except msgspec.DecodeError as error:
        raise InputError(path, f"this is not NetJSON ({error})", remedy) from None
    if (links := graph.edges if graph.links is None else graph.links) is None:
        raise InputError(path, "it has no links", remedy)
    drawing = Drawing(path, graph.directed)
    for node in graph.nodes:
        drawing.declare(str(node.id))
    for link in links:
        drawing.connect(str(link.source), str(link.target))
    return drawing
