"""`result.json`: the outcome of a run, from what its agents reported."""

import contextlib
import platform
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq
from msgspec.structs import replace

import agentd
from agentd.config.launch import Launch
from agentd.errors import InputError
from agentd.events import DecideEvent, Event, HoldEvent, TrafficEvent, WarningEvent, as_dict
from agentd.mesh import codec
from agentd.results.judges import judge_for
from agentd.results.judges.base import Judge
from agentd.results.judges.base import ResultData as ResultData
from agentd.results.tracker import AgentStatus, Ending, RunTracker
from agentd.workloads.picture import Description, Picture, Subject

FORMAT = 1
COSTS: dict[str, Callable[[Iterable[float]], float]] = {
    "cpu_seconds": sum,
    "peak_rss_bytes": max,
    "wire_bytes": sum,
}
"""Real processes have these costs. Each function combines one over starts, and over agents."""


@dataclass(frozen=True)
class Setup:
    """What a result repeats of the launch. It has none of the workload's data."""

    command: str
    judge: Judge
    settings: dict[str, Any]
    agents: Sequence[str]
    links: Sequence[tuple[str, str]]
    notes: Sequence[str]

    @classmethod
    def of(cls, launch: Launch, command: str) -> "Setup":
        topology = launch.topology
        settings, links = shareable(launch.settings()), topology.named_links()
        judge = judge_for(launch.protocol)
        return cls(command, judge, settings, topology.names, links, launch.notebook.notes)


def shareable(settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out the arguments of `on_change`, which often have a password or token."""
    match settings:
        case {"run": {"on_change": [str(first), *rest]} as run} if rest or " " in first:
            return settings | {"run": {**run, "on_change": [first.partition(" ")[0], "…"]}}
    return settings


def since(epoch: float, event: Event) -> Event:
    """Return the event as it is shared: timed from the epoch, and with nothing private."""
    if isinstance(event, WarningEvent):
        event = replace(event, private="")
    elif isinstance(event, HoldEvent) and event.expires is not None:
        event = replace(event, expires=round(event.expires - epoch, 6))
    return replace(event, t=round(event.t - epoch, 6))


def build_result(
    setup: Setup, tracker: RunTracker, ending: Ending, violations: Sequence[str] = ()
) -> ResultData:
    members, answer = tracker.members, setup.judge.answer(setup.agents, tracker.members)
    present = set(answer.participants)
    missing = [name for name in setup.agents if name not in present]
    status, reason = setup.judge.verdict(tracker, ending, answer, missing)
    decision = answer.decision or DecideEvent(None, [], None, None, {}, {}, 0)
    if violations:
        status, reason = "failed", f"an invariant is broken: {violations[0]}"
    return {
        "format": FORMAT,
        "status": status,
        **({"reason": reason} if reason else {}),
        "participants": answer.participants,
        "missing": missing,
        **answer.more,
        "selection": decision.selection,
        "value": decision.value,
        "bound": decision.bound,
        "estimates": decision.estimates,
        "details": decision.details,
        "baselines": {},
        "mean_value": decision.mean_value,
        "settled_value": decision.settled_value,
        "held_value": None,
        "held_share": None,
        "startup_seconds": round(ending.startup_seconds, 6),
        "seconds": round(ending.seconds, 6),
        "rounds": decision.rounds,
        "messages": sum(member.sent().total() for member in members.values()),
        "bytes": sum(member.bytes_sent() for member in members.values()),
        **_protocol_traffic([counts for member in members.values() for counts in member.counts]),
        "agents": {name: _describe(member, setup.judge) for name, member in members.items()},
        "violations": list(violations),
        "disturbed": [],
        "warnings": [*answer.warnings, *tracker.warnings],
        "notes": list(setup.notes),
        "command": setup.command,
        "kind": setup.judge.kind,
        "settings": setup.settings,
        "topology": {"agents": list(setup.agents), "links": [list(pair) for pair in setup.links]},
        "versions": _versions([member.host for member in members.values() if member.host]),
    }


def _versions(hosts: Sequence[dict[str, str]]) -> dict[str, object]:
    """List the versions on the agents' machines, or on this one. If they differ, list all."""
    here = {
        "agentd": agentd.__version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "libzmq": zmq.zmq_version(),
    }
    versions = {key: ", ".join(sorted({host[key] for host in hosts or [here]})) for key in here}
    return {**versions, "wire": codec.VERSION}


def _describe(member: AgentStatus, judge: Judge) -> dict[str, Any]:
    is_done = member.done_at is not None
    figures = member.decision.details if member.decision and not judge.is_agreed else {}
    return {
        "pid": member.pid,
        "status": "down" if not member.is_present else "done" if is_done else "unfinished",
        "selection": member.decision.selection if member.decision else [],
        "ticks": sum(counts.ticks for counts in member.counts),
        "sent": dict(member.sent()),
        "bytes": member.bytes_sent(),
        **_protocol_traffic(member.counts),
        "dropped": sum(counts.dropped for counts in member.counts),
        **total_costs(map(as_dict, member.counts)),
        **({"details": figures} if figures else {}),
        **({"host": member.host} if member.host else {}),
        **({"position": member.position} if member.position else {}),
    }


def _protocol_traffic(counts: Sequence[TrafficEvent]) -> dict[str, int | None]:
    """An agent of an earlier release has not counted it, and then the sum is not known."""
    keys = "protocol_messages", "protocol_bytes"
    columns = {key: [getattr(traffic, key) for traffic in counts] for key in keys}
    return {key: None if None in column else sum(column) for key, column in columns.items()}


def total_costs(counts: Iterable[Mapping[str, Any]]) -> dict[str, float]:
    """Add up the costs of some processes or agents. A simulated run has no costs."""
    measured = [count for count in counts if count.keys() >= COSTS.keys()]
    columns = {key: [count[key] for count in measured] for key in COSTS if measured}
    return {key: round(COSTS[key](column), 4) for key, column in columns.items()}


def with_picture(result: ResultData, launch: Launch) -> ResultData:
    """Add what a report needs to draw the workload. A daemon has too little data for that."""
    positions = [entry.position for entry in launch.topology.entries]
    topology = result["topology"] | {
        "directed": launch.topology.directed,
        "positions": [list(point) for point in positions if point] if all(positions) else None,
    }
    return result | {"topology": topology, "scene": picture_of(launch, result["selection"])}


def picture_of(launch: Launch, selection: Collection[str]) -> Description | None:
    with contextlib.suppress(InputError):  # The choices may be on the agents' hosts alone.
        launch = launch.listed
    instance, topology = launch.instance, launch.topology
    if not instance.elements:
        return None
    # A generator's positions have nothing to do with the data's.
    is_generated = re.fullmatch(r"(largest:)*geometric(:[0-9]+)?", topology.source)
    positions = [None if is_generated else entry.position for entry in topology.entries]
    chosen = np.fromiter(map(set(selection).__contains__, instance.elements), bool)
    subject = Subject(
        instance.elements, chosen, launch.owners, topology.names, positions, selection
    )
    picture = instance.capabilities.get(Picture) or Picture()
    try:
        return {"kind": picture.kind, **picture.describe(subject)}
    except InputError:  # It needs files that are on the agents' hosts alone.
        return {"kind": Picture.kind, **Picture().describe(subject)}
