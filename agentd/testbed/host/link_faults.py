"""The faults on the links into this host. They need root."""

import itertools
import socket
import time
from pathlib import Path
from typing import Any

from . import kernel
from .bpf import Flow, flows_between, is_dropper, probability_of
from .schedule import POLL_SECONDS, Json, Schedule
from .shell import HostError, attempt, succeeds
from .tc import ImpairedFlow, Impairment, Placed, Shaper, kernel_modules, require, require_together

FOLDER = Path("/run/agentd-faults")
UNRECORDED = "unrecorded"
"""This name is given to agentd's rules in the kernel whose record is gone."""
# A clear waits this long for delayed packets to arrive. After that, the timer waits on.
DRAIN_SECONDS = 3
# The first stops a sender from batching, which shows on virtual links. The second stops a receiver.
_NO_OFFLOADS = {"gso_max_segs": 1, "gro_max_size": 1}
_USUAL_OFFLOADS = {"gso_max_segs": 65_535, "gro_max_size": 65_536}

Limits = dict[str, dict[str, int]]


class LinkFaults(Schedule):
    def __init__(self) -> None:
        super().__init__(FOLDER)
        self._shaper = Shaper([])
        self._offloads: Limits = {}

    def check(self, rules: list[Json]) -> list[Json]:
        """Find each rule's flows, or refuse it. This changes nothing."""
        others, resolved = super().listed(), []
        for rule in rules:
            impairment = Impairment(*rule["impairment"])
            if rule["arcs"]:
                require(rule["kind"], impairment, self._modules())
            # Agents that share an address share a flow, which must not be impaired twice.
            flows = {flow for a, b, is_mutual in rule["arcs"] for flow in _flows(a, b, is_mutual)}
            resolved.append({**rule, "lanes": [ImpairedFlow(flow, impairment) for flow in flows]})
        replaced = {rule["name"].partition(".")[0] for rule in rules}
        staying = [rule for rule in others if rule["name"].partition(".")[0] not in replaced]
        for a, b in [*itertools.combinations(resolved, 2), *itertools.product(resolved, staying)]:
            if max(a["at"], b["at"]) < min(a["until"], b["until"]) and _flows_of(a) & _flows_of(b):
                pair = [(rule["kind"], Impairment(*rule["impairment"])) for rule in (a, b)]
                require_together(*pair, modules=self._modules())
        return resolved

    def listed(self) -> list[Json]:
        """A rule that the kernel has lost is marked, and those that it alone has are added."""
        rules, filters = super().listed(), kernel.filters(kernel.qdiscs())
        missing = set(self._shaper.missing(filters))
        for rule in rules:
            rule["is_gone"] = rule["at"] <= 0 and bool(_flows_of(rule) & missing)
        if unrecorded := self._shaper.unrecorded(filters):
            found = dict.fromkeys(map(_in_words, unrecorded))
            rules.append(
                {"name": UNRECORDED, "kind": "tc", "at": 0, "until": None, "found": [*found]}
            )
        return rules

    def is_idle(self) -> bool:
        """Tell whether neither a record nor the kernel has anything of agentd's."""
        has_ifb = any(kernel.ifb_preference(link["ifname"]) for link in kernel.links())
        if not super().is_idle() or has_ifb or self.listed():
            return False
        return _NO_OFFLOADS not in map(_limits, kernel.own_links())

    def clear(self, name: str | None) -> list[str]:
        """Rules with no record have no timer either, so they go whatever the name."""
        unrecorded = [rule["name"] for rule in self.listed() if "found" in rule]
        names, deadline = super().clear(name), time.monotonic() + DRAIN_SECONDS
        while self._shaper.is_draining and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
            self._read()
        return names + unrecorded

    def restore(self, stored: Json) -> None:
        placed = [Placed(_lane(lane), *rest) for lane, *rest in stored.get("placed", [])]
        modules, hooks = stored.get("modules", self._shaper.modules), stored.get("own_hooks", [])
        self._shaper = Shaper(modules, placed, [*hooks], stored.get("is_draining", False))
        self._offloads = stored.get("offloads", {})

    def effects(self) -> Json:
        return vars(self._shaper) | {"offloads": self._offloads}

    def has_work_left(self) -> bool:
        return self._shaper.is_draining

    def apply(self, active: list[Json]) -> list[Json]:
        if lanes := [_lane(lane) for rule in active for lane in rule["lanes"]]:
            self._modules()
        self._shaper.apply(lanes, kernel.arrival_devices())
        if any(Impairment(*rule["impairment"]).is_random for rule in active):
            self._offloads = disable_offloads(self._offloads)
        else:
            _restore_offloads(self._offloads)
            self._offloads = {}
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


def _in_words(rule: kernel.Filter) -> str:
    if is_dropper(rule.text):
        return f"loss = {probability_of(rule.text):g} on {rule.device}"
    return f"a queue on {rule.device}"


def _flows_of(rule: Json) -> set[Flow]:
    return {_lane(lane).flow for lane in rule["lanes"]}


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


def _lane(stored: Any) -> ImpairedFlow:
    flow, impairment = stored
    return ImpairedFlow(Flow(*flow), Impairment(*impairment))


def disable_offloads(earlier: Limits) -> Limits:
    """Keep packets apart for a random fault, and return the limits that each device had.

    A kernel passes a run of TCP segments along as one packet, which tc would drop or delay as one.
    """
    for link in kernel.own_links():
        if (limits := _limits(link)) != (off := {key: _NO_OFFLOADS[key] for key in limits}):
            earlier = earlier | {link["ifname"]: limits}
            _set_limits(link["ifname"], off)
    return earlier


def _restore_offloads(earlier: Limits) -> None:
    """A device whose record is lost gets the usual limits."""
    for link in kernel.own_links():
        if limits := earlier.get(link["ifname"]):
            _set_limits(link["ifname"], limits)
        elif _limits(link) == _NO_OFFLOADS:
            max_segments = link.get("tso_max_segs", _USUAL_OFFLOADS["gso_max_segs"])
            _set_limits(link["ifname"], _USUAL_OFFLOADS | {"gso_max_segs": max_segments})


def _limits(link: kernel.Interface) -> dict[str, int]:
    return {key: link[key] for key in _NO_OFFLOADS if key in link}


def _set_limits(device: str, limits: dict[str, int]) -> None:
    attempt("ip", "link", "set", "dev", device, *(word for pair in limits.items() for word in pair))
