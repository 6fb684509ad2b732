"""A table with a row for each reading may have several quantities in its one column of values."""

from array import array
from collections.abc import Sequence

import numpy as np

from agentd.errors import InputError, listing
from agentd.inputs.options import needs_keys
from agentd.inputs.tables import Header, Row, is_date, is_measurement
from agentd.maths.arrays import Floats, Ints

# InfluxDB, NOAA and OpenAQ have these names for the column that tells quantities apart.
_QUANTITY = (
    r"_?(field|measurement)|param(eter)?([ _]?(name|code|id))?|data_?type|element|variable|quantity"
    r"|metric|measurand|pollutant|species?|device_class|observed_?property"
    r"|units?([ _]of[ _]measure(ment)?)?"
)
MOST_QUANTITIES = 12
# A column of any other name tells them apart if it explains this share of the sensors' variance.
EXPLAINED_SHARE = 0.8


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
