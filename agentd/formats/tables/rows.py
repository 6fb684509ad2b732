"""Rows of text that know where they came from."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agentd.errors import InputError, count, listing, suggestion
from agentd.formats.tables.dialect import ANNOTATION, Dialect, is_comment, split
from agentd.formats.tables.numerals import LARGEST_NUMBER, parse_number
from agentd.maths.arrays import Floats

# Not before a tab, which would make it a cell.
_COMMENT = re.compile(rf" *#+( |\r?$)|{ANNOTATION}")


class CellError(InputError):
    def __init__(self, place: str, cell: str, problem: str, remedy: str) -> None:
        super().__init__(place, f"{cell[:40]!r} {problem}", remedy)
        self.unquoted = InputError(place, f"the cell {problem}", remedy)


def unquoted(error: InputError) -> InputError:
    """The same without the cell. In a torn line of a log, that may be an address or a token."""
    return error.unquoted if isinstance(error, CellError) else error


@dataclass(slots=True)
class Row:
    path: Path
    line: int
    cells: list[str]
    dialect: Dialect = Dialect()  # noqa: RUF009 (it is frozen)

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"

    def numbers(self, start: int = 0) -> Floats:
        """The cells as numbers, with NaN for those that are missing."""
        return self.numbers_at(range(start, len(self.cells)))

    def numbers_at(self, columns: Sequence[int]) -> Floats:
        cells = list(map(self.cells.__getitem__, columns))
        try:
            if self.dialect.mark != "," and "_" not in "".join(cells):
                numbers = np.array(cells, np.float64)
                if not (np.abs(numbers) > LARGEST_NUMBER).any():
                    for code in self.dialect.codes:
                        numbers[numbers == code] = math.nan
                    return numbers
        except ValueError:
            pass
        return np.array([self.number(column) for column in columns])

    def number(self, column: int) -> float:
        cell, dialect = self.cells[column], self.dialect
        try:
            number = parse_number(cell, dialect.mark)
        except ValueError as error:
            if cell.casefold() in dialect.gaps:
                return math.nan
            remedy = "Write a finite number such as 1234.5, or leave the cell empty"
            if dialect.takes_filters:
                remedy += (
                    "; under [workload], missing lists words for a gap, and columns those to use"
                )
            raise self.complaint(column, str(error), remedy) from None
        return math.nan if number in dialect.codes else number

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
        return CellError(place, self.cells[column], problem, remedy)

    def title(self, column: int) -> str:
        """What messages call a column of this header."""
        return self.cells[column] or f"column {column + 1}"

    def titles(self, columns: Iterable[int] | None = None, most: int = 16) -> str:
        return listing(
            map(self.title, range(len(self.cells)) if columns is None else columns), most
        )

    def column(self, name: str, key: str | None = None) -> int:
        """Where this header has the name, in any case. `key` is the setting that gives another."""
        if (column := self.optional_column(name)) is None:
            remedy = suggestion(name, filter(None, self.cells))
            if key:
                hint = f". {remedy}" * remedy.endswith("?")
                remedy = f"Set {key} under [workload] to one of {self.titles()}{hint}"
            elif not remedy.endswith("?"):
                remedy = f"Start with a header that has it; this row has {listing(self.cells)}"
            raise InputError(self.place, f"no column is called {name!r}", remedy)
        return column

    def optional_column(self, name: str) -> int | None:
        alike = [n for n, cell in enumerate(self.cells) if cell.casefold() == name.casefold()]
        found = [n for n in alike if self.cells[n] == name] or alike
        if not found and self.cells[0].casefold() in (
            f"#{name}".casefold(),
            f"# {name}".casefold(),
        ):
            return 0
        if len(found) > 1:
            problem = f"more than one column is called {name!r}"
            raise InputError(self.place, problem, "Rename all but one")
        return found[0] if found else None

    def any_column(self, names: Iterable[str]) -> int | None:
        """Where this header has the first of these that it has."""
        return next((n for name in names if (n := self.optional_column(name)) is not None), None)

    def rows_below(self, lines: Iterable[str], first_line: int) -> Iterator["Row"]:
        """Further lines of the table that this row heads, such as those a growing file gains."""
        return split_rows(lines, first_line, self.path, self.dialect)


def split_rows(
    lines: Iterable[str], first_line: int, path: Path, dialect: Dialect
) -> Iterator[Row]:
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
            if dialect.has_row_names and line == dialect.first_line:
                cells.insert(0, "")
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
