"""Deciding once in each view."""

from collections.abc import Collection
from functools import partial

from agentd.agent.decider import Decider, value_of
from agentd.agent.kit import Kit
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Attributes
from agentd.mesh.node import Node
from agentd.mesh.wire import Channel
from agentd.protocols.base import Protocol
from agentd.workloads.timeline import LiveTimeline


class Offline(Decider):
    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        assert isinstance(kit.brief.protocol, Protocol)
        self._protocol = kit.brief.protocol

    async def decide(self, node: Node) -> None:
        protocol, channel = self._protocol, node.side_channel(Channel.HOUSEKEEPING)
        problem = await self._pose(channel, self._share_now())
        decision = await protocol.run(node, problem)
        value = await value_of(channel, problem.share, decision.selection)
        self._kit.record_decision(
            node.view.name, decision, value if protocol.needs_workload else None
        )
        await self._act(node, decision.selection)

    def _allowance(
        self, size: int, held: list[int], attributes: Attributes
    ) -> Collection[int] | None:
        return held if 2 * size > len(self._brief.seat.names) else None

    def _share_now(self) -> SetFunction:
        """A replay is for online protocols. Live input is for all."""
        timeline = self._brief.timeline
        return (
            timeline.at(self._kit.elapsed())
            if isinstance(timeline, LiveTimeline)
            else self._brief.share
        )

    async def _act(self, node: Node, selection: list[int]) -> None:
        """An agent is done once it holds its part, and knows that every member has the decision."""
        holdings, channel = self._kit.holdings, node.side_channel(Channel.LEASE)
        done = partial(self._kit.journal.record, "done", view=node.view.name)
        if holdings.is_leased and node.view.is_majority:
            holders = set(self._brief.owners[selection].tolist())
            await holdings.lease(channel, selection, holders, on_granted=done)
        holdings.hold([] if holdings.is_leased else selection)
        await channel.total(0)
        done()
