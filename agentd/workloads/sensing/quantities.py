"""A table with a row for each reading may have several quantities in its one column of values."""

import json
import re
from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from agentd.errors import InputError, listing
from agentd.formats.notes import leave_note
from agentd.formats.tables.columns import is_word
from agentd.formats.tables.rows import Row
from agentd.maths.arrays import Floats, Ints
from agentd.workloads.sensing.readings import Samples

_QUANTITY = re.compile(
    r"_?(field|measurement)|param(eter)?([ _]?(name|code|id))?|data_?type|element|variable|quantity"
    r"|metric|measurand|pollutant|species?|device_class|sensor_type|observed_?property",
    re.IGNORECASE,
)
_UNIT = re.compile(r"units?([ _]of[ _]measure(ment)?)?", re.IGNORECASE)
MOST_QUANTITIES = 50
# A column of any name tells quantities apart if it explains this share of each sensor's variance.
TELLING_SHARE = 0.8


class NamedQuantities:
    """Watches the columns that are called as InfluxDB, NOAA and OpenAQ call theirs."""

    def __init__(self, header: Row, unused: Sequence[int]) -> None:
        self._header = header
        self._first: dict[int, dict[int, str]] = {
            n: {} for name in (_QUANTITY, _UNIT) for n in unused if name.fullmatch(header.cells[n])
        }
        """By column and sensor."""

    @property
    def columns(self) -> list[int]:
        return list(self._first)

    def require_one(self, row: Row, sensor: int) -> None:
        for column, first in self._first.items():
            if (cell := row.cells[column]) and first.setdefault(sensor, cell) != cell:
                raise _mixed(self._header, column, [first[sensor], cell], row.place)

    def note_differences(self) -> None:
        for column, first in self._first.items():
            if len(kinds := dict.fromkeys(first.values())) > 1:
                problem = f"sensors differ in {self._header.title(column)} ({listing(kinds)})"
                remedy = _keep_one(self._header, column, next(iter(kinds)))
                leave_note(self._header.path, f"{problem}, and are compared. {remedy}")
                break


class Labels:
    """Remembers the other columns of text, for as long as they have few values."""

    def __init__(self, header: Row, first: Row, unused: Sequence[int]) -> None:
        self._header, self._unused = header, unused
        self._seen = {n: (dict[str, int](), array("b")) for n in unused if is_word(first, n)}

    @property
    def columns(self) -> list[int]:
        return list(self._seen)

    def add(self, row: Row) -> None:
        for column, (numbers, labels) in self._seen.items():
            if len(numbers) <= MOST_QUANTITIES:
                labels.append(numbers.setdefault(row.cells[column], len(numbers)))

    def judge(self, samples: Samples) -> None:
        """Refuse readings of one moment that differ by a label, and name any other doubt."""
        header, is_read = self._header, ~np.isnan(samples.values)
        sensor_of, values = samples.sensor_of[is_read], samples.values[is_read]
        are_repeated = bool(self._unused) and _are_repeated(samples.times[is_read], sensor_of)
        for column, (numbers, labels) in self._seen.items():
            if 1 < len(numbers) <= min(MOST_QUANTITIES, len(values) / len(samples.sensors) / 2):
                groups = sensor_of * len(numbers) + np.array(labels)[is_read]
                if _scatter(values, groups) < (1 - TELLING_SHARE) * _scatter(values, sensor_of):
                    if are_repeated:
                        raise _mixed(header, column, numbers, header.path)
                    problem = f"the readings differ much by {header.title(column)}"
                    remedy = _keep_one(header, column, next(iter(numbers)))
                    leave_note(header.path, f"{problem} ({listing(numbers)}). {remedy}")
        if are_repeated:
            problem = "many readings have the sensor and the time of another, and are averaged"
            remedy = f"If they differ in one of {header.titles(self._unused)}, keep one with where"
            leave_note(header.path, f"{problem}. {remedy}")


def _are_repeated(times: Floats, sensor_of: Ints) -> bool:
    """Whether a quarter or more have the sensor and the time of an earlier one."""
    order = np.lexsort((times, sensor_of))
    repeats = (np.diff(times[order]) == 0) & (np.diff(sensor_of[order]) == 0)
    return 0 < len(times) <= 4 * int(repeats.sum())


def _scatter(values: Floats, groups: Ints) -> float:
    means = np.bincount(groups, values) / np.maximum(np.bincount(groups), 1)
    return float(((values - means[groups]) ** 2).sum())


def _mixed(header: Row, column: int, kinds: Iterable[str], place: object) -> InputError:
    kinds = list(kinds)
    problem = f"a sensor has several quantities, which {header.title(column)} tells apart"
    return InputError(place, f"{problem}: {listing(kinds)}", _keep_one(header, column, kinds[-1]))


def _keep_one(header: Row, column: int, kind: str) -> str:
    key = header.cells[column] or str(column + 1)
    key = key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key, ensure_ascii=False)
    return f"To keep one, set where = {{ {key} = {json.dumps(kind, ensure_ascii=False)} }}"
