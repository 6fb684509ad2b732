"""The files that caches may hold, and the caches that each user reaches.

Users who reach the same caches are one group. The caches of a group are partners.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np

from agentd.inputs.lists import read_names
from agentd.maths.arrays import Floats, Mask, generator

CACHES_IN_REACH = 2
ANYONE = "*"
"""In a table of reach, this user stands for all whom the table does not list."""

Group = tuple[int, ...]


@dataclass(frozen=True)
class Catalogue:
    files: Sequence[str]
    sizes: Mapping[str, float] | None = None
    """A file that is not among them has no known size, and cannot be held."""

    @cached_property
    def numbers(self) -> dict[str, int]:
        return numbers_of(self.files)

    def size(self, file: str) -> float | None:
        if file not in self.numbers:
            return None
        return 1 if self.sizes is None else self.sizes.get(file)

    def sizes_of(self, files: Iterable[str]) -> dict[str, float] | None:
        sizes = self.sizes
        return None if sizes is None else {file: sizes[file] for file in files if file in sizes}


@dataclass(frozen=True, eq=False)
class CacheNetwork:
    """The table of reach, which all agents have."""

    users: tuple[str, ...]
    caches: tuple[str, ...]
    reach: Mask

    @classmethod
    def read(cls, path: Path) -> "CacheNetwork":
        pairs = read_names(path, "user", "cache")
        users, caches = (numbers_of(dict.fromkeys(names)) for names in zip(*pairs, strict=True))
        reach = np.zeros((len(users), len(caches)), bool)
        for user, cache in pairs:
            reach[users[user], caches[cache]] = True
        return cls(tuple(users), tuple(caches), reach)

    @property
    def contents(self) -> tuple[object, ...]:
        return self.users, self.caches, self.reach

    @property
    def anyone(self) -> Mask:
        """Mark the caches that unlisted users reach."""
        if ANYONE in self.users:
            return np.array(self.reach[self.users.index(ANYONE)])
        return np.zeros(len(self.caches), bool)

    def unlisted(self, users: Sequence[str]) -> tuple[str, ...]:
        known = set(self.users)
        return tuple(user for user in users if user not in known)

    def with_users(self, users: tuple[str, ...], their_reach: Mask) -> "CacheNetwork":
        rows = np.broadcast_to(their_reach, (len(users), len(self.caches)))
        return CacheNetwork(self.users + users, self.caches, np.vstack([self.reach, rows]))

    @cached_property
    def group_by_user(self) -> dict[str, Group]:
        distinct: dict[Group, Group] = {}
        groups = (distinct.setdefault(group, group) for group in map(group_of, self.reach))
        return dict(zip(self.users, groups, strict=True))

    @cached_property
    def groups_by_cache(self) -> list[list[Group]]:
        groups: list[list[Group]] = [[] for _ in self.caches]
        for group in dict.fromkeys(self.group_by_user.values()):
            for cache in group:
                groups[cache].append(group)
        return groups

    def overlaps(self) -> Iterator[tuple[int, int]]:
        seen: set[tuple[int, int]] = set()
        for group in dict.fromkeys(self.group_by_user.values()):
            fresh = [pair for pair in combinations(group, 2) if pair not in seen]
            seen.update(fresh)
            yield from fresh


def group_of(row: Mask) -> Group:
    return tuple(np.flatnonzero(row).tolist())


def home_of(group: Group, own: Group) -> int:
    """Return the one of an agent's own caches that counts this group's requests."""
    return next((cache for cache in own if cache in group), own[0])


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


def numbers_of(names: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names)}
