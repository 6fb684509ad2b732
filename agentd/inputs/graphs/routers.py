"""What the routing daemons of batman-adv and OLSR export. Their links go both ways."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from agentd.errors import InputError
from agentd.inputs.graphs.graph import Graph

ReportedArc = tuple[str, str, Mapping[str, Any]]

# These label the edges to a client, and to a network that a router announces.
_NO_ROUTER = "TT", "HNA"
_METRIC = re.compile(r"[\d.]+|inf|infinite|TT|HNA", re.IGNORECASE)
# olsrd gives a broken link this cost, where it writes costs as whole numbers.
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


def is_vis(
    arcs: Sequence[ReportedArc], clusters: Mapping[str, list[str]], has_interfaces: bool
) -> bool:
    """Say whether a digraph comes from `batadv-vis`, or from olsrd's `dot_draw`."""
    labels = [attributes.get("label", "") for _, _, attributes in arcs]
    are_routers = bool(clusters) and all(_primary(name) in clusters[name] for name in clusters)
    is_marked = any(label in (*_NO_ROUTER, "INFINITE") for label in labels)
    is_metric = bool(labels) and all(map(_METRIC.fullmatch, labels))
    return is_metric and (is_marked or (are_routers and has_interfaces))


def from_vis(
    path: Path, nodes: list[str], arcs: Sequence[ReportedArc], clusters: Mapping[str, list[str]]
) -> Graph:
    """A cluster is one router, with a node for each of its interfaces."""
    routers = {name: group for name, group in clusters.items() if _primary(name) in group}
    owners = {node: _primary(name) for name, group in routers.items() for node in group}
    labelled = [(a, b, attributes["label"]) for a, b, attributes in arcs]
    links = [(a, b, label) for a, b, label in labelled if label not in _NO_ROUTER]
    ends = {end for a, b, _ in links for end in (a, b)} | {a for a, _, _ in arcs} | {*owners}
    clients = {b for _, b, label in labelled if label in _NO_ROUTER} - ends
    routers_alone = (node for node in nodes if node not in clients)
    graph = _routers(path, "DOT of a routing daemon", routers_alone, owners, links)
    graph.roles += [f"passed over: {len(clients):,} clients and networks"] if clients else []
    return graph


def from_vis_document(path: Path, vis: object) -> Graph:
    """Read the output of `batadv-vis -f jsondoc`."""
    routers = msgspec.convert(vis, list[_Router])
    owners = {name: router.primary for router in routers for name in router.secondary}
    listed = ((router.primary, link) for router in routers for link in router.neighbors)
    links = [(primary, link.neighbor, link.metric) for primary, link in listed]
    primaries = (router.primary for router in routers)
    return _routers(path, "JSON of batman-adv", primaries, owners, links)


def from_vis_lines(path: Path, objects: object) -> Graph:
    """Read the output of `batadv-vis -f json`."""
    lines = msgspec.convert(objects, list[_VisLine])
    owners = {line.secondary: line.of for line in lines if line.secondary and line.of}
    links = [(a, b, line.label) for line in lines if (a := line.router) and (b := line.neighbor)]
    primaries = (line.primary for line in lines if line.primary)
    return _routers(path, "JSON lines of batman-adv", primaries, owners, links)


def from_olsr(path: Path, topology: object, links: object) -> Graph:
    """Read the output of `jsoninfo`, or the like. `links` has only one router's own links."""
    ends = ("lastHopIP", "destinationIP") if topology else ("localIP", "remoteIP")
    graph = Graph(path, "OLSR")
    for edge in msgspec.convert(topology or links, list[dict[str, Any]]):
        source, target = msgspec.convert([edge.get(end) for end in ends], tuple[str, str])
        is_broken = any(_is_infinite(edge.get(cost)) for cost in ("tcEdgeCost", "linkCost"))
        graph.link(source, target, {"quality": 0} if is_broken else edge)
    graph.roles += [] if topology else ["links: one router's own, as there is no topology"]
    return graph


def parse_olsr_tables(text: str, path: Path) -> Graph:
    """Read the output of `txtinfo`, whose tables have the cost last."""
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
