"""`result.json`: the outcome of a run, from what its agents reported."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq

import agentd
from agentd.config.launch import Launch
from agentd.errors import listing
from agentd.mesh import codec
from agentd.mesh.host import Event
from agentd.results import local
from agentd.results.baselines import baselines
from agentd.results.costs import COSTS
from agentd.results.disturbances import disturbances
from agentd.results.estimates import with_errors
from agentd.results.held import held_share, held_value, vacancy_warnings, value_at_end
from agentd.results.holdings import changes
from agentd.results.invariants import violations
from agentd.results.picture import picture_of
from agentd.results.readings import reading_averages
from agentd.results.splits import split_warnings
from agentd.results.tracker import AgentStatus, Ending, RunTracker
from agentd.results.verdict import verdict
from agentd.workloads.locality import Playback
from agentd.workloads.own_readings import OwnReadings

FORMAT = 1

Result = dict[str, Any]


@dataclass(frozen=True)
class Setup:
    """What a result repeats of the launch. It has none of the workload's data."""

    command: str
    settings: dict[str, Any]
    agents: Sequence[str]
    links: Sequence[tuple[str, str]]
    notes: Sequence[str]

    @classmethod
    def of(cls, launch: Launch, command: str) -> "Setup":
        topology = launch.topology
        settings, links = shareable(launch.settings()), topology.named_links()
        return cls(command, settings, topology.names, links, launch.notebook.notes)


def shareable(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings without the arguments of `on_change`, which often have a password or token."""
    match settings:
        case {"run": {"on_change": [str(first), *rest]} as run} if rest or " " in first:
            return settings | {"run": {**run, "on_change": [first.partition(" ")[0], "…"]}}
    return settings


def conclude(
    launch: Launch,
    command: str,
    tracker: RunTracker,
    ending: Ending,
    events: Sequence[Event],
    is_complete: bool = True,
) -> tuple[Result, list[Event]]:
    """The checked result of a whole run, and its events in order from time zero.

    What was held is judged only from a complete record.
    """
    ordered = sorted(events, key=lambda event: event["t"])
    epoch = tracker.epoch if tracker.epoch is not None else ordered[-1]["t"] if ordered else 0
    timeline = [since(epoch, event) for event in ordered]
    result = build_result(Setup.of(launch, command), tracker, ending, violations(launch, timeline))
    result = with_history(result, launch, timeline, is_complete)
    if command != "sim":
        on_hosts = command == "collect"
        result["disturbed"] = disturbances(launch, tracker, timeline, ending.seconds, on_hosts)
    if is_complete:
        result |= held_value(launch, timeline, result["seconds"])
    if "unheard" in result:
        value = value_at_end(launch, timeline, result["seconds"], result["selection"])
        result["value"] = result["value"] if value is None else value
    if playback := launch.instance.capabilities.get(Playback):
        played = min(result["seconds"], launch.duration or 0)
        result |= playback.judge(changes(timeline, played), played) if is_complete else {}
    elif launch.replays_readings:
        result = with_errors(result, launch, timeline) if is_complete else result
    elif result["value"] is not None:
        result["baselines"] = baselines(launch, set(result["selection"]), ending.seconds)
    if own := launch.instance.capabilities.get(OwnReadings):
        with launch.notebook.open():
            own.review()
    # Judging the run has read files that no single agent has.
    notes = dict.fromkeys([*launch.notebook.notes, *result["notes"]])
    result["notes"] = [note for note in notes if note not in result["warnings"]]
    return with_picture(result, launch), timeline


def with_history(
    result: Result, launch: Launch, events: Sequence[Event], is_complete: bool
) -> Result:
    """With what only all the events together tell, and needs none of the workload's data."""
    seconds, is_online = result["seconds"], result["mean_value"] is not None
    splits = split_warnings(events, len(launch.topology.names), seconds)
    lacking = [name for name in launch.constraint.required_names if name not in result["selection"]]
    unmet = f"the selection lacks {listing(lacking)}, which the constraint requires"
    result = result | {"warnings": [*([unmet] if lacking else []), *splits, *result["warnings"]]}
    if is_complete:
        result["held_share"] = held_share(launch, events, seconds)
        result["warnings"] += vacancy_warnings(launch, events, seconds, result["selection"])
    if is_complete and is_online and seconds > 0:
        result |= reading_averages(events, seconds)
    elif is_online:
        note = "events are missing, so mean_value and settled_value are one agent's since its start"
        result["notes"] = [*result["notes"], note]
    return result


def with_picture(result: Result, launch: Launch) -> Result:
    """With what a report draws. A daemon's own result goes without, having no whole workload."""
    positions = [entry.position for entry in launch.topology.entries]
    topology = result["topology"] | {
        "directed": launch.topology.directed,
        "positions": [list(one) for one in positions if one] if all(positions) else None,
    }
    return result | {"topology": topology, "scene": picture_of(launch, result["selection"])}


def since(epoch: float, event: Event) -> Event:
    """The event as it is shared: timed from the epoch, and without what only the log may have."""
    if "private" in event:
        event = {key: event[key] for key in event if key != "private"}
    times = {
        key: round(event[key] - epoch, 6) for key in ("t", "expires") if event.get(key) is not None
    }
    return event | times


def build_result(
    setup: Setup, tracker: RunTracker, ending: Ending, broken: Sequence[str] = ()
) -> Result:
    members = tracker.members
    participants, decision = _largest_view(setup, tracker)
    missing = sorted(set(setup.agents) - set(participants), key=setup.agents.index)
    status, reason = verdict(tracker, ending, missing, decision)
    unheard = decision.get("unheard")
    if broken:
        status, reason = "failed", f"an invariant is broken: {broken[0]}"
    return {
        "format": FORMAT,
        "status": status,
        **({"reason": reason} if reason else {}),
        "participants": participants,
        "missing": missing,
        **({} if unheard is None else {"unheard": unheard}),
        "selection": decision.get("selection", []),
        "value": decision.get("value"),
        "bound": decision.get("bound"),
        "estimates": decision.get("estimates", {}),
        "details": decision.get("details", {}),
        "baselines": {},
        "mean_value": decision.get("mean_value"),
        "settled_value": decision.get("settled_value"),
        "held_value": None,
        "held_share": None,
        "startup_seconds": round(ending.startup_seconds, 6),
        "seconds": round(ending.seconds, 6),
        "rounds": decision.get("rounds", 0),
        "messages": sum(one.by_neighbour("sent").total() for one in members.values()),
        "bytes": sum(one.by_neighbour("bytes").total() for one in members.values()),
        "agents": {name: _describe(member) for name, member in members.items()},
        "violations": list(broken),
        "disturbed": [],
        "warnings": [*local.unheard_warnings(unheard or {}, participants), *tracker.warnings],
        "notes": list(setup.notes),
        "command": setup.command,
        "settings": setup.settings,
        "topology": {"agents": list(setup.agents), "links": [list(pair) for pair in setup.links]},
        "versions": _versions([member.host for member in members.values() if member.host]),
    }


def _versions(hosts: Sequence[dict[str, str]]) -> dict[str, object]:
    """Those of the agents' machines, or of this one. Where they differ, all are listed."""
    here = {
        "agentd": agentd.__version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "libzmq": zmq.zmq_version(),
    }
    versions = {key: ", ".join(sorted({host[key] for host in hosts or [here]})) for key in here}
    return {**versions, "wire": codec.VERSION}


def _largest_view(setup: Setup, tracker: RunTracker) -> tuple[list[str], Event]:
    """Its members, and its decision if one was made. On a tie, the view with the first agent."""
    present = [one for one in tracker.members.values() if one.is_present and one.view]
    views = [one.view for one in present if one.view]
    if not views:
        return [], {}
    if views[0].get("local"):
        return local.outcome(setup.agents, tracker.members)
    if views[0]["event"] == "ready":
        return _best_finding(setup, tracker)
    view = min(views, key=lambda view: len(view["missing"]))
    decisions = (one.decision for one in present if one.decision)
    decisions = (one for one in decisions if one["view"] == view["view"])
    decision = max(decisions, key=lambda one: one.get("witnessed", 0), default={})
    missing = set(view["missing"])
    return [name for name in setup.agents if name not in missing], decision


def _best_finding(setup: Setup, tracker: RunTracker) -> tuple[list[str], Event]:
    """With no views, all who are not known to be down take part, and the least gap counts."""
    members = tracker.members
    findings = [one for one in members.values() if one.is_present and one.decision]
    best = min(
        findings,
        key=lambda one: (one.done_at is None, (one.decision or {})["details"]["gap"]),
        default=AgentStatus(),
    )
    living = [name for name in setup.agents if name not in members or members[name].is_present]
    rounds = max([(one.decision or {})["rounds"] for one in findings], default=0)
    return living, best.decision | {"rounds": rounds} if best.decision else {}


def _describe(member: AgentStatus) -> dict[str, Any]:
    is_done = member.done_at is not None
    return {
        "pid": member.pid,
        "status": "down" if not member.is_present else "done" if is_done else "unfinished",
        "selection": member.decision["selection"] if member.decision else [],
        "ticks": member.total("ticks"),
        "sent": dict(member.by_neighbour("sent")),
        "bytes": member.by_neighbour("bytes").total(),
        "dropped": member.total("dropped"),
        **{key: round(of(each), 4) for key, of in COSTS.items() if (each := member.each(key))},
        **({"host": member.host} if member.host else {}),
        **({"position": member.position} if member.position else {}),
    }
