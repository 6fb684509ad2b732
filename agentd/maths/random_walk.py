"""A few sensors as one random walk: the covariance of its steps, and a Kalman filter over it.

Rows are bins, columns are sensors, and NaN stands where nothing was read.
"""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from agentd.maths.arrays import Floats

# Steps are measured over so many bins, or over the usual gap between readings if that is longer.
LEAST_LAG, MOST_LAG = 5, 1000
# The covariance is learned anew after so many lags, and by default remembers so many.
LEARNING_LAGS, REMEMBERED_LAGS = 4, 60
# Correlations shrink by this share, and by half while they rest on so few independent steps.
SHRINKAGE, FEW_STEPS = 0.05, 2
# A reading that is further off, in deviations, moves the other sensors no more than this would.
TRUSTED_DEVIATIONS = 5
# When the whole field moves, all are far off. So deviations widen by this share of each surprise.
SURPRISE_RATE = 0.3
# A reading that comes later than this is only learned from, and one that is further ahead is lost.
LATE_BINS, EARLY_BINS = 16, 4
# Where nothing varies, this variance keeps the matrices regular.
LEAST_VARIANCE = 1e-30


class Belief(NamedTuple):
    mean: Floats
    """It is NaN for a sensor that has had no reading."""
    covariance: Floats
    surprise: float = 1.0
    """This is a moving mean of the readings' squared errors, over their variances."""


class Steps:
    """This learns the covariance of one bin's changes, and lets old ones fade."""

    def __init__(self, sums: Floats, weights: Floats) -> None:
        """Each pair of sensors has a sum of products, and the number of independent steps in it."""
        self.sums, self.weights = sums, weights
        self.is_known = weights.diagonal() > 0
        moments = sums / np.where(weights > 0, weights, 1)
        variances = moments.diagonal()
        usual = np.median(variances[self.is_known]) if self.is_known.any() else 0
        spreads = np.sqrt(np.maximum(np.where(self.is_known, variances, usual), LEAST_VARIANCE))
        trust = (1 - SHRINKAGE) * weights / (weights + FEW_STEPS)
        correlation = np.clip(moments / spreads / spreads[:, None], -1, 1) * trust
        np.fill_diagonal(correlation, 1)
        # Pairs are seen at different times, so together they need not make a covariance.
        values, vectors = np.linalg.eigh(correlation)
        self.correlation: Floats = vectors * np.maximum(values, SHRINKAGE) @ vectors.T
        self.covariance: Floats = self.correlation * spreads * spreads[:, None]

    def adding(self, rows: Floats, lag: int, kept: float) -> "Steps":
        """Sensors wake in different bins, so each is drawn as straight lines between readings."""
        lines, bins = np.full(rows.shape, np.nan), np.arange(len(rows))
        for line, column in zip(lines.T, rows.T, strict=True):
            if (is_read := ~np.isnan(column)).any():
                line[:] = np.interp(bins, bins[is_read], column[is_read], np.nan, np.nan)
        changes = lines[lag:] - lines[:-lag]
        counts, changes = 1.0 * ~np.isnan(changes), np.nan_to_num(changes)
        sums, weights = changes.T @ changes / lag**2, counts.T @ counts / lag
        return Steps(kept * self.sums + sums, kept * self.weights + weights)


class RandomWalk:
    """Readings may come out of order. The filter then goes back, and takes them in their place."""

    def __init__(self, steps: Steps, cursor: int, memory: float | None, least_memory: int) -> None:
        """Both memories are in bins. The second counts only if the first is not given."""
        self.steps = steps
        self.cursor = cursor
        """This is the first bin that is not closed."""
        self._memory, self._least_memory = memory, least_memory
        self._size = size = len(steps.sums)
        self._rows: dict[int, Floats] = {}
        unknown = Belief(np.full(size, np.nan), np.zeros((size, size)))
        self._beliefs = {cursor - LATE_BINS - 1: unknown}
        """These are of consecutive bins, and each has taken in that bin's readings."""
        self._first = self._learned_until = cursor
        self._lag = LEAST_LAG

    def add(self, number: int, sensor: int, value: float) -> None:
        if not self.cursor - (LEARNING_LAGS + 2) * self._lag <= number <= self.cursor + EARLY_BINS:
            return
        self._rows.setdefault(number, np.full(self._size, np.nan))[sensor] = value
        if number > min(self._beliefs):
            self._beliefs = {at: belief for at, belief in self._beliefs.items() if at < number}

    def belief(self, number: int) -> Belief:
        """Return what is known of a bin from the readings up to it, and from no later one."""
        for at in range(max(self._beliefs) + 1, number + 1):
            self._beliefs[at] = self._after(self._beliefs[at - 1], self._rows.get(at))
        return self._beliefs[number]

    def forecast(self, number: int, expected: Mapping[int, Collection[int]]) -> Floats:
        """Return the variances in a bin, if the sensors that are expected in each bin do read."""
        belief = self.belief(self.cursor - 1)
        for at in range(self.cursor, number + 1):
            row, sensors = np.full(self._size, np.nan), list(expected.get(at, ()))
            row[sensors] = np.nan_to_num(belief.mean[sensors])
            if (read := self._rows.get(at)) is not None:
                row = np.where(np.isnan(read), row, read)
            belief = self._after(belief, row)
        return np.where(np.isnan(belief.mean), np.inf, belief.covariance.diagonal())

    def close(self) -> bool:
        """Close the bin at the cursor, and say whether the steps have been learned anew."""
        self.belief(self.cursor)
        del self._beliefs[self.cursor - LATE_BINS - 1]
        self.cursor += 1
        # The first fits come sooner, since even a short warm-up must leave a model.
        fresh, seen = self.cursor - self._learned_until, self._learned_until - self._first
        if is_due := fresh >= min(LEARNING_LAGS * self._lag, max(seen, 2)):
            self._learn(fresh)
        return is_due

    def _learn(self, fresh: int) -> None:
        """Earlier rows are taken too, since a line that ends in the new ones begins there."""
        bins = range(max(self._learned_until - 2 * self._lag, self._first), self.cursor)
        rows = np.array([self._rows.get(at, np.full(self._size, np.nan)) for at in bins])
        counts = np.count_nonzero(~np.isnan(rows), axis=0)
        gap = len(rows) / np.median(counts[counts > 0]) if counts.any() else self._lag
        self._lag, self._learned_until = min(max(round(gap), LEAST_LAG), MOST_LAG), self.cursor
        memory = self._memory or max(REMEMBERED_LAGS * self._lag, self._least_memory)
        lag = max(min(self._lag, len(rows) // LEARNING_LAGS), 1)
        if counts.max() > 1:  # While the input has stopped, nothing is forgotten.
            self.steps = self.steps.adding(rows, lag, math.exp(-fresh / memory))
        since = self.cursor - max(2 * self._lag, LATE_BINS)
        self._rows = {at: row for at, row in self._rows.items() if at >= since}

    def _after(self, belief: Belief, row: Floats | None) -> Belief:
        mean, covariance, surprise = belief
        covariance = covariance + self.steps.covariance
        if row is None:
            return Belief(mean, covariance, surprise)
        if len(known := np.flatnonzero(~np.isnan(row - mean))):
            errors, across = row[known] - mean[known], covariance[known]
            among = across[:, known]
            sizes = np.abs(errors) / np.sqrt(np.maximum(among.diagonal(), LEAST_VARIANCE))
            most = TRUSTED_DEVIATIONS * math.sqrt(max(surprise, 1))
            surprise += SURPRISE_RATE * (float(np.mean(np.minimum(sizes, most) ** 2)) - surprise)
            widened = np.maximum(among.diagonal(), LEAST_VARIANCE) * np.maximum(sizes / most, 1)
            np.fill_diagonal(among, widened)
            gain = np.linalg.solve(among, across).T
            mean, covariance = mean + gain @ errors, covariance - gain @ across
        is_read = ~np.isnan(row)
        covariance[is_read] = covariance[:, is_read] = 0
        return Belief(np.where(is_read, row, mean), covariance, surprise)
