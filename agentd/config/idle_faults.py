"""Faults that are well formed, and can never act."""

import math
from collections.abc import Iterator

from agentd.config.faults import Churn, Delay, Duplicate, Kill, Loss, Pause, Planned, TraceFault
from agentd.config.launch import Launch


def idle_faults(launch: Launch) -> Iterator[str]:
    """Warn of each fault that can never act, or that an offline run would not wait for."""
    for planned in launch.faults:
        fault, number = planned.fault, planned.number
        last = fault.at if fault.is_medium else fault.until or fault.at
        if why := why_idle(planned, launch):
            yield f"fault.{number}, a {fault.kind} fault, can never act: {why}"
        elif not launch.duration and last >= launch.least_seconds + launch.run.timeout:
            problem = f"a {fault.kind} fault outlasts run.timeout: it begins or ends at {last:g} s"
            yield f"{problem}, and the run does not wait for it; raise run.timeout beyond that"


def why_idle(planned: Planned, launch: Launch) -> str | None:
    fault = planned.fault
    if launch.duration and fault.at >= launch.duration:
        default = "" if launch.own_duration else " unless it is a daemon's"
        return f"it begins at {fault.at:g} s, and the run ends at {launch.duration:g} s{default}"
    if not (planned.agents or planned.arcs):
        return "the topology has no link"
    if isinstance(fault, Loss | Duplicate) and not fault.probability:
        return "its probability is 0"
    if isinstance(fault, Delay) and not (fault.ms or fault.jitter_ms):
        return "it delays by 0 ms"
    if isinstance(fault, TraceFault) and planned.trace and (end := launch.least_seconds):
        first = fault.at + planned.trace().first_time / fault.speedup
        if first >= min(end, fault.until or end):
            return f"its first row is due at {first:g} s, when it or the run is over"
    if isinstance(fault, Churn):
        has_kills = any(kill.number == planned.number for kill in launch.schedule)
        return None if has_kills else "with this seed, no agent dies in that time"
    dead = {
        agent
        for other in launch.faults
        if isinstance(other.fault, Kill)
        and other.fault.at <= fault.at
        and (other.fault.until or math.inf) >= (fault.until or math.inf)
        for agent in other.agents
    }
    if isinstance(fault, Pause) and planned.agents <= dead:
        return "its agents are killed for all that time"
    if planned.arcs and all(a in dead or b in dead for a, b in planned.arcs):
        return "each of its links has an end that is killed for all that time"
    return None
