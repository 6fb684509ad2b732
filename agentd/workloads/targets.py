"""Target detection: each agent picks among choices, such as a camera's orientations.

f is the expected weight of the targets that are detected, where picks detect independently. A
choice's description maps each target that it can detect to the probability of that.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import msgspec
import numpy as np
from msgspec import Meta

from agentd.errors import InputError, count, listing
from agentd.inputs.detections import Choices, Detections, read_detections, target_name
from agentd.inputs.lists import read_weights
from agentd.inputs.names import composed, lookalikes
from agentd.inputs.notes import leave_note
from agentd.maths.arrays import Floats, digest, generator
from agentd.settings import Count, Positive, Size
from agentd.workloads.base import Instance, is_per_agent, numbered, own_path
from agentd.workloads.local.workload import LocalWorkload, State
from agentd.workloads.locality import OnlyOverlap
from agentd.workloads.picture import MOST_THINGS, Description, Picture, Subject
from agentd.workloads.table_keys import TableKeys

# A generated camera sees a quarter of a circle, in one of eight directions.
DIRECTIONS = (
    "east",
    "north-east",
    "north",
    "north-west",
    "west",
    "south-west",
    "south",
    "south-east",
)
SIGHT = 2.0
# So many cameras share a square of this side. Other numbers get the same density.
USUAL_CAMERAS, USUAL_SIDE, TARGETS_PER_CAMERA = 60, 14.0, 10
MOST_DRAWN_TARGETS, MOST_DRAWN_DETECTIONS = 2000, 40_000
TABLE = "workload.table"


class Field(NamedTuple):
    """Generated places, and the targets' weights."""

    cameras: Floats
    targets: Floats
    weights: list[int]


class Targets(LocalWorkload, TableKeys):
    """Point cameras, or pick other choices, to detect the most targets."""

    kind = "targets"
    monotone = submodular = True

    table: Path | None = None
    weights: Path | None = None
    limit: Size = 1

    cameras: Annotated[int, Meta(ge=1, le=10_000)] | None = None
    targets: Annotated[int, Meta(ge=1, le=200_000)] | None = None
    radio_range: Positive | None = None
    seed: Count | None = None

    def choices(self, agent: str, state: State) -> Choices:
        if not self.table:
            return self._generated(self.agents.index(agent))
        if is_per_agent(self.table):
            return self._read(own_path(self.table, agent), agent).get(composed(agent), {})
        return self._by_agent.get(agent, {})

    def value(self, picks: list[dict[str, float]]) -> float:
        missed: dict[str, float] = {}
        for pick in picks:
            for target, probability in pick.items():
                missed[target] = missed.get(target, 1.0) * (1 - probability)
        weight = self._weights.get
        return math.fsum([weight(target, 1.0) * (1 - miss) for target, miss in missed.items()])

    def default_agents(self) -> Iterable[str]:
        if not self.table:
            return numbered("c", self.cameras or USUAL_CAMERAS)
        if is_per_agent(self.table):
            problem = "with a file for each agent, no file lists them all, nor who overlaps"
            raise InputError(TABLE, problem, "Give a topology file, or radio:RANGE:FILE")
        return self._common

    def overlaps(self) -> Iterator[tuple[str, str]]:
        """Link those who can detect the same target, or else those within radio range."""
        if reach := self.radio_range:
            places = self._field.cameras
            for a, place in enumerate(places):
                near = np.flatnonzero(np.hypot(*(places[:a] - place).T) <= reach)
                yield from ((self.agents[a], self.agents[b]) for b in near.tolist())
            return
        watchers = defaultdict[str, dict[str, None]](dict)
        for agent in self.agents:
            for pick in self.choices(agent, {}).values():
                for target in pick:
                    watchers[target][agent] = None
        yield from {pair: None for group in watchers.values() for pair in combinations(group, 2)}

    def load(self, seed: int, place: str) -> Instance:
        self._check_table_keys(place, "table", bool(self.table), is_live=False)
        if self.states:
            remedy = "Remove it, or write a LocalWorkload"
            raise InputError(f"{place}.states", "these choices depend on no state", remedy)
        for key in ("cameras", "targets", "radio_range", "seed") if self.table else ():
            if getattr(self, key) is not None:
                raise InputError(f"{place}.{key}", "it applies to generated cameras", "Remove it")
        if self.weights and (not self.table or is_per_agent(self.weights)):
            problem = "it must be one file, with the targets of the table"
            raise InputError(f"{place}.weights", problem, "Give table, and no {agent} here")
        seeded = self if self.seed is not None else msgspec.structs.replace(self, seed=seed)
        return LocalWorkload.load(seeded, seed, place)

    def _posed(self, agents: tuple[str, ...]) -> Self:
        """Simulated agents can share one reading of the common files, since nothing changes it."""
        return self._shared(agents)

    @cached_property
    def _shared(self) -> Callable[[tuple[str, ...]], Self]:
        return cache(super()._posed)

    def _extended(self, instance: Instance) -> Instance:
        if self.cameras not in (None, len(self.agents)):
            problem = f"each agent is a camera, and the topology has {len(self.agents):,}"
            raise InputError("workload.cameras", problem, "Remove it, or the topology's size")
        fingerprint = digest(sorted(self._weights.items()))
        radio = OnlyOverlap("radio_range") if self.radio_range else None
        capabilities = instance.capabilities.adding(TargetsPicture(self), radio)
        return replace(instance, fingerprint=fingerprint, capabilities=capabilities)

    @cached_property
    def _weights(self) -> dict[str, float]:
        if not self.table:
            weights = self._field.weights
            return dict(zip(numbered("t", len(weights)), weights, strict=True))
        listed = read_weights(self.weights, "target") if self.weights else {}
        return {target_name(name, self.options(())): weight for name, weight in listed.items()}

    def _read(self, path: Path, owner: str | None = None) -> Detections:
        found = read_detections(path, self.options(()), owner)
        seen = {target: None for own in found.values() for pick in own.values() for target in pick}
        if self.weights and (lacking := [target for target in seen if target not in self._weights]):
            alike = lookalikes(lacking, self._weights)
            remedy = f"Spell {alike} alike" if alike else "Add a row for each target"
            raise InputError(self.weights, f"it lacks {listing(lacking)}", remedy)
        return found

    @cached_property
    def _common(self) -> Detections:
        assert self.table
        return self._read(self.table)

    @cached_property
    def _by_agent(self) -> Detections:
        """An owner is the agent of its name. If none is, they pair up in order."""
        owners, agents = self._common, {composed(agent): agent for agent in self.agents}
        if not (strays := [owner for owner in owners if owner not in agents]):
            return {agents[owner]: own for owner, own in owners.items()}
        if len(strays) == len(owners) == len(agents) and not lookalikes(strays, agents):
            pairs = (f"{agent} is {owner}" for agent, owner in zip(agents, owners, strict=True))
            leave_note(self.table, f"agents take the owners in order: {listing(pairs, 4)}")
            return dict(zip(self.agents, owners.values(), strict=True))
        problem = f"each owner is an agent, and the topology has no {listing(strays)}"
        remedy = f"Give it {count(len(owners), 'agent')} of those names, as ring with no size does"
        raise InputError(self.table, problem, remedy)

    @cached_property
    def _field(self) -> Field:
        cameras, rng = len(self.agents), generator(self.seed, "targets")
        targets = self.targets or TARGETS_PER_CAMERA * cameras
        places = (
            rng.random((cameras + targets, 2)) * USUAL_SIDE * math.sqrt(cameras / USUAL_CAMERAS)
        )
        return Field(places[:cameras], places[cameras:], rng.integers(1, 10, targets).tolist())

    def _generated(self, camera: int) -> Choices:
        across, up = (self._field.targets - self._field.cameras[camera]).T
        near = np.flatnonzero(np.hypot(across, up) <= SIGHT)
        eighths = np.arctan2(up[near], across[near]) / (math.pi / 4)
        return {
            name: {f"t{n + 1}": 1.0 for n in near[abs((eighths - turn + 4) % 8 - 4) <= 1].tolist()}
            for turn, name in enumerate(DIRECTIONS)
        }


@dataclass(frozen=True)
class TargetsPicture(Picture):
    kind = "targets"

    workload: Targets

    def describe(self, subject: Subject) -> Description:
        """Each choice lists its targets by number. Only generated ones have places and a sight."""
        workload, numbers = self.workload, dict[str, int]()
        choices: dict[str, tuple[int, list[int]]] = {}
        agents, detections = list[str](), 0
        for agent in subject.agents[:MOST_THINGS]:
            if len(numbers) > MOST_DRAWN_TARGETS or detections > MOST_DRAWN_DETECTIONS:
                break
            for name, pick in workload.choices(agent, {}).items():
                seen = [numbers.setdefault(target, len(numbers)) for target in pick]
                choices[f"{agent}/{name}"], detections = (len(agents), seen), detections + len(seen)
            agents.append(agent)
        weights = [workload._weights.get(target, 1.0) for target in numbers]
        description: dict[str, Any] = {"count": len(subject.agents), "agents": agents}
        description |= {"targets": list(numbers), "weights": weights, "choices": choices}
        if not workload.table:
            field, drawn = workload._field, [int(target[1:]) - 1 for target in numbers]
            places = np.vstack([field.cameras[: len(agents)], field.targets[drawn]])
            description |= {"places": places.round(2).tolist(), "sight": SIGHT}
        return description
