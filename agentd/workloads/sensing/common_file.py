"""One file with all sensors' readings: in wide form, in long form, or in Intel's raw format."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from agentd.errors import InputError
from agentd.formats.notes import leave_note
from agentd.formats.tables.columns import peek, without_index
from agentd.formats.tables.filters import Filters
from agentd.formats.tables.names import note_lookalikes
from agentd.formats.tables.rows import Row
from agentd.formats.tables.table import read_table
from agentd.formats.tables.times import note_serial_days
from agentd.workloads.sensing import headers
from agentd.workloads.sensing.headers import INTEL_HEADER, Columns
from agentd.workloads.sensing.long import Roles, read_long
from agentd.workloads.sensing.readings import Cleaning, Readings, binned, clean, in_order, tabulate
from agentd.workloads.sensing.wide import read_wide

# The motes report every 31 s, out of step, and lose about a third of their messages.
INTEL_BIN_SECONDS = 600.0


def read_readings(
    path: Path,
    given: Columns = Columns(),  # noqa: B008 (it is immutable)
    cleaning: Cleaning = Cleaning(),  # noqa: B008
    bin_seconds: float | None = None,
) -> Readings:
    """What is no reading is dropped, and then those in each bin are averaged."""
    filters, heading = cleaning.filters, given.sensor or given.time or given.value
    table = read_table(path, heading if isinstance(heading, str) else None, filters=filters)
    header, rows = headers.headed(*table, given)
    if headers.is_intel(table[0]):
        rows, bin_seconds = _from_known_motes(rows), bin_seconds or INTEL_BIN_SECONDS
    sample, rows = peek(filters.kept(header, rows), headers.SAMPLE_ROWS)
    if not sample:
        raise InputError(path, "there is no reading", "Add rows below the header")

    sensor = headers.named_sensor(header, given.sensor)
    times = headers.find_times(header, sample, given.time, sensor)
    roles = _long_roles(header, sample, given, filters, times, sensor)
    (first,), rows = peek(headers.with_full_times(rows, times), 1)
    if roles:
        samples = read_long(header, first, rows, roles)
        clean(samples.values, samples.sensors, samples.sensor_of, cleaning, path)
        readings = tabulate(samples, bin_seconds, path)
    else:
        readings = read_wide(header, first, rows, times, filters, bool(bin_seconds))
        clean(readings.values, readings.sensors, None, cleaning, path)
        readings = binned(readings, bin_seconds, path) if bin_seconds else in_order(readings)

    if bin_seconds:
        leave_note(path, f"readings are averaged in bins of {bin_seconds:g} s")
    note_lookalikes(readings.sensors, path)
    note_serial_days(readings.times, path)
    return readings


def _from_known_motes(rows: Iterable[Row]) -> Iterator[Row]:
    mote, nameless = INTEL_HEADER.index("mote"), 0
    for row in rows:
        if row.cells[mote]:
            yield row
        else:
            nameless += 1
    if nameless:
        leave_note(row.path, f"rows that name no mote are left out: {nameless:,}")


def _long_roles(
    header: Row,
    sample: Sequence[Row],
    given: Columns,
    filters: Filters,
    times: Sequence[int],
    sensor: int | None,
) -> Roles | None:
    """None for a wide table."""
    chosen, tested = filters.chosen(header), filters.tested(header)
    free = [n for n in without_index(header) if n not in (*times, *tested)]
    others = free if chosen is None else [n for n in chosen if n not in (*times, *tested)]
    if not (given.sensor or given.value) and chosen and sensor not in chosen and len(others) > 1:
        sensor = None
    if is_guessed := sensor is None and bool(times) and (not chosen or times[-1] in chosen):
        sensor = headers.likely_sensor(header, sample, others)
    if sensor is None and not given.value:
        return None

    others = [n for n in others if n != sensor]
    value = headers.find_value(header, sample, given.value, others)
    if not times or sensor is None or value is None:
        role = "sensor" if sensor is None else "value" if times else "time"
        remedy = f"Set {role}_column under [workload] to one of {header.titles()}"
        remedy += "; or, if each sensor has a column, list those in columns" * (not given.sensor)
        raise InputError(header.place, f"it is not clear which column has the {role}", remedy)
    if len({*times, sensor, value}) < len(times) + 2:
        raise InputError(header.place, "one column has two roles", "Name another for one of them")
    if chosen and (idle := [n for n in others if n != value]):
        problem = f"with a row for each reading, there is no use for {header.titles(idle)}"
        raise InputError(header.place, problem, "Remove that from columns")

    if is_guessed:
        said = f"{header.title(sensor)} as the sensor, and {header.title(value)} as its reading"
        leave_note(header.path, f"each row is read with {said}; sensor_column names another")
    unused = [n for n in free if n not in (sensor, value)]
    if not (given.value or chosen) and header.dialect.has_header is not False:
        headers.note_rivals(header, sample, value, unused)
    return Roles(times, sensor, value, unused)
