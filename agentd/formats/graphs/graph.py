"""A graph as another tool wrote it: nodes with their labels, and edges."""

from dataclasses import dataclass, field
from pathlib import Path

from agentd.errors import InputError

MOST_LINKS = 1_000_000


@dataclass
class Graph:
    path: Path
    directed: bool = False
    labels: dict[str, str] = field(default_factory=dict)
    """For each node's id, in the file's order. Empty where it has none."""
    edges: list[tuple[str, str]] = field(default_factory=list)

    def declare(self, node: str | None, label: str = "") -> None:
        """Add a node, in a format that lists each once."""
        if not node or node in self.labels:
            problem = f"more than one node has the id {node!r}" if node else "a node has no id"
            raise InputError(self.path, problem, "Give each node an id of its own")
        self.labels[node] = " ".join(label.split())

    def mention(self, node: str) -> None:
        """Add a node unless it is known, in a format where naming it is enough."""
        self.labels.setdefault(node, "")

    def connect(self, source: str | None, target: str | None) -> None:
        if source is None or target is None:
            raise InputError(self.path, "an edge lacks an end", "Give it a source and a target")
        self.edges.append((source, target))
        require_few_links(len(self.edges), self.path)


def require_few_links(count: int, place: object) -> None:
    if count > MOST_LINKS:
        problem = f"it has more than the limit of {MOST_LINKS:,} links"
        raise InputError(place, problem, "Give a sparser topology")
