"""Deciding once in each view."""

import asyncio
import math
from collections.abc import Callable, Collection
from dataclasses import replace

from agentd.agent.context import Context
from agentd.agent.decider import Decider, value_of
from agentd.errors import ProtocolError
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Attributes
from agentd.mesh.codec import Channel
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.protocols import PROTOCOLS, checks
from agentd.protocols.base import Decision, Problem, Protocol
from agentd.workloads.timeline import LiveTimeline


class Offline(Decider):
    starts_afresh = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert isinstance(context.config.protocol, Protocol)
        self._protocol = context.config.protocol

    async def decide(self, node: Node, renew: Callable[[], None]) -> None:
        """An agent is done once it holds its part, and knows that every member has the decision."""
        holdings, channel = self._context.holdings, node.side_channel(Channel.HOUSEKEEPING)
        problem = await self._pose(channel, self._share())
        decision = await self._choose(node, problem)
        selection, rounds = decision.selection, node.side_channel(Channel.LEASE)
        shared = [element for element in selection if problem.matroid.is_shared(element)]
        # A selection is not held in part, so nothing is while any of its slots is reserved.
        is_leased = holdings.has_leases and node.view.is_majority and not self._config.reserve.slots

        async with asyncio.TaskGroup() as tasks:
            # The lease need not wait for the value.
            if is_leased:
                holders = set(problem.owners[shared].tolist())
                tasks.create_task(holdings.acquire(rounds, selection, holders, node.view.majority))
            self._record(node, decision, await value_of(channel, problem.share, selection))
            await self._finish(channel, selection, needs_lease=is_leased and bool(shared))

    async def _finish(self, channel: Lockstep, selection: list[int], needs_lease: bool) -> None:
        if needs_lease:
            await self._context.holdings.lease.confirm()
        else:
            self._context.holdings.hold_unleased(selection)
            await channel.total(0)
        self._on_held()
        await self._record_done(channel.view)

    async def _choose(self, node: Node, problem: Problem) -> Decision:
        channel, restrictions = node.side_channel(Channel.HOUSEKEEPING), self._config.restrictions
        required = restrictions.required_among(problem.elements, problem.matroid)
        if len(required) < sum(one in problem.elements for one in restrictions.required):
            # With a table for each agent, none could tell that at its start.
            raise ProtocolError("the constraint does not allow all that is required. Require fewer")
        rest, units = await self._what_is_left(channel, problem, required)
        decision = checks.allowed(await self._protocol.run(node, rest), rest)
        # It costs a round, and the storm shows that agentd's own protocols agree.
        if type(self._protocol) not in PROTOCOLS.values():
            await checks.require_agreement(channel, decision.selection)
        bound = decision.bound
        if required and bound is not None and math.isfinite(bound):
            bound = problem.share.scale.to_float_above(units, plus=bound)
        return replace(decision, selection=required + decision.selection, bound=bound)

    def _record(self, node: Node, decision: Decision, value: float) -> None:
        record, view = self._context.record_decision, node.view.name
        if self._protocol.needs_workload:
            record(view, checks.without_false_bound(decision, value), value)
        else:
            record(view, decision, None)

    def _allowance(
        self, size: int, held: list[int], attributes: Attributes
    ) -> Collection[int] | None:
        return held if 2 * size > self._config.identity.counted else None

    def _share(self) -> SetFunction:
        """A sliding window is for online protocols. Live input is for all."""
        live = self._config.capabilities.get(LiveTimeline)
        return live.at(self._context.elapsed()) if live else super()._share()
