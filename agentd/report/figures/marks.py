"""Faults, new views and detours, drawn on a time axis."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from agentd.report.figures import style
from agentd.report.figures.labels import MOST_REPEATS, name_times
from agentd.results.replay import Mark

MOST_MARKS = 300


def draw_faults(axes: Axes, marks: Sequence[Mark], colour: str, width: float = 0.8) -> None:
    # A link that flaps must not hide the curves.
    alpha = max(min(1, MOST_REPEATS / max(len(_times(marks, "fault")), 1)), 0.15)
    across = axes.get_xaxis_transform()
    for kind, dashes, name in (("fault", "-", "fault"), ("heal", "--", "fault ends")):
        if times := _times(marks, kind):
            look = {"color": colour, "lw": width, "ls": dashes, "alpha": alpha, "zorder": 1.8}
            axes.vlines(times, 0, 1, transform=across, label=name, **look)  # type: ignore[arg-type]


def name_faults(axes: Axes, marks: Sequence[Mark], colour: str, size: float = 8) -> None:
    """Call this when all else has been drawn."""
    faults = [mark for mark in marks if mark.kind == "fault"]
    names = dict.fromkeys(mark.label for mark in faults)
    # Each name is thinned by itself, so that one kill is not lost among a thousand losses.
    kinds = ([mark for mark in faults if mark.label == name] for name in names)
    named = [(t, some[0].label) for some in kinds for t in _times(some, "fault")]
    name_times(axes, named, size, colour)


def draw_ticks(axes: Axes, marks: Sequence[Mark]) -> None:
    across = axes.get_xaxis_transform()
    for kind, height, sign, colour, name in (
        ("view", 0.025, "^", style.GREY, "new view"),
        ("detour", 0.975, "v", style.PURPLE, "detour"),
    ):
        if times := _times(marks, kind):
            heights = [height] * len(times)
            axes.plot(times, heights, sign, ms=4.5, c=colour, transform=across, label=name)


def _times(marks: Sequence[Mark], kind: str) -> list[float]:
    times = [mark.t for mark in marks if mark.kind == kind]
    return times[:: len(times) // MOST_MARKS + 1]
