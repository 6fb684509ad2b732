"""A table with a column for each sensor, and a row for each moment."""

import re
from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from agentd.errors import InputError, require_at_most
from agentd.formats.notes import leave_note
from agentd.formats.tables.columns import (
    COUNTED_ROWS,
    describe,
    is_counter,
    note_passed_over,
    without_index,
)
from agentd.formats.tables.filters import Filters
from agentd.formats.tables.matrix import Matrix
from agentd.formats.tables.names import distinct_names, refuse_totals
from agentd.formats.tables.numerals import is_measurement, is_number
from agentd.formats.tables.rows import Row
from agentd.formats.tables.times import is_time
from agentd.maths.arrays import Floats
from agentd.workloads.limits import MOST_CELLS, MOST_SENSORS
from agentd.workloads.sensing.headers import CLOCK_NAME, TIME_NAME, clock_for
from agentd.workloads.sensing.readings import Readings

_CALENDAR = re.compile(r"date|year|month|week|day|hour|minute|week_?day|day_?of_?(week|year)|doy")
_PLACE = re.compile(r"lat|latitude|lon|lng|longitude|elevation|altitude")
IF_LONG = "If each row is one sensor's, set sensor_column and value_column"
_IF_SENSORS = "If those are sensors, list all sensors in columns"


def read_wide(
    header: Row,
    first: Row,
    rows: Iterable[Row],
    times: Sequence[int],
    filters: Filters,
    is_binned: bool,
) -> Readings:
    is_chosen, free = bool(filters.columns), [n for n in without_index(header) if n not in times]
    if not (offered := filters.offered(header, times)):
        raise InputError(header.place, "no sensor is named", "Separate the columns with commas")
    require_at_most(MOST_SENSORS, len(offered), "sensors", header.place)
    matrix = Matrix(offered, is_chosen)
    seconds = _fill(matrix, header, first, rows, times)
    if seconds is not None and 2 * len(np.unique(seconds)) <= len(seconds):
        if matrix.texts or not is_binned:
            remedy = IF_LONG + ("; else set columns and bin" if matrix.texts else "; else set bin")
            raise InputError(header.path, "most times are on several rows", remedy)
        leave_note(header.path, f"most times are on several rows, which are averaged. {IF_LONG}")

    note_passed_over(header, [*matrix.texts], "columns with no number are", IF_LONG)
    kept = matrix.columns if is_chosen else _sensors_among(header, matrix.columns, matrix.values)
    describe(header, "wide", **{"labels" if seconds is None else "time": times}, sensors=kept)
    return Readings(_names(header, kept, free), seconds, matrix.of(kept))


def _fill(
    matrix: Matrix, header: Row, first: Row, rows: Iterable[Row], times: Sequence[int]
) -> Floats | None:
    """Returns the rows' times, if they have any."""
    clock = clock_for(header, times) if times and is_time(first, times[-1]) else None
    if times and not clock:
        leave_note(first.place, "the rows have labels, not times, and keep their order")
    seconds = array("d")
    for row in clock.previewed(rows) if clock else rows:
        if clock:
            seconds.append(clock.seconds(row))
        else:
            refuse_totals(row.cells[:1], row.place)
        matrix.add(row)
        require_at_most(MOST_CELLS, matrix.size, "readings", header.path)
    return np.array(seconds) if clock else None


def _sensors_among(header: Row, columns: list[int], values: Floats) -> list[int]:
    """Without those that count the rows, or tell when and where they were taken."""
    counters, circumstances, rising = [], [], []
    for column, series in zip(columns, values.T, strict=True):
        name, steps = header.cells[column].lower(), np.diff(series)
        is_axis = column == 0 and not name and len(steps) > 3 and 0 < steps[0] > 1e3 * np.ptp(steps)
        is_calendar = _CALENDAR.fullmatch(name) and (series == np.floor(series)).all()
        is_clock = (
            CLOCK_NAME.fullmatch(name) and name != "t" and len(steps) > 3 and (steps > 0).all()
        )
        if is_calendar or is_clock or _PLACE.fullmatch(name) or TIME_NAME.fullmatch(name):
            circumstances.append(column)
        elif is_axis or is_counter(name, series):
            counters.append(column)
        elif len(series) >= COUNTED_ROWS and ((steps > 0).all() or (steps < 0).all()):
            rising.append(column)
    if not (kept := [n for n in columns if n not in {*counters, *circumstances}]):
        return columns
    note_passed_over(header, counters, "columns that count the rows are", _IF_SENSORS)
    note_passed_over(header, circumstances, "columns of times and places are", _IF_SENSORS)
    if rising:
        doubt = f"sensors that only go one way, as clocks and meters do: {header.titles(rising, 8)}"
        leave_note(header.path, f"{doubt}. To leave them out, set columns")
    return kept


def _names(header: Row, kept: Sequence[int], free: Sequence[int]) -> tuple[str, ...]:
    if not any(header.cells):
        numbers = {column: str(number) for number, column in enumerate(free)}
        names = tuple(numbers[column] for column in kept)
        if header.dialect.container == "":
            said = f"{header.title(kept[0])} is the sensor {names[0]}, and so on"
            leave_note(header.path, f"it has no header, so {said}")
        return names
    if all(re.match(r"\d{4}-\d\d-\d\d($|[ T])", header.cells[column]) for column in kept):
        remedy = "Transpose it, so that each row is a time and each column a sensor"
        raise InputError(header.place, "its columns are times", remedy)
    is_doubtful = all(map(is_number, header.cells)) or any(map(is_measurement, header.cells))
    if is_doubtful and not header.dialect.has_header:
        doubt = "these numbers are taken as the sensors' names"
        leave_note(header.place, f"{doubt}; if they are readings, add a header")
    return distinct_names([header.cells[column] for column in kept], "sensor", header.place)
