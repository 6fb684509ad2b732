"""What every workload provides."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from agentd.maths.cuts import Cut
from agentd.maths.facility import FacilityLocation
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Partition
from agentd.settings import Settings
from agentd.workloads.motion import Motion, Position
from agentd.workloads.placement import Placement
from agentd.workloads.timeline import Timeline


@dataclass(frozen=True)
class Instance:
    """A workload with its common files read."""

    elements: tuple[str, ...]
    owners: tuple[str, ...]
    """For each element, who owns it in the data: a sensor, a site."""
    share: Callable[[Placement, Collection[int]], SetFunction]
    """The terms of f that these agents have. The result keeps no other agent's data."""
    monotone: bool
    submodular: bool
    fingerprint: str
    """Of the data that all agents must have alike."""
    notes: tuple[str, ...] = ()
    """What was left out or repaired."""
    is_common: bool = False
    """Whether all agents have all the data, so that a protocol may use the whole function."""
    matroid: Partition | None = None
    """A constraint that the workload brings."""
    timeline: Callable[[Placement, Collection[int]], Timeline] | None = None
    """Like `share`, for an objective that changes. Offline protocols use `share` all the same."""
    twin: Callable[[int, int], int] | None = None
    """Where parts offer the same things: the like of one element in the part of another."""
    diffusion_rounds: int = 0
    """Above zero if readings are to be estimated by so many rounds of diffusion."""
    for_agents: Callable[[Sequence[str]], "Instance"] | None = None
    """Where the agents themselves are the owners: the instance for a topology's names."""
    motion: Motion | None = None
    starts: tuple[Position, ...] = ()
    """For agents that move, whose problem is posed anew at each step."""
    cut: Cut | None = None
    """A function to minimise, in place of shares."""
    claims: tuple[bool | None, bool | None] | None = None
    """For a user's own function: whether it says that it is monotone, and submodular."""

    @property
    def is_surely_monotone(self) -> bool:
        """Known or declared, and not only assumed."""
        return self.monotone and not (self.claims and self.claims[0] is None)


def no_share(placement: Placement, agents: Collection[int]) -> SetFunction:
    return FacilityLocation(np.zeros((0, 0)))


class BaseWorkload(Settings, frozen=True, kw_only=True):
    """The `[workload]` table. The first line of a subclass's docstring is shown to users."""

    kind: ClassVar[str]

    assign: Literal["name", "order"] = "name"

    def load(self, seed: int, place: str) -> Instance:
        """Read or generate the data. `place` names the table, for messages."""
        raise NotImplementedError


def is_per_agent(path: Path) -> bool:
    return "{agent}" in str(path)


def own_path(path: Path, agent: str) -> Path:
    return Path(str(path).replace("{agent}", agent))
