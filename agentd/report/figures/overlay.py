"""Several runs through time, in one figure as wide as a paper's column."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from agentd.errors import count, listing
from agentd.maths.arrays import Floats
from agentd.report.comparison import HELD, READINGS, VALUE, ComparedRun, Comparison, labels
from agentd.report.figures import style
from agentd.report.figures.labels import draw_faults, name_faults, width_of
from agentd.report.figures.style import BLUE, GREEN, INK, ORANGE, PURPLE, SKY, VERMILION
from agentd.results.series import Series, time_averages

COLUMN_INCHES, FONT_SIZE = 3.5, 7
MOST_APART = 6
"""Of more runs, those that differ only in their seed are drawn as one curve."""
SLICES, SLICES_IN_A_CROWD = 60, 24
"""A narrow figure has no room for more steps, and with over MOST_APART curves for fewer."""
MARKERS_ON_A_CURVE = 5
# Adjacent colours differ in lightness too.
COLOURS = BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, INK
DASHES = ("-", (0, (3, 1)), (0, (1, 1)), (0, (4, 1, 1, 1)))


class Curve(NamedTuple):
    name: str
    runs: list[ComparedRun]


def overlay(comparison: Comparison) -> tuple[Figure, str]:
    """Return the figure and its caption. Call this, and save it, within `style.styled()`."""
    curves, runs = _curves(comparison), comparison.runs
    measures = list(dict.fromkeys(run.measure for run in runs if run.values["t"]))
    figure = Figure((COLUMN_INCHES, 2.6))
    axes, below = figure.subplots(2, sharex=True, height_ratios=(3.4, 1))
    _style_axes(axes, below, comparison, measures)

    keys: list[tuple[Any, str]] = []
    for number, (curve, look) in enumerate(zip(curves, _looks(curves), strict=True)):
        phase, slices = (number + 0.5) / len(curves), _slices(curves)
        is_drawn = _draw(axes, [(run.values, run.end) for run in curve.runs], look, phase, slices)
        _draw(below, [(run.counts, run.end) for run in curve.runs], look, phase, slices)
        decisions = [(run.end, run.decided) for run in curve.runs if run.decided is not None]
        if decisions:
            axes.plot(*np.mean(decisions, axis=0), **(look | {"ms": 6}), zorder=4)
        note = "" if is_drawn or decisions else " (no value)"
        if is_drawn and curve.runs[0].measure != _axis_measure(measures):
            note = f" ({curve.runs[0].measure})"
        keys.append((Line2D([], [], **look), style.label(curve.name) + note))
    for name, level in comparison.baselines.items():
        line = axes.axhline(level, **style.baseline_look(name))
        keys.append((line, style.label(style.BASELINE_NAMES.get(name, name))))
        axes.update_datalim([(0, level)])
    axes.autoscale(axis="y")
    most = max(1, *(n for run in runs for n in [0, *run.counts["mean"]]))
    below.set(ylim=(-0.15 * most, 1.2 * most), yticks=[0, math.ceil(most)])
    for panel in (axes, below):
        draw_faults(panel, comparison.faults, style.GREY, 0.5)
    keys += zip(*axes.get_legend_handles_labels(), strict=True)
    _add_legend(figure, keys, _footnote(comparison, curves))
    name_faults(axes, comparison.faults, style.GREY, FONT_SIZE)
    return figure, _caption(comparison, curves, measures)


def _curves(comparison: Comparison) -> list[Curve]:
    runs = comparison.runs
    if len(runs) <= MOST_APART or "seed" not in comparison.differences:
        return [Curve(name, [run]) for name, run in zip(comparison.labels, runs, strict=True)]
    groups: dict[object, list[ComparedRun]] = {}
    for run in runs:
        key = frozenset({**run.facts, "seed": ""}.items()), run.measure
        groups.setdefault(key, []).append(run)
    firsts = [group[0] for group in groups.values()]
    names = labels([{**run.facts, "seed": ""} for run in firsts], [run.folder for run in firsts])
    if len(groups) == 1:
        names = [firsts[0].facts.get("protocol.name", "all runs")]
    return list(map(Curve, names, groups.values()))


def _looks(curves: Sequence[Curve]) -> Iterator[dict[str, Any]]:
    """Without colour, a marker's shape and filling and the line's dashes tell 32 curves apart.

    In a crowd, curves whose labels begin alike, as those of one protocol do, share a colour.
    """
    is_crowd, heads = len(curves) > MOST_APART, [curve.name.split(", ")[0] for curve in curves]
    families = list(dict.fromkeys(heads))
    is_by_family = is_crowd and 1 < len(families) <= len(COLOURS) and len(curves) <= 16
    for number, head in enumerate(heads):
        lap, shape = divmod(number, len(style.MARKERS))
        colour = COLOURS[(families.index(head) if is_by_family else number) % len(COLOURS)]
        dashes = heads[:number].count(head) if is_by_family else lap // 2
        yield {
            "color": colour,
            "lw": 0.9 if is_crowd else 1.1,
            "ls": DASHES[dashes % len(DASHES)],
            "marker": style.MARKERS[shape],
            "ms": 3.8,
            "mew": 0.7,
            "mfc": "white" if (number + lap) % 2 else colour,
        }


def _slices(curves: Sequence[Curve]) -> int:
    return SLICES if len(curves) <= MOST_APART else SLICES_IN_A_CROWD


def _draw(
    axes: Axes,
    runs: Sequence[tuple[Series, float]],
    look: dict[str, Any],
    phase: float,
    slices: int,
) -> bool:
    """Draw one run's steps or the mean of several. Return whether there was anything to draw."""
    if not (runs := [(series, end) for series, end in runs if series["t"]]):
        return False
    start, end = min(series["t"][0] for series, _ in runs), max(end for _, end in runs)
    # Each curve has its markers at other times, so that curves which coincide all show.
    left, right = axes.get_xlim()
    marked = left + (np.arange(MARKERS_ON_A_CURVE) + phase) / MARKERS_ON_A_CURVE * (right - left)
    marked = marked[(start <= marked) & (marked <= end)]
    marked = marked if len(marked) else np.array([(start + end) / 2])
    if (len(runs) == 1 and len(runs[0][0]["t"]) <= SLICES) or end <= start:
        times, values = np.array(runs[0][0]["t"]), np.array(runs[0][0]["mean"])
        heights = values[np.searchsorted(times, marked, "right") - 1]
        times, values, steps = np.append(times, end), np.append(values, values[-1]), "steps-post"
    else:
        times, values = _sliced(runs, np.linspace(start, end, slices + 1))
        heights, steps = np.interp(marked, times, values), "default"
    axes.plot(times, values, drawstyle=steps, **look)[0].set_marker("")
    axes.plot(marked, heights, zorder=3.5, **look)[0].set_linestyle("")
    return True


def _sliced(runs: Sequence[tuple[Series, float]], edges: Floats) -> tuple[Floats, Floats]:
    """Return the middle of each slice, and there the mean of the runs that are under way."""
    sums, shares = np.zeros((2, len(edges) - 1))
    for series, end in runs:
        share = (edges[1:] > series["t"][0]) & (edges[:-1] < end)
        if share.any():
            own = edges[np.append(share, False) | np.append(False, share)]
            times = np.maximum(series["t"], own[0])
            sums[share] += time_averages(times, np.array(series["mean"]), own)
            shares += share
    middles = (edges[:-1] + edges[1:]) / 2
    return middles[shares > 0], sums[shares > 0] / shares[shares > 0]


def _axis_measure(measures: Sequence[str]) -> str:
    """Return the measure that names the axis. The legend names the curves of other measures."""
    return next((measure for measure in (HELD, READINGS) if measure in measures), VALUE)


def _style_axes(axes: Axes, below: Axes, comparison: Comparison, measures: Sequence[str]) -> None:
    axes.set_xlim(-0.015 * comparison.end, 1.03 * comparison.end)
    axes.margins(y=0.07)
    axes.set_ylabel(_axis_measure(measures), size=FONT_SIZE + 1)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    below.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    below.set_ylabel("elements\nheld", size=FONT_SIZE + 1)
    below.set_xlabel("seconds", size=FONT_SIZE + 1, labelpad=2)
    for panel in (axes, below):
        panel.tick_params(labelsize=FONT_SIZE, length=2.5, pad=2)
        panel.grid(axis="y")
    if not measures:
        axes.text(0.5, 0.5, "No run has a value", ha="center", transform=axes.transAxes)
        axes.set_yticks([])


def _add_legend(figure: Figure, keys: Sequence[tuple[Any, str]], footnote: str) -> None:
    """Use as many columns as fit. The figure grows by the rows, so the axes keep their size."""
    handles, names = zip(*keys, strict=True)
    widths = [width_of(name, FONT_SIZE) + 3.7 * FONT_SIZE for name in names]

    def inches(columns: int) -> float:
        return sum(max(some, default=0) for some in np.array_split(widths, columns)) / 72

    columns = next((n for n in (3, 2) if inches(n) <= COLUMN_INCHES), 1)
    lines = math.ceil(len(names) / columns) + len(footnote.splitlines())
    height = figure.get_figheight() + lines * 1.35 * FONT_SIZE / 72
    figure.set_size_inches(max(COLUMN_INCHES, inches(columns)), height)
    legend = figure.legend(
        handles,
        ["?"] * len(names),  # Before 3.10, matplotlib drops names that begin with an underscore.
        loc="outside lower center",
        ncols=columns,
        fontsize=FONT_SIZE,
        title=footnote or None,
        title_fontsize=FONT_SIZE,
        columnspacing=0.9,
        handlelength=2.4,
        handletextpad=0.5,
        labelspacing=0.3,
        borderpad=0,
    )
    for text, name in zip(legend.texts, names, strict=True):
        text.set_text(name)
    legend.get_title().set(color=style.GREY, multialignment="center")


def _footnote(comparison: Comparison, curves: Sequence[Curve]) -> str:
    """Say what a reader must know who sees the exported figure without its page."""
    sizes, lines = {len(curve.runs) for curve in curves}, []
    if max(sizes) > 1:
        lines.append(f"Means of {style.extent(sizes)} seeds")
    seeds = {tuple(sorted(run.facts.get("seed", "") for run in curve.runs)) for curve in curves}
    # Means over the same seeds are of the same problems.
    is_fair = comparison.problem_differences == ["seed"] and len(seeds) == 1
    if comparison.problem_differences and not is_fair:
        lines.append("Different problems: values cannot be compared")
    return "\n".join(lines)


def _caption(comparison: Comparison, curves: Sequence[Curve], measures: Sequence[str]) -> str:
    runs, usual = comparison.runs, _axis_measure(measures)
    parts = [f"Above, {usual} through time, and below the number of elements held."]
    if others := [run for run in runs if run.values["t"] and run.measure != usual]:
        theirs = listing(dict.fromkeys(run.measure for run in others))
        parts.append(f"Of {count(len(others), 'run')} that is not known, and shown is: {theirs}.")
    if len(curves) < len(runs):
        parts.append(
            "Runs that differ only in their seed are one curve, the mean of those under way."
        )
    if len(curves) < len(runs) or any(len(run.values["t"]) > SLICES for run in runs):
        parts.append(f"Curves with many changes are averaged in {_slices(curves)} slices of time.")
    if any(run.decided is not None for run in runs):
        parts.append("A large marker is the value that an offline run ended with.")
    if any(name not in comparison.baselines for run in runs for name in run.baselines):
        parts.append("Baselines that are not common to the runs are left out.")
    return " ".join(parts)
