"""The faults on the links into this host. They need root."""

import socket
from pathlib import Path
from typing import Any

from .bpf import Flow, flows_between
from .schedule import Json, Schedule
from .shell import HostError, succeeds
from .tc import Impairment, Lane, Placed, Shaper, arrival_devices, kernel_modules, require

FOLDER = Path("/run/agentd-faults")


class LinkFaults(Schedule):
    def __init__(self) -> None:
        super().__init__(FOLDER)
        self._shaper = Shaper([])

    def check(self, rules: list[Json]) -> list[Json]:
        """Find each rule's flows, or refuse it. Changes nothing."""
        self._read()
        resolved = []
        for rule in rules:
            impairment = Impairment(*rule["impairment"])
            require(rule["kind"], impairment, self._modules())
            # Agents that share an address share a flow, which must not be struck twice.
            flows = {flow for a, b, is_mutual in rule["arcs"] for flow in _flows(a, b, is_mutual)}
            resolved.append({**rule, "lanes": [Lane(flow, impairment) for flow in flows]})
        return resolved

    def restore(self, stored: Json) -> None:
        placed = [Placed(_lane(lane), *rest) for lane, *rest in stored.get("placed", [])]
        modules = stored.get("modules", self._shaper.modules)
        self._shaper = Shaper(modules, placed, stored.get("own_hooks", []))

    def effects(self) -> Json:
        return vars(self._shaper)

    def apply(self, active: list[Json]) -> list[Json]:
        self._modules()
        self._shaper.apply(
            [_lane(one) for rule in active for one in rule["lanes"]], arrival_devices()
        )
        return [
            {
                "agent": agent,
                "kind": rule["kind"],
                "neighbours": [a for a, b in rule["links"] if b == agent],
                "via": "tc",
                "name": rule["name"],
            }
            for rule in active
            for agent in dict.fromkeys(b for _, b in rule["links"])
        ]

    def _modules(self) -> list[str]:
        self._shaper.modules = self._shaper.modules or kernel_modules()
        return self._shaper.modules


def _flows(sender: list[Any], receiver: list[Any], is_mutual: bool) -> list[Flow]:
    """Each end is a host, a port, and the host as an IP address if it is one."""
    (host, their_port, _), (_, our_port, our_ip) = sender, receiver
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except OSError:
        raise HostError(f"{host} does not resolve there. Give its IP address") from None
    sources = {str(entry[4][0]).partition("%")[0] for entry in found}
    # An agent here that goes by this machine's name calls from the plain loopback address.
    if sender[2] is None and any(source.startswith("127.") for source in sources):
        sources.add("127.0.0.1")

    flows = []
    for source in sorted(sources):
        is_same_family = our_ip is None or (":" in our_ip) == (":" in source)
        if is_same_family and succeeds("ip", "route", "get", source):
            flows += flows_between((source, their_port), (our_ip, our_port), is_mutual)
    if not flows:
        raise HostError(f"it has no route to {host}. Check the network with `agentd doctor`")
    return flows


def _lane(stored: Any) -> Lane:
    flow, impairment = stored
    return Lane(Flow(*flow), Impairment(*impairment))
