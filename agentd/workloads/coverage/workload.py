"""Area coverage: robots on a grid each choose a move, so that together they see the most cells.

This is the task of Robey, Adibi, Schlotfeldt, Hassani and Pappas (2021). Each agent is a robot. It
keeps the map and its own position, and hears the others' positions at each step.
"""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from agentd.errors import InputError, require_at_most
from agentd.inputs.maps import MOST_SIDE, read_map
from agentd.maths.arrays import Mask, digest, generator
from agentd.maths.matroids import Partition
from agentd.settings import NonNegative, Positive, Size
from agentd.workloads.base import AgentsAreOwners, BaseWorkload, Instance
from agentd.workloads.capabilities import Baselines, Capabilities, HeldValue, OwnConstraint
from agentd.workloads.coverage.evaluation import GridPicture, cells_seen, walks
from agentd.workloads.coverage.hooks import Robots
from agentd.workloads.coverage.motion import MOVES, GridMotion, Position, is_free
from agentd.workloads.locality import FixedDuration, Locality, OnlyLocal, Sites
from agentd.workloads.placement import Placement

MOST_SIGHTINGS = 20_000_000
NEEDS_LINKS = "needs all robots in one view at each step, which radio_range does not allow"

Side = Annotated[int, Meta(ge=1, le=MOST_SIDE)]


class AreaCoverage(BaseWorkload, frozen=True):
    """Move robots on a grid, to see the most cells."""

    kind = "coverage"

    size: tuple[Side, Side] | None = None
    map: Path | None = None
    radius: Annotated[int, Meta(ge=0, le=MOST_SIDE)] = 1
    steps: Size = 1
    step_seconds: NonNegative = 0.0
    positions: Annotated[tuple[tuple[int, int], ...], Meta(min_length=1)] | None = None
    start: Literal["random", "centre"] = "random"
    robots: Annotated[int, Meta(ge=1, le=10_000)] = 12
    radio_range: Positive | None = None

    def load(self, seed: int, place: str) -> Instance:
        width, height = self.size or (10, 10)
        free = read_map(self.map) if self.map else np.ones((height, width), bool)
        if self.map and self.size and free.shape != (height, width):
            raise InputError(f"{place}.size", "the map has another size", "Remove size")

        def instance_for(names: Sequence[str]) -> Instance:
            sight = min(2 * self.radius + 1, 2 * max(free.shape) + 1) ** 2
            require_at_most(
                MOST_SIGHTINGS, len(names) * len(MOVES) * sight, "cells in sight", place
            )
            starts = dict(enumerate(self._starts(free, len(names), seed, place)))
            motion = GridMotion(
                starts,
                self.steps,
                self.step_seconds,
                self.radio_range,
                free,
                len(names),
                self.radius,
            )
            matroid = Partition(np.arange(len(names)).repeat(len(MOVES)), 1)
            return Instance(
                elements=tuple(f"{name}/{move}" for name in names for move in MOVES),
                owners=tuple(name for name in names for _ in MOVES),
                share=lambda _, agents: motion.function({a: starts[a] for a in agents}),
                monotone=True,
                submodular=True,
                fingerprint=digest(free.shape, free),
                capabilities=Capabilities(
                    AgentsAreOwners(instance_for),
                    OwnConstraint(matroid),
                    Robots(motion),
                    Baselines(partial(walks, motion, matroid, seed)),
                    HeldValue(partial(cells_seen, motion, names)),
                    GridPicture(motion),
                    _locality(motion, names),
                    FixedDuration(lambda rate: motion.steps * motion.local_step_seconds(rate)),
                    OnlyLocal(NEEDS_LINKS) if self.radio_range else None,
                ),
            )

        count = len(self.positions) if self.positions else self.robots
        return instance_for([str(n) for n in range(count)])

    def _starts(self, free: Mask, robots: int, seed: int, place: str) -> tuple[Position, ...]:
        if self.positions:
            if len(self.positions) != robots:
                problem = f"there are {len(self.positions)} positions for {robots} agents"
                raise InputError(f"{place}.positions", problem, "Give one for each, in their order")
            for position in self.positions:
                if max(map(abs, position)) > MOST_SIDE or not is_free(free, np.array(position)):
                    problem = f"{list(position)} is off the map or in an obstacle"
                    raise InputError(f"{place}.positions", problem, "Count x and y from 0")
            return self.positions

        cells = np.argwhere(free)[:, ::-1]
        if self.start == "centre":
            centre = np.array(free.shape[::-1]) // 2
            chosen = np.full(robots, ((cells - centre) ** 2).sum(axis=1).argmin())
        else:
            chosen = generator(seed, "starts").integers(len(cells), size=robots)
        return tuple((x, y) for x, y in cells[chosen].tolist())


def _locality(motion: GridMotion, names: Sequence[str]) -> Locality:
    """Any two robots may meet."""

    def sites(placement: Placement, agent: int) -> Sites:
        (robot,) = Robots(motion).kept_by(placement, agent)
        return Sites([robot.terms], Capabilities(robot))

    return Locality(names, 1, lambda: combinations(range(len(names)), 2), sites, choices=[*MOVES])
