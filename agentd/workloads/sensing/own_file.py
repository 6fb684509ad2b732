"""One agent's file of readings, finished or growing."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agentd.errors import InputError, listing
from agentd.formats.rotation import first_line, last_plain, predecessors
from agentd.formats.tables.dialect import is_comment
from agentd.formats.tables.table import Row, parse_table, read_table
from agentd.formats.tables.times import TimeColumn, is_time, serial_warning
from agentd.formats.tail import Tail
from agentd.formats.text import Text
from agentd.workloads.sensing import readings
from agentd.workloads.sensing.readings import INTEL_HEADER, Columns, Readings, Samples

# The year 5138.
LATEST_SECONDS = 1e11
_SEVERAL = 'Set value_column to choose one. For several sensors, add catalogue = "sensors.csv"'

Reading = tuple[float, int, float]
"""A time, which of the file's sensors, and a value."""


@dataclass(frozen=True)
class OwnFile:
    path: Path
    sensors: tuple[str, ...]
    is_listed: bool
    """Whether a catalogue names them. If not there is one, whatever the file calls it."""
    columns: Columns
    valid: tuple[float, float] | None

    def read(self, bin_seconds: float | None) -> Readings:
        first, rest = read_table(self.path, heading=self.columns.time or self.columns.value)
        header, notes = self.header_for(first), list(first.dialect.notes)
        rows: Iterator[Row] = itertools.chain([first] * (header is not first), rest)
        found: list[Reading] = []
        if top := next(rows, None):
            layout = Layout(self, header, top)
            rows = readings.with_full_times(itertools.chain([top], rows), layout.times)
            found = [
                reading for row in layout.clock.previewed(rows) for reading in layout.readings(row)
            ]
            notes += layout.notes
        times, sensor_of, values = np.array(found, float).reshape(-1, 3).T
        samples = Samples(self.sensors, sensor_of.astype(np.int64), times, values)
        readings.drop_invalid(values, self.sensors, samples.sensor_of, self.valid, self.path, notes)
        table = readings.tabulate(samples, bin_seconds, self.path, notes)
        return replace(table, notes=(*notes, *serial_warning(table.times, self.path)))

    def header_for(self, first: Row) -> Row:
        """The row itself if it is a header. Otherwise the one that its data must have."""
        if readings.is_intel(first):
            return replace(first, cells=list(INTEL_HEADER))
        if not is_time(first, 0):
            return first
        if len(first.cells) != len(self.sensors) + 1 or any(self.columns):
            remedy = f"Start with a row such as time,{','.join(self.sensors[:3])}"
            raise InputError(first.place, "the header is missing", remedy)
        return replace(first, cells=["time", *self.sensors])


class Layout:
    """Which columns have what, by a header and the first row below it."""

    def __init__(self, file: OwnFile, header: Row, first: Row) -> None:
        self._file, self.notes = file, list[str]()
        self.times = readings.find_time_columns(header, first, file.columns.time)
        if not self.times:
            remedy = f"Add a time column, or set time_column to one of {listing(header.cells)}"
            raise InputError(header.place, "the readings have no times", remedy)
        self.clock = TimeColumn(self.times[-1])
        named = file.columns.sensor
        self._sensor = header.column(named) if named else header.any_column(readings.SENSOR_HEADERS)
        self._numbers = {name: n for n, name in enumerate(file.sensors) if file.is_listed}
        others = [n for n in range(len(header.cells)) if n not in (*self.times, self._sensor)]
        is_wide = self._sensor is None and file.is_listed and not file.columns.value
        if is_wide and (len(file.sensors) > 1 or file.sensors[0] in header.cells):
            self._values = [header.column(name) for name in file.sensors]
        elif self._sensor is None and len(file.sensors) > 1:
            remedy = "Set sensor_column too, or remove value_column"
            raise InputError(header.place, "it is not clear whose readings those are", remedy)
        else:
            self._values = [self._value_column(header, others)]
        if is_wide and (unused := [header.cells[n] for n in others if n not in self._values]):
            self.notes.append(f"{header.path}: these columns are not used: {listing(unused)}")

    def readings(self, row: Row) -> list[Reading]:
        time = self.clock.seconds(row)
        if self._sensor is not None:
            return [(time, self._number(row, self._sensor), row.number(self._values[0]))]
        return [(time, n, row.number(column)) for n, column in enumerate(self._values)]

    def _value_column(self, header: Row, others: Sequence[int]) -> int:
        name = self._file.columns.value or "temperature" * (tuple(header.cells) == INTEL_HEADER)
        value = header.column(name) if name else header.optional_column("value")
        if value is None and len(others) != 1:
            listed = listing(header.cells[column] for column in others) or "the time alone"
            raise InputError(header.place, f"it has {listed}, and one reading is due", _SEVERAL)
        return others[0] if value is None else value

    def _number(self, row: Row, column: int) -> int:
        name = row.name(column, "sensor")
        if not (self._numbers or self._file.is_listed):
            self._numbers[name] = 0
        if name not in self._numbers:
            remedy = "List each sensor with its agent, in the file that `catalogue` names"
            raise row.complaint(column, f"is not this agent's {listing(self._numbers)}", remedy)
        return self._numbers[name]


class GrowingFile:
    """It begins with the file that was last rotated away, unless that is compressed."""

    def __init__(self, file: OwnFile) -> None:
        self._file = file
        self._rotated = predecessors(file.path)
        self._tails = [Tail(one) for one in (*last_plain(self._rotated), file.path)]
        self._header: Row | None = None
        self._layout: Layout | None = None

    @property
    def is_behind(self) -> bool:
        return len(self._tails) > 1 or self._tails[0].is_behind

    def poll(self, complain: Callable[[InputError], None]) -> Iterator[Reading]:
        """A little of what is new. Bad lines are skipped, and so are gaps and invalid readings."""
        low, high = self._file.valid or (-math.inf, math.inf)
        for number, text in self._tails[0].texts(complain):
            try:
                yield from (one for one in self._parse(number, text) if low <= one[2] <= high)
            except InputError as error:
                complain(error)
        if len(self._tails) > 1 and not self._tails[0].is_behind:
            del self._tails[0]

    def _parse(self, number: int, text: Text) -> list[Reading]:
        if is_comment(text.content):
            return []
        if number == 1 or not self._header:
            first = replace(parse_table(text, self._tails[0].path)[0], line=number)
            if _is_header(first):
                self._header, self._layout = first, None
                return []
            self._header = self._header or self._rotated_header() or self._file.header_for(first)
        found = []
        for row in self._header.rows_below([text.content], number):
            if row.cells != self._header.cells:  # A script that starts again may repeat it.
                self._layout = self._layout or Layout(self._file, self._header, row)
                (row,) = readings.with_full_times([row], self._layout.times)
                found += self._layout.readings(row)
                if abs(found[-1][0]) > LATEST_SECONDS:
                    remedy = "Write times as seconds, not as milliseconds"
                    raise row.complaint(self._layout.clock.column, "is too far ahead", remedy)
        return found

    def _rotated_header(self) -> Row | None:
        for path in self._rotated:
            with contextlib.suppress(InputError):
                if _is_header(first := parse_table(Text(first_line(path)), self._file.path)[0]):
                    return first
        return None


def _is_header(row: Row) -> bool:
    """A sensor may be called 19, so a number alone does not make a row data."""
    is_headed = row.cells[0].lower() in (*readings.TIME_HEADERS, *readings.FIRST_COLUMN_HEADERS)
    return is_headed or not any(is_time(row, column) for column in range(len(row.cells)))
