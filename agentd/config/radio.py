"""A topology from positions: agents are linked if they are within radio range."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from agentd.config.topology import MOST_AGENTS, Entry, Topology, require_names
from agentd.errors import InputError
from agentd.inputs.graphs.graph import MOST_LINKS, require_few_links
from agentd.inputs.notes import leave_note
from agentd.inputs.positions import Point, read_positions

EARTH_RADIUS_METRES = 6_371_008.8
# Nobody gives a range of so many times the width of the whole field, unless the units differ.
ABSURD_WIDTHS = 20


def read_radio(path: Path, reach: float) -> Topology:
    """For latitudes and longitudes, the range is in metres along the ground."""
    if not reach > 0:
        raise InputError(path, "the radio range is 0", "Give a range in the positions' unit")
    positions = read_positions(path, MOST_AGENTS)
    require_names(positions.names, path)
    if positions.are_degrees:
        links, points = _links_on_earth(positions.points, reach), _projected(positions.points)
    else:
        _refuse_degrees(positions.points, reach, path)
        links, points = _within(positions.points, reach), positions.points
    require_few_links(len(found := list(itertools.islice(links, MOST_LINKS + 1))), path)
    if positions.are_degrees and not found and points[1:]:
        leave_note(path, f"with latitudes and longitudes, the range is {reach:g} metres")
    entries = [Entry(position=point) for point in points]
    return Topology.of(f"radio:{reach:.15g}:{path}", positions.names, found, entries)


def _refuse_degrees(points: Sequence[Point], reach: float, path: Path) -> None:
    """Degrees with a range in metres would link all agents."""
    xs, ys = zip(*points, strict=True)
    width = math.hypot(max(xs) - min(xs), max(ys) - min(ys))
    are_like_degrees = 1 < max(map(abs, (*xs, *ys))) <= 180 and any(x % 1 for x in (*xs, *ys))
    if are_like_degrees and 0 < ABSURD_WIDTHS * width < reach:
        problem = "the range is far beyond the extent of all positions, which look like degrees"
        remedy = "Head the columns latitude and longitude, or else give a range in their own unit"
        raise InputError(path, problem, remedy)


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
