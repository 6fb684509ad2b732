"""Faults with `via = "tc"`, as rules for the hosts of the agents that receive."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from agentd.config.faults import Planned
from agentd.config.topology import Topology
from agentd.errors import InputError
from agentd.testbed.impairments import impairment_of
from agentd.testbed.ssh import Host, Replies, on_all

Rules = dict[Host, list[dict[str, Any]]]


@dataclass(frozen=True)
class Timed:
    """A fault with a name to clear it by, and its times in seconds from now."""

    name: str
    planned: Planned
    at: float
    until: float


def rules_for(faults: Iterable[Timed], topology: Topology, hosts: Sequence[Host]) -> Rules:
    """Only hosts that have something to do are listed."""
    names, addresses = topology.names, [topology.address(one) for one in topology.numbers.values()]
    ends = [(address.host, address.port, address.ip) for address in addresses]
    host_of = {topology.numbers[name]: host for host in hosts for name in host.agents}
    rules: Rules = {}
    for timed in faults:
        _require_distinct(timed.planned, topology, host_of)
        for host in hosts:
            if arcs := sorted((a, b) for a, b in timed.planned.arcs if host_of[b] == host):
                rule = {
                    "name": timed.name,
                    "kind": timed.planned.fault.kind,
                    "impairment": impairment_of(timed.planned.fault),
                    "links": [(names[a], names[b]) for a, b in arcs],
                    "arcs": [(ends[a], ends[b], (b, a) in timed.planned.arcs) for a, b in arcs],
                    "at": timed.at,
                    "until": timed.until,
                }
                rules.setdefault(host, []).append(rule)
    return rules


def check_rules(rules: Rules) -> dict[Host, str]:
    """The hosts that would refuse, and why."""
    return on_all(rules, lambda host: host.call("check_faults", rules=rules[host])).failures


def add_rules(rules: Rules, name: str) -> dict[Host, str]:
    """Put these in place of the faults called `name`, on all hosts or on none. Returns failures."""
    added = on_all(rules, lambda host: host.call("add_faults", rules=rules[host], replace=name))
    if added.failures:
        clear_rules(added.results, name)
    return added.failures


def clear_rules(hosts: Iterable[Host], name: str | None) -> Replies[list[str]]:
    return on_all(hosts, lambda host: host.call("clear_faults", name=name))


def list_rules(hosts: Iterable[Host]) -> Replies[list[dict[str, Any]]]:
    return on_all(hosts, lambda host: host.call("list_faults"))


def _require_distinct(planned: Planned, topology: Topology, host_of: Mapping[int, Host]) -> None:
    """A caller is known only by its IP address, so a rule for one would hit any that shares it."""
    ips = [topology.address(agent).ip for agent in topology.numbers.values()]

    def twins(agent: int, callee: int) -> list[int]:
        """Those that look like `agent` and call `callee`."""
        here = (topology.numbers[name] for name in host_of[agent].agents)
        alike = (one for one in here if ips[one] == ips[agent] or None in (ips[one], ips[agent]))
        return [one for one in alike if callee in topology.neighbours[one]]

    for a, b in sorted(planned.arcs):
        if strays := {(one, b) for one in twins(a, b)} - planned.arcs:
            wanted, other = (
                " -> ".join(topology.names[n] for n in arc) for arc in ((a, b), min(strays))
            )
            raise InputError(
                topology.source,
                f"tc cannot tell {wanted} from {other}, because agents share an IP address",
                'Include both, give each agent its own IP address, or use via = "agent"',
            )
