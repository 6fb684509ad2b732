"""How the members turn the board's selection into a reading of f."""

import operator

import numpy as np

from agentd.agent.config import AgentConfig
from agentd.maths.potential import Sampling
from agentd.mesh.lockstep import Lockstep
from agentd.workloads.capabilities import Estimator, Neighbourhood


class ShareMeter:
    """Each agent evaluates its share, unless the workload has an estimator."""

    def __init__(
        self,
        config: AgentConfig,
        channel: Lockstep,
        potential_samples: int,
        rng: np.random.Generator,
    ) -> None:
        self._config = config
        self._channel = channel
        self._sampling = Sampling(config.seed, potential_samples)
        self._estimate = None
        if estimator := config.capabilities.get(Estimator):
            view, owners = channel.view, config.owners
            around = Neighbourhood(
                view.me, view.neighbours, view.graph, owners, channel.exchange, rng
            )
            self._estimate = estimator.start(config.share, around)

    async def __call__(self, selection: list[int], t: float) -> tuple[float, float] | None:
        share = self._config.share_at(t)
        potential = share.potential(selection, self._sampling) if self._sampling.samples else 0.0
        value = await self._estimate(selection) if self._estimate else share.measure(selection)
        mine = np.array([value, potential, share.extent.mass])
        value, potential, mass = (await self._channel.gather(mine, operator.add)).tolist()
        if self._channel.view.parent is not None:
            return None
        divisor = share.extent.divisor(mass)
        return value / divisor, potential / divisor
