"""A robot inside its agent: it plans step after step in a view, or moves on its own."""

import dataclasses
import operator
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from agentd.events import PositionEvent
from agentd.maths.arrays import Floats
from agentd.maths.problem import Decision, Problem, Solution
from agentd.mesh.codec import Channel
from agentd.mesh.content import checked
from agentd.mesh.host import sleep_until
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.mesh.post import Radio
from agentd.workloads.capabilities import Stepwise
from agentd.workloads.coverage.motion import MOVES, GridMotion, Position
from agentd.workloads.hooks import Hooks, Solver
from agentd.workloads.locality import Holders, Terms
from agentd.workloads.placement import Placement

if TYPE_CHECKING:
    from agentd.agent.context import Context

REMEMBERED_SIGHTS = 64


@dataclasses.dataclass(frozen=True)
class Robots(Stepwise):
    motion: GridMotion

    def kept_by(self, placement: Placement, agent: int) -> "Sequence[Robot]":
        own_start = {agent: self.motion.starts[agent]}
        return [Robot(dataclasses.replace(self.motion, starts=own_start), agent)]


class Robot(Hooks, Stepwise):
    """A robot. No step is undone: a new view goes on from the highest step of its members."""

    def __init__(self, motion: GridMotion, agent: int) -> None:
        self.motion = motion
        self._agent = agent

    @cached_property
    def terms(self) -> "RobotTerms":
        return RobotTerms(self.motion, self._agent)

    def allows(self, position: Position) -> bool:
        return self.motion.allows(position)

    def attach(self, context: "Context") -> None:
        super().attach(context)
        context.state.position = self._position()
        if not context.config.protocol.has_partners:
            return
        self.terms.place(context.state.step, self._position())
        self.step_seconds = self.motion.local_step_seconds(context.config.run.rate)
        if reach := self.motion.radio_range:
            self.radio = Radio(reach, self._position)

    def take_step(self, step: int, choices: Sequence[str]) -> str:
        state = self._context.state
        state.step = min(step, self.motion.steps)
        move, state.position = self.terms.after(choices)
        self.terms.place(state.step, state.position)
        return move

    async def plan(self, node: Node, solver: Solver) -> Solution:
        context, motion = self._context, self.motion
        channel = node.side_channel(Channel.HOUSEKEEPING)
        self._record_position()
        step = await channel.best(context.state.step)
        if step >= motion.steps:
            return await self._finish(channel, solver, step)
        while True:
            step, started_at = step + 1, context.host.now()
            solution = await solver.solve(node, await self._pose(channel, solver))
            node.record(step=step, value=solution.value)
            self._move(step, solution.decision.selection)
            if step >= motion.steps:
                return solution
            await sleep_until(context.host, started_at + motion.step_seconds)

    async def _pose(self, channel: Lockstep, solver: Solver) -> Problem:
        """Pose the next step. Each agent learns here, and nowhere else, where the others are."""
        me, members = channel.view.me, channel.view.members
        heard = await channel.combine([[me, self._position()]], operator.add)
        positions = dict(checked(heard, list[tuple[int, Position]]))
        whole = self.motion.function(positions)
        problem = await solver.pose(channel, whole.part(members.index(me), len(members)))
        offered = self.motion.offered(positions)
        return dataclasses.replace(
            problem, whole=whole.on_scale(problem.share.scale), elements=offered
        )

    async def _finish(self, channel: Lockstep, solver: Solver, step: int) -> Solution:
        """Report the selection once all steps are taken. An agent that missed the last stayed."""
        context, problem = self._context, await self._pose(channel, solver)
        staying = {agent: self.motion.staying(agent) for agent in channel.view.members}
        last = sorted(context.holdings.held) if context.state.step == step else []
        selection = await channel.combine(last or [staying[channel.view.me]], operator.add)
        units = await channel.total(problem.share.value(sorted(staying.values())))
        return Solution(problem, Decision(sorted(selection)), problem.share.scale.to_float(units))

    def _move(self, step: int, selection: list[int]) -> None:
        context, state = self._context, self._context.state
        for element in set(context.config.own).intersection(selection):
            state.position = self.motion.moved(self._position(), element)
        state.step = step
        context.holdings.hold(selection, is_move=True)
        context.checkpointer.save()
        self._record_position()

    def _position(self) -> Position:
        return self._context.state.position or self.motion.starts[self._agent]

    def _record_position(self) -> None:
        self._context.journal.record(PositionEvent(**self._context.state.whereabouts()))


class RobotTerms(Terms):
    """The cells that a robot could see next. A far robot is asked again once it could be near."""

    capacity = 1

    def __init__(self, motion: GridMotion, owner: int) -> None:
        self.owner = owner
        self._motion = motion
        self._position = motion.starts[owner]
        self._heard: dict[int, tuple[int, int, int]] = {}
        """It has each robot's last step and position."""
        self._far_until: dict[int, int] = {}
        self._partners: dict[int, None] = {}
        self._moves: dict[str, Position] = {}
        self._seen = lru_cache(REMEMBERED_SIGHTS)(self._seen_from)
        self.place(0, self._position)

    def place(self, step: int, position: Position) -> None:
        self.step = self.gains_version = step
        self._position = position
        targets = {move: _moved(position, move) for move in MOVES}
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
            target = _moved(self._heard[robot][1:], next(iter(held), "stay"))
            if self._gap(target) <= 1:
                watchers.update(self._seen(target))
        return {
            move: sum(worth[watchers.get(cell, 0)] for cell in self._seen(target))
            for move, target in self._moves.items()
        }

    def status(self) -> object:
        return self.gains_version, *self._position

    def on_status(self, partner: int, status: object) -> None:
        step, x, y = self._heard[partner] = msgspec.convert(status, tuple[int, int, int])
        # Each of the two closes the gap by at most one cell in a step.
        self._far_until[partner] = min(step, self.gains_version) + (self._gap((x, y)) - 1) // 2
        if self._far_until[partner] > self.gains_version:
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


def _moved(position: Position, move: str) -> Position:
    dx, dy = MOVES.get(move, (0, 0))
    return position[0] + dx, position[1] + dy
