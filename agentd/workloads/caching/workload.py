"""Femtocaching: which files each cache holds, so that users find them within reach.

The objective is that of Clark, Alomair, Bushnell and Poovendran (2015), as a share of all requests.
An agent's share is the demand of the users who report to its caches.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from agentd.errors import InputError, count, require_at_most
from agentd.inputs.limits import MOST_ELEMENTS
from agentd.inputs.lists import read_catalogue, read_names
from agentd.inputs.names import require_unlike
from agentd.inputs.notes import leave_note
from agentd.inputs.requests.files import RequestFile, Requests
from agentd.maths.arrays import Mask, digest
from agentd.maths.coverage import Coverage
from agentd.settings import Count, Positive, Size
from agentd.workloads.base import AgentsAreOwners, Instance, is_per_agent, numbered, own_path
from agentd.workloads.caching.arrivals import LoggedArrivals, PlayedArrivals
from agentd.workloads.caching.caches import Caches
from agentd.workloads.caching.demand import (
    Demand,
    PastDemand,
    common_demand,
    faded,
    joined,
    most_asked,
    own_demand,
    zipf_demand,
)
from agentd.workloads.caching.live_demand import LiveDemand
from agentd.workloads.caching.network import (
    ANYONE,
    CacheNetwork,
    Catalogue,
    Group,
    group_of,
    numbers_of,
    random_distances,
    random_reach,
)
from agentd.workloads.caching.playback import Trace
from agentd.workloads.caching.queries import personal_files
from agentd.workloads.capabilities import Capabilities, Capability, WholeFunction
from agentd.workloads.locality import FixedDuration, Playback, Sites
from agentd.workloads.placement import Placement
from agentd.workloads.table_keys import ColumnKey, TableKeys
from agentd.workloads.timeline import Changing, Periods, SlidingWindow, Timeline

_ONLY_WITH_REQUESTS = "catalogue", "window", "half_life", "replay", "size_column"
_OWN_FILES = 'Name them like requests = "{agent}.csv"'
NEEDS_LISTS = "needs catalogue and reach, since no agent's file lists all the files and caches"
PAPER_FILES = 10
MOST_GENERATED_ROWS = 5_000_000
TOO_MANY_PAIRS = f"takes at most {MOST_ELEMENTS:,} pairs of a cache and a file"
DECIDES_ONCE = "decides once, and a replay needs a protocol that goes on deciding"

Loader = Callable[[Placement, Collection[int]], Demand]


class Caching(TableKeys, frozen=True):
    """Choose each cache's files, to serve the most requests."""

    kind = "caching"

    capacity: Count = 3
    objective: Literal["hits", "bytes"] = "hits"
    requests: Path | None = None
    reach: Path | None = None
    catalogue: Path | None = None
    users: Annotated[int, Meta(ge=1, le=100_000)] = 20
    caches: Annotated[int, Meta(ge=1, le=1000)] = 3
    files: Size | None = None
    zipf: Annotated[float, Meta(ge=0, le=10)] = 0.8
    shift: Positive | None = None
    window: Positive | None = None
    half_life: Positive | None = None
    speedup: Positive = 1.0
    follow: bool = False
    replay: bool = False
    queries: Literal["shared", "all"] = "shared"

    user_column: ColumnKey | None = None
    file_column: ColumnKey | None = None
    count_column: ColumnKey | None = None
    time_column: ColumnKey | None = None
    size_column: ColumnKey | None = None
    host_column: ColumnKey | None = None
    time_format: str | None = None

    @property
    def counts_bytes(self) -> bool:
        return self.objective == "bytes"

    def load(self, seed: int, place: str) -> Instance:
        own = self.requests if self.requests and is_per_agent(self.requests) else None
        self._check(bool(own), place)
        if not own:
            return _from_common_data(self, seed, place)
        return (_from_growing_files if self.follow else _from_own_files)(self, own, seed, place)

    def file_at(self, path: Path, users: Iterable[str] = ()) -> RequestFile:
        """The users are those that the table of reach has."""
        options = self.options(["user", "file", "count", "time", "size", "host"])
        return RequestFile(path, options, {*users}, bool(self._timed()), self.replay)

    def read(self, path: Path, users: Sequence[str] = ()) -> Requests:
        trace = self.file_at(path, users).read()
        require_unlike(users, self.reach, options := self.options(()))
        require_unlike(trace.users or (), path, options, known=users)
        if trace.times is None and (timed := self._timed()):
            remedy = "Add a time column, or name it in time_column"
            raise InputError(path, f"{timed} needs times", remedy)
        return trace

    def _timed(self) -> str | None:
        needs = {"a window": self.window, "a half-life": self.half_life, "a replay": self.replay}
        return next(filter(needs.get, needs), None)

    def _check(self, has_own_files: bool, place: str) -> None:
        for key in ("shift",) if self.requests else _ONLY_WITH_REQUESTS:
            if getattr(self, key):
                problem = f"it applies only {'without' if self.requests else 'with'} requests"
                raise InputError(f"{place}.{key}", problem, "Remove it")
        if self.queries == "all" and not self.requests:
            raise InputError(f"{place}.queries", "it applies only with requests", "Remove it")
        if self.counts_bytes and not self.size_column:
            remedy = "Name their column in size_column, and give capacity in its unit"
            raise InputError(f"{place}.objective", "it needs the files' sizes", remedy)
        self._check_table_keys(place, "requests", bool(self.requests), self.follow)
        is_finished = has_own_files and not self.follow
        is_windowed = self.follow and self.window
        for key, is_wrong, problem, remedy in (
            ("follow", not has_own_files, "each agent follows a file of its own", _OWN_FILES),
            ("half_life", self.window, "requests either fade or leave a window", "Remove one"),
            ("replay", has_own_files, "it plays one trace of all requests", "Join the files"),
            (
                "files",
                self.replay,
                "the most asked for are not known in advance",
                "Give a catalogue",
            ),
            ("half_life", is_finished, "each file would have its own end", "Set follow = true"),
            ("size_column", is_finished, "no file has all the sizes", "Set follow = true"),
            ("size_column", is_windowed, "a live window has no sizes", "Use half_life"),
            ("window", is_windowed and not self.catalogue, "it needs a catalogue", "Use half_life"),
        ):
            if is_wrong and getattr(self, key):
                raise InputError(f"{place}.{key}", problem, remedy)


def _from_common_data(keys: Caching, seed: int, place: str) -> Instance:
    """Load data that all agents have: one trace, or generated demand."""
    caches, requests = _traced(keys, seed) if keys.requests else _generated(keys, seed, place)
    demand = requests.in_bytes() if caches.counts_bytes else requests
    network, catalogue = caches.network, caches.catalogue
    data = [catalogue.files, *network.contents, demand.user_of, demand.file_of, demand.counts]
    data += [demand.times] if keys.replay or keys.half_life else []
    data += [catalogue.sizes] if catalogue.sizes else []
    if keys.half_life and not keys.replay:
        counts = faded(demand.counts, demand.times[-1] - demand.times, keys.half_life)
        demand = replace(demand, counts=counts, total=float(counts.sum()))
    start = float(demand.times[0])

    def load(placement: Placement, agents: Collection[int], whole: Demand = demand) -> Demand:
        return whole.known_to(np.isin(placement.agents_of(network.caches), list(agents)))

    def share(placement: Placement, agents: Collection[int]) -> Coverage:
        return load(placement, agents).served()

    def past(placement: Placement, agents: Collection[int]) -> PastDemand:
        return PastDemand(load(placement, agents), start, keys.speedup, keys.window, keys.half_life)

    changing = Changing(past) if keys.replay else _changes_of(keys, load, seed)

    def sites(placement: Placement, agent: int, own: Group) -> Sites:
        if keys.replay and not keys.window:
            terms = caches.streams(own, bool(keys.catalogue), keys.half_life)
            PlayedArrivals(
                terms, load(placement, [agent], requests), catalogue, start, keys.speedup
            )
            return Sites(list(terms.values()), Capabilities())
        if not changing:
            return caches.known(own, share(placement, [agent]))
        timeline = changing.timeline(placement, [agent])
        timeline.span = start, float(demand.times[-1])
        return caches.known(own, timeline)

    replay = _replay(keys, caches, requests, seed) if keys.replay else ()
    return caches.instance(share, sites, digest(*data), place, changing, WholeFunction(), *replay)


def _changes_of(keys: Caching, load: Loader, seed: int) -> Changing | None:
    def timeline(placement: Placement, agents: Collection[int]) -> Timeline:
        own = load(placement, agents)
        if keys.shift:
            return Periods(keys.shift, lambda period: own.reshuffled(seed, period).served())
        assert keys.window
        return SlidingWindow(
            own.times, keys.window, keys.speedup, lambda *at: own.between(*at).served()
        )

    return Changing(timeline) if keys.window or keys.shift else None


def _generated(keys: Caching, seed: int, place: str) -> tuple[Caches, Demand]:
    network, files = _network(keys, None, seed), numbered("f", keys.files or PAPER_FILES)
    require_at_most(MOST_GENERATED_ROWS, len(network.users) * len(files), "demands", place)
    demand = zipf_demand(network.reach, len(files), keys.zipf)
    return Caches(network, Catalogue(files), keys.capacity), demand


def _traced(keys: Caching, seed: int) -> tuple[Caches, Demand]:
    assert keys.requests
    listed = CacheNetwork.read(keys.reach) if keys.reach else None
    trace = keys.read(keys.requests, listed.users if listed else ())
    if not trace.counts.sum():
        raise InputError(keys.requests, "there is no request", "Add rows below the header")
    network = listed or _network(keys, trace.users, seed)
    files = read_catalogue(keys.catalogue, "file") if keys.catalogue else _asked_for(keys, trace)
    require_unlike(trace.files, keys.requests, keys.options(()), files if keys.catalogue else ())
    demand = common_demand(trace, network, files, keys.reach)
    sizes = {f: trace.sizes[f] for f in files if f in trace.sizes} if keys.size_column else None
    if sizes is not None and min(sizes.values(), default=np.inf) > keys.capacity:
        problem = f"no file is known to fit a capacity of {keys.capacity:,}"
        raise InputError(keys.requests, problem, "Give capacity in the unit of size_column")
    if sizes is not None and (unsized := len(files) - len(sizes)):
        leave_note(keys.requests, f"{count(unsized, 'file')} of no known size cannot be held")
    is_open = keys.replay and len(network.caches) * len(files) > MOST_ELEMENTS
    if_open = TOO_MANY_PAIRS if is_open else None
    caches = Caches(network, Catalogue(files, sizes), keys.capacity, if_open, keys.counts_bytes)
    return caches, demand


def _asked_for(keys: Caching, trace: Requests) -> tuple[str, ...]:
    """Make the catalogue from the trace, where the user has given none."""
    personal = personal_files(trace) if keys.queries == "shared" else set()
    remedy = 'Behind a proxy, or with no clients in the file, set queries = "all"'
    if not (files := most_asked(trace, keys.files, without=personal)):
        problem = "every URL has a query, and no two clients asked for the same"
        raise InputError(keys.requests, problem, remedy)
    if personal:
        urls = f"{count(len(personal), 'URL')} with a query"
        leave_note(keys.requests, f"{urls} cannot be held, as no second client asked. {remedy}")
    return files


def _network(keys: Caching, users: tuple[str, ...] | None, seed: int) -> CacheNetwork:
    if keys.reach:
        return CacheNetwork.read(keys.reach)
    users = users or numbered("u", keys.users)
    return CacheNetwork(
        users, numbered("c", keys.caches), random_reach(len(users), keys.caches, seed)
    )


def _replay(keys: Caching, caches: Caches, demand: Demand, seed: int) -> list[Capability]:
    if not (span := float(demand.times[-1] - demand.times[0])):
        problem = "all requests have one time, so there is nothing to play"
        raise InputError(keys.requests, problem, "Check time_column")
    nearest = partial(_nearest, keys, caches.network, len(demand.reach), seed)
    trace = Trace(
        demand,
        caches.network.caches,
        caches.catalogue,
        keys.capacity,
        keys.speedup,
        nearest,
        caches.counts_bytes,
    )
    return [FixedDuration(lambda _: span / keys.speedup, DECIDES_ONCE), Playback(trace.judge)]


def _nearest(keys: Caching, network: CacheNetwork, users: int, seed: int) -> list[Group]:
    """Return each user's caches with the nearest first, as a table of reach lists them."""
    if not keys.reach:
        rows = zip(network.reach, random_distances(users, keys.caches, seed), strict=True)
        return [tuple(sorted(group_of(reach), key=far.__getitem__)) for reach, far in rows]
    numbers = numbers_of(network.caches)
    listed: dict[str, Group] = {}
    for user, cache in read_names(keys.reach, "user", "cache"):
        listed[user] = (*listed.get(user, ()), numbers[cache])
    return [*listed.values(), *[listed.get(ANYONE, ())] * (users - len(listed))]


def _from_own_files(keys: Caching, pattern: Path, seed: int, place: str) -> Instance:
    if not (keys.catalogue and keys.reach):
        problem = "with a file for each agent, no file lists all the files and caches"
        remedy = "Add catalogue and reach, which all agents share; or use local with follow = true"
        raise InputError(place, problem, remedy)
    files, network = read_catalogue(keys.catalogue, "file"), CacheNetwork.read(keys.reach)
    caches = Caches(network, Catalogue(files), keys.capacity)

    def read(path: Path) -> Requests:
        trace = keys.read(path, network.users)
        require_unlike(trace.files, path, keys.options(()), known=files)
        return trace

    def load(placement: Placement, agents: Collection[int]) -> Demand:
        own = _sources(pattern, network, placement, agents).items()
        parts = [own_demand(read(path), network, files, mine) for path, mine in own]
        return joined(parts, len(network.caches), len(files))

    def share(placement: Placement, agents: Collection[int]) -> Coverage:
        return load(placement, agents).served()

    def sites(placement: Placement, agent: int, own: Group) -> Sites:
        return caches.known(own, (changing.timeline if changing else share)(placement, [agent]))

    changing = _changes_of(keys, load, seed)
    return caches.instance(share, sites, digest(files, *network.contents), place, changing)


def _from_growing_files(keys: Caching, pattern: Path, seed: int, place: str) -> Instance:
    """With no catalogue, any file may be held. With no reach, each agent is a cache on its own."""
    files = read_catalogue(keys.catalogue, "file") if keys.catalogue else ()
    if keys.files and not keys.catalogue:
        raise InputError(f"{place}.files", "live input has no most asked for", "Give a catalogue")

    def instance_for(network: CacheNetwork, *more: AgentsAreOwners) -> Instance:
        catalogue = Catalogue(files, {} if keys.size_column else None)
        if_open = None if files else NEEDS_LISTS
        caches = Caches(network, catalogue, keys.capacity, if_open, keys.counts_bytes)

        def live(placement: Placement, agents: Collection[int]) -> LiveDemand:
            logs = _sources(pattern, network, placement, agents)
            memory = keys.window, keys.half_life
            file_at = partial(keys.file_at, users=network.users)
            return LiveDemand(logs, network, files, file_at, *memory).caught_up()

        def sites(placement: Placement, agent: int, own: Group) -> Sites:
            if keys.window:
                return caches.known(own, live(placement, [agent]))
            terms = caches.streams(own, bool(files), keys.half_life)
            unlisted = tuple(sorted({*own, *group_of(network.anyone)}))
            file = keys.file_at(own_path(pattern, placement.agents[agent]), network.users)
            # What a catalogue lists is nobody's secret, and nothing else is counted beside one.
            guards = keys.queries == "shared" and not files
            feed = LoggedArrivals(
                terms, file, network.group_by_user, unlisted, guards, keys.half_life
            )
            return Sites(list(terms.values()), Capabilities(feed.caught_up()))

        def share(placement: Placement, agents: Collection[int]) -> Coverage:
            return live(placement, agents).at_start()

        changing = Changing(live, is_live=True)
        return caches.instance(
            share, sites, digest(files, *network.contents), place, changing, *more
        )

    def alone(names: Sequence[str]) -> Instance:
        network = CacheNetwork((), tuple(names), np.zeros((0, len(names)), bool))
        return instance_for(network, AgentsAreOwners(alone))

    if keys.reach:
        return instance_for(CacheNetwork.read(keys.reach))
    return alone(numbered("c", keys.caches))


def _sources(
    pattern: Path, network: CacheNetwork, placement: Placement, agents: Collection[int]
) -> dict[Path, Mask]:
    """Return the file of each of these agents that has caches, with a mask of its caches."""
    owners = placement.agents_of(network.caches)
    return {own_path(pattern, placement.agents[a]): owners == a for a in agents if a in owners}
