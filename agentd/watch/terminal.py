"""A run on one screen of a terminal."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from agentd.errors import listing
from agentd.maths.arrays import Floats
from agentd.report.replay import Frame, averages
from agentd.report.series import time_averages
from agentd.report.story import Story
from agentd.report.summary import number

BARS = "▁▂▃▄▅▆▇█"
NOTHING = "·"
SPARK_WIDTH = 56
MOST_AGENTS, MOST_NAMED, MOST_MARKS, MOST_ROUTES = 600, 40, 5, 6
STATES = {
    "holds": ("●", "blue"),
    "holds nothing": ("○", ""),
    "outside the largest view": ("◌", "yellow"),
    "down": ("✕", "red"),
}

Clean = Callable[[str], str]
"""Makes users' text harmless to a terminal."""


def line(story: Story) -> str:
    """For a pipe or a log: the state of the run, without the time."""
    frame = story.replay.frame(story.end)
    value = "no value yet" if frame.value is None else f"value {number(frame.value)}"
    down = f"; down: {listing(sorted(frame.down))}" if frame.down else ""
    detours = f"; detours: {listing(frame.routes, MOST_ROUTES)}" if frame.detours else ""
    return f"{value}; held: {listing(frame.held, 20) or 'nothing'}{down}{detours}"


def screen(story: Story, clean: Clean) -> RenderableType:
    frame, rows = story.replay.frame(story.end), Table.grid(padding=(0, 2))
    rows.add_column(style="bold", no_wrap=True)
    rows.add_row("time", f"{story.end:,.1f} s")
    rows.add_row("value", _value(story))
    rows.add_row("held", _held(story, frame, clean))
    rows.add_row("agents", _agents(story, frame, clean))
    if frame.detours:
        rows.add_row("detours", Text(clean(listing(frame.routes, MOST_ROUTES)), "magenta"))
    if sent := story.traffic.messages.total():
        rows.add_row("traffic", f"{sent:,} messages, {story.traffic.bytes.total():,} bytes")
    if marks := story.replay.marks[-MOST_MARKS:]:
        rows.add_row("lately", Text("\n".join(f"{m.t:,.2f} s  {clean(m.label)}" for m in marks)))
    warnings = (e["message"] for e in reversed(story.events) if "message" in e)
    if warning := next(warnings, None):
        rows.add_row("warning", Text(clean(warning), "yellow"))
    return Group(Text(clean(story.title), "bold"), Text(), rows)


def _value(story: Story) -> Text:
    if not (points := story.replay.points):
        return Text("none yet")
    text = Text(number(points[-1].value))
    if points[-1].bound is not None:
        text.append(f", bound {number(points[-1].bound)}")
    if len(points) > 1 and story.end > points[0].t:
        indent, edges = _columns(story, points[0].t)
        means = averages(points, edges).round(9)
        levels = np.rint((means - means.min()) / (np.ptp(means) or 1) * (len(BARS) - 1))
        text.append(indent + "".join(BARS[int(level)] for level in levels), "blue")
        text.append(f"  {number(means.min())} to {number(means.max())}", "dim")
    return text


def _held(story: Story, frame: Frame, clean: Clean) -> Text:
    """What is held now, and how many elements were through the run."""
    text, counts = Text(clean(listing(frame.held, 30) or "nothing")), story.held_counts
    if most := max(counts["mean"], default=0):
        indent, edges = _columns(story, counts["t"][0])
        means = time_averages(np.array(counts["t"]), np.array(counts["mean"]), edges).round(9)
        text.append(indent)
        for mean in means:
            bar = BARS[round(mean / most * (len(BARS) - 1))]
            text.append(bar if mean else NOTHING, "yellow" if mean else "red")
        text.append(f"  {number(min(counts['least']))} to {math.ceil(most)} held", "dim")
    return text


def _columns(story: Story, since: float) -> tuple[str, Floats]:
    """The start of a chart's line, and its columns' edges. All charts have one time axis."""
    skipped = min(int(since / story.end * SPARK_WIDTH), SPARK_WIDTH - 1)
    edges = np.linspace(0, story.end, SPARK_WIDTH + 1)[skipped:]
    return "\n" + " " * skipped, edges


def _agents(story: Story, frame: Frame, clean: Clean) -> Text:
    states, text = {name: _state(name, frame) for name in story.agents}, Text()
    for name in story.agents[:MOST_AGENTS]:
        sign, colour = STATES[states[name]]
        named = f"\N{NO-BREAK SPACE}{clean(name)}  " if len(states) <= MOST_NAMED else " "
        text.append(sign + named, colour)
    counts = Counter(states.values())
    key = (
        f"{sign} {state}: {counts[state]}" for state, (sign, _) in STATES.items() if counts[state]
    )
    return text.append("\n" + "   ".join(key), "dim")


def _state(name: str, frame: Frame) -> str:
    if name in frame.down:
        return "down"
    if name in frame.apart:
        return "outside the largest view"
    return "holds" if name in frame.holdings else "holds nothing"
