"""A picture for each kind of scene."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment

from agentd.maths.arrays import Floats, Mask
from agentd.report.figures import drawing, style
from agentd.report.figures.drawing import HELD, HIDDEN, IDLE, SQUARE_INCHES, Drawing, Look
from agentd.report.figures.network import DOWN, layout
from agentd.report.figures.style import BLUE, GREY, INK, MIST, SILVER, VERMILION, label
from agentd.report.replay import Frame
from agentd.report.scene import Scene
from agentd.report.story import Story

EMPTY = Look(MIST, "#ffffff", 0.6)
MOST_TICKS = 26
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def picture(story: Story) -> Drawing | None:
    scene = story.result.get("scene")
    return PICTURES[scene["kind"]](scene, story) if scene and scene["kind"] in PICTURES else None


def sensors(scene: Scene, story: Story) -> Drawing:
    names, points = scene["elements"], drawing.fitted(np.array(scene["positions"], float))
    caption = (
        "Sensors are where the topology puts them."
        if scene["surveyed"]
        else "Sensors whose readings are alike are drawn close together."
    )
    made = _begin("Sensors", caption + _some(len(names), scene["count"], "sensors"), story)
    axes, radius = drawing.plane(made.figure), 0.7 * drawing.radius_for(len(names))
    dots = drawing.discs(points, radius)
    dots.set(facecolor=MIST, edgecolor=GREY, linewidth=0.5)
    if scene["explained"]:
        dots.set(array=scene["explained"], cmap="YlGnBu", clim=(min(*scene["explained"], 0.99), 1))
        words = "variance explained by the final selection"
        scale = made.figure.colorbar(dots, ax=axes, shrink=0.7, aspect=28, label=words)
        scale.ax.spines[:].set_visible(False)
    axes.add_collection(dots)

    awake = Look("none", VERMILION, 1.6)
    rings = drawing.discs(points, radius + 0.012)
    made.add(axes, rings, [HIDDEN, awake], _holding(names), _owned(scene))
    if len(names) <= drawing.MOST_NAMED_SMALL:
        drawing.name_discs(axes, points, names, radius + 0.008, may_cover=False)
    drawing.frame_around(axes, points, radius)
    made.legend({"awake": awake})
    return made


def elements(scene: Scene, story: Story) -> Drawing:
    names = scene["elements"]
    caption = "The ground set, in the order of the input."
    made = _begin("Selection", caption + _some(len(names), scene["count"], "elements"), story)
    columns = math.ceil(math.sqrt(len(names) / 1.4))
    rows, places = np.divmod(np.arange(len(names)), columns)
    centres, axes = np.column_stack([places, -0.7 * rows]), drawing.plane(made.figure)
    made.add(axes, drawing.boxes(centres, 0.9, 0.6), [EMPTY, HELD], _holding(names), _owned(scene))
    axes.autoscale()
    size = min(9, 60 / columns)
    for (x, y), name in zip(centres, names if size >= 5 else (), strict=False):
        shown = label(name, int(440 / columns / size))
        axes.text(x, y, shown, size=size, ha="center", va="center_baseline")
    made.legend({"held": HELD, "not held": Look(MIST, SILVER)})
    return made


def caches(scene: Scene, story: Story) -> Drawing:
    rows, files = scene["caches"], scene["files"]
    names = [f"{cache}/{file}" for cache in rows for file in files]
    caption = "A row for each cache, filled where it holds the file."
    made = _begin("Caches", caption + _some(len(names), scene["count"], "pairs"), story)
    axes = made.figure.add_subplot(xlabel="file", ylabel="cache")
    cells = drawing.boxes(np.argwhere(np.ones((len(rows), len(files))))[:, ::-1].astype(float))
    gap = min(2.0, 25 / max(len(rows), len(files)))
    made.add(
        axes, cells, [Look(MIST, "#fff", gap), Look(BLUE, "#fff", gap)], _holding(names), names
    )
    axes.set(xlim=(-0.5, len(files) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    axes.set_box_aspect(float(np.clip(len(rows) / len(files), 0.3, 1)))
    for axis, words in ((axes.xaxis, files), (axes.yaxis, rows)):
        ticks = range(0, len(words), math.ceil(len(words) / MOST_TICKS))
        axis.set_ticks(ticks, [label(words[n], 16) for n in ticks])
    axes.tick_params(length=0)
    axes.tick_params("x", labelrotation=90 * (sum(map(len, files)) > 36))
    axes.spines[:].set_visible(False)
    return made


def grid(scene: Scene, story: Story) -> Drawing:
    free = np.array([[cell == "." for cell in row] for row in scene["map"]])
    block, radius = int(scene["block"]), int(scene["radius"])
    caption = "Where the robots are, and the cells that they see."
    made = _begin("Robots", caption + f" A square is {block} × {block} cells." * (block > 1), story)
    axes = made.figure.add_subplot(aspect="equal", xlabel="x", ylabel="y")

    def cell_states(frame: Frame) -> list[int]:
        seen = np.zeros_like(free)
        for robot in frame.positions.keys() - frame.down:
            x, y = (
                slice(max(middle - radius, 0) // block, (middle + radius) // block + 1)
                for middle in frame.positions[robot]
            )
            seen[y, x] = True
        return list(np.where(free, seen, 2).ravel().tolist())

    def squares(frame: Frame, are_down: bool) -> set[tuple[int, int]]:
        places = (at for name, at in frame.positions.items() if (name in frame.down) == are_down)
        return {(x // block, y // block) for x, y in places}

    def robot_states(frame: Frame) -> list[int]:
        living, dead = squares(frame, False), squares(frame, True)
        return [1 if square in living else 2 * (square in dead) for square in visited]

    def centres(points: object) -> Floats:
        corners: Floats = np.array(points, float).reshape(-1, 2) * block
        return corners + (block - 1) / 2

    visited = sorted(
        {(x // block, y // block) for f in story.frames for x, y in f.positions.values()}
    )
    gap, robot = min(1.0, 14 / max(free.shape)), Look(BLUE, "#ffffff", 0.4)
    ground = [Look(fill, "#ffffff", gap) for fill in (style.UNSEEN, style.SEEN, style.OBSTACLE)]
    cells = drawing.boxes(centres(np.argwhere(np.ones_like(free))[:, ::-1]), block, block)
    made.add(axes, cells, ground, cell_states)
    size = block * (0.3 if max(free.shape) <= 16 else 0.42)
    made.add(axes, drawing.discs(centres(visited), size), [HIDDEN, robot, DOWN], robot_states)
    height, width = np.array(free.shape) * block - 0.5
    axes.set(xlim=(-0.5, width), ylim=(height, -0.5))
    axes.locator_params(integer=True)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    keys = {"robot": robot, "seen": ground[1], "unseen": ground[0]._replace(edge=SILVER)}
    made.legend(keys | ({} if free.all() else {"obstacle": ground[2]}))
    return made


def cut(scene: Scene, story: Story) -> Drawing:
    names, arcs = scene["vertices"], [(a, b) for a, b, _ in scene["arcs"]]
    caption = (
        "The best cut so far. Red arcs lead from the source's side to the sink's. Of a vertex's"
        " arcs from s and to t, only the larger is drawn."
    )
    made = _begin("Cut", caption + _some(len(arcs), scene["count"], "arcs, the widest,"), story)
    axes, radius = drawing.plane(made.figure), 0.85 * drawing.radius_for(len(names) + 2)
    points = _sides(len(names), arcs, np.isin(names, story.frames[-1].decision or []))

    def sides(frame: Frame) -> list[bool]:
        chosen = set(frame.decision or ())
        return [*(name in chosen for name in names), True, False]

    def arc_states(frame: Frame) -> list[bool]:
        near = sides(frame)
        return [frame.decision is not None and near[a] and not near[b] for a, b in arcs]

    ends, is_sparse = [*names, "s", "t"], len(arcs) <= 120
    segments = points[np.array(arcs, int).reshape(-1, 2)]
    crossing = Look("none", VERMILION, 1.4 if is_sparse else 0.8)
    looks = [Look("none", SILVER, 0.8 if is_sparse else 0.25), crossing]
    tips = [f"{ends[a]} → {ends[b]}: {capacity:g}" for a, b, capacity in scene["arcs"]]
    made.add(axes, LineCollection(list(segments)), looks, arc_states, tips)
    if is_sparse:
        drawing.add_arrowheads(axes, segments, 0.02, GREY)
    made.add(axes, drawing.discs(points, radius), [IDLE, HELD], sides, ends)
    drawing.name_discs(axes, points[:-2], names, radius)
    for (x, y), name, side in zip(points[-2:], "st", (-1, 1), strict=True):
        place = x + side * (radius + 0.025)
        axes.text(place, y, name, size=11, style="italic", ha="center", va="center", color=INK)
    drawing.frame_around(axes, points, radius)
    made.legend({"source's side": HELD, "sink's side": IDLE}, {"cut arc": crossing})
    return made


def _sides(count: int, arcs: list[tuple[int, int]], is_near: Mask) -> Floats:
    """Each side is an oval of evenly spread seats, taken so that neighbours tend to be close."""
    wishes = layout(count, tuple((a, b) for a, b in arcs if max(a, b) < count))
    points = np.array([(0.0, 0.0)] * count + [(-0.5, 0), (0.5, 0)])
    for side, members in ((-1, np.flatnonzero(is_near)), (1, np.flatnonzero(~is_near))):
        turns = np.arange(len(members)) + 0.5
        spiral = np.sqrt(turns / max(len(members), 4)) * np.exp(1j * GOLDEN_ANGLE * turns)
        seats = np.column_stack([0.23 * side + 0.18 * spiral.real, 0.46 * spiral.imag])
        _, taken = linear_sum_assignment(wishes[members] @ seats.T, maximize=True)
        points[members] = seats[taken]
    return points


def _begin(title: str, caption: str, story: Story) -> Drawing:
    return Drawing("workload", title, caption, Figure(SQUARE_INCHES), story.frames[-1])


def _holding(names: list[str]) -> Callable[[Frame], list[bool]]:
    return lambda frame: list(map(frozenset(frame.held).__contains__, names))


def _owned(scene: Scene) -> list[str]:
    pairs = zip(scene["elements"], scene["owners"], strict=True)
    return [name if name == owner else f"{name}, of agent {owner}" for name, owner in pairs]


def _some(shown: int, count: int, things: str) -> str:
    return f" Only {shown:,} of the {count:,} {things} are drawn." * (shown < count)


PICTURES = {draw.__name__: draw for draw in (sensors, elements, caches, grid, cut)}
