"""A caching problem in which each agent has its own file of requests, finished or growing."""

from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from agentd.errors import InputError
from agentd.inputs.lists import read_catalogue
from agentd.inputs.names import require_unlike
from agentd.inputs.requests.files import Requests
from agentd.maths.arrays import Mask, digest
from agentd.maths.coverage import Coverage
from agentd.workloads.base import AgentsAreOwners, Instance, numbered, own_path
from agentd.workloads.caching.arrivals import LoggedArrivals
from agentd.workloads.caching.caches import Caches
from agentd.workloads.caching.catalogue import Catalogue
from agentd.workloads.caching.common_data import changes_of
from agentd.workloads.caching.demand import Demand
from agentd.workloads.caching.live_demand import LiveDemand
from agentd.workloads.caching.reach import Group, group_of
from agentd.workloads.caching.settings import CachingSettings
from agentd.workloads.caching.traces import CacheNetwork, joined, own_demand
from agentd.workloads.capabilities import Capabilities
from agentd.workloads.locality import Sites
from agentd.workloads.placement import Placement
from agentd.workloads.timeline import Changing

NEEDS_LISTS = "needs catalogue and reach, since no agent's file lists all the files and caches"


def from_own_files(keys: CachingSettings, pattern: Path, seed: int, place: str) -> Instance:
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

    changing = changes_of(keys, load, seed)
    return caches.instance(share, sites, digest(files, *network), place, changing)


def from_growing_files(keys: CachingSettings, pattern: Path, seed: int, place: str) -> Instance:
    """With no catalogue, any file may be held. With no reach, each agent is a cache on its own."""
    files = read_catalogue(keys.catalogue, "file") if keys.catalogue else ()
    if keys.files and not keys.catalogue:
        raise InputError(f"{place}.files", "live input has no most asked for", "Give a catalogue")

    def instance_for(network: CacheNetwork, *more: AgentsAreOwners) -> Instance:
        catalogue = Catalogue(files, {} if keys.size_column else None)
        caches = Caches(network, catalogue, keys.capacity, None if files else NEEDS_LISTS)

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
                terms, file, caches.groups.by_user, unlisted, guards, keys.half_life
            )
            return Sites(list(terms.values()), Capabilities(feed.caught_up()))

        def share(placement: Placement, agents: Collection[int]) -> Coverage:
            return live(placement, agents).at_start()

        changing = Changing(live, is_live=True)
        return caches.instance(share, sites, digest(files, *network), place, changing, *more)

    def alone(names: Sequence[str]) -> Instance:
        network = CacheNetwork((), tuple(names), np.zeros((0, len(names)), bool))
        return instance_for(network, AgentsAreOwners(alone))

    return (
        instance_for(CacheNetwork.read(keys.reach))
        if keys.reach
        else alone(numbered("c", keys.caches))
    )


def _sources(
    pattern: Path, network: CacheNetwork, placement: Placement, agents: Collection[int]
) -> dict[Path, Mask]:
    """Return the file of each of these agents that has caches, with a mask of its caches."""
    owners = placement.agents_of(network.caches)
    return {own_path(pattern, placement.agents[a]): owners == a for a in agents if a in owners}
