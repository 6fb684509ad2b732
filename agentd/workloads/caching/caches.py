"""The caches and their files, as elements, as a constraint and as a local protocol's owners."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from agentd.errors import require_at_most
from agentd.inputs.limits import MOST_ELEMENTS
from agentd.inputs.names import distinct_names
from agentd.maths.functions import SetFunction
from agentd.maths.matroids import Capacities, Partition
from agentd.workloads.base import Instance, Share
from agentd.workloads.caching.known import KnownTerms, OwnDemand
from agentd.workloads.caching.network import CacheNetwork, Catalogue, Group, group_of
from agentd.workloads.caching.stream import StreamTerms
from agentd.workloads.capabilities import AlikeParts, Capabilities, Capability, OwnConstraint
from agentd.workloads.locality import Locality, OnlyLocal, Sites
from agentd.workloads.picture import Description, Picture, Subject, chosen_first
from agentd.workloads.placement import Placement
from agentd.workloads.timeline import Feed, Timeline

NEEDS_COUNTS = "counts files, and cannot keep to their sizes"

SitesOf = Callable[[Placement, int, Group], Sites]
"""It takes an agent and its caches, and returns what that agent keeps."""


@dataclass(frozen=True)
class Caches:
    network: CacheNetwork
    catalogue: Catalogue
    capacity: int
    if_open: str | None = None
    """With an open catalogue, this ends the message that refuses a protocol that is not local."""
    counts_bytes: bool = False

    def instance(
        self, share: Share, sites: SitesOf, fingerprint: str, place: str, *more: Capability | None
    ) -> Instance:
        caches, sizes = self.network.caches, self.catalogue.sizes
        files = ("",) if self.if_open else self.catalogue.files
        require_at_most(
            MOST_ELEMENTS, len(caches) * len(files), "pairs of a cache and a file", place
        )
        only_local = self.if_open or (NEEDS_COUNTS if sizes is not None else None)

        def own_sites(placement: Placement, agent: int) -> Sites:
            own = group_of(placement.agents_of(caches) == agent)
            return sites(placement, agent, own) if own else Sites([], Capabilities())

        locality = Locality(
            caches,
            self.capacity,
            self.network.overlaps,
            own_sites,
            is_open=bool(self.if_open),
            choices=self.catalogue.files,
            sizes=sizes,
        )
        return Instance(
            elements=distinct_names([f"{c}/{f}" for c in caches for f in files], "element", place),
            owners=tuple(cache for cache in caches for _ in files),
            share=share,
            monotone=True,
            submodular=True,
            fingerprint=fingerprint,
            capabilities=Capabilities(
                OwnConstraint(self._matroid(files)),
                AlikeParts(partial(_same_file, len(files))),
                CachesPicture(locality),
                locality,
                OnlyLocal(only_local) if only_local else None,
                *more,
            ),
        )

    def known(self, own: Group, source: SetFunction | Timeline) -> Sites:
        demand, groups = OwnDemand(source, len(self.catalogue.files)), self.network.groups_by_cache
        terms = [KnownTerms(c, self.capacity, self.catalogue, groups[c], own, demand) for c in own]
        return Sites(terms, Capabilities(source if isinstance(source, Feed) else None))

    def streams(
        self, own: Group, is_listed: bool, half_life: float | None
    ) -> dict[int, StreamTerms]:
        """Unless the user has listed the files, an agent knows of none that it has not seen."""
        listed = self.catalogue.numbers if is_listed else None
        groups, has_sizes = self.network.groups_by_cache, self.catalogue.sizes is not None
        return {
            c: StreamTerms(
                c, self.capacity, groups[c], listed, has_sizes, self.counts_bytes, half_life
            )
            for c in own
        }

    def _matroid(self, files: Sequence[str]) -> Partition:
        caches = len(self.network.caches)
        parts = np.arange(caches).repeat(len(files))
        if not (sizes := self.catalogue.sizes):
            return Partition(parts, self.capacity)
        each = np.array([sizes.get(file, math.inf) for file in files])
        return Capacities(parts, self.capacity, np.tile(each, caches))


def _same_file(files: int, element: int, other: int) -> int:
    return other // files * files + element % files


MOST_CACHES, MOST_FILES = 150, 40


@dataclass(frozen=True)
class CachesPicture(Picture):
    kind = "caches"

    locality: Locality

    def describe(self, subject: Subject) -> Description:
        caches, files = self.locality.owners, self.locality.choices
        if self.locality.is_open:
            copies = Counter(self.locality.split(element)[1] for element in subject.selection)
            files = [file for file, _ in copies.most_common()] or ["none"]
            shown = list(range(len(files))[:MOST_FILES])
        else:
            holders = subject.chosen.reshape(len(caches), -1).sum(axis=0)
            shown = chosen_first(holders > 0, MOST_FILES)
        return {
            "count": len(caches) * len(files),
            "caches": list(caches[:MOST_CACHES]),
            "files": [files[n] for n in shown],
        }
