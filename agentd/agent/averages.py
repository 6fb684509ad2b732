"""The time average of the readings that one process has seen, in bounded space."""

from array import array
from collections.abc import Callable

import numpy as np

MOST_MARKS = 4096


class Averages:
    """A reading stands until the next, for as long as the lease does. All other time counts as 0.

    `lapsed` gives the seconds for which there has been no lease, in all.
    """

    def __init__(self, now: Callable[[], float], lapsed: Callable[[], float]) -> None:
        self._now = now
        self._lapsed = lapsed
        self._value = self._area = self._held_before = 0.0
        self._marks = array("d"), array("d")
        self._mark_gap = 0.0

    def begin(self) -> None:
        """Time counts from the first call."""
        if not self._marks[0]:
            self._marks = array("d", [self._now()]), array("d", [0.0])

    def add(self, value: float) -> None:
        """Note the area so far. When the notes are full, every other one goes."""
        now, (times, areas) = self._now(), self._marks
        held = now - self._lapsed()
        self._area, self._held_before, self._value = self._area_at(held), held, value
        if now - times[-1] > self._mark_gap:
            times.append(now)
            areas.append(self._area)
        if len(times) >= MOST_MARKS:
            self._marks = times[::2], areas[::2]
            self._mark_gap = 2 * (now - times[0]) / MOST_MARKS

    def over_last(self, share: float) -> float:
        """Over this share of the time since the beginning."""
        now, (times, areas) = self._now(), self._marks
        area = self._area_at(now - self._lapsed())
        if (seconds := share * (now - times[0])) <= 0:
            return 0.0
        return (area - float(np.interp(now - seconds, [*times, now], [*areas, area]))) / seconds

    def _area_at(self, held: float) -> float:
        """`held` is the time on a clock that stands while there is no lease."""
        return self._area + self._value * (held - self._held_before)
