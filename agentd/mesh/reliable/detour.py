"""The route of one link's frames, while the link itself is broken.

A route is kept until a relay says that it is blocked. Both ends look for one. An end follows the
route by which it is reached if its own has had no answer, or if the other end has the lower number.
"""

import math

from agentd.mesh.codec import Data
from agentd.mesh.routing import Router
from agentd.mesh.timing import Timing

# Unanswered searches stop here, since a dead neighbour may have a great many links to try.
MOST_SEARCHES = 24


class Detour:
    def __init__(self, neighbour: int, router: Router, timing: Timing) -> None:
        self._neighbour = neighbour
        self._router = router
        self._timing = timing
        self.route: list[int] | None = None
        self.is_answered = False
        self._searches = 0
        self._next_search_at = -math.inf

    def emit(self, frame: Data, now: float) -> None:
        if self.route:
            self._router.send(self.route, frame, now)

    def find_route(self, now: float) -> None:
        """Keep or find a route that is not known to be blocked, if there is one."""
        if self.route and self._router.is_clear(self.route, now):
            return
        self.route, self.is_answered = None, False
        if now >= self._next_search_at and self._searches < MOST_SEARCHES:
            self._searches += 1
            self.route = self._router.find(self._neighbour, now)
            if not self.route:
                self._next_search_at = now + self._timing.beat

    def on_reached(self, route: list[int]) -> None:
        """Note that a frame from the neighbour has come by this route."""
        if not self.is_answered or self._neighbour < route[-1]:
            self.route = route[::-1]
        self.is_answered, self._searches = True, 0

    def end(self) -> None:
        self.route, self.is_answered = None, False
        self._searches, self._next_search_at = 0, -math.inf
