"""Frames for any agent, relayed along a route that their sender has chosen.

Rules:

1. Every agent has the topology. The sender takes the route that delivers most, round the links it
   knows are bad. A frame tells all on its way how much the links behind it lose.
2. A relay passes a frame on once, and keeps nothing. Resending is for the two ends.
3. A relay whose next link is bad says so, back along the route. The sender then avoids that link
   for a moment.
4. A route has no loop and a limited length, and each neighbour has a limited share of a relay.
"""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Protocol

from agentd.errors import PeerError
from agentd.mesh.codec import MOST_HOPS, SHORT_PIECE_BYTES, Blocked, Data, Routed
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal
from agentd.mesh.quality import DELIVERY

MOST_RELAYED_PER_SECOND = 5000
# Round an agent that is cut off, a search would otherwise visit the whole network.
MOST_VISITS = 2000
# Any link may be out without anybody knowing, so in a search each counts for only so much.
HOP_WEIGHT = 0.85
REMEMBERED_SILENCES = 30


class Outlet(Protocol):
    def emit(self, frame: Routed, now: float, as_datagram: bool) -> None: ...


class Router:
    def __init__(
        self,
        identity: Identity,
        journal: Journal,
        senders: Mapping[int, Outlet],
        is_sound: Callable[[int], bool],
        level_of: Callable[[int], int] = lambda _: 0,
    ) -> None:
        self.me = identity.me
        self._topology = identity.topology
        self._timing = identity.timing
        self._journal = journal
        self._senders = senders
        self._is_sound = is_sound
        """This says whether the link to a neighbour works directly."""
        self._level_of = level_of
        self._levels: dict[frozenset[int], tuple[int, float]] = {}
        """Other agents' links that lose frames have their level, and when that is forgotten."""
        self._bad_until: dict[frozenset[int], float] = {}
        self._relayed: Counter[int] = Counter()
        self._counted_from = -math.inf
        self.relayed_at = -math.inf

    def find(
        self, destination: int, now: float, weights: Mapping[frozenset[int], float] = {}
    ) -> list[int] | None:
        """Find the route that delivers most, with both its ends. `weights` discounts some links."""
        self._bad_until = {link: end for link, end in self._bad_until.items() if end > now}
        self._levels = {link: told for link, told in self._levels.items() if told[1] > now}
        # Search from the far end, because a dead agent's links soon are all known to be bad.
        order, best = itertools.count(1), {destination: 1.0}
        frontier = [(-1.0, 0, [destination])]
        found: list[int] | None = None
        while frontier and len(best) <= MOST_VISITS:
            negated, _, route = heapq.heappop(frontier)
            agent, at_most = route[0], -negated * HOP_WEIGHT
            if at_most <= best.get(self.me, 0):
                break
            if -negated < best[agent] or len(route) > MOST_HOPS:
                continue
            for other in self._topology[agent]:
                if at_most > best.get(other, 0) and self._is_good(other, agent, now):
                    weight = weights.get(frozenset((other, agent)), 1) if weights else 1
                    delivery = at_most * self._delivery(other, agent) * weight
                    if delivery > best.get(other, 0):
                        best[other], longer = delivery, [other, *route]
                        heapq.heappush(frontier, (-delivery, next(order), longer))
                        found = longer if other == self.me else found
        return found

    def delivery(self, route: Sequence[int]) -> float:
        return math.prod(itertools.starmap(self._delivery, pairwise(route)))

    def is_clear(self, route: Sequence[int], now: float) -> bool:
        return all(self._is_good(a, b, now) for a, b in pairwise(route))

    def send(self, route: list[int], content: Data | Blocked, now: float) -> None:
        if isinstance(content, Data):
            content.clock = self._journal.stamp(now)
        frame = Routed(0, route, content, [self._level_of(route[1])])
        self._senders[route[1]].emit(frame, now, as_datagram=True)

    def receive(self, neighbour: int, frame: Routed, now: float) -> bool:
        """Return True if the frame is for this agent. Otherwise relay it or drop it."""
        route, content = frame.route, frame.content
        here = self._place_on(route, neighbour)
        if (
            isinstance(content, Data)
            and content.piece
            and len(content.piece[2]) > SHORT_PIECE_BYTES
        ):
            raise PeerError("it is too long to be relayed")
        self._learn_levels(route[:here], frame.levels, now)
        if here < len(route) - 1:
            if self._has_share(neighbour, now):
                self._pass_on(frame, here, now)
            return False
        for link in pairwise(route):
            self._bad_until.pop(frozenset(link), None)
        if isinstance(content, Blocked):
            if content.neighbour not in self._topology[route[0]]:
                raise PeerError("it names a link that the topology does not have")
            # Where links lose frames, one that is out will probably soon be back.
            seconds = self._timing.beat if self._levels else self._timing.overdue
            self._bad_until[frozenset((route[0], content.neighbour))] = now + seconds
        return True

    def _learn_levels(self, route: list[int], levels: list[int], now: float) -> None:
        until = now + REMEMBERED_SILENCES * self._timing.silence
        for link, level in zip(pairwise(route), levels, strict=False):
            if level:
                self._levels[frozenset(link)] = level, until
            elif self._levels:
                self._levels.pop(frozenset(link), None)

    def _delivery(self, a: int, b: int) -> float:
        if a == self.me:
            return DELIVERY[self._level_of(b)]
        told = self._levels and self._levels.get(frozenset((a, b)))
        return DELIVERY[told[0]] if told else 1.0

    def _is_good(self, a: int, b: int, now: float) -> bool:
        if a == self.me:
            return self._is_sound(b)
        return not self._bad_until or self._bad_until.get(frozenset((a, b)), now) <= now

    def _place_on(self, route: list[int], neighbour: int) -> int:
        links = list(pairwise(route))
        if (
            len(set(route)) < len(route)
            or max(route) >= len(self._topology)
            or (neighbour, self.me) not in links
            or any(b not in self._topology[a] for a, b in links)
        ):
            raise PeerError("its route is not a way through the topology")
        return route.index(self.me)

    def _has_share(self, neighbour: int, now: float) -> bool:
        if now >= self._counted_from + 1:
            self._counted_from, self._relayed = now, Counter()
        self._relayed[neighbour] += 1
        return self._relayed[neighbour] <= MOST_RELAYED_PER_SECOND

    def _pass_on(self, frame: Routed, here: int, now: float) -> None:
        if self._is_sound(hop := frame.route[here + 1]):
            self.relayed_at = now
            frame.levels = [*frame.levels[:here], self._level_of(hop)] if frame.levels else []
            self._senders[hop].emit(frame, now, as_datagram=True)
        elif not isinstance(frame.content, Blocked):
            self.send(frame.route[here::-1], Blocked(hop), now)
