"""The value through time and what was really held, against the bound and the baselines."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agentd.dashboard.marks import draw_faults, draw_ticks, name_faults
from agentd.dashboard.recording import Recording
from agentd.figures import style
from agentd.figures.drawing import Drawing
from agentd.maths.arrays import Floats
from agentd.results.replay import averages
from agentd.results.series import SLICES, Series, ranges

# Beyond so many values, they are drawn as their range in each slice of time, with their average.
MOST_STEPS = 300
MARGIN = 0.012
"""Of the run's length, on each side of the time axis. The page's cursor counts on it."""


def value(recording: Recording) -> Drawing | None:
    points = recording.replay.points
    if not points:
        return None
    is_online = recording.is_online
    caption = (
        "The agents' own readings of f, trials included."
        if is_online
        else "The value of each step and each decision, as the agents computed it."
    ) + " Where the agents are parted, it is that of the largest view."
    caption += " Orange is what was really held: "
    caption += "its f with all agents' shares, and below " * bool(recording.held_values)
    caption += "the number of elements."
    figure = Figure((9.8, 3.9))
    axes, below = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    axes.set_ylabel("value")
    below.set_xlabel("seconds")
    axes.patch.set_gid("time-axis")
    below.patch.set_gid("count-axis")
    axes.set_xlim(-MARGIN * recording.end, (1 + MARGIN) * recording.end)
    axes.margins(y=0.12)
    axes.use_sticky_edges = False
    axes.grid(axis="y")

    times, values, bounds = np.array(points, float).T
    name = "readings" if is_online else "value"
    if len(points) > MOST_STEPS:
        edges = np.linspace(times[0], recording.end, SLICES + 1)
        low, high = ranges(times, values, edges)
        middles = (edges[:-1] + edges[1:]) / 2
        axes.plot(middles, averages(points, edges), color=style.BLUE, label=name)
        axes.fill_between(middles, low, high, color=style.PALE_BLUE, lw=0, label="range")
    else:
        _steps(axes, times, values, recording.end, style.BLUE, name)
    if recording.held_values:
        _draw_held(axes, recording.held_values, recording.end, "really held")
    if recording.held_counts["t"]:
        _draw_counts(below, recording.held_counts, recording.end)
    if np.isfinite(bounds).any():
        every = len(times) // MOST_STEPS + 1
        kept = slice((len(times) - 1) % every, None, every)
        _steps(axes, times[kept], bounds[kept], recording.end, style.GREEN, "bound on the optimum")
    for name, level in recording.result["baselines"].items():
        axes.axhline(level, label=style.BASELINE_NAMES.get(name, name), **style.baseline_look(name))
        axes.update_datalim([(0, level)])
    axes.autoscale(axis="y")
    draw_faults(axes, recording.faults, style.VERMILION)
    draw_ticks(axes, recording.replay.marks)
    figure.legend(loc="outside lower center", ncols=6)
    name_faults(axes, recording.faults, style.VERMILION)
    return Drawing("value", "Value", caption, figure, recording.frames[-1])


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


def _draw_held(axes: Axes, series: Series, end: float, name: str | None = None) -> None:
    """Where a row is a slice of time, a pale band reaches down to its least value."""
    edges, means, colour = [*series["t"], end], series["mean"], style.ORANGE
    axes.stairs(means, edges, baseline=None, color=colour, lw=1.5, zorder=2.5, label=name)
    if means != series["least"]:
        axes.stairs(means, edges, baseline=series["least"], fill=True, color=colour, alpha=0.25)


def _draw_counts(axes: Axes, counts: Series, end: float) -> None:
    _draw_held(axes, counts, end)
    most = max(*counts["mean"], 1)
    axes.set(ylabel="elements\nheld", ylim=(-0.1 * most, 1.15 * most))
    axes.set_yticks([0, math.ceil(most)])
    axes.grid(axis="y")
