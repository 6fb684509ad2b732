"""Faults that began or ended later than the launch says."""

import math
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from agentd.config.faults import Planned
from agentd.events import Event, FaultSwitch, only

# A switch is late after half the fault's length, within these limits.
LEAST_LATE_SECONDS, LATE_SECONDS = 0.1, 0.5


def as_planned(switch: FaultSwitch, planned: Planned, late: float) -> FaultSwitch:
    """Add what the plan says of a switch, and by how many seconds it was late, if that matters."""
    switch = replace(switch, cause=planned.cause, medium=planned.fault.is_medium)
    length = (planned.fault.until or math.inf) - planned.fault.at
    if late <= min(max(length / 2, LEAST_LATE_SECONDS), LATE_SECONDS):
        return switch
    return replace(switch, late=round(late, 3), number=planned.number)


def lateness_warnings(timeline: Sequence[Event]) -> Iterator[str]:
    """Name the latest switch, and count the other faults that had a late one."""
    late = [switch for switch in only(FaultSwitch, timeline) if switch.late]
    if worst := max(late, key=lambda switch: switch.late or 0, default=None):
        label = f"fault.{worst.number}, a {worst.cause or worst.kind} fault,"
        due, verb = abs(round(worst.t - (worst.late or 0), 2)), "began" if worst.begins else "ended"
        others = len({switch.number for switch in late}) - 1
        more = f"; other faults that were late too: {others:,}" if others else ""
        yield f"{label} {verb} at {worst.t:.1f} s, and was due at {due:g} s{more}"
