"""What the routing daemons of batman-adv and OLSR export. Their links go both ways."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from agentd.errors import InputError
from agentd.inputs.graphs.graph import Graph

Arc = tuple[str, str, Mapping[str, Any]]
"""Its ends and its attributes."""

# The labels of edges to a client, and to a network that a router announces.
_NO_ROUTER = "TT", "HNA"
_METRIC = re.compile(r"[\d.]+|inf|infinite|TT|HNA", re.IGNORECASE)
# olsrd's cost of a broken link, where it writes costs as whole numbers.
_BROKEN_COST = 1 << 22


class _Neighbour(msgspec.Struct):
    neighbor: str
    metric: str | float | None = None


class _Router(msgspec.Struct):
    primary: str
    secondary: list[str] = []
    neighbors: list[_Neighbour] = []


class _VisLine(msgspec.Struct):
    primary: str | None = None
    secondary: str | None = None
    of: str | None = None
    router: str | None = None
    neighbor: str | None = None
    label: str | None = None


def is_vis(arcs: Sequence[Arc], clusters: Mapping[str, list[str]], has_interfaces: bool) -> bool:
    """Whether a digraph is one of `batadv-vis`, or of olsrd's `dot_draw`."""
    labels = [attributes.get("label", "") for _, _, attributes in arcs]
    are_routers = bool(clusters) and all(_primary(name) in clusters[name] for name in clusters)
    is_marked = any(one in (*_NO_ROUTER, "INFINITE") for one in labels)
    is_metric = bool(labels) and all(map(_METRIC.fullmatch, labels))
    return is_metric and (is_marked or (are_routers and has_interfaces))


def from_vis(
    path: Path, nodes: list[str], arcs: Sequence[Arc], clusters: Mapping[str, list[str]]
) -> Graph:
    """A cluster is one router, with a node for each of its interfaces."""
    routers = {name: ones for name, ones in clusters.items() if _primary(name) in ones}
    owners = {node: _primary(name) for name, ones in routers.items() for node in ones}
    links = [(a, b, one["label"]) for a, b, one in arcs if one["label"] not in _NO_ROUTER]
    ends = {end for a, b, _ in links for end in (a, b)} | {a for a, _, _ in arcs} | {*owners}
    clients = {b for _, b, one in arcs if one["label"] in _NO_ROUTER} - ends
    routers_alone = (node for node in nodes if node not in clients)
    graph = _routers(path, "DOT of a routing daemon", routers_alone, owners, links)
    graph.roles += [f"passed over: {len(clients):,} clients and networks"] if clients else []
    return graph


def from_vis_document(path: Path, vis: object) -> Graph:
    """`batadv-vis -f jsondoc`."""
    routers = msgspec.convert(vis, list[_Router])
    owners = {name: router.primary for router in routers for name in router.secondary}
    links = [(one.primary, x.neighbor, x.metric) for one in routers for x in one.neighbors]
    return _routers(path, "JSON of batman-adv", (one.primary for one in routers), owners, links)


def from_vis_lines(path: Path, objects: object) -> Graph:
    """`batadv-vis -f json`."""
    lines = msgspec.convert(objects, list[_VisLine])
    owners = {one.secondary: one.of for one in lines if one.secondary and one.of}
    links = [(one.router, one.neighbor, one.label) for one in lines if one.router and one.neighbor]
    primaries = (one.primary for one in lines if one.primary)
    return _routers(path, "JSON lines of batman-adv", primaries, owners, links)


def from_olsr(path: Path, topology: object, links: object) -> Graph:
    """`jsoninfo`, or the like of it. `links` has only one router's own."""
    ends = ("lastHopIP", "destinationIP") if topology else ("localIP", "remoteIP")
    graph = Graph(path, "OLSR")
    for edge in msgspec.convert(topology or links, list[dict[str, Any]]):
        source, target = msgspec.convert([edge.get(end) for end in ends], tuple[str, str])
        is_broken = any(_is_infinite(edge.get(cost)) for cost in ("tcEdgeCost", "linkCost"))
        graph.link(source, target, {"quality": 0} if is_broken else edge)
    graph.roles += [] if topology else ["links: one router's own, as there is no topology"]
    return graph


def parse_olsr_tables(text: str, path: Path) -> Graph:
    """`txtinfo`, whose tables have the cost last."""
    tables: dict[str, list[list[str]]] = {}
    for name, body in re.findall(r"^Table: *(\w+).*\n.*\n((?:(?!Table:).*\S.*\n?)*)", text, re.M):
        tables[name.lower()] = [line.split() for line in body.splitlines()]
    rows = tables.get("topology") or tables.get("links")
    if not rows or min(map(len, rows)) < 2:
        remedy = "Ask txtinfo for /topology"
        raise InputError(path, "these tables of OLSR list no links", remedy)
    if tables.get("topology"):
        keys = "destinationIP", "lastHopIP", "lq", "nlq", "tcEdgeCost"
        return from_olsr(path, [dict(zip(keys, row, strict=False)) for row in rows], None)
    own = "localIP", "remoteIP", "hysteresis", "lq", "nlq", "linkCost"
    return from_olsr(path, None, [dict(zip(own, row, strict=False)) for row in rows])


def _routers(
    path: Path,
    form: str,
    nodes: Iterable[str],
    owners: Mapping[str, str],
    links: Iterable[tuple[str, str, object]],
) -> Graph:
    """Each link has a metric, which is the inverse of its quality."""
    graph = Graph(path, form, labels={owners.get(node, node): "" for node in nodes})
    for a, b, metric in links:
        graph.link(owners.get(a, a), owners.get(b, b), {"quality": int(not _is_infinite(metric))})
    return graph


def _is_infinite(cost: object) -> bool:
    return str(cost).lower() in ("inf", "infinite") or cost == _BROKEN_COST


def _primary(cluster: str) -> str:
    return cluster.removeprefix("cluster_")
