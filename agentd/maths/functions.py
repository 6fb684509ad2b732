"""What a protocol may ask of a set function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from agentd.maths.arrays import Floats, Ints
from agentd.maths.fixed import Extent, Scale
from agentd.maths.potential import Sampling


class SetFunction(ABC):
    """A sum of terms with f(∅) = 0, in whole units of its `scale`.

    Functions on one scale add up exactly: splitting the terms among agents changes no sum.
    """

    def __init__(self, extent: Extent, scale: Scale | None) -> None:
        self.extent = extent
        self.scale = scale or Scale.fitting(extent)

    @abstractmethod
    def on_scale(self, scale: Scale) -> Self: ...

    @abstractmethod
    def value(self, selection: Sequence[int]) -> int: ...

    @abstractmethod
    def gains(self, selection: Sequence[int], candidates: Ints) -> Ints:
        """Return f(S + e) − f(S) for each candidate e, none of which is in S."""

    @abstractmethod
    def rounding(self) -> int:
        """Return the most units by which a value can differ from the unrounded function's."""

    def least_term(self) -> float:
        """Return the size of the smallest nonzero term, which shows if precision runs out."""
        return math.inf

    def given(self, members: Sequence[int]) -> "SetFunction":
        """Return the function of what other elements add to these members."""
        return Marginal(self, members) if members else self

    # The rest are plain sums of terms, in floats. Subclasses override them with closed forms.

    def measure(self, selection: Sequence[int]) -> float:
        """Return f(S) quickly, and not to the last digit."""
        return self.value(selection) * self.scale.unit

    def potential(self, selection: Sequence[int], sampling: Sampling) -> float:
        """Estimate g(S) from subsets of S alone."""
        p = sampling.probabilities()
        subsets = sampling.subsets(selection, p, 1 / p)
        return sum(weight * self.measure(subset) for subset, weight in subsets)

    def potential_gains(
        self, selection: Sequence[int], candidates: Ints, sampling: Sampling
    ) -> Floats:
        """Estimate g(S + e) − g(S) for each candidate e, none of which is in S."""
        p, gains = sampling.probabilities(), np.zeros(len(candidates))
        for subset, weight in sampling.subsets(selection, p, np.ones_like(p)):
            gains += weight * self.gains(subset, candidates)
        return gains * self.scale.unit


class Marginal(SetFunction):
    """f(S ∪ R) − f(R). It is monotone or submodular if f is."""

    def __init__(self, function: SetFunction, members: Sequence[int]) -> None:
        super().__init__(function.extent, function.scale)
        self._function = function
        self._members = list(members)
        self._value = function.value(self._members)
        self._measure = function.measure(self._members)

    def on_scale(self, scale: Scale) -> Self:
        return type(self)(self._function.on_scale(scale), self._members)

    def value(self, selection: Sequence[int]) -> int:
        return self._function.value([*self._members, *selection]) - self._value

    def gains(self, selection: Sequence[int], candidates: Ints) -> Ints:
        return self._function.gains([*self._members, *selection], candidates)

    def rounding(self) -> int:
        return self._function.rounding()

    def measure(self, selection: Sequence[int]) -> float:
        return self._function.measure([*self._members, *selection]) - self._measure
