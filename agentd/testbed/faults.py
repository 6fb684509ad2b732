"""Faults as rules for hosts: kills and pauses where the agent is, tc where packets arrive."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from agentd.config.faults import Delay, Duplicate, Fault, Loss, Planned, Rate
from agentd.config.launch import Launch
from agentd.config.topology import Topology
from agentd.errors import InputError
from agentd.maths.outages import burst_steps
from agentd.results.host_faults import named_faults
from agentd.testbed.host.tc import Impairment
from agentd.testbed.ssh import Replies, SshHost, on_all

STARTING_SECONDS = 300
"""A fault waits this long for agents to start, in case the operator vanishes before they do."""

Rules = dict[SshHost, list[dict[str, Any]]]


@dataclass(frozen=True)
class Timed:
    """A fault with a name to clear it by, and its times in seconds from now."""

    name: str
    planned: Planned
    at: float
    until: float
    rate: float
    """This is `run.rate`, by which bursts are counted in packets."""


def planned_faults(launch: Launch, elapsed: float | None) -> Iterator[Timed]:
    """Yield the faults that hosts apply, timed from `elapsed` seconds after the protocol's start.

    Before the start, `elapsed` is None, and only faults at time zero that let agents join count.
    """
    duration, timeout, rate = launch.own_duration, launch.run.timeout, launch.run.rate
    for name, planned in named_faults(launch).items():
        fault = planned.fault
        if launch.duration and duration and fault.at >= duration:
            continue
        if elapsed is not None:
            # No rule is for ever: a board must not stay impaired when its operator has gone.
            # An agent must not come back while the others are finishing without it, though.
            length = (duration or 0) + timeout if planned.agents else duration or timeout
            until = fault.at + length if fault.until is None else fault.until
            yield Timed(name, planned, fault.at - elapsed, until - elapsed, rate)
        elif fault.at == 0 and not (fault.severs or planned.agents):
            yield Timed(name, planned, 0, STARTING_SECONDS + launch.run.join_timeout, rate)


def rules_for(faults: Iterable[Timed], topology: Topology, hosts: Sequence[SshHost]) -> Rules:
    """Return each host's rules. Only hosts that have something to do are listed."""
    names, addresses = topology.names, map(topology.address, topology.numbers.values())
    ends = [(address.host, address.port, address.ip) for address in addresses]
    host_of = {topology.numbers[name]: host for host in hosts for name in host.agents}
    rules: Rules = {}
    for timed in faults:
        _require_distinct(timed.planned, topology, host_of)
        fault, targets = timed.planned.fault, sorted(timed.planned.agents)
        about = {"name": timed.name, "kind": fault.kind, "at": timed.at, "until": timed.until}
        for host in hosts:
            if agents := [names[agent] for agent in targets if host_of[agent] == host]:
                rules.setdefault(host, []).append(about | {"agents": agents})
            arcs = sorted((a, b) for a, b in timed.planned.arcs if host_of[b] == host)
            sends = any(host_of[a] == host for a, _ in timed.planned.arcs)
            # A host that only sends gets a rule with no arcs, and then keeps its packets apart.
            if arcs or (sends and impairment_of(fault, timed.rate).is_random):
                rule = {
                    "impairment": impairment_of(fault, timed.rate),
                    "links": [(names[a], names[b]) for a, b in arcs],
                    "arcs": [(ends[a], ends[b], (b, a) in timed.planned.arcs) for a, b in arcs],
                }
                rules.setdefault(host, []).append(about | rule)
    return rules


def check_rules(rules: Rules) -> dict[SshHost, str]:
    """Return the hosts that would refuse their rules, each with the reason."""
    return _ask(rules, "check")


def add_rules(rules: Rules, name: str) -> dict[SshHost, str]:
    """Replace the faults called `name`, on all hosts or on none, and return the failures."""
    if failures := _ask(rules, "add", replace=name, received_at=None):
        clear_rules(rules, name)
    return failures


def clear_rules(hosts: Iterable[SshHost], name: str | None) -> Replies[list[str]]:
    def clear(host: SshHost) -> list[str]:
        return [
            *host.call("clear_process_faults", name=name),
            *host.call("clear_faults", name=name),
        ]

    return on_all(hosts, clear)


def _ask(rules: Rules, verb: str, **arguments: object) -> dict[SshHost, str]:
    """A host has two schedules, since root keeps that of links, and the agents' user the other."""
    asked_at = time.monotonic()

    def ask(host: SshHost) -> None:
        for operation, key in ((f"{verb}_process_faults", "agents"), (f"{verb}_faults", "arcs")):
            late = time.monotonic() - asked_at
            due = [
                rule | {"at": rule["at"] - late, "until": rule["until"] - late}
                for rule in rules[host]
                if key in rule
            ]
            if due:
                host.call(operation, rules=due, **arguments)

    return on_all(rules, ask).failures


def list_rules(hosts: Iterable[SshHost]) -> Replies[list[dict[str, Any]]]:
    return on_all(hosts, lambda host: host.call("list_faults"))


def stray_rules(hosts: Iterable[SshHost]) -> list[str]:
    """Describe each tc rule that no fault accounts for, and each that a fault has lost."""
    found = on_all(hosts, lambda host: host.call("stray_rules")).results
    return [f"{host.destination} {problem}" for host in found for problem, *_ in found[host]]


def _require_distinct(planned: Planned, topology: Topology, host_of: Mapping[int, SshHost]) -> None:
    """A caller is known only by its IP address, so a rule for one would hit any that shares it."""
    ips = [topology.address(agent).ip for agent in topology.numbers.values()]

    def same_ip_callers(agent: int, callee: int) -> list[int]:
        """Return the agents that call `callee` from the same IP address as `agent`."""
        here = (topology.numbers[name] for name in host_of[agent].agents)
        alike = (peer for peer in here if ips[agent] is None or ips[peer] in (None, ips[agent]))
        return [peer for peer in alike if callee in topology.neighbours[peer]]

    for a, b in sorted(planned.arcs):
        if strays := {(caller, b) for caller in same_ip_callers(a, b)} - planned.arcs:
            wanted, other = (
                " -> ".join(topology.names[n] for n in arc) for arc in ((a, b), min(strays))
            )
            raise InputError(
                topology.source,
                f"tc cannot tell {wanted} from {other}, because agents share an IP address",
                'Include both, give each agent its own IP address, or use via = "agent"',
            )


def impairment_of(fault: Fault, rate: float) -> Impairment:
    """netem counts bursts in packets, so they have their length at `rate` packets a second."""
    match fault:
        case Loss(probability=share, burst_seconds=float(seconds)):
            begins, ends = burst_steps(share, seconds, rate)
            return Impairment(burst_begins=begins, burst_ends=ends)
        case Delay(ms=ms, jitter_ms=jitter_ms):
            return Impairment(delay_ms=ms, jitter_ms=jitter_ms)
        case Loss(probability=probability):
            return Impairment(loss=probability)
        case Duplicate(probability=probability):
            return Impairment(duplicate=probability)
        case Rate(kbit=kbit):
            return Impairment(kbit=kbit)
    return Impairment(loss=1)
