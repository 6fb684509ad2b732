"""A graph as another tool wrote it: nodes with their labels, and edges."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from agentd.errors import InputError
from agentd.inputs.names import composed

MOST_LINKS = 1_000_000
# Routing daemons and testbeds have these names for the share of packets that a link delivers.
QUALITY = re.compile(
    r"((source|target)_)?tq|n?lq|((neighbou?r)?[ _]?link[ _]?)?quality|prr|pdr|prob(ability)?"
    r"|delivery[ _]?(ratio|rate|probability)?",
    re.IGNORECASE,
)
_ZERO = re.compile(r"\s*0+([.,]0*)?(e[-+]?\d+)?%?\s*")
_BROADCAST = re.compile(r"4294967295|\^all|(!|0x)f{4,8}|(ff:){5}ff|(255\.){3}255", re.IGNORECASE)


@dataclass
class Graph:
    path: Path
    form: str
    """This names the format. It is empty if a table has recorded that itself."""
    directed: bool = False
    labels: dict[str, str] = field(default_factory=dict)
    """This maps each node's id, in the file's order, to its label, which may be empty."""
    edges: list[tuple[str, str]] = field(default_factory=list)
    dead: list[tuple[str, str]] = field(default_factory=list)
    """These edges have quality 0, so they are no links."""
    roles: list[str] = field(default_factory=list)
    """These lines tell how the file's parts were read."""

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
        given = attributes or {}
        zeros = {key: _ZERO.fullmatch(str(given[key])) for key in filter(QUALITY.fullmatch, given)}
        # In meshviewer, only one end of a tunnel reports its quality.
        ends = [zeros.pop(key) for key in ("source_tq", "target_tq") if key in zeros]
        if any(zeros.values()) or (ends and all(ends)):
            self.dead.append((source, target))
            return
        self.edges.append((source, target))
        require_few_links(len(self.edges), self.path)

    def link(self, source: str, target: str, attributes: Mapping[str, object]) -> None:
        """Add an edge, and its ends as nodes if they are new."""
        self.labels.setdefault(source, "")
        self.labels.setdefault(target, "")
        self.connect(source, target, attributes)


def require_few_links(count: int, place: object) -> None:
    if count > MOST_LINKS:
        problem = f"it has more than the limit of {MOST_LINKS:,} links"
        raise InputError(place, problem, "Give a sparser topology")
