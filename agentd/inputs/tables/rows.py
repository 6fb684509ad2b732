"""Rows of text that know where they came from."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agentd.errors import InputError, count
from agentd.inputs.options import ADD_KEYS, Cases, Cell, to_paste
from agentd.inputs.tables.dialect import ANNOTATION, Dialect, is_comment, split
from agentd.inputs.tables.numerals import LARGEST_NUMBER, Marks, TwoMeaningsError, parse_number
from agentd.maths.arrays import Floats

WITH_UNIT = re.compile(r"[^\w/]{0,3}(?:\d[\d.,' ]{0,30}(?:e[-+]?\d+)?\D{0,6}|inf|infinity)", re.I)
# A `#` before a tab is a cell, and starts no comment.
_COMMENT = re.compile(rf" *#+( |\r?$)|{ANNOTATION}")


@dataclass(slots=True)
class Row:
    path: Path
    line: int
    cells: list[str]
    dialect: Dialect

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"

    def quoted(self) -> str:
        return f"{self.line:>5}: {' | '.join(self.cells[:40])[:160]}"

    def numbers(self, columns: Sequence[int]) -> Floats:
        """Read these cells as numbers, with NaN for those that are missing."""
        cells = list(map(self.cells.__getitem__, columns))
        try:
            if self.dialect.marks.decimal == "." and "_" not in "".join(cells):
                numbers = np.array(cells, np.float64)
                if not (np.abs(numbers) > LARGEST_NUMBER).any():
                    for code in self.dialect.codes:
                        numbers[numbers == code] = math.nan
                    return numbers
        except ValueError:
            pass
        return np.array([self.number(column) for column in columns])

    def number(self, column: int) -> float:
        cell, options = self.cells[column], self.dialect.options
        try:
            number = parse_number(cell, self.dialect.marks)
        except TwoMeaningsError as error:
            cases: Cases = {f"If a half is 0{mark}5": {"decimal": mark} for mark in ".,"}
            remedy = "Write it with no mark between thousands, or with other than three decimals"
            raise self.complaint(column, str(error), remedy, cases) from None
        except ValueError as error:
            if cell.casefold() in options.gaps:
                return math.nan
            if WITH_UNIT.fullmatch(cell) and re.search(r"\d.*\D$|^\D.*\d", cell):
                remedy = "Export plain numbers. In Grafana, turn off Formatted data"
                raise self.complaint(column, "is a number with a unit", remedy) from None
            remedy = "Write a finite number such as 1234.5, or leave the cell empty"
            cases = {"If it marks a gap": options.also_missing(cell)}
            raise self.complaint(column, str(error), remedy, cases) from None
        return math.nan if number in self.dialect.codes else number

    def amount(self, column: int, noun: str) -> float:
        if not (number := self.number(column)) >= 0:
            raise self.complaint(column, f"is not a {noun}", "Give a number that is 0 or more")
        return number

    def name(self, column: int, noun: str) -> str:
        if name := self.cells[column]:
            return name
        place = f"{self.place}, column {column + 1}"
        raise InputError(place, f"a name is missing, that of the {noun}", "Fill it in")

    def complaint(
        self, column: int, problem: str, remedy: str, cases: Cases | None = None
    ) -> InputError:
        """Make an error that quotes one cell. Where the file has keys, it offers the `cases`."""
        keys = to_paste(cases) if cases and self.dialect.options.has_keys else []
        place = f"{self.place}, column {column + 1}"
        remedy = f"{remedy}, or else {ADD_KEYS.lower()}" if keys else remedy
        error = InputError(place, f"{self.cells[column][:40]!r} {problem}", remedy, keys)
        error.brief = f"{place}: the cell {problem}. {remedy}."
        return error


def matches(cell: str, wanted: Sequence[Cell], marks: Marks = Marks()) -> bool:  # noqa: B008
    """Text must be the very same. A number or a truth value may be spelled in any way."""
    for value in wanted:
        if cell == value or (not isinstance(value, str) and cell.lower() == str(value).lower()):
            return True
    try:
        numbers = (value for value in wanted if not isinstance(value, str))
        return any(parse_number(cell, marks) == number for number in numbers)
    except ValueError:
        return False


def split_rows(
    lines: Iterable[str], first_line: int, path: Path, dialect: Dialect, is_strict: bool = True
) -> Iterator[Row]:
    """Unless this `is_strict`, a row may have another width than the table."""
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
            if dialect.has_row_names and line == dialect.first_line and len(cells) < width:
                cells.insert(0, "")
            if len(cells) >= (dialect.fewest_cells or width) and not any(cells[width:]):
                cells = (cells + [""] * width)[:width]
            elif is_strict:
                problem = f"this row has {count(len(cells), 'cell')}, and the first has {width}"
                remedy = "Give every row the same columns, and quote cells that hold the delimiter"
                raise InputError(f"{path}, line {line}", problem, remedy)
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
