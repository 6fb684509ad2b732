"""A graph as another tool wrote it: nodes with their labels, and edges."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from agentd.errors import InputError
from agentd.inputs.names import composed

MOST_LINKS = 1_000_000
# What routing daemons and testbeds call the share of packets that a link delivers.
QUALITY = re.compile(
    r"((source|target)_)?tq|n?lq|((neighbou?r)?[ _]?link[ _]?)?quality|prr|pdr|prob(ability)?"
    r"|delivery[ _]?(ratio|rate|probability)?",
    re.IGNORECASE,
)
_BROADCAST = re.compile(r"4294967295|\^all|(!|0x)f{4,8}|(ff:){5}ff|(255\.){3}255", re.IGNORECASE)


@dataclass
class Graph:
    path: Path
    form: str
    """What the format is called. Empty where a table has recorded that itself."""
    directed: bool = False
    labels: dict[str, str] = field(default_factory=dict)
    """For each node's id, in the file's order. Empty where it has none."""
    edges: list[tuple[str, str]] = field(default_factory=list)
    dead: list[tuple[str, str]] = field(default_factory=list)
    """Edges of quality 0, which are no links."""
    roles: list[str] = field(default_factory=list)
    """How its parts were read."""

    def declare(self, node: str | None, label: str = "") -> None:
        """Add a node, in a format that lists each once."""
        if not node or node in self.labels:
            problem = f"more than one node has the id {node!r}" if node else "a node has no id"
            raise InputError(self.path, problem, "Give each node an id of its own")
        self.labels[node] = composed(" ".join(label.split()))

    def connect(
        self, source: str | None, target: str | None, attributes: Mapping[str, object] | None = None
    ) -> None:
        if source is None or target is None:
            raise InputError(self.path, "an edge lacks an end", "Give it a source and a target")
        if address := next(filter(_BROADCAST.fullmatch, (source, target)), None):
            problem = f"{address} is a broadcast address, so these are messages and not links"
            raise InputError(self.path, problem, "Give each pair of neighbours on a row")
        qualities = {k: _is_zero(x) for k, x in (attributes or {}).items() if QUALITY.fullmatch(k)}
        # In meshviewer, only one end of a tunnel reports its quality.
        ends = [qualities.pop(key) for key in ("source_tq", "target_tq") if key in qualities]
        if any(qualities.values()) or (ends and all(ends)):
            self.dead.append((source, target))
            return
        self.edges.append((source, target))
        require_few_links(len(self.edges), self.path)

    def link(
        self, source: str, target: str, attributes: Mapping[str, object] | None = None
    ) -> None:
        """An edge that brings its nodes with it."""
        self.labels.setdefault(source, "")
        self.labels.setdefault(target, "")
        self.connect(source, target, attributes)


def _is_zero(value: object) -> bool:
    return bool(re.fullmatch(r"\s*0+([.,]0*)?(e[-+]?\d+)?%?\s*", str(value)))


def require_few_links(count: int, place: object) -> None:
    if count > MOST_LINKS:
        problem = f"it has more than the limit of {MOST_LINKS:,} links"
        raise InputError(place, problem, "Give a sparser topology")
