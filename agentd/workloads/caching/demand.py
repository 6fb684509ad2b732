"""Who asks for which file, which caches they reach, and the coverage function that follows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from agentd.maths.arrays import Floats, Ints, Mask, generator
from agentd.maths.coverage import Coverage, Covers
from agentd.maths.fixed import Extent

CACHES_IN_REACH = 2
UNLISTED = -1
"""This numbers any file that no cache may hold. Its requests count, and are never served."""


@dataclass(frozen=True)
class Demand:
    """Requests as rows, in order of time. Element c × files + f is file f at cache c."""

    reach: Mask
    """It has a row for each user and a column for each cache."""
    files: int
    user_of: Ints
    file_of: Ints
    counts: Floats
    times: Floats
    total: float = 0.0
    """This is the sum of all agents' counts, where that is known."""

    def known_to(self, caches: Mask) -> "Demand":
        """Return the requests of those users who report to these caches."""
        parts = [self._rows_by_home[cache] for cache in np.flatnonzero(caches)]
        rows = np.sort(np.concatenate([np.zeros(0, np.int64), *parts]))
        users, user_of = np.unique(self.user_of[rows], return_inverse=True)
        kept = self.file_of[rows], self.counts[rows], self.times[rows]
        return Demand(self.reach[users], self.files, user_of, *kept, self.total)

    def between(self, start: int, stop: int) -> "Demand":
        rows = slice(start, stop)
        kept = self.user_of[rows], self.file_of[rows], self.counts[rows], self.times[rows]
        return Demand(self.reach, self.files, *kept)

    def served(self) -> Coverage:
        """Return f, which is the share of requests that a cache in reach serves."""
        return self.weighed(slice(None), self.counts, self.total)

    def weighed(self, rows: slice, counts: Floats, total: float = 0.0) -> Coverage:
        """Return f for some rows with other counts. The items stay those of all the rows."""
        covers, item_of, items = self._items
        # Unlisted files have the one item beyond the last.
        weights = np.bincount(item_of[rows], counts, items + 1)[:items].astype(float)
        extent = Extent(float(weights.max(initial=0)), items, float(counts.sum()), total)
        return Coverage(covers, weights, extent)

    @cached_property
    def _items(self) -> tuple[Covers, Ints, int]:
        """Return the covers, each row's item, and their number. An item is a user and a file."""
        listed = self.file_of != UNLISTED
        # On a 32-bit machine, the product could overflow the default integer.
        pairs = (self.user_of.astype(np.int64) * self.files + self.file_of)[listed]
        items, inverse = np.unique(pairs, return_inverse=True)
        item_of = np.full(len(listed), len(items))
        item_of[listed] = inverse

        users, files = np.divmod(items, self.files or 1)
        reached, caches = np.nonzero(self.reach)
        degrees = np.bincount(reached, minlength=len(self.reach))
        item = np.arange(len(items)).repeat(counts := degrees[users])
        skips = (degrees.cumsum() - degrees)[users] - (counts.cumsum() - counts)
        by = caches[np.arange(len(item)) + skips[item]].astype(np.int64) * self.files + files[item]
        return Covers(item, by, self.reach.shape[1] * self.files), item_of, len(items)

    @cached_property
    def _rows_by_home(self) -> list[Ints]:
        home = homes(self.reach)[self.user_of]
        ends = np.bincount(home, minlength=self.reach.shape[1]).cumsum()
        return np.split(np.argsort(home, kind="stable"), ends[:-1])

    def reshuffled(self, seed: int, period: int) -> "Demand":
        """Give the same popularities to other files."""
        order = generator(seed, "shift", period).permutation(self.files)
        return replace(self, file_of=order[self.file_of]) if period else self


def homes(reach: Mask) -> Ints:
    """Return the one cache that knows each user's demand. Those in reach take turns."""
    choices = (np.flatnonzero(row) if row.any() else range(len(row)) for row in reach)
    return np.array([near[user % len(near)] for user, near in enumerate(choices)], np.int64)


def random_distances(users: int, caches: int, seed: int) -> Floats:
    """Return the squared distances between random points of the unit square."""
    x, y = generator(seed, "reach").random((users + caches, 2)).T
    squared: Floats = np.subtract.outer(x[:users], x[users:]) ** 2
    squared += np.subtract.outer(y[:users], y[users:]) ** 2
    return squared


def random_reach(users: int, caches: int, seed: int) -> Mask:
    """Mark the caches in reach, at the radio range that gives a user two on average."""
    squared, last = random_distances(users, caches, seed), min(CACHES_IN_REACH, caches) * users - 1
    reach: Mask = squared <= np.partition(squared, last, axis=None)[last]
    return reach


def zipf_demand(reach: Mask, files: int, exponent: float) -> Demand:
    """Every user asks for the n-th file in proportion to n^−exponent."""
    # Rounded, because the last bit of a power differs between processors.
    popularity: Floats = np.round(1e6 * np.arange(1.0, files + 1) ** -exponent)
    user_of, file_of = np.divmod(np.arange(len(reach) * files), files)
    counts = popularity[file_of]
    return Demand(
        reach, files, user_of, file_of, counts, np.zeros(len(counts)), float(counts.sum())
    )
