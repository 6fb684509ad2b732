"""Femtocaching: which files each cache holds, so that users find them within reach.

The objective is that of Clark, Alomair, Bushnell and Poovendran (2015), as a share of all requests.
An agent's share is the demand of the users who report to its caches.
"""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta

from agentd.errors import InputError, listing
from agentd.maths.arrays import Mask, digest
from agentd.maths.matroids import Partition
from agentd.settings import Count, Positive, Size
from agentd.workloads.base import Instance, Workload, is_per_agent, own_path
from agentd.workloads.demand import UNLISTED, Demand, random_reach, zipf_demand
from agentd.workloads.limits import MOST_ELEMENTS, require_at_most
from agentd.workloads.placement import Placement
from agentd.workloads.requests import Requests, read_reach, read_requests
from agentd.workloads.table import distinct_names, read_table
from agentd.workloads.timeline import Periods, Replay, Timeline

PAPER_FILES = 10
MOST_GENERATED_ROWS = 5_000_000

Loader = Callable[[Placement, Collection[int]], Demand]


class Network(NamedTuple):
    users: tuple[str, ...]
    caches: tuple[str, ...]
    reach: Mask


class Caching(Workload, frozen=True):
    """Choose each cache's files, to serve the most requests."""

    kind = "caching"

    capacity: Count = 3
    requests: Path | None = None
    reach: Path | None = None
    catalogue: Path | None = None
    users: Annotated[int, Meta(ge=1, le=100_000)] = 20
    caches: Annotated[int, Meta(ge=1, le=1000)] = 3
    files: Size | None = None
    zipf: Annotated[float, Meta(ge=0, le=10)] = 0.8
    shift: Positive | None = None
    window: Positive | None = None
    speedup: Positive = 1.0

    user_column: str | None = None
    file_column: str | None = None
    count_column: str | None = None
    time_column: str | None = None

    def load(self, seed: int, place: str) -> Instance:
        for key in ("catalogue", "window") if not self.requests else ("shift",):
            if getattr(self, key) is not None:
                problem = f"it applies only {'without' if self.requests else 'with'} requests"
                raise InputError(f"{place}.{key}", problem, "Remove it")
        if self.requests and is_per_agent(self.requests):
            return self._from_own_files(self.requests, seed, place)

        trace = self._read(self.requests) if self.requests else None
        if trace and not trace.counts.sum():
            raise InputError(self.requests, "there is no request", "Add rows below the header")
        network = self._network(trace.users if trace else None, seed)
        if trace:
            files = (
                _read_catalogue(self.catalogue)
                if self.catalogue
                else _most_asked(trace, self.files)
            )
            network, notes = _with_strangers(network, trace.users or (), self.reach)
            demand, notes = _demand(trace, network, files), trace.notes + notes
        else:
            files, notes = _numbered("f", self.files or PAPER_FILES), ()
            require_at_most(MOST_GENERATED_ROWS, len(network.users) * len(files), "demands", place)
            demand = zipf_demand(network.reach, len(files), self.zipf)

        def load(placement: Placement, agents: Collection[int]) -> Demand:
            return demand.known_to(np.isin(placement.agents_of(network.caches), list(agents)))

        fingerprint = digest(files, *network, demand.user_of, demand.file_of, demand.counts)
        return self._instance(network.caches, files, load, fingerprint, notes, seed, place)

    def _from_own_files(self, pattern: Path, seed: int, place: str) -> Instance:
        if not (self.catalogue and self.reach):
            problem = "with a file for each agent, no file lists all the files and caches"
            raise InputError(place, problem, "Add catalogue and reach, which all agents share")
        files, listed = _read_catalogue(self.catalogue), self._network(None, seed)

        def load(placement: Placement, agents: Collection[int]) -> Demand:
            owners = placement.agents_of(listed.caches)
            parts = []
            for agent in sorted(set(agents) & set(owners.tolist())):
                trace = self._read(own_path(pattern, placement.agents[agent]))
                # A user that `reach` does not list reaches the caches where it asked.
                network, _ = _with_strangers(
                    listed, trace.users or ("",), self.reach, owners == agent
                )
                parts.append(_demand(trace, network, files, anonymous=len(listed.users)))
            return _joined(parts, len(listed.caches), len(files))

        return self._instance(listed.caches, files, load, digest(files, *listed), (), seed, place)

    def _instance(
        self,
        caches: tuple[str, ...],
        files: tuple[str, ...],
        load: Loader,
        fingerprint: str,
        notes: tuple[str, ...],
        seed: int,
        place: str,
    ) -> Instance:
        count = len(files)
        require_at_most(MOST_ELEMENTS, len(caches) * count, "pairs of a cache and a file", place)

        def timeline(placement: Placement, agents: Collection[int]) -> Timeline:
            own = load(placement, agents)
            if self.window:
                return Replay(
                    own.times, self.window, self.speedup, lambda *rows: own.between(*rows).served()
                )
            return Periods(
                self.shift or np.inf, lambda period: own.reshuffled(seed, period).served()
            )

        return Instance(
            elements=distinct_names([f"{c}/{f}" for c in caches for f in files], "element", place),
            owners=tuple(cache for cache in caches for _ in files),
            share=lambda placement, agents: load(placement, agents).served(),
            monotone=True,
            submodular=True,
            fingerprint=fingerprint,
            notes=notes,
            is_common=not (self.requests and is_per_agent(self.requests)),
            matroid=Partition(np.arange(len(caches)).repeat(count), self.capacity),
            timeline=timeline if self.window or self.shift else None,
            twin=partial(_twin, count),
        )

    def _read(self, path: Path) -> Requests:
        columns = self.user_column, self.file_column, self.count_column, self.time_column
        trace = read_requests(
            path, **dict(zip(("user", "file", "count", "time"), columns, strict=True))
        )
        if self.window and trace.times is None:
            raise InputError(
                path, "a window needs times", "Add a time column, or name it in time_column"
            )
        return trace

    def _network(self, users: tuple[str, ...] | None, seed: int) -> Network:
        if not self.reach:
            users = users or _numbered("u", self.users)
            return Network(
                users, _numbered("c", self.caches), random_reach(len(users), self.caches, seed)
            )
        pairs = read_reach(self.reach)
        rows, columns = (
            {name: n for n, name in enumerate(dict.fromkeys(names))}
            for names in zip(*pairs, strict=True)
        )
        reach = np.zeros((len(rows), len(columns)), bool)
        for user, cache in pairs:
            reach[rows[user], columns[cache]] = True
        return Network(tuple(rows), tuple(columns), reach)


def _twin(files: int, element: int, other: int) -> int:
    return other // files * files + element % files


def _with_strangers(
    network: Network, users: Sequence[str], source: Path | None, their_reach: Mask | bool = False
) -> tuple[Network, tuple[str, ...]]:
    """The network with the users that only the requests name."""
    known = set(network.users)
    if not (strangers := tuple(user for user in users if user not in known)):
        return network, ()
    if their_reach is False and len(strangers) == len(users):
        problem = f"it lists none of the users who make requests, such as {listing(users, 3)}"
        raise InputError(source, problem, "Use the same names in both files")
    rows = np.broadcast_to(their_reach, (len(strangers), len(network.caches)))
    note = (
        f"{source}: no cache is in reach of {listing(strangers)}, whose requests count as unserved"
    )
    return Network(network.users + strangers, network.caches, np.vstack([network.reach, rows])), (
        note,
    )


def _demand(
    trace: Requests, network: Network, files: Sequence[str], anonymous: int | None = None
) -> Demand:
    """Requests with no user are those of the user `anonymous`, or else of all users in turn."""
    rows = np.arange(len(trace.counts))
    if trace.users is not None:
        number = {name: n for n, name in enumerate(network.users)}
        user_of = np.array([number[name] for name in trace.users], np.int64)[trace.user_of]
    else:
        user_of = rows % len(network.users) if anonymous is None else np.full(len(rows), anonymous)
    number = {name: n for n, name in enumerate(files)}
    file_of = np.array([number.get(name, UNLISTED) for name in trace.files], np.int64)[
        trace.file_of
    ]
    times = np.zeros(len(rows)) if trace.times is None else trace.times
    order = np.argsort(times, kind="stable")
    columns = user_of[order], file_of[order], trace.counts[order], times[order]
    return Demand(network.reach, len(files), *columns, float(trace.counts.sum()))


def _joined(parts: Sequence[Demand], caches: int, files: int) -> Demand:
    """Several agents' own requests as one demand, whose total only a view can add up."""
    firsts = np.cumsum([0, *(len(part.reach) for part in parts)])
    reach = np.vstack([np.zeros((0, caches), bool), *(part.reach for part in parts)])
    none = np.zeros(0, np.int64)
    user_of = np.concatenate(
        [none, *(p.user_of + first for p, first in zip(parts, firsts, strict=False))]
    )
    file_of = np.concatenate([none, *(part.file_of for part in parts)])
    counts = np.concatenate([np.zeros(0), *(part.counts for part in parts)])
    times = np.concatenate([np.zeros(0), *(part.times for part in parts)])
    order = np.argsort(times, kind="stable")
    return Demand(reach, files, user_of[order], file_of[order], counts[order], times[order])


def _most_asked(trace: Requests, most: int | None) -> tuple[str, ...]:
    """In the order of the input."""
    totals = np.bincount(trace.file_of, trace.counts)
    return tuple(trace.files[file] for file in np.sort(np.argsort(-totals, kind="stable")[:most]))


def _read_catalogue(path: Path) -> tuple[str, ...]:
    first, rest = read_table(path)
    rows = [*rest] if first.cells[0].lower() in ("file", "element") else [first, *rest]
    return distinct_names([row.cells[0] for row in rows], "file", path)


def _numbered(letter: str, count: int) -> tuple[str, ...]:
    return tuple(f"{letter}{number}" for number in range(1, count + 1))
