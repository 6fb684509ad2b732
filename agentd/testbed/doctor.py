"""`agentd doctor`: what would keep a testbed from working, and the remedy."""

import itertools
import platform
import shutil
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from typing import Any, Literal, NamedTuple

import zmq

import agentd
from agentd.config.launch import Launch
from agentd.config.topology import Topology
from agentd.daemon.control import Status
from agentd.daemon.keys import PUBLIC_FILE
from agentd.errors import InputError, listing, reinstall
from agentd.testbed import udp
from agentd.testbed.control import NoAnswerError, answering, statuses
from agentd.testbed.host import operations
from agentd.testbed.host.tc import Impairment
from agentd.testbed.impairments import impairment_of
from agentd.testbed.ports import complaint, taken_control_ports
from agentd.testbed.ssh import Host, hosts_of, on_all

HERE = "this machine"

_KINDS = {
    "loss": Impairment(loss=0.5),
    "partition": Impairment(loss=1),
    "rate": Impairment(kbit=1),
    "delay": Impairment(delay_ms=1),
    "duplicate": Impairment(duplicate=0.5),
}
_OUT_OF_REACH = {
    "unknown": ("does not resolve", "Give its IP address in the topology, or add it to /etc/hosts"),
    "unreachable": ("does not answer", "Check its power, its network and its firewall"),
}

Answers = Mapping[str, Status | NoAnswerError]


class Finding(NamedTuple):
    level: Literal["ok", "warning", "problem"]
    """A warning is about something that this launch can do without."""
    topic: str
    text: str
    remedy: str = ""


def examine(launch: Launch | None) -> dict[str, list[Finding]]:
    """By machine: this one, and every host of the launch."""
    hosts = hosts_of(launch.topology) if launch else []
    here = [*_software(needs_ssh=bool(hosts))]
    here += _kernel(operations.facts([]), None if hosts else launch)
    if launch is None:
        return {HERE: here}

    answers: Answers = {}
    try:
        answers = statuses(launch)
        here += _agents(answers)
    except InputError as error:
        if (launch.key_folder / PUBLIC_FILE).exists():
            here.append(Finding("warning", "keys", str(error)))
        else:
            here.append(Finding("ok", "keys", "none yet; `agentd deploy` makes them"))

    topology = launch.topology
    out_of_reach: set[udp.Arc] = set()

    def visit(host: Host) -> list[Finding]:
        doubtful = _doubtful(launch, host, answers)
        addresses = [topology.address(topology.numbers[name]) for name in doubtful]
        facts = host.call("examine", neighbours=addresses)
        lost = [b for b, how in zip(doubtful, facts["reach"], strict=True) if how in _OUT_OF_REACH]
        out_of_reach.update(itertools.product(host.agents, lost))
        named = [f"{name} at {at}" for name, at in zip(doubtful, addresses, strict=True)]
        taken = taken_control_ports(host, topology, set(host.agents) - set(answering(answers)))
        ports = [Finding("problem", "control port", *complaint(topology, one)) for one in taken]
        return [*_system(facts), *_kernel(facts, launch), *_reach(named, facts["reach"]), *ports]

    visits = on_all(hosts, visit)
    failed = {host: [Finding("problem", "ssh", why)] for host, why in visits.failures.items()}
    found = {HERE: here} | {host.destination: (visits.results | failed)[host] for host in hosts}
    if launch.run.transport != "tcp":
        arcs = [arc for arc in udp.arcs_of(topology) if not {arc, arc[::-1]} & out_of_reach]
        running = answering(answers)
        to_probe = [(a, b) for a, b in arcs if b not in running]
        arrives = udp.reported(arcs, running) | udp.probed(to_probe, topology, [*visits.results])
        machine_of = {name: host.destination for host in hosts for name in host.agents}
        for machine, findings in found.items():
            inward = [(a, b) for a, b in arcs if machine_of.get(b, HERE) == machine]
            findings.extend(_datagrams(inward, arrives, topology))
    return found


def _software(needs_ssh: bool) -> Iterator[Finding]:
    yield Finding(
        "ok",
        "versions",
        f"agentd {agentd.__version__}, Python {platform.python_version()}, "
        f"numpy {metadata.version('numpy')}, pyzmq {zmq.__version__}, libzmq {zmq.zmq_version()}",
    )
    if zmq.has("curve"):
        yield Finding("ok", "CURVE", "links can be encrypted")
    else:
        yield Finding("problem", "CURVE", "this libzmq was built without it", reinstall("pyzmq"))
    if path := shutil.which("ssh"):
        yield Finding("ok", "ssh", path)
    else:
        level: Any = "problem" if needs_ssh else "warning"
        yield Finding(level, "ssh", "deploy needs it", "Install OpenSSH's client")


def _system(facts: Mapping[str, Any]) -> Iterator[Finding]:
    python = f"Python {facts['python']} on {facts['machine']}"
    if not facts["has_venv"]:
        yield Finding("problem", "python", f"{python}, without venv", "Install python3-venv")
    elif not facts["is_64_bit"]:
        remedy = "Use a 64-bit system, or see docs/raspberry-pi.md"
        yield Finding("warning", "python", f"{python} is 32-bit, so PyPI lacks its wheels", remedy)
    else:
        yield Finding("ok", "python", python)
    if facts["has_systemd"] and facts["is_root"]:
        yield Finding("ok", "systemd", "agents run as services")
    else:
        text = "agents run detached, and nothing restarts them"
        yield Finding("warning", "systemd", text, "Boot with systemd, and give deploy root")


def _kernel(facts: Mapping[str, Any], launch: Launch | None) -> Iterator[Finding]:
    wanted = [one.fault for one in launch.faults if one.fault.via == "tc"] if launch else []
    level: Any = "problem" if wanted else "warning"
    if facts["is_root"]:
        yield Finding("ok", "privileges", "root")
    else:
        remedy = (
            "On a host, allow sudo without a password."
            " Here, --netns needs `unshare --map-root-user` or sudo"
        )
        yield Finding(level, "privileges", "not root, which faults through tc need", remedy)
    if facts["tc_trouble"]:
        yield Finding(level, "tc", facts["tc_trouble"])
        return

    lacking = {kind: one.lacking(facts["modules"]) for kind, one in _KINDS.items()}
    if able := [kind for kind in lacking if not lacking[kind]]:
        yield Finding("ok", "tc", listing(able))
    if unable := [kind for kind in lacking if lacking[kind]]:
        is_needed = any(impairment_of(fault).lacking(facts["modules"]) for fault in wanted)
        modules = listing(sorted(set().union(*lacking.values())))
        remedy = 'Install the kernel\'s extra modules, or use via = "agent"'
        text = f"no {listing(unable)}: the kernel lacks {modules}"
        yield Finding("problem" if is_needed else "warning", "tc", text, remedy)


def _agents(answers: Answers) -> Iterator[Finding]:
    running = answering(answers)
    if running:
        yield Finding("ok", "agents", f"{len(running)} of {len(answers)} answer")
    if silent := [name for name in answers if name not in running]:
        text = f"no answer from {listing(silent)}"
        yield Finding(
            "warning", "agents", text, "Start them, or see `agentd status` for the reason"
        )
    if others := [name for name, one in running.items() if one.version != agentd.__version__]:
        text = f"another version runs on {listing(others)}"
        yield Finding("problem", "agents", text, "Run `agentd deploy` again")


def _doubtful(launch: Launch, host: Host, answers: Answers) -> list[str]:
    """The neighbours to dial. One whose link is up is in reach, and need not log a stranger.

    That is not so if the link is detoured.
    """
    topology, doubtful = launch.topology, set()
    for name in host.agents:
        links = answer.links if isinstance(answer := answers.get(name), Status) else {}
        neighbours = {topology.names[one] for one in topology.neighbours[topology.numbers[name]]}
        doubtful |= neighbours - {
            other for other, link in links.items() if link.up and not link.via
        }
    return sorted(doubtful)


def _reach(neighbours: list[str], outcomes: list[str]) -> Iterator[Finding]:
    lost = [pair for pair in zip(neighbours, outcomes, strict=True) if pair[1] in _OUT_OF_REACH]
    for neighbour, outcome in lost:
        text, remedy = _OUT_OF_REACH[outcome]
        yield Finding("problem", "neighbours", f"{neighbour} {text}", remedy)
    if not lost:
        yield Finding("ok", "neighbours", "their machines are in reach")


def _datagrams(
    arcs: Sequence[udp.Arc], arrives: Mapping[udp.Arc, bool], topology: Topology
) -> Iterator[Finding]:
    """About the links into one machine, whose firewall is the likeliest cause."""
    for a, b in (arc for arc in arcs if arrives.get(arc) is False):
        host, port = topology.address(topology.numbers[b])
        text = f"blocked between {a} and {b}, so that link uses TCP alone and suffers under loss"
        yield Finding("warning", "UDP", text, f"Open UDP port {port} on {host}")
    if passing := sum(arrives.get(arc, False) for arc in arcs):
        yield Finding("ok", "UDP", f"not blocked on {passing} of {len(arcs)} links to its agents")
