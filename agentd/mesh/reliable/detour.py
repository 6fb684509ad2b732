"""The route of one link's frames, while the link itself is broken.

Rules:

1. Both ends look for a route. One is kept until a relay says that it is blocked, it falls silent,
   or it turns out to lose much more than was known.
2. Where frames are being lost, relays may not know yet which of their links are out. So until one
   route has answered, several are tried at once. Links that have been tried count for less.
3. An end follows the route by which it is reached if its own has had no answer, or if the other end
   has the lower number.
"""

import math
from itertools import pairwise

from agentd.mesh.codec import Data
from agentd.mesh.routing import Router
from agentd.mesh.timing import Timing

# Unanswered searches pause here, since a dead neighbour may have a great many links to try.
MOST_SEARCHES = 24
ROUTES_AT_ONCE = 3
# A link counts for this much less each time that it is tried.
TRIED = 0.8
# Another route is looked for once this one delivers less than this share of what it did.
WORSE = 0.6


class Detour:
    def __init__(self, neighbour: int, router: Router, timing: Timing) -> None:
        self._neighbour = neighbour
        self._router = router
        self._timing = timing
        self.route: list[int] | None = None
        self.delivery = 1.0
        """The route delivered this share of frames when it was taken, as far as was known."""
        self.is_answered = False
        self._spares: list[list[int]] = []
        self._weights: dict[frozenset[int], float] = {}
        self._searches = 0
        self._next_search_at = -math.inf

    def emit(self, frame: Data, now: float) -> None:
        for route in [self.route, *self._spares] if self.route else ():
            self._router.send(route, frame, now)

    def find_route(self, now: float, least: float, is_silent: bool, is_rough: bool) -> None:
        """Keep or find a route that is not known to be blocked, and delivers at least so much."""
        router, before = self._router, self.route
        if before and not router.is_clear(before, now):
            self.route = None
        is_worse = before and router.delivery(before) < max(WORSE * self.delivery, least)
        if (is_silent or is_worse or not self.route) and now >= self._next_search_at:
            if before and is_silent and self.is_answered:
                self._note_tried(before)
            routes = self._search(now, least, ROUTES_AT_ONCE if is_rough else 1)
            self._take(routes[0] if routes else None)
            self._spares = routes[1:]
        self.is_answered &= self.route == before and not is_silent

    def on_reached(self, route: list[int]) -> None:
        """Note that a frame from the neighbour has come by this route."""
        if self.route != route[::-1] and (not self.is_answered or self._neighbour < route[-1]):
            self._take(route[::-1])
        self.is_answered = True
        self._forget_searches()

    def end(self) -> None:
        if self.route or self._searches or self._next_search_at > -math.inf:
            self.route, self.is_answered = None, False
            self._forget_searches()

    def _take(self, route: list[int] | None) -> None:
        self.route, self.delivery = route, self._router.delivery(route or ())

    def _search(self, now: float, least: float, most: int) -> list[list[int]]:
        router, routes = self._router, list[list[int]]()
        self._weights[frozenset((router.me, self._neighbour))] = 0
        for _ in range(most):
            if not (route := router.find(self._neighbour, now, self._weights)):
                break
            self._note_tried(route)
            if route not in routes and router.delivery(route) >= least:
                routes.append(route)
        self._searches += 1
        if self._searches >= MOST_SEARCHES:
            self._searches, self._next_search_at = 0, now + self._timing.silence
        elif not routes:
            self._next_search_at = now + self._timing.beat
        if not routes:
            self._weights.clear()
        return routes

    def _note_tried(self, route: list[int]) -> None:
        for link in map(frozenset, pairwise(route)):
            self._weights[link] = self._weights.get(link, 1) * TRIED

    def _forget_searches(self) -> None:
        self._spares, self._weights = [], {}
        self._searches, self._next_search_at = 0, -math.inf
