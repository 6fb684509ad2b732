"""The steps from single readings to one matrix: leaving out, binning and holding."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agentd.errors import InputError, listing, require_at_most
from agentd.inputs.limits import MOST_CELLS
from agentd.inputs.notes import leave_note
from agentd.inputs.options import Options
from agentd.inputs.readings.far import far_readings, require_gaps
from agentd.maths.arrays import Floats, Mask


@dataclass(frozen=True)
class Readings:
    sensors: tuple[str, ...]
    times: Floats | None
    """These are seconds, ascending, or None if the file has no times. A bin's time is its start."""
    values: Floats
    """There is a row for each time and a column for each sensor, with NaN in the gaps."""


class SensorSeries(NamedTuple):
    """One sensor's readings, in the file's order. NaN says that it had none at that time."""

    times: Floats
    values: Floats

    def present(self) -> "SensorSeries":
        return SensorSeries(*(column[~np.isnan(self.values)] for column in self))


class Cleaning(NamedTuple):
    """What the user says counts as a reading. Each field but `options` is the key of that name."""

    options: Options = Options()
    valid: tuple[float, float] | None = None
    bin: float | None = None
    fill: str | None = None

    def left_out(self, values: Floats) -> Mask:
        """Mark those of one sensor's readings that are invalid, or else far."""
        if self.valid:
            return (values < self.valid[0]) | (values > self.valid[1])
        return np.zeros(len(values), bool) if self.options.keeps_codes else far_readings(values)

    def clean(self, sensors: Sequence[str], columns: Sequence[Floats], path: Path) -> None:
        """Turn what is left out into gaps, in place."""
        named = zip(sensors, columns, strict=True)
        marked = {name: (values, self.left_out(values)) for name, values in named}
        if not self.valid:
            require_gaps(marked, self.options, path)
        counts = {name: int(mask.sum()) for name, (_, mask) in marked.items()}
        for values, mask in marked.values():
            values[mask] = np.nan
        if worst := sorted(filter(counts.__getitem__, counts), key=lambda name: -counts[name]):
            which = "outside {:g} to {:g}".format(*self.valid) if self.valid else "that lie far out"
            each = listing(f"{counts[name]:,} from {name}" for name in worst)
            leave_note(path, f"readings {which} are left out: {each}")


def require_in_step(readings: int, sensors: int, times: int, path: Path) -> None:
    if sensors > 1 and readings < max(1.5, sensors / 10) * times:
        remedy = "Set bin under [workload] to the seconds in which most of them report"
        raise InputError(path, "the sensors hardly ever report at the same time", remedy)


def tabulate(
    sensors: tuple[str, ...],
    series: Sequence[SensorSeries],
    width: float | None,
    holds: bool,
    path: Path,
) -> Readings:
    """Give each sensor's mean at each time, or in each bin, that has any reading."""

    def slots(times: Floats) -> Floats:
        # In floating point 0.3 / 0.1 is just short of 3.
        return np.floor(times / width + 1e-9) * width if width else times

    present = [own.present() for own in series]
    times = np.unique(np.concatenate([np.unique(slots(own.times)) for own in present]))
    if not width:
        counts = [len(own.times) for own in present]
        require_in_step(sum(counts), sum(map(bool, counts)), len(times), path)
    elif holds and len(times):
        first, last = round(times[0] / width), round(times[-1] / width)
        require_at_most(MOST_CELLS, (last - first + 1) * len(sensors), "readings in bins", path)
        times = np.arange(first, last + 1) * width
    require_at_most(MOST_CELLS, len(times) * len(sensors), "pairs of a time and a sensor", path)

    means, repeats = np.full((len(times), len(sensors)), np.nan), 0
    for column, own, whole in zip(means.T, present, series, strict=True):
        if holds and len(own.times):
            own, weights = _held(whole, times, width or 1)
            row_of = np.searchsorted(times, own.times, side="right") - 1
        else:
            row_of, weights = np.searchsorted(times, slots(own.times)), np.ones(len(own.times))
            repeats += 0 if width else len(row_of) - len(np.unique(row_of))
        sums = np.bincount(row_of, own.values * weights, len(times))
        totals = np.bincount(row_of, weights, len(times))
        np.divide(sums, totals, out=column, where=totals > 0)
    if repeats:
        leave_note(path, f"readings that repeat a sensor and a time are averaged: {repeats:,}")
    return Readings(sensors, times, means)


def _held(series: SensorSeries, starts: Floats, width: float) -> tuple[SensorSeries, Floats]:
    """Cut time at each reading and each bin's start. Give the pieces, and how long each lasts."""
    order, end = np.argsort(series.times, kind="stable"), starts[-1] + width
    cuts = np.union1d(starts, series.times[(series.times > starts[0]) & (series.times < end)])
    latest = np.searchsorted(series.times[order], cuts, side="right")
    values = np.append(np.nan, series.values[order])[latest]
    is_read = ~np.isnan(values)
    return SensorSeries(cuts[is_read], values[is_read]), np.diff(cuts, append=end)[is_read]
