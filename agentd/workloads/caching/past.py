"""A trace as it is played: at each time, only the requests that have come."""

import math
from functools import lru_cache

import numpy as np

from agentd.maths.arrays import Floats
from agentd.maths.coverage import Coverage
from agentd.workloads.caching.demand import Demand
from agentd.workloads.timeline import Timeline

# After so many half-lives a request is beyond the last digit.
LONGEST_HALF_LIVES = 60


class Past(Timeline):
    def __init__(
        self,
        demand: Demand,
        start: float,
        speedup: float,
        window: float | None,
        half_life: float | None,
    ) -> None:
        self._demand = demand
        self._start = start
        self._speedup = speedup
        self._half_life = half_life
        self._longest = window or LONGEST_HALF_LIVES * (half_life or math.inf)
        self._build = lru_cache(maxsize=1)(self._weighed)

    def at(self, t: float) -> Coverage:
        now = self._start + self._speedup * t
        first, stop = np.searchsorted(self._demand.times, [now - self._longest, now]).tolist()
        return self._build(first, stop, now if self._half_life else 0)

    def _weighed(self, first: int, stop: int, now: float) -> Coverage:
        demand, rows = self._demand, slice(first, stop)
        counts = faded(demand.counts[rows], now - demand.times[rows], self._half_life)
        return demand.weighed(rows, counts)


def faded(counts: Floats, ages: Floats, half_life: float | None) -> Floats:
    return counts * np.exp2(-ages / half_life) if half_life else counts
