"""Names of elements that no data file gives: listed in a catalogue, or numbered."""

import re
from pathlib import Path

from agentd.errors import require_at_most
from agentd.formats.notes import leave_note
from agentd.formats.tables.columns import blank_header, describe, without_index
from agentd.formats.tables.names import distinct_names, note_lookalikes
from agentd.formats.tables.table import read_table
from agentd.workloads.limits import MOST_ELEMENTS

_LIKE_HEADER = re.compile(
    r"((site|file|store|facility|object|item|element)s?[ _]?)?(name|id|key|url|path)?s?", re.I
)


def read_catalogue(path: Path, noun: str) -> tuple[str, ...]:
    """The column that is headed with the noun, or else the first."""
    first, rest = read_table(path, delimiters="\t;,")
    named = first.any_column([noun, "element"])
    column = named if named is not None else (without_index(first) or [0])[0]
    rows, cell = list(rest), first.cells[column]
    if named is None and not (column or first.dialect.has_header):
        if _LIKE_HEADER.fullmatch(cell):
            leave_note(
                first.place, f"{cell!r} is taken for a {noun}; if it is a header, write {noun}"
            )
        rows.insert(0, first)
        first = blank_header(first)
    require_at_most(MOST_ELEMENTS, len(rows), f"{noun}s", path)
    describe(first, "", **{noun: column})
    names = distinct_names([row.cells[column] for row in rows], noun, path)
    note_lookalikes(names, path)
    return names


def numbered(letter: str, count: int) -> tuple[str, ...]:
    return tuple(f"{letter}{number}" for number in range(1, count + 1))
