"""The `[[fault]]` tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta

from agentd.config.topology import Topology
from agentd.errors import InputError, listing
from agentd.settings import Name, NonNegative, Positive, Probability, Settings, parse_choice


class Fault(Settings, frozen=True, kw_only=True):
    kind: ClassVar[str]

    at: NonNegative = 0.0
    until: NonNegative | None = None
    via: Literal["agent", "tc"] = "agent"

    def is_active(self, t: float) -> bool:
        return self.at <= t < (math.inf if self.until is None else self.until)

    @property
    def severs(self) -> bool:
        """A fault severs its links if nothing at all gets through them."""
        return False


class AgentFault(Fault, frozen=True, kw_only=True):
    agents: Annotated[tuple[Name, ...], Meta(min_length=1)]


class Kill(AgentFault, frozen=True):
    kind = "kill"


class Pause(AgentFault, frozen=True):
    kind = "pause"


class PartitionFault(AgentFault, frozen=True):
    kind = "partition"

    @property
    def severs(self) -> bool:
        return True


class LinkFault(Fault, frozen=True, kw_only=True):
    links: Annotated[tuple[tuple[Name, Name], ...], Meta(min_length=1)] | None = None
    one_way: bool = False


class Loss(LinkFault, frozen=True, kw_only=True):
    kind = "loss"
    probability: Probability

    @property
    def severs(self) -> bool:
        return self.probability == 1


class Duplicate(LinkFault, frozen=True, kw_only=True):
    kind = "duplicate"
    probability: Probability


class Delay(LinkFault, frozen=True, kw_only=True):
    kind = "delay"
    ms: NonNegative
    jitter_ms: NonNegative = 0.0


class Rate(LinkFault, frozen=True, kw_only=True):
    kind = "rate"
    kbit: Positive


FAULTS: dict[str, type[Fault]] = {
    fault.kind: fault for fault in (Kill, Pause, PartitionFault, Loss, Duplicate, Delay, Rate)
}


@dataclass(frozen=True)
class Planned:
    """A fault with its names resolved: it strikes either processes or directions of links."""

    fault: Fault
    agents: frozenset[int] = frozenset()
    arcs: frozenset[tuple[int, int]] = frozenset()


def plan_fault(table: Mapping[str, Any], number: int, topology: Topology, file: Path) -> Planned:
    prefix = f"fault.{number}."
    fault, place = parse_choice(FAULTS, "kind", table, file, prefix), f"{file}: {prefix}"
    if fault.until is not None and fault.until <= fault.at:
        problem = f"the fault would end at {fault.until:g} s, but it begins at {fault.at:g} s"
        raise InputError(f"{place}until", problem, "Count both from the protocol's start")
    if fault.via == "tc" and isinstance(fault, Kill | Pause):
        raise InputError(f"{place}via", f"tc cannot {fault.kind} an agent", "Remove this key")
    return aim(fault, topology, place + ("links" if isinstance(fault, LinkFault) else "agents"))


def refuse_tc(faults: Sequence[Planned], file: Path) -> None:
    """Refuse faults through tc, which a run with no kernel between its agents would ignore."""
    for number, planned in enumerate(faults, start=1):
        if planned.fault.via == "tc":
            problem = (
                "faults through tc need `agentd run --netns`, `agentd deploy` or `sweep --testbed`"
            )
            raise InputError(f"{file}: fault.{number}.via", problem, 'Or use via = "agent"')


def aim(fault: Fault, topology: Topology, place: str) -> Planned:
    """Resolve a fault's agents or links, which the user wrote at `place`."""
    if isinstance(fault, LinkFault):
        return Planned(fault, arcs=_arcs(fault, topology, place))
    assert isinstance(fault, AgentFault)
    agents = frozenset(topology.number(name, place) for name in fault.agents)
    if not isinstance(fault, PartitionFault):
        return Planned(fault, agents=agents)
    if len(agents) == len(topology.names):
        raise InputError(place, "these are all the agents", "List one side of the cut")
    crossing = {(a, b) for a, b in topology.links if (a in agents) != (b in agents)}
    return Planned(fault, arcs=_both_ways(crossing))


def _arcs(fault: LinkFault, topology: Topology, place: str) -> frozenset[tuple[int, int]]:
    arcs = set() if fault.links else set(topology.links)
    for pair in fault.links or ():
        a, b = (topology.number(name, place) for name in pair)
        if b not in topology.neighbours[a]:
            remedy = f"Choose from {listing(topology.names[c] for c in topology.neighbours[a])}"
            raise InputError(place, f"{pair[1]} is not a neighbour of {pair[0]}", remedy)
        arcs.add((a, b))
    return frozenset(arcs) if fault.one_way else _both_ways(arcs)


def _both_ways(arcs: set[tuple[int, int]]) -> frozenset[tuple[int, int]]:
    return frozenset(arcs | {(b, a) for a, b in arcs})
