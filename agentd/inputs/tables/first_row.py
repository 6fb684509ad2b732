"""The test of whether a table's first row is its header. Each kind of data has a `Rule` for it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from agentd.inputs.options import needs_keys
from agentd.inputs.tables.dialect import is_named
from agentd.inputs.tables.numerals import MISSING, is_measurement, is_number
from agentd.inputs.tables.rows import WITH_UNIT, Row
from agentd.inputs.tables.times import is_date

# So many rows of nothing but decimals show that whole numbers above them are names.
DECIMAL_ROWS = 5


class Rule(NamedTuple):
    names: Sequence[str]
    """A first row that has one of these, in any case, is the header. The surest comes first."""
    otherwise: Literal["header", "data", "look", "ask"] = "header"
    """This says what any other first row is. Under `look` and `ask` its cells decide. If they
    cannot, it is data under `look`, and under `ask` the user must say."""
    delimiters: str = "\t;,| "
    """These are in order of preference. A space stands for any run of spaces and tabs."""
    has_units: bool = False
    """If this is set, up to two rows of words may stand between the header and the data."""
    starts_with_time: bool = False
    """If this is set, a table with no header has its times first, so a number there is no name."""


def header_row(first: Row, below: Sequence[Row], rule: Rule) -> Row | None:
    """Find the header, which is the first row, a comment right above that, or none."""
    dialect, options = first.dialect, first.dialect.options
    for told in (options.header, dialect.has_header, is_named(first.cells, rule.names) or None):
        if told is not None:
            return first if told else None
    comment = replace(first, line=first.line - 1, cells=list(dialect.comment))
    if is_named(comment.cells, rule.names):
        return comment
    if rule.otherwise in ("header", "data"):
        return first if rule.otherwise == "header" else None
    is_header = _as_its_cells_show(first, below)
    is_numbered = options.roles and all(str(n).isdecimal() for n in options.roles.values())
    if is_header or is_numbered or rule.otherwise == "look":
        return first if is_header else None
    numbers = [n for n, cell in enumerate(first.cells) if is_number(cell) or is_date(cell)]
    if is_header is None and not numbers:
        return first
    if is_header is None and not (comment.cells or (rule.starts_with_time and 0 in numbers)):
        cases = {"If it has names": {"header": True}, "If it has data": {"header": False}}
        raise needs_keys(first.place, "this row could be the header, or data", cases)
    return comment if comment.cells else None


def _as_its_cells_show(first: Row, below: Sequence[Row]) -> bool | None:
    cells, numbers = first.cells, [n for n, cell in enumerate(first.cells) if is_number(cell)]
    # No name is like 20.5, 2024-02-01 or /index.html, and none comes twice.
    has_data = len({cells[n] for n in numbers}) < len(numbers) or any(
        is_measurement(cell) or is_date(cell) or cell.startswith("/") for cell in cells
    )
    if not cells[0] and all(row.cells[0] for row in below):  # pandas leaves the corner empty.
        return None if has_data and all(is_measurement(row.cells[0]) for row in below) else True
    if has_word_above_data(first, below):
        return None if has_data else True
    decimals = (is_measurement(row.cells[n]) for row in below for n in numbers)
    is_above_decimals = numbers and len(below) >= DECIMAL_ROWS and all(decimals)
    return False if has_data else True if is_above_decimals else None


def has_word_above_data(first: Row, below: Sequence[Row]) -> bool:
    """Say whether a word stands above numbers or times, the surest sign of a header."""
    for column in (n for n in range(len(first.cells)) if is_word(first, n)):
        words = [is_word(row, column) for row in below[:20] if not _is_gap(row, column)]
        if 2 * sum(words) < len(words):
            return True
    return False


def is_word(row: Row, column: int) -> bool:
    """Say whether the cell is neither a gap, a time nor a number, with or without a unit."""
    is_numeric = WITH_UNIT.fullmatch(cell := row.cells[column]) or is_number(cell)
    return not (_is_gap(row, column) or is_numeric or is_date(cell))


def _is_gap(row: Row, column: int) -> bool:
    return (cell := row.cells[column].casefold()) in MISSING or cell in row.dialect.options.gaps
