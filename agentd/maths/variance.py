"""The variance of a Gaussian field that a set of sensors explains. Not submodular in general."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from agentd.maths.arrays import Floats, Ints
from agentd.maths.fixed import Extent, Scale
from agentd.maths.functions import SetFunction

# A sensor with less than this share of its variance left is a twin of those already chosen.
SINGULAR = 1e-10


class _Step(NamedTuple):
    """One more sensor observed: a column of the Cholesky factor, and the variances it leaves."""

    sensor: int
    column: Floats
    residual: Floats


class ExplainedVariance(SetFunction):
    """f(S) = Σ_v (Σ_vS Σ_SS⁻¹ Σ_Sv / tr Σ − cost · [v ∈ S]), with a term for each v in `rows`.

    All arithmetic is elementwise, so a term has the same bits whichever rows it is grouped with.
    """

    def __init__(
        self, covariance: Floats, rows: Ints, cost: float = 0.0, scale: Scale | None = None
    ) -> None:
        super().__init__(Extent(1.0 + cost, len(rows)), scale)
        self.covariance = covariance
        self.rows = rows
        self.cost = cost
        self._variance = covariance.diagonal()
        self._trace = float(self._variance.sum())
        self._ridge = SINGULAR * np.where(self._variance > 0, self._variance, 1)
        self._cost_units = np.zeros(len(covariance), np.int64)
        self._cost_units[rows] = self.scale.to_units(np.array([cost]))
        self._steps: list[_Step] = []

    def on_scale(self, scale: Scale) -> Self:
        return type(self)(self.covariance, self.rows, self.cost, scale)

    def value(self, selection: Sequence[int]) -> int:
        explained = (self._variance - self._observe(selection))[self.rows]
        cost = self._cost_units[list(selection)].sum()
        return int(self.scale.to_units(explained / self._trace).sum() - cost)

    def gains(self, selection: Sequence[int], candidates: Ints) -> Ints:
        residual = self._observe(selection)
        cross = self.covariance[np.ix_(self.rows, candidates)]
        for step in self._steps:
            cross -= np.outer(step.column[self.rows], step.column[candidates])
        informative = residual[candidates] > SINGULAR * self._variance[candidates]
        # A power of two changes no digit, and keeps the squares of tiny variances from vanishing.
        unit = 2.0 ** math.frexp(self._trace)[1]
        rest = np.where(informative, residual[candidates], np.inf)
        explained = (cross / unit) ** 2 / (rest / unit) * unit
        explained = np.minimum(explained, residual[self.rows, None])
        gains: Ints = self.scale.to_units(explained / self._trace).sum(axis=0)
        return gains - self._cost_units[candidates]

    def rounding(self) -> int:
        return len(self.rows)

    def measure(self, selection: Sequence[int]) -> float:
        chosen = np.array(selection, np.int64)
        block = self.covariance.take(chosen, axis=0)
        inner, cross = block.take(chosen, axis=1), block.take(self.rows, axis=1)
        # The ridge stands in for the test of twins in `_observe`.
        inner.ravel()[:: len(chosen) + 1] += self._ridge.take(chosen)
        explained = np.vdot(cross, np.linalg.solve(inner, cross)) / self._trace
        return float(explained - self._cost_of(chosen))

    def explained(self, residual: float, selection: Sequence[int]) -> float:
        """Return f(S), given the variance that S leaves at these rows."""
        share = (self._variance[self.rows].sum() - residual) / self._trace
        return float(share - self._cost_of(np.array(selection, np.int64)))

    def _cost_of(self, chosen: Ints) -> float:
        return self.cost and self.cost * int(np.count_nonzero(self._cost_units.take(chosen)))

    def _observe(self, selection: Sequence[int]) -> Floats:
        """Return each sensor's variance given the selection, reusing the last call's prefix."""
        shared = 0
        for step, sensor in zip(self._steps, selection, strict=False):
            if step.sensor != sensor:
                break
            shared += 1
        del self._steps[shared:]

        residual = self._steps[-1].residual if self._steps else self._variance
        for sensor in selection[shared:]:
            column = np.zeros_like(residual)
            if residual[sensor] > SINGULAR * self._variance[sensor]:
                column += self.covariance[sensor]
                for step in self._steps:
                    column -= step.column[sensor] * step.column
                column /= np.sqrt(residual[sensor])
            residual = np.maximum(residual - column**2, 0)
            self._steps.append(_Step(sensor, column, residual))
        return residual


def pairwise_covariance(readings: Floats) -> Floats:
    """Take each pair's covariance over the rows where neither is NaN. It may be indefinite."""
    present = (~np.isnan(readings)).astype(float)
    means = np.nansum(readings, axis=0) / np.maximum(present.sum(axis=0), 1)
    centred = np.nan_to_num(readings - means)
    pairs = present.T @ present
    sums = centred.T @ present
    scatter = centred.T @ centred - sums * sums.T / np.maximum(pairs, 1)
    covariance: Floats = scatter / np.maximum(pairs - 1, 1)
    return covariance


def nearest_covariance(matrix: Floats) -> Floats:
    """Return the positive semidefinite matrix that is nearest to a symmetric one."""
    values, vectors = np.linalg.eigh(matrix)
    repaired = (vectors * np.maximum(values, 0)) @ vectors.T
    symmetric: Floats = (repaired + repaired.T) / 2
    return symmetric
