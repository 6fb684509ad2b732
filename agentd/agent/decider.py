"""What deciding offline and deciding online have in common."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np

from agentd.agent.context import Context
from agentd.maths.arrays import generator
from agentd.maths.fixed import Extent, Scale
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Attributes
from agentd.mesh.codec import Channel
from agentd.mesh.content import checked
from agentd.mesh.host import Event
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.protocols.base import Problem

# A term with fewer units than this has kept under three digits.
FEW_UNITS = 100


class Decider(ABC):
    """Runs the protocol in one view after another."""

    starts_afresh = False
    """Whether a view takes nothing over from the one before."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._config = context.config

    async def run(self, node: Node) -> None:
        async with self._context.holdings.kept(node.side_channel(Channel.KEEP), self._allowance):
            await self.decide(node)

    @abstractmethod
    async def decide(self, node: Node) -> None:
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

    async def _pose(self, channel: Lockstep, share: SetFunction) -> Problem:
        """The problem in this view. Its scale and its constraint depend on all the members."""
        config, matroid, members = self._config, self._config.matroid, channel.view.members
        if (attributes := matroid.attributes(config.own)) is not None:
            matroid = matroid.from_attributes(await channel.combine(list(attributes), operator.add))
        scale = await common_scale(channel, share)
        self._warn_if_coarse(share := share.on_scale(scale))
        return Problem(
            share=share,
            whole=config.whole(members).on_scale(scale) if config.whole else None,
            elements=np.flatnonzero(np.isin(config.owners, members)),
            names=config.elements,
            owners=config.owners,
            matroid=matroid,
            monotone=config.monotone,
            submodular=config.submodular,
            seed=config.seed,
            capabilities=config.capabilities,
        )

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
