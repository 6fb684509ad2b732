"""A Gaussian model of some sensors, fitted to rows with gaps, and what it says of the unread."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from agentd.maths.arrays import Floats, Ints, generator
from agentd.maths.variance import pairwise_covariance

# A sensor is modelled once it has so many readings, or half the fullest one's if that is fewer.
LEAST_READINGS = 10
# A gap is filled from one predictor for so many of its sensor's readings, up to a limit.
READINGS_PER_PREDICTOR, MOST_PREDICTORS = 5, 8
WILD_DEVIATIONS = 100


@dataclass(frozen=True)
class Gaussian:
    """The arrays have a place for every sensor. Those of the unknown ones are zero."""

    counts: Ints
    """The model rests on so many readings of each sensor."""
    mean: Floats
    covariance: Floats

    @classmethod
    def of(cls, size: int, known: Ints, counts: Ints, mean: Floats, covariance: Floats) -> Self:
        """Build the model from arrays that have the known sensors alone."""
        whole = cls(np.zeros(size, np.int64), np.zeros(size), np.zeros((size, size)))
        whole.counts[known], whole.mean[known] = counts, mean
        whole.covariance[np.ix_(known, known)] = covariance
        return whole

    @classmethod
    def fitted(cls, size: int, sensors: Ints, values: Floats) -> Self:
        """`values` has a column for each of these sensors. Those with few readings are left out."""
        counts = np.count_nonzero(~np.isnan(values), axis=0)
        is_known = counts >= max(min(LEAST_READINGS, counts.max(initial=0) // 2), 2)
        full = filled(values[:, is_known])
        mean = full.mean(axis=0) if full.size else np.zeros(full.shape[1])
        covariance = (full - mean).T @ (full - mean) / max(len(full) - 1, 1)
        return cls.of(size, sensors[is_known], counts[is_known], mean, covariance)

    @property
    def known(self) -> Ints:
        return np.flatnonzero(self.counts).astype(np.int64)

    def is_wild(self, sensor: int, reading: float) -> bool:
        """Say whether the reading is too far from its mean for the field to explain it."""
        widest = np.sqrt(self.covariance.diagonal().max())
        return bool(abs(reading - self.mean[sensor]) > WILD_DEVIATIONS * widest)

    def given(self, read: Ints, readings: Floats, wanted: Ints) -> tuple[Floats, Floats]:
        """Return conditional means, for one row of readings or many, and standard deviations.

        The deviations include the error that comes of fitting so many weights to so few rows.
        """
        spread = np.sqrt(np.maximum(self.covariance.diagonal()[read], 1e-300))
        cross = self.covariance[np.ix_(read, wanted)] / spread[:, None]
        inner = self.covariance[np.ix_(read, read)] / spread[:, None] / spread
        weights = np.linalg.pinv(inner, 1e-10, hermitian=True) @ cross
        prior = self.covariance.diagonal()[wanted]
        left = np.maximum(prior - (weights * cross).sum(axis=0), 0)

        m, k = self.counts[wanted].astype(float), len(read)
        # With Gaussian predictors, a least-squares prediction's variance grows by this factor.
        factor = (m - 1) * (m + 1) * (m - 2) / np.maximum(m * (m - k - 1) * (m - k - 2), 1)
        is_fitted = m > k + 2
        means = self.mean[wanted] + (readings - self.mean[read]) / spread @ (weights * is_fitted)
        return means, np.sqrt(np.where(is_fitted, left * factor, prior))


def filled(values: Floats) -> Floats:
    """Draw each gap from a regression on fuller sensors. Each sensor needs two readings.

    So a sensor with few readings changes nothing of what is known of the others, as it would if
    only complete rows counted, or each pair's common ones.
    """
    full, is_seen, rng = values.copy(), ~np.isnan(values), generator("gaps")
    order = np.argsort(-is_seen.sum(axis=0), kind="stable")
    pairwise = pairwise_covariance(values)
    likeness = np.abs(pairwise) / np.sqrt(np.maximum(pairwise.diagonal(), 1e-300))
    for rank, sensor in enumerate(order.tolist()):
        if (seen := is_seen[:, sensor]).all():
            continue
        own, fuller = values[seen, sensor], order[:rank]
        centred, most = own - own.mean(), min(len(own) // READINGS_PER_PREDICTOR, MOST_PREDICTORS)
        best = full[:, fuller[np.argsort(-likeness[sensor, fuller], kind="stable")[:most]]]
        best -= best[seen].mean(axis=0)
        best /= np.maximum(np.linalg.norm(best[seen], axis=0), 1e-150)
        fitted = best @ np.linalg.lstsq(best[seen], centred, rcond=1e-3)[0]
        spread = np.sqrt(((centred - fitted[seen]) ** 2).sum() / (len(own) - best.shape[1] - 1))
        # Without the noise, the filled rows would make the sensor look more predictable.
        noise = spread * rng.standard_normal(np.count_nonzero(~seen))
        full[~seen, sensor] = own.mean() + fitted[~seen] + noise
    return full
