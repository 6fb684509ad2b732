"""Judging a replay: each request against what was held at that moment, and against other policies.

A request is a hit if any cache in its user's reach has the file. A policy keeps what a miss brings
anyway, but each file that an agent takes is a fetch of its own from the origin.
"""

import hashlib
import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from agentd.workloads.caching.demand import UNLISTED, Demand
from agentd.workloads.caching.network import Catalogue, Group, numbers_of
from agentd.workloads.caching.policies import FadingLfu, Gdsf, Lru, Policy, S3Fifo
from agentd.workloads.caching.stream import REQUESTS_PER_SLOT
from agentd.workloads.locality import POLICIES, HoldingChange, split_element

# Caches start empty, so this share of the requests is left out of the figures.
WARM_UP = 0.2
# Events' times are rounded to this. A request must not be served by a change that it caused.
TICK_SECONDS = 1e-6

Route = Callable[[Group, int], Group]
"""It takes the caches in reach and a file, and returns those that are asked, in their order."""


@dataclass
class _Served:
    """This adds up what the caches served and fetched after the warm-up."""

    hits: float = 0
    hit_bytes: float = 0
    insertions: int = 0
    fetched_bytes: float = 0

    def add(self, hits: float, size: float) -> None:
        self.hits, self.hit_bytes = self.hits + hits, self.hit_bytes + hits * size


@dataclass(frozen=True)
class Trace:
    demand: Demand
    caches: Sequence[str]
    catalogue: Catalogue
    capacity: int
    speedup: float
    nearest: Callable[[], Sequence[Group]]
    """It returns the caches in each user's reach, with the nearest first."""
    counts_bytes: bool

    def judge(self, changes: Iterable[HoldingChange], seconds: float) -> dict[str, Any]:
        demand = self.demand
        times = (demand.times - demand.times[0]) / self.speedup
        count = int(np.searchsorted(times, seconds + TICK_SECONDS))
        first, nearest = int(WARM_UP * count), self.nearest()
        if not (whole := float(demand.counts[first:count].sum())):
            return {}
        volume = float(demand.counts[first:count] @ demand.row_sizes[first:count]) or math.inf

        def origin_share(served: _Served) -> float:
            return 1 - (served.hit_bytes - served.fetched_bytes) / volume

        ours = self._as_held(changes, times[:count].tolist(), first, nearest)
        details = {
            "hit_ratio": ours.hits / whole,
            "byte_hit_ratio": ours.hit_bytes / volume,
            "origin_share": origin_share(ours),
            "insertions_per_request": ours.insertions / whole,
        }
        baselines = {}
        for name, (make, route) in self._policies().items():
            policies = [make() for _ in self.caches]
            served = self._under_policy(policies, route, range(first, count), nearest)
            baselines[name] = served.hits / whole
            details[f"{name}_origin_share"] = origin_share(served)
            details[f"{name}_insertions_per_request"] = served.insertions / whole
        notes = list(self._verdict(details, baselines))
        return {"details": details, "baselines": baselines, "notes": notes}

    def _verdict(self, details: dict[str, float], hits: dict[str, float]) -> Iterator[str]:
        """Name the best policy if it beats the agents, by the measure that they went for."""
        if self.counts_bytes:
            shares = {name: details[f"{name}_origin_share"] for name in hits}
            best, ours = min(shares, key=shares.__getitem__), details["origin_share"]
            is_better, deed = shares[best] < ours, f"takes {shares[best]:.1%} from the origin"
        else:
            best, ours = max(hits, key=hits.__getitem__), details["hit_ratio"]
            is_better, deed = hits[best] > ours, f"has {hits[best]:.1%} of hits"
        if is_better:
            told = f"{POLICIES[best]} {deed}, against {ours:.1%}, and needs no agent"
            yield f"a plain policy does better on this trace: {told}"

    def _requests(self, count: int) -> Iterator[tuple[int, int, float, float]]:
        demand = self.demand
        columns = demand.user_of, demand.file_of, demand.counts, demand.row_sizes
        return zip(*(column[:count].tolist() for column in columns), strict=True)

    def _as_held(
        self,
        changes: Iterable[HoldingChange],
        times: list[float],
        first: int,
        nearest: Sequence[Group],
    ) -> _Served:
        held, upcoming, served = set[str](), list(changes)[::-1], _Served()
        owners = numbers_of(self.caches)
        files, rows = self.catalogue.files, list(self._requests(len(self.demand.counts)))
        sizes = {files[file]: size for _, file, _, size in rows if file != UNLISTED}
        for n, (user, file, count, size) in enumerate(rows[: len(times)]):
            while upcoming and upcoming[-1][0] < times[n] - TICK_SECONDS:
                _, added, removed = upcoming.pop()
                held.difference_update(removed)
                held.update(added)
                for element in added if n >= first else ():
                    served.insertions += 1
                    served.fetched_bytes += sizes.get(split_element(element, owners)[1], 0)
            asked = nearest[user] if n >= first and file != UNLISTED else ()
            if any(f"{self.caches[owner]}/{files[file]}" in held for owner in asked):
                served.add(count, size)
        return served

    def _policies(self) -> dict[str, tuple[Callable[[], Policy], Route]]:
        capacity, sizes = self.capacity, self.catalogue.sizes
        typical = statistics.geometric_mean(sizes.values()) if sizes else 1
        half_life = REQUESTS_PER_SLOT * len(self.caches) * max(capacity / typical, 1)

        def s3fifo() -> Policy:
            return S3Fifo(capacity, self._size, typical)

        def siblings(reach: Group, file: int) -> Group:
            return reach

        return {
            "lru": (lambda: Lru(capacity, self._size), siblings),
            "s3fifo": (s3fifo, siblings),
            "lfu": (lambda: FadingLfu(capacity, self._size, half_life), siblings),
            "gdsf": (lambda: Gdsf(capacity, self._size), siblings),
            "hashing": (s3fifo, cache(self._rendezvous)),
        }

    def _rendezvous(self, reach: Group, file: int) -> Group:
        def weight(owner: int) -> bytes:
            key = f"{self.caches[owner]}/{self.catalogue.files[file]}"
            return hashlib.blake2b(key.encode(errors="replace"), digest_size=8).digest()

        return (max(reach, key=weight),)

    def _under_policy(
        self, caches: Sequence[Policy], route: Route, judged: range, nearest: Sequence[Group]
    ) -> _Served:
        """A miss goes to the first cache asked. A row that counts several is that many in a row."""
        served = _Served()
        for n, (user, file, count, size) in enumerate(self._requests(judged.stop)):
            if not (count and nearest[user] and self._size(file) <= self.capacity):
                continue
            asked = route(nearest[user], file)
            if server := next((caches[c] for c in asked if file in caches[c].held), None):
                server.on_hit(file, count, n)
                served.add(count if n in judged else 0, size)
            elif caches[asked[0]].on_miss(file, count, n) and n in judged:
                served.insertions += 1
                served.add(max(count - 1, 0), size)
        return served

    def _size(self, file: int) -> float:
        if file == UNLISTED:
            return math.inf
        return self.catalogue.size(self.catalogue.files[file]) or math.inf
