"""Whether a protocol can work on the rest of a launch file."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from agentd.config.run import Run
from agentd.config.topology import Topology
from agentd.errors import InputError, listing, suggestion
from agentd.maths.independence import NamedParts
from agentd.maths.matroids import Matroid
from agentd.protocols import PROTOCOLS
from agentd.protocols.base import BaseProtocol
from agentd.workloads.base import Instance
from agentd.workloads.capabilities import (
    CutFunction,
    Estimator,
    OwnConstraint,
    Stepwise,
    WholeFunction,
)
from agentd.workloads.constraints import Constraint, Costs, Parts, Unconstrained
from agentd.workloads.locality import NEEDS_LOCALITY, FixedDuration, Locality, OnlyLocal
from agentd.workloads.own_readings import OwnReadings

# One process keeps up with about this many ticks a second.
MOST_TICKS = 20_000
NEEDS_LINKS = "needs an undirected topology"
NEEDS_ONE_EACH = "takes one element of each part, and this constraint's limit is another"


class Situation(NamedTuple):
    topology: Topology
    instance: Instance | None
    constraint: Constraint
    run: Run

    @property
    def own_constraint(self) -> OwnConstraint | None:
        return self.instance.capabilities.get(OwnConstraint) if self.instance else None

    @property
    def constraint_kind(self) -> str:
        return "partition" if self.own_constraint else self.constraint.kind


def require_fit(protocol: BaseProtocol, situation: Situation, path: Path) -> None:
    instance = situation.instance
    if situation.own_constraint and not isinstance(situation.constraint, Unconstrained):
        problem = "this workload brings its own constraint"
        raise InputError(
            f"{path}: constraint", problem, 'Remove the table, or set its kind to "none"'
        )
    if misfit := _misfit(type(protocol), situation):
        useful = (other for other in PROTOCOLS.values() if other.needs_workload or not instance)
        fitting = listing(
            (other.name for other in useful if not _misfit(other, situation)), most=20
        )
        change = 'Put "undirected:" before its name' if misfit == NEEDS_LINKS else "Change that"
        remedy = f"{change}, or use {fitting}" if fitting else change
        raise InputError(f"{path}: protocol", f"{protocol.name} {misfit}", remedy)
    if not instance:
        return

    if protocol.has_partners:
        _require_unnested(instance.capabilities[Locality].owners, f"{path}: workload")
    for name in sorted(set(protocol.named_elements()) - set(instance.elements)):
        remedy = suggestion(name, instance.elements)
        raise InputError(f"{path}: protocol", f"there is no element {name!r}", remedy)
    if protocol.has_learners:
        each = max(
            len(instance.elements) // len(situation.topology.names),
            *Counter(instance.owners).values(),
        )
        if each * situation.run.rate > MOST_TICKS:
            problem = f"an agent's {each:,} elements would tick over {MOST_TICKS:,} times a second"
            remedy = f"Lower it to {MOST_TICKS / each:.2g} or less, or offer fewer elements"
            raise InputError(f"{path}: run.rate", problem, remedy)


def require_limits_fit(protocol: BaseProtocol, matroid: Matroid, path: Path) -> None:
    """Who shares a limit, and how large each is, may only show once a table is read."""
    if protocol.takes_one_each and isinstance(matroid, NamedParts) and {*matroid.part_limits} - {1}:
        raise InputError(f"{path}: protocol", f"{protocol.name} {NEEDS_ONE_EACH}", "Use greedy")
    if matroid.spans_agents and not protocol.needs_views:
        problem = f"{protocol.name} has no views, so it cannot keep a constraint that spans agents"
        remedy = "Give each agent a limit of its own, or use a protocol with views"
        raise InputError(f"{path}: constraint", problem, remedy)


def _require_unnested(owners: Sequence[str], place: str) -> None:
    """Otherwise the name of an element would not tell its owner."""
    names = set(owners)
    for name in owners:
        if outer := next(
            (name[:n] for n, c in enumerate(name) if c == "/" and name[:n] in names), ""
        ):
            raise InputError(place, f"{name!r} looks like an element of {outer!r}", "Rename it")


def _misfit(protocol: type[BaseProtocol], situation: Situation) -> str | None:
    instance = situation.instance
    is_plain_peer = not (protocol.needs_views or protocol.has_partners)
    if situation.topology.directed and not is_plain_peer:
        return NEEDS_LINKS
    if situation.constraint.is_restricted and (is_plain_peer or not protocol.needs_workload):
        return "cannot honour required or excluded elements"
    if not instance:
        return "needs a [workload] table" if protocol.needs_workload else None
    offered = instance.capabilities
    if protocol.has_partners and Locality not in offered:
        return NEEDS_LOCALITY
    if protocol.needs_workload and protocol.minimises != (CutFunction in offered):
        return "minimises, and needs a mincut workload" if protocol.minimises else "cannot minimise"
    if is_plain_peer and (Stepwise in offered or OwnReadings in offered):
        return "has no views, which this workload needs"
    return (
        _constraint_misfit(protocol, situation.constraint_kind)
        or _kind_misfit(protocol, instance)
        or _objective_misfit(protocol, instance, situation.constraint)
    )


def _constraint_misfit(protocol: type[BaseProtocol], kind: str) -> str | None:
    if not protocol.constraints or kind in protocol.constraints:
        return None
    if kind == Costs.kind:
        return "cannot honour a knapsack"
    kinds = " or ".join(protocol.constraints)
    return "takes no constraint" if kinds == "none" else f"needs a {kinds} constraint"


def _kind_misfit(protocol: type[BaseProtocol], instance: Instance) -> str | None:
    if protocol.has_partners:
        return None
    if only := instance.capabilities.get(OnlyLocal):
        return only.reason
    fixed = instance.capabilities.get(FixedDuration)
    return fixed.if_offline if fixed and not protocol.is_online else None


def _objective_misfit(
    protocol: type[BaseProtocol], instance: Instance, constraint: Constraint
) -> str | None:
    offered = instance.capabilities
    own = offered.get(OwnConstraint)
    parts = constraint if isinstance(constraint, Parts) else own and own.matroid
    if protocol.takes_one_each and not (parts and parts.limit == 1):
        return NEEDS_ONE_EACH
    # Agents that move work out the whole function at each step, from each other's positions.
    if protocol.needs_whole and not (WholeFunction in offered or Stepwise in offered):
        return "needs the whole function, and here each agent has only its own data"
    if Stepwise in offered and protocol.is_online:
        return "is online, and robots plan their steps offline"
    if protocol.needs_monotone and not instance.monotone:
        return "needs a monotone objective, and this workload's is not"
    if (estimator := offered.get(Estimator)) and not protocol.has_learners:
        return f"takes no readings, so the {estimator.name} estimator is of no use to it"
    return None
