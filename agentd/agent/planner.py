"""Deciding step after step, for agents that move."""

import dataclasses
import operator
from collections.abc import Callable

from agentd.agent.context import Context
from agentd.agent.decider import value_of
from agentd.agent.offline import Offline
from agentd.mesh.codec import Channel
from agentd.mesh.content import checked
from agentd.mesh.host import sleep_until
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.protocols.base import Decision, Problem
from agentd.workloads.motion import Motion


class Planner(Offline):
    """Steps taken stand. A new view goes on from its highest step, with all where they are."""

    starts_afresh = False

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._motion = context.config.capabilities[Motion]
        if context.state.position is None:
            context.state.position = self._motion.starts[context.config.identity.me]

    async def decide(self, node: Node, renew: Callable[[], None]) -> None:
        context, motion, channel = (
            self._context,
            self._motion,
            node.side_channel(Channel.HOUSEKEEPING),
        )
        context.record_position()
        step = await channel.best(context.state.step)
        if step >= motion.steps:
            decision, value = await self._stand(channel, step)
        while step < motion.steps:
            step, started_at = step + 1, context.host.now()
            problem = await self._pose_here(channel)
            decision = await self._choose(node, problem)
            value = await value_of(channel, problem.share, decision.selection)
            node.report(step=step, value=value)
            self._move(step, decision.selection)
            if step < motion.steps:
                await sleep_until(context.host, started_at + motion.step_seconds)
        self._record(node, decision, value)
        await self._finish(channel, decision.selection, needs_lease=False)

    async def _pose_here(self, channel: Lockstep) -> Problem:
        """Each agent learns here, and nowhere else, where the others are."""
        me, members = channel.view.me, channel.view.members
        heard = await channel.combine([[me, self._context.state.position]], operator.add)
        positions = dict(checked(heard, list[tuple[int, tuple[int, int]]]))
        whole = self._motion.function(positions)
        problem = await self._pose(channel, whole.part(members.index(me), len(members)))
        offered = self._motion.offered(positions)
        return dataclasses.replace(
            problem, whole=whole.on_scale(problem.share.scale), elements=offered
        )

    async def _stand(self, channel: Lockstep, step: int) -> tuple[Decision, float]:
        """All steps are taken. An agent that missed the last one has stayed."""
        context, problem = self._context, await self._pose_here(channel)
        staying = {agent: self._motion.staying(agent) for agent in channel.view.members}
        last = sorted(context.holdings.held) if context.state.step == step else []
        selection = await channel.combine(last or [staying[channel.view.me]], operator.add)
        return Decision(sorted(selection)), await value_of(
            channel, problem.share, [*staying.values()]
        )

    def _move(self, step: int, selection: list[int]) -> None:
        context, state = self._context, self._context.state
        for element in set(context.config.own).intersection(selection):
            assert state.position
            state.position = self._motion.moved(state.position, element)
        state.step = step
        context.holdings.hold(selection, is_move=True)
        context.checkpointer.save()
        context.record_position()
