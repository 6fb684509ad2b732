"""What a workload may offer beyond its elements, owners and shares.

The launch, the agent and the results ask for one by its class. Some are here, and the others are in
`timeline`, `locality`, `own_readings`, `hooks` and `picture`.
"""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from agentd.events import Event
from agentd.maths.arrays import Floats, Ints
from agentd.maths.cuts import Cut
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Partition
from agentd.workloads.placement import Placement


class Capability:
    def kept_by(self, placement: Placement, agent: int) -> Sequence["Capability"]:
        """Return what one agent keeps. By default that is nothing, as it may be others' data."""
        return ()


class CommonKnowledge(Capability):
    """A capability that every agent keeps whole."""

    def kept_by(self, placement: Placement, agent: int) -> Sequence[Capability]:
        return [self]


C = TypeVar("C", bound=Capability)


class Capabilities:
    def __init__(self, *offered: Capability | None) -> None:
        self._offered = [offer for offer in offered if offer]

    def get(self, kind: type[C]) -> C | None:
        return next((offer for offer in self._offered if isinstance(offer, kind)), None)

    def __getitem__(self, kind: type[C]) -> C:
        if not (found := self.get(kind)):
            raise KeyError(kind.__name__)
        return found

    def __contains__(self, kind: type[Capability]) -> bool:
        return self.get(kind) is not None

    def adding(self, *offered: Capability | None) -> "Capabilities":
        return Capabilities(*self._offered, *offered)

    def kept_by(self, placement: Placement, agent: int) -> "Capabilities":
        return Capabilities(
            *(kept for offer in self._offered for kept in offer.kept_by(placement, agent))
        )


class WholeFunction(Capability):
    """All agents have all the data, so that a protocol may use any agent's share."""


class Stepwise(Capability):
    """The workload's hooks pose a new problem at each step, and give protocols the whole of it."""


@dataclass(frozen=True)
class OwnConstraint(Capability):
    """A constraint that the workload sets in place of the `[constraint]` table."""

    matroid: Partition


@dataclass(frozen=True)
class AlikeParts(CommonKnowledge):
    """The parts of the constraint offer the same things, as caches offer the same files."""

    counterpart: Callable[[int, int], int]
    """It returns the element that matches its first argument in the part of its second."""


@dataclass(frozen=True)
class CutFunction(CommonKnowledge):
    """A function to minimise, in place of shares."""

    cut: Cut


@dataclass(frozen=True)
class Claims(CommonKnowledge):
    """What a user says of their own function. A field is None where they say nothing."""

    monotone: bool | None
    submodular: bool | None


class Neighbourhood(NamedTuple):
    """One agent in one view."""

    me: int
    neighbours: Sequence[int]
    graph: Mapping[int, Sequence[int]]
    """It maps each member to its neighbours."""
    owners: Ints
    """It gives the agent that owns each element."""
    exchange: Callable[[Floats], Awaitable[dict[int, Floats]]]
    rng: np.random.Generator


ShareEstimate = Callable[[list[int]], Awaitable[float]]
"""It estimates an agent's share of f at a selection. All members call it together."""


class Estimator(CommonKnowledge):
    """Readings come from rounds with the neighbours, and not from evaluating the shares."""

    name: ClassVar[str]

    def start(self, share: SetFunction, around: Neighbourhood) -> ShareEstimate | None:
        """Return None if the view has nothing to estimate."""
        raise NotImplementedError


@dataclass(frozen=True)
class Baselines(Capability):
    """What to compare a run's value with, in place of central greedy on the shares."""

    of: Callable[[Sequence[int]], dict[str, float]]
    """It takes the agents that took part, and returns each baseline by name."""


class Objective(NamedTuple):
    """The whole problem's f over the course of a finished run."""

    value: Callable[[float, Sequence[str]], float]
    """It takes a time and the names of a selection, and is called in order of time."""
    changes: Sequence[float] = ()
    """At these times f itself changes, and must be evaluated again."""


@dataclass(frozen=True)
class HeldValue(Capability):
    """What holdings were worth, where that is not the sum of the shares."""

    objective: Callable[[Sequence[Event]], Objective]
