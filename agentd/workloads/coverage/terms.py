"""What a robot under a local protocol knows of the cells near it, and of who else sees them."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

import msgspec
import numpy as np

from agentd.maths.arrays import Floats
from agentd.workloads.coverage.motion import MOVES, GridMotion, Position, after_move
from agentd.workloads.locality import Holders, Terms

REMEMBERED_SIGHTS = 64


class RobotTerms(Terms):
    """The cells that a robot could see next. A far robot is asked again once it could be near."""

    capacity = 1
    step: int = 0

    def __init__(self, motion: GridMotion, owner: int) -> None:
        self.owner = owner
        self._motion = motion
        self._position = self._last_step_at = motion.starts[owner]
        self._heard: dict[int, tuple[int, int, int]] = {}
        """It has each robot's last step and position."""
        self._far_until: dict[int, int] = {}
        self._partners: dict[int, None] = {}
        self._moves: dict[str, Position] = {}
        self._seen = lru_cache(REMEMBERED_SIGHTS)(self._seen_from)
        self.place(0, self._position)

    def place(self, step: int, position: Position) -> None:
        if step != self.step:
            self._last_step_at = self._position
        if math.dist(position, self._last_step_at) > 1:  # It was carried, so anybody may be near.
            self._far_until.clear()
        self.gains_version += 1
        self.choices_version += position != self._position
        self.step, self._position = step, position
        targets = {move: after_move(position, move) for move in MOVES}
        self._moves = {move: at for move, at in targets.items() if self._motion.allows(at)}
        others = (robot for robot in range(self._motion.robots) if robot != self.owner)
        self._partners = dict.fromkeys(
            robot for robot in others if self._far_until.get(robot, 0) <= step
        )

    def after(self, held: Sequence[str]) -> tuple[str, Position]:
        """Return the move that the robot makes with this choice or none, and where that ends."""
        move = held[0] if held else "stay"
        return move, self._moves[move]

    def partners(self) -> Collection[int]:
        return self._partners

    def size(self, choice: str) -> float | None:
        return 1 if choice in self._moves else None

    def gains(self, others: Holders, copies: Floats) -> dict[str, float]:
        watchers, worth = Counter[int](), copies.tolist()
        for robot, held in others.items():
            # If it spoke in an earlier step, it has made that move and may well stay.
            target = after_move(self._heard[robot][1:], next(iter(held), "stay"))
            if self._gap(target) <= 1:
                watchers.update(self._seen(target))
        return {
            move: sum(worth[watchers.get(cell, 0)] for cell in self._seen(target))
            for move, target in self._moves.items()
        }

    def status(self) -> object:
        return self.step, *self._position

    def on_status(self, partner: int, status: object) -> None:
        step, x, y = self._heard[partner] = msgspec.convert(status, tuple[int, int, int])
        # Each of the two closes the gap by at most one cell in a step.
        self._far_until[partner] = min(step, self.step) + (self._gap((x, y)) - 1) // 2
        if self._far_until[partner] > self.step:
            self._partners.pop(partner, None)

    def _gap(self, position: Position) -> int:
        """Count the moves that it takes before a robot there sees a cell that this one does."""
        sight = 2 * self._motion.radius
        return sum(
            max(abs(a - b) - sight, 0) for a, b in zip(position, self._position, strict=True)
        )

    def _seen_from(self, position: Position) -> list[int]:
        free, radius = self._motion.free, self._motion.radius
        left, top = (max(middle - radius, 0) for middle in position)
        right, bottom = (max(middle + radius + 1, 0) for middle in position)
        y, x = np.nonzero(free[top:bottom, left:right])
        return list(((y + top) * free.shape[1] + x + left).tolist())
