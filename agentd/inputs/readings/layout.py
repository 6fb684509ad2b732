"""The columns in which a table of readings has its times, sensors, values and quantities."""

import itertools
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agentd.errors import InputError, listing
from agentd.inputs.names import distinct_names
from agentd.inputs.notes import leave_note
from agentd.inputs.options import needs_keys
from agentd.inputs.tables import Clock, Header, RoleChoices, Row, Rule, Table, is_date
from agentd.inputs.tables.dialect import HOME_ASSISTANT
from agentd.inputs.tables.numerals import is_measurement, is_number
from agentd.maths.arrays import Floats, Ints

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
# InfluxDB, NOAA and OpenAQ have these names for the column that tells quantities apart.
_QUANTITY = (
    r"_?(field|measurement)|param(eter)?([ _]?(name|code|id))?|data_?type|element|variable|quantity"
    r"|metric|measurand|pollutant|species?|device_class|observed_?property"
    r"|units?([ _]of[ _]measure(ment)?)?"
)
MOST_QUANTITIES = 12
# A column of any other name tells them apart if it explains this share of the sensors' variance.
EXPLAINED_SHARE = 0.8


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

    def if_long(self, sensor: int) -> RoleChoices:
        header, case = self._header, "If each row is one sensor's, with its reading in"
        others = [*header.free(), *header.roles.get("sensors", ())]
        values = [n for n in others if n != sensor and not header.is_text(n)]
        values = header.like("_?value", values) or values[:4]
        return {f"{case} {header.titles([n])}": {"sensor": sensor, "value": n} for n in values}


class Quantities:
    """A check that a table's one column of values does not mix several quantities."""

    def __init__(self, header: Header, unused: Sequence[int]) -> None:
        self._header, first = header, header.sample[0].cells
        self._named = dict.fromkeys(header.like(_QUANTITY, unused), "")
        """This maps each column with such a name to the first kind in it."""
        others = [n for n in unused if not (is_measurement(first[n]) or is_date(first[n]))]
        self._others = {n: (dict[str, int](), array("b")) for n in others if n not in self._named}
        """Each other column with few kinds so far has their numbers, and each row's number."""
        self.is_watching = bool(self._named or self._others)

    def require_one(self, row: Row) -> None:
        for column, first in self._named.items():
            self._named[column] = first or row.cells[column]
            if first and row.cells[column] not in (first, ""):
                raise self._mixed(column, [first, row.cells[column]], row.place)

    def remember(self, row: Row) -> None:
        self.require_one(row)
        for column, (numbers, kinds) in list(self._others.items()):
            kinds.append(numbers.setdefault(row.cells[column], len(numbers)))
            if len(numbers) > MOST_QUANTITIES:
                del self._others[column]
                self.is_watching = bool(self._named or self._others)

    def require_alike(self, sensor_of: Ints, values: Floats, place: object) -> None:
        """Judge the rows that were remembered."""
        is_read = ~np.isnan(values)
        sensor_of, values = sensor_of[is_read], values[is_read]
        whole = _scatter(values, sensor_of) if self._others else 0
        for column, (numbers, kinds) in self._others.items():
            groups = sensor_of * len(numbers) + np.array(kinds)[is_read]
            is_explained = _scatter(values, groups) < (1 - EXPLAINED_SHARE) * whole
            if is_explained and len(values) >= 4 * len(np.unique(groups)):
                raise self._mixed(column, list(numbers), place)

    def _mixed(self, column: int, kinds: list[str], place: object) -> InputError:
        key, title = self._header.cells[column] or str(column + 1), self._header.titles([column])
        cases = {f"To keep {kind}": {"where": {key: [kind]}} for kind in kinds}
        cases["If they are all one"] = {"where": {key: kinds}}
        problem = f"it has several quantities, which {title} tells apart: {listing(kinds)}"
        return needs_keys(place, problem, cases)


def _scatter(values: Floats, groups: Ints) -> float:
    means = np.bincount(groups, values) / np.maximum(np.bincount(groups), 1)
    return float(((values - means[groups]) ** 2).sum())
