"""Sensors estimate their own conditional variances, in rounds with their neighbours."""

from dataclasses import dataclass

import numpy as np

from agentd.maths.diffusion import Diffusion, sparse_precision
from agentd.maths.functions import SetFunction
from agentd.maths.variance import ExplainedVariance
from agentd.workloads.capabilities import Estimator, Neighbourhood, ShareEstimate


@dataclass(frozen=True)
class DiffusionEstimator(Estimator):
    name = "diffusion"

    rounds: int

    def start(self, share: SetFunction, around: Neighbourhood) -> ShareEstimate | None:
        assert isinstance(share, ExplainedVariance)
        sensors = np.flatnonzero(np.isin(around.owners, list(around.graph)))
        if not len(sensors):
            return None
        owners = around.owners[sensors]
        rows = {a: np.flatnonzero(owners == a) for a in (around.me, *around.neighbours)}
        widest = int(np.bincount(owners).max())
        adjacent = np.array([np.isin(owners, [a, *around.graph[a]]) for a in owners.tolist()])
        precision = sparse_precision(share.covariance[np.ix_(sensors, sensors)], adjacent)
        diffusion = Diffusion(precision, rows[around.me], around.rng)

        async def estimate(selection: list[int]) -> float:
            diffusion.observe(np.searchsorted(sensors, selection).tolist())
            samples = []
            for _ in range(self.rounds):
                heard = await around.exchange(np.resize(diffusion.z, widest))
                theirs = ((rows[a], z[: len(rows[a])]) for a, z in heard.items())
                samples.append(diffusion.step(theirs))
            # The first rounds still remember the last selection.
            return share.explained(float(np.mean(samples[len(samples) // 5 :])), selection)

        return estimate
