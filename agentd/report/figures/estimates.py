"""Sleeping sensors: their estimates through time, and in a replay the errors of all."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agentd.maths.arrays import Floats
from agentd.report.figures import style
from agentd.report.figures.drawing import Drawing
from agentd.report.recording import Recording
from agentd.results.output import estimate_rows

SHOWN_SENSORS, MOST_POINTS = 2, 1000
ERRORS = {
    "random_error": ("random sensors", style.GREY, ":"),
    "random_surveyed_error": ("random sensors with surveys", style.GREY, "-"),
    "last_reading_error": ("the last reading", style.ORANGE, ":"),
    "deviation": ("claimed deviation", style.GREEN, "--"),
    "error": ("error", style.VERMILION, "-"),
}


def estimates(recording: Recording) -> Drawing | None:
    tracks = defaultdict(list)
    for time, sensor, estimate, deviation in estimate_rows(recording.events):
        tracks[sensor].append([time, estimate, deviation])
    if not tracks:
        return None
    errors = recording.result.get("error_series") or {}
    truth = errors.get("truth", {})
    shown = list(truth) or sorted(tracks, key=lambda name: -len(tracks[name]))[:SHOWN_SENSORS]
    points = {sensor: np.array(tracks[sensor], float) for sensor in shown}
    first = min(track[0, 0] for track in points.values())
    seconds = max(track[-1, 0] for track in points.values()) - first
    unit, word = (3600, "hours") if seconds > 7200 else (1, "seconds")

    def since(times: Sequence[float] | Floats) -> Floats:
        return np.asarray((np.array(times, float) - first) / unit)

    rows = len(shown) + bool(errors)
    figure = Figure((9.8, 0.9 + 1.7 * rows))
    panels = list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])
    for axes, sensor in zip(panels, shown, strict=False):
        times, means, spreads = points[sensor][:: len(points[sensor]) // MOST_POINTS + 1].T
        _draw_track(axes, since(times), means, spreads, is_labelled=axes is panels[0])
        if true := truth.get(sensor):
            times, values = np.array(true, float).T
            label = "truth" if axes is panels[0] else None
            axes.plot(since(times), values, color=style.ORANGE, lw=1, label=label)
        axes.set_ylabel(style.label(f"sensor {sensor}", 24))
    if errors:
        _draw_errors(panels[-1], since(errors["time"]), errors)
    panels[-1].set_xlabel(f"{word} of the readings, from the first estimate")
    figure.legend(loc="outside lower center", ncols=4)
    caption = (
        "The sensors with the median and the worst error, and below the root mean square over all"
        " that slept."
        if errors
        else "The sensors that slept the longest."
    )
    caption += " There is no estimate while a sensor is held and reads."
    return Drawing("estimates", "Estimates", caption, figure, recording.moments[-1])


def _draw_track(
    axes: Axes, times: Floats, means: Floats, spreads: Floats, is_labelled: bool
) -> None:
    steps = np.diff(times)
    gaps = np.flatnonzero(steps > 1.5 * np.median(steps if len(steps) else 0)) + 1
    times, means, spreads = (np.insert(column, gaps, np.nan) for column in (times, means, spreads))
    line, band = ("estimate", "two deviations") if is_labelled else (None, None)
    axes.plot(times, means, color=style.BLUE, lw=1, label=line)
    low, high = means - 2 * spreads, means + 2 * spreads
    axes.fill_between(times, low, high, color=style.PALE_BLUE, lw=0, label=band)
    axes.grid(axis="y")


def _draw_errors(axes: Axes, times: Floats, errors: Mapping[str, Any]) -> None:
    for key, (label, colour, dashes) in ERRORS.items():
        if key in errors:
            axes.plot(times, errors[key], color=colour, ls=dashes, lw=1.2, label=label)
    axes.set_ylabel("error")
    axes.set_ylim(bottom=0)
    axes.grid(axis="y")
