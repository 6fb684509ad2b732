"""Drawing the robots. It needs the `plot` extra."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from agentd.maths.arrays import Floats
from agentd.report.figures import drawing, style
from agentd.report.figures.drawing import DOWN, HIDDEN, Drawing, Look
from agentd.report.figures.style import BLUE, SILVER
from agentd.report.scenes.elements import blank
from agentd.results.replay import Moment
from agentd.workloads.picture import Description

MOST_LINKS = 6000
LINK = Look("none", style.PURPLE, 1.0)

Segment = tuple[tuple[int, int], tuple[int, int]]


def draw(description: Description, moments: Sequence[Moment]) -> Drawing:
    free = np.array([[cell == "." for cell in row] for row in description["map"]])
    block, radius = int(description["block"]), int(description["radius"])
    caption = "Where the robots are, and the cells that they see."
    caption += f" A square is {block} × {block} cells." if block > 1 else ""
    made = blank("Robots", caption, moments)
    axes = made.figure.add_subplot(aspect="equal", xlabel="x", ylabel="y")

    def cell_states(moment: Moment) -> list[int]:
        seen = np.zeros_like(free)
        for robot in moment.positions.keys() - moment.down:
            x, y = (
                slice(max(middle - radius, 0) // block, (middle + radius) // block + 1)
                for middle in moment.positions[robot]
            )
            seen[y, x] = True
        return list(np.where(free, seen, 2).ravel().tolist())

    def squares(moment: Moment, are_down: bool) -> set[tuple[int, int]]:
        places = (at for name, at in moment.positions.items() if (name in moment.down) == are_down)
        return {(x // block, y // block) for x, y in places}

    def robot_states(moment: Moment) -> list[int]:
        living, dead = squares(moment, False), squares(moment, True)
        return [1 if square in living else 2 * (square in dead) for square in visited]

    def centres(points: object) -> Floats:
        corners: Floats = np.array(points, float).reshape(-1, 2) * block
        return corners + (block - 1) / 2

    positions = (position for moment in moments for position in moment.positions.values())
    visited = sorted({(x // block, y // block) for x, y in positions})
    gap, robot = min(1.0, 14 / max(free.shape)), Look(BLUE, "#ffffff", 0.4)
    ground = [Look(fill, "#ffffff", gap) for fill in (style.UNSEEN, style.SEEN, style.OBSTACLE)]
    cells = drawing.boxes(centres(np.argwhere(np.ones_like(free))[:, ::-1]), block, block)
    made.add(axes, cells, ground, cell_states)
    radio = description.get("radio_range")
    if radio:
        _add_links(made, axes, moments, radio)
    size = block * (0.3 if max(free.shape) <= 16 else 0.42)
    made.add(axes, drawing.discs(centres(visited), size), [HIDDEN, robot, DOWN], robot_states)
    height, width = np.array(free.shape) * block - 0.5
    axes.set(xlim=(-0.5, width), ylim=(height, -0.5))
    axes.locator_params(integer=True)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    keys = {"robot": robot, "seen": ground[1], "unseen": ground[0]._replace(edge=SILVER)}
    made.legend(
        keys | ({} if free.all() else {"obstacle": ground[2]}),
        {"radio link": LINK} if radio else {},
    )
    return made


def _add_links(made: Drawing, axes: Axes, moments: Sequence[Moment], radio: float) -> None:
    def segments(moment: Moment) -> set[Segment]:
        at = {name: place for name, place in moment.positions.items() if name not in moment.down}
        ends = ((at[a], at[b]) for a, b in moment.linked if a in at and b in at)
        return {(a, b) for a, b in ends if a < b and math.dist(a, b) <= radio}

    # A moment has all its links or none, so that a gap in the picture is one in the network.
    drawn, since = set[Segment](), moments[-1].t
    for moment in reversed(moments):
        if len(more := drawn | segments(moment)) > MOST_LINKS and drawn:
            made.caption += f" Radio links are drawn from {since:.1f} s on."
            break
        drawn, since = more, moment.t
    shapes = sorted(drawn)

    def states(moment: Moment) -> list[bool]:
        return list(map((segments(moment) if moment.t >= since else set()).__contains__, shapes))

    made.add(axes, LineCollection(shapes, zorder=2), [HIDDEN, LINK], states)
