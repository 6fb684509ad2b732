"""Many rows at once, which is far quicker where they hold only plain names and numbers.

Nothing is refused or mended here. What is not plain is left to be read row by row.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from agentd.inputs.tables.numerals import LARGEST_NUMBER
from agentd.inputs.tables.rows import Row
from agentd.inputs.tables.table import Table
from agentd.inputs.text import BLOCK_BYTES, lines_of
from agentd.maths.arrays import Floats
from agentd.memory import reuse_blocks_up_to

# Of cells. Splitting all lines at once is quickest while they are short.
NARROW = 16
_OTHER_SPACE = re.compile(r"[^\S ]")


class Batch:
    """Lines with no quotes. Each question's answer is None if it takes a closer look."""

    def __init__(self, table: Table, block: str, first_line: int) -> None:
        self.lines, self.first_line = block.removesuffix("\n").split("\n"), first_line
        self._table, self._delimiter = table, table.dialect.delimiter

    def is_plain(self) -> bool:
        """Say whether each line is a row of the right width, and fits the sample."""
        header, delimiter = self._table.header, self._delimiter
        if {line.count(delimiter) for line in self.lines} != {len(header.cells) - 1}:
            return False
        if delimiter == " " and any(map(_OTHER_SPACE.search, self.lines)):
            return False
        # A comment, the header again, or a row that may be blank.
        if any(cell[:1] in "#" or cell == header.cells[0] for cell in {*self._column(0)}):
            return False
        return all(header.fits(n, cell) for n in header.watched for cell in {*self._column(n)})

    def names(self, column: int) -> list[str] | None:
        return names if all(names := self._column(column)) else None

    def numbers(self, columns: Sequence[int]) -> Floats | None:
        """Give a row for each line, with NaN in the gaps, unless a number is negative."""
        lines, delimiter, mark = self.lines, self._delimiter, self._table.dialect.marks.decimal
        if mark != "." and any("." in line for line in lines):
            return None
        if mark == "," != delimiter:
            lines = [line.replace(",", ".") for line in lines]
        if (numbers := _loaded(lines, delimiter, columns)) is None:
            gap = 2 * delimiter, f"{delimiter}nan{delimiter}"  # Neighbouring ones take two passes.
            lines = [(line + delimiter).replace(*gap).replace(*gap) for line in lines]
            if (numbers := _loaded(lines, delimiter, columns)) is None:
                return None
        for code in self._table.options.codes:
            numbers[numbers == code] = math.nan
        return None if (numbers < 0).any() or (numbers > LARGEST_NUMBER).any() else numbers

    def _column(self, column: int) -> list[str]:
        if (width := self._table.dialect.width) <= NARROW:
            return list(map(str.strip, self._cells[column::width]))
        return [line.split(self._delimiter, column + 1)[column].strip() for line in self.lines]

    @cached_property
    def _cells(self) -> list[str]:
        return self._delimiter.join(self.lines).split(self._delimiter)


def batches(table: Table) -> Iterator[tuple[Batch | None, Iterable[Row]]]:
    """Give the table's data in parts. Each comes as a batch if it is plain, and as rows."""
    if not table.blocks or table.options.where:
        yield None, table.rows()
        return
    reuse_blocks_up_to(16 * BLOCK_BYTES)
    delimiter = re.escape(table.dialect.delimiter)
    idle_quotes = re.compile(rf'"(?<![^{delimiter}\n]")([^"{delimiter}\n]*)"(?![^{delimiter}\n])')
    number, blocks = table.first_line, _from_line(table.blocks, table.first_line)
    for block in blocks:
        unquoted = idle_quotes.sub(r"\1", block) if '"' in block else block
        if '"' in unquoted:  # A quoted cell may go on in the next block.
            yield None, table.rows_in(lines_of(itertools.chain([block], blocks)), number)
            return
        batch = Batch(table, unquoted, number)
        yield batch if batch.is_plain() else None, table.rows_in(lines_of([block]), number)
        number += len(batch.lines)


def _loaded(lines: list[str], delimiter: str, columns: Sequence[int]) -> Floats | None:
    """Whole numbers are read twice as fast as such."""
    for kind in (float,) if "." in lines[0] else (np.int64, float):
        try:
            numbers = np.loadtxt(lines, kind, None, delimiter, usecols=columns, ndmin=2)
        except (ValueError, TypeError):
            continue
        return numbers.astype(float, copy=False)
    return None


def _from_line(blocks: Iterator[str], number: int) -> Iterator[str]:
    skipped = number - 1
    for block in blocks:
        *before, rest = block.split("\n", skipped)
        skipped -= len(before)
        if rest and not skipped:
            yield rest
