"""Edge lists: a table with the two ends of a link on each row. Other columns are passed over."""

import re
from pathlib import Path

from agentd.errors import InputError
from agentd.formats.graphs.graph import Graph
from agentd.formats.tables.table import Row, parse_table
from agentd.formats.text import Text

_HEADERS = (
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("from", "to"),
    ("node1", "node2"),
    ("agent", "neighbour"),
    ("agent", "neighbor"),
)
# The attributes that networkx writes after an edge, and the comments of other collections.
_CLUTTER = re.compile(r" \{[^{\n]*\}$|^%.*$", re.MULTILINE)


def parse_edges(text: str, path: Path) -> Graph:
    # Names such as "San+Jose,+CA" can make commas look as regular as the spaces between them.
    delimiters = "\t;,| " if ".csv" in path.name.lower() else "\t ;,|"
    first, rest = parse_table(Text(_CLUTTER.sub("", text)), path, delimiters=delimiters)
    named = _named_ends(first)
    rows = [*rest] if named else [first, *rest]
    if not named:
        _require_edges(rows)
    graph = Graph(path)
    for row in rows:
        ends = [row.name(column, "agent") for column in named or (0, 1)]
        for end in ends:
            graph.mention(end)
        graph.connect(*ends)
    return graph


def _named_ends(first: Row) -> tuple[int, int] | None:
    cells = [cell.lower().lstrip("#") for cell in first.cells]
    for source, target in _HEADERS:
        if source in cells and target in cells:
            return cells.index(source), cells.index(target)
    return None


def _require_edges(rows: list[Row]) -> None:
    """Other tables that describe a network would give a graph too, and a wrong one."""
    first, width = rows[0], len(rows[0].cells)
    if width < 2:
        remedy = "Give two names on each row, or GraphML, GML, DOT, NetJSON or the native TOML"
        raise InputError(first.place, "this is no topology in a known format", remedy)
    if len(rows) == width > 2 and all({*row.cells[1:]} <= {"0", "1"} for row in rows[1:]):
        remedy = "List the links, below the header source,target"
        raise InputError(first.path, "this looks like an adjacency matrix", remedy)
    has_fractions = any(re.fullmatch(r"-?\d+[.,]\d+", row.cells[1]) for row in rows)
    if has_fractions or {"x", "y"} <= {cell.lower() for cell in first.cells[1:]}:
        remedy = f"Write radio:RANGE:{first.path.name}, or else add the header source,target"
        raise InputError(first.path, "this looks like positions, not links", remedy)
