"""A run on one screen of a terminal."""

from collections import Counter
from collections.abc import Callable

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from agentd.errors import listing
from agentd.report.replay import Frame, averages
from agentd.report.story import Story
from agentd.report.summary import number

BARS = "▁▂▃▄▅▆▇█"
SPARK_WIDTH = 56
MOST_AGENTS, MOST_NAMED, MOST_MARKS = 600, 40, 5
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
    return f"{value}; held: {listing(frame.held, 20) or 'nothing'}{down}"


def screen(story: Story, clean: Clean) -> RenderableType:
    frame, rows = story.replay.frame(story.end), Table.grid(padding=(0, 2))
    rows.add_column(style="bold", no_wrap=True)
    rows.add_row("time", f"{story.end:,.1f} s")
    rows.add_row("value", _value(story))
    rows.add_row("held", Text(clean(listing(frame.held, 30) or "nothing")))
    rows.add_row("agents", _agents(story, frame, clean))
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
        means = averages(points, np.linspace(points[0].t, story.end, SPARK_WIDTH + 1)).round(9)
        levels = np.rint((means - means.min()) / (np.ptp(means) or 1) * (len(BARS) - 1))
        text.append("\n" + "".join(BARS[int(level)] for level in levels), "blue")
        text.append(f"  {number(means.min())} to {number(means.max())}", "dim")
    return text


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
