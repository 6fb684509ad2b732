"""What every workload provides."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from agentd.maths.facility import FacilityLocation
from agentd.maths.functions import SetFunction
from agentd.settings import Settings
from agentd.workloads.capabilities import Capabilities, Capability
from agentd.workloads.placement import Placement

Share = Callable[[Placement, Collection[int]], SetFunction]


@dataclass(frozen=True)
class Instance:
    """A workload whose common files have been read."""

    elements: tuple[str, ...]
    owners: tuple[str, ...]
    """Each element has an owner in the data, such as a sensor or a site."""
    share: Share
    """It returns the terms of f that some agents have, and keeps no other agent's data."""
    monotone: bool
    submodular: bool
    fingerprint: str
    """This is a digest of the data that all agents must have alike."""
    capabilities: Capabilities = field(default_factory=Capabilities)


@dataclass(frozen=True)
class AgentsAreOwners(Capability):
    """The data names no owners, so each agent is an owner, as each agent is a robot."""

    instance_for: Callable[[Sequence[str]], Instance]
    usual_agents: Callable[[], Sequence[str]] | None = None
    """It names the agents of a generated topology with no size, in place of the owners."""


class OwnersAreAgents(Capability):
    """Each owner is the name of an agent, even in a topology whose names are numbers."""


def no_share(placement: Placement, agents: Collection[int]) -> SetFunction:
    return FacilityLocation(np.zeros((0, 0)))


class BaseWorkload(Settings, frozen=True, kw_only=True):
    """The `[workload]` table. The first line of a subclass's docstring is shown to users."""

    kind: ClassVar[str]

    assign: Literal["name", "order"] = "name"

    def load(self, seed: int, place: str) -> Instance:
        """Read or generate the data. `place` names the table, for messages."""
        raise NotImplementedError


class StatesKey(BaseWorkload, frozen=True):
    """This adds the key `states`.

    Only one base of a class may add keys, so all workloads that read tables inherit it. Those that
    have no state are refused it.
    """

    states: Path | None = None


def is_per_agent(path: Path) -> bool:
    return "{agent}" in str(path)


def own_path(path: Path, agent: str) -> Path:
    return Path(str(path).replace("{agent}", agent))


def numbered(letter: str, count: int) -> tuple[str, ...]:
    return tuple(f"{letter}{number}" for number in range(1, count + 1))
