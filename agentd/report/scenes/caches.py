"""Drawing the caches. It needs the `plot` extra."""

import math
from collections.abc import Sequence

import numpy as np

from agentd.report.figures import drawing
from agentd.report.figures.drawing import Drawing, Look
from agentd.report.figures.style import BLUE, MIST, label
from agentd.report.scenes.elements import blank, held_among, omissions
from agentd.results.replay import Moment
from agentd.workloads.picture import Description

MOST_TICKS = 26


def draw(description: Description, moments: Sequence[Moment]) -> Drawing:
    rows, files = description["caches"], description["files"]
    names = [f"{cache}/{file}" for cache in rows for file in files]
    caption = "A row for each cache, filled where it holds the file."
    caption += omissions(len(names), description["count"], "pairs")
    made = blank("Caches", caption, moments)
    axes = made.figure.add_subplot(xlabel="file", ylabel="cache")
    cells = drawing.boxes(np.argwhere(np.ones((len(rows), len(files))))[:, ::-1].astype(float))
    gap = min(2.0, 25 / max(len(rows), len(files)))
    looks = [Look(MIST, "#fff", gap), Look(BLUE, "#fff", gap)]
    made.add(axes, cells, looks, held_among(names), names)
    axes.set(xlim=(-0.5, len(files) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    axes.set_box_aspect(float(np.clip(len(rows) / len(files), 0.3, 1)))
    for axis, words in ((axes.xaxis, files), (axes.yaxis, rows)):
        ticks = range(0, len(words), math.ceil(len(words) / MOST_TICKS))
        axis.set_ticks(ticks, [label(words[n], 16) for n in ticks])
    axes.tick_params(length=0)
    axes.tick_params("x", labelrotation=90 * (sum(map(len, files)) > 36))
    axes.spines[:].set_visible(False)
    return made
