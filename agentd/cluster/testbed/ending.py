"""Ending a testbed's run, and gathering what it has recorded.

Agents are asked first. Their hosts are asked, through ssh, for what agents cannot do or tell.
"""

import itertools
import json
from dataclasses import dataclass

from agentd.cluster.testbed.control import EventFeed, statuses, stop_agents
from agentd.cluster.testbed.ssh import Host, hosts_of, on_all
from agentd.config.launch import Launch
from agentd.errors import InputError, listing
from agentd.mesh.host import Event
from agentd.runtime.control import Status
from agentd.runtime.history import FORMAT, parse_events


@dataclass(frozen=True)
class Stopped:
    agents: dict[str, str]
    """What became of each."""
    failures: dict[Host, str]


def stop(launch: Launch, remove: bool) -> Stopped:
    topology = launch.topology
    answers = stop_agents(launch)
    agents = {
        name: "stopped" if isinstance(answer, Status) else f"not running, or out of reach: {answer}"
        for name, answer in answers.items()
    }

    def clean(host: Host) -> None:
        host.call("clear_faults", name=None)
        still_ran = host.call("stop", remove=remove)
        for name in host.agents:
            is_stopped = name in still_ran or isinstance(answers[name], Status)
            agents[name] = "stopped" if is_stopped else "was not running"

    def may_lack_ssh(name: str) -> bool:
        """An agent that was started by hand needs no ssh to be stopped."""
        entry = topology.entries[topology.numbers[name]]
        return entry.ssh is None and isinstance(answers[name], Status) and not remove

    failures = {}
    for host, why in on_all(hosts_of(topology), clean).failures.items():
        if all(map(may_lack_ssh, host.agents)):
            agents |= dict.fromkeys(host.agents, f"stopped, but its host was not cleaned: {why}")
        else:
            failures[host] = why
    return Stopped(agents, failures)


@dataclass(frozen=True)
class Gathered:
    events: list[Event]
    pids: dict[str, int]
    """Of the agents that run."""
    troubles: list[str]


def gather(launch: Launch) -> Gathered:
    answers, fetched = statuses(launch), EventFeed(launch).fetch()
    running = {name: one for name, one in answers.items() if isinstance(one, Status)}
    _require_same(launch, {name: status.launch for name, status in running.items()})
    histories = {name: one for name, one in fetched.items() if isinstance(one, list)}

    def read(host: Host) -> dict[str, dict[str, str]]:
        silent = [name for name in host.agents if name not in histories]
        return host.call("histories", agents=silent) if silent else {}

    on_disk = on_all(hosts_of(launch.topology), read)
    for name, stored in (item for some in on_disk.results.values() for item in some.items()):
        label = json.loads(stored["run"])
        _require_same(launch, {name: label["launch"] if label["format"] == FORMAT else ""})
        histories[name] = parse_events(stored["lines"].encode())

    # A long history has lost its beginning, but a running agent knows what still stands.
    standing = (event for status in running.values() for event in status.latest.values())
    troubles = [
        f"no events from {name}: {fetched[name]}" for name in fetched if name not in histories
    ]
    troubles += [f"{host.destination}: {why}" for host, why in on_disk.failures.items()]
    return Gathered(
        list(itertools.chain(*histories.values(), standing)),
        {name: status.pid for name, status in running.items()},
        troubles,
    )


def _require_same(launch: Launch, fingerprints: dict[str, str]) -> None:
    ours = launch.fingerprint
    if others := [name for name, theirs in fingerprints.items() if theirs != ours]:
        remedy = "Give the launch file, data and --set that they were started with"
        raise InputError(launch.path, f"other settings than these ran on {listing(others)}", remedy)
