"""How an agent's requests reach its caches' terms: from its growing log, or from a trace."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from agentd.errors import InputError
from agentd.inputs.follower import Follower
from agentd.inputs.requests.files import RequestFile
from agentd.inputs.requests.logs import Request
from agentd.workloads.caching.demand import UNLISTED, Demand
from agentd.workloads.caching.growing_log import GrowingLog, patience_for
from agentd.workloads.caching.network import Catalogue, Group, group_of, home_of
from agentd.workloads.caching.queries import FirstClients, may_be_personal
from agentd.workloads.caching.stream import LONGEST_NAME, StreamTerms
from agentd.workloads.timeline import Feed

# A log is read in long stretches, whose last few lines must not outweigh all the rest.
LEAST_LOGGED_REQUESTS = 300


class Arrivals:
    def __init__(self, terms: Mapping[int, StreamTerms]) -> None:
        self._terms = terms
        self._own = tuple(terms)
        terms[self._own[0]].on_advance = self._advance

    def age(self, seconds: float) -> None:
        for terms in self._terms.values():
            terms.age(seconds)

    def _home(self, group: Group) -> StreamTerms:
        return self._terms[home_of(group, self._own)]

    def _advance(self, t: float, now: float) -> None:
        raise NotImplementedError


class LoggedArrivals(Arrivals, Feed):
    def __init__(
        self,
        terms: Mapping[int, StreamTerms],
        file: RequestFile,
        groups: Mapping[str, Group],
        unlisted: Group,
        guards_queries: bool,
        half_life: float | None,
    ) -> None:
        super().__init__(terms)
        for cache in terms.values():
            cache.least_requests = LEAST_LOGGED_REQUESTS
        self._log = GrowingLog(file, self, forgets=True)
        self.patience_seconds = patience_for(half_life)
        self._groups = groups
        self._unlisted = unlisted
        self._clients = FirstClients() if guards_queries else None
        self._now: float | None = None
        self.requests = self.hits = 0.0

    @property
    def followers(self) -> Sequence[Follower[object]]:
        return [self._log.follower]

    def poll(self, complain: Callable[[InputError], None]) -> bool:
        return self._log.poll(complain)

    def served(self) -> tuple[float, float]:
        return self.hits, self.requests

    def add(self, request: Request, age: float) -> None:
        group, file, is_withheld = self._group_of(request.user), request.file, False
        if self._clients and len(file) <= LONGEST_NAME and may_be_personal(file):
            if first := self._clients.note(file, request.user):
                self._home(theirs := self._group_of(first)).admit(theirs, file)
            is_withheld = not self._clients.is_shared(file)
        if self._now is not None:  # What lay in the log before the start met other holdings.
            self.requests += request.weight
            self.hits += request.weight * self._home(group).serves(group, file)
        self._home(group).add(group, file, request.weight, request.size, age, is_withheld)

    def _group_of(self, user: str | None) -> Group:
        return self._groups.get(user or "", self._unlisted)

    def _advance(self, t: float, now: float) -> None:
        self.age(0 if self._now is None else now - self._now)
        self._now = now


class PlayedArrivals(Arrivals):
    """The requests of a trace, each of which arrives once its time has passed."""

    def __init__(
        self,
        terms: Mapping[int, StreamTerms],
        demand: Demand,
        catalogue: Catalogue,
        start: float,
        speedup: float,
    ) -> None:
        super().__init__(terms)
        self._demand = demand
        self._catalogue = catalogue
        self._groups = list(map(group_of, demand.reach))
        self._start = self._played_until = start
        self._speedup = speedup

    def _advance(self, t: float, now: float) -> None:
        demand, until = self._demand, max(self._start + self._speedup * t, self._played_until)
        rows = slice(*np.searchsorted(demand.times, [self._played_until, until]).tolist())
        self.age(until - self._played_until)
        self._played_until = until
        columns = demand.user_of, demand.file_of, demand.counts, demand.times
        for user, number, count, time in zip(
            *(column[rows].tolist() for column in columns), strict=True
        ):
            group = self._groups[user]
            file = None if number == UNLISTED else self._catalogue.files[number]
            size = self._catalogue.size(file) if file else None
            self._home(group).add(group, file, count, size, until - time)
