"""What one agent takes from its files. It keeps this, and drops the rest."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agentd.agent.reserve import NO_RESERVE, Reserve
from agentd.config.common_settings import CommonSettings
from agentd.config.faults import Planned, Range
from agentd.config.launch import Launch
from agentd.config.run import Run
from agentd.errors import InputError
from agentd.maths.arrays import Ints
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Free, Matroid
from agentd.maths.restrictions import Restrictions
from agentd.mesh.identity import Identity
from agentd.mesh.timing import Timing
from agentd.protocols.base import BaseProtocol
from agentd.workloads.base import no_share, own_path
from agentd.workloads.capabilities import Capabilities, WholeFunction
from agentd.workloads.hooks import Hooks
from agentd.workloads.locality import Locality, Terms
from agentd.workloads.observations import States
from agentd.workloads.timeline import Timeline


class OwnSites(NamedTuple):
    """A local protocol's owners."""

    terms: Sequence[Terms]
    """Only this agent's owners have terms here."""
    names: Sequence[str]
    agents: list[int]
    """Names and agents are indexed by owner."""
    required: Sequence[tuple[int, str]] = ()
    excluded: Sequence[tuple[int, str]] = ()
    """Both list pairs of an owner and a choice."""
    relays: bool = True


@dataclass(frozen=True)
class AgentConfig:
    identity: Identity
    settings: CommonSettings
    seed: int
    elements: tuple[str, ...]
    owners: Ints
    share: SetFunction
    whole: Callable[[Collection[int]], SetFunction] | None
    """It gives any agents' terms, and is kept only for a protocol that needs the whole of f."""
    monotone: bool
    submodular: bool
    capabilities: Capabilities
    matroid: Matroid
    protocol: BaseProtocol
    run: Run
    duration: float | None
    faults: tuple[Planned, ...]
    folder: str
    """The launch file is in this folder."""
    run_id: str = ""
    """`agentd deploy` gives it. Agents of different runs share no link, state or history."""
    reserve: Reserve = NO_RESERVE
    restrictions: Restrictions = field(default_factory=Restrictions)
    position: tuple[float, float] | None = None
    """The topology puts this agent here."""
    sites: OwnSites | None = None
    """A local protocol has these in place of elements, owners, a share and a matroid."""

    @classmethod
    def of(
        cls,
        launch: Launch,
        me: int,
        endless: bool = False,
        run_id: str = "",
        reserve: Reserve = NO_RESERVE,
        absent: Collection[str] = (),
        is_embedded: bool = False,
    ) -> "AgentConfig":
        """An `endless` agent stays online for ever, unless the launch file gives a duration."""
        topology, instance = launch.topology, launch.instance
        timing, common = Timing(launch.run.failure_timeout), launch.common_settings
        settings = {**common.values, **({"run.id": run_id} if run_id else {}), **reserve.settings}
        problem = _local_problem if launch.protocol.has_partners else _problem
        with launch.notebook.open():
            own = problem(launch, me)
            for trace in filter(None, (planned.trace for planned in launch.faults)):
                trace()  # A bad file must keep the agent from starting.
        own["capabilities"] = _driven(own["capabilities"], launch, me, is_embedded)
        return cls(
            identity=Identity(
                me,
                topology.names,
                topology.neighbours,
                settings,
                timing,
                launch.run.detours,
                absent=frozenset(
                    topology.numbers[name] for name in absent if name in topology.numbers
                ),
                uncounted=len(reserve.uncounted),
            ),
            settings=common,
            seed=launch.seed,
            monotone=instance.monotone,
            submodular=instance.submodular,
            protocol=launch.protocol.afresh(),
            run=launch.run,
            duration=_duration(launch, endless),
            faults=launch.faults,
            folder=str(launch.path.parent.absolute()),
            run_id=run_id,
            reserve=reserve,
            position=topology.entries[me].position,
            **own,
        )

    @cached_property
    def own(self) -> list[int]:
        return list(np.flatnonzero(self.owners == self.identity.me).tolist())

    @cached_property
    def timeline(self) -> Timeline | None:
        return self.capabilities.get(Timeline)

    @cached_property
    def hooks(self) -> Hooks:
        return self.capabilities.get(Hooks) or Hooks()

    @cached_property
    def has_range(self) -> bool:
        faults = (planned.fault for planned in self.faults)
        return bool(self.hooks.radio_range) or any(isinstance(fault, Range) for fault in faults)

    def share_at(self, t: float) -> SetFunction:
        return self.timeline.at(t) if self.timeline else self.share


def _duration(launch: Launch, endless: bool) -> float | None:
    if launch.replays_readings:
        return launch.run.duration or math.inf  # The agents tell each other when their files end.
    return launch.own_duration if endless else launch.duration


def _driven(own: Capabilities, launch: Launch, me: int, is_embedded: bool) -> Capabilities:
    """Tell the hooks whether a program may observe the agent, and add its file of states."""
    hooks = own.get(Hooks) or Hooks()
    hooks.is_driven = is_embedded or bool(launch.states)
    if hooks.needs_program and not hooks.is_driven:
        remedy = "Give readings or states, or call agentd.serve from the sensors' program"
        raise InputError(f"{launch.path}: workload", "nothing would feed it", remedy)
    if not launch.states:
        return own
    return own.adding(States(own_path(launch.states, launch.topology.names[me]), hooks))


def _problem(launch: Launch, me: int) -> dict[str, Any]:
    launch = launch.listing([me])
    offered = launch.instance.capabilities
    capabilities = offered.kept_by(launch.placement, me)
    timeline = capabilities.get(Timeline)
    share = (timeline and timeline.at_start()) or launch.share([me])
    return {
        "elements": launch.instance.elements,
        "owners": launch.owners,
        "share": share,
        "whole": launch.share if launch.protocol.needs_whole and WholeFunction in offered else None,
        "capabilities": capabilities,
        "matroid": launch.matroid_of([me]),
        "restrictions": launch.restrictions,
    }


def _local_problem(launch: Launch, me: int) -> dict[str, Any]:
    locality = launch.instance.capabilities[Locality]
    terms, capabilities = locality.sites(launch.placement, me)
    named = launch.constraint.required_names, launch.constraint.excluded_names
    required, excluded = ([locality.split(name) for name in names] for names in named)
    return {
        "elements": (),
        "owners": np.zeros(0, np.int64),
        "share": no_share(launch.placement, ()),
        "whole": None,
        "capabilities": capabilities,
        "matroid": Free(),
        "sites": OwnSites(
            terms, locality.owners, launch.agents_by_owner, required, excluded, locality.relays
        ),
    }
