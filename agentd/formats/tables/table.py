"""The one reader of data files: rows of text that know where they came from.

`formats.text` decodes the text, `dialect` finds its layout, and `numerals` reads its numbers.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agentd.errors import InputError, count, listing, suggestion
from agentd.formats.tables.dialect import DELIMITERS, Dialect, is_comment, sniff, split
from agentd.formats.tables.numerals import LARGEST_NUMBER, MISSING, is_number, parse_number
from agentd.formats.text import Text, decode, read_bytes
from agentd.maths.arrays import Floats

__all__ = ["MISSING", "Row", "distinct_names", "is_number", "lines_of", "parse_table", "read_table"]

_BLOCK_CHARACTERS = 1 << 16
# Not before a tab, which would make it a cell.
_COMMENT = re.compile(r" *#+( |\r?$)")


@dataclass(slots=True)
class Row:
    path: Path
    line: int
    cells: list[str]
    dialect: Dialect = Dialect()  # noqa: RUF009 (it is frozen)

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"

    def numbers(self, start: int = 0, stop: int | None = None) -> Floats:
        """A range of the cells as numbers, with NaN for those that are missing."""
        cells = self.cells[start:stop]
        try:
            if self.dialect.mark != "," and "_" not in "".join(cells):
                numbers = np.array(cells, np.float64)
                if not (np.abs(numbers) > LARGEST_NUMBER).any():
                    return numbers
        except ValueError:
            pass
        return np.array([self.number(column) for column in range(len(self.cells))[start:stop]])

    def number(self, column: int) -> float:
        try:
            return parse_number(self.cells[column], self.dialect.mark)
        except ValueError as error:
            remedy = "Write a finite number such as 1234.5, or leave the cell empty"
            raise self.complaint(column, str(error), remedy) from None

    def amount(self, column: int, noun: str) -> float:
        if not (number := self.number(column)) >= 0:
            raise self.complaint(column, f"is not a {noun}", "Give a number that is 0 or more")
        return number

    def name(self, column: int, noun: str) -> str:
        if name := self.cells[column]:
            return name
        place = f"{self.place}, column {column + 1}"
        raise InputError(place, f"a name is missing, that of the {noun}", "Fill it in")

    def complaint(self, column: int, problem: str, remedy: str) -> InputError:
        """An error that quotes one cell, and goes on with `problem`."""
        place = f"{self.place}, column {column + 1}"
        return InputError(place, f"{self.cells[column][:40]!r} {problem}", remedy)

    def column(self, name: str) -> int:
        """Where this header has the name, in any case."""
        if (column := self.optional_column(name)) is None:
            remedy = suggestion(name, filter(None, self.cells))
            if not remedy.endswith("?"):
                remedy = f"Start with a header that has it; this row has {listing(self.cells)}"
            raise InputError(self.place, f"no column is called {name!r}", remedy)
        return column

    def optional_column(self, name: str) -> int | None:
        alike = [n for n, cell in enumerate(self.cells) if cell.casefold() == name.casefold()]
        found = [n for n in alike if self.cells[n] == name] or alike
        if len(found) > 1:
            problem = f"more than one column is called {name!r}"
            raise InputError(self.place, problem, "Rename all but one")
        return found[0] if found else None

    def any_column(self, names: Iterable[str]) -> int | None:
        """Where this header has the first of these that it has."""
        return next((n for name in names if (n := self.optional_column(name)) is not None), None)

    def rows_below(self, lines: Iterable[str], first_line: int) -> Iterator["Row"]:
        """Further lines of the table that this row heads, such as those a growing file gains."""
        return _rows(lines, first_line, self.path, self.dialect)


def read_table(
    path: Path, heading: str | None = None, delimiters: str = DELIMITERS
) -> tuple[Row, Iterator[Row]]:
    """The first row, and the others as they are read. All are of one width, and none is blank.

    A title above the first row is passed over. `heading`, the name of a column that the header is
    expected to have, tells the two apart even where the title is as wide as the table.
    """
    return parse_table(decode(read_bytes(path), path), path, heading, delimiters)


def parse_table(
    text: Text, path: Path, heading: str | None = None, delimiters: str = DELIMITERS
) -> tuple[Row, Iterator[Row]]:
    """Like `read_table`, for text that is already read."""
    if dialect := sniff(lines_of(text.content), delimiters, heading):
        lines = itertools.islice(lines_of(text.content), dialect.first_line - 1, None)
        rows = _rows(lines, dialect.first_line, path, replace(dialect, notes=text.notes))
        if first := next(rows, None):
            return first, rows
    raise InputError(path, "the file is empty", "Give a CSV file with data in it")


def lines_of(text: str) -> Iterator[str]:
    """Block by block, because a StringIO of the whole would take four bytes a character."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        yield from io.StringIO(text[start:stop])
        start = stop


def _rows(lines: Iterable[str], first_line: int, path: Path, dialect: Dialect) -> Iterator[Row]:
    width = dialect.width
    if dialect.delimiter == " ":
        records = _spaced(lines, first_line, width)
    else:
        records = _delimited(lines, first_line, path, dialect.delimiter)
    for line, cells in records:
        if not any(cells):
            continue
        if len(cells) != width:
            if is_comment(cells[0]):
                continue
            if len(cells) < width or any(cells[width:]):
                problem = f"this row has {count(len(cells), 'cell')}, and the first has {width}"
                remedy = "Give every row the same columns, and quote cells that hold the delimiter"
                raise InputError(f"{path}, line {line}", problem, remedy)
            del cells[width:]
        yield Row(path, line, cells, dialect)


def _spaced(lines: Iterable[str], first_line: int, width: int) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, first_line):
        if "#" in line and is_comment(line):
            continue
        cells = split(line, " ")
        # Where one space parts the cells, two in a row enclose an empty one.
        if len(cells) < width and line.count(" ") == width - 1 and '"' not in line:
            cells = [cell.strip() for cell in line.split(" ")]
        yield number, cells


def _delimited(
    lines: Iterable[str], first_line: int, path: Path, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    line = first_line

    def uncommented() -> Iterator[str]:
        """A comment may hold delimiters and quotes. Within a quoted cell, none can start."""
        for number, text in enumerate(lines, first_line):
            yield "" if "#" in text and number == line and _COMMENT.match(text) else text

    # Unless it is strict, a quote that is never closed swallows the rest of the file.
    reader = csv.reader(uncommented(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            yield line, list(map(str.strip, cells))
            line = first_line + reader.line_num
    except csv.Error as error:
        problem = f"this is not CSV ({error})"
        raise InputError(f"{path}, line {line}", problem, "Check the quotes") from None


def distinct_names(names: Sequence[str], noun: str, place: object) -> tuple[str, ...]:
    """The names, once it is sure that there are some, and none is empty or repeated."""
    if not names:
        raise InputError(place, f"no {noun} is named", "Separate the columns with commas")
    if "" in names:
        raise InputError(place, f"a {noun} has no name", "Name it, or remove it")
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        problem = f"more than one {noun} is called {listing(repeated)}"
        raise InputError(place, problem, f"Give each {noun} a name of its own")
    return tuple(names)
