"""Edge lists: a table with the two ends of a link on each row, and perhaps its quality."""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path

from agentd.errors import InputError
from agentd.formats.graphs.adjacency import as_adjacency
from agentd.formats.graphs.counts import without_counts
from agentd.formats.graphs.graph import QUALITY, Graph
from agentd.formats.notes import leave_note
from agentd.formats.tables import columns
from agentd.formats.tables.rows import Row
from agentd.formats.tables.table import Table, commented_header, parse_table

_HEADERS = (
    *(("source", "target"), ("source", "destination"), ("src", "dst"), ("from", "to")),
    *(("node1", "node2"), ("agent", "neighbour"), ("agent", "neighbor")),
    *(("sender", "receiver"), ("fromnodeid", "tonodeid"), ("from_id", "to_id")),
)
_PLACES = {"x", "y"}, {"lat", "lon"}, {"lat", "lng"}, {"lat", "long"}, {"latitude", "longitude"}
# The attributes that networkx writes after an edge, and the comments of other collections.
_CLUTTER = re.compile(r" \{[^{\n]*\}$|^%.*$", re.MULTILINE)
_KNOWN = "Give two names on each row, or GraphML, GEXF, GML, DOT, JSON or the native TOML"


def parse_edges(text: str, path: Path, is_directed: bool) -> Graph:
    # Names such as "San+Jose,+CA" can make commas look as regular as the spaces between them.
    delimiters = "\t;,| " if ".csv" in path.name.lower() else "\t ;,|"
    text = without_counts(_CLUTTER.sub("", text), path)
    try:
        first, rest = parse_table(text, path, delimiters=delimiters)
        rows = list(rest)
    except InputError as error:
        if "cell" in str(error) and not re.search(r"\.[ct]sv", path.name.lower()):
            error.args = (f"{error} If it is no edge list, it is no topology in a known format.",)
        raise
    return from_table((first, iter(rows)), is_directed)


def from_table(table: Table, is_directed: bool) -> Graph:
    """An edge list or an adjacency matrix."""
    first, rows = table[0], list(table[1])
    if _named_ends(first) is None and (graph := as_adjacency([first, *rows], is_directed)):
        return graph
    header, rows = _headed(first, rows)
    if (named := _named_ends(header)) is None:
        _require_edges(header, rows)
    source, target = named or [*columns.without_index(header), 0, 1][:2]
    pairs = [(row.name(source, "agent"), row.name(target, "agent")) for row in rows]
    others = [n for n in columns.without_index(header) if n not in (source, target)]
    qualities = [n for n in others if _is_quality(header, rows, n, pairs)]

    graph = Graph(first.path, f"an edge list, as {first.dialect.form}")
    for pair, row in zip(pairs, rows, strict=True):
        graph.link(*pair, {"quality": 0} if any(row.number(n) == 0 for n in qualities) else None)
    graph.roles = columns.roles_of(header, ends=[source, target], quality=qualities)
    return graph


def _headed(first: Row, rows: list[Row]) -> tuple[Row, list[Row]]:
    if _named_ends(first) or first.dialect.has_header:
        return first, rows
    if first.dialect.comment and _named_ends(header := commented_header(first)):
        return header, [first, *rows]
    ends = [*columns.without_index(first), 0, 1][:2] if first.cells[1:] else []
    names = {row.cells[n] for row in rows for n in ends}
    is_apart = bool(rows and ends) and not any(first.cells[n] in names for n in ends)
    if is_apart and all(columns.is_word(first, n) for n in ends):
        if columns.has_word_above_data(first, rows[:1]):
            said = f"this row is taken for a header, with the ends in {first.titles(ends)}"
            leave_note(first.place, f"{said}; source and target would say so")
            return first, rows
        doubt = f"{first.titles(ends)} are taken for two agents, which nobody else is linked to"
        leave_note(first.place, f"{doubt}; if this is a header, write source and target")
    return columns.blank_header(first), [first, *rows]


def _named_ends(first: Row) -> list[int] | None:
    cells = [cell.lower().lstrip("#") for cell in first.cells]
    return next(([*map(cells.index, ends)] for ends in _HEADERS if {*ends} <= {*cells}), None)


def _require_edges(header: Row, rows: Sequence[Row]) -> None:
    """Other tables that describe a network would give a graph too, and a wrong one."""
    if len(header.cells) < 2 or not rows:
        raise InputError(header.place, "this is no topology in a known format", _KNOWN)
    has_fractions = any(re.fullmatch(r"-?\d+[.,]\d+", row.cells[1]) for row in rows)
    titles = {cell.lower() for cell in (*header.cells, *rows[0].cells[1:])}
    if has_fractions or any(names <= titles for names in _PLACES):
        remedy = f"Write radio:RANGE:{header.path.name}, or else add the header source,target"
        raise InputError(header.path, "this looks like positions, not links", remedy)


def _is_quality(
    header: Row, rows: Sequence[Row], column: int, pairs: list[tuple[str, str]]
) -> bool:
    """With no telling name it must have shares, or be part of a table of all pairs."""
    if QUALITY.fullmatch(name := header.cells[column]):
        return True
    values = []
    with contextlib.suppress(InputError):
        values = [row.number(column) for row in rows] if name.lower() in ("", "weight") else []
    if not (zeros := values.count(0)) or zeros == len(values):
        return False
    agents, listed = (
        len({x for pair in pairs for x in pair}),
        {frozenset(x) for x in pairs if x[0] != x[1]},
    )
    is_whole = 2 * len(listed) == agents * (agents - 1) and len({*pairs}) == len(pairs)
    are_shares = all(0 <= x <= 1 for x in values) and any(0 < x < 1 for x in values)
    if column == columns.without_index(header)[2] and (are_shares or (is_whole and agents > 3)):
        return True
    doubt = f"{header.title(column)} is 0 on {zeros:,} of the rows, which are links all the same"
    leave_note(header.path, f"{doubt}. If it is their quality, head it quality")
    return False
