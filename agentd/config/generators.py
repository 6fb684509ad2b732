"""Topologies from a word such as `ring:8`, or from positions; and the choice of those or a file."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from agentd.config.bundled import bundled
from agentd.config.topology import (
    MOST_AGENTS,
    Entry,
    Topology,
    import_topology,
    read_topology,
    require_names,
)
from agentd.errors import InputError, suggestion
from agentd.inputs.graphs.graph import MOST_LINKS, require_few_links
from agentd.inputs.notes import leave_note
from agentd.inputs.positions import Location, read_positions
from agentd.maths.arrays import Floats, generator
from agentd.settings import path_from
from agentd.workloads.locality import NEEDS_LOCALITY, Locality

EARTH_RADIUS_METRES = 6_371_008.8
# Nobody gives a range of so many times the width of the whole field, unless the units differ.
ABSURD_WIDTHS = 20


def _read_radio(path: Path, reach: float) -> Topology:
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


def _refuse_degrees(points: Sequence[Location], reach: float, path: Path) -> None:
    """Refuse what looks like degrees with a range in metres, which would link all agents."""
    xs, ys = zip(*points, strict=True)
    width = math.hypot(max(xs) - min(xs), max(ys) - min(ys))
    are_like_degrees = 1 < max(map(abs, (*xs, *ys))) <= 180 and any(x % 1 for x in (*xs, *ys))
    if are_like_degrees and 0 < ABSURD_WIDTHS * width < reach:
        problem = "the range is far beyond the extent of all positions, which look like degrees"
        remedy = "Head the columns latitude and longitude, or else give a range in their own unit"
        raise InputError(path, problem, remedy)


def _links_on_earth(degrees: Sequence[Location], metres: float) -> Iterator[tuple[int, int]]:
    """Link points within this distance along the ground, by comparing chords and not arcs."""
    angles = [(math.radians(x), math.radians(y)) for x, y in degrees]
    points = [
        (math.cos(y) * math.cos(x), math.cos(y) * math.sin(x), math.sin(y)) for x, y in angles
    ]
    return _within(points, 2 * math.sin(min(metres / EARTH_RADIUS_METRES, math.pi) / 2))


def _projected(degrees: Sequence[Location]) -> list[Location]:
    """Convert to metres east and north of the first point, for pictures."""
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
        own = tuple(int(coordinate // reach) for coordinate in point)
        for cell in itertools.product(*((n - 1, n, n + 1) for n in own)):
            near = cells.get(cell, ())
            yield from ((a, b) for b in near if math.dist(point, points[b]) <= reach)
        cells[own].append(a)


Edges = Iterable[tuple[int, int]]
MOST_COMPLETE_AGENTS = 1000


def _ring(n: int) -> Edges:
    return [(a, (a + 1) % n) for a in range(n)]


def _grid(n: int, width: int = 0) -> Edges:
    """Agents are numbered row by row. With no width, the grid is as square as it can be."""
    width = width or math.ceil(math.sqrt(n))
    across = [(a, a + 1) for a in range(n - 1) if (a + 1) % width]
    return across + [(a, a + width) for a in range(n - width)]


def _geometric(points: Floats) -> Edges:
    """Link points within a radius: the threshold √(ln n / πn), or as much more as connects all."""
    n = len(points)

    def squared_from(a: int) -> Floats:
        squared: Floats = ((points - points[a]) ** 2).sum(axis=1)
        return squared

    # Prim's algorithm: the longest link of a minimum spanning tree is the least such radius.
    reach, gaps, joined = math.log(n) / (math.pi * n), squared_from(0), np.arange(n) == 0
    for _ in range(n - 1):
        nearest = int(np.where(joined, np.inf, gaps).argmin())
        reach, joined[nearest] = max(reach, gaps[nearest]), True
        gaps = np.minimum(gaps, squared_from(nearest))
    return [(a, int(b)) for a in range(n) for b in np.flatnonzero(squared_from(a) <= reach)]


_REGULAR: dict[str, Callable[[int], Edges]] = {
    "ring": _ring,
    "path": lambda n: itertools.pairwise(range(n)),
    "star": lambda n: [(0, leaf) for leaf in range(1, n)],
    "complete": lambda n: itertools.combinations(range(n), 2),
    "grid": _grid,
    "directed-ring": _ring,
}
OVERLAP = "overlap"
GENERATORS = (*_REGULAR, "geometric", OVERLAP)


def _overlap(spec: str, locality: Locality | None, place: str, connects: bool) -> Topology:
    """Link the owners that share a term of f. If it `connects`, add the fewest links for that."""
    if spec != OVERLAP:
        remedy = f'Write topology = "{OVERLAP}" in a launch file, with no size'
        raise InputError(place, f"{OVERLAP} takes its agents and links from the workload", remedy)
    if not (locality and locality.overlaps):
        raise InputError(place, f"{OVERLAP} {NEEDS_LOCALITY}", "Use ring, or a file")
    links = list(itertools.islice(locality.overlaps(), MOST_LINKS + 1))
    if len(links) > MOST_LINKS or len(locality.owners) > MOST_AGENTS:
        limits = f"{MOST_AGENTS:,} agents or {MOST_LINKS:,} links"
        raise InputError(place, f"{OVERLAP} would have over {limits}", "Use grid, or a file")
    bare = Topology.of(OVERLAP, locality.owners, links)
    if not connects:
        return bare
    # The added links form a chain, so that no agent gets more than two of them.
    links += itertools.pairwise(bare.numbers[part[0]] for part in bare.components())
    return Topology.of(OVERLAP, locality.owners, links)


def _inner(spec: str) -> str:
    return re.sub("^(largest:|undirected:)+", "", spec)


def takes_owners(spec: str) -> bool:
    """Say whether it is a generator with no size, which makes an agent for each owner."""
    return _inner(spec) in set(GENERATORS) - {OVERLAP}


def is_generator(spec: str) -> bool:
    return _inner(spec).partition(":")[0] in GENERATORS


def needs_data(spec: str) -> bool:
    """Say whether it is a generator that takes its agents from the workload's data."""
    return _inner(spec) in GENERATORS


def load_topology(
    spec: str,
    folder: Path,
    seed: int,
    owners: Sequence[str] | None,
    place: str,
    locality: Locality | None = None,
    connects: bool = True,
) -> Topology:
    """Load a topology from a generator, a file relative to `folder`, or a bundled file.

    `largest:SPEC` keeps the largest component, `radio:RANGE:FILE` links the positions in a table,
    `directed:FILE` reads an edge list or a matrix as arcs, and `undirected:FILE` does the reverse.
    """
    # The other way round, the largest component would be a strongly connected one.
    kind, colon, rest = spec.replace("undirected:largest:", "largest:undirected:").partition(":")
    if colon and kind in ("largest", "undirected"):
        inner = load_topology(rest, folder, seed, owners, place, locality, connects)
        return inner.largest_component() if kind == "largest" else inner.undirected()
    if colon and kind == "directed":
        return import_topology(path_from(folder, rest), directed=True)
    if colon and kind == "radio":
        if not (found := re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]{1,9})?):(.+)", rest)):
            remedy = "Write it like radio:6.5:positions.csv"
            raise InputError(place, f"{spec!r} lacks a range or a file", remedy)
        return _read_radio(path_from(folder, found[2]), float(found[1]))
    if kind == OVERLAP and not (folder / spec).is_file():
        return _overlap(spec, locality, place, connects)
    if kind in GENERATORS and kind != OVERLAP:
        if not colon and owners is None:
            remedy = f"Give a size, as in {kind}:8"
            raise InputError(place, f"with no workload, {kind!r} has no size", remedy)
        n, width = _parse_size(kind, rest, place) if colon else (len(owners or ()) or 1, 0)
        most = MOST_COMPLETE_AGENTS if kind == "complete" else MOST_AGENTS
        if not 1 <= n <= most:
            raise InputError(place, f"{spec!r} has {n:,} agents", f"Give a size from 1 to {most:,}")
        names = owners if owners and not colon else [str(number) for number in range(n)]
        return _generate(spec, names, width, seed)

    path = path_from(folder, spec)
    if path.is_file() or path.suffix or "/" in spec:
        return import_topology(path)
    if spec in (files := bundled("topologies")):
        return read_topology(files[spec])
    problem = f"{spec!r} is neither a generator nor a file"
    raise InputError(place, problem, suggestion(kind, [*GENERATORS, *files]))


def _parse_size(kind: str, size: str, place: str) -> tuple[int, int]:
    """Return the number of agents, and a grid's width."""
    if re.fullmatch(r"[0-9]{1,9}", size):
        return int(size), 0
    if kind == "grid" and (found := re.fullmatch(r"([0-9]{1,9})x([0-9]{1,9})", size)):
        return int(found[1]) * int(found[2]), int(found[1])
    example = "grid:4x4" if kind == "grid" else f"{kind}:8"
    raise InputError(place, f"{size!r} is not a size", f"Write it like {example}")


def _generate(spec: str, names: Sequence[str], width: int, seed: int) -> Topology:
    kind, colon, _ = spec.partition(":")
    entries = []
    if kind == "geometric":
        points = generator(seed, "geometric").random((len(names), 2))
        entries = [Entry(position=(x, y)) for x, y in points.tolist()]
        links = _geometric(points)
    else:
        links = _grid(len(names), width) if width else _REGULAR[kind](len(names))
    return Topology.of(spec, names, links, entries, kind == "directed-ring", numbered=bool(colon))
