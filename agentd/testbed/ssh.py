"""Running operations on hosts, through the user's own ssh and its configuration."""

import atexit
import contextlib
import getpass
import sys
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from agentd.config.topology import Topology
from agentd.errors import HaltError, InputError, listing
from agentd.testbed.connection import Connection, Files, LoginError
from agentd.testbed.host.shell import HostError, PasswordError

MAX_PARALLEL_HOSTS = 64
GRACE_SECONDS = 5.0
RENEWAL_SECONDS = 5.0
PASSWORD_TRIES = 3

T = TypeVar("T")

_connections: dict[str, Connection] = {}
"""A command logs in to each host once, however much it asks."""
_is_unattended = threading.Event()


@atexit.register
def _disconnect() -> None:
    idle = [connection for connection in _connections.values() if not connection.is_busy]
    for connection in _connections.values():
        connection.hang_up() if connection in idle else connection.abort()
    for connection in idle:
        connection.close()
    _connections.clear()


@dataclass(frozen=True)
class SshHost:
    destination: str
    """The destination is written as ssh takes it."""
    agents: tuple[str, ...]

    def call(self, operation: str, files: Files | None = None, /, **arguments: object) -> Any:
        """Run one function of `host.operations` there, with these files in its current folder."""
        return self.connection.request(operation, files or {}, arguments)

    @property
    def connection(self) -> Connection:
        return _connections.setdefault(self.destination, Connection(self.destination))


@dataclass(frozen=True)
class Replies(Generic[T]):
    """The results and failures of asking several hosts."""

    results: dict[SshHost, T]
    failures: dict[SshHost, str]
    unreached: set[SshHost] = field(default_factory=set)
    """These hosts failed at the login."""


def on_all(
    hosts: Iterable[SshHost], ask: Callable[[SshHost], T], may_prompt: bool = True
) -> Replies[T]:
    """Call `ask` for all hosts in parallel. One host's failure does not stop the others.

    Hosts whose sudo wants a password are asked again with one, so `ask` must be safe to repeat.
    """
    outcome: Replies[T] = Replies({}, {})
    locked = _ask_into(outcome, hosts := list(hosts), ask)
    can_prompt = may_prompt and not _is_unattended.is_set() and sys.stdin and sys.stdin.isatty()
    for _ in range(PASSWORD_TRIES if can_prompt else 0):
        if not (locked and _give_password(locked)):
            break
        locked = _ask_into(outcome, locked, ask)
    results = {host: outcome.results[host] for host in hosts if host in outcome.results}
    return replace(outcome, results=results)


def stop_prompting() -> None:
    """Never prompt again, since nobody is at the terminal and a prompt would wait for ever."""
    _is_unattended.set()


@contextlib.contextmanager
def claiming(hosts: Collection[SshHost], claim: Mapping[str, object]) -> Iterator[None]:
    """Make each request in the block reserve its host for this claim, which a thread renews."""
    is_over = threading.Event()

    def renew(connection: Connection) -> None:
        while not (is_over.wait(RENEWAL_SECONDS) or connection.loss):
            with contextlib.suppress(HostError, HaltError):
                connection.request("renew", {}, {})

    for host in hosts:
        host.connection.claim = claim
        threading.Thread(target=renew, args=[host.connection], daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
        _disconnect()


def require_untaken() -> None:
    for connection in _connections.values():
        if connection.loss:
            raise connection.loss


def _give_password(hosts: Collection[SshHost]) -> bool:
    """Ask at the terminal, once for all these hosts, and return whether there is a password."""
    known = [connection.password for connection in _connections.values() if connection.password]
    is_refused = any(host.connection.password for host in hosts)
    password = "" if is_refused or not known else known[-1]
    names = listing(host.destination for host in hosts)
    with contextlib.suppress(EOFError):
        prompt = f"{'That was refused. ' if is_refused else ''}sudo password for {names}: "
        password = password or getpass.getpass(prompt)
    for host in hosts:
        host.connection.password = password or None
    return bool(password)


def _ask_into(
    outcome: Replies[T], hosts: Iterable[SshHost], ask: Callable[[SshHost], T]
) -> list[SshHost]:
    """Add the hosts' replies to `outcome`, and return the hosts that need a password."""
    with ThreadPoolExecutor(MAX_PARALLEL_HOSTS) as pool:
        futures = {host: pool.submit(ask, host) for host in hosts}
        try:
            wait(futures.values())
        except KeyboardInterrupt:
            # What is quick should end before the caller tidies up. An installation need not.
            pool.shutdown(wait=False, cancel_futures=True)
            wait([future for future in futures.values() if future.running()], GRACE_SECONDS)
            for host in futures:
                if futures[host].running() and (connection := _connections.get(host.destination)):
                    connection.abort()
            raise
    for host, future in futures.items():
        try:
            outcome.results[host] = future.result()
            outcome.failures.pop(host, None)
        except HostError as error:
            outcome.failures[host] = str(error)
            if isinstance(error, LoginError):
                outcome.unreached.add(host)
    return [host for host in futures if isinstance(futures[host].exception(), PasswordError)]


def hosts_of(topology: Topology) -> list[SshHost]:
    """Group the agents by `ssh`, or else by address. One on loopback with no `ssh` has no host."""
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
    return [SshHost(destination, tuple(names)) for destination, names in agents.items()]


def require_hosts(topology: Topology) -> list[SshHost]:
    """Return the hosts, and refuse a topology in which some agent has none."""
    hosts = hosts_of(topology)
    hosted = {name for host in hosts for name in host.agents}
    for agent, name in enumerate(topology.names):
        if name not in hosted or (hosts[1:] and topology.address(agent).is_loopback):
            remedy = 'Give it address = "pi1.local:7400" in a topology file; see the example pis'
            place = f"{topology.source}: agents.{name}"
            raise InputError(place, "it has no address on another machine", remedy)
    return hosts
