"""Impairing links in the kernel of the agent that receives.

Filters on each device's ingress pick out one direction of one link. Its packets meet, in turn:

1. a BPF filter, which drops. In one netem, loss and duplication would cancel.
2. netem on an ifb device of their own, which duplicates, delays and loses in bursts.
3. htb below that, which limits the rate. netem's own limit would undo the jitter's reordering.

Rules are changed in place, and an ifb is deleted only once it is empty, so no change loses a
packet. No root qdisc is touched, and the sender's TCP learns of a loss only as on a real wire.
"""

import contextlib
import itertools
import math
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from . import kernel
from .bpf import Flow, dropper, selector
from .shell import HostError, attempt, last_lines, run

# This many packets may wait for the rate, and this many may be in their delay.
QUEUED_PACKETS, DELAYED_PACKETS = 1000, 100_000

_NO_LIMIT = "rate 10gbit burst 1mb cburst 1mb"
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
_REDIRECT = {"sch_ingress", "cls_u32", "act_mirred", "ifb"}
NETEM, HTB, BPF = _REDIRECT | {"sch_netem"}, _REDIRECT | {"sch_htb"}, {"sch_ingress", "cls_bpf"}


class Impairment(NamedTuple):
    delay_ms: float = 0
    jitter_ms: float = 0
    loss: float = 0
    duplicate: float = 0
    kbit: float = 0
    """A rate of 0 is no limit."""
    burst_begins: float = 0
    burst_ends: float = 0
    """These are the chances at each packet, in netem's Gilbert-Elliott model."""

    @classmethod
    def combined(cls, parts: Collection["Impairment"]) -> "Impairment":
        """Combine impairments as if a packet met them one after another."""
        return cls(
            sum(part.delay_ms for part in parts),
            math.hypot(*(part.jitter_ms for part in parts)),  # Variances add up.
            1 - math.prod(1 - part.loss for part in parts),
            1 - math.prod(1 - part.duplicate for part in parts),
            min((part.kbit for part in parts if part.kbit), default=0),
            *max((part.burst_begins, part.burst_ends) for part in parts),
        )

    @property
    def is_random(self) -> bool:
        return bool(0 < self.loss < 1 or self.jitter_ms or self.duplicate or self.burst_begins)

    def needed(self, modules: Collection[str]) -> set[str]:
        """Return the modules that a kernel with these modules would use for the impairment."""
        needed = set(HTB) if self.kbit else set()
        if self.delay_ms or self.jitter_ms or self.duplicate or self.burst_begins:
            needed |= NETEM
        if self.loss:
            netem_drops = NETEM.issubset(modules) and not (BPF.issubset(modules) or self.duplicate)
            needed |= NETEM if netem_drops else BPF
        return needed

    def lacking(self, modules: Collection[str]) -> set[str]:
        return self.needed(modules).difference(modules)


class ImpairedFlow(NamedTuple):
    """A flow of packets from one agent to another, with its impairment."""

    flow: Flow
    impairment: Impairment


def kernel_modules() -> list[str]:
    """Return the modules that work. They are tried in a namespace that is thrown away."""
    script = "".join(f"{probe} && echo {module}\n" for module, probe in _PROBES.items())
    user = [] if os.geteuid() == 0 else ["--map-root-user"]
    done = attempt("unshare", "--net", *user, "sh", "-c", f"tc -V >&2 || exit\n{script}exit 0")
    if done.returncode:
        problem = f"tc cannot be tried ({last_lines(done.stderr)})"
        raise HostError(f"{problem}. It needs root and iproute2")
    return done.stdout.split()


def require(kind: str, impairment: Impairment, modules: Collection[str]) -> None:
    if lacking := impairment.lacking(modules):
        raise HostError(
            f"the kernel lacks {', '.join(sorted(lacking))}, which a {kind} fault needs."
            ' Install its extra modules, or use via = "agent"'
        )


def require_together(*faults: tuple[str, Impairment], modules: Collection[str]) -> None:
    """Refuse faults of these kinds on one link, if the kernel can do each alone but not all."""
    kinds, parts = zip(*faults, strict=True)
    bursty = [part for part in parts if part.burst_begins]
    if bursty and (bursty[1:] or any(part.duplicate for part in parts)):
        raise HostError(
            "netem cannot have bursts beside other bursts or duplicates on one link."
            ' Use via = "agent" for one of them'
        )
    if not any(part.lacking(modules) for part in parts):
        require(" fault beside a ".join(kinds), Impairment.combined(parts), modules)


def merge(lanes: Iterable[ImpairedFlow]) -> list[ImpairedFlow]:
    """A packet is redirected only once, so all faults on a flow must share one lane."""
    parts: dict[Flow, list[Impairment]] = {}
    for lane in lanes:
        parts.setdefault(lane.flow, []).append(lane.impairment)
    return [ImpairedFlow(flow, Impairment.combined(stacked)) for flow, stacked in parts.items()]


class Placed(NamedTuple):
    lane: ImpairedFlow
    devices: list[str]
    preference: int
    """The lane's filters that drop have this preference. Those that redirect have the next."""

    @property
    def ifb(self) -> str:
        return kernel.ifb_name(self.preference)


@dataclass
class Shaper:
    """A shaper keeps one network namespace's rules in step with a list of lanes.

    It goes by what the kernel has, so it also removes rules of agentd's that no lane accounts for.
    """

    modules: list[str]
    placed: list[Placed] = field(default_factory=list)
    own_hooks: list[str] = field(default_factory=list)
    """agentd has added the clsact qdisc of these devices."""
    is_draining: bool = False
    """This is set while a spare ifb still has packets. A later `apply` deletes the ifb."""

    def apply(self, lanes: Iterable[ImpairedFlow], devices: Sequence[str]) -> None:
        """New rules go in before old ones go out. If one fails, all stays as it was."""
        before = [placed.lane for placed in self.placed]
        try:
            self._change_to(merge(lanes), devices)
        except BaseException:
            with contextlib.suppress(HostError):
                self._change_to(before, devices)
            raise

    def unrecorded(self, filters: list[kernel.Filter]) -> list[kernel.Filter]:
        """Return those of agentd's filters that belong to no lane."""
        known = {number for placed in self.placed for number in self._preferences(placed)}
        return [rule for rule in filters if rule.is_own and rule.preference not in known]

    def missing(self, filters: list[kernel.Filter]) -> list[Flow]:
        """Return the flows whose filters somebody has removed from a device."""
        present = {(rule.device, rule.preference) for rule in filters}
        devices = {link["ifname"] for link in kernel.links()}
        return [
            placed.lane.flow
            for placed in self.placed
            if self._filter_keys(placed, devices.intersection(placed.devices)) - present
        ]

    def _change_to(self, lanes: list[ImpairedFlow], devices: Sequence[str]) -> None:
        filters = kernel.filters(qdiscs := kernel.qdiscs())
        ifbs = {n for link in kernel.links() if (n := kernel.ifb_preference(link["ifname"]))}
        self.own_hooks += {rule.device for rule in self.unrecorded(filters)} - {*self.own_hooks}
        numbers = {placed.lane.flow: placed.preference for placed in self.placed}
        taken = {*numbers.values(), *ifbs, *(rule.preference // 2 * 2 for rule in filters)}
        free = (number for number in kernel.PREFERENCES[::2] if number not in taken)
        self.placed = [
            Placed(lane, list(devices), numbers.get(lane.flow) or next(free)) for lane in lanes
        ]

        hooked = {qdisc.device for qdisc in qdiscs if qdisc.kind in kernel.HOOKS}
        for device in set(devices) - hooked if lanes else ():
            run("tc", "qdisc", "add", "dev", device, "clsact")
            self.own_hooks.append(device)
        queued = [placed for placed in self.placed if "ifb" in self._needed(placed)]
        new = [placed.ifb for placed in queued if placed.preference not in ifbs]
        _batch(
            "ip", [f"link add name {ifb} txqueuelen {QUEUED_PACKETS} up type ifb" for ifb in new]
        )
        limited = {qdisc.device for qdisc in qdiscs if qdisc.kind == "htb"}
        present = {(rule.device, rule.preference) for rule in filters}
        lines = [line for placed in queued for line in self._queue(placed, placed.ifb in limited)]
        lines += [line for placed in self.placed for line in self._filters(placed, present)]
        _batch("tc", lines)

        wanted = {key for placed in self.placed for key in self._filter_keys(placed, devices)}
        old = {(rule.device, rule.preference) for rule in filters if rule.is_own} - wanted
        spare = {kernel.ifb_name(n) for n in ifbs} - {placed.ifb for placed in queued}
        lines = [f"filter del dev {device} ingress pref {number}" for device, number in old]
        _batch("tc", lines + [_rate(ifb, 0) for ifb in spare & limited], check=False)
        self._tidy(spare)

    def _needed(self, placed: Placed) -> set[str]:
        return placed.lane.impairment.needed(self.modules)

    def _preferences(self, placed: Placed) -> list[int]:
        uses = enumerate(("cls_bpf", "ifb"), start=placed.preference)
        return [number for number, module in uses if module in self._needed(placed)]

    def _filter_keys(self, placed: Placed, devices: Iterable[str]) -> set[tuple[str, int]]:
        return set(itertools.product(devices, self._preferences(placed)))

    def _queue(self, placed: Placed, has_htb: bool) -> Iterator[str]:
        """A qdisc stays once it is there, since removing it would drop what it holds."""
        impairment, parent = placed.lane.impairment, "root"
        if NETEM.issubset(self.modules):
            parent, loss = "parent 1:1", 0 if "cls_bpf" in self._needed(placed) else impairment.loss
            bursts = f"gemodel {impairment.burst_begins:.6%} {impairment.burst_ends:.6%} 100% "
            yield (
                f"qdisc replace dev {placed.ifb} root handle 1: netem limit {DELAYED_PACKETS}"
                f" delay {impairment.delay_ms * 1000:.0f}us {impairment.jitter_ms * 1000:.0f}us"
                f" loss {bursts if impairment.burst_begins else ''}{loss:.4%}"
                f" duplicate {impairment.duplicate:.4%}"
            )
        if impairment.kbit and not has_htb:
            yield f"qdisc add dev {placed.ifb} {parent} handle 2: htb default 1"
        if impairment.kbit or has_htb:
            yield _rate(placed.ifb, impairment.kbit)

    def _filters(self, placed: Placed, present: Collection[tuple[str, int]]) -> Iterator[str]:
        ((flow, impairment), devices, number), needed = placed, self._needed(placed)
        for device in devices:
            where = f"dev {device} ingress protocol {flow.protocol} pref"
            for handle, pattern in enumerate(flow.patterns(), start=1):
                if "cls_bpf" in needed:
                    program = f"bpf da bytecode '{dropper(pattern, impairment.loss)}'"
                    yield f"filter replace {where} {number} handle {handle} {program}"
                if "ifb" in needed and (device, number + 1) not in present:
                    redirect = f"action mirred egress redirect dev {placed.ifb}"
                    yield f"filter add {where} {number + 1} u32 {selector(pattern)} {redirect}"

    def _tidy(self, spare: set[str]) -> None:
        """Delete the spare ifbs that are empty, and the hooks that nobody uses."""
        qdiscs = kernel.qdiscs()
        busy = spare & {qdisc.device for qdisc in qdiscs if qdisc.queued_packets}
        self.is_draining = bool(busy)
        _batch("ip", [f"link del dev {ifb}" for ifb in spare - busy], check=False)
        if not self.placed:
            used = {rule.device for rule in kernel.filters(qdiscs)}
            hooked = {qdisc.device for qdisc in qdiscs if qdisc.kind == "clsact"}
            unused = hooked.intersection(self.own_hooks) - used
            _batch("tc", [f"qdisc del dev {device} clsact" for device in unused], check=False)
            self.own_hooks = []


def _rate(ifb: str, kbit: float) -> str:
    rate = f"rate {max(round(kbit * 1000), 8)}bit" if kbit else _NO_LIMIT
    return f"class replace dev {ifb} parent 2: classid 2:1 htb {rate} quantum 1514"


def _batch(program: str, lines: list[str], check: bool = True) -> None:
    if lines and check:
        run(program, "-batch", "-", stdin="\n".join(lines) + "\n")
    elif lines:
        attempt(program, "-force", "-batch", "-", stdin="\n".join(lines) + "\n")
