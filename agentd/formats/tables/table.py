"""The one reader of data files, be they text, arrays, spreadsheets or Parquet."""

import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from agentd.errors import InputError
from agentd.formats import binary
from agentd.formats.tables.arrays import read_arrays
from agentd.formats.tables.columns import Column, blank_header, is_numbered
from agentd.formats.tables.dialect import DELIMITERS, is_comment, sniff, uncommented
from agentd.formats.tables.filters import NO_FILTERS, Filters
from agentd.formats.tables.parquet import read_parquet
from agentd.formats.tables.rows import Row, split_rows
from agentd.formats.tables.workbooks import read_sheet
from agentd.formats.text import Text, decode, long_text, read_bytes

_BLOCK_CHARACTERS = 1 << 16
_NO_TABLE = re.compile(
    r'\s*(?:(?P<JSON>\{\s*"|\[\s*[\[{])'
    r"|(?P<XML><\?xml)|(?P<HTML><(?i:!doctype|html|table)))"
)
_ARRAYS = binary.NPY, binary.NPZ, binary.MATLAB

Table = tuple[Row, Iterator[Row]]
"""The first row, and the others as they are read. All are of one width, and none is blank."""


def read_table(
    path: Path,
    heading: str | None = None,
    delimiters: str = DELIMITERS,
    filters: Filters = NO_FILTERS,
) -> Table:
    """A title above the first row is passed over.

    `heading`, the name of a column that the header is expected to have, tells the two apart even
    where the title is as wide as the table. Of the `filters`, this applies `sheet` and `missing`.
    """
    return open_table(path, heading, delimiters, filters)[0]


def open_table(
    path: Path,
    heading: str | None = None,
    delimiters: str = DELIMITERS,
    filters: Filters = NO_FILTERS,
) -> tuple[Table, Text | None]:
    """Like `read_table`. A long text comes with it, for whoever can read that in bulk."""
    if not (text := long_text(path)):
        return table_in(read_bytes(path), path, heading, delimiters, filters), None
    filters.refuse_sheet(path)
    return parse_table(text, path, heading, delimiters, filters), text


def table_in(
    raw: bytes,
    path: Path,
    heading: str | None = None,
    delimiters: str = DELIMITERS,
    filters: Filters = NO_FILTERS,
) -> Table:
    """Like `read_table`, for a file that is already read."""
    kind = binary.kind_of(raw)
    if kind is binary.WORKBOOK:
        container, text = read_sheet(raw, path, filters.sheet)
        return parse_table(text, path, heading, ",", filters, container)
    if kind not in (binary.NPZ, binary.MATLAB):
        filters.refuse_sheet(path)
    if kind is binary.PARQUET:
        dialect, records = read_parquet(raw, path)
    elif kind and kind in _ARRAYS:
        dialect, records = read_arrays(raw, path, kind, filters.sheet)
    else:
        return parse_table(decode(raw, path), path, heading, delimiters, filters)
    dialect = filters.with_gaps(dialect)
    rows = (Row(path, line, cells, dialect) for line, cells in enumerate(records, start=1))
    return _first_and_rest(rows, path)


def parse_table(
    text: str | Text,
    path: Path,
    heading: str | None = None,
    delimiters: str = DELIMITERS,
    filters: Filters = NO_FILTERS,
    container: str = "",
) -> Table:
    """Like `read_table`, for text."""
    if found := _NO_TABLE.match(text if isinstance(text, str) else next(text(), "")):
        raise InputError(path, f"this is {found.lastgroup}, not a table", "Export its data as CSV")
    if not (dialect := sniff(lines_of(text), delimiters, heading)):
        return _first_and_rest(iter(()), path)
    dialect = filters.with_gaps(replace(dialect, container=container))
    lines = itertools.islice(lines_of(text), dialect.first_line - 1, None)
    first, rest = _first_and_rest(split_rows(lines, dialect.first_line, path, dialect), path)
    wanted = (heading or "").casefold()
    is_below = wanted in map(str.casefold, first.cells)
    if heading and not is_below and wanted in map(str.casefold, dialect.comment):
        return commented_header(first), itertools.chain([first], rest)
    return first, rest


def parse_line(line: str, path: Path, filters: Filters) -> Row:
    """One line on its own. A comment counts as a row, since it may be the header."""
    return parse_table(uncommented(line) if is_comment(line) else line, path, filters=filters)[0]


def header_above(first: Row, given: Iterable[Column | None]) -> Row:
    """For a table that begins with data: its comment, unless the user numbers the columns."""
    is_commented = first.dialect.comment and not is_numbered(given)
    return commented_header(first) if is_commented else blank_header(first)


def commented_header(first: Row) -> Row:
    dialect = replace(first.dialect, first_line=first.line - 1, comment=())
    return Row(first.path, first.line - 1, list(first.dialect.comment), dialect)


def _first_and_rest(rows: Iterator[Row], path: Path) -> Table:
    if (first := next(rows, None)) and first.cells:
        return first, rows
    raise InputError(path, "the file is empty", "Give a CSV file with data in it")


def lines_of(text: str | Text) -> Iterator[str]:
    """Block by block, because a StringIO of the whole would take four bytes a character."""
    for block in _in_blocks(text) if isinstance(text, str) else text():
        yield from io.StringIO(block)


def _in_blocks(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        yield text[start:stop]
        start = stop
