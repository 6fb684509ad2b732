"""Robots after their run: what other planners reach, what they really saw, and their map."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from agentd.events import Event, PositionEvent
from agentd.maths import central
from agentd.maths.arrays import Ints, generator
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Matroid
from agentd.workloads.capabilities import Objective
from agentd.workloads.coverage.motion import GridMotion
from agentd.workloads.picture import Description, Picture, Subject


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

    def value(t: float, held: tuple[int, ...]) -> float:
        while upcoming and upcoming[-1].t <= t:
            move = upcoming.pop()
            positions[numbers[move.agent]] = move.position[0], move.position[1]
        robots = {robot: positions[robot] for robot in map(motion.owner, held)}
        return motion.function(robots).measure(list(map(motion.staying, robots))) if robots else 0

    return Objective(value, sorted({move.t for move in moves}))


MOST_SIDE = 64


@dataclass(frozen=True)
class GridPicture(Picture):
    kind = "grid"

    motion: GridMotion

    def describe(self, subject: Subject) -> Description:
        free = self.motion.free
        block = math.ceil(max(free.shape) / MOST_SIDE)
        padded = np.pad(free, [(0, -side % block) for side in free.shape])
        blocks = padded.reshape(len(padded) // block, block, -1, block).mean(axis=(1, 3)) >= 0.5
        rows = ["".join(row) for row in np.where(blocks, ".", "@")]
        radio = {"radio_range": self.motion.radio_range} if self.motion.radio_range else {}
        return {"map": rows, "block": block, "radius": self.motion.radius, **radio}
