"""A topology from positions: agents are linked if they are within radio range."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from agentd.config.topology import MOST_AGENTS, Entry, Topology, require_names
from agentd.errors import InputError
from agentd.formats.graphs.graph import MOST_LINKS, require_few_links
from agentd.formats.tables.table import Row, distinct_names, is_number, read_table
from agentd.formats.tables.typos import refuse_totals

Point = tuple[float, float]


def read_radio(path: Path, reach: float) -> Topology:
    """Rows of name, x and y. Rows of x and y alone are named from 0."""
    if not reach > 0:
        raise InputError(path, "the radio range is 0", "Give a range in the positions' unit")
    first, rest = read_table(path, heading="x")
    has_header = not all(map(is_number, first.cells[-2:]))
    if has_header:
        x, y = first.column("x"), first.column("y")
    elif len(first.cells) in (2, 3):
        x, y = len(first.cells) - 2, len(first.cells) - 1
    else:
        problem = "it is not clear which columns are the position"
        raise InputError(first.place, problem, "Start with a header such as name,x,y")
    rows = [] if has_header else [first]
    rows += itertools.islice(rest, MOST_AGENTS - len(rows))
    if next(rest, None):
        raise InputError(path, "it has too many agents", f"Give at most {MOST_AGENTS:,}")

    label = _name_column(first, x, y)
    names = [str(n) if label is None else row.name(label, "agent") for n, row in enumerate(rows)]
    require_names(names, path)
    distinct_names(names, "agent", path)
    refuse_totals(names[-1:], path)
    points = [(_coordinate(row, x), _coordinate(row, y)) for row in rows]
    links = list(itertools.islice(_within(points, reach), MOST_LINKS + 1))
    require_few_links(len(links), path)
    entries = [Entry(position=point) for point in points]
    topology = Topology.of(f"radio:{reach:.15g}:{path}", names, links, entries)
    return replace(topology, notes=first.dialect.notes)


def _name_column(first: Row, x: int, y: int) -> int | None:
    others = [n for n, cell in enumerate(first.cells) if n not in (x, y)]
    named = [n for n in others if first.cells[n].lower() in ("name", "agent", "id")]
    return next(iter(named or others), None)


def _coordinate(row: Row, column: int) -> float:
    if math.isnan(number := row.number(column)):
        raise row.complaint(column, "is not a coordinate", "Give every agent a position")
    return number


def _within(points: Sequence[Point], reach: float) -> Iterator[tuple[int, int]]:
    """Each point is compared with those in the nine squares around it, not with all."""
    reach *= 1 + 1e-9  # So that 0.1 and 0.4 are within 0.3.
    squares: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    for a, point in enumerate(points):
        i, j = int(point[0] // reach), int(point[1] // reach)
        for square in itertools.product((i - 1, i, i + 1), (j - 1, j, j + 1)):
            near = squares.get(square, ())
            yield from ((a, b) for b in near if math.dist(point, points[b]) <= reach)
        squares[i, j].append(a)
