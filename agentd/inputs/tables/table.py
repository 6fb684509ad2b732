"""A table from text, an array, a spreadsheet or Parquet: its header, and its rows of data."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Self

from agentd.errors import InputError, count, listing
from agentd.inputs import binary
from agentd.inputs.names import composed, require_unlike
from agentd.inputs.options import NO_KEYS, Options, needs_keys
from agentd.inputs.tables.containers import read_records, read_sheet
from agentd.inputs.tables.dialect import (
    SAMPLE_LINES,
    is_described,
    is_named,
    refuse_other_formats,
    sniff,
)
from agentd.inputs.tables.first_row import Rule, has_word_above_data, header_row
from agentd.inputs.tables.header import Header
from agentd.inputs.tables.numerals import is_number
from agentd.inputs.tables.rows import Row, matches, split_rows
from agentd.inputs.tables.times import is_date
from agentd.inputs.text import TextSource, lines_of, read_source

HEAD_CHARACTERS, FEWEST_HEAD_LINES = 200_000, 8
# For its messages, a table remembers so many values of the rows that `where` does not keep.
MOST_REMEMBERED = 1000


def open_table(path: Path, rule: Rule, options: Options = NO_KEYS) -> "Table":
    return Table(read_source(path, options), path, rule, options)


def head_of(blocks: Iterator[str]) -> tuple[list[str], Iterator[str]]:
    """Return the first blocks, by which a text's form is told, and all of its blocks."""
    head, size, lines, blocks = [], 0, 0, map(composed, blocks)
    while (size < HEAD_CHARACTERS or lines < FEWEST_HEAD_LINES) and (block := next(blocks, "")):
        head.append(block)
        size, lines = size + len(block), lines + block.count("\n")
    return head, itertools.chain(head, blocks)


class Table:
    """Its rows are of one width, and can be read once. Within `with`, refusals show the first."""

    def __init__(
        self, source: TextSource, path: Path, rule: Rule, options: Options = NO_KEYS
    ) -> None:
        self.path, self.options = path, options
        self.blocks: Iterator[str] | None = None
        """These blocks are all of the text, or None if the file is not text."""
        self.is_described = False
        """A line above the header describes the file, as in K7."""
        self._ending = "", ""
        self._first_rows: list[Row] = []
        given = [key.casefold() for key in map(str, options.roles.values()) if not key.isdecimal()]
        # Where a table may have no header, a common word further down must not pass for one.
        sure = rule.names[: {"data": 0, "look": 1}.get(rule.otherwise)]
        self._sure_names, rule = {*sure, *given}, rule._replace(names=[*rule.names, *given])
        with self:
            self._open(source, rule)
            if not self._first_rows or not self.dialect.width:
                raise InputError(path, "the file is empty", "Give a CSV file with data in it")
            first, *others = self._first_rows
            if len(first.cells) != self.dialect.width:
                raise InputError(first.place, "this row's cells are not clear", "Check the quotes")
            below = [row for row in others if len(row.cells) == len(first.cells)]
            is_headed = is_named(first.cells, rule.names) or has_word_above_data(first, below)
            if 4 * len(below) < 3 * len(others) and not is_headed:
                raise self._unknown_format()
            self.heading = header_row(first, below, rule)
        self.header = Header(self.heading or first, bool(self.heading))
        self.first_line = self._line_after(first) if self.heading is first else first.line
        """The data start at this line."""
        below = [row for row in [first, *below] if row.line >= self.first_line]
        for row in below[:2] if rule.has_units and self.heading else ():
            if row is below[0] and not any(is_number(cell) or is_date(cell) for cell in row.cells):
                self.first_line = self._line_after(below.pop(0))
        below = [row for row in below if not self.heading or row.cells != self.heading.cells]
        with self:
            self.header.sample = [*filter(self._is_kept, below)] or below

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, InputError) and not error.rows:
            error.rows = [row.quoted() for row in self._first_rows[:4]]

    def _open(self, source: TextSource, rule: Rule) -> None:
        path, options, container = self.path, self.options, ""
        if isinstance(source, bytes):
            options.refuse(["encoding", "separator"], path, "a file that is not text")
            if binary.kind_of(source) is not binary.WORKBOOK:
                self.dialect, records = read_records(source, path, options)
                rest = (Row(path, n, cells, self.dialect) for n, cells in enumerate(records, 1))
                self._first_rows += itertools.islice(rest, SAMPLE_LINES)
                self._rows = itertools.chain(self._first_rows, rest)
                return
            container, text = read_sheet(source, path, options.sheet)
            source, rule = iter([text]), rule._replace(delimiters=",")
        else:
            options.refuse(["sheet"], path, "text, which has neither sheets nor named arrays")
        head, blocks = head_of(source)
        dialect = sniff(lines_of(head), rule.delimiters, self._sure_names, options)
        self.dialect, self.blocks = replace(dialect, container=container), self._watched(blocks)
        refuse_other_formats(head, path, options)
        self.is_described = bool(head) and is_described(head[0])
        lines = itertools.islice(lines_of(head), dialect.first_line - 1, None)
        rows = split_rows(lines, dialect.first_line, path, self.dialect, is_strict=False)
        try:
            self._first_rows += itertools.islice(rows, SAMPLE_LINES)
        except InputError:  # Further down, a quoted cell may only be cut off by the head's end.
            if not self._first_rows:
                raise

    def _line_after(self, row: Row) -> int:
        """A row takes several lines if a cell holds line breaks."""
        later = (other.line for other in self._first_rows if other.line > row.line)
        return next(later, row.line + 1 + "".join(row.cells).count("\n"))

    def _watched(self, blocks: Iterator[str]) -> Iterator[str]:
        for block in blocks:
            self._ending = self._ending[1], block
            yield block

    def _unknown_format(self) -> InputError:
        by_width = itertools.groupby(self._first_rows, lambda row: len(row.cells))
        runs = [list(run) for _, run in by_width]
        widths = (f"line {row.line} has {count(len(row.cells), 'cell')}" for row, *_ in runs[:2])
        problem = f"this is no table in a known format: {' and '.join(widths)}"
        top, *below = runs[-1]
        if self.options.has_keys and has_word_above_data(top, below):
            cases = {f"If a table starts at line {top.line}": {"skip": top.line - 1}}
            return needs_keys(self.path, problem, cases)
        return InputError(self.path, problem, "Export it as CSV, with the same columns in each row")

    def rows(self) -> Iterator[Row]:
        """Give all rows of data that `where` keeps."""
        if self.blocks:
            lines = itertools.islice(lines_of(self.blocks), self.first_line - 1, None)
            rows = split_rows(lines, self.first_line, self.path, self.dialect)
        else:
            rows = itertools.islice(self._rows, self.first_line - 1, None)
        return self._checked(self._matching(rows) if self.options.where else rows)

    def unended_rows(self, most: int) -> list[Row]:
        """Once all have been read, give the last rows if the text stops without a line end."""
        lines = "".join(self._ending).rsplit("\n", most)[1:]
        with contextlib.suppress(InputError):  # They may start within a quoted cell.
            if lines and lines[-1]:
                return list(split_rows(lines, 1, self.path, self.dialect, is_strict=False))
        return []

    def rows_in(self, lines: Iterable[str], first_line: int) -> Iterator[Row]:
        """Give the rows that `where` keeps of some lines, such as those a growing file gains."""
        rows = split_rows(lines, first_line, self.path, self.dialect)
        return self._checked(filter(self._is_kept, rows) if self.options.where else rows)

    def _checked(self, rows: Iterable[Row]) -> Iterator[Row]:
        # The header comes again where files were joined, or a script has started again.
        repeated = self.heading and self.heading.cells
        rows = (row for row in rows if row.cells != repeated)
        return filter(self._fits, rows) if self.header.watched else rows

    def _fits(self, row: Row) -> bool:
        for column in self.header.watched:
            if not self.header.fits(column, row.cells[column]):
                raise self.header.misfit(row, column)
        return True

    def _is_kept(self, row: Row) -> bool:
        wanted = zip(self.header.tested, (self.options.where or {}).values(), strict=True)
        return all(matches(row.cells[n], cells, self.dialect.marks) for n, cells in wanted)

    def _matching(self, rows: Iterable[Row]) -> Iterator[Row]:
        others: dict[tuple[str, ...], None] = {}
        tested, is_met = self.header.tested, False
        for row in rows:
            if self._is_kept(row):
                is_met = True
                yield row
            elif len(others) < MOST_REMEMBERED and row.cells != self.header.cells:
                others[tuple(row.cells[n] for n in tested)] = None
        if others and not is_met:
            found = (" with ".join(repr(cell[:40]) for cell in cells) for cells in others)
            remedy = f"In {self.header.titles(tested)} it has {listing(found, most=12)}"
            raise InputError(self.path, "no row matches where", remedy)
        wanted = map(str, itertools.chain(*(self.options.where or {}).values()))
        require_unlike(wanted, self.path, self.options, known=itertools.chain(*others))
