"""A finished file of readings, with a column for each sensor or a row for each reading."""

import math
from array import array
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from agentd.errors import InputError, listing, require_at_most
from agentd.inputs.limits import MOST_CELLS, MOST_SENSORS
from agentd.inputs.names import refuse_totals, require_unlike
from agentd.inputs.notes import leave_note
from agentd.inputs.readings.layout import OWN_RULE, RULE, Layout, Own
from agentd.inputs.readings.samples import Cleaning, Readings, SensorSeries, tabulate
from agentd.inputs.tables import EPOCH_SECONDS, RoleChoices, Row, is_word, open_table
from agentd.maths.arrays import Floats

# The motes report every 31 s, out of step, and lose about a third of their messages.
INTEL_BIN_SECONDS = 600.0
# So many rows are no accident, if they only rise or if all their numbers are longer than the last.
CONCLUSIVE_ROWS = 10

TimedRows = Iterable[tuple[Row, float]]


def read_readings(path: Path, cleaning: Cleaning, own: Own | None = None) -> Readings:
    """Drop the values that are no readings, and then average the rest in each bin."""
    with open_table(path, OWN_RULE if own else RULE, cleaning.options) as table:
        if not table.header.sample and not any(table.rows()):
            if own:  # That sensor has not begun yet.
                return Readings(own.sensors, np.zeros(0), np.zeros((0, len(own.sensors))))
            raise InputError(path, "there is no reading", "Add rows below the header")
        layout = Layout(table, own, needs_times=bool(cleaning.bin or cleaning.fill == "hold"))
        width = cleaning.bin or (INTEL_BIN_SECONDS if layout.is_intel and not own else None)
        holds = cleaning.fill == "hold" or (layout.is_home_assistant and not cleaning.fill)
        rows = layout.timed(table.rows())
        if layout.is_long:
            sensors, series = _read_long(layout, rows, bool(own))
            cleaning.clean(sensors, [values for _, values in series], path)
            readings = tabulate(sensors, series, width, holds, path)
        else:
            sensors, (times, matrix) = layout.sensors, _read_wide(layout, rows)
            if not (own or table.header.chosen):
                _require_sensors(layout, times, matrix)
            cleaning.clean(sensors, list(matrix.T), path)
            if width or holds or own:
                # Here an empty cell says only that another sensor had news.
                series = [SensorSeries(times, column).present() for column in matrix.T]
                readings = tabulate(sensors, series, width, holds, path)
            else:
                order = np.argsort(times, kind="stable")
                readings = Readings(sensors, times[order] if layout.clock else None, matrix[order])
    if width and not own:
        leave_note(path, f"readings are averaged in bins of {width:g} s")
    return readings


def _refuse_torn(layout: Layout) -> None:
    """A power cut may end a file in the middle of its last number, which then reads as another."""
    *above, cell = [row.cells[-1] for row in layout.table.unended_rows(CONCLUSIVE_ROWS + 1)] or [""]
    is_short = all(len(earlier) > len(cell) for earlier in above if earlier)
    is_short &= cell.strip("-.,").isdecimal()
    is_reading = layout.table.dialect.width - 1 in layout.columns
    if is_short and is_reading and len(above) == CONCLUSIVE_ROWS and any(above):
        problem = f"its last row has no line end, and ends in {cell!r}, shorter than all above"
        raise InputError(layout.table.path, problem, "If it is torn, remove that row. Or end it")


def _read_long(
    layout: Layout, rows: TimedRows, is_own: bool
) -> tuple[tuple[str, ...], list[SensorSeries]]:
    """Sensors that only ever say a word, as a switch says on or off, are left out."""
    (column,), at, path = layout.columns, layout.sensor, layout.table.path
    known, quantities = dict[str, int](), layout.quantities
    sensor_of, times, values = array("q"), array("d"), array("d")
    words: dict[int, InputError] = {}
    for row, time in rows:
        if (sensor := 0 if at is None else known.get(row.cells[at])) is None:
            sensor = known[row.cells[at or 0]] = layout.sensor_of(row)
        sensor_of.append(sensor)
        times.append(time)
        if quantities.is_watching:
            quantities.remember(row)
        try:
            values.append(row.number(column))
        except InputError as error:
            # In Home Assistant, a state may be anything.
            if is_own or not (layout.is_home_assistant or is_word(row, column)):
                raise
            values.append(math.nan)
            words.setdefault(sensor, error)
    _refuse_torn(layout)
    names, owners, numbers = layout.sensors, np.array(sensor_of, np.int64), np.array(values)
    require_at_most(MOST_SENSORS, len(names) - len(words), "sensors", path)
    has_number = np.bincount(owners, ~np.isnan(numbers)) > 0
    for sensor, complaint in words.items():
        if has_number[sensor] or not has_number.any():
            raise complaint
    if words:
        named = listing(names[sensor] for sensor in words)
        leave_note(path, f"sensors that have words and no number are left out: {named}")
    require_unlike(() if is_own else names, path, layout.table.options)
    layout.quantities.require_alike(owners, numbers, path)
    cuts = np.bincount(owners, minlength=len(names)).cumsum()[:-1]
    rows_of, seconds = np.split(np.argsort(owners, kind="stable"), cuts), np.array(times)
    kept = [sensor for sensor in range(len(names)) if sensor not in words]
    series = [SensorSeries(seconds[rows_of[sensor]], numbers[rows_of[sensor]]) for sensor in kept]
    return tuple(names[sensor] for sensor in kept), series


def _read_wide(layout: Layout, rows: TimedRows) -> tuple[Floats, Floats]:
    require_at_most(MOST_SENSORS, len(layout.columns), "sensors", path := layout.table.path)
    seconds, values = array("d"), array("d")
    for row, time in rows:
        if not layout.clock:
            refuse_totals(row.cells[:1], row.place)
        layout.quantities.require_one(row)
        seconds.append(time)
        values.frombytes(row.numbers(layout.columns).tobytes())
        require_at_most(MOST_CELLS, len(values), "readings", path)
    _refuse_torn(layout)
    return np.array(seconds), np.frombuffer(values).reshape(-1, len(layout.columns))


def _require_sensors(layout: Layout, times: Floats, matrix: Floats) -> None:
    """Other columns of numbers would pass for sensors, and their variance would win."""
    header, columns, steps = layout.table.header, layout.columns, np.diff(matrix, axis=0)
    all_are: RoleChoices = {"If each column is a sensor": {"columns": columns}}
    if layout.clock and 2 * len(np.unique(times)) <= len(times):
        raise header.ask("most times are on several rows", layout.if_long(columns[0]) | all_are)
    is_one_way = (steps > 0).all(axis=0) | (steps < 0).all(axis=0)
    is_one_way &= (len(matrix) >= CONCLUSIVE_ROWS) | (matrix > EPOCH_SECONDS[0]).all(axis=0)
    odd, others = (np.compress(mask, columns).tolist() for mask in (is_one_way, ~is_one_way))
    if odd and others:
        choices = header.each("time", [] if layout.clock else odd)
        choices |= {"To pass it over": {"columns": others}} | all_are
        raise header.ask(f"{header.titles(odd)} only goes one way, as counters do", choices)
