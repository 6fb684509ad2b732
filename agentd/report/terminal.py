"""A run on one screen of a terminal."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from agentd.errors import listing
from agentd.events import Trouble, ViewEvent, only
from agentd.maths.arrays import Floats
from agentd.report.recording import Recording
from agentd.results.replay import Mark, Moment, averages
from agentd.results.series import time_averages
from agentd.results.summary import number, view_text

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
"""This makes users' text harmless to a terminal."""


def line(recording: Recording) -> str:
    """Describe the state of the run for a pipe or a log, without the time."""
    moment = recording.replay.moment(recording.end)
    phase = f"{recording.phase}; " if recording.phase else ""
    value = f"value {text}" if (text := recording.value_text(moment)) else "no value yet"
    down = f"; down: {listing(sorted(moment.down))}" if moment.down else ""
    detours = f"; detours: {listing(moment.routes, MOST_ROUTES)}" if moment.detours else ""
    # Past faults are listed too, since a short one may begin and end between two lines.
    marks = [f"{mark.label} at {mark.t:.2f} s" for mark in recording.faults[-MOST_MARKS:]]
    faults = f"; faults: {', '.join(marks)}" if marks else ""
    return f"{phase}{value}; held: {listing(moment.held, 20) or 'nothing'}{down}{detours}{faults}"


def screen(recording: Recording, clean: Clean) -> RenderableType:
    moment, rows = recording.replay.moment(recording.end), Table.grid(padding=(0, 2))
    rows.add_column(style="bold", no_wrap=True)
    if recording.phase:
        colour = "red" if recording.phase == "down" else "green"
        rows.add_row("status", Text(recording.phase, colour))
    rows.add_row("time", f"{recording.end:,.1f} s")
    rows.add_row("value", _value(recording, moment))
    rows.add_row("held", _held(recording, moment, clean))
    rows.add_row("agents", _agents(recording, moment, clean))
    if moment.detours:
        rows.add_row("detours", Text(clean(listing(moment.routes, MOST_ROUTES)), "magenta"))
    if sent := recording.traffic.messages.total():
        rows.add_row("traffic", f"{sent:,} messages, {recording.traffic.bytes.total():,} bytes")
    # One fault brings many detours and views, which must not push it off the screen.
    if marks := sorted({*_marks(recording)[-MOST_MARKS:], *recording.faults[-MOST_MARKS:]}):
        lines = (f"{mark.t:,.2f} s  {clean(mark.label)}" for mark in marks)
        rows.add_row("lately", Text("\n".join(lines)))
    warnings = (event.message for event in reversed(recording.events) if isinstance(event, Trouble))
    if warning := next(warnings, None):
        rows.add_row("warning", Text(clean(warning), "yellow"))
    return Group(Text(clean(recording.title), "bold"), Text(), rows)


def _marks(recording: Recording) -> list[Mark]:
    """Return the marks with each view spelled out. The replay's are terse, for marks.csv."""
    marks = [mark for mark in recording.replay.marks if mark.kind != "view"]
    views: dict[str, ViewEvent] = {}
    for event in only(ViewEvent, recording.events):
        views.setdefault(event.view, event)
    later = [event for event in views.values() if 0 < event.t <= recording.end]
    for event in later[-MOST_MARKS:]:
        members = view_text(len(recording.agents), event.missing)
        marks.append(Mark(event.t, "view", f"new view: {members}"))
    return sorted(marks, key=lambda mark: mark.t)


def _value(recording: Recording, moment: Moment) -> Text:
    if not (points := recording.replay.points):
        return Text("none yet")
    text = Text(recording.value_text(moment) or "")
    if points[-1].bound is not None:
        text.append(f", bound {number(points[-1].bound)}")
    if len(points) > 1 and recording.end > points[0].t:
        indent, edges = _columns(recording, points[0].t)
        means = averages(points, edges).round(9)
        levels = np.rint((means - means.min()) / (np.ptp(means) or 1) * (len(BARS) - 1))
        text.append(indent + "".join(BARS[int(level)] for level in levels), "blue")
        text.append(f"  {number(means.min())} to {number(means.max())}", "dim")
    return text


def _held(recording: Recording, moment: Moment, clean: Clean) -> Text:
    """Show what is held now, and how many elements were held through the run."""
    text, counts = Text(clean(listing(moment.held, 30) or "nothing")), recording.held_counts
    if most := max(counts["mean"], default=0):
        indent, edges = _columns(recording, counts["t"][0])
        means = time_averages(np.array(counts["t"]), np.array(counts["mean"]), edges).round(9)
        text.append(indent)
        for mean in means:
            bar = BARS[round(mean / most * (len(BARS) - 1))]
            text.append(bar if mean else NOTHING, "yellow" if mean else "red")
        text.append(f"  {number(min(counts['least']))} to {math.ceil(most)} held", "dim")
    return text


def _columns(recording: Recording, since: float) -> tuple[str, Floats]:
    """Return a chart's indent and its columns' edges. All charts have one time axis."""
    skipped = min(int(since / recording.end * SPARK_WIDTH), SPARK_WIDTH - 1)
    edges = np.linspace(0, recording.end, SPARK_WIDTH + 1)[skipped:]
    return "\n" + " " * skipped, edges


def _agents(recording: Recording, moment: Moment, clean: Clean) -> Text:
    states, text = {name: _state(name, moment) for name in recording.agents}, Text()
    for name in recording.agents[:MOST_AGENTS]:
        sign, colour = STATES[states[name]]
        named = f"\N{NO-BREAK SPACE}{clean(name)}  " if len(states) <= MOST_NAMED else " "
        text.append(sign + named, colour)
    counts = Counter(states.values())
    key = (
        f"{sign} {state}: {counts[state]}" for state, (sign, _) in STATES.items() if counts[state]
    )
    return text.append("\n" + "   ".join(key), "dim")


def _state(name: str, moment: Moment) -> str:
    if name in moment.down:
        return "down"
    if name in moment.apart:
        return "outside the largest view"
    return "holds" if name in moment.holdings else "holds nothing"
