"""A table with a row for each reading."""

import math
from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from agentd.errors import InputError, listing, require_at_most
from agentd.formats.notes import leave_note
from agentd.formats.tables.columns import describe
from agentd.formats.tables.matrix import is_remark
from agentd.formats.tables.rows import Row
from agentd.workloads.limits import MOST_SENSORS
from agentd.workloads.sensing.headers import clock_for
from agentd.workloads.sensing.quantities import Labels, NamedQuantities
from agentd.workloads.sensing.readings import Samples


class Roles(NamedTuple):
    times: Sequence[int]
    sensor: int
    value: int
    unused: Sequence[int]


def read_long(header: Row, first: Row, rows: Iterable[Row], at: Roles) -> Samples:
    """Sensors that only ever say a word, as a switch says on or off, are left out."""
    describe(header, "long", time=at.times, sensor=at.sensor, value=at.value)
    clock, sensors = clock_for(header, at.times), dict[str, int]()
    quantities, labels = NamedQuantities(header, at.unused), Labels(header, first, at.unused)
    is_watched = bool(quantities.columns or labels.columns)
    sensor_of, times, values = array("q"), array("d"), array("d")
    words: dict[int, InputError] = {}
    for row in clock.previewed(rows):
        sensor_of.append(sensor := sensors.setdefault(row.name(at.sensor, "sensor"), len(sensors)))
        times.append(clock.seconds(row))
        if is_watched:
            labels.add(row)
            quantities.require_one(row, sensor)
        try:
            values.append(row.number(at.value))
        except InputError as error:
            if not is_remark(row, at.value):
                raise
            values.append(math.nan)
            words.setdefault(sensor, error)

    samples = Samples(tuple(sensors), np.array(sensor_of), np.array(times), np.array(values))
    labels.judge(samples)
    quantities.note_differences()
    samples = _without(samples, words, header) if words else samples
    require_at_most(MOST_SENSORS, len(samples.sensors), "sensors", header.path)
    return samples


def _without(samples: Samples, words: dict[int, InputError], header: Row) -> Samples:
    has_number = np.bincount(samples.sensor_of, ~np.isnan(samples.values)) > 0
    for sensor, error in words.items():
        if has_number[sensor] or not has_number.any():
            raise error
    named = listing(samples.sensors[sensor] for sensor in words)
    leave_note(header.path, f"sensors that have words and no number are left out: {named}")
    is_kept = ~np.isin(np.arange(len(samples.sensors)), list(words))
    rows, numbers = is_kept[samples.sensor_of], is_kept.cumsum() - 1
    names = tuple(np.array(samples.sensors, object)[is_kept])
    return Samples(
        names, numbers[samples.sensor_of[rows]], samples.times[rows], samples.values[rows]
    )
