"""Users who reach the same caches are one group. The caches of a group are partners."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np

from agentd.maths.arrays import Mask
from agentd.workloads.caching.traces import CacheNetwork

Group = tuple[int, ...]


def group_of(row: Mask) -> Group:
    return tuple(np.flatnonzero(row).tolist())


def home_of(group: Group, own: Group) -> int:
    """Return the one of an agent's own caches that counts this group's requests."""
    return next((cache for cache in own if cache in group), own[0])


class Groups:
    """What the common table of reach says."""

    def __init__(self, network: CacheNetwork) -> None:
        self._network = network

    @cached_property
    def by_user(self) -> dict[str, Group]:
        distinct: dict[Group, Group] = {}
        groups = (distinct.setdefault(one, one) for one in map(group_of, self._network.reach))
        return dict(zip(self._network.users, groups, strict=True))

    @cached_property
    def by_cache(self) -> list[list[Group]]:
        groups: list[list[Group]] = [[] for _ in self._network.caches]
        for group in dict.fromkeys(self.by_user.values()):
            for cache in group:
                groups[cache].append(group)
        return groups

    def overlaps(self) -> Iterator[tuple[int, int]]:
        seen: set[tuple[int, int]] = set()
        for group in dict.fromkeys(self.by_user.values()):
            fresh = [pair for pair in combinations(group, 2) if pair not in seen]
            seen.update(fresh)
            yield from fresh
