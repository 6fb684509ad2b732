"""`agentd collect`. Agents are asked for their events, and hosts for what agents cannot tell."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from agentd.config.launch import Launch, Whereabouts
from agentd.daemon.control import Status
from agentd.daemon.history import Label, parse_events
from agentd.events import DecideEvent, Event, TrafficEvent
from agentd.maths.graphs import components
from agentd.results.collected import conclude_testbed, since_all_restarted
from agentd.results.host_faults import placed
from agentd.results.result import ResultData
from agentd.testbed.control import EventFeed, answering, statuses
from agentd.testbed.faults import stray_rules
from agentd.testbed.identity import (
    LeftOut,
    RunReport,
    as_run,
    latest_run,
    leave_none_out,
    outdated_agents,
)
from agentd.testbed.operators import runs_to_collect
from agentd.testbed.ssh import SshHost, hosts_of, on_all
from agentd.testbed.wait import Watched


@dataclass(frozen=True)
class Gathered:
    launch: Launch
    """This is the launch as it was run."""
    run: str
    events: list[Event]
    pids: dict[str, int]
    """Only the agents that still run have a pid."""
    troubles: list[str]
    stray_rules: list[str]

    def conclude(self, watched: Watched | None = None) -> tuple[ResultData, list[Event]]:
        cause, seen = watched or ("finished", [])
        result, timeline = conclude_testbed(self.launch, self.events, self.pids, cause)
        result["warnings"] = [*self.troubles, *result["warnings"]]
        result["disturbed"] = list(dict.fromkeys([*result["disturbed"], *seen, *self.stray_rules]))
        return result | ({"run": self.run} if self.run else {}), timeline


class Fetched(NamedTuple):
    """What the agents of the latest run, or their hosts, have reported."""

    run: str
    reports: dict[str, RunReport]
    events: list[Event]
    pids: dict[str, int]
    troubles: list[str]


def gather(launch: Launch, overrides: Sequence[str] = (), run: str | None = None) -> Gathered:
    """Fetch the launch's latest run, or the one with this id from hosts that are reserved."""
    hosts = hosts_of(launch.topology)
    kept = runs_to_collect(launch, hosts) if run is None else {}
    left_out = partial(outdated_agents, launch)
    run, reports, events, pids, troubles = fetch_events(launch, left_out, run, kept)
    launch = as_run(launch, overrides, reports)
    if launch.own_duration and not run:
        events = since_all_restarted(events)
    # What a host has after its agents have stopped says nothing of their run.
    strays = stray_rules(host for host in hosts if pids.keys() & host.agents) if run else []
    return Gathered(launch, run, events, pids, troubles, strays)


def fetch_events(
    launch: Whereabouts,
    left_out: LeftOut = leave_none_out,
    run: str | None = None,
    kept: Mapping[SshHost, str] | None = None,
) -> Fetched:
    """Fetch the events, which takes none of the workload's data. `kept` names taken runs."""
    kept = kept or {}
    answers = statuses(launch, skipped={name for host in kept for name in host.agents})
    running = answering(answers)
    fetched = EventFeed(launch).fetch(skipped=set(answers) - set(running))
    histories = {name: events for name, events in fetched.items() if isinstance(events, list)}
    reports = {name: RunReport.of(status) for name, status in running.items()}
    log: list[object] = []

    def read(host: SshHost) -> None:
        if host in kept:
            found = host.call("kept_run", name=kept[host])
        else:
            silent = [name for name in host.agents if name not in histories]
            found = {"histories": host.call("histories", agents=silent) if silent else {}}
            found["faults"] = host.call("fault_log")
        for name in found["histories"].keys() & host.agents:
            stored = found["histories"][name]
            label, document = Label.parse(stored["run"]), json.loads(stored["launch"] or "{}")
            reports[name] = RunReport(label.run, label.settings or label.launch, document)
            histories[name] = parse_events(stored["lines"].encode())
        log.extend(found["faults"])

    failures = on_all(hosts_of(launch.topology), read).failures
    run = latest_run(report.run for report in reports.values()) if run is None else run
    reasons = fetched | {name: answers[name] for name in answers if name not in running}
    troubles = [
        f"no events from {name}: {reasons[name]}" for name in answers if name not in histories
    ]
    for name in [name for name in reports if reports[name].run != run]:
        troubles.append(f"{name} has the events of another run, which are left out")
        del reports[name]
    for name in left_out(reports):
        troubles.append(f"{name} has missed a deploy, and what it holds is left out")
        del reports[name]
    # An agent that was started by hand need not be in reach of ssh.
    troubles += [
        f"{host.destination}: {why}"
        for host, why in failures.items()
        if run or not set(host.agents) <= set(histories)
    ]
    running = {name: running[name] for name in running if name in reports}
    events = [event for name in histories if name in reports for event in histories[name]]
    # A long history has lost its beginning, but a running agent knows what still stands.
    events += [event for status in running.values() for event in status.events()]
    events = _with_their_causes([*events, *placed(log, events)], running)
    pids = {name: status.pid for name, status in running.items()}
    return Fetched(run, reports, events, pids, troubles)


def _with_their_causes(events: list[Event], running: Mapping[str, Status]) -> list[Event]:
    """Agents are read one after another, so the last may tell of a hold whose release is missing.

    Among those that are linked, events end at the clock that all had reached when they were asked.
    """
    names = list(running)
    numbers = {name: number for number, name in enumerate(names)}
    graph: dict[int, list[int]] = {number: [] for number in numbers.values()}
    for name, status in running.items():
        for other, link in status.links.items():
            if link.up and other in numbers:
                graph[numbers[name]].append(numbers[other])
                graph[numbers[other]].append(numbers[name])
    cutoffs: dict[str, int] = {}
    for part in components(graph):
        counts = (running[names[number]].last(TrafficEvent) for number in part)
        cutoff = min(count.clock for count in counts if count)
        cutoffs |= {names[number]: cutoff for number in part}
    return [
        event
        for event in events
        if event.clock <= cutoffs.get(event.agent, event.clock)
        or isinstance(event, TrafficEvent | DecideEvent)
    ]
