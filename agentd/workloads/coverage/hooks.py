"""A robot inside its agent: it plans step after step in a view, or moves on its own."""

import dataclasses
import operator
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from agentd.events import PositionEvent
from agentd.maths.problem import Decision, Problem, Solution
from agentd.mesh.codec import Channel
from agentd.mesh.content import checked
from agentd.mesh.host import sleep_until
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.mesh.post import Radio
from agentd.workloads.capabilities import Stepwise
from agentd.workloads.coverage.motion import GridMotion, Position
from agentd.workloads.coverage.terms import RobotTerms
from agentd.workloads.hooks import Hooks, Solver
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
    """A robot. No step is undone: a new view goes on from the highest step of its members."""

    def __init__(self, motion: GridMotion, agent: int) -> None:
        self.motion = motion
        self._agent = agent

    @cached_property
    def terms(self) -> RobotTerms:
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
