"""Which sensors have too little data to use, and which look broken."""

from pathlib import Path

import numpy as np

from agentd.errors import InputError, listing
from agentd.formats.notes import leave_note
from agentd.workloads.sensing.readings import Readings

# In the Intel lab, healthy motes span up to 1.6 times the median range, and a dying one 3.2.
WILD_SPAN = 2.5


def screen(readings: Readings, min_present: float, path: Path) -> Readings:
    """Without the sensors that have under `min_present` of the fullest one's readings."""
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
