"""Femtocaching: which files each cache holds, so that users find them within reach.

The objective is that of Clark, Alomair, Bushnell and Poovendran (2015), as a share of all requests.
An agent's share is the demand of the users who report to its caches.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta

from agentd.errors import InputError, require_at_most
from agentd.formats.tables.table import distinct_names
from agentd.maths.arrays import Mask, digest
from agentd.maths.matroids import Partition
from agentd.settings import Count, Positive, Size
from agentd.workloads.base import BaseWorkload, Instance, is_per_agent, own_path
from agentd.workloads.caching.demand import Demand, random_reach, zipf_demand
from agentd.workloads.caching.live_demand import LiveDemand
from agentd.workloads.caching.picture import CachesPicture
from agentd.workloads.caching.requests import Requests, read_requests
from agentd.workloads.caching.traces import Network, common_demand, joined, most_asked, own_demand
from agentd.workloads.capabilities import (
    AlikeParts,
    Capabilities,
    Capability,
    OwnConstraint,
    WholeFunction,
)
from agentd.workloads.catalogue import numbered, read_catalogue
from agentd.workloads.limits import MOST_ELEMENTS
from agentd.workloads.placement import Placement
from agentd.workloads.timeline import Changing, Periods, SlidingWindow, Timeline

PAPER_FILES = 10
MOST_GENERATED_ROWS = 5_000_000

Loader = Callable[[Placement, Collection[int]], Demand]


class Caching(BaseWorkload, frozen=True):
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
    follow: bool = False

    user_column: str | None = None
    file_column: str | None = None
    count_column: str | None = None
    time_column: str | None = None

    def load(self, seed: int, place: str) -> Instance:
        for key in ("shift",) if self.requests else ("catalogue", "window"):
            if getattr(self, key) is not None:
                problem = f"it applies only {'without' if self.requests else 'with'} requests"
                raise InputError(f"{place}.{key}", problem, "Remove it")
        if self.requests and is_per_agent(self.requests):
            return self._from_own_files(self.requests, seed, place)
        if self.follow:
            remedy = 'Name them like requests = "{agent}.csv"'
            raise InputError(f"{place}.follow", "each agent follows a file of its own", remedy)

        trace = self._read(self.requests) if self.requests else None
        if trace and not trace.counts.sum():
            raise InputError(self.requests, "there is no request", "Add rows below the header")
        network = self._network(trace.users if trace else None, seed)
        if trace:
            files = (
                read_catalogue(self.catalogue, "file")
                if self.catalogue
                else most_asked(trace, self.files)
            )
            demand, notes = common_demand(trace, network, files, self.reach)
        else:
            files, notes = numbered("f", self.files or PAPER_FILES), ()
            require_at_most(MOST_GENERATED_ROWS, len(network.users) * len(files), "demands", place)
            demand = zipf_demand(network.reach, len(files), self.zipf)

        def load(placement: Placement, agents: Collection[int]) -> Demand:
            return demand.known_to(np.isin(placement.agents_of(network.caches), list(agents)))

        fingerprint = digest(files, *network, demand.user_of, demand.file_of, demand.counts)
        changing = self._changing(load, seed)
        instance = self._instance(network.caches, files, load, place, changing, WholeFunction())
        return replace(instance, fingerprint=fingerprint, notes=notes)

    def _from_own_files(self, pattern: Path, seed: int, place: str) -> Instance:
        if not (self.catalogue and self.reach):
            problem = "with a file for each agent, no file lists all the files and caches"
            raise InputError(place, problem, "Add catalogue and reach, which all agents share")
        files, network = read_catalogue(self.catalogue, "file"), Network.read(self.reach)

        def sources(placement: Placement, agents: Collection[int]) -> dict[Path, Mask]:
            """The files of those agents that have caches, with their caches."""
            owners = placement.agents_of(network.caches)
            return {
                own_path(pattern, placement.agents[a]): owners == a for a in agents if a in owners
            }

        def load(placement: Placement, agents: Collection[int]) -> Demand:
            own = sources(placement, agents).items()
            parts = [own_demand(self._read(path), network, files, caches) for path, caches in own]
            return joined(parts, len(network.caches), len(files))

        def live(placement: Placement, agents: Collection[int]) -> LiveDemand:
            return LiveDemand(
                sources(placement, agents), network, files, self._columns, self.window
            ).caught_up()

        changing = Changing(live, is_live=True) if self.follow else self._changing(load, seed)
        instance = self._instance(network.caches, files, load, place, changing)
        if self.follow:
            instance = replace(instance, share=lambda *whose: live(*whose).at_start())
        return replace(instance, fingerprint=digest(files, *network))

    def _instance(
        self,
        caches: tuple[str, ...],
        files: tuple[str, ...],
        load: Loader,
        place: str,
        *more: Capability | None,
    ) -> Instance:
        count = len(files)
        require_at_most(MOST_ELEMENTS, len(caches) * count, "pairs of a cache and a file", place)

        return Instance(
            elements=distinct_names([f"{c}/{f}" for c in caches for f in files], "element", place),
            owners=tuple(cache for cache in caches for _ in files),
            share=lambda placement, agents: load(placement, agents).served(),
            monotone=True,
            submodular=True,
            fingerprint="",
            capabilities=Capabilities(
                OwnConstraint(Partition(np.arange(len(caches)).repeat(count), self.capacity)),
                AlikeParts(partial(_same_file, count)),
                CachesPicture(caches, files),
                *more,
            ),
        )

    def _changing(self, load: Loader, seed: int) -> Changing | None:
        def timeline(placement: Placement, agents: Collection[int]) -> Timeline:
            own = load(placement, agents)
            if self.shift:
                return Periods(self.shift, lambda period: own.reshuffled(seed, period).served())
            assert self.window
            return SlidingWindow(
                own.times, self.window, self.speedup, lambda *at: own.between(*at).served()
            )

        return Changing(timeline) if self.window or self.shift else None

    @property
    def _columns(self) -> dict[str, str | None]:
        return {key: getattr(self, f"{key}_column") for key in ("user", "file", "count", "time")}

    def _read(self, path: Path) -> Requests:
        trace = read_requests(path, **self._columns)
        if self.window and trace.times is None:
            remedy = "Add a time column, or name it in time_column"
            raise InputError(path, "a window needs times", remedy)
        return trace

    def _network(self, users: tuple[str, ...] | None, seed: int) -> Network:
        if self.reach:
            return Network.read(self.reach)
        users = users or numbered("u", self.users)
        return Network(
            users, numbered("c", self.caches), random_reach(len(users), self.caches, seed)
        )


def _same_file(files: int, element: int, other: int) -> int:
    return other // files * files + element % files
