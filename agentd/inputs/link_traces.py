"""Recorded links: what share of frames arrived from whom at whom, and when."""

import statistics
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from agentd.errors import InputError, listing, require_at_most
from agentd.inputs.graphs.graph import QUALITY
from agentd.inputs.limits import MOST_LINK_ROWS
from agentd.inputs.names import require_unlike
from agentd.inputs.notes import leave_note
from agentd.inputs.tables import EPOCH_SECONDS, Clock, Header, Rule, Table, is_date, open_table
from agentd.inputs.tables.times import DAY

Arc = tuple[int, int]
_COLUMNS = {
    "time": r"t|(date)?time(stamp)?([ _(\[].*)?|seconds",
    "src": r"src|source|from|sender",
    "dst": r"dst|destination|target|to|receiver",
    "pdr": QUALITY.pattern,
}


@dataclass(frozen=True)
class LinkTrace:
    steps: Mapping[Arc, tuple[list[float], list[float]]]
    """Each direction has its rows' times in order, and their shares of delivery."""
    is_whole: bool
    """All pairs were measured, in turn. That is so in K7."""

    @property
    def first_time(self) -> float:
        return 0 if self.is_whole else min(times[0] for times, _ in self.steps.values())

    def delivery(self, arc: Arc, t: float) -> float:
        if arc not in self.steps:
            return float(not self.is_whole)
        times, shares = self.steps[arc]
        if row := bisect_right(times, t):
            return shares[row - 1]
        return shares[0] if self.is_whole else 1.0


def read_link_trace(path: Path, numbers: Mapping[str, int], arcs: frozenset[Arc]) -> LinkTrace:
    """Keep the rows of these directions. Dates count from the first, and seconds from zero."""
    with open_table(path, Rule(["pdr", "src", "dst", "time"])) as table:
        measured = _measurements(table)
        first_rows, (time_at,) = table.header.sample, table.header.roles["time"]
    names = dict.fromkeys(name for pair in measured for name in pair)
    require_unlike(names, path, known=numbers)
    first = min((min(by_time) for by_time in measured.values()), default=0)
    is_dated = first >= EPOCH_SECONDS[0] or any(is_date(row.cells[time_at]) for row in first_rows)
    origin, steps = first if is_dated else 0, {}
    for (a, b), by_time in measured.items():
        if (arc := (numbers.get(a, -1), numbers.get(b, -1))) in arcs:
            times = sorted(by_time)
            shares = [statistics.fmean(by_time[t].values()) for t in times]
            steps[arc] = [t - origin for t in times], shares
    if not steps:
        remedy = f"Name agents as the topology does: {listing(numbers)}"
        raise InputError(path, "no row is of a link that the fault strikes", remedy)

    is_whole = table.is_described
    if unknown := [name for name in names if name not in numbers]:
        leave_note(path, f"agents that the topology lacks are left out: {listing(unknown)}")
    if spare := sum(a in numbers and b in numbers for a, b in measured) - len(steps):
        leave_note(path, f"directions that the fault does not strike are left out: {spare:,}")
    if lacking := len(arcs) - len(steps):
        fate = "carry nothing" if is_whole else "lose nothing"
        leave_note(path, f"directions that have no row {fate}: {lacking:,}")
    return LinkTrace(steps, is_whole)


def _measurements(table: Table) -> dict[tuple[str, str], dict[float, dict[str, float]]]:
    """Return the share that arrived, by sender and receiver, time and channel."""
    header = table.header
    time_at, src_at, dst_at, pdr_at = (_column(header, role) for role in _COLUMNS)
    channel_at = header.find("channel", "channel")
    header.settle("a trace of links")
    found = defaultdict[tuple[str, str], dict[float, dict[str, float]]](dict)
    timed = Clock([time_at], header.cells[time_at]).timed(table.rows())
    latest = 0.0
    for rows, (row, t) in enumerate(timed, start=1):
        require_at_most(MOST_LINK_ROWS, rows, "rows", table.path)
        if t < latest - DAY / 2 and latest < DAY and is_date(row.cells[time_at]):
            raise row.complaint(time_at, "may be on the next day", "Give the dates too")
        latest = max(latest, t)
        if not 0 <= (share := row.number(pdr_at)) <= 1:
            raise row.complaint(pdr_at, "is not a share", "Give a number from 0 to 1")
        by_channel = found[row.name(src_at, "agent"), row.name(dst_at, "agent")].setdefault(t, {})
        channel = "" if channel_at is None else row.cells[channel_at]
        if by_channel.setdefault(channel, share) != share:
            problem = "this direction has another pdr at the same time"
            raise InputError(row.place, problem, "Keep one of the two rows")
    return found


def _column(header: Header, role: str) -> int:
    if (column := header.find(role, role)) is not None:
        return column
    if len(alike := header.like(_COLUMNS[role], header.unused())) != 1:
        problem = f"it is not clear which column is {role}"
        raise InputError(header.place, problem, f"Start with the header {','.join(_COLUMNS)}")
    return header.give(role, *alike)
