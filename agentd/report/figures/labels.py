"""Marks on a time axis, and names that hide neither each other nor what they name.

Room is measured in points on the laid-out figure, so place names when all else has been drawn.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Transform

from agentd.maths.arrays import Floats
from agentd.report.figures.style import GREY, PURPLE, label
from agentd.results.replay import Mark

MOST_NAMED, MOST_NAMED_SMALL = 64, 24
MOST_ROWS, MOST_REPEATS, MOST_MARKS = 4, 14, 300
GAP = 1.5
"""A name has so many points of room around it."""
DISTANCES = (0, 6, 12, 20, 30, 42, 56)
"""A name may be so many points away from its disc."""
# Below, above, right and left read best, and then the corners.
_ANGLES = np.radians([270, 90, 0, 180, *range(45, 360, 90), *np.arange(22.5, 360, 45)])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def width_of(text: str, size: float) -> float:
    font = FontProperties(size=size)
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])


def name_discs(
    axes: Axes, points: Floats, names: Sequence[str], radius: float, may_cover: bool = True
) -> None:
    """Put each name inside its disc if all fit and it is clear, or in the nearest free place.

    With too many, or with no such place, a name shows only under the page's pointer.
    """
    if not 0 < len(names) <= MOST_NAMED:
        return
    size, texts = float(np.clip(radius * 190, 5.5, 9)), [label(name, 16) for name in names]
    to_points = _to_points(axes)
    centres, back = to_points.transform(points), to_points.inverted()
    reach = float(np.ptp(to_points.transform([(0, 0), (radius, 0)])[:, 0]))
    halves = np.array([(width_of(text, size) / 2, 0.45 * size) for text in texts])
    apart = np.linalg.norm(centres[:, None] - centres, axis=2) + np.diag([np.inf] * len(names))
    fit = may_cover and max(map(len, names)) * size * 0.62 <= radius * 520
    room = to_points.transform(np.transpose([axes.get_xlim(), axes.get_ylim()]))

    taken: list[Floats] = []
    # Those in a crowd have the fewest places to choose from.
    for n in np.argsort(np.sort(apart)[:, :3].sum(axis=1), kind="stable"):
        place, others = centres[n], np.delete(centres, n, axis=0)
        is_clear = (_distances(place[None], halves[n], others) >= 0.9 * reach).all()
        if not (fit and is_clear):
            free = _free_places(place, halves[n], reach, others, taken, room)
            if not len(free):
                continue
            place = free[0]
            own, *rest = _distances(place[None], halves[n], np.vstack([centres[n], others]))[0]
            if own > reach + 3 * GAP or min(rest, default=np.inf) < own + 2 * GAP:
                end = np.clip(centres[n], place - halves[n], place + halves[n])
                start = centres[n] + (end - centres[n]) * 0.6 * reach / own
                xs, ys = back.transform([start, end]).T
                axes.plot(xs, ys, color=GREY, lw=0.5, zorder=3.5, scalex=False, scaley=False)
        taken.append(np.array([place, halves[n]]))
        x, y = back.transform(place)
        text = axes.text(x, y, texts[n], size=size, ha="center", va="center_baseline", zorder=4)
        text.set_in_layout(False)


def _name_times(axes: Axes, named: Sequence[tuple[float, str]], size: float, colour: str) -> None:
    """Put each name above the axes, on a stem at its time, in up to MOST_ROWS rows."""
    if not named:
        return
    to_points = _to_points(axes)
    edge, uses = to_points.transform((axes.get_xlim()[1], 0))[0], Counter(n for _, n in named)
    where: dict[str, Any] = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points"}
    placed: list[tuple[float, float, int]] = []
    # Go from the right, so that a stem passes in front of the later names and not through them.
    # The name of a link that flaps comes last, and keeps to one row.
    for t, name in sorted(named, key=lambda pair: (uses[pair[1]] > MOST_REPEATS, -pair[0])):
        x, width = to_points.transform((t, 0))[0], width_of(label(name), size) + 3 * GAP
        is_turned = x + width > edge
        left = x - width * is_turned
        used = {row for a, b, row in placed if a < left + width and left < b}
        rows = range(1 if uses[name] > MOST_REPEATS else MOST_ROWS)
        if free := [row for row in rows if row not in used]:
            row = next((row for row in free if row > max(used, default=-1)), free[0])
            placed.append((left, left + width, row))
            foot, rise = (t, 1), 2 + 1.25 * size * row
            stem = {"arrowstyle": "-", "color": colour, "lw": 0.6, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", foot, (0, rise + 0.8 * size), arrowprops=stem, **where)
            axes.annotate(
                label(name),
                foot,
                (-GAP if is_turned else GAP, rise),
                ha="right" if is_turned else "left",
                size=size,
                color=colour,
                bbox={"fc": "white", "lw": 0, "pad": 0},
                zorder=4,
                **where,
            )


def _to_points(axes: Axes) -> Transform:
    figure = cast(Figure, axes.figure)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    axes.apply_aspect()
    return cast(Transform, axes.transData.frozen()) + Affine2D().scale(72 / figure.dpi)


def _free_places(
    centre: Floats, half: Floats, reach: float, others: Floats, taken: list[Floats], room: Floats
) -> Floats:
    """Return free places for the middle of a name of this half width and height, best first."""
    corners = np.clip(2 * _DIRECTIONS, -1, 1) * half
    places = np.vstack([centre + _DIRECTIONS * (reach + GAP + d) + corners for d in DISTANCES])
    clearance = _distances(places, half, others).min(axis=1, initial=np.inf) - reach
    is_free = (clearance >= GAP / 2) & (
        (room[0] <= places - half) & (places + half <= room[1])
    ).all(1)
    for middle, other_half in taken:
        is_free &= (np.abs(places - middle) >= half + other_half + (2 * GAP, GAP)).any(axis=1)
    # A name that touches another disc could be taken for that one's.
    costs = np.repeat(DISTANCES, len(_DIRECTIONS)) + 8 * (clearance < 3 * GAP)
    best: Floats = places[is_free][np.argsort(costs[is_free], kind="stable")]
    return best


def _distances(places: Floats, half: Floats, points: Floats) -> Floats:
    """Return the distances from a box at each place to each point."""
    beyond = np.maximum(np.abs(places[:, None] - points) - half, 0)
    distances: Floats = np.linalg.norm(beyond, axis=2)
    return distances


def draw_faults(axes: Axes, marks: Sequence[Mark], colour: str, width: float = 0.8) -> None:
    # A link that flaps must not hide the curves.
    alpha = max(min(1, MOST_REPEATS / max(len(_times(marks, "fault")), 1)), 0.15)
    across = axes.get_xaxis_transform()
    for kind, dashes, name in (("fault", "-", "fault"), ("heal", "--", "fault ends")):
        if times := _times(marks, kind):
            look = {"color": colour, "lw": width, "ls": dashes, "alpha": alpha, "zorder": 1.8}
            axes.vlines(times, 0, 1, transform=across, label=name, **look)  # type: ignore[arg-type]


def name_faults(axes: Axes, marks: Sequence[Mark], colour: str, size: float = 8) -> None:
    faults = [mark for mark in marks if mark.kind == "fault"]
    names = dict.fromkeys(mark.label for mark in faults)
    # Each name is thinned by itself, so that one kill is not lost among a thousand losses.
    kinds = ([mark for mark in faults if mark.label == name] for name in names)
    named = [(t, some[0].label) for some in kinds for t in _times(some, "fault")]
    _name_times(axes, named, size, colour)


def draw_ticks(axes: Axes, marks: Sequence[Mark]) -> None:
    across = axes.get_xaxis_transform()
    for kind, height, sign, colour, name in (
        ("view", 0.025, "^", GREY, "new view"),
        ("detour", 0.975, "v", PURPLE, "detour"),
    ):
        if times := _times(marks, kind):
            heights = [height] * len(times)
            axes.plot(times, heights, sign, ms=4.5, c=colour, transform=across, label=name)


def _times(marks: Sequence[Mark], kind: str) -> list[float]:
    times = [mark.t for mark in marks if mark.kind == kind]
    return times[:: len(times) // MOST_MARKS + 1]
