"""The faults that hosts have logged, among their agents' events and against the launch's plan."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import attrgetter

from msgspec.structs import replace

from agentd.config.launch import Launch
from agentd.errors import listing
from agentd.events import Event, FaultEvent, FaultSwitch, HealEvent, from_dict, only
from agentd.results.result import ResultData

PLANNED = "launch"
"""The launch file's faults are called launch.1, launch.2 and so on."""
LATE_SECONDS = 0.5


def is_from_host(event: Event) -> bool:
    return isinstance(event, FaultSwitch) and event.name is not None


def placed(log: Iterable[object], events: Iterable[Event]) -> list[Event]:
    """The log's entries of this run, each with a `clock`.

    A host and its agents have one monotonic clock, so an entry is placed by its agent's events.
    """
    by_agent: defaultdict[str, list[Event]] = defaultdict(list)
    for event in sorted(events, key=attrgetter("clock")):
        own = by_agent[event.agent]
        if own and event.t < own[-1].t:
            own.clear()  # The machine has booted since, which also empties its log.
        own.append(event)
    switches = (entry for entry in map(from_dict, log) if isinstance(entry, FaultSwitch))
    entries: defaultdict[str, list[FaultSwitch]] = defaultdict(list)
    for entry in sorted(switches, key=attrgetter("t")):
        if own := by_agent.get(entry.agent, []):
            if isinstance(entry, HealEvent) and entry.t < own[0].t:
                earlier = entries[entry.agent]
                earlier[:] = [one for one in earlier if one.name != entry.name]
            else:
                entries[entry.agent].append(entry)
    return [one for agent in entries for one in _stamped(entries[agent], by_agent[agent])]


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
    """Its settings list only the faults that were seen to begin. Warnings tell the rest."""
    end = result["seconds"] + 1e-6
    begun = [event for event in only(FaultEvent, timeline) if event.t <= end]
    listed, warnings = [], []
    for number, planned in enumerate(launch.faults, start=1):
        fault, label = planned.fault, f"fault.{number}, a {planned.fault.kind} fault,"
        if planned.agents or fault.via == "tc":
            times = [one.t for one in begun if one.name == f"{PLANNED}.{number}"]
        else:
            alike = (one for one in begun if one.kind == fault.kind and not is_from_host(one))
            times = [one.t for one in alike if one.t > fault.at - LATE_SECONDS]
        if not times:
            warnings.append(f"{label} was not seen to begin, and is left out of the settings")
            continue
        listed.append(result["settings"]["fault"][number - 1])
        if times[0] > fault.at + LATE_SECONDS:
            warnings.append(f"{label} began at {times[0]:.1f} s, and was due at {fault.at:g} s")
    added = {
        one.name: f"{one.kind} at {max(one.t, 0):.1f} s"
        for one in begun
        if one.name and one.name.partition(".")[0] != PLANNED
    }
    unplanned = (
        [f"faults were added that the settings lack: {listing(added.values())}"] if added else []
    )
    return result | {
        "settings": result["settings"] | {"fault": listed},
        "warnings": [*warnings, *unplanned, *result["warnings"]],
        "disturbed": [*result["disturbed"], *unplanned],
    }
