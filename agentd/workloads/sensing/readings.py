"""Sensors' readings as one matrix, and the steps from single samples to that."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agentd.errors import InputError, count, listing, require_at_most
from agentd.formats.notes import leave_note
from agentd.formats.tables.codes import is_usual_code, likely_codes
from agentd.formats.tables.filters import NO_FILTERS, Filters
from agentd.maths.arrays import Floats, Ints
from agentd.workloads.limits import MOST_CELLS


@dataclass(frozen=True)
class Readings:
    sensors: tuple[str, ...]
    times: Floats | None
    """In seconds, ascending; for a bin, its start. None if the file has no times."""
    values: Floats
    """A row for each time and a column for each sensor, with NaN in the gaps."""


class Samples(NamedTuple):
    """One entry for each cell or row of the file that could hold a reading."""

    sensors: tuple[str, ...]
    sensor_of: Ints
    times: Floats
    values: Floats


class Cleaning(NamedTuple):
    """What the user says counts as a reading."""

    valid: tuple[float, float] | None = None
    filters: Filters = NO_FILTERS


def clean(
    values: Floats, sensors: tuple[str, ...], sensor_of: Ints | None, cleaning: Cleaning, path: Path
) -> None:
    """In place. Without `sensor_of`, the values have a column for each sensor."""
    _drop_invalid(values, sensors, sensor_of, cleaning.valid, path)
    _drop_codes(values, sensor_of, cleaning, path)


def _drop_invalid(
    values: Floats,
    sensors: tuple[str, ...],
    sensor_of: Ints | None,
    valid: tuple[float, float] | None,
    path: Path,
) -> None:
    if valid and (invalid := (values < valid[0]) | (values > valid[1])).any():
        values[invalid] = np.nan
        culprits = invalid.nonzero()[1] if sensor_of is None else sensor_of[invalid]
        counts = np.bincount(culprits)
        worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        each = listing(f"{counts[sensor]:,} from {sensors[sensor]}" for sensor in worst)
        leave_note(path, f"readings outside {valid[0]:g} to {valid[1]:g} are left out: {each}")


def _drop_codes(values: Floats, sensor_of: Ints | None, cleaning: Cleaning, path: Path) -> None:
    """Only the usual ones, and only if the user has not said what a reading may be."""
    series = values.T if sensor_of is None else _by_sensor(values, sensor_of)
    for code in likely_codes(series):
        is_code = values == code
        found = f"{code:.12g} lies far from all other readings, {count(int(is_code.sum()), 'time')}"
        if is_usual_code(code) and cleaning.filters.missing is None and not cleaning.valid:
            values[is_code] = np.nan
            remedy = f"Set missing = [{code:.12g}] or valid to say so, or missing = [] to keep it"
            leave_note(path, f"{found}, and is taken for a gap. {remedy}")
        else:
            leave_note(path, f"{found}. If it marks a gap, list it in missing, or set valid")


def _by_sensor(values: Floats, sensor_of: Ints) -> list[Floats]:
    return np.split(values[np.argsort(sensor_of)], np.bincount(sensor_of).cumsum()[:-1])


def in_order(readings: Readings) -> Readings:
    if readings.times is None:
        return readings
    order = np.argsort(readings.times, kind="stable")
    return Readings(readings.sensors, readings.times[order], readings.values[order])


def binned(readings: Readings, bin_seconds: float, path: Path) -> Readings:
    if readings.times is None:
        raise InputError(path, "there are no times to bin by", "Set time_column, or remove bin")
    rows, sensor_of = np.indices(readings.values.shape).reshape(2, -1)
    samples = Samples(readings.sensors, sensor_of, readings.times[rows], readings.values.ravel())
    return tabulate(samples, bin_seconds, path)


def require_in_step(readings: int, sensors: int, times: int, path: Path) -> None:
    if sensors > 1 and readings < max(1.5, sensors / 10) * times:
        remedy = "Set bin under [workload] to the seconds in which most of them report"
        raise InputError(path, "the sensors hardly ever report at the same time", remedy)


def tabulate(samples: Samples, bin_seconds: float | None, path: Path) -> Readings:
    """The mean of each sensor at each time, or in each bin, that has any reading."""
    present = ~np.isnan(samples.values)
    sensor_of, values = samples.sensor_of[present], samples.values[present]
    times = samples.times[present]
    if bin_seconds:
        # In floating point 0.3 / 0.1 is just short of 3.
        times = np.floor(times / bin_seconds + 1e-9) * bin_seconds
    times, row_of = np.unique(times, return_inverse=True)

    if not bin_seconds:
        require_in_step(len(values), len(np.unique(sensor_of)), len(times), path)
    shape = len(times), len(samples.sensors)
    require_at_most(MOST_CELLS, shape[0] * shape[1], "pairs of a time and a sensor", path)

    cell_of = row_of * shape[1] + sensor_of
    counts = np.bincount(cell_of, minlength=shape[0] * shape[1])
    sums = np.bincount(cell_of, values, minlength=len(counts))
    if not bin_seconds and (repeats := len(values) - np.count_nonzero(counts)):
        leave_note(path, f"readings that repeat a sensor and a time are averaged: {repeats:,}")
    means = np.divide(sums, counts, out=np.full(len(counts), np.nan), where=counts > 0)
    return Readings(samples.sensors, times, means.reshape(shape))
