"""What deciding offline and deciding online have in common."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from agentd.agent.config import AgentConfig
from agentd.agent.context import Context
from agentd.events import DecideEvent, DoneEvent
from agentd.maths.fixed import Extent, Scale
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Attributes, without
from agentd.maths.problem import Problem
from agentd.mesh.codec import Channel
from agentd.mesh.content import checked
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.mesh.views import View
from agentd.workloads.capabilities import Claims

# A term with fewer units than this has kept under three digits.
FEW_UNITS = 100


class Decider(ABC):
    """Runs the protocol in one view after another."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._hooks = context.config.hooks

    @property
    def _config(self) -> AgentConfig:
        """The hooks may number the elements anew for each view."""
        return self._context.config

    async def run(self, node: Node, renew: Callable[[], None]) -> None:
        """`renew` ends the view, so that all decide again."""
        kept = self._context.holdings.kept(node.side_channel(Channel.KEEP), self._allowance)
        async with kept, self._hooks.in_view(node, renew):
            await self.decide(node, renew)

    @abstractmethod
    async def decide(self, node: Node, renew: Callable[[], None]) -> None:
        """Decide, and act on it until cancelled."""

    @abstractmethod
    def _allowance(
        self, size: int, held: list[int], attributes: Attributes
    ) -> Collection[int] | None:
        """Return what a cohort of this size may go on holding. None lets its leases run out."""

    def rng_for_view(self) -> np.random.Generator:
        return self._context.rng

    def current_decision(self) -> DecideEvent | None:
        return None

    def _share(self) -> SetFunction:
        timeline = self._config.timeline
        return timeline.at(0) if timeline and timeline.is_steady else self._config.share

    async def _record_done(self, view: View) -> None:
        await self._hooks.until_over()
        self._context.journal.record(DoneEvent(view.name))

    async def pose(self, channel: Lockstep, share: SetFunction) -> Problem:
        """Pose the view's problem, whose scale and constraint depend on all the members."""
        config, matroid, members = self._config, self._config.matroid, channel.view.present
        if (attributes := matroid.attributes(config.own)) is not None:
            matroid = matroid.from_attributes(await channel.combine(list(attributes), operator.add))
        scale = await common_scale(channel, share)
        self._warn_if_coarse(share := share.on_scale(scale))
        elements = np.flatnonzero(members.mask(len(config.identity.names))[config.owners])
        if channel.view.unable:
            theirs = elements[np.isin(config.owners[elements], channel.view.unable)].tolist()
            elements = without(elements, [*filter(matroid.is_shared, theirs)])
        claims = config.capabilities.get(Claims)
        return Problem(
            share=share,
            whole=config.whole(channel.view.members).on_scale(scale) if config.whole else None,
            elements=self._hooks.usable(elements),
            names=config.elements,
            owners=config.owners,
            matroid=matroid,
            monotone=config.monotone,
            submodular=config.submodular,
            seed=config.seed,
            is_surely_monotone=config.monotone and not (claims and claims.monotone is None),
        )

    async def _what_is_left(
        self, channel: Lockstep, problem: Problem, required: list[int]
    ) -> tuple[Problem, int]:
        """Take out what is required or excluded. Returns the rest, and f of the required."""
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
