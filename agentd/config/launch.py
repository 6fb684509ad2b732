"""A launch whose parts fit together, and all that follows from them."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agentd.config.bundled import own_folder
from agentd.config.common_settings import CommonSettings, in_words, unhashed_keys
from agentd.config.compatibility import (
    numbered,
    require_limits_fit,
    require_named_fit,
)
from agentd.config.document import FORMAT, Choices
from agentd.config.faults import MOST_KILLS, Churn, Planned, Range
from agentd.config.plugins import code_of_launch, comparable, label
from agentd.config.run import Run, Service
from agentd.config.topology import Topology
from agentd.errors import InputError
from agentd.inputs.maps import companions
from agentd.inputs.notes import Notebook, leave_note
from agentd.maths.arrays import Ints, digest
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Matroid
from agentd.maths.restrictions import Restrictions
from agentd.protocols import PROTOCOLS
from agentd.protocols.base import BaseProtocol
from agentd.workloads import WORKLOADS
from agentd.workloads.base import (
    AgentsAreOwners,
    BaseWorkload,
    Instance,
    OwnersAreAgents,
    is_per_agent,
    own_path,
)
from agentd.workloads.capabilities import Claims, OwnConstraint, WholeFunction
from agentd.workloads.constraints import CONSTRAINTS, Constraint, Ground
from agentd.workloads.hooks import Hooks
from agentd.workloads.locality import FixedDuration, Locality, Unlisted
from agentd.workloads.observations import StateFiles
from agentd.workloads.own_readings import OwnReadings, Surveys
from agentd.workloads.placement import Placement
from agentd.workloads.timeline import Changing

DEFAULT_DURATION = 60.0
TABLES: dict[str, Choices] = {
    "workload": ("kind", WORKLOADS),
    "constraint": ("kind", CONSTRAINTS),
    "protocol": ("name", PROTOCOLS),
}
_COMMON_RUN_KEYS = "rate", "failure_timeout", "lease", "detours"


@dataclass(frozen=True)
class Whereabouts:
    """All that it takes to find a launch's agents, and to be let in by them."""

    path: Path
    topology: Topology
    keys: Path | None
    """This is the folder that `run.keys` names."""

    @property
    def key_folder(self) -> Path:
        return self.keys or own_folder(self.path) / "keys"


@dataclass(frozen=True)
class Launch(Whereabouts):
    document: dict[str, Any]
    """This is the file's content with overrides applied. `build_launch` can load it again."""
    seed: int
    workload: BaseWorkload | None
    instance: Instance
    constraint: Constraint
    protocol: BaseProtocol
    run: Run
    service: Service
    faults: tuple[Planned, ...]
    notebook: Notebook
    """This has the notes on the files that have been read so far."""

    @cached_property
    def placement(self) -> Placement:
        by_name = bool(self.workload and self.workload.assign == "name")
        place = f"{self.path}: workload"
        return Placement(self.topology.names, by_name and not self.topology.numbered, place)

    @cached_property
    def owners(self) -> Ints:
        """Return the agent that owns each element."""
        return self._agents_of(self.instance.owners)

    @cached_property
    def agents_by_owner(self) -> list[int]:
        """Return the agent of each cache, robot or sensor."""
        locality = self.instance.capabilities[Locality]
        agents = self.owners if locality.owners_are_elements else self._agents_of(locality.owners)
        return list(agents.tolist())

    @property
    def locality(self) -> Locality | None:
        """This is None unless what is held goes by owner and choice, and not by number."""
        offered = self.instance.capabilities
        locality = offered[Locality] if self.protocol.has_partners or Unlisted in offered else None
        return locality if locality and not locality.owners_are_elements else None

    def listing(self, agents: Collection[int]) -> "Launch":
        """Where only its owner knows a choice, read these agents' and make them the elements."""
        if not (unlisted := self.instance.capabilities.get(Unlisted)):
            return self
        with self.notebook.open():
            return replace(self, instance=unlisted.listed(agents))

    @cached_property
    def listed(self) -> "Launch":
        """Return the launch with all its elements, as only a machine with all the files can."""
        return self.listing(range(len(self.topology.names)))

    @cached_property
    def matroid(self) -> Matroid:
        return self.matroid_of(range(len(self.topology.names)))

    @cached_property
    def restrictions(self) -> Restrictions:
        return numbered(self.constraint, self.instance)

    def matroid_of(self, agents: Collection[int]) -> Matroid:
        """Build the matroid from the attributes of these agents' elements alone."""
        if own := self.instance.capabilities.get(OwnConstraint):
            return own.matroid
        ground = Ground(self.instance.elements, self.owners, self.topology.names, agents)
        with self.notebook.open():
            matroid = self.constraint.matroid(ground)
        require_limits_fit(self.protocol, matroid, self.path)
        return matroid

    @property
    def surveys(self) -> Surveys | None:
        own = self.instance.capabilities.get(OwnReadings)
        return own.surveys if own else None

    @property
    def takes_turns(self) -> bool:
        return bool(self.surveys and self.surveys.turns)

    @property
    def is_live(self) -> bool:
        """A live launch's files grow, so they do not tell what had been read of them when."""
        changing, surveys = self.instance.capabilities.get(Changing), self.surveys
        return bool((changing and changing.is_live) or (surveys and surveys.is_live))

    @property
    def states(self) -> Path | None:
        """Return the pattern of the files of observations. They grow, and are no data to keep."""
        files = self.instance.capabilities.get(StateFiles)
        return files.pattern if files else None

    @property
    def replays_readings(self) -> bool:
        return bool(self.surveys and not self.surveys.is_live)

    @property
    def is_timed(self) -> bool:
        """A timed run goes on until its time is up, and not just until it has decided."""
        may_be_timed = self.protocol.is_timed is None or self.surveys
        is_asked = bool(may_be_timed and self.run.duration)
        return self.protocol.is_timed or self.replays_readings or is_asked

    @property
    def duration(self) -> float | None:
        """Return how long a timed run goes on under a launcher, or None if it is not timed."""
        return self.own_duration or DEFAULT_DURATION if self.is_timed else None

    @property
    def own_duration(self) -> float | None:
        """Return the duration that `run.duration` sets, or a workload that ends."""
        fixed = self.instance.capabilities.get(FixedDuration)
        if not (fixed and self.is_timed):
            return self.run.duration
        return min(fixed.seconds(self.run.rate), self.run.duration or math.inf)

    @property
    def least_seconds(self) -> float:
        """Return how long the run lasts at least. Under radio faults, even an offline one does."""
        faults = (planned.fault for planned in self.faults)
        is_tried = any(fault.is_medium or isinstance(fault, Churn) for fault in faults)
        return self.duration or (is_tried and self.run.duration) or 0

    @cached_property
    def schedule(self) -> tuple[Planned, ...]:
        """Return the faults, with each churn as the kills that it stands for."""
        scheduled = list[Planned]()
        for planned in self.faults:
            if not isinstance(churn := planned.fault, Churn):
                scheduled.append(planned)
                continue
            end = self.own_duration or churn.at + max(self.run.timeout, self.least_seconds)
            kills = planned.kills(self.run.network_seed(self.seed), end)
            scheduled += itertools.islice(kills, MOST_KILLS)
            if next(kills, None):
                problem = f"it would kill more than the limit of {MOST_KILLS:,} times"
                remedy = "Raise up_seconds, or end it sooner with until"
                raise InputError(f"{self.path}: fault.{planned.number}", problem, remedy)
        return tuple(scheduled)

    def share(self, agents: Collection[int]) -> SetFunction:
        with self.notebook.open():
            return self.instance.share(self.placement, agents)

    @cached_property
    def whole(self) -> SetFunction:
        """Return all agents' shares together, for judging a run that is over."""
        return self.share(range(len(self.topology.names)))

    def inputs(self) -> list[Path]:
        """List the plug-ins' files, and those that tables name for any agent, existing or not."""
        faults = (planned.fault for planned in self.faults if planned.trace)
        tables = filter(None, (self.workload, self.constraint, self.protocol, *faults))
        patterns = [
            path for table in tables for key in table.path_keys() if (path := getattr(table, key))
        ]
        names = self.topology.names
        return [
            own_path(pattern, name)
            for pattern in dict.fromkeys(patterns)
            for name in (names if is_per_agent(pattern) else names[:1])
        ] + [module.path for _, module in code_of_launch(self.document, self.path.parent)]

    def files(self) -> list[Path]:
        """List the inputs that this machine has, and the files that go with them."""
        states = (
            {own_path(self.states, name) for name in self.topology.names} if self.states else ()
        )
        found = (path for path in self.inputs() if path.is_file() and path not in states)
        return [file for path in found for file in (path, *companions(path))]

    def check_data(self) -> None:
        """Read every agent's data, as only a machine that has all the files can."""
        is_common = WholeFunction in self.instance.capabilities  # Then it is what will be judged.
        _ = self.whole if is_common else self.share(range(len(self.topology.names)))
        with self.notebook.open():
            if changing := self.instance.capabilities.get(Changing):
                changing.timeline(self.placement, [])
            if own := self.instance.capabilities.get(OwnReadings):
                own.check_growing()
            if fixed := self.instance.capabilities.get(FixedDuration):
                fixed.seconds(self.run.rate)
            for planned in self.schedule:
                if planned.trace:
                    planned.trace()
                if isinstance(planned.fault, Range) and not self.states:
                    self._require_positions(planned)
        require_named_fit(self)

    def settings(self) -> dict[str, Any]:
        """Return the launch file with overrides applied and defaults filled in."""
        workload = self.workload and {
            "kind": label(self._chosen("workload")),
            **self.workload.as_table(),
        }
        return {
            "format": FORMAT,
            "topology": self.topology.source,
            "seed": self.seed,
            **({"workload": workload} if workload else {}),
            "constraint": {"kind": self.constraint.kind, **self.constraint.as_table()},
            "protocol": {"name": label(self._chosen("protocol")), **self.protocol.as_table()},
            "run": {**self.run.as_table(), "lease": self.run.lease_seconds},
            **({"service": self.service.as_table()} if "service" in self.document else {}),
            "fault": [{"kind": plan.fault.kind, **plan.fault.as_table()} for plan in self.faults],
        }

    @cached_property
    def common_settings(self) -> CommonSettings:
        """Return what all agents must have alike. Paths and addresses may differ by machine."""
        settings, run = self.settings(), self.run
        common = {f"run.{key}": settings["run"][key] for key in _COMMON_RUN_KEYS}
        defaults = {f"run.{key}": value for key, value in Run.defaults().items()}
        unhashed = {"run.detours"} if run.detours else set()
        for title, (tag, _) in TABLES.items():
            if filled := settings.get(title):
                table, given = getattr(self, title), self.document.get(title) or {}
                paths = table.path_keys()
                common |= {f"{title}.{key}": filled[key] for key in filled if key not in paths}
                common[f"{title}.{tag}"] = comparable(filled[tag], self.path.parent)
                defaults |= {f"{title}.{key}": value for key, value in table.defaults().items()}
                unhashed |= {
                    f"{title}.{key}" for key in unhashed_keys(title, filled[tag], table, given)
                }
        common["seed"] = self.seed
        if self.is_timed:
            common["run.duration"] = run.duration
        common["the topology"] = digest(self.topology.names, self.topology.neighbours)
        common["the workload's data"] = self.instance.fingerprint
        hashed = {key: common[key] for key in common if key not in unhashed}
        hashed["run.lease"] = run.lease or 1.5 * run.failure_timeout  # That was 0.1.0's default.
        defaults = {key: defaults[key] for key in defaults if key in common}
        return CommonSettings(*map(in_words, (common, defaults, hashed)))

    def _require_positions(self, planned: Planned) -> None:
        for agent in sorted({end for arc in planned.arcs for end in arc}):
            if self.topology.entries[agent].position:
                continue
            hooks = self.instance.capabilities.kept_by(self.placement, agent).get(Hooks)
            if not (hooks and hooks.place()):
                problem = f"a range needs positions, and {self.topology.names[agent]} has none"
                remedy = "Use robots, or a topology with positions, such as radio:RANGE:FILE"
                raise InputError(f"{self.path}: fault.{planned.number}", problem, remedy)

    def _agents_of(self, owners: Sequence[str]) -> Ints:
        offered, topology = self.instance.capabilities, self.topology
        if AgentsAreOwners in offered or OwnersAreAgents in offered:
            place = f"{self.path}: workload"
            return np.array([topology.number(name, place) for name in owners], np.int64)
        # A user's element such as 1/left names its agent, unless a key says otherwise.
        if Claims in offered and self.workload and self.workload.assign == "name":
            heads = [name.partition("/")[0] if "/" in name else "" for name in owners]
            if topology.numbers.keys() >= set(heads):
                return np.array([topology.numbers[head] for head in heads], np.int64)
            if all(heads) and not topology.numbers.keys() >= set(owners):
                with self.notebook.open():
                    leave_note(
                        "", "the elements are dealt out in turn. A method owner can place them"
                    )
        with self.notebook.open():
            return self.placement.agents_of(owners)

    def _chosen(self, table: str) -> object:
        return self.document[table][TABLES[table][0]]
