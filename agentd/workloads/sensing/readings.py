"""Sensors' readings as one matrix, from a table in wide form, long form or Intel's raw format."""

import itertools
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agentd.errors import InputError, listing, require_at_most
from agentd.formats.tables.numerals import is_measurement
from agentd.formats.tables.table import MISSING, Row, distinct_names, is_number, read_table
from agentd.formats.tables.times import TimeColumn, is_time, serial_warning
from agentd.formats.tables.typos import lookalike_warning, refuse_totals
from agentd.maths.arrays import Floats, Ints
from agentd.workloads.limits import MOST_CELLS, MOST_SENSORS

TIME_HEADERS = ("time", "timestamp", "datetime", "date")
FIRST_COLUMN_HEADERS = ("", "t", "epoch", "index")
SENSOR_HEADERS = ("sensor", "sensor_id", "station", "mote", "moteid", "node", "device")

INTEL_HEADER = ("date", "time", "epoch", "mote", "temperature", "humidity", "light", "voltage")
# The motes report every 31 s, out of step, and lose about a third of their messages.
INTEL_BIN_SECONDS = 600.0


@dataclass(frozen=True)
class Readings:
    sensors: tuple[str, ...]
    times: Floats | None
    """In seconds, ascending; for a bin, its start. None if the file has no times."""
    values: Floats
    """A row for each time and a column for each sensor, with NaN in the gaps."""
    notes: tuple[str, ...] = ()


class Columns(NamedTuple):
    """What the user calls the columns. Those that are None are looked for."""

    time: str | None = None
    sensor: str | None = None
    value: str | None = None


class Samples(NamedTuple):
    """One entry for each cell or row of the file that could hold a reading."""

    sensors: tuple[str, ...]
    sensor_of: Ints
    times: Floats
    values: Floats


def read_readings(
    path: Path,
    columns: Columns = Columns(),  # noqa: B008 (it is immutable)
    *,
    bin_seconds: float | None = None,
    valid: tuple[float, float] | None = None,
) -> Readings:
    """Readings outside `valid` are dropped, and then those in each bin are averaged."""
    header, rows = read_table(path, heading=columns.sensor or columns.time or columns.value)
    notes = list(header.dialect.notes)
    if is_intel(header):
        rows = _from_known_motes(itertools.chain([header], rows), notes)
        header = replace(header, cells=list(INTEL_HEADER))
        columns = columns._replace(value=columns.value or "temperature")
        bin_seconds = bin_seconds or INTEL_BIN_SECONDS
    if (first := next(rows, None)) is None:
        raise InputError(path, "there is no reading", "Add rows below the header")
    rows = itertools.chain([first], rows)

    time_columns = find_time_columns(header, first, columns.time)
    rows = with_full_times(rows, time_columns)
    sensor = header.column(columns.sensor) if columns.sensor else header.any_column(SENSOR_HEADERS)
    if sensor is None and not columns.value:
        readings = _read_wide(header, first, rows, time_columns, notes)
        drop_invalid(readings.values, readings.sensors, None, valid, path, notes)
        readings = binned(readings, bin_seconds, path) if bin_seconds else _sorted(readings, path)
    else:
        samples = _read_long(header, rows, time_columns, sensor, columns.value)
        drop_invalid(samples.values, samples.sensors, samples.sensor_of, valid, path, notes)
        readings = tabulate(samples, bin_seconds, path, notes)

    if bin_seconds:
        notes.append(f"{path}: readings are averaged in bins of {bin_seconds:g} s")
    notes += lookalike_warning(readings.sensors, path) + serial_warning(readings.times, path)
    return replace(readings, notes=tuple(notes))


def is_intel(first: Row) -> bool:
    opening = re.fullmatch(r"\d{4}-\d\d-\d\d [\d:.,]+ \d+ \d*", " ".join(first.cells[:4]))
    return bool(opening) and len(first.cells) == len(INTEL_HEADER)


def _from_known_motes(rows: Iterable[Row], notes: list[str]) -> Iterator[Row]:
    mote, nameless = INTEL_HEADER.index("mote"), 0
    for row in rows:
        if row.cells[mote]:
            yield row
        else:
            nameless += 1
    if nameless:
        notes.append(f"{row.path}: rows that name no mote are left out: {nameless:,}")


def find_time_columns(header: Row, first: Row, name: str | None) -> tuple[int, ...]:
    """None, one, or a date's and a time of day's."""
    time = header.column(name) if name else header.any_column(TIME_HEADERS)
    if time is None:
        cell = first.cells[0]
        is_label = cell.lower() not in MISSING and not is_number(cell)
        return (0,) if is_label or header.cells[0].lower() in FIRST_COLUMN_HEADERS else ()
    date = header.optional_column("date")
    is_clock = re.match(r"\d\d?:\d\d", first.cells[time])
    return (date, time) if date is not None and date != time and is_clock else (time,)


def with_full_times(rows: Iterable[Row], time_columns: tuple[int, ...]) -> Iterator[Row]:
    """A date in a column of its own is joined to the time of day."""
    for row in rows:
        if len(time_columns) == 2:
            date, time = time_columns
            row.cells[time] = f"{row.cells[date]} {row.cells[time]}"
        yield row


def _read_wide(
    header: Row, first: Row, rows: Iterable[Row], time_columns: tuple[int, ...], notes: list[str]
) -> Readings:
    """A column for each sensor, and a row for each moment."""
    kept = [column for column in range(len(header.cells)) if column not in time_columns]
    sensors = _sensor_names(header, kept, notes)
    clock = None
    if time_columns and is_time(first, time_columns[-1]):
        clock = TimeColumn(time_columns[-1])
    elif time_columns:
        notes.append(f"{first.place}: the rows have labels, not times, and keep their order")

    times, values = array("d"), array("d")
    for row in clock.previewed(rows) if clock else rows:
        if clock:
            times.append(clock.seconds(row))
        else:
            refuse_totals(row.cells[:1], row.place)
        # A number in their place keeps the whole row on the quick path, and its columns in place.
        for column in time_columns:
            row.cells[column] = "0"
        values.frombytes(row.numbers()[kept].tobytes())
        require_at_most(MOST_CELLS, len(values), "readings", header.path)
    matrix = np.frombuffer(values).reshape(-1, len(sensors))
    return Readings(sensors, np.array(times) if clock else None, matrix)


def _sensor_names(header: Row, columns: list[int], notes: list[str]) -> tuple[str, ...]:
    names = [header.cells[column] for column in columns]
    require_at_most(MOST_SENSORS, len(names), "sensors", header.place)
    dated = not is_number(header.cells[0]) and is_time(header, 0)
    if dated or any(map(is_measurement, names)):
        remedy = "Start with a row that names the sensors, such as time,s1,s2"
        raise InputError(header.place, "the header is missing", remedy)
    if all(map(is_number, header.cells)):
        notes.append(f"{header.place}: these numbers are taken as the sensors' names")
    return distinct_names(names, "sensor", header.place)


def _read_long(
    header: Row,
    rows: Iterable[Row],
    time_columns: tuple[int, ...],
    sensor: int | None,
    value_name: str | None,
) -> Samples:
    """A row for each reading."""
    others = [n for n in range(len(header.cells)) if n != sensor and n not in time_columns]
    value = header.column(value_name) if value_name else header.optional_column("value")
    if value is None and len(others) == 1:
        value = others[0]
    if not time_columns or sensor is None or value is None:
        role = "sensor" if sensor is None else "value" if time_columns else "time"
        remedy = f"Set {role}_column under [workload] to one of {listing(header.cells, most=16)}"
        raise InputError(header.place, f"it is not clear which column has the {role}", remedy)

    clock = TimeColumn(time_columns[-1])
    sensors: dict[str, int] = {}
    sensor_of, times, values = array("q"), array("d"), array("d")
    for row in clock.previewed(rows):
        sensor_of.append(sensors.setdefault(row.name(sensor, "sensor"), len(sensors)))
        times.append(clock.seconds(row))
        values.append(row.number(value))
    require_at_most(MOST_SENSORS, len(sensors), "sensors", header.path)
    return Samples(tuple(sensors), np.array(sensor_of), np.array(times), np.array(values))


def drop_invalid(
    values: Floats,
    sensors: tuple[str, ...],
    sensor_of: Ints | None,
    valid: tuple[float, float] | None,
    path: Path,
    notes: list[str],
) -> None:
    """In place. Without `sensor_of`, the values have a column for each sensor."""
    if valid and (invalid := (values < valid[0]) | (values > valid[1])).any():
        values[invalid] = np.nan
        culprits = invalid.nonzero()[1] if sensor_of is None else sensor_of[invalid]
        counts = np.bincount(culprits)
        worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        each = listing(f"{counts[sensor]:,} from {sensors[sensor]}" for sensor in worst)
        notes.append(f"{path}: readings outside {valid[0]:g} to {valid[1]:g} are left out: {each}")


def _sorted(readings: Readings, path: Path) -> Readings:
    if readings.times is None:
        return readings
    if 2 * len(np.unique(readings.times)) <= len(readings.times):
        remedy = "If each row is one sensor's, set sensor_column and value_column; else set bin"
        raise InputError(path, "most times are on several rows", remedy)
    order = np.argsort(readings.times, kind="stable")
    return Readings(readings.sensors, readings.times[order], readings.values[order])


def binned(readings: Readings, bin_seconds: float, path: Path) -> Readings:
    if readings.times is None:
        raise InputError(path, "there are no times to bin by", "Set time_column, or remove bin")
    rows, sensor_of = np.indices(readings.values.shape).reshape(2, -1)
    samples = Samples(readings.sensors, sensor_of, readings.times[rows], readings.values.ravel())
    return tabulate(samples, bin_seconds, path, [])


def require_in_step(readings: int, sensors: int, times: int, path: Path) -> None:
    if sensors > 1 and readings < max(1.5, sensors / 10) * times:
        remedy = "Set bin under [workload] to the seconds in which most of them report"
        raise InputError(path, "the sensors hardly ever report at the same time", remedy)


def tabulate(samples: Samples, bin_seconds: float | None, path: Path, notes: list[str]) -> Readings:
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
        notes.append(f"{path}: readings that repeat a sensor and a time are averaged: {repeats:,}")
    means = np.divide(sums, counts, out=np.full(len(counts), np.nan), where=counts > 0)
    return Readings(samples.sensors, times, means.reshape(shape))
