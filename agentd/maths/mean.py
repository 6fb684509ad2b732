"""The average of a function that changes, for judging a run in hindsight."""

from collections import Counter
from collections.abc import Sequence
from typing import Self

import numpy as np

from agentd.maths.arrays import Ints
from agentd.maths.coverage import Coverage, Covers
from agentd.maths.fixed import Extent, Scale
from agentd.maths.functions import SetFunction


def mean_of(functions: Sequence[SetFunction]) -> SetFunction:
    """The same object may be given many times."""
    parts = [(function, count / len(functions)) for function, count in Counter(functions).items()]
    if len(parts) == 1:
        return functions[0]
    covers = [(function, weight) for function, weight in parts if isinstance(function, Coverage)]
    return _mean_coverage(covers) if len(covers) == len(parts) else _Mean(parts)


def _mean_coverage(parts: Sequence[tuple[Coverage, float]]) -> Coverage:
    """Items that the same elements cover become one."""
    weights: Counter[tuple[int, ...]] = Counter()
    for function, weight in parts:
        items, by, size = function.covers
        order = np.lexsort((by, items))
        covered, starts = np.unique(items[order], return_index=True)
        for item, elements in zip(covered, np.split(by[order], starts)[1:], strict=True):
            weights[tuple(elements.tolist())] += (
                function.weights[item] * weight / function.scale.divisor
            )
    items = np.arange(len(weights)).repeat([len(elements) for elements in weights])
    by = np.array([element for elements in weights for element in elements], np.int64)
    return Coverage(Covers(items, by, size), np.array(list(weights.values()), float))


class _Mean(SetFunction):
    def __init__(
        self, parts: Sequence[tuple[SetFunction, float]], scale: Scale | None = None
    ) -> None:
        largest = max(f.extent.largest * f.extent.terms / f.scale.divisor for f, _ in parts)
        super().__init__(Extent(largest, len(parts)), scale)
        self._parts = parts
        self._factors = [
            weight * f.scale.to_float(1) / self.scale.to_float(1) for f, weight in parts
        ]

    def on_scale(self, scale: Scale) -> Self:
        return type(self)(self._parts, scale)

    def value(self, selection: Sequence[int]) -> int:
        return round(float(np.dot(self._factors, [f.value(selection) for f, _ in self._parts])))

    def gains(self, selection: Sequence[int], candidates: Ints) -> Ints:
        gains = [function.gains(selection, candidates) for function, _ in self._parts]
        units: Ints = np.rint(np.dot(self._factors, gains)).astype(np.int64)
        return units

    def rounding(self) -> int:
        return 1 + int(np.dot(self._factors, [f.rounding() for f, _ in self._parts]))
