"""Drawing a ground set, and what all workloads' drawings share. It needs the `plot` extra."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from agentd.report.figures import drawing
from agentd.report.figures.drawing import HELD, SQUARE_INCHES, Drawing, Look
from agentd.report.figures.style import MIST, SILVER, label
from agentd.results.replay import Moment
from agentd.workloads.picture import Description

EMPTY = Look(MIST, "#ffffff", 0.6)


def draw(description: Description, moments: Sequence[Moment]) -> Drawing:
    names = description["elements"]
    caption = "The ground set, in the order of the input."
    caption += omissions(len(names), description["count"], "elements")
    made = blank("Selection", caption, moments)
    columns = math.ceil(math.sqrt(len(names) / 1.4))
    rows, places = np.divmod(np.arange(len(names)), columns)
    centres, axes = np.column_stack([places, -0.7 * rows]), drawing.plane(made.figure)
    boxes = drawing.boxes(centres, 0.9, 0.6)
    made.add(axes, boxes, [EMPTY, HELD], held_among(names), with_owners(description))
    axes.autoscale()
    size = min(9, 60 / columns)
    for (x, y), name in zip(centres, names if size >= 5 else (), strict=False):
        shown = label(name, int(440 / columns / size))
        axes.text(x, y, shown, size=size, ha="center", va="center_baseline")
    made.legend({"held": HELD, "not held": Look(MIST, SILVER)})
    return made


def blank(title: str, caption: str, moments: Sequence[Moment]) -> Drawing:
    return Drawing("workload", title, caption, Figure(SQUARE_INCHES), moments[-1])


def held_among(names: list[str]) -> Callable[[Moment], list[bool]]:
    return lambda moment: list(map(frozenset(moment.held).__contains__, names))


def with_owners(description: Description) -> list[str]:
    pairs = zip(description["elements"], description["owners"], strict=True)
    return [name if name == owner else f"{name}, of agent {owner}" for name, owner in pairs]


def omissions(shown: int, count: int, things: str) -> str:
    return f" Only {shown:,} of the {count:,} {things} are drawn." if shown < count else ""
