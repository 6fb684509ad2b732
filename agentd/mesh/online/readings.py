"""The readings that an agent has seen, in a bounded space however long it runs."""

from collections import deque
from collections.abc import Callable

from agentd.mesh.online.board import Reading

RECENT_TICKS = 10


class ReadingHistory:
    """A reading stands until the next arrives. `now` gives the protocol's time."""

    def __init__(self, now: Callable[[], float], tick_seconds: float) -> None:
        self.latest = Reading(0, 0.0, 0.0, 0.0)
        self.best_before = 0.0
        """This is what `best` was when the latest reading arrived."""
        self._now = now
        self._tick_seconds = tick_seconds
        self._at = 0.0
        self._areas = 0.0, 0.0
        self._largest = 0.0
        self._peaks: deque[tuple[float, float]] = deque()

    def add(self, reading: Reading) -> None:
        now, last, peaks = self._now(), self.latest, self._peaks
        self.best_before = self._best_at(now)
        self._areas = self._areas_at(now)
        while peaks and peaks[-1][0] <= last.value:
            peaks.pop()
        if last.version:
            peaks.append((last.value, now))
        self.latest, self._at = reading, now
        self._largest = max(self._largest, abs(reading.value))

    @property
    def best(self) -> float:
        """Return the best of the last ten readings, at a steady pace of at most one a tick."""
        return self._best_at(self._now())

    @property
    def span(self) -> float:
        """Return the divisor that brings f to [0, 1] without evaluating any other set."""
        return self._largest or 1.0

    @property
    def ticks(self) -> float:
        """Return the protocol's time, in ticks of one element's clock."""
        return self._now() / self._tick_seconds

    @property
    def delay_ticks(self) -> float:
        """Return how long a reading takes."""
        return self.latest.seconds / self._tick_seconds

    def area(self, of_potential: bool = False) -> float:
        """Return the integral of the readings so far, with time in ticks."""
        return self._areas_at(self._now())[of_potential]

    def _areas_at(self, now: float) -> tuple[float, float]:
        (value, potential), last, seconds = self._areas, self.latest, now - self._at
        tick = self._tick_seconds
        return value + last.value * seconds / tick, potential + last.potential * seconds / tick

    def _best_at(self, now: float) -> float:
        peaks, last = self._peaks, self.latest
        since = now - RECENT_TICKS * max(self._tick_seconds, last.seconds)
        while peaks and peaks[0][1] < since:
            peaks.popleft()
        return peaks[0][0] if peaks and peaks[0][0] > last.value else last.value
