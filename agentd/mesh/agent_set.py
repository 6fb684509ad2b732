"""A set of agents with one bit for each, since a simulation keeps several sets for every agent."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from agentd.maths.arrays import Mask


@dataclass(frozen=True)
class AgentSet(Collection[int]):
    bits: int

    @classmethod
    def of(cls, agents: Collection[int]) -> "AgentSet":
        if isinstance(agents, AgentSet):
            return agents
        if agents == range(len(agents)):
            return cls(2 ** len(agents) - 1)
        is_in = np.bincount(np.fromiter(agents, np.intp, len(agents))) > 0
        return cls(int.from_bytes(np.packbits(is_in, bitorder="little").tobytes(), "little"))

    def mask(self, size: int) -> Mask:
        """Say for each of the first `size` agents whether it is in the set."""
        packed = np.frombuffer(self.bits.to_bytes(size // 8 + 1, "little"), np.uint8)
        return np.unpackbits(packed, count=size, bitorder="little").view(bool)

    def __le__(self, other: "AgentSet") -> bool:
        return self.bits & other.bits == self.bits

    def __contains__(self, agent: object) -> bool:
        return any(member == agent for member in self)

    def __len__(self) -> int:
        return self.bits.bit_count()

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self.mask(self.bits.bit_length())).tolist())
