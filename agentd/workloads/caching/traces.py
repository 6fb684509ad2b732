"""From the names in traces and tables of reach to a `Demand` in numbers."""

from collections.abc import Container, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agentd.errors import InputError, count, listing
from agentd.inputs.lists import read_names
from agentd.inputs.notes import leave_note
from agentd.inputs.requests.files import Requests
from agentd.maths.arrays import Ints, Mask
from agentd.workloads.caching.demand import UNLISTED, Demand

ANYONE = "*"
"""In a table of reach, this user stands for all whom the table does not list."""


class CacheNetwork(NamedTuple):
    users: tuple[str, ...]
    caches: tuple[str, ...]
    reach: Mask

    @classmethod
    def read(cls, path: Path) -> "CacheNetwork":
        pairs = read_names(path, "user", "cache")
        users, caches = (_numbers(dict.fromkeys(names)) for names in zip(*pairs, strict=True))
        reach = np.zeros((len(users), len(caches)), bool)
        for user, cache in pairs:
            reach[users[user], caches[cache]] = True
        return cls(tuple(users), tuple(caches), reach)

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
    own = network._replace(reach=network.reach[numbers])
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
    return Demand(network.reach, len(files), *columns, float(trace.counts.sum()))


def _renumbered(names: Sequence[str], among: Sequence[str]) -> Ints:
    numbers = _numbers(among)
    return np.array([numbers.get(name, UNLISTED) for name in names], np.int64)


def _numbers(names: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names)}
