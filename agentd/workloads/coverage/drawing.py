"""Drawing the robots. Needs the `plot` extra."""

from collections.abc import Sequence

import numpy as np

from agentd.figures import drawing, style
from agentd.figures.drawing import DOWN, HIDDEN, Drawing, Look
from agentd.figures.frame import Frame
from agentd.figures.style import BLUE, SILVER
from agentd.maths.arrays import Floats
from agentd.workloads.drawing import blank
from agentd.workloads.picture import Description


def draw(description: Description, frames: Sequence[Frame]) -> Drawing:
    free = np.array([[cell == "." for cell in row] for row in description["map"]])
    block, radius = int(description["block"]), int(description["radius"])
    caption = "Where the robots are, and the cells that they see."
    made = blank("Robots", caption + f" A square is {block} × {block} cells." * (block > 1), frames)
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

    visited = sorted({(x // block, y // block) for f in frames for x, y in f.positions.values()})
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
