"""A sweep's figure: a panel for each plot, with means and their intervals. It needs `plot`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from agentd.files import write_atomically
from agentd.report.figures import style
from agentd.report.figures.style import label
from agentd.results.result import COSTS
from agentd.sweep.estimates import CONFIDENCE, Estimate, Panel
from agentd.sweep.measure import CLOCKS
from agentd.sweep.output import PLOT_FILES
from agentd.sweep.plan import Plot

MOST_PANELS = 12
MOST_COLUMNS = 3
COLOURS = (*style.COLOURS, style.GREY)
_BARS = {"interval": f"{CONFIDENCE:.0%} confidence intervals", "sd": "standard deviations"}
# No bar is drawn below zero for these.
_AMOUNTS = (
    *("rounds", "messages", "bytes", "protocol_messages", "protocol_bytes"),
    *("seconds", "startup_seconds", "held_share", *COSTS),
)


def write_chart(folder: Path, panels: Sequence[Panel]) -> list[Path]:
    paths = [folder / name for name in PLOT_FILES]
    with style.styled():
        figure = chart(panels[:MOST_PANELS])
        for path in paths:
            write_atomically(path, style.saved(figure, path.suffix[1:]), durable=False)
    return paths


def chart(panels: Sequence[Panel]) -> Figure:
    rows = math.ceil(len(panels) / MOST_COLUMNS)
    columns = math.ceil(len(panels) / rows)
    figure = Figure(figsize=(max(3.6 * columns, 4.8), 2.7 * rows + 0.7))
    names = list(dict.fromkeys(name for panel in panels for name in panel.series))
    keys: dict[str, Any] = {}
    for number, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, number)
        for name, line in panel.series.items():
            keys[label(name)] = _draw_series(axes, line, names.index(name), panel.plot)
        for name, line in panel.baselines.items():
            if line:
                keys[style.BASELINE_NAMES[name]] = _draw_baseline(axes, line, name)
        _style_axes(axes, panel)

    keys.pop("", None)
    lines = (line for panel in panels for line in panel.series.values())
    runs = {estimate.runs for line in lines for estimate in line} or {0}
    bars = dict.fromkeys(_BARS[panel.plot.bars] for panel in panels)
    note = f"Means of {style.extent(runs)} runs, with {' or '.join(bars)}"
    legend = figure.legend(
        list(keys.values()),
        list(keys),
        loc="outside lower center",
        ncols=4 if columns > 1 else 2 if len(keys) == 4 else 3,
        title=note if max(runs) > 1 else "One run",
        title_fontsize=7.5,
    )
    legend.get_title().set_color(style.GREY)
    return figure


def _draw_series(axes: Axes, line: Sequence[Estimate], number: int, plot: Plot) -> Any:
    colour = COLOURS[number % len(COLOURS)]
    xs, line = _ordered(line)
    mean, low, high = np.array([estimate[2:] for estimate in line], float).reshape(-1, 3).T
    if plot.y in _AMOUNTS:
        low = np.maximum(low, 0)
    if plot.x in CLOCKS:
        axes.fill_between(xs, low, high, color=colour, alpha=0.18, linewidth=0)
        return axes.plot(xs, mean, color=colour)[0]
    return axes.errorbar(
        xs,
        mean,
        [mean - low, high - mean],
        color=colour,
        marker=style.MARKERS[number % len(style.MARKERS)],
        markersize=3.8,
        linestyle="" if any(isinstance(x, str) for x in xs) else "-",
        linewidth=1.3,
        elinewidth=0.8,
        capsize=2,
    )[0]


def _draw_baseline(axes: Axes, line: Sequence[Estimate], name: str) -> Any:
    look = style.baseline_look(name)
    if line[0].x is None:
        axes.update_datalim([(0, line[0].mean)], updatex=False)
        axes.autoscale(axis="y")
        return axes.axhline(line[0].mean, **look)
    xs, line = _ordered(line)
    return axes.plot(xs, [estimate.mean for estimate in line], **look)[0]


def _ordered(line: Sequence[Estimate]) -> tuple[list[Any], Sequence[Estimate]]:
    """Numbers go in their order, and anything else in the file's."""
    if any(isinstance(estimate.x, str) for estimate in line):
        return [label(str(estimate.x)) for estimate in line], line
    line = sorted(line)
    return [estimate.x for estimate in line], line


def _style_axes(axes: Axes, panel: Panel) -> None:
    plot, xs = panel.plot, {estimate.x for line in panel.series.values() for estimate in line}
    fixed = [f"{key.rpartition('.')[2]} = {label(value, 30)}" for key, value in panel.fixed.items()]
    axes.set_title(label(", ".join(filter(None, [plot.title, *fixed]))))
    axes.set_xlabel(label(plot.x if plot.xlabel is None else plot.xlabel))
    axes.set_ylabel(label(plot.y if plot.ylabel is None else plot.ylabel))
    axes.grid(axis="y")
    if not xs:
        axes.text(0.5, 0.5, "No run measured this", ha="center", transform=axes.transAxes)
        return

    is_numeric = not any(isinstance(x, str) for x in xs)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        if name in plot.log and (is_numeric or name == "y"):
            axes.set(**{f"{name}scale": "log"})
            axis.set_major_formatter(style.compact)
            axis.set_minor_formatter(NullFormatter())
    if not is_numeric:
        axes.margins(x=0.15)
        axes.tick_params("x", labelrotation=30 * (sum(len(str(x)) for x in xs) > 40))
    elif len(xs) <= 10:
        axes.set_xticks(sorted(xs), [f"{x:g}" for x in sorted(xs)])
        axes.set_xticks([], minor=True)
    elif "x" not in plot.log:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
