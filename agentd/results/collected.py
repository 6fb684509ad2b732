"""The result of a testbed's run so far, from its agents' events and its hosts' faults."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Literal

from agentd.config.launch import Launch
from agentd.errors import InputError
from agentd.events import (
    BeginEvent,
    DecideEvent,
    DoneEvent,
    Event,
    FaultSwitch,
    HoldEvent,
    LinkEvent,
    SilentEvent,
    StartEvent,
    StopEvent,
    TrafficEvent,
    ViewEvent,
    WarningEvent,
    is_death,
    only,
)
from agentd.results.conclusion import conclude, from_events
from agentd.results.holdings import beginnings
from agentd.results.host_faults import against_plan, is_from_host, with_real_faults
from agentd.results.merge import merge
from agentd.results.result import ResultData, since
from agentd.results.tracker import Ending, RunTracker


def conclude_testbed(
    launch: Launch,
    events: Iterable[Event],
    pids: Mapping[str, int],
    cause: Literal["finished", "timeout", "failed"] = "finished",
) -> tuple[ResultData, list[Event]]:
    """Conclude the run so far. `pids` has the agents that are still running."""
    merged, kept = merge(events), list[Event]()
    tracker = RunTracker(launch.topology.names, kept.append)
    skipped = {*_idle_traffic(merged), *_unfinished_repeats(merged, pids, launch.run.timeout)}
    end = _replay(tracker, merged, pids, bool(launch.duration), skipped)
    own = [event for event in merged[: end + 1] if not is_from_host(event)] or [Event()]
    epoch = tracker.epoch = next(only(BeginEvent, merged), own[-1]).t
    ends = [member.done_at or own[-1].t for member in tracker.members.values() if member.is_present]
    ends += [switch.t for switch in only(FaultSwitch, merged[:end])]
    ending = Ending(cause, epoch - own[0].t, max(ends or [own[-1].t]) - epoch)
    kept = [*against_plan(kept, launch, epoch), *_silences(merged, pids)]
    kept.sort(key=lambda event: event.clock)
    is_complete = _is_complete(merged, launch.topology.names)
    try:
        result, timeline = conclude(launch, "collect", tracker, ending, kept, is_complete)
    except InputError:  # Baselines need every agent's data, which may be on its host alone.
        timeline = [since(epoch, event) for event in kept]
        result = from_events(launch, "collect", tracker, ending, timeline, is_complete)
    return with_real_faults(result, launch, timeline), timeline


def since_all_restarted(events: Iterable[Event]) -> list[Event]:
    """Leave out what came before every agent was started anew.

    Agents that are started by hand have no id for their run, and count a duration from their start.
    """
    ordered = sorted(events, key=lambda event: event.clock)
    agents = {event.agent for event in ordered}
    first, latest = dict.fromkeys(agents, -math.inf), dict[str, float]()
    started: dict[str, int] = {}
    for start in only(StartEvent, ordered):
        if started.setdefault(start.agent, start.clock) != start.clock:
            latest[start.agent] = started[start.agent] = start.clock
        if latest.keys() == agents:
            first, latest = latest, {}
    return [event for event in ordered if event.clock >= first[event.agent]]


def _replay(
    tracker: RunTracker,
    events: list[Event],
    pids: Mapping[str, int],
    ends_when_done: bool,
    skipped: Container[int],
) -> int:
    """Feed the tracker, and return the index of the operator's stop or of an online run's end.

    What follows, such as the agents' leaving, is no part of the outcome. Nor are the events at the
    indices that are `skipped`.
    """
    last = {event.agent: n for n, event in enumerate(events) if not is_from_host(event)}
    end, is_done = len(events), False
    for number, event in enumerate(events):
        if isinstance(event, StopEvent):
            end = number
            break
        if number not in skipped:
            _follow(tracker, event)
        elif not isinstance(event, TrafficEvent):
            tracker.keep(event)
        if ends_when_done and isinstance(event, DoneEvent):
            present = (name for name, member in tracker.members.items() if member.is_present)
            busy = {name for name in present if tracker.members[name].done_at is None}
            if is_done := all(last.get(name, -1) < number and name not in pids for name in busy):
                end = number + 1
                break
    stopped = {stop.agent for stop in only(StopEvent, events[end:])}
    for name in busy if is_done else set(tracker.members) - set(pids) - stopped:
        tracker.retire(name)
    for event in (events[n] for n in range(end, len(events)) if n not in skipped):
        # An online agent tells its last decision as it stops, and that does count.
        view = own_view.view if (own_view := tracker.members[event.agent].view) else None
        tracker.is_closed = is_done or not (isinstance(event, DecideEvent) and event.view == view)
        if isinstance(event, StartEvent):
            tracker.retire(event.agent)
        tracker.observe(event)
    tracker.is_closed = True
    for name, member in tracker.members.items():
        member.pid = pids.get(name)
        tracker.retire(name)
    return end


def _idle_traffic(events: Sequence[Event]) -> Iterator[int]:
    """Yield the indices of `traffic` events that count only a finished run's heartbeats."""
    is_counted: dict[str, bool] = {}
    is_over = False
    for number, event in enumerate(events):
        agent = event.agent
        match event:
            case StopEvent():
                is_over = True
            case TrafficEvent() if agent in is_counted:
                if is_counted[agent]:
                    yield number
                is_counted[agent] = True
            case DoneEvent() if not is_over:
                is_counted[agent] = False
            case ViewEvent() if not is_over:
                is_counted.pop(agent, None)
            case StartEvent():
                is_counted.pop(agent, None)


def _unfinished_repeats(
    events: Sequence[Event], pids: Mapping[str, int], timeout: float
) -> Iterator[int]:
    """Yield the indices of the events of views in which the same members still decide again.

    Live input makes agents do that all the time, and their last decision stands meanwhile.
    """
    views: defaultdict[str, list[ViewEvent]] = defaultdict(list)
    finishers: defaultdict[str | None, set[str]] = defaultdict(set)
    for event in events:
        match event:
            case StartEvent():
                views.pop(event.agent, None)
            case ViewEvent():
                views[event.agent].append(event)
            case DoneEvent():
                finishers[event.view].add(event.agent)
            case DecideEvent() if event.step:
                finishers[event.view].add(event.agent)
    repeats: set[str] = set()
    for own in (views[agent] for agent in pids):
        for age, view in enumerate(reversed(own)):
            if view.missing != own[-1].missing:
                break
            if finishers[view.view] >= pids.keys() - set(view.missing):
                if age and events[-1].t < own[-age].t + timeout:
                    repeats.update(later.view for later in own[-age:])
                break
    views_of = (getattr(event, "view", None) for event in events)
    return (number for number, view in enumerate(views_of) if view in repeats)


def _follow(tracker: RunTracker, event: Event) -> None:
    name = event.agent
    if isinstance(event, StartEvent) or is_death(event):
        tracker.retire(name)
        tracker.members[name].is_alive = isinstance(event, StartEvent)
    elif isinstance(event, FaultSwitch) and event.kind == "pause":
        tracker.members[name].is_frozen = event.begins
    tracker.observe(event)


def _is_complete(events: Sequence[Event], agents: Sequence[str]) -> bool:
    """Tell whether every agent's history is there, with nothing trimmed or never written."""
    heard = set()
    for event in events:
        heard.add(event.agent)
        if isinstance(event, WarningEvent) and event.kind == "history":
            return False
        if isinstance(event, LinkEvent) and event.neighbour not in heard:
            return False  # It is with a process of which nothing is left.
    return beginnings(events) == dict.fromkeys(agents, True)


def _silences(events: Sequence[Event], pids: Mapping[str, int]) -> list[Event]:
    """Nobody records a crash, so what a process held with no lease ends with its last event."""
    last: dict[str, Event] = {}
    is_holding: dict[str, bool] = {}
    ended = []
    for event in events:
        agent = event.agent
        if isinstance(event, StartEvent | StopEvent):
            if is_holding.pop(agent, False) and isinstance(event, StartEvent):
                ended.append(last[agent])
        elif isinstance(event, HoldEvent):
            is_holding[agent] = bool(event.in_force(math.inf))
        elif is_death(event):
            is_holding.pop(agent, None)
        if not is_from_host(event):
            last[agent] = event
    ended += [last[agent] for agent in is_holding if is_holding[agent] and agent not in pids]
    return [SilentEvent(t=event.t, agent=event.agent, clock=event.clock) for event in ended]
