"""A user's own function, which can only be called. And a search for proof that it misbehaves."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from agentd.maths.arrays import Ints, Mask
from agentd.maths.fixed import LARGEST_TERM_UNITS, Extent, Scale
from agentd.maths.functions import SetFunction


class BlackBox(SetFunction):
    """Each of `terms` is rounded by itself, so sums do not depend on how they are grouped."""

    def __init__(
        self,
        terms: Sequence[Callable[[Sequence[int]], float]],
        size: int,
        extent: Extent,
        least: float,
        scale: Scale | None = None,
    ) -> None:
        super().__init__(extent, scale)
        self._terms = terms
        self._size = size
        self._least = least

    def on_scale(self, scale: Scale) -> Self:
        return type(self)(self._terms, self._size, self.extent, self._least, scale)

    def value(self, selection: Sequence[int]) -> int:
        values = np.array([term(selection) for term in self._terms], float)
        if (np.abs(values) > LARGEST_TERM_UNITS * self.scale.unit).any():
            raise ValueError(f"f is {values.tolist()}, far beyond its values on single elements")
        return int(self.scale.to_units(values).sum())

    def gains(self, selection: Sequence[int], candidates: Ints) -> Ints:
        values = [self.value([*selection, element]) for element in candidates.tolist()]
        return np.array(values, np.int64) - self.value(selection)

    def rounding(self) -> int:
        # A bound adds up to `size` gains, each the difference of two rounded values.
        return len(self._terms) * (self._size + 1)

    def least_term(self) -> float:
        return self._least


class Part(SetFunction):
    """One agent's part in evaluating a function that all know, so that the work is not repeated.

    It has the gains of its own elements, and one agent has all values. Only sums mean anything.
    """

    def __init__(self, whole: SetFunction, is_own: Mask, has_values: bool) -> None:
        super().__init__(whole.extent, whole.scale)
        self._whole = whole
        self._is_own = is_own
        self._has_values = has_values

    def on_scale(self, scale: Scale) -> Self:
        return type(self)(self._whole.on_scale(scale), self._is_own, self._has_values)

    def value(self, selection: Sequence[int]) -> int:
        return self._whole.value(selection) if self._has_values else 0

    def gains(self, selection: Sequence[int], candidates: Ints) -> Ints:
        gains, is_own = np.zeros(len(candidates), np.int64), self._is_own[candidates]
        if is_own.any():
            gains[is_own] = self._whole.gains(selection, candidates[is_own])
        return gains

    def rounding(self) -> int:
        return self._whole.rounding() if self._has_values else 0

    def least_term(self) -> float:
        return self._whole.least_term()


class Counterexample(NamedTuple):
    """Adding `element` gains `gain` on the set `smaller`, and `later_gain` on `larger`."""

    element: int
    smaller: list[int]
    gain: float
    larger: list[int]
    later_gain: float


def counterexamples(
    function: SetFunction, size: int, samples: int, rng: np.random.Generator
) -> tuple[Counterexample | None, Counterexample | None]:
    """Return the smallest examples found against monotonicity and against diminishing returns."""
    falls, rises = [], []
    noise = 4 * function.extent.terms  # Rounding can account for so many units.
    for _ in range(samples if size else 0):
        element, *rest = rng.permutation(size).tolist()
        # Small sets are drawn more often, since they make examples that one can read.
        larger = rest[: int(size ** rng.random())]
        bases = larger[:-1], larger
        gains = [int(function.gains(base, np.array([element]))[0]) for base in bases]
        first, later = map(function.scale.to_float, gains)
        found = Counterexample(element, sorted(larger[:-1]), first, sorted(larger), later)
        if gains[1] < -noise:
            falls.append(found)
        if gains[0] < -noise:
            falls.append(found._replace(larger=found.smaller, later_gain=first))
        if gains[1] > gains[0] + noise:
            rises.append(found)
    return _smallest(falls), _smallest(rises)


def _smallest(found: list[Counterexample]) -> Counterexample | None:
    return min(found, key=lambda example: len(example.larger), default=None)
