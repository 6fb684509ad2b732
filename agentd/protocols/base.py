"""What a protocol is given, and what it returns."""

from dataclasses import dataclass, field
from typing import ClassVar

from agentd.maths.arrays import Ints
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Matroid
from agentd.mesh.node import Node
from agentd.settings import Settings


@dataclass(frozen=True)
class Problem:
    """What one agent knows of the problem, in one view."""

    share: SetFunction
    """This agent's terms of f, on the scale that the whole view uses."""
    elements: Ints
    """Those whose owners are in the view, in the order of the input."""
    matroid: Matroid
    monotone: bool
    submodular: bool
    seed: int


@dataclass(frozen=True)
class Decision:
    selection: list[int]
    rounds: int
    bound: float | None = None
    """Proved, and rounded outward."""
    estimates: dict[str, float] = field(default_factory=dict)
    """Sampled, and not proved."""
    details: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class Protocol(Settings, frozen=True):
    """The `[protocol]` table. The first line of a subclass's docstring is shown to users."""

    name: ClassVar[str]
    constraints: ClassVar[tuple[str, ...] | None] = None
    """The kinds that it handles; None for all."""
    needs_monotone: ClassVar[bool] = False
    needs_workload: ClassVar[bool] = True

    async def run(self, node: Node, problem: Problem) -> Decision:
        raise NotImplementedError
