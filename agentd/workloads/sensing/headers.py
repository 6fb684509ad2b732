"""What the first rows of a table of readings tell: its header, times, sensors and values."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from agentd.formats.notes import leave_note
from agentd.formats.tables.columns import (
    Column,
    blank_header,
    has_names_in_comment,
    has_word_above_data,
    is_numbered,
    is_word,
    locate,
    note_passed_over,
    peek,
    without_index,
)
from agentd.formats.tables.matrix import is_remark
from agentd.formats.tables.numerals import is_measurement, is_number
from agentd.formats.tables.rows import Row
from agentd.formats.tables.table import Table, header_above
from agentd.formats.tables.times import TimeColumn, epoch_unit, is_date, is_time

TIME_HEADERS = ("time", "timestamp", "datetime", "date")
FIRST_COLUMN_HEADERS = ("", "t", "epoch", "index")
SENSOR_HEADERS = (
    *("sensor", "sensor_id", "station", "mote", "moteid", "node", "device", "entity_id"),
    *("location_id", "locationid", "station_id", "device_id", "node_id", "sensorid"),
)
VALUE_HEADERS = ("value", "_value")
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
INTEL_HEADER = ("date", "time", "epoch", "mote", "temperature", "humidity", "light", "voltage")
SAMPLE_ROWS = 20

# As InfluxDB, Home Assistant, ThingSpeak, OpenAQ and loggers call it, perhaps with a unit.
TIME_NAME = re.compile(
    r"(_time|last_changed|last_updated|created_at|millis|(date[ _]?)?time(stamp)?|unix_?time"
    r"|elapsed)[ _]*[(\[]?(utc|s|sec|seconds|[mnuµ]s|millis|milliseconds)?[)\]]?",
    re.IGNORECASE,
)
# These may be sensors too, unless they only rise.
CLOCK_NAME = re.compile(
    r"(t|ts|utc|unix|epoch|uptime|runtime|secs?|seconds)([ _]*[(\[]?[mnuµ]?s[)\]]?)?", re.IGNORECASE
)
# A time of day in Italy and Finland.
_DOTTED = re.compile(r"\d\d?\.\d\d\.\d\d")
_INFLUX_OWN = re.compile(r"_.*|result|table")


class Columns(NamedTuple):
    """What the user calls the columns. Those that are None are looked for."""

    time: Column | None = None
    sensor: Column | None = None
    value: Column | None = None


def is_intel(first: Row) -> bool:
    opening = re.fullmatch(r"\d{4}-\d\d-\d\d [\d:.,]+ \d+ \d*", " ".join(first.cells[:4]))
    return bool(opening) and len(first.cells) == len(INTEL_HEADER)


def headed(first: Row, rest: Iterator[Row], given: Columns) -> Table:
    """The header, which is blank if there is none, and the rows of data."""
    below, rest = peek(rest, SAMPLE_ROWS)
    if is_intel(first):
        header = replace(blank_header(first), cells=list(INTEL_HEADER))
    elif not _is_data(first, below, given):
        units = len(list(itertools.takewhile(_is_units, below[:-1][:2])))
        rows = [first, *below[:units]]
        header = next((row for row in rows if _is_named(row) and all(row.cells[1:])), first)
        for row in (row for row in rows if row is not header):
            leave_note(row.place, "this row has no number, as one of units, and is passed over")
        header.cells[0] = header.cells[0].removeprefix("# ")  # A spreadsheet quotes it.
        return header, itertools.islice(rest, units, None)
    else:
        header = header_above(first, given)
    return header, itertools.chain([first], rest)


def _is_data(first: Row, below: Sequence[Row], given: Columns) -> bool:
    if first.dialect.has_header is not None:
        return not first.dialect.has_header
    cells, next_row = first.cells, (below or [first])[0]
    if first.dialect.comment and any(map(is_measurement, cells)) and not _is_named(first):
        return True
    if (
        _is_named(first)
        or has_word_above_data(first, below)
        or (not cells[0] and is_date(next_row, 0))
    ):
        return False
    numbers = [cell for cell in cells if is_number(cell)]
    is_timed = any(is_date(first, n) and is_date(next_row, n) for n in range(len(cells)))
    if is_timed or any(map(is_measurement, cells)) or len(set(numbers)) < len(numbers):
        return True
    # Whole numbers may be names, as those of the Intel lab's motes are.
    is_like_rest = not any(is_measurement(cell) for row in below for cell in row.cells)
    is_told = is_numbered(given) or (has_names_in_comment(first) and is_like_rest)
    return bool(numbers) and (is_told or _is_epoch([first, next_row], 0))


def _is_named(row: Row) -> bool:
    return bool({*map(str.lower, row.cells)} & {*TIME_HEADERS, *SENSOR_HEADERS})


def _is_units(row: Row) -> bool:
    return not any(is_time(row, column) for column in range(len(row.cells)))


def find_times(
    header: Row, sample: Sequence[Row], given: Column | None, sensor: int | None
) -> tuple[int, ...]:
    """None, one, a date's and a time of day's, or those of a calendar from the year on."""
    time = locate(header, given, "time_column") if given else header.any_column(TIME_HEADERS)
    if time is None:
        if len(calendar := _calendar(header)) > 2:
            return calendar
        time = _likely_time(header, sample, sensor)
    if time is None:
        return ()
    date, first = header.optional_column("date"), sample[0]
    if not any(header.cells) and is_date(first, time):
        date, time = (time, time + 1) if _is_clock(first, time + 1) else (time - 1, time)
    is_clock = _is_clock(first, time) or (
        any(header.cells) and _DOTTED.fullmatch(first.cells[time])
    )
    is_split = date is not None and 0 <= date != time and is_clock
    return (date, time) if date is not None and is_split and is_time(first, date) else (time,)


def _calendar(header: Row) -> tuple[int, ...]:
    cells = [cell.lower() for cell in header.cells]
    return tuple(map(cells.index, itertools.takewhile(cells.__contains__, CALENDAR)))


def _likely_time(header: Row, sample: Sequence[Row], sensor: int | None) -> int | None:
    first, columns = sample[0], [n for n in range(len(header.cells)) if n != sensor]
    names, is_bare = header.cells, not any(header.cells)
    # A slip at the top of a sensor's column must not turn its readings into labels.
    is_label = is_word(first, 0) and not any(is_measurement(row.cells[0]) for row in sample)
    is_corner = is_label or (names[0].lower() in FIRST_COLUMN_HEADERS and not is_bare)
    clues = (
        (n for n in columns[:1] if n == 0 and is_date(first, n)),
        (n for n in columns if TIME_NAME.fullmatch(names[n]) and is_time(first, n)),
        (n for n in columns if is_date(first, n)),
        (n for n in columns if CLOCK_NAME.fullmatch(names[n]) and _is_epoch(sample, n)),
        (
            n
            for n in without_index(header)[:1]
            if CLOCK_NAME.fullmatch(names[n]) and _rises(sample, n)
        ),
        (n for n in columns[:1] if n == 0 and is_corner),
        (n for n in (columns if is_bare else without_index(header)[:1]) if _is_epoch(sample, n)),
    )
    return next(itertools.chain(*clues), None)


def _is_clock(row: Row, column: int) -> bool:
    return column < len(row.cells) and bool(re.match(r"\d\d?:\d\d", row.cells[column]))


def _numbers(sample: Sequence[Row], column: int) -> list[float]:
    """Empty unless all are plain numbers."""
    try:
        return [float(row.cells[column]) for row in sample]
    except ValueError:
        return []


def _rises(sample: Sequence[Row], column: int) -> bool:
    numbers = _numbers(sample, column)
    return len(numbers) > 2 and all(a < b for a, b in itertools.pairwise(numbers))


def _is_epoch(sample: Sequence[Row], column: int) -> bool:
    """Whether it has moments since 1970, in order and within about a year."""
    numbers = _numbers(sample, column)
    is_sorted = bool(numbers) and sorted(numbers) in (numbers, numbers[::-1])
    return is_sorted and all(map(epoch_unit, numbers)) and max(numbers) < 1.02 * min(numbers)


def clock_for(header: Row, times: Sequence[int]) -> TimeColumn:
    return TimeColumn(times[-1], header.cells[times[-1]])


def with_full_times(rows: Iterable[Row], times: Sequence[int]) -> Iterator[Row]:
    """Where a time has several columns, the last gets the whole of it."""
    for row in rows:
        if len(times) == 2:
            date, clock = row.cells[times[0]], row.cells[times[1]]
            row.cells[times[1]] = f"{date} {clock if ':' in clock else clock.replace('.', ':')}"
        elif len(times) > 2:
            parts = [row.cells[n].zfill(2) for n in times] + ["00"] * 3
            row.cells[times[-1]] = f"{'-'.join(parts[:3])} {':'.join(parts[3:6])}"
        yield row


def named_sensor(header: Row, given: Column | None) -> int | None:
    return locate(header, given, "sensor_column") if given else header.any_column(SENSOR_HEADERS)


def likely_sensor(header: Row, sample: Sequence[Row], others: Sequence[int]) -> int | None:
    """The only column of names, if there is also just one of values."""
    others = [n for n in others if not is_date(sample[0], n)]
    names = [n for n in others if all(is_word(row, n) and is_remark(row, n) for row in sample)]
    if {"location", "parameter", "value"} <= {*header.cells}:  # OpenAQ's older exports.
        names = [header.column("location")]
    elif header.optional_column("_value") is not None:
        names = [n for n in others if not _INFLUX_OWN.fullmatch(header.cells[n])]
    elif header.optional_column("value") is None and len(others) != 2:
        return None
    return names[0] if len(names) == 1 else None


def find_value(
    header: Row, sample: Sequence[Row], given: Column | None, others: Sequence[int]
) -> int | None:
    """Of a table with one reading on each row."""
    if given:
        return locate(header, given, "value_column")
    is_home_assistant = header.optional_column("entity_id") is not None
    usual = "temperature" * (tuple(header.cells) == INTEL_HEADER), "state" * is_home_assistant
    if (named := header.any_column(filter(None, (*usual, *VALUE_HEADERS)))) in others:
        return named
    numeric = [n for n in others if any(is_number(row.cells[n]) for row in sample)]
    is_sure = all(is_word(sample[0], n) or is_date(sample[0], n) for n in {*others} - {*numeric})
    return others[0] if len(others) == 1 else numeric[0] if len(numeric) == 1 and is_sure else None


def note_rivals(header: Row, sample: Sequence[Row], value: int, unused: Sequence[int]) -> None:
    """Where the user has not named the readings' column: the others that have measurements."""

    def is_rival(n: int) -> bool:
        is_place = header.cells[n].lower().startswith(("lat", "lon"))
        measured = {row.cells[n] for row in sample if is_measurement(row.cells[n])}
        return not is_place and len(measured) >= min(len(sample), 2)

    why = f"the readings are in {header.title(value)}, and other numbers are"
    note_passed_over(header, [*filter(is_rival, unused)], why, "value_column names another")
