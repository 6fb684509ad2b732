"""The faults that hosts have logged, among their agents' events and against the launch's plan."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

from msgspec.structs import replace

from agentd.config.faults import Churn, Planned
from agentd.config.launch import Launch
from agentd.errors import listing
from agentd.events import Event, FaultEvent, FaultSwitch, HealEvent, from_dict, only
from agentd.results.lateness import LATE_SECONDS, as_planned
from agentd.results.result import ResultData

PLANNED = "launch"
"""The launch file's faults are called launch.1, launch.2 and so on."""


def named_faults(launch: Launch) -> dict[str, Planned]:
    """Name what hosts are to do. The kills of churn are launch.1.1, launch.1.2 and so on."""
    counts, named = Counter[int](), {}
    for planned in launch.schedule:
        counts[planned.number] += 1
        part = f".{counts[planned.number]}" if planned.cause else ""
        if planned.agents or planned.fault.via == "tc":
            named[f"{PLANNED}.{planned.number}{part}"] = planned
    return named


def against_plan(events: Iterable[Event], launch: Launch, epoch: float) -> Iterator[Event]:
    """Add to the hosts' entries what only the plan tells: their cause, and their lateness."""
    named = named_faults(launch)
    for event in events:
        if isinstance(event, FaultSwitch) and (planned := named.get(event.name or "")):
            due = planned.fault.at if event.begins else planned.fault.until or math.inf
            yield as_planned(event, planned, event.t - epoch - due)
        else:
            yield event


def is_from_host(event: Event) -> bool:
    return isinstance(event, FaultSwitch) and event.name is not None


def placed(log: Iterable[object], events: Iterable[Event]) -> list[Event]:
    """Return the log's entries of this run, each with a `clock`.

    A host and its agents have one monotonic clock, so an entry is placed by its agent's events.
    """
    by_agent: defaultdict[str, list[Event]] = defaultdict(list)
    for event in sorted(events, key=attrgetter("clock")):
        own = by_agent[event.agent]
        if own and event.t < own[-1].t:
            own.clear()  # The machine has booted since, which also empties its log.
        own.append(event)
    entries: defaultdict[str, list[FaultSwitch]] = defaultdict(list)
    for entry in sorted(only(FaultSwitch, map(from_dict, log)), key=attrgetter("t")):
        if own := by_agent.get(entry.agent, []):
            if isinstance(entry, HealEvent) and entry.t < own[0].t:
                earlier = entries[entry.agent]
                earlier[:] = [other for other in earlier if other.name != entry.name]
            else:
                entries[entry.agent].append(entry)
    return [entry for agent in entries for entry in _stamped(entries[agent], by_agent[agent])]


def _stamped(entries: list[FaultSwitch], own: list[Event]) -> Iterable[Event]:
    times, taken = [event.t for event in own], {event.clock for event in own}
    for entry in entries:
        after = bisect_right(times, entry.t)
        anchor = own[max(after - 1, 0)]
        clock = anchor.clock + round((entry.t - anchor.t) * 1e6)
        while clock in taken:
            clock += 1
        taken.add(clock)
        yield replace(entry, clock=clock)


def with_real_faults(result: ResultData, launch: Launch, timeline: Sequence[Event]) -> ResultData:
    """List in the settings only the faults that were seen to begin, and warn of the rest."""
    end = result["seconds"] + 1e-6
    begun = [event for event in only(FaultEvent, timeline) if event.t <= end]
    named, listed, warnings = named_faults(launch), [], []
    seen = {named[event.name].number for event in begun if event.name in named}
    due = {planned.number for planned in named.values() if planned.fault.at < end - LATE_SECONDS}
    for planned, table in zip(launch.faults, result["settings"]["fault"], strict=True):
        fault, number = planned.fault, planned.number
        if planned.agents or fault.via == "tc":
            has_begun = number in seen or (isinstance(fault, Churn) and number not in due)
        else:
            alike = (event for event in begun if event.kind == fault.kind and event.name is None)
            has_begun = any(event.t > fault.at - LATE_SECONDS for event in alike)
        if has_begun:
            listed.append(table)
        else:
            label = f"fault.{number}, a {fault.kind} fault,"
            warnings.append(f"{label} was not seen to begin, and is left out of the settings")
    added = {
        event.name: f"{event.kind} at {max(event.t, 0):.1f} s"
        for event in begun
        if event.name and event.name.partition(".")[0] != PLANNED
    }
    unplanned = (
        [f"faults were added that the settings lack: {listing(added.values())}"] if added else []
    )
    return result | {
        "settings": result["settings"] | {"fault": listed},
        "warnings": [*result["warnings"], *warnings, *unplanned],
        "disturbed": [*result["disturbed"], *unplanned],
    }
