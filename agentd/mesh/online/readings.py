"""The readings that an agent has seen, in a bounded space however long it runs."""

from collections import deque
from collections.abc import Callable

from agentd.mesh.online.board import Reading

RECENT_TICKS = 10


class Readings:
    """A reading stands until the next arrives. `now` gives the protocol's time."""

    def __init__(self, now: Callable[[], float], tick_seconds: float) -> None:
        self.latest = Reading(0, 0.0, 0.0, 0.0)
        self.best_before = 0.0
        """What `best` was when the latest reading arrived."""
        self._now = now
        self._tick_seconds = tick_seconds
        self._at = 0.0
        self._areas = 0.0, 0.0
        self._largest = 0.0
        self._peaks: deque[tuple[float, float]] = deque()

    def add(self, reading: Reading) -> None:
        now, self.best_before = self._now(), self.best
        self._areas = self.area(), self.area(of_potential=True)
        while self._peaks and self._peaks[-1][0] <= self.latest.value:
            self._peaks.pop()
        if self.latest.version:
            self._peaks.append((self.latest.value, now))
        self.latest, self._at = reading, now
        self._largest = max(self._largest, abs(reading.value))

    @property
    def best(self) -> float:
        """The best of the last ten readings, at a steady pace of at most one a tick."""
        since = self._now() - RECENT_TICKS * max(self._tick_seconds, self.latest.seconds)
        while self._peaks and self._peaks[0][1] < since:
            self._peaks.popleft()
        return max(self._peaks[0][0], self.latest.value) if self._peaks else self.latest.value

    @property
    def span(self) -> float:
        """What to divide by, to bring f to [0, 1] with no look at any other set."""
        return self._largest or 1.0

    @property
    def ticks(self) -> float:
        """The protocol's time, in ticks of one element's clock."""
        return self._now() / self._tick_seconds

    @property
    def delay_ticks(self) -> float:
        """How long a reading takes."""
        return self.latest.seconds / self._tick_seconds

    def area(self, of_potential: bool = False) -> float:
        """The integral of the readings so far, with time in ticks."""
        height = self.latest.potential if of_potential else self.latest.value
        return self._areas[of_potential] + height * (self._now() - self._at) / self._tick_seconds
