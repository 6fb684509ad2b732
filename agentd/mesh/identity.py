"""An agent's place in the network, from its own files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from agentd.maths.arrays import digest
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

    @property
    def name(self) -> str:
        return self.names[self.me]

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
