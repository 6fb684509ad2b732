"""What happened to a run of real processes that its launch did not plan."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from agentd.config.launch import Launch
from agentd.errors import listing
from agentd.events import Event, FaultEvent, FaultSwitch, StartEvent, ViewEvent, only
from agentd.results.host_faults import is_from_host
from agentd.results.tracker import AgentStatus, RunTracker

# Less than this is the noise of any machine.
LEAST_FROZEN_SECONDS, FROZEN_SHARE = 0.5, 0.05
LEAST_QUEUED_SECONDS, QUEUED_SHARE = 1.0, 0.25


def disturbances(
    launch: Launch, tracker: RunTracker, timeline: Sequence[Event], seconds: float, on_hosts: bool
) -> list[str]:
    """Describe each in a sentence. Agents that share a machine may wait for its processors."""
    during = [event for event in timeline if event.t <= seconds + 1e-6]
    by_agent: defaultdict[str, list[Event]] = defaultdict(list)
    for event in during:
        by_agent[event.agent].append(event)
    topology, found = launch.topology, list[str]()
    hosts = {name: topology.host(agent) for name, agent in topology.numbers.items() if on_hosts}
    agents_on = Counter(hosts.values())
    for name, member in tracker.members.items() if tracker.epoch is not None else ():
        is_alone = on_hosts and agents_on[hosts[name]] == 1
        found += _deaths(name, member, by_agent[name])
        found += _starvation(name, member, by_agent[name], launch, seconds, is_alone)
    if found or any(only(FaultEvent, during)):
        return found
    for view in only(ViewEvent, during):
        if view.missing and view.t >= 0:
            lost = f"{view.agent} lost touch with {listing(view.missing)}"
            return [f"{lost} at {view.t:.1f} s, with no fault"]
    return []


def _deaths(name: str, member: AgentStatus, events: Sequence[Event]) -> Iterator[str]:
    starts = [start.t for start in only(StartEvent, events)]
    kills, pauses = (_times(events, kind) for kind in ("kill", "pause"))
    is_away_by_plan = len(kills) % 2 or len(pauses) % 2
    if len(starts) - 1 > len(kills[1::2]):
        yield f"{name} was started again at {starts[-1]:.1f} s, and no fault had killed it"
    elif not events:
        yield f"{name} left no events"
    elif not (member.is_present or is_away_by_plan):
        last = max([0, *(event.t for event in events if not is_from_host(event))])
        yield f"{name} died or froze after {last:.1f} s, and no fault did that"


def _starvation(
    name: str,
    member: AgentStatus,
    events: Sequence[Event],
    launch: Launch,
    seconds: float,
    is_alone: bool,
) -> Iterator[str]:
    pauses = [*_times(events, "pause"), seconds]
    paused = sum(end - start for start, end in zip(pauses[::2], pauses[1::2], strict=False))
    frozen = sum(counts.frozen_seconds or 0 for counts in member.counts) - paused
    queued = sum(counts.queued_seconds or 0 for counts in member.counts)
    if frozen > max(LEAST_FROZEN_SECONDS, min(FROZEN_SHARE * seconds, launch.run.failure_timeout)):
        yield f"{name} stood still for {frozen:.1f} s, and no fault had paused it"
    elif is_alone and queued > max(LEAST_QUEUED_SECONDS, QUEUED_SHARE * seconds):
        yield f"{name} waited {queued:.1f} s for a processor, so its host has other work"


def _times(events: Sequence[Event], kind: str) -> list[float]:
    """Return when faults of this kind began and ended, in turn. Overlapping ones count as one."""
    times, active = [], 0
    for event in only(FaultSwitch, events):
        if event.kind == kind:
            before, active = active, max(active + (1 if event.begins else -1), 0)
            if bool(before) != bool(active):
                times.append(event.t)
    return times
