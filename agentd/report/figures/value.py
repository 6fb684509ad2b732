"""The value through time, against the bound and the baselines."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agentd.maths.arrays import Floats
from agentd.report.figures import style
from agentd.report.figures.drawing import Drawing
from agentd.report.replay import Mark, averages
from agentd.report.story import Story

# Beyond so many values, they are drawn as their range in each slice of time, with their average.
MOST_STEPS = 300
SLICES = 240
MOST_MARKS, MOST_LABELS = 300, 14
MARGIN = 0.012
"""Of the run's length, on each side of the time axis. The page's cursor counts on it."""


def value(story: Story) -> Drawing | None:
    points = story.replay.points
    if not points:
        return None
    is_online = any(event["event"] == "reading" for event in story.events)
    caption = (
        "The agents' own readings of f, trials included."
        if is_online
        else "The value of each step and each decision, as the agents computed it."
    ) + " Where the agents are parted, it is that of the largest view."
    figure = Figure((9.8, 3.1))
    axes = figure.add_subplot(xlabel="seconds", ylabel="value")
    axes.patch.set_gid("time-axis")
    axes.set_xlim(-MARGIN * story.end, (1 + MARGIN) * story.end)
    axes.margins(y=0.12)
    axes.grid(axis="y")

    times, values, bounds = np.array(points, float).T
    if len(points) > MOST_STEPS:
        edges = np.linspace(times[0], story.end, SLICES + 1)
        low, high = _ranges(times, values, edges)
        middles = (edges[:-1] + edges[1:]) / 2
        axes.fill_between(middles, low, high, color=style.PALE_BLUE, lw=0, label="range of values")
        axes.plot(middles, averages(points, edges), color=style.BLUE, label="time average")
    else:
        _steps(axes, times, values, story.end, style.BLUE, "value")
    if np.isfinite(bounds).any():
        every = len(times) // MOST_STEPS + 1
        kept = slice((len(times) - 1) % every, None, every)
        _steps(axes, times[kept], bounds[kept], story.end, style.GREEN, "bound on the optimum")
    for name, level in story.result["baselines"].items():
        dashes, words = style.BASELINE_DASHES[name], style.BASELINE_NAMES[name]
        axes.axhline(level, color=style.INK, ls=dashes, lw=0.9, label=words)
        axes.update_datalim([(0, level)])
    axes.autoscale(axis="y")
    _draw_marks(axes, story.replay.marks, story.end)
    figure.legend(loc="outside lower center", ncols=8)
    return Drawing("value", "Value", caption, figure, story.frames[-1])


def _steps(axes: Axes, times: Floats, values: Floats, end: float, colour: str, name: str) -> None:
    axes.step(
        np.append(times, end),
        np.append(values, values[-1]),
        where="post",
        color=colour,
        label=name,
        marker="o" if len(times) <= 60 else "",
        markersize=4,
        markevery=slice(len(times)),
        zorder=3 if colour == style.BLUE else 2,
    )


def _ranges(times: Floats, values: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value in each slice, counting the one that it begins with."""
    firsts = np.searchsorted(times, edges, "right") - 1
    slices = [values[first : last + 1] for first, last in pairwise(firsts)]
    return np.array([one.min() for one in slices]), np.array([one.max() for one in slices])


def _draw_marks(axes: Axes, marks: Sequence[Mark], end: float) -> None:
    """Faults are lines, with their names above if there is room. New views are ticks below."""
    marks, across = marks[:: len(marks) // MOST_MARKS + 1], axes.get_xaxis_transform()
    for kind, dashes, name in (("fault", "-", "fault"), ("heal", "--", "fault ends")):
        if times := [mark.t for mark in marks if mark.kind == kind]:
            look = {"color": style.VERMILION, "linewidth": 0.8, "linestyle": dashes}
            axes.vlines(times, 0, 1, transform=across, label=name, **look)  # type: ignore[arg-type]
    if times := [mark.t for mark in marks if mark.kind == "view"]:
        axes.plot(
            times,
            [0.025] * len(times),
            "^",
            ms=4.5,
            c=style.ORANGE,
            transform=across,
            label="new view",
        )

    free_from = 0.0
    for mark in [mark for mark in marks if mark.kind == "fault"][:MOST_LABELS]:
        if mark.t >= free_from:
            axes.text(mark.t, 1.02, mark.label, size=8, color=style.VERMILION, transform=across)
            free_from = mark.t + 0.009 * end * (len(mark.label) + 1)
