"""An agent's readings as they come, and its file of them as it grows."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from agentd.errors import InputError
from agentd.inputs.follower import Follower
from agentd.inputs.readings.far import require_gaps
from agentd.inputs.readings.layout import OWN_RULE, Layout, Own
from agentd.inputs.readings.samples import Cleaning
from agentd.inputs.tables import Table
from agentd.inputs.tail import Complain

# This is in the year 5138.
LATEST_SECONDS = 1e11
# A reading is judged against so many of its sensor's latest readings.
JUDGED_READINGS = 1000

Sample = tuple[float, int, float]
"""A sample is a time, a sensor's number in the file, and a value."""


class _SampleReader:
    def __init__(self, text: Iterator[str], path: Path, cleaning: Cleaning, own: Own) -> None:
        with Table(text, path, OWN_RULE, cleaning.options) as table:
            layout = Layout(table, own, needs_times=True) if table.header.sample else None
            self.table, self._layout = table, layout
            if layout and layout.is_home_assistant and not cleaning.fill:
                problem = "this history has a row only for each change, and cannot be followed"
                raise InputError(path, problem, 'Log a row in each bin, and set fill = "none"')

    def read(self, line: str, number: int) -> Iterator[tuple[int, Sample]]:
        if not (layout := self._layout):
            return
        for row, time in layout.timed(layout.table.rows_in([line], number)):
            if abs(time) > LATEST_SECONDS:
                remedy = "Write times as seconds or milliseconds since 1970"
                raise InputError(row.place, "its time is too far ahead", remedy)
            layout.quantities.require_one(row)
            first = 0 if layout.sensor is None else layout.sensor_of(row)
            for sensor, value in enumerate(row.numbers(layout.columns).tolist(), first):
                if not math.isnan(value):
                    yield row.line, (time, sensor, value)


def follow_readings(path: Path, cleaning: Cleaning, own: Own) -> Follower[Sample]:
    reader = partial(_SampleReader, path=path, cleaning=cleaning, own=own)
    return Follower(path, cleaning.options, OWN_RULE, reader, reads_rotated=True)


class GrowingReadings:
    """A first reading has none to be far from, so each is judged again as others come."""

    def __init__(self, path: Path, cleaning: Cleaning, sensors: Sequence[str]) -> None:
        self._path, self._cleaning, self._sensors = path, cleaning, sensors
        self._latest = [np.zeros((0, 3)) for _ in sensors]
        """Each sensor has rows of a time, a value, and 1 if that reading counts."""

    def add(self, new: Sequence[Sample], complain: Complain) -> list[tuple[Sample, int]]:
        """Give each new reading that counts with 1, and each that no longer does with -1."""
        samples = np.array(new).reshape(-1, 3)
        changes = []
        for sensor in np.unique(samples[:, 1]).astype(int).tolist():
            fresh = samples[samples[:, 1] == sensor][:, [0, 2, 1]] * [1, 1, 0]
            latest = np.vstack([self._latest[sensor][-JUDGED_READINGS:], fresh])
            counts = ~self._cleaning.left_out(latest[:, 1])
            for time, value, counted in latest[counts != latest[:, 2]].tolist():
                changes.append(((time, sensor, value), -1 if counted else 1))
            is_judged = (latest[:, 2] == 1) | (np.arange(len(latest)) >= len(latest) - len(fresh))
            for value in () if self._cleaning.valid else latest[is_judged & ~counts, 1][-1:]:
                problem = f"{value:g} lies far from the other readings of {self._sensors[sensor]}"
                complain(InputError(self._path, problem, "If it is real, set valid"))
            latest[:, 2], self._latest[sensor] = counts, latest
        return changes

    def require_gaps(self) -> None:
        """Refuse what would be refused of a finished file with the latest readings."""
        latest = zip(self._sensors, self._latest, strict=True)
        marked = {name: (rows[:, 1], rows[:, 2] == 0) for name, rows in latest}
        require_gaps({} if self._cleaning.valid else marked, self._cleaning.options, self._path)
