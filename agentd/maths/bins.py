"""The means of a few sensors' readings in numbered bins of time, in bounded space."""

import math
from collections.abc import Iterable

import numpy as np

from agentd.maths.arrays import Floats

MOST_BINS = 10_000


def bin_of(seconds: float, width: float) -> int:
    # In floating point 0.3 / 0.1 is just short of 3.
    return math.floor(seconds / width + 1e-9)


def aligned(times: Floats, values: Floats, wanted: Floats) -> Floats:
    """Return the rows at the wanted times, with NaN where there is none. `times` must ascend."""
    rows = np.full((len(wanted), values.shape[1]), np.nan)
    is_there = np.isin(wanted, times)
    rows[is_there] = values[np.searchsorted(times, wanted[is_there])]
    return rows


class Bins:
    """The bins of surveys are kept until they are released. Of the others, the newest are kept."""

    def __init__(self, sensors: int) -> None:
        self.last = [-math.inf] * sensors
        """Each sensor has here the bin of the reading that was added last."""
        self._sums: dict[int, list[float]] = {}
        """Each bin has every sensor's sum, and then every sensor's count."""
        self._surveys: set[int] = set()

    def add(self, number: int, sensor: int, value: float) -> None:
        sums = self._sums.setdefault(number, [0.0] * 2 * len(self.last))
        sums[sensor] += value
        sums[len(self.last) + sensor] += 1
        self.last[sensor] = number
        if len(self._sums) > len(self._surveys) + 1.1 * MOST_BINS:
            self.keep(self._surveys, since=sorted(self._sums.keys() - self._surveys)[-MOST_BINS])

    def remove(self, number: int, sensor: int, value: float) -> None:
        """Take back a value that has turned out to be no reading."""
        if (sums := self._sums.get(number)) and sums[count := len(self.last) + sensor]:
            sums[count] -= 1
            sums[sensor] = sums[sensor] - value if sums[count] else 0.0
            if not any(sums):
                del self._sums[number]

    def mean(self, number: int, sensor: int) -> float | None:
        sums = self._sums.get(number)
        return sums[sensor] / count if sums and (count := sums[len(self.last) + sensor]) else None

    def table(self, until: float = math.inf) -> tuple[Floats, Floats]:
        """Return the numbers of the bins before `until` that have a reading, and their means."""
        numbers = sorted(number for number in self._sums if number < until)
        both = np.array([self._sums[n] for n in numbers]).reshape(len(numbers), 2, len(self.last))
        sums, counts = both[:, 0], both[:, 1]
        return np.array(numbers, float), sums / np.where(counts > 0, counts, np.nan)

    def keep(self, surveys: Iterable[int], since: float) -> None:
        """Keep only the bins of these surveys, and all bins from `since` on."""
        self._surveys = set(surveys)
        self._sums = {n: sums for n, sums in self._sums.items() if n >= since or n in self._surveys}

    def forget(self, surveys_too: bool) -> None:
        self.keep(() if surveys_too else self._surveys, since=math.inf)
