"""Frames for any agent, relayed along a route that their sender has chosen.

Rules:

1. Every agent has the topology. The sender takes a shortest route round the links it knows are bad.
2. A relay passes a frame on once, and keeps nothing. Resending is for the two ends.
3. A relay whose next link is bad says so, back along the route. The sender then avoids that link
   for a moment.
4. A route has no loop and a limited length, and each neighbour has a limited share of a relay.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Protocol

from agentd.errors import PeerError
from agentd.mesh.codec import MOST_HOPS, SHORT_PIECE_BYTES, Blocked, Data, Routed
from agentd.mesh.identity import Identity
from agentd.mesh.journal import Journal

MOST_RELAYED_PER_SECOND = 5000
# Round an agent that is cut off, a search would otherwise visit the whole network.
MOST_VISITS = 2000


class Outlet(Protocol):
    def emit(self, frame: Routed, now: float, as_datagram: bool) -> None: ...


class Router:
    def __init__(
        self,
        identity: Identity,
        journal: Journal,
        senders: Mapping[int, Outlet],
        is_sound: Callable[[int], bool],
    ) -> None:
        self._me = identity.me
        self._topology = identity.topology
        self._timing = identity.timing
        self._journal = journal
        self._senders = senders
        self._is_sound = is_sound
        """This says whether the link to a neighbour works directly."""
        self._bad_until: dict[frozenset[int], float] = {}
        self._relayed: Counter[int] = Counter()
        self._counted_from = -math.inf
        self.relayed_at = -math.inf

    def find(self, destination: int, now: float) -> list[int] | None:
        """Find a route from this agent to the destination. It includes both ends."""
        self._bad_until = {link: end for link, end in self._bad_until.items() if end > now}
        # Search from the far end, because a dead agent's links soon are all known to be bad.
        routes, frontier = {destination: [destination]}, [destination]
        for agent in frontier:
            if len(routes[agent]) > MOST_HOPS or len(routes) > MOST_VISITS:
                break
            for other in self._topology[agent]:
                if other not in routes and self._is_good(other, agent, now):
                    routes[other] = [other, *routes[agent]]
                    frontier.append(other)
            if self._me in routes:
                return routes[self._me]
        return None

    def is_clear(self, route: Sequence[int], now: float) -> bool:
        return all(self._is_good(a, b, now) for a, b in pairwise(route))

    def send(self, route: list[int], content: Data | Blocked, now: float) -> None:
        if isinstance(content, Data):
            content.clock = self._journal.stamp(now)
        self._senders[route[1]].emit(Routed(0, route, content), now, as_datagram=True)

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
        if here < len(route) - 1:
            if self._has_share(neighbour, now):
                self._pass_on(frame, here, now)
            return False
        for link in pairwise(route):
            self._bad_until.pop(frozenset(link), None)
        if isinstance(content, Blocked):
            if content.neighbour not in self._topology[route[0]]:
                raise PeerError("it names a link that the topology does not have")
            self._bad_until[frozenset((route[0], content.neighbour))] = now + self._timing.overdue
        return True

    def _is_good(self, a: int, b: int, now: float) -> bool:
        if a == self._me:
            return self._is_sound(b)
        return not self._bad_until or self._bad_until.get(frozenset((a, b)), now) <= now

    def _place_on(self, route: list[int], neighbour: int) -> int:
        links = list(pairwise(route))
        if (
            len(set(route)) < len(route)
            or max(route) >= len(self._topology)
            or (neighbour, self._me) not in links
            or any(b not in self._topology[a] for a, b in links)
        ):
            raise PeerError("its route is not a way through the topology")
        return route.index(self._me)

    def _has_share(self, neighbour: int, now: float) -> bool:
        if now >= self._counted_from + 1:
            self._counted_from, self._relayed = now, Counter()
        self._relayed[neighbour] += 1
        return self._relayed[neighbour] <= MOST_RELAYED_PER_SECOND

    def _pass_on(self, frame: Routed, here: int, now: float) -> None:
        if self._is_sound(hop := frame.route[here + 1]):
            self.relayed_at = now
            self._senders[hop].emit(frame, now, as_datagram=True)
        elif not isinstance(frame.content, Blocked):
            self.send(frame.route[here::-1], Blocked(hop), now)
