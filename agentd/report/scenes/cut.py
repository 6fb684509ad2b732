"""Drawing the cut. It needs the `plot` extra."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.collections import LineCollection

from agentd.maths.arrays import Floats, Mask
from agentd.report.figures import drawing
from agentd.report.figures.drawing import HELD, IDLE, Drawing, Look, layout
from agentd.report.figures.labels import name_discs
from agentd.report.figures.style import GREY, INK, SILVER, VERMILION
from agentd.report.scenes.elements import blank, omissions
from agentd.results.replay import Moment
from agentd.workloads.picture import Description

GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def draw(description: Description, moments: Sequence[Moment]) -> Drawing:
    names, arcs = description["vertices"], [(a, b) for a, b, _ in description["arcs"]]
    caption = (
        "The best cut so far. Red arcs lead from the source's side to the sink's. Of a vertex's"
        " arcs from s and to t, only the larger is drawn."
    )
    caption += omissions(len(arcs), description["count"], "arcs, the widest,")
    made = blank("Cut", caption, moments)
    axes, radius = drawing.plane(made.figure), 0.85 * drawing.radius_for(len(names) + 2)
    points = _sides(len(names), arcs, np.isin(names, moments[-1].decision or []))

    def sides(moment: Moment) -> list[bool]:
        chosen = set(moment.decision or ())
        return [*(name in chosen for name in names), True, False]

    def arc_states(moment: Moment) -> list[bool]:
        near = sides(moment)
        return [moment.decision is not None and near[a] and not near[b] for a, b in arcs]

    ends, is_sparse = [*names, "s", "t"], len(arcs) <= 120
    segments = points[np.array(arcs, int).reshape(-1, 2)]
    crossing = Look("none", VERMILION, 1.4 if is_sparse else 0.8)
    looks = [Look("none", SILVER, 0.8 if is_sparse else 0.25), crossing]
    tips = [f"{ends[a]} → {ends[b]}: {capacity:g}" for a, b, capacity in description["arcs"]]
    made.add(axes, LineCollection(list(segments)), looks, arc_states, tips)
    if is_sparse:
        drawing.add_arrowheads(axes, segments, 0.02, GREY)
    made.add(axes, drawing.discs(points, radius), [IDLE, HELD], sides, ends)
    for (x, y), name, side in zip(points[-2:], "st", (-1, 1), strict=True):
        place = x + side * (radius + 0.025)
        axes.text(place, y, name, size=11, style="italic", ha="center", va="center", color=INK)
    drawing.set_limits(axes, points, radius)
    made.legend({"source's side": HELD, "sink's side": IDLE}, {"cut arc": crossing})
    name_discs(axes, points[:-2], names, radius)
    return made


def _sides(count: int, arcs: list[tuple[int, int]], is_near: Mask) -> Floats:
    """Each side is an oval of evenly spread places, taken so that neighbours tend to be close."""
    from scipy.optimize import linear_sum_assignment  # It is slow to load, and only cuts need it.

    preferred = layout(count, tuple((a, b) for a, b in arcs if max(a, b) < count))
    points = np.array([(0.0, 0.0)] * count + [(-0.5, 0), (0.5, 0)])
    for side, members in ((-1, np.flatnonzero(is_near)), (1, np.flatnonzero(~is_near))):
        turns = np.arange(len(members)) + 0.5
        spiral = np.sqrt(turns / max(len(members), 4)) * np.exp(1j * GOLDEN_ANGLE * turns)
        places = np.column_stack([0.23 * side + 0.18 * spiral.real, 0.46 * spiral.imag])
        _, taken = linear_sum_assignment(preferred[members] @ places.T, maximize=True)
        points[members] = places[taken]
    return points
