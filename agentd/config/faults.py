"""The `[[fault]]` tables."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from msgspec import Meta

from agentd.config.topology import Topology
from agentd.errors import InputError, listing
from agentd.maths.outages import downtimes
from agentd.settings import Name, NonNegative, Positive, Probability, Settings, parse_choice

if TYPE_CHECKING:
    from agentd.inputs.link_traces import LinkTrace

MOST_KILLS = 100_000
MeanSeconds = Annotated[float, Meta(ge=0.001, le=1e9)]


class Fault(Settings, frozen=True, kw_only=True):
    kind: ClassVar[str]
    beyond_tc: ClassVar[str] = ""
    """If tc cannot do this kind, this says what it cannot do."""

    at: NonNegative = 0.0
    until: NonNegative | None = None
    via: Literal["agent", "tc"] = "agent"

    def is_active(self, t: float) -> bool:
        return self.at <= t < (math.inf if self.until is None else self.until)

    @property
    def severs(self) -> bool:
        """A fault severs its links if nothing at all gets through them."""
        return False

    @property
    def is_medium(self) -> bool:
        """Such a fault describes the medium, and is no event that a run must see the end of."""
        return False


class AgentFault(Fault, frozen=True, kw_only=True):
    agents: Annotated[tuple[Name, ...], Meta(min_length=1)]


class Kill(AgentFault, frozen=True):
    kind = "kill"
    beyond_tc = "kill an agent"


class Pause(AgentFault, frozen=True):
    kind = "pause"
    beyond_tc = "pause an agent"


class Churn(Fault, frozen=True, kw_only=True):
    kind = "churn"
    beyond_tc = "kill an agent"
    up_seconds: MeanSeconds
    down_seconds: MeanSeconds
    agents: Annotated[tuple[Name, ...], Meta(min_length=1)] | None = None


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
    burst_seconds: MeanSeconds | None = None

    @property
    def severs(self) -> bool:
        return self.probability == 1

    @property
    def is_medium(self) -> bool:
        return self.burst_seconds is not None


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


class Medium(Fault, frozen=True):
    @property
    def is_medium(self) -> bool:
        return True


class Range(Medium, LinkFault, frozen=True, kw_only=True):
    kind = "range"
    beyond_tc = "follow positions"
    reach: Positive
    fade: NonNegative = 0.0


class TraceFault(Medium, LinkFault, frozen=True, kw_only=True):
    kind = "trace"
    beyond_tc = "play a trace"
    file: Path
    speedup: Positive = 1.0


class Airtime(Medium, frozen=True, kw_only=True):
    kind = "airtime"
    beyond_tc = "share a channel between machines"
    kbit: Positive


FAULTS: dict[str, type[Fault]] = {
    fault.kind: fault
    for fault in (
        *(Kill, Pause, PartitionFault, Loss, Duplicate, Delay, Rate),
        *(Range, TraceFault, Airtime, Churn),
    )
}


@dataclass(frozen=True)
class Planned:
    """A fault with its names resolved: it strikes either processes or directions of links."""

    fault: Fault
    agents: frozenset[int] = frozenset()
    arcs: frozenset[tuple[int, int]] = frozenset()
    number: int = 0
    """This is its place among the launch file's faults, from 1."""
    cause: str | None = None
    """This is `churn` for each of the kills that such a fault stands for."""
    trace: "Callable[[], LinkTrace] | None" = field(default=None, compare=False)
    """It reads a trace's file when that is first needed."""

    def kills(self, seed: int, end: float) -> Iterator["Planned"]:
        """Yield the kills that a churn fault stands for, up to the end."""
        churn = self.fault
        assert isinstance(churn, Churn)
        means, until = (churn.up_seconds, churn.down_seconds), churn.until or math.inf
        for agent in sorted(self.agents):
            own_seed = f"{seed}/churn/{self.number}/{agent}"
            for at, back in downtimes(own_seed, *means, churn.at, min(end, until)):
                kill = Kill(agents=(agent,), at=at, until=min(back, until))
                yield Planned(kill, frozenset([agent]), number=self.number, cause=churn.kind)


def plan_fault(table: Mapping[str, Any], number: int, topology: Topology, file: Path) -> Planned:
    prefix = f"fault.{number}."
    fault, place = parse_choice(FAULTS, "kind", table, file, prefix), f"{file}: {prefix}"
    if fault.until is not None and fault.until <= fault.at:
        problem = f"the fault would end at {fault.until:g} s, but it begins at {fault.at:g} s"
        raise InputError(f"{place}until", problem, "Count both from the protocol's start")
    if fault.via == "tc" and fault.beyond_tc:
        raise InputError(f"{place}via", f"tc cannot {fault.beyond_tc}", "Remove this key")
    require_consistent(fault, place)
    if isinstance(fault, Airtime) and topology.directed:
        problem = "neighbours that share a channel must hear each other, and the topology has arcs"
        raise InputError(f"{place}kind", problem, 'Put "undirected:" before its name')
    planned = aim(fault, topology, place + ("links" if isinstance(fault, LinkFault) else "agents"))
    if isinstance(fault, TraceFault):
        read = partial(_read, fault.file, topology.numbers, planned.arcs)
        return replace(planned, number=number, trace=cache(read))
    return replace(planned, number=number)


def require_consistent(fault: Fault, place: str) -> None:
    if isinstance(fault, Loss) and fault.burst_seconds and fault.severs:
        problem = "with a probability of 1, a burst would never end"
        raise InputError(f"{place}burst_seconds", problem, "Remove it, or lower the probability")
    if isinstance(fault, Range) and fault.fade > fault.reach:
        problem = "the fade would begin at a distance below 0"
        raise InputError(f"{place}fade", problem, f"Give at most the reach, {fault.reach:g}")


def _read(file: Path, numbers: Mapping[str, int], arcs: frozenset[tuple[int, int]]) -> "LinkTrace":
    from agentd.inputs.link_traces import read_link_trace  # Few daemons need a reader of tables.

    return read_link_trace(file, numbers, arcs)


def refuse_tc(faults: Sequence[Planned], file: Path) -> None:
    """Refuse faults through tc, which a run with no kernel between its agents would ignore."""
    for planned in faults:
        if planned.fault.via == "tc":
            problem = (
                "faults through tc need `agentd run --netns`, `agentd deploy` or `sweep --testbed`"
            )
            raise InputError(f"{file}: fault.{planned.number}.via", problem, 'Or use via = "agent"')


def aim(fault: Fault, topology: Topology, place: str) -> Planned:
    """Resolve a fault's agents or links, which the user wrote at `place`."""
    if isinstance(fault, LinkFault):
        return Planned(fault, arcs=_arcs(fault, topology, place))
    if not isinstance(fault, AgentFault | Churn):
        return Planned(fault, arcs=_both_ways(set(topology.links)))
    agents = frozenset(topology.number(name, place) for name in fault.agents or topology.names)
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
