"""Running operations on hosts, through the user's own ssh and its configuration."""

import atexit
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from agentd.config.topology import Topology
from agentd.errors import InputError
from agentd.testbed.connection import Connection, Files, LoginError
from agentd.testbed.host.shell import HostError

MOST_AT_ONCE = 64
GRACE_SECONDS = 5.0

T = TypeVar("T")

_connections: dict[str, Connection] = {}
"""A command logs in to each host once, however much it asks."""


@atexit.register
def _disconnect() -> None:
    for connection in _connections.values():
        connection.hang_up()
    for connection in _connections.values():
        connection.close()


@dataclass(frozen=True)
class Host:
    destination: str
    """As ssh takes it."""
    agents: tuple[str, ...]

    def call(self, operation: str, files: Files | None = None, /, **arguments: object) -> Any:
        """Run one function of `host.operations` there, with these files in its current folder."""
        connection = _connections.setdefault(self.destination, Connection(self.destination))
        return connection.request(operation, files or {}, arguments)


@dataclass(frozen=True)
class Replies(Generic[T]):
    """What came of asking several hosts."""

    results: dict[Host, T]
    failures: dict[Host, str]
    unreached: set[Host] = field(default_factory=set)
    """Those of the failures that let nobody in."""


def on_all(hosts: Iterable[Host], ask: Callable[[Host], T]) -> Replies[T]:
    """One host's failure does not stop the others."""
    outcome: Replies[T] = Replies({}, {})
    with ThreadPoolExecutor(MOST_AT_ONCE) as pool:
        futures = {host: pool.submit(ask, host) for host in hosts}
        try:
            wait(futures.values())
        except KeyboardInterrupt:
            # What is quick should end before the caller tidies up. An installation need not.
            pool.shutdown(wait=False, cancel_futures=True)
            wait([one for one in futures.values() if one.running()], GRACE_SECONDS)
            for host in futures:
                if futures[host].running() and (connection := _connections.get(host.destination)):
                    connection.abort()
            raise
    for host, future in futures.items():
        try:
            outcome.results[host] = future.result()
        except HostError as error:
            outcome.failures[host] = str(error)
            if isinstance(error, LoginError):
                outcome.unreached.add(host)
    return outcome


def hosts_of(topology: Topology) -> list[Host]:
    """By `ssh`, or else by address. An agent on loopback with no `ssh` is on none of them."""
    agents: dict[str, list[str]] = {}
    for agent, (name, entry) in enumerate(zip(topology.names, topology.entries, strict=True)):
        if entry.ssh is None and topology.address(agent).is_loopback:
            continue
        destination = topology.host(agent)
        if destination.startswith("-") or destination.split() != [destination]:
            remedy = 'Write it like "pi@pi1.local", and put options in ~/.ssh/config'
            place = f"{topology.source}: agents.{name}.ssh"
            raise InputError(place, f"{destination!r} is not a destination", remedy)
        agents.setdefault(destination, []).append(name)
    return [Host(destination, tuple(names)) for destination, names in agents.items()]


def require_hosts(topology: Topology) -> list[Host]:
    """For work that cannot do without any agent's host."""
    hosts = hosts_of(topology)
    hosted = {name for host in hosts for name in host.agents}
    for agent, name in enumerate(topology.names):
        if name not in hosted or (hosts[1:] and topology.address(agent).is_loopback):
            remedy = 'Give it address = "pi1.local:7400" in a topology file; see the example pis'
            place = f"{topology.source}: agents.{name}"
            raise InputError(place, "it has no address on another machine", remedy)
    return hosts
