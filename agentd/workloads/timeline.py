"""Objectives that change while an online protocol runs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from agentd.maths.arrays import Floats
from agentd.maths.functions import SetFunction


class Timeline(ABC):
    """Some agents' terms of f, at each time of the protocol."""

    span = (math.inf, -math.inf)
    """The first and last time in the data. Agents widen it to their view's, to keep in step."""

    @abstractmethod
    def at(self, t: float) -> SetFunction: ...


class Replay(Timeline):
    """A window that slides over timed rows, from the first until it holds the last.

    `times` are sorted, and `build` makes the function of a range of the rows.
    """

    def __init__(
        self, times: Floats, window: float, speedup: float, build: Callable[[int, int], SetFunction]
    ) -> None:
        self._times = times
        self._window = window
        self._speedup = speedup
        self._build = lru_cache(maxsize=1)(build)
        if len(times):
            self.span = float(times[0]), float(times[-1])

    def at(self, t: float) -> SetFunction:
        first, last = self.span
        end = min(first + self._window + self._speedup * t, last)
        start = np.searchsorted(self._times, end - self._window, side="left")
        return self._build(int(start), int(np.searchsorted(self._times, end, side="right")))


class Periods(Timeline):
    """A new function every so many seconds."""

    def __init__(self, seconds: float, build: Callable[[int], SetFunction]) -> None:
        self._seconds = seconds
        self._build = lru_cache(maxsize=1)(build)

    def at(self, t: float) -> SetFunction:
        return self._build(int(max(t, 0) // self._seconds))
