"""Judging a replay: each request against what was held at that moment, and against other policies.

A request is a hit if any cache in its user's reach has the file.
"""

import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from agentd.workloads.caching.catalogue import Catalogue
from agentd.workloads.caching.demand import UNLISTED, Demand
from agentd.workloads.caching.policies import FadingLfu, Lru, Policy, S3Fifo
from agentd.workloads.caching.reach import Group
from agentd.workloads.caching.stream import REQUESTS_PER_SLOT
from agentd.workloads.locality import HoldingChange

# Caches start empty, so this share of the requests is left out of the figures.
WARM_UP = 0.2
# Events' times are rounded to this. A request must not be served by a change that it caused.
TICK_SECONDS = 1e-6


@dataclass(frozen=True)
class Trace:
    demand: Demand
    caches: Sequence[str]
    catalogue: Catalogue
    capacity: int
    speedup: float
    nearest: Callable[[], Sequence[Group]]
    """It returns the caches in each user's reach, with the nearest first."""

    def judge(
        self, changes: Iterable[HoldingChange], seconds: float
    ) -> dict[str, dict[str, float]]:
        times = (self.demand.times - self.demand.times[0]) / self.speedup
        count = int(np.searchsorted(times, seconds + TICK_SECONDS))
        first, nearest = int(WARM_UP * count), self.nearest()
        if not (whole := float(self.demand.counts[first:count].sum())):
            return {}
        hits, insertions = self._as_held(changes, times[:count].tolist(), first, nearest)
        details = {"hit_ratio": hits / whole, "insertions_per_request": insertions / whole}
        baselines = {}
        for name, make in self._policies().items():
            hits, insertions = self._under_policy(
                [make() for _ in self.caches], first, count, nearest
            )
            baselines[name] = hits / whole
            details[f"{name}_insertions_per_request"] = insertions / whole
        return {"details": details, "baselines": baselines}

    def _requests(self, count: int) -> Iterator[tuple[int, int, float]]:
        columns = self.demand.user_of, self.demand.file_of, self.demand.counts
        return zip(*(column[:count].tolist() for column in columns), strict=True)

    def _as_held(
        self,
        changes: Iterable[HoldingChange],
        times: list[float],
        first: int,
        nearest: Sequence[Group],
    ) -> tuple[float, int]:
        held, upcoming = set[str](), list(changes)[::-1]
        hits, insertions = 0.0, 0
        for n, (user, file, count) in enumerate(self._requests(len(times))):
            while upcoming and upcoming[-1][0] < times[n] - TICK_SECONDS:
                _, added, removed = upcoming.pop()
                held.difference_update(removed)
                held.update(added)
                insertions += len(added) if n >= first else 0
            if n >= first and file != UNLISTED:
                name = self.catalogue.files[file]
                hits += count * any(f"{self.caches[c]}/{name}" in held for c in nearest[user])
        return hits, insertions

    def _policies(self) -> dict[str, Callable[[], Policy]]:
        capacity, sizes = self.capacity, self.catalogue.sizes
        typical = statistics.geometric_mean(sizes.values()) if sizes else 1
        half_life = REQUESTS_PER_SLOT * len(self.caches) * max(capacity / typical, 1)
        return {
            "lru": lambda: Lru(capacity, self._size),
            "s3fifo": lambda: S3Fifo(capacity, self._size),
            "lfu": lambda: FadingLfu(capacity, self._size, half_life),
        }

    def _under_policy(
        self, caches: Sequence[Policy], first: int, last: int, nearest: Sequence[Group]
    ) -> tuple[float, int]:
        """A miss goes to the nearest cache. A row that counts several is that many in a row."""
        hits, insertions = 0.0, 0
        for n, (user, file, count) in enumerate(self._requests(last)):
            if not (count and (reach := nearest[user]) and self._size(file) <= self.capacity):
                continue
            if server := next((caches[c] for c in reach if file in caches[c].held), None):
                server.on_hit(file, count, n)
                hits += count if n >= first else 0
            elif caches[reach[0]].on_miss(file, count, n) and n >= first:
                insertions += 1
                hits += max(count - 1, 0)
        return hits, insertions

    def _size(self, file: int) -> float:
        if file == UNLISTED:
            return math.inf
        return self.catalogue.size(self.catalogue.files[file]) or math.inf
