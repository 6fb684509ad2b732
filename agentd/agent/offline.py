"""Deciding once in each view."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Collection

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
        async with self._acting(node, decision.selection):
            value = await value_of(channel, problem.share, decision.selection)
            self._kit.record_decision(
                node.view.name, decision, value if protocol.needs_workload else None
            )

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

    @contextlib.asynccontextmanager
    async def _acting(self, node: Node, selection: list[int]) -> AsyncIterator[None]:
        """Around the recording of a decision, for which the lease need not wait.

        An agent is done once it holds its part, and knows that every member has the decision.
        """
        holdings, channel = self._kit.holdings, node.side_channel(Channel.LEASE)
        async with asyncio.TaskGroup() as tasks:
            if holdings.is_leased and node.view.is_majority:
                holders, granted = set(self._brief.owners[selection].tolist()), asyncio.Event()
                tasks.create_task(holdings.lease(channel, selection, holders, granted.set))
                yield
                await granted.wait()
            else:
                yield
                holdings.hold([] if holdings.is_leased else selection)
                await channel.total(0)
            self._kit.journal.record("done", view=node.view.name)
