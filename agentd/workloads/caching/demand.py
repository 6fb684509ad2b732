"""Who asks for which file, as numbers made from traces, and the coverage function that follows."""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from agentd.errors import InputError, count, listing
from agentd.inputs.notes import leave_note
from agentd.inputs.requests.files import Requests
from agentd.maths.arrays import Floats, Ints, Mask, generator
from agentd.maths.coverage import Coverage, Covers
from agentd.maths.fixed import Extent
from agentd.workloads.caching.network import ANYONE, CacheNetwork, numbers_of
from agentd.workloads.timeline import Timeline

# After so many half-lives a request is beyond the last digit.
LONGEST_HALF_LIVES = 60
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
    sizes: Floats | None = None
    """If the trace has sizes, each row has its file's or 0. No part of a demand keeps them."""

    @property
    def row_sizes(self) -> Floats:
        return np.ones(len(self.counts)) if self.sizes is None else self.sizes

    def in_bytes(self) -> "Demand":
        counts = self.counts * self.row_sizes
        return replace(self, counts=counts, total=float(counts.sum()))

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


def zipf_demand(reach: Mask, files: int, exponent: float) -> Demand:
    """Every user asks for the n-th file in proportion to n^−exponent."""
    # Rounded, because the last bit of a power differs between processors.
    popularity: Floats = np.round(1e6 * np.arange(1.0, files + 1) ** -exponent)
    user_of, file_of = np.divmod(np.arange(len(reach) * files), files)
    counts = popularity[file_of]
    return Demand(
        reach, files, user_of, file_of, counts, np.zeros(len(counts)), float(counts.sum())
    )


def common_demand(
    trace: Requests, network: CacheNetwork, files: Sequence[str], source: Path | None
) -> Demand:
    """Make the demand of one trace for all. Requests with no user go to the users in turn."""
    if trace.users is None:
        if source and len(network.users) > 1:
            problem = "the requests name no user, so they are dealt to these users in turn"
            leave_note(source, f"{problem}. If a column has the users, name it in user_column")
        turns = np.arange(len(trace.counts)) % len(network.users)
        return _demand(trace, turns, network, files)
    if (unlisted := network.unlisted(trace.users)) and ANYONE not in network.users:
        if len(unlisted) == len(trace.users):
            problem = (
                f"it lists none of the users who make requests, such as {listing(unlisted, 3)}"
            )
            raise InputError(source, problem, "Use the same names in both files")
        unserved = (
            f"no cache is in reach of {count(len(unlisted), 'user')}, whose requests are misses"
        )
        leave_note(source, unserved, private=listing(unlisted))
    network = network.with_users(unlisted, network.anyone)
    return _demand(trace, _renumbered(trace.users, network.users)[trace.user_of], network, files)


def own_demand(
    trace: Requests, network: CacheNetwork, files: Sequence[str], caches: Mask
) -> Demand:
    """Make the demand of one agent's trace. An unlisted user reaches that agent's caches."""
    users = trace.users or ("",)
    network = network.with_users(network.unlisted(users), caches | network.anyone)
    numbers, place = np.unique(_renumbered(users, network.users), return_inverse=True)
    own = replace(network, reach=network.reach[numbers])
    return _demand(trace, place[trace.user_of], own, files)


def joined(parts: Sequence[Demand], caches: int, files: int) -> Demand:
    """Join several agents' own requests into one demand, whose total only a view can add up."""
    firsts = np.cumsum([0, *(len(part.reach) for part in parts)])
    reach = np.vstack([np.zeros((0, caches), bool), *(part.reach for part in parts)])
    rows = [
        (part.user_of + first, part.file_of, part.counts, part.times)
        for part, first in zip(parts, firsts, strict=False)
    ]
    user_of, file_of, counts, times = map(
        np.concatenate, zip(*rows, [np.zeros(0, np.int64)] * 4, strict=True)
    )
    order = np.argsort(times, kind="stable")
    return Demand(reach, files, user_of[order], file_of[order], counts[order], times[order])


def most_asked(trace: Requests, most: int | None, without: Container[str]) -> tuple[str, ...]:
    """Return the files that are most asked for, in the order of the input."""
    ranked = np.argsort(-np.bincount(trace.file_of, trace.counts), kind="stable").tolist()
    allowed = [file for file in ranked if trace.files[file] not in without]
    return tuple(trace.files[file] for file in sorted(allowed[:most]))


def _demand(trace: Requests, user_of: Ints, network: CacheNetwork, files: Sequence[str]) -> Demand:
    file_of = _renumbered(trace.files, files)[trace.file_of]
    times = np.zeros(len(user_of)) if trace.times is None else trace.times
    order = np.argsort(times, kind="stable")
    columns = user_of[order], file_of[order], trace.counts[order], times[order]
    each = np.array([trace.sizes.get(file, 0.0) for file in trace.files])
    sizes = each[trace.file_of[order]] if trace.sizes else None
    return Demand(network.reach, len(files), *columns, float(trace.counts.sum()), sizes)


def _renumbered(names: Sequence[str], among: Sequence[str]) -> Ints:
    numbers = numbers_of(among)
    return np.array([numbers.get(name, UNLISTED) for name in names], np.int64)


class PastDemand(Timeline):
    """The requests of a trace that have been made so far, in a window or fading."""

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
