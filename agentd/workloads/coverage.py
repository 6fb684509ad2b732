"""Area coverage: robots on a grid each choose a move, so that together they see the most cells.

This is the task of Robey, Adibi, Schlotfeldt, Hassani and Pappas (2021). Each agent is a robot. It
keeps the map and its own position, and hears the others' positions at each step.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from agentd.errors import InputError
from agentd.files import read_text
from agentd.maths.arrays import Mask, digest, generator
from agentd.maths.coverage import Coverage
from agentd.maths.matroids import Partition
from agentd.settings import NonNegative, Size
from agentd.workloads.base import BaseWorkload, Instance
from agentd.workloads.limits import require_at_most
from agentd.workloads.motion import MOVES, Motion, Position
from agentd.workloads.placement import Placement

MOST_SIDE = 4096
MOST_SIGHTINGS = 20_000_000
PASSABLE, BLOCKED = ".GS", "@OTW"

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

    def load(self, seed: int, place: str) -> Instance:
        width, height = self.size or (10, 10)
        free = read_map(self.map) if self.map else np.ones((height, width), bool)
        if self.map and self.size and free.shape != (height, width):
            raise InputError(f"{place}.size", "the map has another size", "Remove size")

        def for_agents(names: Sequence[str]) -> Instance:
            sight = min(2 * self.radius + 1, 2 * max(free.shape) + 1) ** 2
            require_at_most(
                MOST_SIGHTINGS, len(names) * len(MOVES) * sight, "cells in sight", place
            )
            motion = Motion(free, len(names), self.radius, self.steps, self.step_seconds)
            starts = self._starts(motion, seed, place)

            def share(placement: Placement, agents: Collection[int]) -> Coverage:
                return motion.function({agent: starts[agent] for agent in agents})

            return Instance(
                elements=tuple(f"{name}/{move}" for name in names for move in MOVES),
                owners=tuple(name for name in names for _ in MOVES),
                share=share,
                monotone=True,
                submodular=True,
                fingerprint=digest(free.shape, free),
                is_common=True,
                matroid=Partition(np.arange(len(names)).repeat(len(MOVES)), 1),
                motion=motion,
                starts=starts,
            )

        count = len(self.positions) if self.positions else self.robots
        return replace(for_agents([str(n) for n in range(count)]), for_agents=for_agents)

    def _starts(self, motion: Motion, seed: int, place: str) -> tuple[Position, ...]:
        if self.positions:
            if len(self.positions) != motion.robots:
                problem = f"there are {len(self.positions)} positions for {motion.robots} agents"
                raise InputError(f"{place}.positions", problem, "Give one for each, in their order")
            for position in self.positions:
                if max(map(abs, position)) > MOST_SIDE or not motion.is_free(np.array(position)):
                    problem = f"{list(position)} is off the map or in an obstacle"
                    raise InputError(f"{place}.positions", problem, "Count x and y from 0")
            return self.positions

        cells = np.argwhere(motion.free)[:, ::-1]
        if self.start == "centre":
            centre = np.array(motion.free.shape[::-1]) // 2
            chosen = np.full(motion.robots, ((cells - centre) ** 2).sum(axis=1).argmin())
        else:
            chosen = generator(seed, "starts").integers(len(cells), size=motion.robots)
        return tuple((x, y) for x, y in cells[chosen].tolist())


def read_map(path: Path) -> Mask:
    """A MovingAI map: a header with height and width, the word `map`, and a line for each row."""
    lines = [
        (n, line.strip()) for n, line in enumerate(read_text(path).splitlines(), 1) if line.strip()
    ]
    words = [line.lower().split() for _, line in lines[:8]]
    header = {pair[0]: pair[1] for pair in words if len(pair) == 2}
    if ["map"] not in words or not all(
        header.get(key, "").isdecimal() for key in ("height", "width")
    ):
        raise InputError(
            path, "this is not a MovingAI map", "Start it with lines for height, width and map"
        )
    height, width, rows = (
        int(header["height"]),
        int(header["width"]),
        lines[words.index(["map"]) + 1 :],
    )
    require_at_most(MOST_SIDE, max(height, width), "cells in a line", path)

    if len(rows) != height:
        raise InputError(
            path, f"it has {len(rows)} rows, and its height is {height}", "Make them agree"
        )
    for number, row in rows:
        if len(row) != width:
            problem = f"this row has {len(row)} cells, and the width is {width}"
            raise InputError(f"{path}, line {number}", problem, "Make them agree")
        if strange := set(row) - set(PASSABLE + BLOCKED):
            problem = f"{min(strange)!r} is not a kind of ground"
            raise InputError(
                f"{path}, line {number}", problem, "Write . where it is free, and @ where not"
            )
    free = np.array([[cell in PASSABLE for cell in row] for _, row in rows], bool)
    if not free.any():
        raise InputError(path, "no cell is free", "Write . where a robot may go")
    return free
