"""A robot inside its agent: it plans step after step in a view, or moves on its own."""

import dataclasses
import operator
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from agentd.errors import InputError
from agentd.events import PositionEvent
from agentd.maths.problem import Decision, Problem, Solution
from agentd.mesh.codec import Channel
from agentd.mesh.content import checked
from agentd.mesh.host import sleep_until
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.workloads.capabilities import Stepwise
from agentd.workloads.coverage.motion import MOVES, GridMotion, Position, after_move
from agentd.workloads.coverage.terms import RobotTerms
from agentd.workloads.hooks import OBSERVE, Hooks, Place, Solver, place_from
from agentd.workloads.observations import require_keys
from agentd.workloads.placement import Placement

if TYPE_CHECKING:
    from agentd.agent.context import Context


@dataclasses.dataclass(frozen=True)
class Robots(Stepwise):
    motion: GridMotion

    def kept_by(self, placement: Placement, agent: int) -> "Sequence[Robot]":
        own_start = {agent: self.motion.starts[agent]}
        return [Robot(dataclasses.replace(self.motion, starts=own_start), agent)]


class Robot(Hooks, Stepwise):
    """A robot. No step is undone: a new view goes on from the highest step of its members.

    It takes its moves for made until it is first observed, and from then on only what is observed.
    """

    takes_position = True

    def __init__(self, motion: GridMotion, agent: int) -> None:
        self.motion = motion
        if reach := motion.radio_range:
            self.radio_range = reach * (motion.frame.cell if motion.frame else 1)
        self._is_attached = False
        self._agent = agent
        self._observed: Position | None = None
        """It was last seen in this cell, which may not have been acted on yet."""
        self._goal: Position | None = None
        self._posed_at = motion.starts[agent]
        """The view's last problem has the robot here."""
        self._is_held = False

    @cached_property
    def terms(self) -> "RobotTerms":
        return RobotTerms(self.motion, self._agent)

    def place(self) -> Place:
        x, y = self.motion.place_of(self._position() if self._is_attached else self._posed_at)
        return self._observed_place or (x, y, 0)

    def allows(self, position: Position) -> bool:
        return self.motion.allows(position)

    def attach(self, context: "Context") -> None:
        super().attach(context)
        self._is_attached = True
        context.state.position = self._position()
        if not context.config.protocol.has_partners:
            return
        self.terms.place(context.state.step, self._position())
        self.step_seconds = self.motion.local_step_seconds(context.config.run.rate)

    def stop(self) -> None:
        self._arrive()

    def describe(self, elements: Sequence[str]) -> dict[str, Any]:
        goal = self.motion.place_of(self._goal or self._position())
        is_plain = not self.motion.frame and goal == list(self._position())
        more = {"goal": None if is_plain else goal, "observed": self._observed is not None}
        return self._context.state.whereabouts() | more

    def observe(self, state: Mapping[str, Any], is_present: bool) -> None:
        require_keys(state, ["position"])
        if "position" not in state:
            return
        units = "in metres" if self.motion.frame else "in cells, counted from 0"
        if not (point := place_from(given := state["position"])) or len(given) > 2:
            raise InputError(OBSERVE, f"{given!r:.40} is no position", f"Give [x, y] {units}")
        if not (cell := self.motion.cell_at(*point[:2])):
            problem = f"[{point[0]:g}, {point[1]:g}] is off the map or in an obstacle"
            raise InputError(OBSERVE, problem, f"Give x and y {units}")
        self._observed = cell

    def take_step(self, step: int, choices: Sequence[str]) -> str:
        state = self._context.state
        state.step = min(step, self.motion.steps)
        move, goal = self.terms.after(choices)
        if (here := self._observed) and here != state.position:  # It has moved since it chose.
            move = next((move for move in MOVES if after_move(here, move) == goal), "stay")
            goal = after_move(here, move)
        self._goal, state.position = goal, here or goal
        self.terms.place(state.step, state.position)
        return move

    async def plan(self, node: Node, solver: Solver) -> Solution:
        context, motion, self._is_held = self._context, self.motion, False
        channel = node.side_channel(Channel.HOUSEKEEPING)
        self._record_position()
        highest = await channel.best(np.array([context.state.step, self.is_driven], np.int64))
        step, are_driven = highest.tolist()
        # Robots that really move need time to be seen at the start, and after each move.
        pause = motion.local_step_seconds(context.config.run.rate) if are_driven else 0
        if step >= motion.steps:
            return await self._finish(channel, solver, step)
        if pause:
            await sleep_until(context.host, context.host.now() + pause)
        while True:
            step, started_at = step + 1, context.host.now()
            solution = await solver.solve(node, await self._pose(channel, solver))
            node.record(step=step, value=solution.value)
            self._move(step, solution.decision.selection)
            if step >= motion.steps and not are_driven:
                return solution
            due = context.host.now() + pause if are_driven else started_at + motion.step_seconds
            await sleep_until(context.host, due)
            if step >= motion.steps:
                return await self._finish(channel, solver, step)

    def on_held(self) -> None:
        self._is_held = True
        if self._observed:
            self.throttle.postpone()

    def catch_up(self) -> None:
        """A view plans each step from where its robots are, so only its last value can go stale."""
        context = self._context
        if self._arrive() and context.config.protocol.has_partners:
            self.terms.place(context.state.step, self._position())
            context.reconsider()
            context.clock.wake()
        if self._is_held and self._observed not in (None, self._posed_at):
            self._is_held = False
            context.reconsider()

    def _arrive(self) -> bool:
        """Be where the robot was last seen, and say whether that is somewhere new."""
        if (cell := self._observed) in (None, self._position()):
            return False
        self._context.state.position = cell
        self._context.checkpointer.save_soon()
        self._record_position()
        return True

    async def _pose(self, channel: Lockstep, solver: Solver) -> Problem:
        """Pose the next step. Each agent learns here, and nowhere else, where the others are."""
        me, members = channel.view.me, channel.view.members
        self._arrive()
        self._posed_at = self._position()
        heard = await channel.combine([[me, self._posed_at]], operator.add)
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
            self._goal = self.motion.moved(self._posed_at, element)
            state.position = state.position if self._observed else self._goal
        state.step = step
        context.holdings.hold(selection, is_move=True)
        context.checkpointer.save()
        self._record_position()

    def _position(self) -> Position:
        return self._context.state.position or self.motion.starts[self._agent]

    def _record_position(self) -> None:
        self._context.journal.record(PositionEvent(**self._context.state.whereabouts()))
