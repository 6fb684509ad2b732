"""Names of elements that no data file gives: listed in a catalogue, or numbered."""

from pathlib import Path

from agentd.errors import require_at_most
from agentd.formats.tables.table import distinct_names, read_table
from agentd.workloads.limits import MOST_ELEMENTS


def read_catalogue(path: Path, noun: str) -> tuple[str, ...]:
    """The first column, below a header if there is one."""
    first, rest = read_table(path, delimiters="\t;,")
    rows = [*rest] if first.cells[0].lower() in (noun, "element") else [first, *rest]
    require_at_most(MOST_ELEMENTS, len(rows), f"{noun}s", path)
    return distinct_names([row.cells[0] for row in rows], noun, path)


def numbered(letter: str, count: int) -> tuple[str, ...]:
    return tuple(f"{letter}{number}" for number in range(1, count + 1))
