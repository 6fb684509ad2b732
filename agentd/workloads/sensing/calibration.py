"""A covariance that all agents have: generated, from a matrix, or from all sensors' readings."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from agentd.inputs.covariance import read_covariance
from agentd.inputs.notes import leave_note
from agentd.inputs.options import Options
from agentd.inputs.readings.samples import Readings
from agentd.maths.arrays import Floats, digest, generator
from agentd.maths.variance import nearest_covariance, pairwise_covariance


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
