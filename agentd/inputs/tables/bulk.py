"""Many rows at once, which is far quicker where they hold only plain names and numbers.

Nothing is refused or mended here. What is not plain is left to be read row by row.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from agentd.inputs.tables.numerals import LARGEST_NUMBER
from agentd.inputs.tables.rows import Row
from agentd.inputs.tables.table import Table
from agentd.inputs.text import BLOCK_BYTES, lines_of
from agentd.maths.arrays import Floats, Ints
from agentd.memory import raise_malloc_mmap_threshold

# Up to so many cells in a line, splitting all lines at once is quickest.
MOST_NARROW_CELLS = 16
# So many digits make a whole number that a double holds, so one division rounds as `float` does.
MOST_DIGITS = 15
_POWERS = np.array([1, *(10**n for n in range(MOST_DIGITS))], float)
_OTHER_SPACE = re.compile(r"[^\S ]")


class Batch:
    """This reads lines with no quotes. A method gives None if they must be read one by one."""

    def __init__(self, table: Table, block: str, first_line: int) -> None:
        self.lines, self.first_line = (block := block.removesuffix("\n")).split("\n"), first_line
        self._table, self._delimiter = table, table.dialect.delimiter
        self._bytes = text = np.frombuffer(f"{block}\n".encode(), np.uint8)
        self._ends = np.flatnonzero((text == ord(self._delimiter)) | (text == ord("\n")))

    def is_plain(self) -> bool:
        """Say whether each line is a row of the right width, and fits the sample."""
        header, delimiter = self._table.header, self._delimiter
        lasts = self._bytes[self._ends[len(header.cells) - 1 :: len(header.cells)]]
        if len(self._ends) != len(self.lines) * len(header.cells) or (lasts != ord("\n")).any():
            return False
        if delimiter == " " and any(map(_OTHER_SPACE.search, self.lines)):
            return False
        # Look for a comment, the header again, or a row that may be blank.
        if any(cell[:1] in "#" or cell == header.cells[0] for cell in {*self._column(0)}):
            return False
        return all(header.fits(n, cell) for n in header.watched for cell in {*self._column(n)})

    def names(self, column: int) -> list[str] | None:
        return names if all(names := self._column(column)) else None

    def numbers(self, columns: Sequence[int]) -> Floats | None:
        """Give a row for each line, with NaN in the gaps, unless a number is negative."""
        lines, delimiter, mark = self.lines, self._delimiter, self._table.dialect.marks.decimal
        both, at = (self._ends, np.diff(self._ends, prepend=-1) - 1), np.array(columns)
        ends, lengths = (offsets.reshape(len(lines), -1).take(at, axis=1) for offsets in both)
        if (numbers := short_decimals(self._bytes, ends, lengths, mark or delimiter)) is None:
            if mark != "." and any("." in line for line in lines):
                return None
            if mark == "," != delimiter:
                lines = [line.replace(",", ".") for line in lines]
            gap = 2 * delimiter, f"{delimiter}nan{delimiter}"  # Neighbouring ones take two passes.
            if not lengths.all():
                lines = [(line + delimiter).replace(*gap).replace(*gap) for line in lines]
            try:
                numbers = np.loadtxt(lines, float, None, delimiter, usecols=columns, ndmin=2)
            except ValueError:
                return None
        for code in self._table.dialect.codes:
            numbers[numbers == code] = math.nan
        return None if (numbers < 0).any() or (numbers > LARGEST_NUMBER).any() else numbers

    def _column(self, column: int) -> list[str]:
        if (width := self._table.dialect.width) <= MOST_NARROW_CELLS:
            return list(map(str.strip, self._cells[column::width]))
        return [line.split(self._delimiter, column + 1)[column].strip() for line in self.lines]

    @cached_property
    def _cells(self) -> list[str]:
        return self._delimiter.join(self.lines).split(self._delimiter)


def batches(table: Table) -> Iterator[tuple[Batch | None, Iterable[Row]]]:
    """Give the table's data in parts. Each comes as a batch if it is plain, and as rows."""
    if not table.blocks or table.options.where or not table.dialect.delimiter.isascii():
        yield None, table.rows()
        return
    raise_malloc_mmap_threshold(16 * BLOCK_BYTES)
    delimiter = re.escape(table.dialect.delimiter)
    spare_quotes = re.compile(rf'"(?<![^{delimiter}\n]")([^"{delimiter}\n]*)"(?![^{delimiter}\n])')
    number, blocks = table.first_line, _from_line(table.blocks, table.first_line)
    for block in blocks:
        unquoted = spare_quotes.sub(r"\1", block) if '"' in block else block
        if '"' in unquoted:  # A quoted cell may go on in the next block.
            yield None, table.rows_in(lines_of(itertools.chain([block], blocks)), number)
            return
        batch = Batch(table, unquoted, number)
        yield batch if batch.is_plain() else None, table.rows_in(lines_of([block]), number)
        number += len(batch.lines)


def short_decimals(text: NDArray[np.uint8], ends: Ints, lengths: Ints, mark: str) -> Floats | None:
    """Read the cells that end before these places, three times as fast as `np.loadtxt` would."""
    if (longest := int(lengths.max())) > MOST_DIGITS:
        return None
    sizes, mark_digit = lengths.astype(np.uint8), (ord(mark) - ord("0")) % 256
    digits_of = np.append(np.zeros(longest, np.uint8), text - np.uint8(ord("0")))
    whole = np.zeros(ends.shape, np.int32 if longest < 10 else np.int64)
    marked = np.zeros(ends.shape, np.uint8)  # This counts from a cell's end to its mark.
    for back in range(longest, 0, -1):
        digits = digits_of[longest - back :].take(ends) * (sizes >= back)
        if digits.max() <= 9:
            whole *= 10
        else:
            is_mark = digits == mark_digit
            digits *= ~is_mark
            if digits.max() > 9 or (is_mark & ((marked > 0) | (sizes == 1))).any():
                return None
            marked += is_mark * np.uint8(back)
            whole *= 10 - is_mark * np.uint8(9)
        whole += digits
    numbers: Floats = whole / _POWERS.take(marked) if marked.any() else whole.astype(float)
    if not sizes.all():
        numbers[sizes == 0] = np.nan
    return numbers


def _from_line(blocks: Iterator[str], number: int) -> Iterator[str]:
    skipped = number - 1
    for block in blocks:
        *before, rest = block.split("\n", skipped)
        skipped -= len(before)
        if rest and not skipped:
            yield rest
