"""What deciding offline and deciding online have in common."""

import asyncio
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from agentd.agent.calibrator import Calibrator
from agentd.agent.context import Context
from agentd.maths.arrays import generator
from agentd.maths.fixed import Extent, Scale
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Attributes, without
from agentd.mesh.codec import Channel
from agentd.mesh.content import checked
from agentd.mesh.host import Event
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.mesh.views import View
from agentd.protocols.base import Problem
from agentd.workloads.own_readings import OwnSensors

# A term with fewer units than this has kept under three digits.
FEW_UNITS = 100


class Decider(ABC):
    """Runs the protocol in one view after another."""

    starts_afresh = False
    """Whether a view takes nothing over from the one before."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._config = context.config
        own = context.config.capabilities.get(OwnSensors)
        self.calibrator = Calibrator(context, own) if own else None

    async def run(self, node: Node, renew: Callable[[], None]) -> None:
        """`renew` ends the view, so that all decide again."""
        async with self._context.holdings.kept(node.side_channel(Channel.KEEP), self._allowance):
            if not self.calibrator:
                await self.decide(node, renew)
                return
            await self._keep_time(channel := node.side_channel(Channel.SURVEYS))
            await self.calibrator.learn(channel)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.calibrator.follow(channel, renew))
                await self.decide(node, renew)

    @abstractmethod
    async def decide(self, node: Node, renew: Callable[[], None]) -> None:
        """Decide, and act on it until cancelled."""

    @abstractmethod
    def _allowance(
        self, size: int, held: list[int], attributes: Attributes
    ) -> Collection[int] | None:
        """What a cohort of this size may go on holding meanwhile. None lets its leases run out."""

    def rng_for_view(self) -> np.random.Generator:
        """A protocol that starts afresh draws the same numbers, so that a fault leaves no trace."""
        if self.starts_afresh:
            return generator(self._config.seed, self._config.identity.me, 1, "protocol")
        return self._context.rng

    def current_decision(self) -> Event | None:
        """Of a protocol that is still choosing: what it would record if it had to end now."""
        return None

    def _share(self) -> SetFunction:
        return self._config.share_at(0) if self.calibrator else self._config.share

    def _on_held(self) -> None:
        if self.calibrator:
            self.calibrator.on_held()

    async def _record_done(self, view: View) -> None:
        if self.calibrator:
            await self.calibrator.until_over()
        self._context.journal.record("done", view=view.name)

    async def _keep_time(self, channel: Lockstep) -> None:
        """Daemons start at different times. All count from the start of the oldest."""
        timeline = self._config.timeline
        first, last = timeline.span if timeline else (0.0, 0.0)
        latest = await channel.best(np.array([self._context.elapsed(), -first, last]))
        self._context.epoch = min(self._context.epoch, self._context.host.now() - float(latest[0]))
        if timeline:
            timeline.span = -float(latest[1]), float(latest[2])

    async def _pose(self, channel: Lockstep, share: SetFunction) -> Problem:
        """The problem in this view. Its scale and its constraint depend on all the members."""
        config, matroid, members = self._config, self._config.matroid, channel.view.present
        if (attributes := matroid.attributes(config.own)) is not None:
            matroid = matroid.from_attributes(await channel.combine(list(attributes), operator.add))
        scale = await common_scale(channel, share)
        self._warn_if_coarse(share := share.on_scale(scale))
        elements = np.flatnonzero(members.mask(len(config.identity.names))[config.owners])
        if channel.view.unable:
            theirs = elements[np.isin(config.owners[elements], channel.view.unable)].tolist()
            elements = without(elements, [*filter(matroid.is_shared, theirs)])
        if self.calibrator:
            working = [*self.calibrator.working, *config.restrictions.required]
            elements = elements[np.isin(elements, working)]
        return Problem(
            share=share,
            whole=config.whole(channel.view.members).on_scale(scale) if config.whole else None,
            elements=elements,
            names=config.elements,
            owners=config.owners,
            matroid=matroid,
            monotone=config.monotone,
            submodular=config.submodular,
            seed=config.seed,
            capabilities=config.capabilities,
        )

    async def _what_is_left(
        self, channel: Lockstep, problem: Problem, required: list[int]
    ) -> tuple[Problem, int]:
        """What a protocol is given, so that any honours the restrictions; and f of the required."""
        restrictions = self._config.restrictions
        if not required:
            elements = restrictions.open_among(problem.elements, problem.matroid)
            return replace(problem, elements=elements), 0
        rest, units = problem.matroid.given(required), problem.share.value(required)
        units = await channel.total(units)
        return replace(
            problem,
            share=problem.share.given(required),
            whole=problem.whole and problem.whole.given(required),
            elements=restrictions.open_among(problem.elements, rest),
            matroid=rest,
            base_value=problem.share.scale.to_float(units),
        ), units

    def _warn_if_coarse(self, share: SetFunction) -> None:
        unit = share.scale.unit
        if share.least_term() < FEW_UNITS * unit and share.rounding():
            message = (
                f"precision runs out: values are rounded to multiples of {unit:g} to leave room for"
                " the largest, so the smallest may count for nothing. Make the largest smaller"
            )
            self._context.journal.warn("precision", message)


async def common_scale(channel: Lockstep, share: SetFunction) -> Scale:
    def join(a: list[float], b: list[float]) -> list[float]:
        return list(checked(a, Extent).joined(checked(b, Extent)))

    return Scale.fitting(checked(await channel.combine(list(share.extent), join), Extent))


async def value_of(channel: Lockstep, share: SetFunction, selection: list[int]) -> float:
    """f, from shares that are on a common scale."""
    return share.scale.to_float(await channel.total(share.value(sorted(selection))))
