"""A covariance that all agents have: generated, from a matrix, or from all sensors' readings."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from agentd.errors import InputError, require_at_most
from agentd.formats.notes import leave_note
from agentd.formats.tables.columns import blank_header, counts_up, describe, has_names_in_comment
from agentd.formats.tables.filters import NO_FILTERS, Filters
from agentd.formats.tables.names import distinct_names, note_lookalikes, refuse_totals
from agentd.formats.tables.numerals import is_measurement, is_number
from agentd.formats.tables.table import commented_header, read_table
from agentd.maths.arrays import Floats, digest, generator
from agentd.maths.variance import nearest_covariance, pairwise_covariance
from agentd.workloads.limits import MOST_SENSORS
from agentd.workloads.sensing.readings import Readings


class Calibration(NamedTuple):
    sensors: tuple[str, ...]
    covariance: Floats
    fingerprint: str
    """Of the input, because the covariance's last bits differ between processors."""
    readings: Readings | None = None
    """What the covariance was computed from, if it was."""


def generate(sensors: int, seed: int) -> Calibration:
    """A smooth field with a little noise, at random points of the unit square."""
    points = generator(seed, "sensing").random((sensors, 2))
    squared = ((points[:, None] - points) ** 2).sum(axis=2)
    covariance = np.exp(-squared / (2 * 0.3**2)) + 0.01 * np.eye(sensors)
    return Calibration(tuple(map(str, range(sensors))), covariance, digest(sensors, seed))


def covariance_of(values: Floats) -> Floats:
    """Of the complete rows, or of pairs of sensors if those rows are too few."""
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


def from_covariance(path: Path, filters: Filters = NO_FILTERS) -> Calibration:
    """A square matrix, bare or with names above it, to its left or both."""
    first, rest = read_table(path, filters=filters)
    require_at_most(MOST_SENSORS, len(first.cells) - 1, "sensors", path)
    rows = [first, *rest]
    if len(rows) == len(first.cells) and is_number(first.cells[0]) and has_names_in_comment(first):
        rows.insert(0, first := commented_header(first))
    refuse_totals([rows[-1].cells[0], first.cells[-1]], path)
    height, width = len(rows), len(first.cells)
    is_header = not is_number(first.cells[0]) and not any(map(is_measurement, first.cells))
    both = height == width and is_header
    top, left = int(both or height == width + 1), int(both or width == height + 1)
    if height - top != width - left or height == top:
        problem = f"{height} rows of {width} cells are not a square matrix"
        raise InputError(path, problem, "Give a row and a column for each sensor")

    above, beside = first.cells[left:], [row.cells[0] for row in rows[top:]]
    # pandas and R number the rows if they have no names.
    if both and above != beside and (not counts_up(beside) or sorted(above) == sorted(beside)):
        raise InputError(path, "rows and columns have different names", "Put both in one order")
    names = above if top else beside if left else [str(number) for number in range(width)]
    require_at_most(MOST_SENSORS, len(names), "sensors", path)
    sensors = distinct_names(names, "sensor", path)
    note_lookalikes(sensors, path)
    header = first if top else blank_header(first)
    describe(header, "a matrix", names=range(left), sensors=range(left, width))

    matrix = np.array([row.numbers(left) for row in rows[top:]])
    tolerance = 1e-6 * np.abs(np.nan_to_num(matrix)).max()
    for flawed, problem in (
        (np.isnan(matrix), "is missing"),
        (np.abs(matrix - matrix.T) > tolerance, "differs from its mirror image"),
        (np.diag(matrix.diagonal() < 0), "is a negative variance"),
    ):
        for row, column in np.argwhere(flawed)[:1]:
            place = f"{rows[top + row].place}, column {left + column + 1}"
            raise InputError(place, f"this entry {problem}", "Give a whole covariance matrix")

    fingerprint, matrix = digest(sensors, matrix), (matrix + matrix.T) / 2
    if np.linalg.eigvalsh(matrix)[0] >= -tolerance:
        return Calibration(sensors, matrix, fingerprint)
    leave_note(path, "the matrix is indefinite, so its negative eigenvalues are taken as zero")
    return Calibration(sensors, nearest_covariance(matrix), fingerprint)
