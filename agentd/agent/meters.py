"""How the members turn the board's selection into a reading of f."""

import operator

import numpy as np

from agentd.agent.brief import Brief
from agentd.maths.arrays import Floats
from agentd.maths.diffusion import Diffusion, sparse_precision
from agentd.maths.functions import SetFunction
from agentd.maths.potential import Sampling
from agentd.maths.variance import ExplainedVariance
from agentd.mesh.lockstep import Lockstep


class ExactMeter:
    """Each agent evaluates its share."""

    def __init__(self, brief: Brief, channel: Lockstep, potential_samples: int) -> None:
        self._brief = brief
        self._channel = channel
        self._sampling = Sampling(brief.seed, potential_samples)

    async def __call__(self, selection: list[int], t: float) -> tuple[float, float] | None:
        share = self._brief.share_at(t)
        mine = await self._measure(share, selection)
        value, potential, mass = (await self._channel.gather(mine, operator.add)).tolist()
        if self._channel.view.parent is not None:
            return None
        divisor = share.extent.divisor(mass)
        return value / divisor, potential / divisor

    async def _measure(self, share: SetFunction, selection: list[int]) -> Floats:
        potential = share.potential(selection, self._sampling) if self._sampling.samples else 0.0
        return np.array([share.measure(selection), potential, share.extent.mass])


class DiffusionMeter(ExactMeter):
    """Sensors estimate their own conditional variances, in rounds with their neighbours."""

    def __init__(
        self, brief: Brief, channel: Lockstep, potential_samples: int, rng: np.random.Generator
    ) -> None:
        super().__init__(brief, channel, potential_samples)
        assert isinstance(brief.share, ExplainedVariance)
        self._share, view = brief.share, channel.view
        self._sensors = np.flatnonzero(np.isin(brief.owners, view.members))
        owners = brief.owners[self._sensors]
        self._rows = {
            agent: np.flatnonzero(owners == agent) for agent in (view.me, *view.neighbours)
        }
        self._widest = int(np.bincount(owners).max(initial=0))
        adjacent = np.array(
            [np.isin(owners, [owner, *view.graph[owner]]) for owner in owners.tolist()]
        )
        covariance = self._share.covariance[np.ix_(self._sensors, self._sensors)]
        self._diffusion = len(owners) and Diffusion(
            sparse_precision(covariance, adjacent), self._rows[view.me], rng
        )

    async def _measure(self, share: SetFunction, selection: list[int]) -> Floats:
        terms = await super()._measure(share, selection)
        if not self._diffusion:
            return terms
        self._diffusion.observe(np.searchsorted(self._sensors, selection).tolist())
        samples = []
        for _ in range(self._brief.diffusion_rounds):
            heard = await self._channel.exchange(np.resize(self._diffusion.z, self._widest))
            samples.append(
                self._diffusion.step(
                    (self._rows[one], z[: len(self._rows[one])]) for one, z in heard.items()
                )
            )
        # The first rounds still remember the last selection.
        terms[0] = self._share.explained(float(np.mean(samples[len(samples) // 5 :])), selection)
        return terms
