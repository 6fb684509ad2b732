"""What deciding offline and deciding online have in common."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np

from agentd.agent.kit import Kit
from agentd.maths.fixed import Extent, Scale
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Attributes
from agentd.mesh.lockstep import Lockstep
from agentd.mesh.node import Node
from agentd.mesh.wire import Channel, checked
from agentd.protocols.base import Problem

# A term with fewer units than this has kept under three digits.
FEW_UNITS = 100


class Decider(ABC):
    """Runs the protocol in one view after another."""

    def __init__(self, kit: Kit) -> None:
        self._kit = kit
        self._brief = kit.brief

    async def run(self, node: Node) -> None:
        async with self._kit.holdings.kept(node.side_channel(Channel.KEEP), self._allowance):
            await self.decide(node)

    @abstractmethod
    async def decide(self, node: Node) -> None:
        """Decide, and act on it until cancelled."""

    @abstractmethod
    def _allowance(
        self, size: int, held: list[int], attributes: Attributes
    ) -> Collection[int] | None:
        """What a cohort of this size may go on holding meanwhile. None lets its leases run out."""

    def stop(self) -> None:  # noqa: B027 (there is usually nothing to do)
        """The agent is about to end."""

    async def _pose(self, channel: Lockstep, share: SetFunction) -> Problem:
        """The problem in this view. Its scale and its constraint depend on all the members."""
        brief, matroid, members = self._brief, self._brief.matroid, channel.view.members
        if (attributes := matroid.attributes(brief.own)) is not None:
            matroid = matroid.from_attributes(await channel.combine(list(attributes), operator.add))
        scale = await common_scale(channel, share)
        self._warn_if_coarse(share := share.on_scale(scale))
        return Problem(
            share=share,
            whole=brief.whole(members).on_scale(scale) if brief.whole else None,
            elements=np.flatnonzero(np.isin(brief.owners, members)),
            names=brief.elements,
            owners=brief.owners,
            matroid=matroid,
            monotone=brief.monotone,
            is_surely_monotone=brief.is_surely_monotone,
            submodular=brief.submodular,
            seed=brief.seed,
        )

    def _warn_if_coarse(self, share: SetFunction) -> None:
        unit = share.scale.unit
        if share.least_term() < FEW_UNITS * unit and share.rounding():
            message = (
                f"precision runs out: values are rounded to multiples of {unit:g} to leave room for"
                " the largest, so the smallest may count for nothing. Make the largest smaller"
            )
            self._kit.journal.warn("precision", message)


async def common_scale(channel: Lockstep, share: SetFunction) -> Scale:
    def join(a: list[float], b: list[float]) -> list[float]:
        return list(checked(a, Extent).joined(checked(b, Extent)))

    return Scale.fitting(checked(await channel.combine(list(share.extent), join), Extent))


async def value_of(channel: Lockstep, share: SetFunction, selection: list[int]) -> float:
    """f, from shares that are on a common scale."""
    return share.scale.to_float(await channel.total(share.value(sorted(selection))))
