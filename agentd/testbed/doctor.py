"""`agentd doctor`: what would keep a testbed from working, and the remedy."""

import contextlib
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
from agentd.testbed.host.facts import facts as facts_here
from agentd.testbed.host.shell import PasswordError
from agentd.testbed.host.tc import Impairment
from agentd.testbed.impairments import impairment_of
from agentd.testbed.operators import Standing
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
    out_of_reach: set[udp.Arc] = set()

    def visit(host: Host) -> list[Finding]:
        doubtful = _doubtful(launch, host, answers)
        addresses = [topology.address(topology.numbers[name]) for name in doubtful]
        facts = host.call("examine", neighbours=addresses)
        lost = [b for b, how in zip(doubtful, facts["reach"], strict=True) if how in _OUT_OF_REACH]
        out_of_reach.update(itertools.product(host.agents, lost))
        named = [f"{name} at {at}" for name, at in zip(doubtful, addresses, strict=True)]
        found = [*_system(facts), *_agents_there(facts, host.call("installation"), launch)]
        found += [*_kernel(facts, launch, is_host=True), *_network(facts, host.call("stray_rules"))]
        found += _reach(named, facts["reach"])
        with contextlib.suppress(PasswordError):  # doctor asks for none.
            found += _operator(standing := Standing(**host.call("whose")), launch)
            if not standing.objection(launch):
                silent = set(host.agents) - set(answering(answers))
                taken = taken_control_ports(host, topology, silent)
                found += [
                    Finding("problem", "control port", *complaint(topology, x)) for x in taken
                ]
        return found

    visits = on_all(hosts, visit, may_prompt=False)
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


def _agents_there(
    facts: Mapping[str, Any], installed: Mapping[str, Any] | None, launch: Launch
) -> Iterator[Finding]:
    """How agents run on a host, or how they will."""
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


def _operator(standing: Standing, launch: Launch) -> Iterator[Finding]:
    if objection := standing.objection(launch):
        yield Finding("problem", "operator", objection, "Ask them, or use --take")
    elif standing.owner:
        yield Finding("ok", "operator", f"{standing.owner_in_words()}, with these keys")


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
    wanted = [one.fault for one in launch.faults if one.fault.via == "tc"] if launch else []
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
