"""Many rows at once, which is far quicker where they hold only plain names and numbers.

Nothing is refused or mended here. What is not plain is left to be read row by row.
"""

import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from agentd.formats.tables.dialect import Dialect
from agentd.formats.tables.digits import short_decimals
from agentd.formats.tables.filters import Filters
from agentd.formats.tables.numerals import LARGEST_NUMBER
from agentd.formats.tables.rows import Row, split_rows
from agentd.formats.text import BLOCK_BYTES, Text
from agentd.maths.arrays import Floats
from agentd.memory import reuse_blocks_up_to

# Of cells. Splitting all lines at once is quickest while they are short.
NARROW = 16
_OTHER_SPACE = re.compile(r"[^\S ]")


class Batch:
    """Rows that follow each other. Each question's answer is None if it takes a closer look."""

    def __init__(self, rows: Callable[[], Iterable[Row]], first_line: int = 0) -> None:
        self.rows = rows
        self.first_line = first_line

    def names(self, column: int) -> list[str] | None:
        return None

    def numbers(self, columns: Sequence[int]) -> Floats | None:
        """With a row for each line, and NaN in the gaps. None of them is negative."""
        return None


class _Unquoted(Batch):
    def __init__(
        self, rows: Callable[[], Iterable[Row]], first_line: int, block: str, dialect: Dialect
    ) -> None:
        super().__init__(rows, first_line)
        block = block.removesuffix("\n")
        self.lines = block.split("\n")
        self._dialect = dialect
        self._bytes = text = np.frombuffer(f"{block}\n".encode(), np.uint8)
        self._ends = np.flatnonzero((text == ord(dialect.delimiter)) | (text == ord("\n")))

    def is_plain(self, header: Row) -> bool:
        """Whether each line is a row, and of the right width."""
        delimiter, width, lines = self._dialect.delimiter, self._dialect.width, self.lines
        lasts = self._bytes[self._ends[width - 1 :: width]]
        if len(self._ends) != len(lines) * width or (lasts != ord("\n")).any():
            return False
        if delimiter == " " and any(map(_OTHER_SPACE.search, lines)):
            return False
        # A comment, the header again, or a row that may be blank.
        return not any(one[:1] in "#" or one == header.cells[0] for one in {*self._column(0)})

    def names(self, column: int) -> list[str] | None:
        return names if all(names := self._column(column)) else None

    def numbers(self, columns: Sequence[int]) -> Floats | None:
        lengths = self._ends.copy()
        lengths[1:] -= self._ends[:-1] + 1
        at = np.array(columns)
        ends, lengths = (
            x.reshape(len(self.lines), -1).take(at, axis=1) for x in (self._ends, lengths)
        )
        numbers = short_decimals(self._bytes, ends, lengths, self._dialect.mark or ".")
        if numbers is None and (numbers := self._any_numbers(columns, not lengths.all())) is None:
            return None
        for code in self._dialect.codes:
            numbers[numbers == code] = math.nan
        return None if (numbers < 0).any() or (numbers > LARGEST_NUMBER).any() else numbers

    def _any_numbers(self, columns: Sequence[int], has_gaps: bool) -> Floats | None:
        lines, delimiter = self.lines, self._dialect.delimiter
        if self._dialect.mark == ",":
            if delimiter == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        if has_gaps:  # Neighbouring ones take two passes.
            gap = 2 * delimiter, f"{delimiter}nan{delimiter}"
            lines = [(line + delimiter).replace(*gap).replace(*gap) for line in lines]
        try:
            return np.loadtxt(lines, comments=None, delimiter=delimiter, usecols=columns, ndmin=2)
        except ValueError:
            return None

    def _column(self, column: int) -> list[str]:
        delimiter, width = self._dialect.delimiter, self._dialect.width
        if width <= NARROW:
            return list(map(str.strip, self._cells[column::width]))
        return [line.split(delimiter, column + 1)[column].strip() for line in self.lines]

    @cached_property
    def _cells(self) -> list[str]:
        return self._dialect.delimiter.join(self.lines).split(self._dialect.delimiter)


def batches(header: Row, first: Row, text: Text, filters: Filters) -> Iterator[Batch]:
    """The rows from `first` on. The `filters` must have no `where`."""
    reuse_blocks_up_to(16 * BLOCK_BYTES)
    path, dialect = first.path, first.dialect
    delimiter = re.escape(dialect.delimiter)
    idle_quotes = re.compile(rf'"(?<![^{delimiter}\n]")([^"{delimiter}\n]*)"(?![^{delimiter}\n])')

    def rows_of(blocks: Iterable[str], first_line: int) -> Callable[[], Iterable[Row]]:
        lines = itertools.chain.from_iterable
        return lambda: filters.kept(
            header, split_rows(lines(map(io.StringIO, blocks)), first_line, path, dialect)
        )

    number, blocks = first.line, _from_line(text(), first.line)
    for block in blocks:
        unquoted = idle_quotes.sub(r"\1", block) if '"' in block else block
        # A quoted cell may go on in the next block.
        if '"' in unquoted or not dialect.delimiter.isascii():
            yield Batch(rows_of(itertools.chain([block], blocks), number))
            return
        batch = _Unquoted(rows_of([block], number), number, unquoted, dialect)
        yield batch if batch.is_plain(header) else Batch(batch.rows)
        number += len(batch.lines)


def _from_line(blocks: Iterator[str], number: int) -> Iterator[str]:
    skipped = number - 1
    for block in blocks:
        *before, rest = block.split("\n", skipped)
        skipped -= len(before)
        if rest and not skipped:
            yield rest
