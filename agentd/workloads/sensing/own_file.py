"""One agent's file of readings, finished or growing."""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agentd.errors import InputError, listing
from agentd.formats.notes import leave_note
from agentd.formats.rotation import first_line, last_plain, predecessors
from agentd.formats.tables import columns
from agentd.formats.tables.codes import is_usual_code
from agentd.formats.tables.dialect import is_comment, uncommented
from agentd.formats.tables.rows import Row
from agentd.formats.tables.table import commented_header, parse_line, read_table
from agentd.formats.tables.times import is_date, is_time, note_serial_days
from agentd.formats.tail import Tail
from agentd.workloads.sensing import headers
from agentd.workloads.sensing.headers import INTEL_HEADER, Columns
from agentd.workloads.sensing.quantities import NamedQuantities
from agentd.workloads.sensing.readings import Cleaning, Readings, Samples, clean, tabulate

# The year 5138.
LATEST_SECONDS = 1e11
# A growing file has no range to judge a code by, so only those from here down are taken for one.
HIGHEST_LIVE_CODE = -999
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
    cleaning: Cleaning

    def read(self, bin_seconds: float | None) -> Readings:
        filters, heading = self.cleaning.filters, self.columns.time or self.columns.value
        heading = heading if isinstance(heading, str) else None
        first, rest = read_table(self.path, heading, filters=filters)
        header = self.header_for(first)
        rows = rest if header is first else itertools.chain([first], rest)
        sample, rows = columns.peek(filters.kept(header, rows), headers.SAMPLE_ROWS)
        found: list[Reading] = []
        if sample:
            layout = Layout(self, header, sample)
            rows = layout.clock.previewed(headers.with_full_times(rows, layout.times))
            found = [reading for row in rows for reading in layout.readings(row)]
        times, sensor_of, values = np.array(found, float).reshape(-1, 3).T
        samples = Samples(self.sensors, sensor_of.astype(np.int64), times, values)
        clean(values, self.sensors, samples.sensor_of, self.cleaning, self.path)
        table = tabulate(samples, bin_seconds, self.path)
        note_serial_days(table.times, self.path)
        return table

    def header_for(self, first: Row) -> Row:
        """The row itself if it is a header. Otherwise the one that its data must have."""
        blank = columns.blank_header(first)
        if headers.is_intel(first):
            return replace(blank, cells=list(INTEL_HEADER))
        is_numbered = columns.is_numbered(self.columns)
        if first.dialect.has_header or (
            _is_header(first) if is_numbered else not is_time(first, 0)
        ):
            return first
        if first.dialect.comment and _is_headed(first.dialect.comment[0]):
            return commented_header(first)
        if is_numbered:
            return blank if self.columns.time else replace(blank, cells=["time", *blank.cells[1:]])
        if len(first.cells) != len(self.sensors) + 1 or any(self.columns):
            remedy = f"Start with a row such as time,{','.join(self.sensors[:3])}"
            remedy += ", or number the columns as in value_column = 2"
            raise InputError(first.place, "the header is missing", remedy)
        return replace(blank, cells=["time", *self.sensors])


class Layout:
    """Which columns have what, by a header and the first rows below it."""

    def __init__(self, file: OwnFile, header: Row, sample: Sequence[Row]) -> None:
        given, filters = file.columns, file.cleaning.filters
        self._file, self._sensor = file, headers.named_sensor(header, given.sensor)
        self.times = headers.find_times(header, sample, given.time, self._sensor)
        if not self.times:
            remedy = f"Add a time column, or set time_column to one of {header.titles()}"
            raise InputError(header.place, "the readings have no times", remedy)
        self.clock = headers.clock_for(header, self.times)
        self._numbers = {name: n for n, name in enumerate(file.sensors) if file.is_listed}
        taken, chosen = (*self.times, self._sensor, *filters.tested(header)), filters.chosen(header)
        free = [n for n in columns.without_index(header) if n not in taken]
        others = free if chosen is None else [n for n in chosen if n not in taken]
        is_wide = self._sensor is None and file.is_listed and not given.value
        if is_wide and (len(file.sensors) > 1 or file.sensors[0] in header.cells):
            self._values = [header.column(name) for name in file.sensors]
        elif self._sensor is None and len(file.sensors) > 1:
            remedy = "Set sensor_column too, or remove value_column"
            raise InputError(header.place, "it is not clear whose readings those are", remedy)
        elif (value := headers.find_value(header, sample, given.value, others)) is None:
            listed = header.titles(others, most=8) or "the time alone"
            raise InputError(header.place, f"it has {listed}, and one reading is due", _SEVERAL)
        else:
            self._values = [value]
        unused = [n for n in others if n not in self._values]
        if chosen and unused:
            problem = f"this agent has no sensor for {header.titles(unused)}"
            raise InputError(header.place, problem, "Remove that from columns")
        spare = [n for n in free if n not in self._values]
        self._quantities = NamedQuantities(header, spare)
        if is_wide and unused:
            leave_note(header.path, f"these columns are not used: {header.titles(unused, most=8)}")
        elif not is_wide:
            self._note_doubts(header, sample, spare, is_named=bool(given.value or chosen))
        columns.describe(header, time=self.times, sensor=self._sensor, readings=self._values)

    def readings(self, row: Row) -> list[Reading]:
        time = self.clock.seconds(row)
        sensor = 0 if self._sensor is None else self._number(row, self._sensor)
        self._quantities.require_one(row, sensor)
        return [(time, n, row.number(column)) for n, column in enumerate(self._values, sensor)]

    def _note_doubts(
        self, header: Row, sample: Sequence[Row], spare: Sequence[int], is_named: bool
    ) -> None:
        if not is_named and header.dialect.has_header is not False:
            headers.note_rivals(header, sample, self._values[0], spare)
        labels = [n for n in spare if columns.is_word(sample[0], n)]
        unwatched = [n for n in labels if n not in self._quantities.columns]
        remedy = "If one tells several quantities apart, keep one of those with where"
        columns.note_passed_over(header, unwatched, "columns of text are", remedy)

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
        self._file, self._filters = file, file.cleaning.filters
        self._rotated = predecessors(file.path)
        self._tails = [Tail(one) for one in (*last_plain(self._rotated), file.path)]
        self._header: Row | None = None
        self._layout: Layout | None = None

    @property
    def tail(self) -> Tail:
        return self._tails[0]

    @property
    def is_behind(self) -> bool:
        return len(self._tails) > 1 or self._tails[0].is_behind

    def poll(self, complain: Callable[[InputError], None]) -> Iterator[Reading]:
        """A little of what is new. Bad lines are skipped, and so are gaps and invalid readings."""
        valid, filters = self._file.cleaning
        low, high = valid or (-math.inf, math.inf)
        for number, text in self._tails[0].texts(complain):
            try:
                found = [one for one in self._parse(number, text) if low <= one[2] <= high]
            except InputError as error:
                complain(error)
                continue
            for reading in found:
                is_code = reading[2] <= HIGHEST_LIVE_CODE and is_usual_code(reading[2])
                if is_code and filters.missing is None and not valid:
                    place, problem = f"{self._file.path}, line {number}", "is taken for a gap"
                    complain(InputError(place, f"{reading[2]:g} {problem}", "List it in missing"))
                else:
                    yield reading
        if len(self._tails) > 1 and not self._tails[0].is_behind:
            del self._tails[0]

    def _parse(self, number: int, text: str) -> list[Reading]:
        if is_comment(text):
            is_header = re.match(r"(?i)(time|timestamp|datetime|date)\s*[,;\t]", uncommented(text))
            if self._header or not is_header:
                return []
        if number == 1 or not self._header:
            first = replace(parse_line(text, self._tails[0].path, self._filters), line=number)
            if _is_header(first):
                self._header, self._layout = first, None
                return []
            self._header = self._header or self._rotated_header() or self._file.header_for(first)
        found = []
        for row in self._header.rows_below([text], number):
            # A script that starts again may repeat the header.
            if row.cells != self._header.cells and self._filters.test(self._header)(row):
                self._layout = self._layout or Layout(self._file, self._header, [row])
                (row,) = headers.with_full_times([row], self._layout.times)
                found += self._layout.readings(row)
                if abs(found[-1][0]) > LATEST_SECONDS:
                    remedy = "Write times as seconds or milliseconds since 1970"
                    raise row.complaint(self._layout.clock.column, "is too far ahead", remedy)
        return found

    def _rotated_header(self) -> Row | None:
        for path in self._rotated:
            with contextlib.suppress(InputError):
                first = parse_line(line := first_line(path), self._file.path, self._filters)
                if _is_headed(first.cells[0]) if is_comment(line) else _is_header(first):
                    return first
        return None


def _is_headed(corner: str) -> bool:
    return corner.lower() in (*headers.TIME_HEADERS, *headers.FIRST_COLUMN_HEADERS)


def _is_header(row: Row) -> bool:
    """A sensor may be called 19, so a number alone does not make a row data."""
    every = range(len(row.cells))
    is_headed = _is_headed(row.cells[0]) and not any(is_date(row, column) for column in every)
    return is_headed or not any(is_time(row, column) for column in every)
