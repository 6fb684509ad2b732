"""A topology from positions: agents are linked if they are within radio range."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from agentd.config.topology import MOST_AGENTS, Entry, Topology, require_names
from agentd.errors import InputError
from agentd.formats.graphs.graph import MOST_LINKS, require_few_links
from agentd.formats.notes import leave_note
from agentd.formats.positions import Point, Positions, read_positions

EARTH_RADIUS_METRES = 6_371_008.8
# Nobody gives a range of so many times the width of the whole field, unless the units differ.
ABSURD_WIDTHS = 20
_AS_DEGREES = "head the columns latitude and longitude"


def read_radio(path: Path, reach: float) -> Topology:
    """For latitudes and longitudes, the range is in metres along the ground."""
    if not reach > 0:
        raise InputError(path, "the radio range is 0", "Give a range in the positions' unit")
    positions = read_positions(path, MOST_AGENTS)
    require_names(positions.names, path)
    if (
        degrees := positions.points
        if positions.are_degrees
        else _as_degrees(positions, reach, path)
    ):
        links, points = _links_on_earth(degrees, reach), _projected(degrees)
    else:
        links, points = _within(positions.points, reach), positions.points
    require_few_links(len(found := list(itertools.islice(links, MOST_LINKS + 1))), path)
    if degrees and not found and degrees[1:]:
        leave_note(path, f"with latitudes and longitudes, the range is {reach:g} metres")
    entries = [Entry(position=point) for point in points]
    return Topology.of(f"radio:{reach:.15g}:{path}", positions.names, found, entries)


def _as_degrees(positions: Positions, reach: float, path: Path) -> list[Point] | None:
    """Longitudes and latitudes, if the numbers are like those and only so does the range fit."""
    xs, ys = zip(*positions.points, strict=True)
    has_header = any(positions.header.cells)
    # With no header, latitudes usually come first.
    is_swapped = max(map(abs, ys)) > 90 or not (has_header or max(map(abs, xs)) > 90)
    points = [(y, x) if is_swapped else (x, y) for x, y in positions.points]
    are_possible = all(abs(x) <= 180 and abs(y) <= 90 for x, y in points)
    are_fine = any(round(one, 2) != one for one in (*xs, *ys)) and max(map(abs, (*xs, *ys))) > 1
    width = math.hypot(max(xs) - min(xs), max(ys) - min(ys))
    if not (are_possible and width):
        return None
    if reach <= ABSURD_WIDTHS * width:
        if are_fine and ABSURD_WIDTHS * width < min(map(abs, (xs[0], ys[0]))):
            doubt = "the positions look like degrees, and are taken as points of a plane"
            leave_note(path, f"{doubt}. For a range in metres, {_AS_DEGREES}")
        return None
    if are_fine and next(_links_on_earth(points, reach), None):
        order = ("latitude", "longitude") if is_swapped else ("longitude", "latitude")
        positions.describe(*order)
        said = (
            f"the positions are taken as {' and '.join(order)} in degrees, and the range as metres"
        )
        leave_note(path, f"{said}. To be sure of their order, {_AS_DEGREES}")
        return points
    is_apart = math.hypot(min(map(abs, xs)), min(map(abs, ys))) > max(width, 1.5)
    if is_apart and any(one % 1 for one in (*xs, *ys)):
        doubt = "the range is far beyond the extent of all positions, which look like degrees"
        leave_note(path, f"{doubt}. If they are, {_AS_DEGREES}")
    return None


def _links_on_earth(degrees: Sequence[Point], metres: float) -> Iterator[tuple[int, int]]:
    """Within so long an arc is within the chord of that arc."""
    angles = [(math.radians(x), math.radians(y)) for x, y in degrees]
    points = [
        (math.cos(y) * math.cos(x), math.cos(y) * math.sin(x), math.sin(y)) for x, y in angles
    ]
    return _within(points, 2 * math.sin(min(metres / EARTH_RADIUS_METRES, math.pi) / 2))


def _projected(degrees: Sequence[Point]) -> list[Point]:
    """For pictures: metres east and north of the first."""
    (east, north), scale = degrees[0], math.radians(EARTH_RADIUS_METRES)
    across = scale * math.cos(math.radians(north))
    return [
        (round(((x - east + 180) % 360 - 180) * across, 2), round((y - north) * scale, 2))
        for x, y in degrees
    ]


def _within(points: Sequence[tuple[float, ...]], reach: float) -> Iterator[tuple[int, int]]:
    """Each point is compared with those in the cells of a grid around it, not with all."""
    reach *= 1 + 1e-9  # So that 0.1 and 0.4 are within 0.3.
    cells: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
    for a, point in enumerate(points):
        own = tuple(int(one // reach) for one in point)
        for cell in itertools.product(*((n - 1, n, n + 1) for n in own)):
            near = cells.get(cell, ())
            yield from ((a, b) for b in near if math.dist(point, points[b]) <= reach)
        cells[own].append(a)
