"""Conditional variances from noise that diffuses between neighbouring sensors.

Clark et al. (2014) describe this estimator and omit its formula. With Q the precision matrix of the
sensors that are off and D its diagonal, a round is z⁺ = z − ωD⁻¹Qz + √(2ω) D^(−1/2) ξ. The mean of
((z + z⁺) / 2)² is then the conditional variance without bias, for any ω < 2 / λmax(D⁻¹Q).
"""

from collections.abc import Collection, Iterable

import numpy as np

from agentd.maths.arrays import Floats, Ints, Mask

MOST_SWEEPS = 200
# A singular covariance has no precision, so this share of the mean variance is added to each.
RIDGE = 1e-6


def sparse_precision(covariance: Floats, adjacent: Mask) -> Floats:
    """Fit the Gaussian of most entropy with this covariance on the diagonal and for neighbours.

    Its precision is zero elsewhere. Simply cutting those entries out would make it indefinite.
    This is the regression method of Hastie, Tibshirani and Friedman, Algorithm 17.1.
    """
    size, mean_variance = len(covariance), covariance.diagonal().mean()
    target = covariance + RIDGE * mean_variance * np.eye(size)
    fitted = target.copy()
    for _ in range(MOST_SWEEPS):
        before = fitted.copy()
        for v in range(size):
            near = np.flatnonzero(adjacent[v] & (np.arange(size) != v))
            row = np.linalg.solve(fitted[np.ix_(near, near)], target[near, v]) @ fitted[near]
            fitted[v] = fitted[:, v] = row
            fitted[v, v] = target[v, v]
        if np.abs(fitted - before).max() < 1e-9 * mean_variance:
            break
    return np.where(adjacent | np.eye(size, dtype=bool), np.linalg.inv(fitted), 0)


class Diffusion:
    """The part of the process that belongs to the sensors in `rows`."""

    def __init__(self, precision: Floats, rows: Ints, rng: np.random.Generator) -> None:
        diagonal = precision.diagonal()
        omega = 1.5 / np.linalg.eigvalsh(precision / np.sqrt(np.outer(diagonal, diagonal)))[-1]
        self._drift = omega * precision[rows] / diagonal[rows, None]
        self._noise = np.sqrt(2 * omega / diagonal[rows])
        self._rows = rows
        self._rng = rng
        self._field = np.zeros(len(precision))
        self._is_off = np.ones(len(rows), bool)

    @property
    def z(self) -> Floats:
        """Return the values of the own sensors, which are sent to the neighbours."""
        return self._field[self._rows]

    def observe(self, sensors: Collection[int]) -> None:
        """A sensor that is on has nothing left to guess, and stays at zero."""
        self._is_off = ~np.isin(self._rows, list(sensors))
        self._field[self._rows] *= self._is_off

    def step(self, heard: Iterable[tuple[Ints, Floats]]) -> float:
        """Do a round with the neighbours' rows and z. Return a sample of the variance left."""
        for rows, z in heard:
            self._field[rows] = z
        noise = self._noise * self._rng.standard_normal(len(self._rows))
        before = self.z
        self._field[self._rows] = (before - self._drift @ self._field + noise) * self._is_off
        return float((((before + self.z) / 2) ** 2).sum())
