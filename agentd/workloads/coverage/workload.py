"""Area coverage: robots on a grid each choose a move, so that together they see the most cells.

This is the task of Robey, Adibi, Schlotfeldt, Hassani and Pappas (2021). Each agent is a robot. It
keeps the map and its own position, and hears the others' positions at each step.
"""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from agentd.errors import InputError, require_at_most
from agentd.events import Event, PositionEvent
from agentd.inputs.maps import MOST_SIDE, MapFrame, read_frame, read_map
from agentd.maths import central
from agentd.maths.arrays import Ints, Mask, digest, generator
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Matroid, Partition
from agentd.settings import NonNegative, Positive, Size
from agentd.workloads.base import AgentsAreOwners, Instance, StatesKey
from agentd.workloads.capabilities import (
    Baselines,
    Capabilities,
    HeldValue,
    Objective,
    OwnConstraint,
)
from agentd.workloads.coverage.hooks import Robots
from agentd.workloads.coverage.motion import MOVES, GridMotion, Position, is_free
from agentd.workloads.locality import FixedDuration, Locality, OnlyLocal, Sites
from agentd.workloads.observations import StateFiles
from agentd.workloads.picture import Description, Picture, Subject
from agentd.workloads.placement import Placement

MOST_SIGHTINGS = 20_000_000
NEEDS_LINKS = "needs all robots in one view at each step, which radio_range does not allow"

Side = Annotated[int, Meta(ge=1, le=MOST_SIDE)]


class AreaCoverage(StatesKey, frozen=True):
    """Move robots on a grid, to see the most cells."""

    kind = "coverage"

    size: tuple[Side, Side] | None = None
    map: Path | None = None
    cell_metres: Positive | None = None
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
        frame = read_frame(self.map) if self.map else None
        if self.cell_metres:
            free, frame = _coarser(free, frame, self.cell_metres, f"{place}.cell_metres")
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
                frame,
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
                    StateFiles.of(self.states, place),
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


def _coarser(
    free: Mask, frame: MapFrame | None, metres: float, place: str
) -> tuple[Mask, MapFrame]:
    """A cell is free if all its pixels are. What is left over at the top and right is cut off."""
    if not frame:
        raise InputError(place, "it needs a ROS map with a resolution", "Remove it")
    side = round(min(metres / frame.cell, MOST_SIDE + 1))
    if not math.isclose(side * frame.cell, metres, rel_tol=1e-3):
        remedy = f"Give a multiple of {frame.cell:g}, which is the map's resolution"
        raise InputError(place, "a cell would not have a whole number of pixels", remedy)
    height, width = len(free) // side, free.shape[1] // side
    pixels = free[len(free) - height * side :, : width * side]
    cells: Mask = np.asarray(pixels.reshape(height, side, width, side).all(axis=(1, 3)))
    if not cells.any():
        raise InputError(place, "no cell of that size is free", "Give a smaller one")
    return cells, frame._replace(cell=side * frame.cell)


def _locality(motion: GridMotion, names: Sequence[str]) -> Locality:
    """Any two robots may meet."""

    def sites(placement: Placement, agent: int) -> Sites:
        (robot,) = Robots(motion).kept_by(placement, agent)
        return Sites([robot.terms], Capabilities(robot))

    return Locality(names, 1, lambda: combinations(range(len(names)), 2), sites, choices=[*MOVES])


def walks(
    motion: GridMotion, matroid: Matroid, seed: int, agents: Sequence[int]
) -> dict[str, float]:
    """Return what the robots would see at last, had they moved by central greedy or at random.

    Greedy's ties are broken at random, as the protocols' are.
    """

    def walk(choose: Callable[[SetFunction, Ints], list[int]]) -> float:
        positions = {agent: motion.starts[agent] for agent in agents}
        for _ in range(motion.steps):
            function = motion.function(positions)
            selection = choose(function, motion.offered(positions))
            for element in selection:
                agent = motion.owner(element)
                positions[agent] = motion.moved(positions[agent], element)
        return function.measure(selection)

    rng = generator(seed, "baseline")
    repeats = range(max(central.RANDOM_SELECTIONS // motion.steps, 1))
    return {
        "greedy": walk(
            lambda function, moves: central.greedy(function, matroid, rng.permutation(moves))
        ),
        "random": statistics.fmean(
            walk(lambda _, moves: central.random_selection(matroid, moves, rng)) for _ in repeats
        ),
    }


def cells_seen(motion: GridMotion, names: Sequence[str], events: Sequence[Event]) -> Objective:
    """A robot that holds a move has made it, so f is what such robots see from where they are."""
    numbers, positions = {name: n for n, name in enumerate(names)}, dict(motion.starts)
    moves = [event for event in events if isinstance(event, PositionEvent)]
    upcoming = moves[::-1]

    def value(t: float, held: Sequence[str]) -> float:
        while upcoming and upcoming[-1].t <= t:
            move = upcoming.pop()
            positions[numbers[move.agent]] = move.position[0], move.position[1]
        holders = sorted(numbers[element.rpartition("/")[0]] for element in held)
        robots = {robot: positions[robot] for robot in holders}
        return motion.function(robots).measure(list(map(motion.staying, robots))) if robots else 0

    return Objective(value, sorted({move.t for move in moves}))


MOST_DRAWN_SIDE = 64


@dataclass(frozen=True)
class GridPicture(Picture):
    kind = "grid"

    motion: GridMotion

    def describe(self, subject: Subject) -> Description:
        free = self.motion.free
        block = math.ceil(max(free.shape) / MOST_DRAWN_SIDE)
        padded = np.pad(free, [(0, -side % block) for side in free.shape])
        blocks = padded.reshape(len(padded) // block, block, -1, block).mean(axis=(1, 3)) >= 0.5
        rows = ["".join(row) for row in np.where(blocks, ".", "@")]
        radio = {"radio_range": self.motion.radio_range} if self.motion.radio_range else {}
        return {"map": rows, "block": block, "radius": self.motion.radius, **radio}
