"""Drawing the sensors. It needs the `plot` extra."""

from collections.abc import Sequence

import numpy as np

from agentd.report.figures import drawing
from agentd.report.figures.drawing import HIDDEN, Drawing, Look
from agentd.report.figures.labels import MOST_NAMED_SMALL, name_discs
from agentd.report.figures.style import GREY, MIST, VERMILION
from agentd.report.scenes.elements import blank, held_among, omissions, with_owners
from agentd.results.replay import Moment
from agentd.workloads.picture import Description


def draw(description: Description, moments: Sequence[Moment]) -> Drawing:
    names = description["elements"]
    points = drawing.fitted(np.array(description["positions"], float))
    caption = (
        "Sensors are where the topology puts them."
        if description["surveyed"]
        else "Sensors whose readings are alike are drawn close together."
    )
    caption += omissions(len(names), description["count"], "sensors")
    made = blank("Sensors", caption, moments)
    axes, radius = drawing.plane(made.figure), 0.7 * drawing.radius_for(len(names))
    dots = drawing.discs(points, radius)
    dots.set(facecolor=MIST, edgecolor=GREY, linewidth=0.5)
    if description["explained"]:
        dots.set(
            array=description["explained"],
            cmap="YlGnBu",
            clim=(min(*description["explained"], 0.99), 1),
        )
        words = "variance explained by the final selection"
        scale = made.figure.colorbar(dots, ax=axes, shrink=0.7, aspect=28, label=words)
        scale.ax.spines[:].set_visible(False)
    axes.add_collection(dots)

    awake = Look("none", VERMILION, 1.6)
    rings = drawing.discs(points, radius + 0.012)
    made.add(axes, rings, [HIDDEN, awake], held_among(names), with_owners(description))
    drawing.set_limits(axes, points, radius)
    made.legend({"awake": awake})
    if len(names) <= MOST_NAMED_SMALL:
        name_discs(axes, points, names, radius + 0.012, may_cover=False)
    return made
