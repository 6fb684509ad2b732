"""Which links carry datagrams. Running agents are asked, and the ports of the others are probed."""

import secrets
from collections.abc import Collection, Mapping, Sequence

from agentd.config.topology import Topology
from agentd.daemon.control import Status
from agentd.testbed.ssh import Host, on_all

Arc = tuple[str, str]
"""The sender's name and the receiver's."""


def arcs_of(topology: Topology) -> list[Arc]:
    """Both ways even on a one-way link, since datagrams are used only once they are answered."""
    pairs = {(a, b) for a, some in enumerate(topology.neighbours) for b in some}
    both_ways = sorted(pairs | {(b, a) for a, b in pairs})
    return [(topology.names[a], topology.names[b]) for a, b in both_ways]


def reported(arcs: Collection[Arc], running: Mapping[str, Status]) -> dict[Arc, bool]:
    """Whether datagrams arrive, between running agents. These cannot tell which way has failed."""
    arrives = {}
    for a, b in ((a, b) for a, b in arcs if a in running and b in running):
        if b in running[a].udp_blocked or a in running[b].udp_blocked:
            arrives[a, b] = False
        elif _is_direct(running[a], b) or _is_direct(running[b], a):
            arrives[a, b] = True
    return arrives


def probed(arcs: Collection[Arc], topology: Topology, hosts: Sequence[Host]) -> dict[Arc, bool]:
    """Whether datagrams arrive, on those of these links that could be tried.

    Nothing is sent to a port that is taken. An agent there would log the probes as forgeries.
    """
    at = {name: topology.address(agent) for name, agent in topology.numbers.items()}
    receivers = {b for _, b in arcs}

    def hold(host: Host) -> tuple[list[str], list[str]]:
        ports = {one: (at[one].ip, at[one].port) for one in host.agents if one in receivers}
        ticket, held = host.call("hold_ports", ports=ports)
        return ticket, held

    holders = on_all(hosts if arcs else (), hold).results
    free = {name for _, held in holders.values() for name in held}
    words = {(a, b): secrets.token_hex(8) for a, b in arcs if b in free}

    def send(host: Host) -> list[Arc]:
        own = [(a, b) for a, b in words if a in host.agents]
        probes = [(words[a, b], a, at[a].ip, *at[b]) for a, b in own]
        host.call("send_probes", ticket=holders[host][0], probes=probes)
        return own

    senders = on_all(holders, send).results

    def release(host: Host) -> dict[Arc, bool]:
        due = {(a, b): words[a, b] for own in senders.values() for a, b in own if b in host.agents}
        heard = host.call("release_ports", ticket=holders[host][0], words=list(due.values()))
        return {arc: word in heard for arc, word in due.items()}

    outcomes = on_all(senders, release).results
    return {arc: arrives for some in outcomes.values() for arc, arrives in some.items()}


def _is_direct(status: Status, neighbour: str) -> bool:
    link = status.links.get(neighbour)
    return link is not None and link.up and not link.via
