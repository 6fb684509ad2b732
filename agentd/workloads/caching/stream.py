"""One cache's terms of f, where demand is a stream of requests for any files.

Single users ask too seldom to be told apart. So a file's popularity is pooled over the cache and
its partners, and a group of users counts by its traffic.
"""

import math
from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta

from agentd.errors import InputError
from agentd.inputs.follower import Follower
from agentd.inputs.requests.files import RequestFile
from agentd.inputs.requests.logs import Request
from agentd.maths.arrays import Floats
from agentd.maths.fading import FadingCounts
from agentd.workloads.caching.demand import UNLISTED, Demand
from agentd.workloads.caching.growing_log import GrowingLog, patience_for
from agentd.workloads.caching.network import Catalogue, Group, group_of, home_of
from agentd.workloads.caching.queries import FirstClients, may_be_personal
from agentd.workloads.locality import Holders, Terms
from agentd.workloads.timeline import Feed

# A log is read in long stretches, whose last few lines must not outweigh all the rest.
LEAST_LOGGED_REQUESTS = 300
# With no half-life in seconds, counts halve in so many requests for each slot of the caches.
REQUESTS_PER_SLOT = 16
# So many files are counted, and so many are sent to partners, for each slot and at the least.
COUNTED_PER_SLOT, LEAST_COUNTED = 4, 10_000
SENT_PER_SLOT, LEAST_SENT = 4, 100
MOST_SIZED_SLOTS = 2500
LONGEST_NAME = 1000
# Partners get new counts when this share of them is new, or else after so many ticks.
NEW_SHARE, STALE_TICKS = 0.02, 10

Amount = Annotated[float, Meta(ge=0, le=1e200)]


class _Counts(NamedTuple):
    files: dict[str, Amount]
    traffic: list[tuple[Group, Amount]]
    sizes: dict[str, Annotated[float, Meta(gt=0, le=1e200)]]


class StreamTerms(Terms):
    is_estimated = True
    data_version = 1

    def __init__(
        self,
        owner: int,
        capacity: int,
        groups: Collection[Group],
        listed: Container[str] | None,
        has_sizes: bool,
        half_life: float | None,
    ) -> None:
        """`half_life` is in the seconds that `age` is given."""
        self.owner, self.capacity = owner, capacity
        self.least_requests = REQUESTS_PER_SLOT
        self.on_advance: Callable[[float, float], None] = lambda t, now: None
        self._partners = dict.fromkeys(
            sorted({cache for group in groups for cache in group} - {owner})
        )
        self._listed = listed
        self._half_life = half_life
        self._sizes: dict[str, float] | None = {} if has_sizes else None
        self._held_sizes: Mapping[str, float] = {}
        self._log_size: float | None = None
        """This running mean of the sizes' logarithms says how many files fit."""
        self._most = LEAST_COUNTED if has_sizes else max(LEAST_COUNTED, COUNTED_PER_SLOT * capacity)
        self._files = FadingCounts[str](self._most)
        self._pairs = FadingCounts[tuple[Group, str]](self._most)
        self._withheld = FadingCounts[tuple[Group, str]](LEAST_COUNTED)
        self._traffic = FadingCounts[Group]()
        self._requests = 0.0
        self._requests_of: dict[int, float] = {}
        self._halvings = 0.0
        self._heard: dict[int, tuple[_Counts, float]] = {}
        """It has each partner's counts, with the halvings at which they came."""
        self._top: dict[str, float] = {}
        self._unsent, self._unsent_ticks = 0.0, 0

    def add(
        self,
        group: Group,
        file: str | None,
        count: float,
        size: float | None,
        age: float,
        is_withheld: bool = False,
    ) -> None:
        """Count a request of this cache's own users, perhaps for a file that cannot be held.

        One that `is_withheld` counts for its file only from `admit` on.
        """
        self._requests += count
        self._pass_requests(count)
        count *= 2 ** (-age / self._half_life) if self._half_life else 1
        if group not in self._traffic:
            self._partners |= dict.fromkeys(cache for cache in group if cache != self.owner)
        self._traffic.add(group, count)
        self._unsent += count
        if file is None or len(file) > LONGEST_NAME or not self._is_listed(file):
            return
        if is_withheld:
            self._withheld.add((group, file), count)
            return
        self._files.add(file, count)
        self._pairs.add((group, file), count)
        if size and self._sizes is not None:
            self._note_size(self._sizes, file, size)

    def admit(self, group: Group, file: str) -> None:
        """Count this group's withheld requests for the file."""
        if count := self._withheld.pop((group, file)):
            self._files.add(file, count)
            self._pairs.add((group, file), count)

    def age(self, seconds: float) -> None:
        if self._half_life:
            self._fade(seconds / self._half_life)

    def partners(self) -> Collection[int]:
        return self._partners

    def advance(self, t: float, now: float) -> None:
        self.on_advance(t, now)
        self._unsent_ticks += 1
        is_much = self._unsent > NEW_SHARE * self._traffic.total
        if self._unsent and (is_much or self._unsent_ticks >= STALE_TICKS):
            self._top = self._files.counts(max(LEAST_SENT, SENT_PER_SLOT * self._slots()))
            self._unsent, self._unsent_ticks = 0, 0
            self.data_version, self.gains_version = self.data_version + 1, self.gains_version + 1

    def size(self, choice: str) -> float | None:
        if not self._is_listed(choice):
            return None
        if self._sizes is None:
            return 1
        return max(self._sizes.get(choice, 0), self._held_sizes.get(choice, 0)) or None

    def sizes(self, choices: Iterable[str]) -> dict[str, float] | None:
        if self._sizes is None:
            return None
        return {choice: size for choice in choices if (size := self.size(choice))}

    def pin_sizes(self, sizes: Mapping[str, float]) -> None:
        self._held_sizes = sizes

    def gains(self, others: Holders, copies: Floats) -> dict[str, float]:
        pooled = dict.fromkeys([*self._top, *self._held_sizes], 0.0)
        traffic = {g: n for g, n in self._traffic.counts().items() if self.owner in g}
        for counts, halvings in self._heard.values():
            factor = 2 ** (halvings - self._halvings)
            for file, count in counts.files.items():
                pooled[file] = pooled.get(file, 0) + count * factor
            for group, count in counts.traffic:
                traffic[group] = traffic.get(group, 0) + count * factor
        if not (whole := sum(traffic.values())):
            return {}
        gains = {file: count + self._files.of(file) for file, count in pooled.items()}

        holders: dict[str, list[int]] = {}
        for number, files in enumerate(others.values()):
            for file in filter(gains.__contains__, files):
                holders.setdefault(file, []).append(number)
        holds = np.zeros((len(holders), len(others)))
        for row, numbers in enumerate(holders.values()):
            holds[row, numbers] = 1
        serves = np.array([[cache in group for group in traffic] for cache in others], float)
        servers = (holds @ serves.reshape(len(others), len(traffic))).astype(np.int64)
        unserved = copies[servers] @ np.array(list(traffic.values())) / whole
        for file, share in zip(holders, unserved.tolist(), strict=True):
            gains[file] *= share
        return gains

    def share(self, holders: Holders) -> tuple[float, float]:
        covered = 0.0
        for group in self._traffic.counts():
            held = dict.fromkeys(file for cache in group for file in holders.get(cache, ()))
            covered += sum(self._pairs.of((group, file)) for file in held)
        return min(covered, self._traffic.total), self._traffic.total

    def status(self) -> object:
        return self._requests

    def on_status(self, partner: int, status: object) -> None:
        """Partners' requests age the counts too, so that busy and quiet caches fade alike."""
        requests: float = msgspec.convert(status, Amount)
        self._pass_requests(max(requests - self._requests_of.get(partner, requests), 0))
        self._requests_of[partner] = requests

    def data(self, partner: int) -> bytes:
        files = {file: self._files.of(file) for file in self._top}
        traffic = [entry for entry in self._traffic.counts().items() if partner in entry[0]]
        return msgspec.msgpack.encode(_Counts(files, traffic, self.sizes(files) or {}))

    def on_data(self, partner: int, content: bytes) -> None:
        counts = msgspec.msgpack.decode(content, type=_Counts)
        if not all(map(self._is_listed, counts.files)):
            raise ValueError("a file is not in the catalogue")
        self._heard[partner] = counts, self._halvings
        self.gains_version += 1
        if self._sizes is not None:
            for file, size in counts.sizes.items():
                self._sizes[file] = max(size, self._sizes.get(file, 0))
            self._forget_sizes(self._sizes)

    def _is_listed(self, file: str) -> bool:
        return self._listed is None or file in self._listed

    def _slots(self) -> int:
        if self._log_size is None:
            return self.capacity if self._sizes is None else 1
        # Small files are preferred, so more are held than the typical size says.
        slots = max(self.capacity / math.exp(self._log_size), len(self._held_sizes))
        return int(min(slots, MOST_SIZED_SLOTS))

    def _pass_requests(self, count: float) -> None:
        if not self._half_life:
            each = max(REQUESTS_PER_SLOT * self._slots(), self.least_requests)
            self._fade(count / each / (1 + len(self._partners)))

    def _fade(self, halvings: float) -> None:
        self._halvings += halvings
        for counts in (self._files, self._pairs, self._withheld, self._traffic):
            counts.fade(halvings)

    def _note_size(self, sizes: dict[str, float], file: str, size: float) -> None:
        sizes[file] = max(size, sizes.get(file, 0))
        mean = math.log(size) if self._log_size is None else self._log_size
        self._log_size = mean + (math.log(size) - mean) / 100
        self._forget_sizes(sizes)

    def _forget_sizes(self, sizes: dict[str, float]) -> None:
        if len(sizes) > 3 * self._most + SENT_PER_SLOT * MOST_SIZED_SLOTS * len(self._heard):
            heard = {file for counts, _ in self._heard.values() for file in counts.sizes}
            self._sizes = {
                file: size for file, size in sizes.items() if file in self._files or file in heard
            }


class Arrivals:
    """How an agent's requests reach its caches' terms: from its log, or from a trace."""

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

    @property
    def followers(self) -> Sequence[Follower[object]]:
        return [self._log.follower]

    def poll(self, complain: Callable[[InputError], None]) -> bool:
        return self._log.poll(complain)

    def add(self, request: Request, age: float) -> None:
        group, file, is_withheld = self._group_of(request.user), request.file, False
        if self._clients and len(file) <= LONGEST_NAME and may_be_personal(file):
            if first := self._clients.note(file, request.user):
                self._home(theirs := self._group_of(first)).admit(theirs, file)
            is_withheld = not self._clients.is_shared(file)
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
