"""One cache's terms of f, where demand is a stream of requests for any files.

Single users ask too seldom to be told apart. So a file's popularity is pooled over the cache and
its partners, and a group of users counts by its traffic.
"""

from collections.abc import Callable, Collection, Container, Iterable, Mapping

import msgspec
import numpy as np

from agentd.maths.arrays import Floats
from agentd.maths.fading import FadingCounts
from agentd.workloads.caching.network import Group
from agentd.workloads.caching.pool import News, PooledCounts
from agentd.workloads.caching.sizes import Sizes
from agentd.workloads.locality import Holders, Terms

# With no half-life in seconds, counts halve in so many requests for each slot of the caches.
REQUESTS_PER_SLOT = 16
# So many files are counted for each slot, and so many at the least.
COUNTED_PER_SLOT, LEAST_COUNTED = 4, 10_000
# Of each cache's counts, at least so many are weighed.
LEAST_WEIGHED = 300
# A cache of more files would take more memory than a small machine has.
MOST_SIZED_SLOTS = 1_000_000
LONGEST_NAME = 1000
# Gains are taken anew when this share of the counts is new, or else after so many ticks.
NEW_SHARE, STALE_TICKS = 0.02, 10


class StreamTerms(Terms):
    is_estimated = True
    data_version = 1

    def __init__(
        self,
        owner: int,
        capacity: int,
        groups: Collection[Group],
        listed: Container[str] | None,
        has_sizes: bool,
        counts_bytes: bool,
        half_life: float | None,
    ) -> None:
        """`half_life` is in the seconds that `age` is given."""
        self.owner, self.capacity = owner, capacity
        self.least_requests = REQUESTS_PER_SLOT
        self.on_advance: Callable[[float, float], None] = lambda t, now: None
        self._partners = dict.fromkeys(
            sorted({cache for group in groups for cache in group} - {owner})
        )
        self._listed = listed
        self._half_life = half_life
        self._has_sizes, self._counts_bytes = has_sizes, counts_bytes
        self._sizes = Sizes()
        self._pool = PooledCounts(self._partners, self._sizes.known)
        self._files = FadingCounts[str]()
        self._pairs = FadingCounts[tuple[Group, str]]()
        self._withheld = FadingCounts[tuple[Group, str]](LEAST_COUNTED)
        self._traffic = FadingCounts[Group]()
        self._mass = 0.0
        """This is the faded sum of all requests' worth."""
        self._holders: Holders = {}
        self._sets: dict[int, set[str]] = {}
        """Only a followed log asks what is served, so these are made of the holders on demand."""
        self._top: dict[str, float] = {}
        self._new, self._new_ticks = 0.0, 0
        self._is_untold = False
        self._follow_capacity()

    def add(
        self,
        group: Group,
        file: str | None,
        count: float,
        size: float | None,
        age: float,
        is_withheld: bool = False,
    ) -> None:
        """Count a request of this cache's own users, perhaps for a file that cannot be held.

        One that `is_withheld` counts for its file only from `admit` on.
        """
        is_named = file is not None and len(file) <= LONGEST_NAME and self._is_listed(file)
        if file and size and is_named and self._has_sizes and not is_withheld:
            self.sizes_version += self._sizes.on_logged(file, size)
            self._follow_capacity()
        self._pool.requests += count
        self._pass_requests(count)
        count *= 2 ** (-age / self._half_life) if self._half_life else 1
        if group not in self._traffic:
            self._partners.update(dict.fromkeys(cache for cache in group if cache != self.owner))
        self._traffic.add(group, count)
        self._pool.add_request(group, count)
        self._new += count
        worth = (self._worth(file or "") or size or 0) if self._counts_bytes else 1
        self._mass += count * worth
        if file is not None and is_named:
            (self._withheld.add if is_withheld else self._count)((group, file), count)

    def admit(self, group: Group, file: str) -> None:
        """Count this group's withheld requests for the file."""
        if count := self._withheld.pop((group, file)):
            self._count((group, file), count)

    def age(self, seconds: float) -> None:
        if self._half_life:
            self._fade(seconds / self._half_life)

    def serves(self, group: Group, file: str) -> bool:
        """Say whether a cache of the group holds the file, as far as this one has heard."""
        for cache in self._holders.keys() - self._sets.keys():
            self._sets[cache] = set(self._holders[cache])
        return any(file in self._sets.get(cache, ()) for cache in group)

    def partners(self) -> Collection[int]:
        return self._partners

    def advance(self, t: float, now: float) -> None:
        self.on_advance(t, now)
        self._pool.on_tick()
        self._new_ticks += 1
        is_much = self._new > NEW_SHARE * self._traffic.total
        if self._new and (is_much or self._new_ticks >= STALE_TICKS):
            self._top = self._files.counts(self._pool.most_files)
            self._new, self._new_ticks, self._is_untold = 0, 0, bool(self._partners)
            self.gains_version += 1
            self._forget_sizes()
        if self._is_untold and self._pool.release(self._density):
            self.data_version, self._is_untold = self.data_version + 1, False

    def size(self, choice: str) -> float | None:
        if not self._is_listed(choice):
            return None
        return self._sizes.of(choice) if self._has_sizes else 1

    def sizes(self, choices: Iterable[str]) -> dict[str, float] | None:
        if not self._has_sizes:
            return None
        return {choice: size for choice in choices if (size := self.size(choice))}

    def pin_sizes(self, sizes: Mapping[str, float]) -> None:
        self._sizes.held = sizes

    def expect_sizes(self) -> None:
        self._sizes.guess_up_to = self.capacity

    def on_size(self, choice: str, size: float) -> None:
        if self._has_sizes:
            is_new = size != self._sizes.of(choice)
            self.gains_version += is_new
            self.sizes_version += is_new
            self._sizes.on_reported(choice, size)

    def on_holders(self, holders: Holders) -> None:
        old, self._holders = self._holders, holders
        self._sets = {n: files for n, files in self._sets.items() if holders.get(n) is old[n]}

    def gains(self, others: Holders, copies: Floats) -> dict[str, float]:
        pooled = dict.fromkeys([*self._top, *self._sizes.held], 0.0)
        traffic = {g: n for g, n in self._traffic.counts().items() if self.owner in g}
        for counts in self._pool.heard():
            for file, count in counts.files.counts().items():
                pooled[file] = pooled.get(file, 0) + count
            for group, count in counts.traffic.counts().items():
                traffic[group] = traffic.get(group, 0) + count
        if not (whole := sum(traffic.values())):
            return {}
        gains = {file: count + self._files.of(file) for file, count in pooled.items()}

        holders: dict[str, list[int]] = {}
        for number, files in enumerate(others.values()):
            for file in filter(gains.__contains__, files):
                holders.setdefault(file, []).append(number)
        holds = np.zeros((len(holders), len(others)))
        for row, numbers in enumerate(holders.values()):
            holds[row, numbers] = 1
        serves = np.array([[cache in group for group in traffic] for cache in others], float)
        servers = (holds @ serves.reshape(len(others), len(traffic))).astype(np.int64)
        unserved = copies[servers] @ np.array(list(traffic.values())) / whole
        for file, share in zip(holders, unserved.tolist(), strict=True):
            gains[file] *= share
        if self._counts_bytes:
            return {file: gain * self._worth(file) for file, gain in gains.items()}
        return gains

    def share(self, holders: Holders) -> tuple[float, float]:
        covered = 0.0
        for group in self._traffic.counts():
            held = dict.fromkeys(file for cache in group for file in holders.get(cache, ()))
            covered += sum(self._pairs.of((group, file)) * self._worth(file) for file in held)
        return min(covered, self._mass), self._mass

    def data(self, partner: int) -> bytes:
        return self._pool.news_for(partner)

    def on_data(self, partner: int, content: bytes) -> None:
        """Partners' requests age the counts too, so that busy and quiet caches fade alike."""
        news = msgspec.msgpack.decode(content, type=News)
        if not all(map(self._is_listed, news.files)):
            raise ValueError("a file is not in the catalogue")
        for file, size in zip(news.files, news.sizes if self._has_sizes else (), strict=False):
            if size:
                self.sizes_version += self._sizes.on_logged(file, size)
        self._follow_capacity()
        self._pass_requests(self._pool.requests_since(partner, news))
        self._pool.hear(partner, news)
        self.gains_version += 1
        self._forget_sizes()

    def on_restart(self, partner: int) -> None:
        self._pool.start_afresh(partner)
        self.data_version += 1

    def _count(self, pair: tuple[Group, str], count: float) -> None:
        self._files.add(pair[1], count)
        self._pairs.add(pair, count)
        if self._partners:
            self._pool.add_file(pair[1], count)

    def _worth(self, file: str) -> float:
        return (self._sizes.of(file) or 0) if self._counts_bytes else 1

    def _density(self, file: str, count: float) -> float:
        size = self.size(file)
        return count * self._worth(file) / size if size and size <= self.capacity else 0

    def _is_listed(self, file: str) -> bool:
        return self._listed is None or file in self._listed

    def _follow_capacity(self) -> None:
        """Count as many files as fit, and keep counts for a few times as many."""
        self._slots = self.capacity
        if self._has_sizes:
            # Small files are preferred, so more are held than the typical size says.
            slots = max(self.capacity / (self._sizes.typical or np.inf), len(self._sizes.held), 1)
            self._slots = int(min(slots, MOST_SIZED_SLOTS))
        self._files.most = self._pairs.most = max(LEAST_COUNTED, COUNTED_PER_SLOT * self._slots)
        self._pool.most_files = max(LEAST_WEIGHED, COUNTED_PER_SLOT * self._slots)

    def _pass_requests(self, count: float) -> None:
        if not self._half_life:
            each = max(REQUESTS_PER_SLOT * self._slots, self.least_requests)
            self._fade(count / each / (1 + len(self._partners)))

    def _fade(self, halvings: float) -> None:
        self._pool.halvings += halvings
        self._mass *= 2**-halvings
        for counts in (self._files, self._pairs, self._withheld, self._traffic):
            counts.fade(halvings)

    def _forget_sizes(self) -> None:
        counted = [self._files, *(counts.files for counts in self._pool.heard())]
        if len(self._sizes) > 3 * (sum(map(len, counted)) + len(self._sizes.held)) + LEAST_COUNTED:
            self._sizes.keep(lambda file: any(file in counts for counts in counted))
