"""One run from the events of machines whose clocks disagree.

Each event has two times. Its hybrid `clock` orders it after all its causes, but leaps by hours
when an agent first hears from a machine that is ahead. Its `t` never leaps, but means nothing
outside its process. The merged time keeps the order of the first and the intervals of the second.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from agentd.agent.holdings import held_at
from agentd.config.launch import Launch
from agentd.errors import InputError
from agentd.mesh.host import Event
from agentd.results.holdings import beginnings
from agentd.results.invariants import violations
from agentd.results.result import Result, Setup, build_result, conclude, since, with_history
from agentd.results.tracker import Ending, RunTracker


@dataclass
class _Moment:
    """An event, or the instant at which the lease of a `hold` event ran out."""

    clock: int
    process: tuple[str, int]
    local: float
    event: Event
    is_expiry: bool = False
    merged: float = 0.0


def merge(events: Iterable[Event]) -> list[Event]:
    """In order, each once, and with `t` and `expires` on one time line.

    No interval of any process gets shorter. One gets longer only where agents ran side by side
    with unequal clocks before they had heard of each other: their events follow one another.
    """
    moments = sorted(_moments(events), key=lambda moment: (moment.clock, moment.process))
    _place(moments)
    expiries = {id(one.event): one.merged for one in moments if one.is_expiry}
    merged = []
    for moment in (one for one in moments if not one.is_expiry):
        event = moment.event | {"t": moment.merged}
        if event.get("expires") is not None:
            shifted = event["expires"] + moment.merged - moment.local
            event["expires"] = expiries.get(id(moment.event), shifted)
        merged.append(event)
    return merged


def conclude_testbed(
    launch: Launch, events: Iterable[Event], pids: Mapping[str, int]
) -> tuple[Result, list[Event]]:
    """Like `conclude`, for the run so far. `pids` has the agents that are still running."""
    merged, kept = merge(events), list[Event]()
    tracker = RunTracker(launch.topology.names, kept.append)
    end = next((n for n, event in enumerate(merged) if event["event"] == "stop"), len(merged))
    _replay(tracker, merged[:end], merged[end:], pids)

    times = [event["t"] for event in merged[: end + 1]] or [0.0]
    epoch = tracker.epoch = next((e["t"] for e in merged if e["event"] == "begin"), times[-1])
    done_at = [
        member.done_at or times[-1] for member in tracker.members.values() if member.is_present
    ]
    ending = Ending("finished", epoch - times[0], max(done_at, default=times[-1]) - epoch)
    kept += _silences(merged, pids)
    kept.sort(key=lambda event: event["clock"])
    is_complete = _is_complete(merged, launch.topology.names)
    try:
        return conclude(launch, "collect", tracker, ending, kept, is_complete)
    except InputError:  # Baselines need every agent's data, which may be on its host alone.
        timeline = [since(epoch, event) for event in kept]
        broken = violations(launch, timeline)
        result = build_result(Setup.of(launch, "collect"), tracker, ending, broken)
        return with_history(result, launch, timeline, is_complete), timeline


def _is_complete(events: Sequence[Event], agents: Sequence[str]) -> bool:
    """Whether every agent's history is there, with nothing trimmed from it or never written."""
    heard = set()
    for event in events:
        heard.add(event["agent"])
        if event["event"] == "warning" and event.get("kind") == "history":
            return False
        if event["event"] == "link" and event["neighbour"] not in heard:
            return False  # It is with a process of which nothing is left.
    return beginnings(events) == dict.fromkeys(agents, True)


def _silences(events: Sequence[Event], pids: Mapping[str, int]) -> list[Event]:
    """Nobody records a crash, so what a process held with no lease ends with its last event."""
    last: dict[str, Event] = {}
    is_holding: dict[str, bool] = {}
    ended = []
    for event in events:
        agent = event["agent"]
        if event["event"] in ("start", "stop"):
            if is_holding.pop(agent, False) and event["event"] == "start":
                ended.append(last[agent])
        elif event["event"] == "hold":
            is_holding[agent] = bool(held_at(event, math.inf))
        last[agent] = event
    ended += [last[agent] for agent in is_holding if is_holding[agent] and agent not in pids]
    return [
        {"t": one["t"], "agent": one["agent"], "event": "silent", "clock": one["clock"]}
        for one in ended
    ]


def _replay(
    tracker: RunTracker, run: list[Event], rest: list[Event], pids: Mapping[str, int]
) -> None:
    """`rest` is from the operator's stop on. The agents' leaving is no part of the outcome."""
    for event in run:
        if event["event"] == "start":
            tracker.retire(event["agent"])
            tracker.members[event["agent"]].is_alive = True
        tracker.observe(event)
    stopped = {event["agent"] for event in rest if event["event"] == "stop"}
    for name in set(tracker.members) - set(pids) - stopped:
        tracker.retire(name)
    for event in rest:
        # An online agent tells its last decision as it stops, and that does count.
        view = tracker.members[event["agent"]].view or {}
        tracker.is_closed = event["event"] != "decide" or event["view"] != view.get("view")
        tracker.observe(event)
    tracker.is_closed = True
    for name, member in tracker.members.items():
        member.pid = pids.get(name)
        tracker.retire(name)


def _moments(events: Iterable[Event]) -> list[_Moment]:
    distinct = {(event["agent"], event["clock"]): event for event in events}
    starts: Counter[str] = Counter()
    moments = []
    for (agent, clock), event in sorted(distinct.items(), key=lambda item: item[0]):
        starts[agent] += event["event"] == "start"
        moments.append(_Moment(clock, (agent, starts[agent]), event["t"], event))

    # A lease that ran out is a cause too: of another agent's holding what it had.
    holds = [moment for moment in moments if moment.event["event"] == "hold"]
    for hold, following in itertools.zip_longest(holds, holds[1:]):
        if (expires := hold.event["expires"]) is None:
            continue
        if not (following and following.process == hold.process and following.local <= expires):
            clock = hold.clock + max(round((expires - hold.local) * 1e6), 1)
            moments.append(_Moment(clock, hold.process, expires, hold.event, is_expiry=True))
    return moments


def _place(moments: list[_Moment]) -> None:
    """Give each moment the earliest time that keeps the order and its process's intervals."""
    now = 0.0
    earlier: dict[tuple[str, int], _Moment] = {}
    for moment in moments:
        if before := earlier.get(moment.process):
            now = max(now, before.merged + moment.local - before.local)
        moment.merged = now
        if not moment.is_expiry:
            earlier[moment.process] = moment

    # That is too early for a process that started in a quiet spell. Its later events tell when.
    later: dict[tuple[str, int], _Moment] = {}
    for moment in reversed(moments):
        if not moment.is_expiry:
            if after := later.get(moment.process):
                latest = min(now, after.merged - (after.local - moment.local))
                moment.merged = max(moment.merged, latest)
            later[moment.process] = moment
        now = moment.merged
