"""A graph as another tool wrote it, and what it takes to make a topology of it."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from agentd.config.topology import Topology, is_name, require_few_links, require_names
from agentd.errors import InputError, listing


@dataclass
class Drawing:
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

    def topology(self, source: str, notes: tuple[str, ...]) -> Topology:
        number = {node: n for n, node in enumerate(self.labels)}
        if strays := dict.fromkeys(end for edge in self.edges for end in edge if end not in number):
            problem = f"edges end at nodes that are not listed: {listing(strays)}"
            raise InputError(self.path, problem, "Add those nodes, or remove the edges")
        names, renamed = self._names()
        require_names(names, self.path)
        links = [(number[a], number[b]) for a, b in self.edges]
        topology = Topology.of(source, names, links, directed=self.directed)

        loops = sum(a == b for a, b in links)
        changes = {
            "repeated labels get their node's id": listing(renamed),
            "edges that repeat a link are merged": len(links) - loops - len(topology.links),
            "edges from a node to itself are left out": loops,
        }
        notes += tuple(f"{change}: {extent}" for change, extent in changes.items() if extent)
        return replace(topology, notes=notes)

    def _names(self) -> tuple[list[str], list[str]]:
        """A distinct name for each node, and those that are not just its label."""
        wanted = {node: label if is_name(label) else node for node, label in self.labels.items()}
        uses = Counter(wanted.values())
        taken = set(uses)
        names, renamed = [], []
        for node, name in wanted.items():
            if uses[name] > 1:
                while name in taken:
                    name = f"{name}-{node}"
                taken.add(name)
                renamed.append(name)
            names.append(name)
        return names, renamed
