"""A graph as another tool wrote it: nodes with their labels, and edges."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from agentd.errors import InputError

MOST_LINKS = 1_000_000
# What routing daemons and testbeds call the share of packets that a link delivers.
QUALITY = re.compile(
    r"((source|target)_)?tq|n?lq|((neighbou?r)?[ _]?link[ _]?)?quality|prr|pdr|prob(ability)?"
    r"|delivery[ _]?(ratio|rate|probability)?",
    re.IGNORECASE,
)


@dataclass
class Graph:
    path: Path
    form: str
    """What the format is called."""
    directed: bool = False
    labels: dict[str, str] = field(default_factory=dict)
    """For each node's id, in the file's order. Empty where it has none."""
    edges: list[tuple[str, str]] = field(default_factory=list)
    dead: list[tuple[str, str]] = field(default_factory=list)
    """Edges of quality 0, which are no links."""
    weightless: int = 0
    """Edges whose weight is 0. That may be a cost, so they stay."""
    roles: list[str] = field(default_factory=list)
    """How its parts were read."""

    def declare(self, node: str | None, label: str = "") -> None:
        """Add a node, in a format that lists each once."""
        if not node or node in self.labels:
            problem = f"more than one node has the id {node!r}" if node else "a node has no id"
            raise InputError(self.path, problem, "Give each node an id of its own")
        self.labels[node] = " ".join(label.split())

    def mention(self, node: str) -> None:
        """Add a node unless it is known, in a format where naming it is enough."""
        self.labels.setdefault(node, "")

    def connect(
        self, source: str | None, target: str | None, attributes: Mapping[str, object] | None = None
    ) -> None:
        if source is None or target is None:
            raise InputError(self.path, "an edge lacks an end", "Give it a source and a target")
        zeros = [key for key, value in (attributes or {}).items() if _is_zero(value)]
        if any(map(QUALITY.fullmatch, zeros)):
            self.dead.append((source, target))
            return
        self.weightless += "weight" in zeros
        self.edges.append((source, target))
        require_few_links(len(self.edges), self.path)

    def link(
        self, source: str, target: str, attributes: Mapping[str, object] | None = None
    ) -> None:
        """An edge that brings its nodes with it."""
        self.mention(source)
        self.mention(target)
        self.connect(source, target, attributes)

    def connect_mixed(self, edges: Sequence["Edge"]) -> None:
        """If any goes one way, each of the others is two arcs."""
        self.directed = any(edge.is_arc for edge in edges)
        for source, target, is_arc, attributes in edges:
            self.connect(source, target, attributes)
            if self.directed and not is_arc:
                self.connect(target, source, attributes)


class Edge(NamedTuple):
    source: str | None
    target: str | None
    is_arc: bool
    attributes: Mapping[str, object]


def _is_zero(value: object) -> bool:
    return bool(re.fullmatch(r"\s*0+([.,]0*)?(e[-+]?\d+)?%?\s*", str(value)))


def require_few_links(count: int, place: object) -> None:
    if count > MOST_LINKS:
        problem = f"it has more than the limit of {MOST_LINKS:,} links"
        raise InputError(place, problem, "Give a sparser topology")
