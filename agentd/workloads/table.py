"""The one reader of data files: rows of text that know where they came from."""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agentd.errors import InputError, listing
from agentd.files import read_text
from agentd.maths.arrays import Floats

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none"})
# Squares and sums of anything smaller stay finite.
LARGEST_NUMBER = 1e100


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: list[str]

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"

    def numbers(self, start: int = 0, stop: int | None = None) -> Floats:
        """A range of the cells as numbers, with NaN for those that are missing."""
        columns = range(len(self.cells))[start:stop]
        try:
            numbers = np.array(self.cells[start:stop], np.float64)
            if not (np.abs(numbers) > LARGEST_NUMBER).any():
                return numbers
        except ValueError:
            pass
        return np.array([self.number(column) for column in columns])

    def number(self, column: int) -> float:
        cell = self.cells[column]
        if cell.lower() in MISSING:
            return math.nan
        if is_number(cell) and not abs(float(cell)) > LARGEST_NUMBER:
            return float(cell)
        raise InputError(
            f"{self.place}, column {column + 1}",
            f"{cell[:40]!r} is not a usable number",
            "Write a finite number such as 20.5, or leave the cell empty",
        )


def is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def read_table(path: Path) -> tuple[Row, Iterator[Row]]:
    """The first row, and the others as they are read. All are of one width, and none is blank."""
    rows = _rows(path)
    first = next(rows, None)
    if first is None:
        raise InputError(path, "the file is empty", "Give a CSV file with data in it")
    return first, rows


def _rows(path: Path) -> Iterator[Row]:
    text = read_text(path)
    opening = text.lstrip("\r\n ").partition("\n")[0]
    delimiter = max(",;\t", key=opening.count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    width = 0
    try:
        for cells in reader:
            row = Row(path, reader.line_num, [cell.strip() for cell in cells])
            if not any(row.cells):
                continue
            width = width or len(cells)
            if len(cells) != width:
                problem = f"this row has {len(cells)} cells, and the first has {width}"
                raise InputError(row.place, problem, "Give every row the same columns")
            yield row
    except csv.Error as error:
        place = f"{path}, line {reader.line_num}"
        raise InputError(place, f"this is not CSV ({error})", "Check the quotes") from None


def distinct_names(names: Sequence[str], noun: str, place: object) -> tuple[str, ...]:
    """The names, once it is sure that there are some, and none is empty or repeated."""
    if not names:
        raise InputError(place, f"no {noun} is named", "Separate the columns with commas")
    if "" in names:
        raise InputError(place, f"a {noun} has no name", "Name it, or remove it")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        problem = f"more than one {noun} is called {listing(repeated)}"
        raise InputError(place, problem, f"Give each {noun} a name of its own")
    return tuple(names)
