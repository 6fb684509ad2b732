"""Whether a table has a header, which column a user means, and what became of each."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from agentd.errors import InputError, count
from agentd.formats.notes import leave_note, record_layout
from agentd.formats.tables.numerals import MISSING, is_number
from agentd.formats.tables.rows import Row
from agentd.formats.tables.times import is_time
from agentd.maths.arrays import Floats

Column = str | int
"""A name, or a number from 1."""

# What pandas and R call the column in which they number the rows.
_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_0__")
_COUNTER = re.compile(
    r"(?:.*[ _.-])?(?:id|no|nr|num|number|idx|index|row|seq|sequence|counter|entry|record|rec"
    r"|sample|epoch|step|#)\.?|x"
)
# With any name, so many rows that count up by one are no accident.
COUNTED_ROWS = 10


def locate(header: Row, column: Column, key: str) -> int:
    """Text is a name if the header has it. `key` is the setting, for messages."""
    if isinstance(column, str) and (not column.isdecimal() or column in header.cells):
        return header.column(column, key)
    if not 1 <= (number := int(column)) <= len(header.cells):
        problem = f"there is no column {number}"
        raise InputError(header.place, problem, f"Set {key} to 1 to {len(header.cells)}")
    if str(number) in header.cells and header.cells[number - 1] != str(number):
        meant = f"in {key}, {number} means the column called {header.title(number - 1)!r}"
        leave_note(header.path, f'{meant}; for the one called {number}, write "{number}"')
    return number - 1


def is_numbered(columns: Iterable[Column | None]) -> bool:
    """Whether some are given, and all by number."""
    given = [str(column) for column in columns if column is not None]
    return bool(given) and all(map(str.isdecimal, given))


def blank_header(first: Row) -> Row:
    """For a table that has none."""
    dialect = replace(first.dialect, has_header=False)
    return Row(first.path, first.line, [""] * len(first.cells), dialect)


def is_word(row: Row, column: int) -> bool:
    """Whether the cell is neither a gap, a number nor a time."""
    cell = row.cells[column].casefold()
    is_gap = cell in MISSING or cell in row.dialect.gaps
    return not (is_gap or is_number(cell) or is_time(row, column))


def has_word_above_data(first: Row, below: Sequence[Row]) -> bool:
    """That is the surest sign of a header."""
    return any(
        is_word(first, n) and any(is_number(row.cells[n]) or is_time(row, n) for row in below)
        for n in range(len(first.cells))
    )


def has_names_in_comment(first: Row) -> bool:
    """Where the table needs no other header, the words of a sentence must not become one."""
    words = first.dialect.comment
    is_prose = any(" " in word for word in words) or (
        first.dialect.delimiter == " " and any(word.isalpha() and len(word) > 1 for word in words)
    )
    return len(set(words)) == len(first.cells) and not is_prose


def peek(rows: Iterator[Row], most: int) -> tuple[list[Row], Iterator[Row]]:
    """The next few, and all of them still to come."""
    some = list(itertools.islice(rows, most))
    return some, itertools.chain(some, rows)


def without_index(header: Row, columns: Iterable[int] | None = None) -> list[int]:
    """Of these columns or all, those that are not the row numbers of pandas or R."""
    columns = range(len(header.cells)) if columns is None else columns
    if header.dialect.has_header is False:
        return list(columns)
    length = len(list(itertools.takewhile(_INDEX.fullmatch, header.cells[:2])))
    return [column for column in columns if column >= length]


def counts_up(cells: Sequence[str]) -> bool:
    """Whether they are 0, 1, 2 and so on, or 1, 2, 3."""
    return any(list(cells) == [*map(str, range(n, n + len(cells)))] for n in (0, 1))


def is_named_as_counter(name: str) -> bool:
    return len(name) != 1 and bool(_COUNTER.fullmatch(name.casefold()))


def is_counter(name: str, values: Floats) -> bool:
    """Whether a column only numbers the rows. One that is named so may skip some."""
    values = values[~np.isnan(values)]
    is_named = _COUNTER.fullmatch(name.casefold())
    if len(values) < 3 or (values != np.floor(values)).any():
        return False
    steps = np.diff(values) * np.sign(values[1] - values[0])
    if is_named:
        return bool((steps >= 1).all()) and (len(name) > 1 or bool((steps == 1).all()))
    return len(values) >= COUNTED_ROWS and bool((steps == 1).all())


def note_passed_over(header: Row, columns: Sequence[int], why: str, remedy: str = "") -> None:
    if columns:
        text = f"{why} passed over: {header.titles(columns, most=8)}"
        leave_note(header.path, f"{text}. {remedy}" if remedy else text)


def describe(header: Row, form: str = "", **roles: int | Sequence[int] | None) -> None:
    """Record how a table was read."""
    words = header.dialect.form, form, "no header" * (header.dialect.has_header is False)
    record_layout(header.path, ", ".join(filter(None, words)), *roles_of(header, **roles))


def roles_of(header: Row, **roles: int | Sequence[int] | None) -> list[str]:
    """A line for each, and one for the columns with none."""
    at = {role: [n] if isinstance(n, int) else n for role, n in roles.items() if n is not None}
    used, above = {*itertools.chain(*at.values())}, header.dialect.first_line - 1
    passed = [header.titles((n for n in range(len(header.cells)) if n not in used), most=12)]
    passed += [f"{count(above, 'line')} above the table"] * bool(above)
    lines = [f"{role}: {header.titles(columns, most=8)}" for role, columns in at.items() if columns]
    return lines + [f"passed over: {'; '.join(filter(None, passed))}"] * any(passed)
