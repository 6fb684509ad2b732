"""`agentd doctor`: what would keep a testbed from working, and the remedy."""

import contextlib
import itertools
import platform
import secrets
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from importlib import metadata
from typing import Any, Literal, NamedTuple

import zmq

import agentd
from agentd.config.launch import Launch
from agentd.config.topology import Topology
from agentd.daemon.control import Status
from agentd.daemon.keys import PUBLIC_FILE
from agentd.errors import InputError, listing, reinstall
from agentd.testbed.control import NoAnswerError, answering, statuses
from agentd.testbed.faults import impairment_of
from agentd.testbed.host.facts import facts as facts_here
from agentd.testbed.host.shell import PasswordError
from agentd.testbed.host.tc import Impairment
from agentd.testbed.operators import Occupancy
from agentd.testbed.ports import complaint, taken_control_ports
from agentd.testbed.ssh import SshHost, hosts_of, on_all

HERE = "this machine"

_KINDS = {
    "loss": Impairment(loss=0.5),
    "partition": Impairment(loss=1),
    "rate": Impairment(kbit=1),
    "delay": Impairment(delay_ms=1),
    "duplicate": Impairment(duplicate=0.5),
    "bursts": Impairment(burst_begins=0.5),
}
_OUT_OF_REACH = {
    "unknown": ("does not resolve", "Give its IP address in the topology, or add it to /etc/hosts"),
    "unreachable": ("does not answer", "Check its power, its network and its firewall"),
}

Answers = Mapping[str, Status | NoAnswerError]
Arc = tuple[str, str]
"""An arc is the sender's name and the receiver's."""


class Finding(NamedTuple):
    level: Literal["ok", "warning", "problem"]
    """A warning is about something that this launch can do without."""
    topic: str
    text: str
    remedy: str = ""


def examine(launch: Launch | None) -> dict[str, list[Finding]]:
    """Return the findings for this machine and for every host of the launch."""
    hosts = hosts_of(launch.topology) if launch else []
    here = [*_software(needs_ssh=bool(hosts))]
    here += _kernel(facts_here([]), None if hosts else launch)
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
    out_of_reach: set[Arc] = set()

    def visit(host: SshHost) -> list[Finding]:
        doubtful = _neighbours_to_dial(launch, host, answers)
        addresses = [topology.address(topology.numbers[name]) for name in doubtful]
        facts = host.call("examine", neighbours=addresses)
        lost = [b for b, how in zip(doubtful, facts["reach"], strict=True) if how in _OUT_OF_REACH]
        out_of_reach.update(itertools.product(host.agents, lost))
        named = [f"{name} at {at}" for name, at in zip(doubtful, addresses, strict=True)]
        found = [*_system(facts), *_agents_there(facts, host.call("installation"), launch)]
        found += [*_kernel(facts, launch, is_host=True), *_network(facts, host.call("stray_rules"))]
        found += _reach(named, facts["reach"])
        with contextlib.suppress(PasswordError):  # doctor asks for none.
            found += _operator(occupancy := Occupancy(**host.call("whose")), launch)
            if not occupancy.objection(launch):
                silent = set(host.agents) - set(answering(answers))
                for name in taken_control_ports(host, topology, silent):
                    found.append(Finding("problem", "control port", *complaint(topology, name)))
        return found

    visits = on_all(hosts, visit, may_prompt=False)
    failed = {host: [Finding("problem", "ssh", why)] for host, why in visits.failures.items()}
    found = {HERE: here} | {host.destination: (visits.results | failed)[host] for host in hosts}
    if launch.run.transport != "tcp":
        arcs = [arc for arc in _both_ways(topology) if not {arc, arc[::-1]} & out_of_reach]
        running = answering(answers)
        to_probe = [(a, b) for a, b in arcs if b not in running]
        arrives = _reported_udp(arcs, running) | _probed_udp(to_probe, topology, [*visits.results])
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


def _agents_there(
    facts: Mapping[str, Any], installed: Mapping[str, Any] | None, launch: Launch
) -> Iterator[Finding]:
    """Report how agents run on a host, or how they will."""
    is_wanted = facts["has_systemd"] and not launch.service.detached
    is_service = installed["supervisor"] == "systemd" if installed else is_wanted
    runs = "agents run" if installed else "agents will run"
    how = f"{runs} as services" if is_service else f"{runs} detached, and nothing restarts them"
    again = "Collect, run `agentd stop --remove`, and deploy again"
    if is_service != is_wanted:
        keep = f"set detached = {str(not is_service).lower()} under [service]"
        yield Finding("problem", "systemd", how, f"{again}; or {keep}")
    elif not is_service:
        remedy = "Take detached out of [service]" if facts["has_systemd"] else "Boot with systemd"
        yield Finding("warning", "systemd", how, remedy)
    elif facts["is_root"] or facts["has_sudo"]:
        yield Finding("ok", "systemd", how)
    else:
        remedy = "Log in as root or install sudo; or set detached = true under [service]"
        yield Finding("problem", "systemd", "a service needs root", remedy)
    if is_service and facts["has_volatile_journal"]:
        remedy = "Set Storage=persistent in a file in /etc/systemd/journald.conf.d"
        yield Finding("warning", "journal", "it is in memory, so a reboot loses the logs", remedy)
    if installed and installed["trouble"]:
        text = f"the program in {installed['program']} is broken ({installed['trouble']})"
        yield Finding("problem", "install", text, again)


def _operator(occupancy: Occupancy, launch: Launch) -> Iterator[Finding]:
    if objection := occupancy.objection(launch):
        yield Finding("problem", "operator", objection, "Ask them, or use --take")
    elif occupancy.owner:
        yield Finding("ok", "operator", f"{occupancy.owner_in_words()}, with these keys")


def _network(
    facts: Mapping[str, Any], strays: Sequence[tuple[str, str, bool]]
) -> Iterator[Finding]:
    for problem, remedy, is_sure in strays:
        text = f"it {problem}, so its runs count as disturbed"
        yield Finding("problem" if is_sure else "warning", "tc rules", text, remedy)
    for device in facts["power_saving"]:
        text = f"power saving is on for {device}, which can hold packets up for seconds"
        lasting = "sudo nmcli connection modify NAME 802-11-wireless.powersave 2"
        remedy = f"Run `sudo iw dev {device} set power_save off`, and `{lasting}` to keep it so"
        yield Finding("warning", "Wi-Fi", text, remedy)


def _kernel(
    facts: Mapping[str, Any], launch: Launch | None, is_host: bool = False
) -> Iterator[Finding]:
    wanted = [
        impairment_of(planned.fault, launch.run.rate)
        for planned in (launch.faults if launch else ())
        if launch and planned.fault.via == "tc"
    ]
    level: Any = "problem" if wanted else "warning"
    if facts["is_root"]:
        yield Finding("ok", "privileges", "root")
    elif is_host and facts["has_sudo"]:
        yield Finding("ok", "privileges", "sudo wants a password, which is asked for at a terminal")
    else:
        remedy = "Install sudo" if is_host else "--netns needs `unshare --map-root-user` or sudo"
        yield Finding(level, "privileges", "not root, which faults through tc need", remedy)
    if facts["tc_trouble"]:
        yield Finding(level, "tc", facts["tc_trouble"])
        return

    lacking = {kind: example.lacking(facts["modules"]) for kind, example in _KINDS.items()}
    if able := [kind for kind in lacking if not lacking[kind]]:
        yield Finding("ok", "tc", listing(able))
    if unable := [kind for kind in lacking if lacking[kind]]:
        is_needed = any(impairment.lacking(facts["modules"]) for impairment in wanted)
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
        remedy = "Start them, or see `agentd status` for the reason"
        yield Finding("warning", "agents", text, remedy)
    if others := [name for name in running if running[name].version != agentd.__version__]:
        text = f"another version runs on {listing(others)}"
        yield Finding("problem", "agents", text, "Run `agentd deploy` again")


def _neighbours_to_dial(launch: Launch, host: SshHost, answers: Answers) -> list[str]:
    """Return the neighbours of the host's agents that have no direct link up.

    A neighbour with such a link is in reach, and need not log a stranger's call.
    """
    topology, doubtful = launch.topology, set()
    for name in host.agents:
        numbers = topology.neighbours[topology.numbers[name]]
        neighbours = (topology.names[number] for number in numbers)
        doubtful |= {other for other in neighbours if not _is_direct(answers.get(name), other)}
    return sorted(doubtful)


def _reach(neighbours: list[str], outcomes: list[str]) -> Iterator[Finding]:
    lost = [pair for pair in zip(neighbours, outcomes, strict=True) if pair[1] in _OUT_OF_REACH]
    for neighbour, outcome in lost:
        text, remedy = _OUT_OF_REACH[outcome]
        yield Finding("problem", "neighbours", f"{neighbour} {text}", remedy)
    if not lost:
        yield Finding("ok", "neighbours", "their machines are in reach")


def _datagrams(
    arcs: Sequence[Arc], arrives: Mapping[Arc, bool], topology: Topology
) -> Iterator[Finding]:
    """Report on the links into one machine, whose firewall is the likeliest cause."""
    for a, b in (arc for arc in arcs if arrives.get(arc) is False):
        host, port = topology.address(topology.numbers[b])
        text = f"blocked between {a} and {b}, so that link uses TCP alone and suffers under loss"
        yield Finding("warning", "UDP", text, f"Open UDP port {port} on {host}")
    if passing := sum(arrives.get(arc, False) for arc in arcs):
        yield Finding("ok", "UDP", f"not blocked on {passing} of {len(arcs)} links to its agents")


def _both_ways(topology: Topology) -> list[Arc]:
    """Return both ways of even a one-way link, since datagrams are used only once answered."""
    pairs = {(a, b) for a, neighbours in enumerate(topology.neighbours) for b in neighbours}
    both_ways = sorted(pairs | {(b, a) for a, b in pairs})
    return [(topology.names[a], topology.names[b]) for a, b in both_ways]


def _reported_udp(arcs: Collection[Arc], running: Mapping[str, Status]) -> dict[Arc, bool]:
    """Ask running agents whether datagrams arrive. They cannot tell which way has failed."""
    arrives = {}
    for a, b in ((a, b) for a, b in arcs if a in running and b in running):
        if b in running[a].udp_blocked or a in running[b].udp_blocked:
            arrives[a, b] = False
        elif _is_direct(running[a], b) or _is_direct(running[b], a):
            arrives[a, b] = True
    return arrives


def _probed_udp(
    arcs: Collection[Arc], topology: Topology, hosts: Sequence[SshHost]
) -> dict[Arc, bool]:
    """Probe the ports of agents that do not run, and return whether datagrams arrive there.

    Nothing is sent to a port that is taken. An agent there would log the probes as forgeries.
    """
    at = {name: topology.address(agent) for name, agent in topology.numbers.items()}
    receivers = {b for _, b in arcs}

    def hold(host: SshHost) -> tuple[list[str], list[str]]:
        ports = {name: (at[name].ip, at[name].port) for name in host.agents if name in receivers}
        ticket, held = host.call("hold_ports", ports=ports)
        return ticket, held

    holders = on_all(hosts if arcs else (), hold).results
    free = {name for _, held in holders.values() for name in held}
    words = {(a, b): secrets.token_hex(8) for a, b in arcs if b in free}

    def send(host: SshHost) -> list[Arc]:
        own = [(a, b) for a, b in words if a in host.agents]
        probes = [(words[a, b], a, at[a].ip, *at[b]) for a, b in own]
        host.call("send_probes", ticket=holders[host][0], probes=probes)
        return own

    senders = on_all(holders, send).results

    def release(host: SshHost) -> dict[Arc, bool]:
        due = {(a, b): words[a, b] for own in senders.values() for a, b in own if b in host.agents}
        heard = host.call("release_ports", ticket=holders[host][0], words=list(due.values()))
        return {arc: word in heard for arc, word in due.items()}

    outcomes = on_all(senders, release).results
    return {arc: arrives for outcome in outcomes.values() for arc, arrives in outcome.items()}


def _is_direct(answer: Status | NoAnswerError | None, neighbour: str) -> bool:
    link = answer.links.get(neighbour) if isinstance(answer, Status) else None
    return link is not None and link.up and not link.via
