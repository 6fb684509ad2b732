"""Deciding for as long as the run lasts: each view takes its slots, and goes on learning."""

import asyncio
import math
from collections.abc import Callable, Collection
from dataclasses import replace

import msgspec
import numpy as np

from agentd.agent.context import Context
from agentd.agent.decider import Decider, common_scale
from agentd.agent.learning import Learning, Snapshot
from agentd.events import DecideEvent
from agentd.maths.arrays import generator
from agentd.maths.matroids import Attributes, Budget, Matroid
from agentd.maths.problem import Decision, Problem
from agentd.mesh.codec import Channel
from agentd.mesh.host import sleep_until
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node


class Online(Decider):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._learning = Learning(context, self._tell)

    async def decide(self, node: Node, renew: Callable[[], None]) -> None:
        channel, view, holdings = (
            node.side_channel(Channel.HOUSEKEEPING),
            node.view,
            self._context.holdings,
        )
        self._learning.averages.begin()
        await self._context.agree_on_time(channel)
        problem = await self.pose(channel, self._share())
        backers, grows_at = await self._backers(channel, problem)
        budget = self._slots(problem.matroid, backers)
        required = self._config.restrictions.required_among(problem.elements, budget)
        rest, _ = await self._what_is_left(channel, replace(problem, matroid=budget), required)
        selection = required + await self._first_selection(channel, rest)

        async with asyncio.TaskGroup() as tasks:
            if holdings.has_leases:
                granted, rounds = asyncio.Event(), node.side_channel(Channel.LEASE)
                tasks.create_task(
                    holdings.acquire(rounds, selection, view.present, backers, granted.set)
                )
                await granted.wait()
            growth = tasks.create_task(self._grow(grows_at, renew)) if grows_at else None
            holdings.hold(selection)
            holdings.released.clear()
            self._hooks.on_held()
            chosen = await self._learning.run(node, rest, selection[len(required) :], required)
            if growth:
                await growth  # A run does not end with fewer slots than its view may have.
            await self._finish(node, channel, budget, required + chosen)

    def current_decision(self) -> DecideEvent | None:
        snapshot = self._learning.snapshot
        return self._event(snapshot) if snapshot else None

    def _allowance(self, size: int, held: list[int], attributes: Attributes) -> Collection[int]:
        first = [element for element in self._config.restrictions.required if element in held]
        budget = self._slots(self._config.matroid.from_attributes(attributes), size)
        return _within(budget, first + held)

    async def _backers(self, channel: Lockstep, problem: Problem) -> tuple[int, float | None]:
        """Count the members that the view takes slots for, and say when it could take more."""
        view, holdings = channel.view, self._context.holdings
        members = len(view.present)
        is_whole = members == self._config.identity.counted and not self._config.reserve.holders
        if is_whole or not holdings.has_leases:
            return members, None
        free, seconds = await holdings.soon_free(channel)
        fewer, all_slots = (
            len(self._slots(problem.matroid, size).basis(problem.elements))
            for size in (free, members)
        )
        return free, self._context.host.now() + seconds if fewer < all_slots else None

    async def _grow(self, when: float, renew: Callable[[], None]) -> None:
        """All members are free by then, so the next view takes all its slots."""
        await sleep_until(self._context.host, when)
        renew()

    def _slots(self, matroid: Matroid, members: int) -> Budget:
        assert isinstance(matroid, Budget)
        return matroid.for_view(members, self._config.identity.counted, self._config.reserve.slots)

    async def _first_selection(self, channel: Lockstep, problem: Problem) -> list[int]:
        """Fill the slots with what the members have, then what they had, then any elements."""
        holdings, budget = self._context.holdings, problem.matroid
        had = holdings.settled | holdings.released | (holdings.held if budget.binding else set())
        own = [sorted(holdings.in_force(holdings.settled)), sorted(had)]
        current, earlier = await channel.combine(own, lambda a, b: [a[0] + b[0], a[1] + b[1]])
        offered = set(problem.elements.tolist())
        order = [element for element in sorted(current) + sorted(earlier) if element in offered]
        if budget.binding:
            rng = generator(problem.seed, "slots", channel.view.wave[0])
            order += rng.permutation(problem.elements).tolist()
        return _within(budget, order)

    async def _finish(
        self, node: Node, channel: Lockstep, budget: Budget, selection: list[int]
    ) -> None:
        """Undo the trials under way. The sums come between the releases and the acquisitions."""
        holdings = self._context.holdings
        await holdings.release_all_but(selection)
        # The function as it was in the last instant, not as it would be after the end.
        share = self._config.share_at(math.nextafter(self._context.duration or 0, 0))
        share = share.on_scale(await common_scale(channel, share))
        value = share.scale.to_float(await channel.total(share.value(sorted(selection))))
        holdings.hold(selection)
        self._tell(Snapshot(node.view.name, None, frozenset(selection), value), node.rounds)
        await channel.total(0)
        if any(map(budget.is_shared, selection)):
            await holdings.lease.confirm()
        await self._record_done(node.view)

    def _tell(self, snapshot: Snapshot, rounds: int = 0) -> None:
        self._context.host.record(self._event(snapshot, rounds))

    def _event(self, snapshot: Snapshot, rounds: int = 0) -> DecideEvent:
        averages = self._learning.averages
        decision = Decision(sorted(snapshot.selection), rounds)
        return msgspec.structs.replace(
            self._context.decision_event(snapshot.view, decision, snapshot.value),
            step=snapshot.version,
            mean_value=averages.over_last(1),
            settled_value=averages.over_last(0.5),
            witnessed=round(self._learning.witnessed, 3),
        )


def _within(budget: Matroid, order: list[int]) -> list[int]:
    return sorted(budget.basis(np.array(list(dict.fromkeys(order)), np.int64)))
