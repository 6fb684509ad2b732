"""The value through time and what was really held, against the bound and the baselines."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agentd.maths.arrays import Floats
from agentd.report.figures import style
from agentd.report.figures.drawing import Drawing
from agentd.report.figures.labels import draw_faults, draw_ticks, name_faults
from agentd.report.recording import Recording
from agentd.results.replay import averages
from agentd.results.series import SLICES, Series, ranges
from agentd.results.summary import TERMS

# Beyond so many values, they are drawn as their range in each slice of time, with their average.
MOST_STEPS = 300
MARGIN = 0.012
"""The time axis has this share of the run's length on each side. The page's cursor uses it."""


def value(recording: Recording) -> Drawing | None:
    # What local agents say of their shares is late, and of no use beside what was really held.
    is_agreed = recording.judge.is_agreed
    points = [] if not is_agreed and recording.held_values else recording.replay.points
    if not (points or (not is_agreed and recording.held_counts["t"])):
        return None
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

    if points:
        _draw_points(axes, recording)
    if recording.held_values:
        _draw_held(axes, recording.held_values, recording.end, "really held")
    if recording.held_counts["t"]:
        _draw_counts(below, recording.held_counts, recording.end)
    _draw_bound(axes, recording)
    for name, level in recording.result["baselines"].items():
        axes.axhline(level, label=style.BASELINE_NAMES.get(name, name), **style.baseline_look(name))
        axes.update_datalim([(0, level)])
    axes.autoscale(axis="y")
    draw_faults(axes, recording.faults, style.VERMILION)
    draw_ticks(axes, recording.replay.marks)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=6)
    name_faults(axes, recording.faults, style.VERMILION)
    return Drawing("value", "Value", _caption(recording), figure, recording.moments[-1])


def _caption(recording: Recording) -> str:
    if not recording.judge.is_agreed:
        told = "" if recording.held_values else "The sum of the agents' own shares of f. "
    else:
        told = (
            "Readings: the value as the agents kept measuring it, with the changes they tried."
            if recording.judge.keeps_changing
            else "The value of each step and each decision, as the agents computed it."
        ) + f" In a split it is that of the largest view, which is {TERMS['view']}. "
    whole = "its f with all agents' shares, and below " if recording.held_values else ""
    return f"{told}Orange is what was really held: {whole}the number of elements."


def _draw_points(axes: Axes, recording: Recording) -> None:
    points = recording.replay.points
    name = "readings" if recording.judge.keeps_changing else "value"
    times, values, _ = np.array(points, float).T
    if len(points) > MOST_STEPS:
        edges = np.linspace(times[0], recording.end, SLICES + 1)
        low, high = ranges(times, values, edges)
        middles = (edges[:-1] + edges[1:]) / 2
        axes.plot(middles, averages(points, edges), color=style.BLUE, label=name)
        axes.fill_between(middles, low, high, color=style.PALE_BLUE, lw=0, label="range")
    else:
        _steps(axes, times, values, recording.end, style.BLUE, name)


def _draw_bound(axes: Axes, recording: Recording) -> None:
    name = "bound on the optimum"
    times, _, bounds = np.array(recording.replay.points, float).reshape(-1, 3).T
    if np.isfinite(bounds).any():
        every = len(times) // MOST_STEPS + 1
        kept = slice((len(times) - 1) % every, None, every)
        _steps(axes, times[kept], bounds[kept], recording.end, style.GREEN, name)
    elif not recording.judge.is_agreed and (bound := recording.result["bound"]) is not None:
        axes.plot([0, recording.end], [bound, bound], color=style.GREEN, label=name)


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
