"""What a workload may offer beyond its elements, owners and shares.

Whoever needs one asks for it by its class. Those here, in `timeline`, `motion` and `picture` are
asked for by agentd itself. One that only a protocol asks for belongs in its workload's folder.
"""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from agentd.maths.arrays import Floats, Ints
from agentd.maths.cuts import Cut
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Partition
from agentd.workloads.placement import Placement


class Capability:
    if_lacking: ClassVar[str] = "needs what this workload does not offer"
    """What is said of a protocol that needs it."""

    def kept_by(self, placement: Placement, agent: int) -> "Capability | None":
        """What one agent keeps of it. By default nothing, since it may have others' data."""
        return None


class CommonKnowledge(Capability):
    """One that every agent keeps whole."""

    def kept_by(self, placement: Placement, agent: int) -> Self:
        return self


C = TypeVar("C", bound=Capability)


class Capabilities:
    def __init__(self, *offered: Capability | None) -> None:
        self._offered = [one for one in offered if one]

    def get(self, kind: type[C]) -> C | None:
        return next((one for one in self._offered if isinstance(one, kind)), None)

    def __getitem__(self, kind: type[C]) -> C:
        if not (found := self.get(kind)):
            raise KeyError(kind.__name__)
        return found

    def __contains__(self, kind: type[Capability]) -> bool:
        return self.get(kind) is not None

    def kept_by(self, placement: Placement, agent: int) -> "Capabilities":
        return Capabilities(*(one.kept_by(placement, agent) for one in self._offered))


class WholeFunction(Capability):
    """All agents have all the data, so that a protocol may use any agent's share."""


@dataclass(frozen=True)
class OwnConstraint(Capability):
    """It takes the place of the `[constraint]` table."""

    matroid: Partition


@dataclass(frozen=True)
class AlikeParts(CommonKnowledge):
    """The parts of the constraint offer the same things, as caches offer the same files."""

    counterpart: Callable[[int, int], int]
    """The like of one element in the part of another."""


@dataclass(frozen=True)
class CutFunction(CommonKnowledge):
    """A function to minimise, in place of shares."""

    if_lacking = "minimises, and needs a mincut workload"

    cut: Cut


@dataclass(frozen=True)
class Claims(CommonKnowledge):
    """What a user says of their own function. None where they say nothing."""

    monotone: bool | None
    submodular: bool | None


class Neighbourhood(NamedTuple):
    """One agent in one view."""

    me: int
    neighbours: Sequence[int]
    graph: Mapping[int, Sequence[int]]
    """Each member's neighbours."""
    owners: Ints
    """By element."""
    exchange: Callable[[Floats], Awaitable[dict[int, Floats]]]
    rng: np.random.Generator


Estimate = Callable[[list[int]], Awaitable[float]]
"""An agent's share of f at a selection. All members call it together."""


class Estimator(CommonKnowledge):
    """Readings come from rounds with the neighbours, and not from evaluating the shares."""

    name: ClassVar[str]

    def start(self, share: SetFunction, around: Neighbourhood) -> Estimate | None:
        """None if the view has nothing to estimate."""
        raise NotImplementedError


@dataclass(frozen=True)
class Baselines(Capability):
    """What to compare a run's value with, in place of central greedy on the shares."""

    of: Callable[[Sequence[int]], dict[str, float]]
    """For these participants."""


class Objective(NamedTuple):
    """The whole problem's f through a run that is over."""

    value: Callable[[float, tuple[int, ...]], float]
    """At a time and a selection. It is asked in order of time."""
    changes: Sequence[float] = ()
    """When f itself is to be taken anew."""


@dataclass(frozen=True)
class HeldValue(Capability):
    """What holdings were worth, where that is not the sum of the shares."""

    objective: Callable[[Sequence[Mapping[str, Any]]], Objective]
    """From the run's events."""
