"""Which sensors have too little data to use, and which look broken."""

from pathlib import Path

import numpy as np

from agentd.errors import InputError, listing
from agentd.inputs.notes import leave_note
from agentd.inputs.readings.far import usual_range
from agentd.inputs.readings.samples import Readings
from agentd.maths.arrays import Floats, Mask

# In the Intel lab, healthy motes span up to 1.6 times the median range, and a dying one 3.2.
WILD_SPAN = 2.5
# A few surveys show little of the field's range, so a wild reading must be this far from it.
WILD_SPANS = 10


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
