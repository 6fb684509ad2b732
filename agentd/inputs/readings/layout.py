"""The columns in which a table of readings has its times, sensors, values and quantities."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from agentd.errors import InputError, listing
from agentd.inputs.names import distinct_names
from agentd.inputs.notes import leave_note
from agentd.inputs.readings.quantities import Quantities
from agentd.inputs.tables import Choices, Clock, Row, Rule, Table, is_date, is_number
from agentd.inputs.tables.dialect import HOME_ASSISTANT

TIMES = "time", "timestamp", "datetime", "date"
SENSORS = (
    *("sensor", "sensor_id", "station", "mote", "moteid", "node", "device", "entity_id"),
    *("location_id", "locationid", "station_id", "device_id", "node_id", "sensorid"),
)
VALUES = "value", "_value"
# Beside one of the `VALUES`, these name the sensor too, as in pandas, InfluxDB and OpenAQ.
TAGS = "location", "room", "tags", "host", "variable"
INTEL = "date", "time", "epoch", "mote", "temperature", "humidity", "light", "voltage"
RULE = Rule([*TIMES, *SENSORS], "ask", has_units=True)
OWN_RULE = RULE._replace(starts_with_time=True)

_INTEL_ROW = re.compile(r"\d{4}-\d\d-\d\d [\d:.,]+ \d+ \d*( \S*){4}")
# InfluxDB, Home Assistant, ThingSpeak, OpenAQ and loggers name the time so, perhaps with a unit.
_UNIT = r"[ _]*[(\[]?(utc|s|sec|seconds|[mnuµ]s|millis|milliseconds)?[)\]]?"
_TIME = rf"(last_(changed|updated)|created_at|millis|elapsed|(date|unix)?[ _]?time(stamp)?){_UNIT}"
_COUNT_OF_TIME = rf"(utc|unix|epoch|uptime|runtime|secs?|seconds){_UNIT}"
_CALENDAR = "year|yy|yyyy|yr", "month|mm|mo", "day|dd|dy", "hour|hh|hr", "minute|mm|mn", "second|ss"
_PLACE_OR_TIME = (
    r"lat|latitude|lon|lng|longitude|elevation|altitude|date|year|month|week|day|hour|minute"
    rf"|week_?day|day_?of_?(week|year)|doy|{_TIME}"
)


class Own(NamedTuple):
    """The sensors in an agent's own file."""

    sensors: tuple[str, ...]
    is_listed: bool
    """This is True if a catalogue names them. If not, there is one sensor, under any name."""


class Layout:
    def __init__(self, table: Table, own: Own | None, needs_times: bool) -> None:
        """The table must have a row of data."""
        self.table, self._own, self._header = table, own, (header := table.header)
        self._first = header.sample[0].cells
        self.is_intel = not header.is_written and bool(_INTEL_ROW.fullmatch(" ".join(self._first)))
        self.is_home_assistant = header.cells[:3] == HOME_ASSISTANT
        header.cells = list(INTEL) if self.is_intel else header.cells
        self.sensor = self._find_sensor()
        self.is_long = self.sensor is not None or "value" in table.options.roles
        self.clock = self._find_clock(needs_times or self.is_long or bool(own))
        self._numbers = {name: n for n, name in enumerate(own.sensors if own else ())}
        self._only = ""
        self.columns = self._find_columns()
        if self.is_long and self.sensor is None and (not own or own.sensors[1:]):
            raise header.which("sensor", header.free())
        self.quantities = Quantities(header, header.unused() if self.is_long or own else [])
        header.settle("long" if self.sensor is not None else "" if own else "wide")

    @property
    def sensors(self) -> tuple[str, ...]:
        """List the sensors. Of a common long table, those are the ones met so far."""
        return tuple(self._numbers)

    def timed(self, rows: Iterable[Row]) -> Iterator[tuple[Row, float]]:
        rows = self._naming_a_mote(rows) if self.is_intel else rows
        return self.clock.timed(rows) if self.clock else zip(rows, itertools.repeat(math.nan))

    def sensor_of(self, row: Row) -> int:
        """In a table with a row for each reading, give its sensor's number."""
        assert self.sensor is not None
        name, own = row.name(self.sensor, "sensor"), self._own
        if not own:
            return self._numbers.setdefault(name, len(self._numbers))
        self._only = self._only or name
        if name not in (known := self._numbers if own.is_listed else {self._only: 0}):
            remedy = "List each sensor with its agent, in the file that `catalogue` names"
            raise row.complaint(self.sensor, f"is not this agent's {listing(known)}", remedy)
        return known[name]

    def _naming_a_mote(self, rows: Iterable[Row]) -> Iterator[Row]:
        mote, nameless = INTEL.index("mote"), 0
        for row in rows:
            if row.cells[mote]:
                yield row
            else:
                nameless += 1
        if nameless:
            leave_note(self.table.path, f"rows that name no mote are left out: {nameless:,}")

    def _find_sensor(self) -> int | None:
        header, keys = self._header, {"sensor", "value"} & {*self.table.options.roles}
        has_value = any(header.called(name) is not None for name in VALUES)
        # Without those keys, several columns in `columns` are the sensors of a wide table.
        is_wide = not (keys or self._own) and len(header.like(f"(?!{_TIME}$).*", header.chosen)) > 1
        names = (*SENSORS, *TAGS) if has_value else SENSORS
        return header.find("sensor", *names, among=header.chosen if is_wide else None)

    def _find_clock(self, is_needed: bool) -> Clock | None:
        header, options = self._header, self.table.options
        is_needed = is_needed or "time" in options.roles or bool(options.time_format)
        if not (times := self._find_times()) and is_needed:
            raise header.which("time", header.unused())
        header.give("time", *times)
        # Times that nothing needs may be mere labels.
        if times and (is_needed or is_number(cell := self._first[times[0]]) or is_date(cell)):
            return Clock(times, header.cells[times[-1]], options.time_format)
        return None

    def _find_times(self) -> Sequence[int]:
        """Find one column, a date's and a time of day's, or a calendar's from the year on."""
        header, first = self._header, self._first
        time, unused = header.find("time", *TIMES), header.unused()
        dated = [n for n, cell in enumerate(first) if is_date(cell) and n != self.sensor]
        clocks = [n for n in dated if re.match(r"\d\d?:\d\d", first[n])]
        calendar: list[int] = []
        for name in _CALENDAR if time is None else ():
            if not (found := header.like(name, (n for n in unused if n not in calendar))):
                break
            calendar.append(found[0])
        if len(calendar) > 2:
            return calendar
        if time is None:
            named = header.like(_TIME, unused) or dated or header.like(_COUNT_OF_TIME, unused)
            if (time := next(iter(named or self._unsure_times(unused)), None)) is None:
                return []
        date = header.called("date")
        is_dotted = date is not None and re.fullmatch(r"\d\d?\.\d\d\.\d\d", first[time])
        if date != time and (time in clocks or is_dotted):
            return [*([n for n in dated if n not in clocks][:1] if date is None else [date]), time]
        return [time, time + 1] if time + 1 in clocks and ":" not in first[time] else [time]

    def _unsure_times(self, unused: Sequence[int]) -> list[int]:
        """`t` may also be a temperature, and a first column with no name may only number rows."""
        header, free = self._header, [n for n in unused if n not in self._header.chosen]
        short = header.like(f"t{_UNIT}", {*unused[:1]} & {*free}) + header.like(f"ts{_UNIT}", free)
        if times := [n for n in short if self.is_long or header.goes_one_way(n, may_repeat=True)]:
            return times
        if short and short[0] == unused[0] and not header.chosen:
            choices = header.each("time", short) | {"If it is a sensor": {"columns": unused}}
            raise header.ask(f"{header.titles(short)} does not go one way, as times do", choices)
        is_corner = header.like("|index", [0]) if header.is_written else self._own
        return [0] if is_corner and self.sensor != 0 and 0 not in header.tested else []

    def _find_columns(self) -> list[int]:
        header, own, free = self._header, self._own, self._header.free()
        if own and own.is_listed and not self.is_long:
            if not header.is_written and len(free) == len(own.sensors):
                return self._as_sensors(free)
            if own.sensors[1:] or header.called(own.sensors[0]) is not None:
                return self._as_sensors([header.locate(name, None) for name in own.sensors])
        if own or self.is_long:
            usual = "state" if self.is_home_assistant else "temperature" if self.is_intel else ""
            among = [n for n in free if not header.is_text(n) or header.cells[n] in VALUES]
            names = [usual] if usual else list(VALUES)
            return [header.need("value", *names, among=free if usual or not among else among)]
        names = header.names_of(columns := header.measured("sensor", _PLACE_OR_TIME, self.if_long))
        if all(map(is_date, names)):
            remedy = "Transpose it, so that each row is a time and each column a sensor"
            raise InputError(header.place, "its columns are times", remedy)
        sensors = distinct_names(names, "sensor", header.place)
        self._numbers = {name: n for n, name in enumerate(sensors)}
        return columns

    def _as_sensors(self, columns: list[int]) -> list[int]:
        self._header.give("sensors", *columns)
        return columns

    def if_long(self, sensor: int) -> Choices:
        header, case = self._header, "If each row is one sensor's, with its reading in"
        others = [*header.free(), *header.roles.get("sensors", ())]
        values = [n for n in others if n != sensor and not header.is_text(n)]
        values = header.like("_?value", values) or values[:4]
        return {f"{case} {header.titles([n])}": {"sensor": sensor, "value": n} for n in values}
