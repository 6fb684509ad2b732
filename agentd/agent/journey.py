"""Deciding step after step, for agents that move."""

import dataclasses
import operator

from agentd.agent.decider import value_of
from agentd.agent.kit import Kit
from agentd.agent.offline import Offline
from agentd.mesh.host import sleep_until
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.mesh.wire import Channel, checked
from agentd.protocols.base import Decision, Problem


class Journey(Offline):
    """Steps taken stand. A new view goes on from its highest step, with all where they are."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        assert kit.brief.motion
        self._motion = kit.brief.motion
        if kit.state.position is None:
            kit.state.position = kit.brief.start

    async def decide(self, node: Node) -> None:
        kit, motion, channel = self._kit, self._motion, node.side_channel(Channel.HOUSEKEEPING)
        self._record_position()
        step = await channel.best(kit.state.step)
        if step >= motion.steps:
            decision, value = await self._stand(channel, step)
        while step < motion.steps:
            step, started_at = step + 1, kit.host.now()
            problem = await self._pose_here(channel)
            decision = await self._choose(node, problem)
            value = await value_of(channel, problem.share, decision.selection)
            node.report(step=step, value=value)
            self._move(step, decision.selection)
            if step < motion.steps:
                await sleep_until(kit.host, started_at + motion.step_seconds)
        self._record(node, decision, value)
        kit.holdings.hold(decision.selection)
        await channel.total(0)
        kit.journal.record("done", view=node.view.name)

    async def _pose_here(self, channel: Lockstep) -> Problem:
        """Each agent learns here, and nowhere else, where the others are."""
        me, members = channel.view.me, channel.view.members
        heard = await channel.combine([[me, self._kit.state.position]], operator.add)
        positions = dict(checked(heard, list[tuple[int, tuple[int, int]]]))
        whole = self._motion.function(positions)
        problem = await self._pose(channel, whole.part(members.index(me), len(members)))
        offered = self._motion.offered(positions)
        return dataclasses.replace(
            problem, whole=whole.on_scale(problem.share.scale), elements=offered
        )

    async def _stand(self, channel: Lockstep, step: int) -> tuple[Decision, float]:
        """All steps are taken. An agent that missed the last one has stayed."""
        kit, problem = self._kit, await self._pose_here(channel)
        staying = {agent: self._motion.staying(agent) for agent in channel.view.members}
        last = sorted(kit.holdings.held) if kit.state.step == step else []
        selection = await channel.combine(last or [staying[channel.view.me]], operator.add)
        return Decision(sorted(selection)), await value_of(
            channel, problem.share, [*staying.values()]
        )

    def _move(self, step: int, selection: list[int]) -> None:
        kit, state = self._kit, self._kit.state
        kit.holdings.hold(selection)
        for element in kit.holdings.held:
            assert state.position
            state.position = self._motion.moved(state.position, element)
        state.step = step
        kit.keeper.save()
        self._record_position()

    def _record_position(self) -> None:
        state = self._kit.state
        self._kit.journal.record("position", step=state.step, position=list(state.position or ()))
