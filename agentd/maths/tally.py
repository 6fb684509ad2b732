"""A coverage function at a set that changes, at the cost of the change alone."""

import numpy as np

from agentd.maths.arrays import Ints
from agentd.maths.coverage import Coverage


class Tally:
    """Values and gains are in the function's units."""

    def __init__(self, function: Coverage) -> None:
        items, by, size = function.covers
        self.value = 0
        self._units = function.units
        self._items = items[np.argsort(by, kind="stable")]
        self._starts = np.append(0, np.bincount(by, minlength=size).cumsum())
        self._counts = np.zeros(len(self._units), np.int32)

    def gain(self, element: int) -> int:
        items = self._of(element)
        return int(self._units[items[self._counts[items] == 0]].sum())

    def add(self, element: int) -> None:
        self.value += self.gain(element)
        self._counts[self._of(element)] += 1

    def remove(self, element: int) -> None:
        self._counts[self._of(element)] -= 1
        self.value -= self.gain(element)

    def _of(self, element: int) -> Ints:
        return self._items[self._starts[element] : self._starts[element + 1]]
