"""Times, as seconds since 1970. A date with no zone is in UTC."""

import contextlib
import functools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from agentd.errors import InputError
from agentd.inputs.tables.numerals import Marks, is_number, parse_number
from agentd.inputs.tables.rows import Row

# So many rows may wait for one that shows whether the day or the month comes first.
MOST_WAITING_ROWS = 200_000
PER_SECOND = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
# These are 1989 and 2128. No other unit gives a date between, so a number's size tells its unit.
EPOCH_SECONDS = 6e8, 5e9
# Spreadsheets count days from 1900. These are the years 2000 to 2050.
SPREADSHEET_DAYS, DAYS_BEFORE_1970, DAY = (36_526, 54_789), 25_569, 86_400

_EPOCH = datetime(1970, 1, 1)
_PLAIN = "%Y %m %d", "%Y%m%d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y"
_FORMATS = {
    "day": ("%d %m %Y", "%d %m %y", *_PLAIN),
    "month": ("%m %d %Y", "%m %d %y", *_PLAIN),
    "year": ("%y %m %d", "%y %b %d"),
}
_NAMED_UNITS = {
    "milliseconds": r"ms|msec|millis|milliseconds?",
    "microseconds": r"us|µs|usec|micros|microseconds?",
    "nanoseconds": r"ns|nsec|nanos|nanoseconds?",
}
_COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:\d{4}|\d{6})?")
_CLOCK = re.compile(
    r"(?:^|[ t:_])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?: ?([ap]m))?"
    r"(?: ?(?:z|utc|gmt))?(?: ?([-+])(\d\d):?(\d\d)?)?(?= |$)",
    re.IGNORECASE | re.ASCII,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?", re.IGNORECASE)


class _AmbiguityError(ValueError):
    """Its arguments are the problem, and a `time_format` for each case."""


class Clock:
    """A reader of one file's times, which holds every row to the spelling of those before it."""

    def __init__(self, columns: Sequence[int], name: str = "", given: str | None = None) -> None:
        """The columns are one, a date's and a time of day's, or a calendar's from the year on."""
        self._columns = columns
        self._format = given
        for unit, words in _NAMED_UNITS.items():
            if not given and re.search(rf"(^|[^a-z]|time|stamp)({words})[)\]]?$", name.lower()):
                self._format = unit
        self._says_seconds = bool(re.search(r"(^|[^a-z])(s|secs?|seconds)\W?$", name.lower()))
        self._orders = {"day", "month"}
        self._is_iso = self._is_epoch = False
        self._waiting: list[Row] = []
        self._last: tuple[str | None, float | None] = None, None
        self._last_dates: dict[str, float] = {}

    def timed(self, rows: Iterable[Row]) -> Iterator[tuple[Row, float]]:
        """Yield each row with its time. A date like 01/02/2024 waits for one like 13/02/2024."""
        column, is_split = self._columns[0], len(self._columns) > 1
        for row in rows:
            cell, seconds = self._cell(row) if is_split else row.cells[column], self._last[1]
            if cell != self._last[0] or seconds is None:
                try:
                    self._last = cell, (seconds := self.parse(cell, row.dialect.marks))
                except (ValueError, OverflowError, re.error) as error:
                    raise self._refusal(row, error) from None
            if self._waiting and (len(self._orders) == 1 or self._is_iso):
                waiting, self._waiting, self._last_dates = self._waiting, [], {}
                yield from self.timed(waiting)
            if seconds is not None and not self._waiting:
                yield row, seconds
            elif len(self._waiting) < MOST_WAITING_ROWS:
                self._waiting.append(row)
            else:
                break
        for row in self._waiting[:1]:
            problem = "could have the day or the month first, and no row settles it"
            raise self._refusal(row, _AmbiguityError(problem, _formats_for(self._cell(row))))

    def _cell(self, row: Row) -> str:
        cells, (first, *others) = row.cells, self._columns
        if len(others) < 2:
            clock = cells[others[0]] if others else ""
            return f"{cells[first]} {clock if ':' in clock else clock.replace('.', ':')}".rstrip()
        month, day, *rest = [cells[column].zfill(2) for column in others] + ["00"] * 3
        return f"{cells[first]}-{month}-{day} {':'.join(rest[:3])}"

    def _refusal(self, row: Row, error: Exception) -> InputError:
        if isinstance(error, _AmbiguityError):
            cases = {case: {"time_format": form} for case, form in error.args[1].items()}
            return row.complaint(self._columns[0], error.args[0], "Write 2024-02-01", cases)
        like = "those above it" if self._last[0] else self._format or "2024-02-01 13:30:00"
        remedy = 'Mend it, or say how times are written, as in time_format = "%d.%m.%Y %H.%M"'
        return row.complaint(self._columns[-1], f"is not a time like {like}", remedy)

    def parse(self, cell: str, marks: Marks) -> float | None:
        """Read a cell as seconds, or give None if the day and the month could be swapped."""
        if self._format and "%" in self._format:
            has_clock = re.search("%[HIXc]", self._format)
            date, seconds = (cell, 0.0) if has_clock else _date_and_clock(cell)
            return _since_epoch(datetime.strptime(date, self._format)) + seconds
        try:
            if cell[4:5] == "-":
                moment, self._is_iso = datetime.fromisoformat(cell), True
                return _since_epoch(moment)
        except ValueError:
            pass
        if not self._format and _COMPACT.fullmatch(cell):
            return _since_epoch(datetime.fromisoformat(f"{cell[:8]}T{cell[8:] or '00'}"))
        try:
            number = parse_number(cell, marks)
        except ValueError:
            return self._spelled(cell)
        if math.isnan(number) or (not self._format and _COMPACT.fullmatch(self._last[0] or "")):
            raise ValueError(cell)
        if self._is_epoch or not self._format:  # A count from zero keeps its unit as it grows.
            self._format = self._unit_of(number)
        if self._format == "days":
            return round((number - DAYS_BEFORE_1970) * DAY, 3)
        return number / PER_SECOND[self._format]

    def _unit_of(self, number: float) -> str:
        is_sure = self._says_seconds or self._is_epoch
        if SPREADSHEET_DAYS[0] <= number <= SPREADSHEET_DAYS[1] and not is_sure:
            cases = {"For a spreadsheet's days": "days", "For seconds": "seconds"}
            raise _AmbiguityError("could be seconds, or days since 1900", cases)
        low, high = EPOCH_SECONDS
        unit = next((unit for unit, n in PER_SECOND.items() if low <= number / n <= high), None)
        self._is_epoch |= bool(unit)
        return unit or self._format or "seconds"

    def _spelled(self, cell: str) -> float | None:
        date, seconds = _date_and_clock(cell)
        if not date:
            return seconds
        is_possible = date[:4].isdecimal() or not self._is_iso  # A torn line may start mid-year.
        dates, last = _dates(date) if is_possible else {}, self._last_dates
        if not (orders := self._orders & {*dates}):
            if "year" in dates and not last:
                raise _AmbiguityError("has two digits for its year", _formats_for(cell, ["year"]))
            raise ValueError(cell)
        self._orders = {"day"} if "." in date and "day" in orders else orders
        self._last_dates = dates
        if "year" in dates and "year" in last:
            step = min(abs(dates[order] - last.get(order, 0)) for order in self._orders)
            if step > max(360 * DAY, abs(dates["year"] - last["year"])):
                problem = "is a year or more from the row before it, unless the year comes first"
                raise _AmbiguityError(problem, _formats_for(cell, ["year", *self._orders]))
        midnights = {dates[order] for order in self._orders}
        return midnights.pop() + seconds if len(midnights) == 1 else None


def is_date(cell: str) -> bool:
    """Say whether this is a time that cannot pass for a number, be it an ambiguous one."""
    try:
        Clock([0]).parse(cell, Marks())
    except (ValueError, OverflowError) as error:
        return isinstance(error, _AmbiguityError) and not is_number(cell)
    return not is_number(cell)


def _date_and_clock(cell: str) -> tuple[str, float]:
    seconds = 0.0
    if clock := _CLOCK.search(cell):
        hour, minute, second = (float(part.replace(",", ".")) for part in clock.groups("0")[:3])
        if hour > (12 if clock[4] else 24) or minute > 59 or second >= 61:
            raise ValueError(cell)
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4].lower() == "pm")
        east = int(f"{clock[5]}1") * (60 * int(clock[6]) + int(clock[7] or 0)) if clock[5] else 0
        seconds = 3600 * hour + 60 * (minute - east) + second
        cell = cell[: clock.start()] + cell[clock.end() :]
    if not (date := _WEEKDAY.sub("", cell).strip(" ,")) and (cell or not clock):
        raise ValueError(cell)
    return date, seconds


@functools.lru_cache(maxsize=1024)
def _dates(date: str) -> dict[str, float]:
    """Give the date's midnight for each part that could come first in it."""
    words = re.sub(r"(?<=[a-z]{3})[a-z]+", "", re.sub(r"[ ,./_-]+", " ", date.lower())).strip()
    dates = {}
    for order, formats in _FORMATS.items() if len(words) > 5 else ():
        for form in formats:
            with contextlib.suppress(ValueError):
                dates[order] = _since_epoch(datetime.strptime(words, form))
                break
    return dates


def _formats_for(cell: str, orders: Iterable[str] = ("day", "month", "year")) -> dict[str, str]:
    date, formats = _date_and_clock(cell)[0], {}
    for order in filter(_dates(date).__contains__, orders):
        form = date
        for code in _FORMATS[order][0].split():
            form = re.sub(r"(?<!%)(\d+|[^\W\d]{3,})", code, form, count=1)
        form = form.replace("%m", "%b") if re.search("[a-z]", date.lower()) else form
        form = form if re.search(r"\d{4}", date) else form.replace("%Y", "%y")
        formats[f"If the {order} comes first"] = form
    return formats


def _since_epoch(moment: datetime) -> float:
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()
