"""Graphs in tables: edge lists, perhaps with qualities, and adjacency matrices, bare or named."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from agentd.errors import InputError
from agentd.inputs.graphs.graph import QUALITY, Graph, require_few_links
from agentd.inputs.names import distinct_names, require_unlike
from agentd.inputs.tables import Row, Rule, Table, is_number, is_word
from agentd.inputs.tables.first_row import has_word_above_data
from agentd.maths.arrays import Floats

_ENDS = (
    *(("source", "target"), ("source", "destination"), ("src", "dst"), ("from", "to")),
    *(("node1", "node2"), ("agent", "neighbour"), ("agent", "neighbor"), ("sender", "receiver")),
    *(("fromnodeid", "tonodeid"), ("from_id", "to_id"), ("node_a", "node_b"), ("head", "tail")),
)
_PLACES = {"x", "y"}, {"lat", "lon"}, {"lat", "lng"}, {"lat", "long"}, {"latitude", "longitude"}
# networkx writes attributes after an edge, and Matrix Market its sizes below its comments.
_ANNOTATIONS = re.compile(r" \{[^{\n]*\}$|\A%%MatrixMarket.*\n(?:%.*\n)*.*|^%.*$", re.MULTILINE)
# No name is a time, or has what is left of another syntax: an arrow, or half a pair of brackets.
_NO_NAME = re.compile(
    r"<-|->|--$|^[=:|]$|^[(\[{][^)\]}]*$|^[^(\[{]*[)\]}]$"
    r"|^\d\d?:\d\d:\d\d([.,]\d+)?$|^\d{4}-\d\d-\d\d\b|^\d{4}-\d\d-\d\dT|^\d\d?[./]\d\d?[./]\d{4}\b"
)
_FORMATS = "Give two names on each row, or GraphML, GEXF, GML, DOT, JSON or the native TOML"
_ADD_HEADER = "Start it with a header that calls the two ends source and target"
# A square table this wide is a matrix, since edge lists and positions are narrower.
SURE_WIDTH = 5
_WORDS = {"true": "1", "false": "0", "inf": "0", "infinity": "0"}


def parse_table(content: bytes | str, path: Path, is_directed: bool) -> Graph:
    """Read an edge list or an adjacency matrix."""
    # Names such as "San+Jose,+CA" can make commas look as regular as the spaces between them.
    delimiters = "\t;,| " if ".csv" in path.name.lower() else "\t ;,|"
    if isinstance(content, str):
        content = _ANNOTATIONS.sub(lambda match: "\n" * match[0].count("\n"), content)
        _refuse_counts(content, path)
    source = content if isinstance(content, bytes) else iter([content])
    with Table(source, path, Rule((), "data", delimiters)) as table:
        header, rows = table.header, list(table.rows())
        if table.heading and not _named_ends(header.cells):
            rows.insert(0, table.heading)
        elif not table.heading and _named_ends(rows[0].cells):
            header.cells, header.is_written = rows.pop(0).cells, True
        elif not table.heading and _named_ends(table.dialect.comment):
            header.cells, header.is_written = list(table.dialect.comment), True
        if not (ends := _named_ends(header.cells)):
            if graph := _as_adjacency(rows, is_directed):
                return graph
            _require_edges(rows, path)
        header.give("ends", *(ends := ends or [0, 1]))
        header.give("quality", *header.like(QUALITY.pattern, header.unused()))
        graph = Graph(path, "")
        for row in rows:
            is_alive = all(row.number(column) != 0 for column in header.roles["quality"])
            graph.link(_agent(row, ends[0]), _agent(row, ends[1]), {"quality": int(is_alive)})
        for column in header.like("weight|", header.unused()[:1]):
            zeros = [row for row in rows if re.fullmatch(r"0+([.,]0*)?", row.cells[column])]
            if 0 < len(zeros) < len(rows):
                remedy = f"{_ADD_HEADER}, and this column quality if 0 is no link, or else cost"
                raise zeros[0].complaint(column, "could be a quality or a cost", remedy)
    require_unlike(graph.labels, path)
    header.settle("an edge list")
    return graph


def _named_ends(cells: Sequence[str]) -> list[int] | None:
    cells = [cell.lower().lstrip("#") for cell in cells]
    return next(([*map(cells.index, ends)] for ends in _ENDS if {*ends} <= {*cells}), None)


def _agent(row: Row, column: int) -> str:
    if _NO_NAME.search(name := row.name(column, "agent")):
        raise row.complaint(column, "is no name of an agent, so this is no edge list", _FORMATS)
    return name


def _require_edges(rows: Sequence[Row], path: Path) -> None:
    """Refuse a table that may be no edge list. It would give a graph too, and a wrong one."""
    first, *below = rows
    if len(first.cells) < 2:
        raise InputError(first.place, "this is no topology in a known format", _FORMATS)
    has_fractions = any(re.fullmatch(r"-?\d+[.,]\d+", row.cells[1]) for row in rows)
    if has_fractions or any(names <= {*map(str.lower, first.cells)} for names in _PLACES):
        remedy = f"Write radio:RANGE:{path.name}, or else add the header source,target"
        raise InputError(path, "this looks like positions, not links", remedy)
    is_apart = not {*first.cells[:2]} & {name for row in below for name in row.cells[:2]}
    if first.dialect.has_header or (is_apart and has_word_above_data(first, below)):
        remedy = "Call them source and target. With one end alone, it is no topology"
        raise InputError(first.place, "this header does not name the two ends of a link", remedy)
    is_timed = all(re.fullmatch(r"1[5-9]\d{8}(\d{3})?", row.cells[0]) for row in rows)
    if is_timed or any(is_word(first, column) for column in range(2, len(first.cells))):
        problem = "a row has more than two names and numbers, so this may be no edge list"
        raise InputError(first.place, problem, f"{_FORMATS}. If it is one: {_ADD_HEADER.lower()}")


def _refuse_counts(text: str, path: Path) -> None:
    """Many collections open with the numbers of nodes and edges, which could pass for a link."""
    first, *rest = re.findall(r"(?m)^[ \t]*([^#\s].*)", text) or [""]
    if rest and re.fullmatch(r"[0-9]{1,9}([ \t,;]+[0-9]{1,9}){0,2}[ \t,;]*", first):
        nodes, *others = map(int, re.findall(r"\d+", first))
        rows = [re.split(r"[\s,;|]+", line.strip()) for line in rest]
        is_link = len(rows[0]) == len(others) + 1 > 1
        is_counted = {len(rest), len(rest) - nodes} & {*others}
        names = {name for row in rows for name in row[:2]}
        if (is_counted and len(names) <= nodes) if is_link else (is_counted or not others):
            problem = f"its first line, {first!r}, could count the nodes or the edges"
            remedy = f"If so, put # before it. If it is a link: {_ADD_HEADER.lower()}"
            raise InputError(path, problem, remedy)


def _as_adjacency(rows: Sequence[Row], is_directed: bool) -> Graph | None:
    """Return None if the table is no adjacency matrix. Zeros, gaps and infinities are no links."""
    first, height, width = rows[0], len(rows), len(rows[0].cells)
    above, beside = first.cells[1:], [row.cells[0] for row in rows[1:]]
    is_corner = not is_number(first.cells[0]) and first.cells[0].lower() not in _WORDS
    both = height == width and is_corner and sorted(above) == sorted(beside)
    top, left = int(both or height == width + 1), int(both or width == height + 1)
    if not 2 <= height - top == width - left or (matrix := _numbers(rows[top:], left)) is None:
        return None
    if not (both or _is_plausible(matrix, first.dialect.has_header is False and not top + left)):
        return None
    if (top or left) and not both and len(matrix) < SURE_WIDTH and not _is_symmetric(matrix):
        return None

    labels = [row.cells[0] for row in rows[top:]] if left else first.cells if top else []
    names = distinct_names(labels or [*map(str, range(width))], "agent", first.path)
    is_link = matrix[:, [above.index(name) for name in beside]] != 0 if both else matrix != 0
    np.fill_diagonal(is_link, False)
    require_few_links(int(is_link.sum()) // 2, first.path)
    graph = Graph(first.path, f"an adjacency matrix, as {first.dialect.form}")
    graph.labels = dict.fromkeys(names, "")
    for a, b in np.argwhere(is_link if is_directed else np.triu(is_link | is_link.T)).tolist():
        graph.connect(names[a], names[b])
    return graph


def _numbers(rows: Sequence[Row], left: int) -> Floats | None:
    plain = (
        replace(row, cells=[_WORDS.get(cell.lower(), cell) for cell in row.cells]) for row in rows
    )
    try:
        numbers = np.array([row.numbers(range(left, len(row.cells))) for row in plain])
        return np.where(np.isnan(numbers), 0.0, numbers)
    except InputError:
        if len(rows) >= SURE_WIDTH and all(map(is_number, rows[0].cells[left:])):
            raise
        return None


def _is_symmetric(matrix: Floats) -> bool:
    return bool((matrix == matrix.T).all()) and len(set(matrix.diagonal())) == 1 < len(matrix) - 1


def _is_plausible(matrix: Floats, is_array: bool) -> bool:
    """Two rows of two, or three of three, may well be a list of edges."""
    if len(matrix) == 2:
        return is_array and not matrix.diagonal().any()
    is_binary = np.isin(matrix, (0, 1)).all()
    has_fractions = (matrix[:, :2] % 1 != 0).any() and len(set(matrix.diagonal())) == 1
    return bool(is_binary or has_fractions or _is_symmetric(matrix) or len(matrix) >= SURE_WIDTH)
