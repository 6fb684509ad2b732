"""Robots on a grid: their moves, and the cells that they cover."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from agentd.inputs.maps import MapFrame
from agentd.maths.arrays import Ints, Mask
from agentd.maths.coverage import Coverage, Covers

Position = tuple[int, int]

# A local protocol needs so many ticks to settle on its next moves.
TICKS_PER_STEP = 5
MOVES = {"stay": (0, 0), "north": (0, -1), "south": (0, 1), "east": (1, 0), "west": (-1, 0)}
_STEPS = np.array(list(MOVES.values()))


@dataclass(frozen=True)
class GridMotion:
    """Element 5a + m is move m of agent a. An agent keeps no start but its own."""

    starts: Mapping[int, Position]
    steps: int
    step_seconds: float
    radio_range: float | None
    free: Mask
    """It is indexed by y, then x."""
    robots: int
    radius: int
    frame: MapFrame | None = None
    """With a frame, programs give and get places in metres, and otherwise in cells."""

    def local_step_seconds(self, rate: float) -> float:
        return max(self.step_seconds, TICKS_PER_STEP / rate)

    def allows(self, position: Position) -> bool:
        return bool(is_free(self.free, np.array(position)))

    def cell_at(self, x: float, y: float) -> Position | None:
        """Return the free cell nearest to a program's place, if it is less than a cell away."""
        if frame := self.frame:
            x = (x - frame.left) / frame.cell - 0.5
            y = len(self.free) - (y - frame.bottom) / frame.cell - 0.5
        height, width = self.free.shape
        if not (-1 < x < width and -1 < y < height):
            return None
        around = itertools.product(*({math.floor(at), math.ceil(at)} for at in (x, y)))
        near = (
            (math.hypot(a - x, b - y), (a, b))
            for a, b in around
            if 0 <= a < width and 0 <= b < height and self.free[b, a]
        )
        distance, cell = min(near, default=(1, None))
        return cell if distance < 1 else None

    def place_of(self, cell: Position) -> list[float]:
        """Return a cell's middle, as a program would give it."""
        if not (frame := self.frame):
            return list(cell)
        x, y = cell[0] + 0.5, len(self.free) - cell[1] - 0.5
        return [round(frame.left + x * frame.cell, 6), round(frame.bottom + y * frame.cell, 6)]

    def owner(self, element: int) -> int:
        return element // len(MOVES)

    def staying(self, agent: int) -> int:
        return agent * len(MOVES)

    def moved(self, position: Position, element: int) -> Position:
        return after_move(position, list(MOVES)[element % len(MOVES)])

    def offered(self, positions: Mapping[int, Position]) -> Ints:
        """Return the moves that stay on the map and out of obstacles."""
        return self._targets(positions)[0]

    def function(self, positions: Mapping[int, Position]) -> Coverage:
        """Count the free cells that robots see after their moves. Obstacles hide nothing."""
        elements, targets = self._targets(positions)
        reach = np.arange(-(radius := min(self.radius, max(self.free.shape))), radius + 1)
        seen = targets[:, None] + np.stack(np.meshgrid(reach, reach), axis=-1).reshape(-1, 2)
        move, offset = np.nonzero(is_free(self.free, seen))
        cells, items = np.unique(seen[move, offset] @ [1, self.free.shape[1]], return_inverse=True)
        return Coverage(
            Covers(items, elements[move], self.robots * len(MOVES)), np.ones(len(cells))
        )

    def _targets(self, positions: Mapping[int, Position]) -> tuple[Ints, Ints]:
        agents = sorted(positions)
        points = np.array([positions[agent] for agent in agents], np.int64).reshape(-1, 1, 2)
        row, move = np.nonzero(is_free(self.free, points + _STEPS))
        return np.array(agents, np.int64)[row] * len(MOVES) + move, points[row, 0] + _STEPS[move]


def is_free(free: Mask, points: Ints) -> Mask:
    x, y = points[..., 0], points[..., 1]
    height, width = free.shape
    is_inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
    are_free: Mask = is_inside & free[y * is_inside, x * is_inside]
    return are_free


def after_move(position: Position, move: str) -> Position:
    dx, dy = MOVES.get(move, (0, 0))
    return position[0] + dx, position[1] + dy
