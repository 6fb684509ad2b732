"""What a robot under a local protocol knows of the cells near it, and of who else sees them."""

import heapq
import math
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from agentd.maths.arrays import Floats
from agentd.maths.potential import worth_of_copies
from agentd.workloads.coverage.motion import MOVES, GridMotion, Position, after_move
from agentd.workloads.locality import Holders, Terms

REMEMBERED_SIGHTS = 64
# Where air is scarce, a robot passes on so many positions, and trusts one for so many steps.
PASSED_ON, TRUSTED_STEPS = 10, 10
# There the others may not hear of a move. So in every other step, and in so many at the end, a
# robot stays unless it gains this much. In the rest it may wander, which loosens a jam.
SETTLING_STEPS, INERTIA = 5, 0.15
# A partner's urgency falls by these shares with each move between the two, and each silent step.
PER_MOVE, PER_SILENT_STEP = 0.4, 0.8
UNHEARD_URGENCY, LEAST_URGENCY = 0.1, 0.02

Sighting = tuple[int, int, int]
"""It has a robot's step and position."""
Status = tuple[int, int, int, Annotated[list[tuple[int, Sighting]], Meta(max_length=PASSED_ON)]]


class RobotTerms(Terms):
    """The cells that a robot could see next. A far robot is asked again once it could be near."""

    capacity = 1
    step: int = 0

    def __init__(self, motion: GridMotion, owner: int) -> None:
        self.owner = owner
        self._motion = motion
        self._position = self._last_step_at = motion.starts[owner]
        self._heard: dict[int, Sighting] = {}
        self._second_hand: set[int] = set()
        """These robots were last heard of through others, so their moves are not known."""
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

    def urgency(self, partner: int) -> float:
        if not (heard := self._heard.get(partner)):
            return UNHEARD_URGENCY
        silent_steps = max(self.step - heard[0] - 2, 0)
        return max(PER_MOVE ** self._gap(heard[1:]) * PER_SILENT_STEP**silent_steps, LEAST_URGENCY)

    def size(self, choice: str) -> float | None:
        return 1 if choice in self._moves else None

    def gains(self, others: Holders, copies: Floats) -> dict[str, float]:
        watchers, near = Counter[int](), []
        for robot in {*others, *self._remembered()}:
            # If it spoke in an earlier step, it has made that move and may well stay.
            held = () if robot in self._second_hand else others.get(robot, ())
            target = after_move(self._heard[robot][1:], next(iter(held), "stay"))
            if self._gap(target) <= 1:
                watchers.update(self._seen(target))
                near.append(target)
        worth = (worth_of_copies(len(near) + 1) if self.is_scarce else copies).tolist()
        gains = {
            move: sum(worth[watchers.get(cell, 0)] for cell in self._seen(target))
            for move, target in self._moves.items()
        }
        may_wander = (
            self.step + self.owner
        ) % 2 and self.step < self._motion.steps - SETTLING_STEPS
        if self.is_scarce and self._position not in near and not may_wander:
            gains["stay"] += INERTIA
        return gains

    def status(self) -> object:
        """A position costs a few bytes and a note eighty, so scarce notes carry others' too."""
        heard = self._heard
        near = heapq.nsmallest(PASSED_ON, self._remembered(), lambda n: self._gap(heard[n][1:]))
        return self.step, *self._position, [(robot, heard[robot]) for robot in near]

    def on_status(self, partner: int, status: object) -> None:
        step, x, y, others = msgspec.convert(status, Status)
        self._second_hand.discard(partner)
        self._on_sighting(partner, (step, x, y))
        for robot, sighting in others:
            is_newer = robot not in self._heard or sighting[0] > self._heard[robot][0]
            if is_newer and robot != self.owner and 0 <= robot < self._motion.robots:
                self._second_hand.add(robot)
                self._on_sighting(robot, sighting)

    def _on_sighting(self, robot: int, sighting: Sighting) -> None:
        step, x, y = self._heard[robot] = sighting
        # Each of the two closes the gap by at most one cell in a step.
        self._far_until[robot] = min(step, self.step) + (self._gap((x, y)) - 1) // 2
        if self._far_until[robot] > self.step:
            self._partners.pop(robot, None)

    def _remembered(self) -> list[int]:
        """List the robots whose last known positions must do in place of news."""
        heard = self._heard if self.is_scarce else {}
        return [robot for robot in heard if heard[robot][0] >= self.step - TRUSTED_STEPS]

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
