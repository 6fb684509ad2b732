"""The numbers of a wide table. Columns of remarks, which have no number at all, are passed over."""

import re
from array import array
from collections.abc import Sequence

import numpy as np

from agentd.errors import InputError
from agentd.formats.tables.bulk import Batch
from agentd.formats.tables.numerals import is_number
from agentd.formats.tables.rows import Row
from agentd.formats.tables.times import is_time
from agentd.maths.arrays import Floats


class Matrix:
    def __init__(self, columns: Sequence[int], are_chosen: bool) -> None:
        """Columns that the user has chosen are never passed over."""
        self.columns = list(columns)
        self.texts: dict[int, InputError] = {}
        """What is wrong with each of the others, should a number turn up in it after all."""
        self._are_chosen = are_chosen
        self._values = array("d")
        self._filled: set[int] = set()
        """The columns that had a number in the rows that have been taken."""

    @property
    def size(self) -> int:
        return len(self._values)

    @property
    def values(self) -> Floats:
        """NaN in the gaps."""
        return np.frombuffer(self._values).reshape(-1, len(self.columns))

    def of(self, columns: Sequence[int]) -> Floats:
        """The values of these, which are not copied if they are all."""
        is_all = len(columns) == len(self.columns)
        return self.values if is_all else self.values[:, np.isin(self.columns, columns)]

    def add(self, row: Row) -> Floats:
        for column, error in self.texts.items():
            if is_number(row.cells[column]):
                raise error
        try:
            numbers = row.numbers_at(self.columns)
        except InputError:
            self._drop_texts(row)
            numbers = row.numbers_at(self.columns)
        self._values.frombytes(numbers.tobytes())
        return numbers

    def add_plain(self, batch: Batch) -> int:
        """All its rows, or none if they must be added one by one. Returns how many."""
        remarks = (batch.names(column) for column in self.texts)
        if any(cells is None or any(map(is_number, {*cells})) for cells in remarks):
            return 0
        if (numbers := batch.numbers(self.columns)) is None:
            return 0
        self._values.frombytes(numbers.ravel().view(np.uint8).data)
        return len(numbers)

    def take(self) -> Floats:
        """The values so far, which are then no longer kept."""
        values, self._values = self.values, array("d")
        self._filled.update(np.compress(~np.isnan(values).all(axis=0), self.columns).tolist())
        return values

    def _drop_texts(self, row: Row) -> None:
        is_empty = np.isnan(self.values).all(axis=0) & ~np.isin(self.columns, [*self._filled])
        for place, column in enumerate(self.columns):
            try:
                row.number(column)
            except InputError as error:
                if self._are_chosen or not (is_empty[place] and is_remark(row, column)):
                    raise
                self.texts[column] = error
        kept = [place for place, column in enumerate(self.columns) if column not in self.texts]
        if not kept:
            raise next(iter(self.texts.values()))
        self._values = array("d", self.values[:, kept].tobytes())
        self.columns = [self.columns[place] for place in kept]


def is_remark(row: Row, column: int) -> bool:
    """Of a cell that is no number: whether it is not one with a unit or a slip either."""
    is_botched = re.fullmatch(
        r"\W*(inf|infinity|\d[\d.,' ]*(e[-+]?\d+)?\D*)", row.cells[column], re.I
    )
    return not is_botched or is_time(row, column)
