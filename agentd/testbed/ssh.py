"""Running operations on hosts, through the user's own ssh and its configuration."""

import contextlib
import io
import json
import shlex
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

from agentd.config.topology import Topology
from agentd.errors import InputError
from agentd.testbed.host.shell import HostError, last_words

MOST_AT_ONCE = 64

Files = Mapping[str, bytes | Path]
T = TypeVar("T")

# Many hosts cannot share one terminal for their prompts, and a dead one must not hang the rest.
_OPTIONS = ["-T", "-oBatchMode=yes", "-oConnectTimeout=15", "-oServerAliveInterval=10"]
# All that a remote shell ever sees. The user's text travels inside the archive.
_SCRIPT = (
    'd=$(mktemp -d) || exit; trap "cd /; rm -rf $d" EXIT; trap exit HUP PIPE TERM; '
    'cd "$d" && tar -xmof - && python3 -B -m host'
)
_REMEDIES = {
    "Permission denied": "Let your key in with ssh-copy-id",
    "Host key verification failed": "Log in once by hand, and check its host key",
    "Could not resolve": "Check the name, or give ssh = in the topology",
    "Connection refused": "Enable ssh on that host",
    "python3: ": "Install python3 there",
}


@dataclass(frozen=True)
class Host:
    destination: str
    """As ssh takes it."""
    agents: tuple[str, ...]

    def call(self, operation: str, files: Files | None = None, /, **arguments: object) -> Any:
        """Run one function of `host.operations` there, with these files in its current folder."""
        sources = (Path(__file__).parent / "host").glob("*.py")
        request = json.dumps({"operation": operation, "arguments": arguments}).encode()
        files = {f"host/{one.name}": one for one in sources} | {
            "request.json": request,
            **(files or {}),
        }
        command = ["ssh", *_OPTIONS, "--", self.destination, shlex.join(["sh", "-c", _SCRIPT])]
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            try:
                process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=out, stderr=err)
            except FileNotFoundError:
                raise HostError("this machine has no ssh. Install OpenSSH's client") from None
            with contextlib.suppress(BrokenPipeError), process:  # ssh says why it has left.
                assert process.stdin
                _archive(files, process.stdin)
            process.wait()
            out.seek(0)
            err.seek(0)
            return _result(out.read(), err.read().decode(errors="replace"))


@dataclass(frozen=True)
class Replies(Generic[T]):
    """What came of asking several hosts."""

    results: dict[Host, T]
    failures: dict[Host, str]


def on_all(hosts: Iterable[Host], ask: Callable[[Host], T]) -> Replies[T]:
    """One host's failure does not stop the others."""
    outcome: Replies[T] = Replies({}, {})
    with ThreadPoolExecutor(MOST_AT_ONCE) as pool:
        for host, future in [(host, pool.submit(ask, host)) for host in hosts]:
            try:
                outcome.results[host] = future.result()
            except HostError as error:
                outcome.failures[host] = str(error)
    return outcome


def hosts_of(topology: Topology) -> list[Host]:
    """By `ssh`, or else by address. An agent on loopback with no `ssh` is on none of them."""
    agents: dict[str, list[str]] = {}
    for agent, (name, entry) in enumerate(zip(topology.names, topology.entries, strict=True)):
        address = topology.address(agent)
        if entry.ssh is None and address.is_loopback:
            continue
        destination = address.host if entry.ssh is None else entry.ssh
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


def _archive(files: Files, pipe: IO[bytes]) -> None:
    with tarfile.open(fileobj=pipe, mode="w|") as archive:
        for name, source in files.items():
            with source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as content:
                entry = tarfile.TarInfo(name)
                entry.size, entry.mode = content.seek(0, io.SEEK_END), 0o600
                content.seek(0)
                archive.addfile(entry, content)


def _result(out: bytes, err: str) -> Any:
    match _last_line_as_json(out):
        case {"result": result}:
            return result
        case {"error": error}:
            raise HostError(error)
    said = last_words(err, lines=1).rstrip(".") or "ssh ended without a word"
    remedy = next((remedy for sign, remedy in _REMEDIES.items() if sign in said), None)
    raise HostError(f"{said}. {remedy}" if remedy else said)


def _last_line_as_json(out: bytes) -> object:
    try:
        return json.loads(out.rstrip().rpartition(b"\n")[2])
    except ValueError:
        return None
