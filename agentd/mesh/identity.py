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
    """Neighbours must have these alike. They are worded to be shown when they differ."""
    timing: Timing
    has_detours: bool
    absent: frozenset[int] = frozenset()
    """These agents are known not to be starting with this one."""
    uncounted: int = 0
    """This many agents of the topology have other settings, and can be in none of its views."""

    @property
    def name(self) -> str:
        return self.names[self.me]

    @property
    def counted(self) -> int:
        """Return the size of the largest view. Majorities and slots are parts of that."""
        return len(self.names) - self.uncounted

    @cached_property
    def awaited(self) -> Collection[int]:
        """List the agents that the run waits for: all that can be reached without the absent."""
        if not self.absent:
            return range(len(self.names))
        present = set(range(len(self.names))) - self.absent | {self.me}
        graph = {a: [b for b in self.topology[a] if b in present] for a in present}
        return next(frozenset(part) for part in components(graph) if self.me in part)

    @property
    def neighbours(self) -> Sequence[int]:
        """List the agents that this one sends to."""
        return self.topology[self.me]

    @cached_property
    def callers(self) -> Sequence[int]:
        """List the agents that send to this one: its neighbours, unless links are one-way."""
        return [agent for agent, targets in enumerate(self.topology) if self.me in targets]


def fingerprint(settings: Mapping[str, str]) -> str:
    return digest(sorted(settings.items()))
