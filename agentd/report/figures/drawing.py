"""A figure that can be replayed.

Whatever changes during a run is a layer: shapes that stay in place, each with one of a few looks
at each moment. A saved figure has the looks of the last moment, and the page's slider shows others.
"""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PatchCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from agentd.maths.arrays import Floats, generator
from agentd.maths.embedding import embed
from agentd.report.figures.style import BLUE, GREY, SKY, VERMILION
from agentd.results.replay import Moment

SQUARE_INCHES = 4.9, 4.7
MOST_FOR_SPRING_LAYOUT = 400


class Look(NamedTuple):
    fill: str
    edge: str
    width: float = 0.8


IDLE, HELD, HIDDEN = Look("#ffffff", GREY), Look(SKY, BLUE, 1.3), Look("none", "none", 0)
DOWN = Look(VERMILION, VERMILION)


class Layer(NamedTuple):
    id: str
    looks: Sequence[Look]
    states: Callable[[Moment], Iterable[int]]
    """This returns the number of each shape's look."""
    tips: Sequence[str]


@dataclass
class Drawing:
    name: str
    title: str
    caption: str
    figure: Figure
    last: Moment
    layers: list[Layer] = field(default_factory=list)

    def add(
        self,
        axes: Axes,
        shapes: Collection,
        looks: Sequence[Look],
        states: Callable[[Moment], Iterable[int]],
        tips: Sequence[str] = (),
    ) -> None:
        layer = Layer(f"{self.name}-{len(self.layers)}", looks, states, tips)
        self.layers.append(layer)
        # One look too many keeps matplotlib from writing a lone shape as a marker.
        now = [*(looks[int(state)] for state in states(self.last)), looks[0], looks[0]]
        # These must be lists, since matplotlib 3.8 takes a pair for a colour and its opacity.
        fills, edges, widths = map(list, zip(*now, strict=True))
        shapes.set(gid=layer.id, facecolor=fills, edgecolor=edges, linewidth=widths)
        axes.add_collection(shapes)

    def legend(self, discs: Mapping[str, Look], lines: Mapping[str, Look] | None = None) -> None:
        handles = [
            *(
                Line2D([], [], ls="", marker="o", ms=7, mfc=fill, mec=edge, mew=width)
                for fill, edge, width in discs.values()
            ),
            *(Line2D([], [], color=look.edge, lw=look.width) for look in (lines or {}).values()),
        ]
        names = [*discs, *(lines or {})]
        columns = len(names) if len(names) <= 4 else 3
        self.figure.legend(
            handles, names, loc="outside lower center", ncols=columns, handlelength=1.2
        )


def plane(figure: Figure, *position: int) -> Axes:
    """Add bare axes that have one scale for x and y."""
    axes: Axes = figure.add_subplot(*position, aspect="equal")
    axes.set_axis_off()
    axes.margins(0.04)
    return axes


def fitted(points: Floats) -> Floats:
    """Centre the points, and scale them so that the longer side is 1."""
    low, high = points.min(axis=0), points.max(axis=0)
    scaled: Floats = (points - (low + high) / 2) / ((high - low).max() or 1)
    return scaled


def radius_for(count: int) -> float:
    return float(np.clip(0.15 / np.sqrt(count), 0.003, 0.06))


def discs(points: Floats, radius: float) -> PatchCollection:
    return PatchCollection([Circle((x, y), radius) for x, y in points], zorder=3)


def boxes(centres: Floats, width: float = 1, height: float = 1) -> PolyCollection:
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * (width / 2, height / 2)
    return PolyCollection(list(centres.reshape(-1, 1, 2) + corners))


def set_limits(axes: Axes, points: Floats, radius: float) -> None:
    reach = np.maximum(np.abs(points).max(axis=0), 0.25) + radius + 0.045
    axes.set(xlim=(-reach[0], reach[0]), ylim=(-reach[1], reach[1]))


def add_arrowheads(axes: Axes, segments: Floats, size: float, colour: str) -> None:
    """Put each head a little past the middle, so that opposite arcs keep theirs apart."""
    tails, spans = segments[:, 0], segments[:, 1] - segments[:, 0]
    along = size * spans / np.maximum(np.linalg.norm(spans, axis=1, keepdims=True), 1e-12)
    across, base = along[:, ::-1] * (0.38, -0.38), tails + 0.55 * spans - along / 2
    heads = np.stack([base + along, base + across, base - across], axis=1)
    axes.add_collection(PolyCollection(list(heads), facecolor=colour, linewidth=0, zorder=2))


@functools.lru_cache(maxsize=4)
def layout(count: int, pairs: tuple[tuple[int, int], ...]) -> Floats:
    """Place the vertices so that distances follow hops, and a grid or first link lies level."""
    graph = nx.empty_graph(count)
    graph.add_edges_from(pairs)
    if count > MOST_FOR_SPRING_LAYOUT:
        return np.array(list(nx.spectral_layout(graph).values()))
    if len(pairs) >= count * (count - 1) / 2 or not pairs:
        points = np.exp(2j * np.pi * np.arange(count) / count)
    else:
        hops = nx.floyd_warshall_numpy(graph)
        hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
        start = embed(hops**2) + generator("layout").normal(0, 0.005, (count, 2))
        distances = {a: dict(enumerate(row)) for a, row in enumerate(hops)}
        placed = nx.kamada_kawai_layout(graph, distances, dict(enumerate(start)))
        points = np.array(list(placed.values())) @ (1, 1j)
    spans = np.array([points[b] - points[a] for a, b in pairs] or [1])
    alignment = np.exp(4j * np.angle(spans)).mean()
    points *= np.exp(
        -1j * (np.angle(alignment) / 4 if abs(alignment) > 0.5 else np.angle(spans[0]))
    )
    return np.column_stack([points.real, points.imag])
