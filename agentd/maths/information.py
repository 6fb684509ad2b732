"""What noisy sensors tell of a Gaussian field. Submodular, and without costs monotone."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from agentd.maths.arrays import Floats, Ints
from agentd.maths.fixed import Extent, Scale
from agentd.maths.functions import SetFunction


class Information(SetFunction):
    """f(S) = ½ ln det(I + Σ_SS / noise) − cost · |S|.

    It has no term for each sensor. Every agent has all of it, and a sum is divided by their number.
    """

    def __init__(
        self, covariance: Floats, noise: float, cost: float = 0.0, scale: Scale | None = None
    ) -> None:
        # No set is worth more than its members apart.
        largest = float(np.log1p(covariance.diagonal() / noise).sum() / 2) + cost * len(covariance)
        super().__init__(Extent(largest, 1, mass=1), scale)
        self._covariance = covariance
        self._noise = noise
        self._cost = cost

    def on_scale(self, scale: Scale) -> Self:
        return type(self)(self._covariance, self._noise, self._cost, scale)

    def value(self, selection: Sequence[int]) -> int:
        return int(self.scale.to_units(np.array([self.measure(selection)]))[0])

    def gains(self, selection: Sequence[int], candidates: Ints) -> Ints:
        chosen = np.array(sorted(selection), np.int64)
        cross = self._covariance[np.ix_(chosen, candidates)] / self._noise
        known = (cross * np.linalg.solve(self._inner(chosen), cross)).sum(axis=0)
        left = np.maximum(self._covariance.diagonal()[candidates] / self._noise - known, 0)
        return self.scale.to_units(np.log1p(left) / 2 - self._cost)

    def measure(self, selection: Sequence[int]) -> float:
        _, logarithm = np.linalg.slogdet(self._inner(np.array(sorted(selection), np.int64)))
        return float(logarithm / 2 - self._cost * len(selection))

    def rounding(self) -> int:
        """A bound adds up to n gains. Each is a difference of floats, and then rounded."""
        size, largest_snr = len(self._covariance), self._covariance.diagonal().max() / self._noise
        error = size * np.finfo(float).eps * (1 + largest_snr)
        return min((size + 1) * math.ceil(1 + error / self.scale.unit), 2**48)

    def _inner(self, chosen: Ints) -> Floats:
        return np.eye(len(chosen)) + self._covariance[np.ix_(chosen, chosen)] / self._noise
