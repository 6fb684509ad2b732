"""Judging a replay: each request against what was held at that moment, and against other policies.

A request is a hit if any cache in its user's reach has the file.
"""

import heapq
import math
import statistics
from collections import OrderedDict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from cachetools import LRUCache

from agentd.workloads.caching.demand import UNLISTED, Demand
from agentd.workloads.caching.network import Catalogue, Group
from agentd.workloads.caching.stream import REQUESTS_PER_SLOT
from agentd.workloads.locality import HoldingChange

# Caches start empty, so this share of the requests is left out of the figures.
WARM_UP = 0.2
# Events' times are rounded to this. A request must not be served by a change that it caused.
TICK_SECONDS = 1e-6

SizeOf = Callable[[int], float]


class Policy(Protocol):
    """One cache under one of the usual eviction policies."""

    @property
    def held(self) -> Container[int]: ...

    def on_hit(self, file: int, count: float, n: int) -> None:
        """Note that this cache serves the n-th row of the trace."""

    def on_miss(self, file: int, count: float, n: int) -> bool:
        """Offer a file that no cache in reach has, and that can fit. Say whether it is taken."""


class Lru:
    def __init__(self, capacity: int, size: SizeOf) -> None:
        self.held: LRUCache[int, float] = LRUCache(capacity, lambda size: size)
        self._size = size

    def on_hit(self, file: int, count: float, n: int) -> None:
        self.held.get(file)

    def on_miss(self, file: int, count: float, n: int) -> bool:
        self.held[file] = self._size(file)
        return True


class S3Fifo:
    """The S3-FIFO policy of Yang, Zhang, Qiu, Yue and Rashmi (2023).

    A new file waits in a small queue, and moves to the main one if it is hit there. A ghost queue
    remembers those that were not, and they go straight to the main queue when they return.
    """

    SMALL_SHARE, MOST_HITS = 0.1, 3

    def __init__(self, capacity: int, size: SizeOf) -> None:
        self.held: dict[int, int] = {}
        """It maps each file to the hits that it has not yet spent."""
        self._capacity = capacity
        self._small, self._main, self._ghost = _Queue(size), _Queue(size), _Queue(size)
        self._size = size

    def on_hit(self, file: int, count: float, n: int) -> None:
        self.held[file] = min(self.held[file] + 1, self.MOST_HITS)

    def on_miss(self, file: int, count: float, n: int) -> bool:
        is_known = self._ghost.discard(file)
        while self.held and self._small.size + self._main.size + self._size(file) > self._capacity:
            is_full = self._small.size >= self.SMALL_SHARE * self._capacity or not self._main.files
            (self._leave_small if is_full else self._leave_main)()
        (self._main if is_known else self._small).add(file)
        self.held[file] = 0
        return True

    def _leave_small(self) -> None:
        if self.held[file := self._small.pop()]:
            self.held[file] = 0
            self._main.add(file)
            return
        del self.held[file]
        self._ghost.add(file)
        while self._ghost.files and self._ghost.size > (1 - self.SMALL_SHARE) * self._capacity:
            self._ghost.pop()

    def _leave_main(self) -> None:
        if self.held[file := self._main.pop()]:
            self.held[file] -= 1
            self._main.add(file)
        else:
            del self.held[file]


class _Queue:
    def __init__(self, size: SizeOf) -> None:
        self.files: OrderedDict[int, float] = OrderedDict()
        self.size = 0.0
        self._size = size

    def add(self, file: int) -> None:
        self.files[file] = self._size(file)
        self.size += self.files[file]

    def pop(self) -> int:
        self.discard(file := next(iter(self.files)))
        return file

    def discard(self, file: int) -> bool:
        size = self.files.pop(file, 0)
        self.size = self.size - size if self.files else 0
        return size > 0


class FadingLfu:
    """A miss is taken if it is asked for more, for its size, than all that it would push out."""

    def __init__(self, capacity: int, size: SizeOf, half_life: float) -> None:
        """`half_life` is in requests at all caches."""
        self.held: set[int] = set()
        self._room = float(capacity)
        self._size = size
        self._half_life = half_life
        self._counts: dict[int, tuple[float, int]] = {}
        """Each count comes with the number of the request at which it was taken."""
        self._heap: list[tuple[float, int]] = []

    def on_hit(self, file: int, count: float, n: int) -> None:
        earlier, at = self._counts.get(file, (0.0, n))
        self._counts[file] = earlier * 2 ** ((at - n) / self._half_life) + count, n

    def on_miss(self, file: int, count: float, n: int) -> bool:
        self.on_hit(file, count, n)
        rank, leaving = self._rank(file), list[int]()
        while self._heap and self._room < self._size(file):
            stale, least = self._heap[0]
            if (fresh := self._rank(least)) != stale:
                heapq.heapreplace(self._heap, (fresh, least))
            elif fresh < rank:
                leaving.append(heapq.heappop(self._heap)[1])
                self._room += self._size(least)
            else:
                break
        is_taken = self._room >= self._size(file)
        self.held.difference_update(leaving)
        for kept in [file] if is_taken else leaving:
            heapq.heappush(self._heap, (self._rank(kept), kept))
            self.held.add(kept)
            self._room -= self._size(kept)
        return is_taken

    def _rank(self, file: int) -> float:
        """Return the logarithm of the count for its size, so that fading changes no order."""
        count, at = self._counts[file]
        return math.log2(count / self._size(file)) + at / self._half_life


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
