"""A caching problem from data that all agents have: one trace, or generated demand."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from agentd.errors import InputError, count, require_at_most
from agentd.inputs.limits import MOST_ELEMENTS
from agentd.inputs.lists import read_catalogue, read_names
from agentd.inputs.names import require_unlike
from agentd.inputs.notes import leave_note
from agentd.inputs.requests.files import Requests
from agentd.maths.arrays import Floats, digest
from agentd.maths.coverage import Coverage
from agentd.workloads.base import Instance, numbered
from agentd.workloads.caching.arrivals import PlayedArrivals
from agentd.workloads.caching.caches import Caches
from agentd.workloads.caching.catalogue import Catalogue
from agentd.workloads.caching.demand import Demand, random_distances, random_reach, zipf_demand
from agentd.workloads.caching.playback import Trace
from agentd.workloads.caching.queries import personal_files
from agentd.workloads.caching.reach import Group, group_of
from agentd.workloads.caching.settings import CachingSettings
from agentd.workloads.caching.traces import ANYONE, CacheNetwork, common_demand, most_asked
from agentd.workloads.capabilities import Capabilities, Capability, WholeFunction
from agentd.workloads.locality import FixedDuration, Playback, Sites
from agentd.workloads.placement import Placement
from agentd.workloads.timeline import Changing, Periods, SlidingWindow, Timeline

PAPER_FILES = 10
MOST_GENERATED_ROWS = 5_000_000
TOO_MANY_PAIRS = f"takes at most {MOST_ELEMENTS:,} pairs of a cache and a file"
DECIDES_ONCE = "decides once, and a replay needs a protocol that goes on deciding"

Loader = Callable[[Placement, Collection[int]], Demand]


def from_common_data(keys: CachingSettings, seed: int, place: str) -> Instance:
    caches, demand = _traced(keys, seed) if keys.requests else _generated(keys, seed, place)
    network, catalogue = caches.network, caches.catalogue
    data = [catalogue.files, *network, demand.user_of, demand.file_of, demand.counts]
    data += [demand.times] if keys.replay or keys.half_life else []
    data += [catalogue.sizes] if catalogue.sizes else []
    if keys.half_life and not keys.replay:
        counts = faded(demand.counts, demand.times[-1] - demand.times, keys.half_life)
        demand = replace(demand, counts=counts, total=float(counts.sum()))
    start = float(demand.times[0])

    def load(placement: Placement, agents: Collection[int]) -> Demand:
        return demand.known_to(np.isin(placement.agents_of(network.caches), list(agents)))

    def share(placement: Placement, agents: Collection[int]) -> Coverage:
        return load(placement, agents).served()

    def past(placement: Placement, agents: Collection[int]) -> PastDemand:
        return PastDemand(load(placement, agents), start, keys.speedup, keys.window, keys.half_life)

    changing = Changing(past) if keys.replay else changes_of(keys, load, seed)

    def sites(placement: Placement, agent: int, own: Group) -> Sites:
        if keys.replay and not keys.window:
            terms = caches.streams(own, bool(keys.catalogue), keys.half_life)
            PlayedArrivals(terms, load(placement, [agent]), catalogue, start, keys.speedup)
            return Sites(list(terms.values()), Capabilities())
        if not changing:
            return caches.known(own, share(placement, [agent]))
        timeline = changing.timeline(placement, [agent])
        timeline.span = start, float(demand.times[-1])
        return caches.known(own, timeline)

    replay = _replay(keys, caches, demand, seed) if keys.replay else ()
    return caches.instance(share, sites, digest(*data), place, changing, WholeFunction(), *replay)


def changes_of(keys: CachingSettings, load: Loader, seed: int) -> Changing | None:
    def timeline(placement: Placement, agents: Collection[int]) -> Timeline:
        own = load(placement, agents)
        if keys.shift:
            return Periods(keys.shift, lambda period: own.reshuffled(seed, period).served())
        assert keys.window
        return SlidingWindow(
            own.times, keys.window, keys.speedup, lambda *at: own.between(*at).served()
        )

    return Changing(timeline) if keys.window or keys.shift else None


def _generated(keys: CachingSettings, seed: int, place: str) -> tuple[Caches, Demand]:
    network, files = _network(keys, None, seed), numbered("f", keys.files or PAPER_FILES)
    require_at_most(MOST_GENERATED_ROWS, len(network.users) * len(files), "demands", place)
    demand = zipf_demand(network.reach, len(files), keys.zipf)
    return Caches(network, Catalogue(files), keys.capacity), demand


def _traced(keys: CachingSettings, seed: int) -> tuple[Caches, Demand]:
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
    return Caches(network, Catalogue(files, sizes), keys.capacity, if_open), demand


def _asked_for(keys: CachingSettings, trace: Requests) -> tuple[str, ...]:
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


def _network(keys: CachingSettings, users: tuple[str, ...] | None, seed: int) -> CacheNetwork:
    if keys.reach:
        return CacheNetwork.read(keys.reach)
    users = users or numbered("u", keys.users)
    return CacheNetwork(
        users, numbered("c", keys.caches), random_reach(len(users), keys.caches, seed)
    )


def _replay(keys: CachingSettings, caches: Caches, demand: Demand, seed: int) -> list[Capability]:
    if not (span := float(demand.times[-1] - demand.times[0])):
        problem = "all requests have one time, so there is nothing to play"
        raise InputError(keys.requests, problem, "Check time_column")
    nearest = partial(_nearest, keys, caches.network, len(demand.reach), seed)
    trace = Trace(
        demand, caches.network.caches, caches.catalogue, keys.capacity, keys.speedup, nearest
    )
    return [FixedDuration(lambda _: span / keys.speedup, DECIDES_ONCE), Playback(trace.judge)]


def _nearest(keys: CachingSettings, network: CacheNetwork, users: int, seed: int) -> list[Group]:
    """Return each user's caches with the nearest first, as a table of reach lists them."""
    if not keys.reach:
        rows = zip(network.reach, random_distances(users, keys.caches, seed), strict=True)
        return [tuple(sorted(group_of(reach), key=far.__getitem__)) for reach, far in rows]
    numbers = {name: number for number, name in enumerate(network.caches)}
    listed: dict[str, Group] = {}
    for user, cache in read_names(keys.reach, "user", "cache"):
        listed[user] = (*listed.get(user, ()), numbers[cache])
    return [*listed.values(), *[listed.get(ANYONE, ())] * (users - len(listed))]


# After so many half-lives a request is beyond the last digit.
LONGEST_HALF_LIVES = 60


class PastDemand(Timeline):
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
