"""How the members turn the board's selection into a reading of f."""

import operator

import numpy as np

from agentd.agent.config import AgentConfig
from agentd.maths.arrays import Floats
from agentd.maths.potential import Sampling
from agentd.mesh.lockstep import Lockstep
from agentd.workloads.capabilities import Estimator, Neighbourhood

# Of all remembered selections together.
REMEMBERED_ELEMENTS = 2048


class ShareMeter:
    """Each agent evaluates its share, unless the workload has an estimator.

    A search that has settled tries the same few selections again and again. So while f `is_still`,
    their values are remembered.
    """

    def __init__(
        self,
        config: AgentConfig,
        channel: Lockstep,
        potential_samples: int,
        rng: np.random.Generator,
        is_still: bool,
    ) -> None:
        self._config = config
        self._channel = channel
        self._sampling = Sampling(config.seed, potential_samples)
        self._is_still = is_still
        self._known: dict[tuple[int, ...], Floats] = {}
        self._estimate = None
        if estimator := config.capabilities.get(Estimator):
            view, owners = channel.view, config.owners
            around = Neighbourhood(
                view.me, view.neighbours, view.graph, owners, channel.exchange, rng
            )
            self._estimate = estimator.start(config.share, around)

    async def __call__(self, selection: list[int], t: float) -> tuple[float, float] | None:
        share = self._config.share_at(t)
        if (mine := self._known.get(key := tuple(selection))) is None:
            sampling = self._sampling
            potential = share.potential(selection, sampling) if sampling.samples else 0.0
            value = await self._estimate(selection) if self._estimate else share.measure(selection)
            mine = np.array([value, potential, share.extent.mass])
            if len(self._known) * len(key) >= REMEMBERED_ELEMENTS:
                self._known.clear()
            if self._is_still:
                self._known[key] = mine
        sums = await self._channel.gather(mine, operator.add)
        if self._channel.view.parent is not None:
            return None
        value, potential, mass = sums.tolist()
        divisor = share.extent.divisor(mass)
        return value / divisor, potential / divisor
