"""Adjacency matrices: bare, or with names above, to the left or both."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agentd.errors import InputError
from agentd.inputs.graphs.graph import Graph, require_few_links
from agentd.inputs.names import distinct_names
from agentd.inputs.tables import Row, is_number
from agentd.maths.arrays import Floats

# Edge lists and positions are narrower.
SURE_WIDTH = 5
_WORDS = {"true": "1", "false": "0", "inf": "0", "infinity": "0"}


def as_adjacency(rows: Sequence[Row], is_directed: bool) -> Graph | None:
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
