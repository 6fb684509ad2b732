"""An agent's place in the network, from its own files."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from agentd.maths.arrays import digest
from agentd.maths.graphs import components
from agentd.mesh.timing import Timing


@dataclass(frozen=True)
class Identity:
    me: int
    names: Sequence[str]
    topology: Sequence[Sequence[int]]
    settings: Mapping[str, str]
    """What neighbours must have alike, in words that can be shown when they do not."""
    timing: Timing
    has_detours: bool
    absent: frozenset[int] = frozenset()
    """Agents that are known not to be starting with this one."""
    uncounted: int = 0
    """So many agents of the topology have other settings, and can be in none of its views."""

    @property
    def name(self) -> str:
        return self.names[self.me]

    @property
    def counted(self) -> int:
        """The size of the largest view. Majorities and slots are parts of that."""
        return len(self.names) - self.uncounted

    @cached_property
    def awaited(self) -> Collection[int]:
        """Those without whom the run does not begin: all that can be reached without the absent."""
        if not self.absent:
            return range(len(self.names))
        present = set(range(len(self.names))) - self.absent | {self.me}
        graph = {a: [b for b in self.topology[a] if b in present] for a in present}
        return next(frozenset(part) for part in components(graph) if self.me in part)

    @property
    def neighbours(self) -> Sequence[int]:
        """Those that this agent sends to."""
        return self.topology[self.me]

    @cached_property
    def callers(self) -> Sequence[int]:
        """Those that send to it. They are the same, unless the topology is directed."""
        return [agent for agent, ones in enumerate(self.topology) if self.me in ones]


def fingerprint(settings: Mapping[str, str]) -> str:
    return digest(sorted(settings.items()))
