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
    listed, warnings = [], []
    for number, planned in enumerate(launch.faults, start=1):
        fault, label = planned.fault, f"fault.{number}, a {planned.fault.kind} fault,"
        if planned.agents or fault.via == "tc":
            times = [event.t for event in begun if event.name == f"{PLANNED}.{number}"]
        else:
            alike = (event for event in begun if event.kind == fault.kind and event.name is None)
            times = [event.t for event in alike if event.t > fault.at - LATE_SECONDS]
        if not times:
            warnings.append(f"{label} was not seen to begin, and is left out of the settings")
            continue
        listed.append(result["settings"]["fault"][number - 1])
        if times[0] > fault.at + LATE_SECONDS:
            warnings.append(f"{label} began at {times[0]:.1f} s, and was due at {fault.at:g} s")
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
        "warnings": [*warnings, *unplanned, *result["warnings"]],
        "disturbed": [*result["disturbed"], *unplanned],
    }
