"""How a covariance is made: generated, read from a matrix, or fitted to readings.

Readings are first screened for sensors that have too little data, or that look broken.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agentd.errors import InputError, listing
from agentd.inputs.covariance import read_covariance
from agentd.inputs.notes import Notebook, leave_note
from agentd.inputs.options import Options
from agentd.inputs.readings.far import usual_range
from agentd.inputs.readings.samples import (
    Readings,
    require_in_step,
)
from agentd.maths.arrays import Floats, Ints, Mask, digest, generator
from agentd.maths.functions import SetFunction
from agentd.maths.gaussian import Gaussian
from agentd.maths.variance import nearest_covariance, pairwise_covariance

# In the Intel lab, healthy motes span up to 1.6 times the median range, and a dying one 3.2.
WILD_SPAN = 2.5
# A few surveys show little of the field's range, so a wild reading must be this far from it.
WILD_SPANS = 10

TermsOf = Callable[[Floats, Ints], SetFunction]
"""It takes a covariance and some sensors, and returns the terms of f at those sensors."""


class Calibration(NamedTuple):
    sensors: tuple[str, ...]
    covariance: Floats
    fingerprint: str
    """It is taken of the input, because the covariance's last bits differ between processors."""
    readings: Readings | None = None
    """These are kept if the covariance was computed from readings."""


def generate(sensors: int, seed: int) -> Calibration:
    """Sample a smooth field with a little noise at random points of the unit square."""
    points = generator(seed, "sensing").random((sensors, 2))
    squared = ((points[:, None] - points) ** 2).sum(axis=2)
    covariance = np.exp(-squared / (2 * 0.3**2)) + 0.01 * np.eye(sensors)
    return Calibration(tuple(map(str, range(sensors))), covariance, digest(sensors, seed))


def covariance_of(values: Floats) -> Floats:
    """Use the complete rows, or each pair's common rows if the complete ones are too few."""
    complete = values[~np.isnan(values).any(axis=1)]
    if len(complete) > 1 and (len(complete) > values.shape[1] or len(complete) == len(values)):
        return np.atleast_2d(np.cov(complete, rowvar=False))
    return nearest_covariance(pairwise_covariance(values))


def from_readings(readings: Readings, path: Path) -> Calibration:
    sensors, values = readings.sensors, readings.values
    complete = values[~np.isnan(values).any(axis=1)]
    if len(complete) < len(values):
        method = "each pair's common rows instead, and is then made positive semidefinite"
        method = "those" if len(complete) > len(sensors) else method
        count = f"{len(complete)} of {len(values)} rows are complete"
        leave_note(path, f"{count}; the covariance comes from {method}")
    if len(values) <= len(sensors):
        count = f"{len(values)} rows are few for {len(sensors)} sensors"
        leave_note(path, f"{count}, so a selection will seem to explain more than it does")
    return Calibration(sensors, covariance_of(values), digest(sensors, values), readings)


def from_covariance(path: Path, options: Options) -> Calibration:
    sensors, matrix = read_covariance(path, options)
    tolerance = 1e-6 * np.abs(matrix).max()
    fingerprint, matrix = digest(sensors, matrix), (matrix + matrix.T) / 2
    if np.linalg.eigvalsh(matrix)[0] >= -tolerance:
        return Calibration(sensors, matrix, fingerprint)
    leave_note(path, "the matrix is indefinite, so its negative eigenvalues are taken as zero")
    return Calibration(sensors, nearest_covariance(matrix), fingerprint)


@dataclass(frozen=True)
class Fitting:
    """How agents make f of the rows that they have pooled."""

    sensors: tuple[str, ...]
    objective: TermsOf
    min_present: float
    path: Path
    """It is named in messages."""

    def to_finished(self, sensors: Ints, values: Floats) -> tuple[Gaussian, Sequence[str]]:
        """Fit finished files as if they were one file. Return the model and any warnings."""
        counts = np.count_nonzero(~np.isnan(values), axis=0)
        require_in_step(int(counts.sum()), int((counts > 0).sum()), len(values), self.path)
        names = tuple(self.sensors[sensor] for sensor in sensors)
        with Notebook().open() as warnings:
            kept = screen(Readings(names, None, values), self.min_present, self.path)
        with Notebook().open():
            calibration, is_kept = from_readings(kept, self.path), np.isin(names, kept.sensors)
        parts = counts[is_kept], np.nanmean(kept.values, axis=0), calibration.covariance
        model = Gaussian.of(len(self.sensors), sensors[is_kept], *parts)
        return self._varying(model), warnings.notes

    def to_surveys(self, sensors: Ints, values: Floats) -> tuple[Gaussian, Sequence[str]]:
        is_wild = wild_readings(values)
        model = Gaussian.fitted(len(self.sensors), sensors, np.where(is_wild, np.nan, values))
        warnings = []
        if few := [self.sensors[sensor] for sensor in sensors if not model.counts[sensor]]:
            warnings.append(
                f"sensors with readings in too few surveys are left out for now: {listing(few)}"
            )
        if wild := [
            f"{self.sensors[sensors[column]]} ({values[is_wild[:, column], column][-1]:g})"
            for column in np.flatnonzero(is_wild.any(axis=0))
        ]:
            warnings.append(
                f"sensors that look broken have wild readings left out: {listing(wild)}"
            )
        return self._varying(model), warnings

    def share(self, sensors: Collection[int], model: Gaussian | None) -> SetFunction:
        if not model:
            return self.objective(np.eye(len(self.sensors)), np.zeros(0, np.int64))
        return self.objective(model.covariance, model.known[np.isin(model.known, list(sensors))])

    def _varying(self, model: Gaussian) -> Gaussian:
        if not model.covariance.trace() > 0:
            raise InputError(self.path, "no sensor varies", "Give data with variance to explain")
        return model


def screen(readings: Readings, min_present: float, path: Path) -> Readings:
    """Drop the sensors that have under `min_present` of the fullest sensor's readings."""
    present = ~np.isnan(readings.values)
    counts = present.sum(axis=0)
    if counts.max() < 2:
        remedy = "Add rows, or check bin and valid if they are set"
        raise InputError(path, "no sensor has two readings", remedy)
    needed = max(2, int(np.ceil(min_present * counts.max())))
    usable = counts >= needed
    rows = present[:, usable].any(axis=1)

    names = np.array(readings.sensors, object)
    if not usable.all():
        sparse = listing(names[~usable], most=50)
        leave_note(path, f"sensors with fewer than {needed:,} readings are left out: {sparse}")
    if not rows.all():
        leave_note(path, f"rows with no usable reading are left out: {(~rows).sum():,}")
    times = None if readings.times is None else readings.times[rows]
    kept = Readings(tuple(names[usable]), times, readings.values[np.ix_(rows, usable)])
    _note_broken(kept, path)
    return kept


def wild_readings(values: Floats) -> Mask:
    """Mark the readings that are far from their sensor's others, and from all sensors' usual ones.

    What most sensors read at one time is no fault, however far it is.
    """
    present = ~np.isnan(values)
    if not present.any():
        return present
    own = np.array([usual_range(column[~np.isnan(column)]) for column in values.T])
    low, high = usual_range(own[~np.isnan(own)])
    margin = WILD_SPANS * (high - low) or np.inf
    is_far = (values < np.minimum(own[:, 0], low - margin)) | (
        values > np.maximum(own[:, 1], high + margin)
    )
    is_shared = 2 * is_far.sum(axis=1) > np.maximum(present.sum(axis=1), 2)
    wild: Mask = is_far & ~is_shared[:, None]
    return wild


def _note_broken(readings: Readings, path: Path) -> None:
    """A dying sensor has a high variance, so greedy would pick it first."""
    lows, highs = np.nanmin(readings.values, axis=0), np.nanmax(readings.values, axis=0)
    spans = highs - lows
    # Where most are stuck, the median would make every working sensor look wild.
    usual = np.median(spans) or np.median(spans[spans > 0] if spans.any() else spans)
    if wild := [
        f"{readings.sensors[sensor]} ({lows[sensor]:.4g} to {highs[sensor]:.4g})"
        for sensor in np.flatnonzero(spans > WILD_SPAN * usual)
    ]:
        leave_note(
            path,
            f"sensors that look broken, as most span about {usual:.3g}: {listing(wild)}."
            " Their variance attracts the selection; set valid = [low, high] to drop bad readings",
        )
    if stuck := [readings.sensors[sensor] for sensor in np.flatnonzero(spans == 0)]:
        leave_note(path, f"sensors that look stuck at one value: {listing(stuck)}")
