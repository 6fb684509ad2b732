"""Who asks for which file, which caches they reach, and the coverage function that follows."""

from dataclasses import dataclass, replace

import numpy as np

from agentd.maths.arrays import Floats, Ints, Mask, generator
from agentd.maths.coverage import Coverage, Covers
from agentd.maths.fixed import Extent

CACHES_IN_REACH = 2
UNLISTED = -1
"""The number of a file that no cache may hold. Its requests count, and are never served."""


@dataclass(frozen=True)
class Demand:
    """Requests as rows, in order of time. Element c × files + f is file f at cache c."""

    reach: Mask
    """Users × caches."""
    files: int
    user_of: Ints
    file_of: Ints
    counts: Floats
    times: Floats
    total: float = 0.0
    """Of all agents' counts, where that is known."""

    def known_to(self, caches: Mask) -> "Demand":
        """The requests of those users who report to these caches."""
        rows = caches[homes(self.reach)][self.user_of]
        users, user_of = np.unique(self.user_of[rows], return_inverse=True)
        kept = self.file_of[rows], self.counts[rows], self.times[rows]
        return Demand(self.reach[users], self.files, user_of, *kept, self.total)

    def between(self, start: int, stop: int) -> "Demand":
        rows = slice(start, stop)
        kept = self.user_of[rows], self.file_of[rows], self.counts[rows], self.times[rows]
        return Demand(self.reach, self.files, *kept)

    def served(self) -> Coverage:
        """The share of requests that a cache in reach serves. An item is a user and a file."""
        listed = self.file_of != UNLISTED
        # On a 32-bit machine, the product could overflow the default integer.
        pairs = (self.user_of.astype(np.int64) * self.files + self.file_of)[listed]
        items, item_of = np.unique(pairs, return_inverse=True)
        weights = np.bincount(item_of, self.counts[listed], len(items)).astype(float)
        item, cache = np.nonzero(self.reach[items // self.files])
        by = cache * self.files + items[item] % self.files
        extent = Extent(
            float(weights.max(initial=0)), len(items), float(self.counts.sum()), self.total
        )
        return Coverage(Covers(item, by, self.reach.shape[1] * self.files), weights, extent)

    def reshuffled(self, seed: int, period: int) -> "Demand":
        """The same popularities, for other files."""
        order = generator(seed, "shift", period).permutation(self.files)
        return replace(self, file_of=order[self.file_of]) if period else self


def homes(reach: Mask) -> Ints:
    """The one cache that knows each user's demand: of those in reach, each takes its turn."""
    choices = np.where(reach.any(axis=1, keepdims=True), reach, True)
    turn = np.arange(len(reach)) % choices.sum(axis=1)
    home: Ints = (choices.cumsum(axis=1) <= turn[:, None]).sum(axis=1)
    return home


def random_reach(users: int, caches: int, seed: int) -> Mask:
    """Random points of the unit square, with the radio range that gives two caches on average."""
    points = generator(seed, "reach").random((users + caches, 2))
    squared = ((points[:users, None] - points[users:]) ** 2).sum(axis=2)
    reach: Mask = squared <= np.sort(squared, axis=None)[min(CACHES_IN_REACH, caches) * users - 1]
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
