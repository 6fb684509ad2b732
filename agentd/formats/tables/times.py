"""A column of times, as seconds. A date with no zone is taken as UTC."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

from agentd.formats.notes import leave_note
from agentd.formats.tables.numerals import is_number, parse_number
from agentd.formats.tables.rows import Row
from agentd.maths.arrays import Floats

_EPOCH = datetime(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:\d{4}|\d{6})?")
_CLOCK = re.compile(
    r"(?:^|(?<=[ t:_]))(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?"
    r" ?(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?$"
)
_EITHER_ORDER = re.compile(r"\d\d?[-/]\d\d?[-/]")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
# From 1989 to 2128. No other unit gives a date in those years, so a number's size tells its unit.
EPOCH_SECONDS = 6e8, 5e9
_UNITS = {1.0: "seconds", 1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
_NAMED_UNITS = {
    r"ms|msec|millis|milliseconds?": 1e3,
    r"us|µs|usec|micros|microseconds?": 1e6,
    r"ns|nsec|nanos|nanoseconds?": 1e9,
}
_REMEDY = "Write times as seconds, or like 2024-02-01 13:30:00"


class TimeColumn:
    """Reads one column row by row, and holds every row to the spelling of those before."""

    def __init__(self, column: int, name: str = "") -> None:
        """Its `name` may end in a unit, as `time_ms` does."""
        self.column = column
        named = (
            unit
            for words, unit in _NAMED_UNITS.items()
            if re.search(rf"(^|[^a-z]|time|stamp)({words})[)\]]?$", name.lower())
        )
        self._per_second = next(named, 1.0)
        self._is_dated: bool | None = None if self._per_second == 1 else False
        self._noted = 1.0
        self._day_first: bool | None = None
        self._compact: bool | None = None
        self._last: tuple[str | None, float] = None, math.nan

    def seconds(self, row: Row) -> float:
        cell = row.cells[self.column]
        if cell != self._last[0]:
            try:
                self._last = cell, self._parse(cell, row)
            except _AmbiguousError:
                problem = "could have the day or the month first, and no row settles it"
                raise row.complaint(self.column, problem, _REMEDY) from None
            except (ValueError, OverflowError):
                raise row.complaint(self.column, "is not a time", _REMEDY) from None
            if self._per_second != self._noted:
                self._noted = self._per_second
                leave_note(row.path, f"times are read as {_UNITS[self._per_second]}")
        return self._last[1]

    def previewed(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The same rows, but 01/02/2024 is held back until the like of 13/02/2024 explains it."""
        rows, held = iter(rows), []
        for row in rows:
            held.append(row)
            cell = row.cells[self.column]
            if not _EITHER_ORDER.match(cell):
                break
            with contextlib.suppress(ValueError, OverflowError):
                self._parse(cell, row)
            if self._day_first is not None:
                break
        return itertools.chain(held, rows)

    def _parse(self, cell: str, row: Row) -> float:
        if self._compact is None:
            self._compact = bool(_COMPACT.fullmatch(cell))
        if self._compact:
            if not _COMPACT.fullmatch(cell):
                raise ValueError(cell)
            return _since_epoch(datetime.fromisoformat(f"{cell[:8]}T{cell[8:] or '00'}"))
        if cell[4:5] == "-":
            try:
                return _since_epoch(datetime.fromisoformat(cell))
            except ValueError:
                pass
        try:
            seconds = parse_number(cell, row.dialect.mark)
        except ValueError:
            return self._parse_spelled(cell.lower())
        if math.isnan(seconds):
            raise ValueError(cell)
        if self._is_dated is not False:  # A count from zero may grow into that range.
            unit = epoch_unit(seconds)
            self._is_dated, self._per_second = (
                self._is_dated or bool(unit),
                unit or self._per_second,
            )
        return seconds / self._per_second

    def _parse_spelled(self, cell: str) -> float:
        if not (clock := _CLOCK.search(cell)):
            return self._midnight(cell)
        date = cell[: clock.start()].removesuffix("t")
        return (self._midnight(date) if date else 0) + _time_of_day(clock)

    def _midnight(self, date: str) -> float:
        if not re.fullmatch(r"[a-z\d ,./:_-]+", date):
            raise ValueError(date)
        first, second, year = re.findall(r"\d+|[a-z]{3,}", _WEEKDAY.sub("", date))
        if first.isdigit() and len(first) == 4:
            year, month, day = first, second, year
        elif first.isalpha() or not (second.isalpha() or self._is_day_first(first, second, date)):
            month, day = first, second
        else:
            day, month = first, second
        century = 0 if len(year) > 2 else 1900 if int(year) > 68 else 2000
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return _since_epoch(datetime(century + int(year), number, int(day)))

    def _is_day_first(self, first: str, second: str, date: str) -> bool:
        if self._day_first is None:
            if int(first) == int(second):
                return True
            if max(int(first), int(second)) <= 12 and "." not in date:
                raise _AmbiguousError(date)
            self._day_first = int(second) <= 12
        return self._day_first


def epoch_unit(number: float) -> float | None:
    """If it is a moment of our own times, counted from 1970: how many of it make a second."""
    first, last = EPOCH_SECONDS
    return next((unit for unit in _UNITS if first * unit <= number <= last * unit), None)


def is_time(row: Row, column: int) -> bool:
    """Whether the cell is written like a time, be it an ambiguous one."""
    try:
        TimeColumn(column)._parse(row.cells[column], row)
    except (ValueError, OverflowError) as error:
        return isinstance(error, _AmbiguousError)
    return True


def is_date(row: Row, column: int) -> bool:
    """Whether it is a time that cannot pass for a number."""
    return not is_number(row.cells[column]) and is_time(row, column)


def note_serial_days(times: Floats | None, path: Path) -> None:
    """Spreadsheets count days from 1900, and nothing but their size tells those from seconds."""
    if times is not None and len(times) and 36_526 <= times.min() <= times.max() <= 54_789:
        leave_note(path, "times are read as seconds; if they are days, format them as dates")


class _AmbiguousError(ValueError):
    """The day and the month could be swapped."""


def _time_of_day(clock: re.Match[str]) -> float:
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in clock.group(1, 2, 3))
    if hour > (12 if clock[4] else 24) or minute > 59 or second >= 61:
        raise ValueError(clock[0])
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4] == "pm")
    east = int(f"{clock[5]}1") * (60 * int(clock[6]) + int(clock[7] or 0)) if clock[5] else 0
    return 3600 * hour + 60 * (minute - east) + second


def _since_epoch(moment: datetime) -> float:
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()
