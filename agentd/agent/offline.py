"""Deciding once in each view. What the protocol returns is checked before anything is held."""

import asyncio
import math
import numbers
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, cast

import numpy as np

from agentd.agent.decider import Decider
from agentd.errors import ProtocolError, listing
from agentd.maths.arrays import digest, generator
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Attributes
from agentd.maths.problem import Decision, Problem, Solution
from agentd.mesh.codec import Channel
from agentd.mesh.host import sleep_until
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.protocols.base import Protocol
from agentd.workloads.capabilities import Stepwise
from agentd.workloads.timeline import LiveTimeline


class Offline(Decider):
    async def decide(self, node: Node, renew: Callable[[], None]) -> None:
        """An agent is done once it holds its part, and knows that every member has the decision."""
        holdings, channel = self._context.holdings, node.side_channel(Channel.HOUSEKEEPING)
        solution = await self._hooks.plan(node, self)
        solution = solution or await self.solve(node, await self.pose(channel, self._share()))
        self._record(node, solution.decision, solution.value)
        problem, selection = solution.problem, solution.decision.selection
        shared = [element for element in selection if problem.matroid.is_shared(element)]
        # A selection is not held in part, so nothing is while any of its slots is reserved.
        is_leased = holdings.has_leases and node.view.is_majority and not self._config.reserve.slots

        async with asyncio.TaskGroup() as tasks:
            if is_leased:
                holders = set(problem.owners[shared].tolist())
                rounds = node.side_channel(Channel.LEASE)
                tasks.create_task(holdings.acquire(rounds, selection, holders, node.view.majority))
            if is_leased and shared:
                await holdings.lease.confirm()
            else:
                holdings.hold_unleased(selection)
                await channel.total(0)
            self._hooks.on_held()
            await self._record_done(node.view)

    async def solve(self, node: Node, problem: Problem) -> Solution:
        channel, restrictions = node.side_channel(Channel.HOUSEKEEPING), self._config.restrictions
        required = restrictions.required_among(problem.elements, problem.matroid)
        if len(required) < sum(element in problem.elements for element in restrictions.required):
            # With a table for each agent, none could tell that at its start.
            raise ProtocolError("the constraint does not allow all that is required. Require fewer")
        rest, units = await self._what_is_left(channel, problem, required)
        node.runs, returned = node.runs + 1, asyncio.Event()
        async with asyncio.TaskGroup() as tasks:
            watcher = tasks.create_task(self._watch_returns(node, returned))
            decision = _allowed(await cast(Protocol, self._config.protocol).run(node, rest), rest)
            returned.set()
            bound, selection = decision.bound, required + decision.selection
            value = await _agreed_value(channel, problem.share, sorted(selection))
            watcher.cancel()
        if required and bound is not None and math.isfinite(bound):
            bound = problem.share.scale.to_float_above(units, plus=bound)
        return Solution(problem, replace(decision, selection=selection, bound=bound), value)

    async def _watch_returns(self, node: Node, returned: asyncio.Event) -> None:
        """Find an agent that has returned too early. A quick run spends no frame on this."""
        host = self._context.host
        while True:
            await sleep_until(host, host.now() + self._config.run.failure_timeout)
            # The notices are read in either case, so that they do not pile up.
            node.require_no_early_return()
            if returned.is_set():
                node.tell_of_return()

    def rng_for_view(self) -> np.random.Generator:
        """A view that starts afresh draws the same numbers, so that a fault leaves no trace."""
        if Stepwise in self._config.capabilities:
            return super().rng_for_view()
        return generator(self._config.seed, self._config.identity.me, 1, "protocol")

    def _record(self, node: Node, decision: Decision, value: float) -> None:
        context, has_value = self._context, self._config.protocol.needs_workload
        decision = _without_false_bound(decision, value) if has_value else decision
        event = context.decision_event(node.view.name, decision, value if has_value else None)
        context.host.record(event)
        for warning in decision.warnings:
            context.journal.warn("protocol", warning, about=warning)

    def _allowance(
        self, size: int, held: list[int], attributes: Attributes
    ) -> Collection[int] | None:
        return held if 2 * size > self._config.identity.counted else None

    def _share(self) -> SetFunction:
        """A sliding window is for online protocols. Live input is for all."""
        live = self._config.capabilities.get(LiveTimeline)
        return live.at(self._context.elapsed()) if live else super()._share()


async def _agreed_value(channel: Lockstep, share: SetFunction, selection: list[int]) -> float:
    """Each member holds its own part, and parts of different selections need not be allowed."""

    def join(ours: list[Any], theirs: list[Any]) -> list[Any]:
        return [ours[0] if ours[0] == theirs[0] else "", ours[1] + theirs[1]]

    mine: list[Any] = [digest(selection), share.value(selection)]
    agreed, units = await channel.combine(mine, join)
    if not agreed:
        raise ProtocolError("the protocol's agents chose differently. All must return the same")
    return share.scale.to_float(units)


def _allowed(decision: object, problem: Problem) -> Decision:
    """Return the decision, with a selection of plain numbers."""
    if not isinstance(decision, Decision):
        raise ProtocolError(f"the protocol returned {decision!r:.40}. Return an agentd.Decision")
    chosen, offered = list(decision.selection), set(problem.elements.tolist())
    if strays := [e for e in chosen if not (isinstance(e, numbers.Integral) and e in offered)]:
        raise ProtocolError(f"the protocol chose {strays[0]!r:.40}. Choose from problem.elements")
    selection = list(map(int, chosen))
    if len(set(selection)) < len(selection):
        raise ProtocolError("the protocol chose an element twice. Choose each once")
    if not problem.matroid.allows(selection):
        names = listing(problem.names[element] for element in selection)
        raise ProtocolError(
            f"the protocol chose {names}, which the constraint does not allow."
            " Choose from problem.matroid.additions"
        )
    return replace(decision, selection=selection)


def _without_false_bound(decision: Decision, value: float) -> Decision:
    if decision.bound is None or decision.bound >= value:
        return decision
    warning = (
        f"the bound {decision.bound:g} is below the value {value:g}, so it is left out."
        " Run agentd check, to see if f is monotone and submodular as declared"
    )
    return replace(decision, bound=None, warnings=(*decision.warnings, warning))
