"""Impairing links in the kernel of the agent that receives.

Filters on each device's ingress pick out one direction of one link. They redirect it through an ifb
device of its own, which carries netem or htb; without netem, a BPF filter does the dropping. So no
root qdisc is ever touched, and the sender's TCP learns of a loss only as it would on a real wire.
"""

import itertools
import json
import math
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .bpf import Flow, dropper, selector
from .shell import HostError, attempt, last_words, run

# Filters of the user's with a lower number come first.
FIRST_PREFERENCE = 7400
QUEUED_PACKETS = 1000

_FILTER = "tc filter add dev lo ingress protocol ip"
_PROBES = {
    "sch_ingress": "tc qdisc add dev lo clsact",
    "cls_bpf": f"{_FILTER} pref 1 bpf da bytecode '1,6 0 0 0'",
    "cls_u32": f"{_FILTER} pref 2 u32 match u32 0 0 flowid 1:1",
    "act_mirred": f"{_FILTER} pref 3 u32 match u32 0 0 action mirred egress redirect dev lo",
    "ifb": "ip link add name probe type ifb",
    "sch_htb": "tc qdisc replace dev lo root handle 1: htb",
    "sch_netem": "tc qdisc replace dev lo root handle 2: netem delay 1ms",
}
_SHARING_A_PARENT = ("macvlan", "macvtap", "ipvlan", "ipvtap")
_REDIRECT = {"sch_ingress", "cls_u32", "act_mirred", "ifb"}
NETEM, HTB, BPF = _REDIRECT | {"sch_netem"}, _REDIRECT | {"sch_htb"}, {"sch_ingress", "cls_bpf"}


class Impairment(NamedTuple):
    delay_ms: float = 0
    jitter_ms: float = 0
    loss: float = 0
    duplicate: float = 0
    kbit: float = 0
    """0 is no limit."""

    @classmethod
    def combined(cls, parts: Collection["Impairment"]) -> "Impairment":
        """As if a packet met them one after another."""
        loss = 1 - math.prod(1 - part.loss for part in parts)
        return cls(
            sum(part.delay_ms for part in parts),
            sum(part.jitter_ms for part in parts),
            loss,
            # netem loses one of a packet's two copies at most, so the other would cross a cut.
            1 - math.prod(1 - part.duplicate for part in parts) if loss < 1 else 0,
            min((part.kbit for part in parts if part.kbit), default=0),
        )

    def lacking(self, modules: Collection[str]) -> set[str]:
        """The modules that a kernel needs for this and does not have."""
        if NETEM.issubset(modules):
            return set()
        if self.delay_ms or self.jitter_ms or self.duplicate:
            return NETEM.difference(modules)
        return ((BPF if self.loss else set()) | (HTB if self.kbit else set())).difference(modules)


class Lane(NamedTuple):
    """Packets that one agent sends to another, and what befalls them."""

    flow: Flow
    impairment: Impairment


def arrival_devices() -> list[str]:
    """The devices to filter, such that a packet for this host meets exactly one of them.

    A packet passes the ingress of each device in a stack. A VLAN needs no care: while the packet
    has its tag, no filter for IP takes it.
    """
    devices = []
    for link in json.loads(run("ip", "-details", "-json", "link", "show")):
        about = link.get("linkinfo", {})
        # A bridge or a bond sees all that its ports hand up. A VRF's own ingress sees nothing.
        is_port = "master" in link and about.get("info_slave_kind") != "vrf"
        has_parent_here = about.get("info_kind") in _SHARING_A_PARENT and "link_netnsid" not in link
        if not (is_port or has_parent_here or about.get("info_kind") == "ifb"):
            devices.append(link["ifname"])
    return devices


def kernel_modules() -> list[str]:
    """Which of the modules work. They are tried in a namespace that is thrown away."""
    script = "".join(f"{probe} && echo {module}\n" for module, probe in _PROBES.items())
    user = [] if os.geteuid() == 0 else ["--map-root-user"]
    done = attempt("unshare", "--net", *user, "sh", "-c", f"tc -V >&2 || exit\n{script}exit 0")
    if done.returncode:
        raise HostError(
            f"tc cannot be tried ({last_words(done.stderr)}). It needs root and iproute2"
        )
    return done.stdout.split()


def require(kind: str, impairment: Impairment, modules: Collection[str]) -> None:
    if lacking := impairment.lacking(modules):
        raise HostError(
            f"the kernel lacks {', '.join(sorted(lacking))}, which a {kind} fault needs."
            ' Install its extra modules, or use via = "agent"'
        )


def merge(lanes: Iterable[Lane]) -> list[Lane]:
    """A packet is redirected only once, so all faults on a flow must share one lane."""
    parts: dict[Flow, list[Impairment]] = {}
    for lane in lanes:
        parts.setdefault(lane.flow, []).append(lane.impairment)
    return [Lane(flow, Impairment.combined(some)) for flow, some in parts.items()]


class Placed(NamedTuple):
    lane: Lane
    devices: list[str]
    preference: int
    """Of its filters that drop, on each device. Those that redirect have the next."""

    @property
    def ifb(self) -> str:
        return f"agentd{self.preference}"


@dataclass
class Shaper:
    """Keeps one network namespace's rules in step with a list of lanes."""

    modules: list[str]
    placed: list[Placed] = field(default_factory=list)
    own_hooks: list[str] = field(default_factory=list)
    """The devices whose clsact qdisc was not there before."""

    def apply(self, lanes: Iterable[Lane], devices: Sequence[str]) -> None:
        """New rules go in before old ones go out. If one fails, all stays as it was."""
        wanted, before = merge(lanes), list(self.placed)
        kept = [one for one in before if one.lane in wanted and set(one.devices) == set(devices)]
        try:
            if new := [lane for lane in wanted if lane not in [one.lane for one in kept]]:
                self._add(new, devices)
        except BaseException:
            self._remove([one for one in self.placed if one not in before])
            raise
        self._remove([one for one in before if one not in kept])

    def _add(self, lanes: list[Lane], devices: Sequence[str]) -> None:
        taken = {one.preference for one in self.placed}
        for device in devices:
            qdiscs = json.loads(run("tc", "-json", "qdisc", "show", "dev", device))
            if not any(qdisc["kind"] in ("clsact", "ingress") for qdisc in qdiscs):
                run("tc", "qdisc", "add", "dev", device, "clsact")
                self.own_hooks.append(device)
            taken |= _preferences(device, "ingress")
        free = (n for n in itertools.count(FIRST_PREFERENCE, 2) if not {n, n + 1} & taken)
        new = [Placed(lane, list(devices), next(free)) for lane in lanes]
        self.placed += new
        _batch("ip", [f"link add name {one.ifb} up type ifb" for one in new if self._queue(one)])
        _batch("tc", [line for one in new for line in (*self._queue(one), *self._filters(one))])

    def _queue(self, placed: Placed) -> list[str]:
        wish, device = placed.lane.impairment, f"add dev {placed.ifb}"
        rate = f" rate {max(round(wish.kbit * 1000), 8)}bit" if wish.kbit else ""
        if NETEM.issubset(self.modules):
            return [
                f"qdisc {device} root netem limit {QUEUED_PACKETS}"
                f" delay {wish.delay_ms * 1000:.0f}us {wish.jitter_ms * 1000:.0f}us"
                f" loss {wish.loss:.4%} duplicate {wish.duplicate:.4%}{rate}"
            ]
        if not rate:
            return []
        return [
            f"qdisc {device} root handle 1: htb default 1",
            f"class {device} parent 1: classid 1:1 htb{rate} quantum 1514",
        ]

    def _filters(self, placed: Placed) -> Iterator[str]:
        (flow, wish), devices, number = placed
        for device, pattern in itertools.product(devices, flow.patterns()):
            add = f"filter add dev {device} ingress protocol {flow.protocol} pref"
            if wish.loss and not NETEM.issubset(self.modules):
                yield f"{add} {number} bpf da bytecode '{dropper(pattern, wish.loss)}'"
            if self._queue(placed):
                redirect = f"action mirred egress redirect dev {placed.ifb}"
                yield f"{add} {number + 1} u32 {selector(pattern)} {redirect}"

    def _remove(self, old: list[Placed]) -> None:
        """Some of it may never have been made, or be gone with its device."""
        filters = [(x, one.preference + n) for one in old for x in one.devices for n in (0, 1)]
        _batch("tc", [f"filter del dev {x} ingress pref {n}" for x, n in filters], is_vital=False)
        _batch("ip", [f"link del dev {one.ifb}" for one in old if self._queue(one)], is_vital=False)
        self.placed = [one for one in self.placed if one not in old]
        for device in set(self.own_hooks) - {x for one in self.placed for x in one.devices}:
            self.own_hooks.remove(device)
            if not _preferences(device, "ingress") | _preferences(device, "egress"):
                attempt("tc", "qdisc", "del", "dev", device, "clsact")


def _preferences(device: str, hook: str) -> set[int]:
    # Not JSON: some versions of tc print filters as JSON that is not valid.
    words = attempt("tc", "filter", "show", "dev", device, hook).stdout.split()
    return {int(number) for word, number in itertools.pairwise(words) if word == "pref"}


def _batch(program: str, lines: list[str], is_vital: bool = True) -> None:
    if lines and is_vital:
        run(program, "-batch", "-", stdin="\n".join(lines) + "\n")
    elif lines:
        attempt(program, "-force", "-batch", "-", stdin="\n".join(lines) + "\n")
