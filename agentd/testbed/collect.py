"""`agentd collect`. Agents are asked for their events, and hosts for those of silent agents."""

import itertools
import json
from dataclasses import dataclass

from agentd.config.launch import Launch
from agentd.daemon.control import Status
from agentd.daemon.history import FORMAT, parse_events
from agentd.errors import InputError, listing
from agentd.mesh.host import Event
from agentd.testbed.control import EventFeed, statuses
from agentd.testbed.ssh import Host, hosts_of, on_all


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
