"""Agents that move, whose problem is posed anew at each step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from agentd.maths.arrays import Ints
from agentd.maths.coverage import Coverage
from agentd.workloads.capabilities import Capability
from agentd.workloads.locality import Terms
from agentd.workloads.placement import Placement

Position = tuple[int, int]

# What a local protocol needs to settle on its next moves.
TICKS_PER_STEP = 5


@dataclass(frozen=True)
class Motion(Capability):
    """Elements are moves. All is common knowledge, except where the other agents are."""

    starts: Mapping[int, Position]
    steps: int
    step_seconds: float
    radio_range: float | None

    def local_step_seconds(self, rate: float) -> float:
        return max(self.step_seconds, TICKS_PER_STEP / rate)

    def kept_by(self, placement: Placement, agent: int) -> Self:
        return replace(self, starts={agent: self.starts[agent]})

    def allows(self, position: Position) -> bool:
        raise NotImplementedError

    def staying(self, agent: int) -> int:
        """The element by which an agent stays where it is."""
        raise NotImplementedError

    def moved(self, position: Position, element: int) -> Position:
        raise NotImplementedError

    def offered(self, positions: Mapping[int, Position]) -> Ints:
        """The moves that these agents can make."""
        raise NotImplementedError

    def function(self, positions: Mapping[int, Position]) -> Coverage:
        """The whole of f, for the next moves of these agents."""
        raise NotImplementedError


class MovingTerms(Terms):
    """Those of an owner whose choices are its next move."""

    kind = "moves"
    capacity = 1

    def place(self, step: int, position: Position) -> None:
        """Where it is after so many steps."""
        raise NotImplementedError

    def after(self, held: Sequence[str]) -> tuple[str, Position]:
        """The move that it makes with this choice or none, and where that ends."""
        raise NotImplementedError
