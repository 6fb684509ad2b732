"""Demand for a catalogue's files that arrives while the agents run, from their growing files."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from agentd.errors import InputError
from agentd.inputs.follower import Follower
from agentd.inputs.requests.files import RequestFile
from agentd.inputs.requests.logs import Request
from agentd.maths.arrays import Mask
from agentd.maths.coverage import Coverage
from agentd.maths.fading import FadingCounts
from agentd.workloads.caching.demand import UNLISTED, Demand
from agentd.workloads.caching.growing_log import GrowingLog, patience_for
from agentd.workloads.caching.network import CacheNetwork, numbers_of
from agentd.workloads.timeline import LiveTimeline

# A window forgets in so many steps, so memory does not grow with the rate of requests.
BUCKETS = 20

Pair = tuple[int, int]
"""It has the numbers of a user and a file."""


class _Window:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._clock = 0.0
        self._buckets: dict[int, tuple[float, defaultdict[Pair, float]]] = {}
        """Each bucket has the time of its first request, and its counts."""

    def add(self, pair: Pair, count: float, age: float) -> None:
        if age <= self._seconds:
            t = self._clock - age
            if (bucket := math.floor(t / self._seconds * BUCKETS)) not in self._buckets:
                self._buckets[bucket] = t, defaultdict(float)
            self._buckets[bucket][1][pair] += count

    def age(self, seconds: float) -> bool:
        """Let time pass, and say whether that changes the counts."""
        self._clock += seconds
        old = [n for n, (t, _) in self._buckets.items() if self._clock - t > self._seconds]
        for bucket in old:
            del self._buckets[bucket]
        return bool(old)

    def entries(self) -> Iterator[tuple[Pair, float, float]]:
        for t, counts in self._buckets.values():
            yield from ((pair, count, self._clock - t) for pair, count in counts.items())


class _Fading:
    def __init__(self, half_life: float) -> None:
        self._half_life = half_life
        self._counts = FadingCounts[Pair]()

    def add(self, pair: Pair, count: float, age: float) -> None:
        self._counts.add(pair, count * 2 ** (-age / self._half_life))

    def age(self, seconds: float) -> bool:
        self._counts.fade(seconds / self._half_life)
        return seconds > 0

    def entries(self) -> Iterator[tuple[Pair, float, float]]:
        return ((pair, count, 0) for pair, count in self._counts.counts().items())


class _LogCounts:
    """The counts of one log. What is `new` begins to age when it is first used."""

    def __init__(
        self, pair: Callable[[Request], Pair], make: Callable[[], _Window | _Fading]
    ) -> None:
        self._pair = pair
        self._make = make
        self.new, self.used = make(), make()
        self._is_changed = False

    def add(self, request: Request, age: float) -> None:
        self.new.add(self._pair(request), request.weight, age)
        self._is_changed = True

    def age(self, seconds: float) -> None:
        self.new.age(seconds)
        self._is_changed |= self.used.age(seconds)

    def use(self, seconds: float) -> bool:
        """Use the new counts, `seconds` after the last use. Say whether any count has changed."""
        is_changed, self._is_changed = self.used.age(seconds) or self._is_changed, False
        for entry in self.new.entries():
            self.used.add(*entry)
        self.new = self._make()
        return is_changed


class LiveDemand(LiveTimeline):
    """Requests count for a window, or fade, or count for ever."""

    def __init__(
        self,
        logs: Mapping[Path, Mask],
        network: CacheNetwork,
        files: Sequence[str],
        file_at: Callable[[Path], RequestFile],
        window: float | None,
        half_life: float | None,
    ) -> None:
        """Each of the `logs` comes with its agent's caches. Its unlisted users count as one."""
        users, numbers = numbers_of(network.users), numbers_of(files)

        def counts(unlisted: int) -> _LogCounts:
            return _LogCounts(
                lambda row: (users.get(row.user or "", unlisted), numbers.get(row.file, UNLISTED)),
                lambda: _Fading(half_life) if half_life else _Window(window or math.inf),
            )

        self._counts = [counts(len(users) + n) for n in range(len(logs))]
        self._logs = [
            GrowingLog(file_at(path), reader, forgets=bool(window or half_life))
            for path, reader in zip(logs, self._counts, strict=True)
        ]
        self._reach = np.vstack([network.reach, *(own | network.anyone for own in logs.values())])
        self.patience_seconds = patience_for(window or half_life)
        self._files = len(files)
        self._t: float | None = None
        self._function: Coverage | None = None

    @property
    def followers(self) -> Sequence[Follower[object]]:
        return [log.follower for log in self._logs]

    def poll(self, complain: Callable[[InputError], None]) -> bool:
        return any([log.poll(complain) for log in self._logs])  # noqa: C419 (all must be read)

    def at(self, t: float) -> Coverage:
        passed, self._t = 0 if self._t is None else max(t - self._t, 0), t
        changes = [counts.use(passed) for counts in self._counts]
        if self._function is None or any(changes):
            self._function = self._served([counts.used for counts in self._counts])
        return self._function

    def at_start(self) -> Coverage:
        return self._served([counts.new for counts in self._counts])

    def _served(self, stores: Sequence[_Window | _Fading]) -> Coverage:
        entries = [entry for store in stores for entry in store.entries()]
        users, files = np.array([pair for pair, _, _ in entries], np.int64).reshape(-1, 2).T
        weights = np.array([count for _, count, _ in entries], float)
        return Demand(self._reach, self._files, users, files, weights, weights * 0).served()
