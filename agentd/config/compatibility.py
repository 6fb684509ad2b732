"""Checks that a launch's protocol, constraint, workload and topology work together."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from agentd.config.generators import OVERLAP
from agentd.errors import InputError, listing, suggestion
from agentd.maths.independence import NamedParts
from agentd.maths.matroids import Matroid
from agentd.maths.restrictions import Restrictions
from agentd.protocols import PROTOCOLS
from agentd.protocols.base import BaseProtocol, OnlineProtocol
from agentd.workloads.base import Instance, StatesKey
from agentd.workloads.capabilities import (
    CutFunction,
    Estimator,
    OwnConstraint,
    Stepwise,
    WholeFunction,
)
from agentd.workloads.constraints import CONSTRAINTS, Constraint, Costs, Parts, Unconstrained
from agentd.workloads.locality import (
    NEEDS_LOCALITY,
    FixedDuration,
    Locality,
    OnlyLocal,
    OnlyOverlap,
    Unlisted,
)
from agentd.workloads.own_readings import OwnReadings

if TYPE_CHECKING:
    from agentd.config.launch import Launch

# One process keeps up with about this many ticks a second.
MOST_TICKS = 20_000
NEEDS_LINKS = "needs an undirected topology"
NEEDS_ONE_EACH = "takes one element of each part, and this constraint's limit is another"


def require_fit(launch: "Launch") -> None:
    _require_own_traits(launch.protocol, f"{launch.path}: protocol")
    _require_protocol_fits(launch)
    only = launch.instance.capabilities.get(OnlyOverlap)
    if only and not launch.topology.source.endswith(OVERLAP):
        place, problem = (
            f"{launch.path}: workload.{only.key}",
            f'it applies to topology = "{OVERLAP}"',
        )
        raise InputError(place, problem, "Use that topology, or remove the key")
    if isinstance(launch.workload, StatesKey) and launch.workload.states and not launch.states:
        place, remedy = f"{launch.path}: workload.states", "Remove it"
        raise InputError(place, "only robots, sensors and a LocalWorkload have a state", remedy)
    can_let_go = launch.protocol.has_partners and Stepwise not in launch.instance.capabilities
    if launch.run.on_change_reports and not (can_let_go and launch.locality):
        problem = "only caches, cameras and a LocalWorkload under a local protocol act on reports"
        raise InputError(
            f"{launch.path}: run.on_change_reports", problem, "Remove it, or use local"
        )
    if launch.constraint.is_restricted:
        _require_known(launch.constraint, launch.instance, f"{launch.path}: constraint")
        if not launch.constraint.is_per_agent:  # Otherwise that is left to `check_data`.
            _require_room(launch)


def needs_connection(protocol: BaseProtocol, instance: Instance) -> bool:
    """Say whether anything must cross the whole topology: a sum, a cut or a note to a partner."""
    locality = instance.capabilities.get(Locality)
    relays = protocol.has_partners and (not locality or locality.relays)
    return protocol.needs_views or protocol.minimises or relays


def _require_own_traits(protocol: BaseProtocol, place: str) -> None:
    """A trait of another way to write a protocol would do nothing, or the wrong thing."""
    has_views, is_online = protocol.needs_views, protocol.is_online
    for trait, is_foreign, base in (
        ("minimises", has_views and protocol.minimises, "PeerProtocol"),
        ("is_timed", has_views and protocol.is_timed != is_online, "PeerProtocol"),
        ("has_learners", protocol.has_learners and not is_online, "OnlineProtocol"),
    ):
        if is_foreign:
            problem = f"{protocol.name} sets {trait}, which is a trait of agentd.{base}"
            raise InputError(place, problem, "Remove it, or subclass that")
    kinds: object = type(protocol).constraints
    possible = OnlineProtocol.constraints if is_online else tuple(CONSTRAINTS)
    if not (kinds or is_online):
        return
    if not (kinds and isinstance(kinds, tuple | list | set | frozenset)):
        problem = f"{protocol.name} sets constraints to {kinds!r}, which is no tuple of kinds"
        raise InputError(place, problem, 'Write it like constraints = ("cardinality",)')
    for kind in (kind for kind in kinds if kind not in possible):
        has_no_slots = kind in tuple(CONSTRAINTS)
        why = "has no slots for an online protocol" if has_no_slots else "is no kind of constraint"
        problem = f"{protocol.name} has {kind!r} in its constraints, which {why}"
        raise InputError(place, problem, suggestion(kind, possible))


def _require_protocol_fits(launch: "Launch") -> None:
    protocol, instance, path = launch.protocol, launch.instance, launch.path
    is_own = OwnConstraint in instance.capabilities
    is_constrained = not isinstance(launch.constraint, Unconstrained)
    if launch.takes_turns and (is_constrained or launch.constraint.is_restricted):
        problem = "sensors that take turns are limited by period and max_error alone"
        raise InputError(f"{path}: constraint", problem, "Remove the table, or those keys")
    if is_own and is_constrained:
        problem = "this workload brings its own constraint"
        remedy = 'Remove the table, or set its kind to "none"'
        raise InputError(f"{path}: constraint", problem, remedy)
    if misfit := _misfit(type(protocol), launch):
        useful = (kind for kind in PROTOCOLS.values() if kind.needs_workload or not launch.workload)
        if not isinstance(launch.constraint, Unconstrained | Parts):  # The others span agents.
            useful = (kind for kind in useful if kind.needs_views)
        fitting = listing((kind.name for kind in useful if not _misfit(kind, launch)), most=20)
        change = 'Put "undirected:" before its name' if misfit == NEEDS_LINKS else "Change that"
        remedy = f"{change}, or use {fitting}" if fitting else change
        raise InputError(f"{path}: protocol", f"{protocol.name} {misfit}", remedy)
    if not launch.workload:
        return

    if locality := launch.locality:
        _require_unnested(locality.owners, f"{path}: workload")
    for name in sorted(set(protocol.named_elements()) - set(instance.elements)):
        remedy = suggestion(name, instance.elements)
        raise InputError(f"{path}: protocol", f"there is no element {name!r}", remedy)
    if protocol.has_learners:
        each = max(
            len(instance.elements) // len(launch.topology.names),
            *Counter(instance.owners).values(),
        )
        if each * launch.run.rate > MOST_TICKS:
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
    """Refuse owners such as a and a/b, since an element's name would not tell its owner."""
    names = set(owners)
    for name in owners:
        if outer := next(
            (name[:n] for n, c in enumerate(name) if c == "/" and name[:n] in names), ""
        ):
            raise InputError(place, f"{name!r} looks like an element of {outer!r}", "Rename it")


def _misfit(protocol: type[BaseProtocol], launch: "Launch") -> str | None:
    instance = launch.instance
    is_plain_peer = not (protocol.needs_views or protocol.has_partners)
    if launch.topology.directed and not is_plain_peer:
        return NEEDS_LINKS
    if launch.constraint.is_restricted and (is_plain_peer or not protocol.needs_workload):
        return "cannot honour required or excluded elements"
    if not launch.workload:
        return "needs a [workload] table" if protocol.needs_workload else None
    offered = instance.capabilities
    if protocol.has_partners and Locality not in offered:
        return f"{NEEDS_LOCALITY}, or sensing with a period or max_error"
    if protocol.needs_workload and protocol.minimises != (CutFunction in offered):
        return "minimises, and needs a mincut workload" if protocol.minimises else "cannot minimise"
    if is_plain_peer and (Stepwise in offered or OwnReadings in offered):
        return "has no views, which this workload needs"
    if protocol.needs_views and (unlisted := offered.get(Unlisted)) and unlisted.changes:
        return "poses its problem once for each view, and advance keeps changing the choices"
    constraint_kind = "partition" if OwnConstraint in offered else launch.constraint.kind
    return (
        _constraint_misfit(protocol, constraint_kind)
        or _kind_misfit(protocol, instance)
        or _objective_misfit(protocol, instance, launch.constraint)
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


def numbered(constraint: Constraint, instance: Instance) -> Restrictions:
    """Number the required and excluded elements, except the files of an open catalogue."""
    if not constraint.is_restricted:
        return Restrictions()
    numbers = {name: number for number, name in enumerate(instance.elements)}
    lists = constraint.required_names, constraint.excluded_names
    return Restrictions(*(tuple(numbers[e] for e in names if e in numbers) for names in lists))


def _require_known(constraint: Constraint, instance: Instance, place: str) -> None:
    required, excluded = constraint.required_names, constraint.excluded_names
    if Stepwise in instance.capabilities:
        problem = "robots choose anew at each step, so no move can be required or excluded"
        raise InputError(place, problem, "Remove those keys, and put obstacles on the map")
    if Unlisted in instance.capabilities:
        problem = "each agent alone knows its choices, so none can be required or excluded"
        raise InputError(place, problem, "Remove those keys, and offer just the choices you want")
    if both := sorted(set(required) & set(excluded)):
        raise InputError(place, f"it requires and excludes {listing(both)}", "Keep one of the two")
    locality, known = instance.capabilities.get(Locality), set(instance.elements)
    caches = tuple(instance.elements) if locality and locality.is_open else ()
    for key, names in (("required", required), ("excluded", excluded)):
        for name in names:
            if (not name.startswith(caches) or name in known) if caches else name not in known:
                choices = [f"{cache}FILE" for cache in caches] or instance.elements
                problem = f"there is no element {name!r}"
                raise InputError(f"{place}.{key}", problem, suggestion(name, choices))


def _require_room(launch: "Launch") -> None:
    """Check that the required elements fit. This reads every agent's rows of the constraint."""
    names = launch.constraint.required_names
    if locality := launch.locality:
        room = dict.fromkeys(range(len(locality.owners)), float(locality.capacity))
        for owner, choice in map(locality.split, names):
            # Live input has not yet told any size.
            room[owner] -= 1 if locality.sizes is None else locality.sizes.get(choice, 0)
        fits = min(room.values()) >= 0
    else:
        fits = launch.matroid.allows(launch.restrictions.required)
    if not fits:
        together = " together" if len(names) > 1 else ""
        problem = f"the constraint does not allow {listing(names)}{together}"
        remedy = "Require fewer, or allow more"
        raise InputError(f"{launch.path}: constraint.required", problem, remedy)


def require_named_fit(launch: "Launch") -> None:
    """Check the elements that the constraint requires, or the protocol starts from."""
    if launch.constraint.required and launch.constraint.is_per_agent:
        _require_room(launch)
    named = set(launch.protocol.named_elements())
    if barred := sorted(named.intersection(launch.constraint.excluded_names)):
        problem = f"the constraint excludes {listing(barred)}"
        raise InputError(f"{launch.path}: protocol", problem, "Start from others")
    named.update(launch.constraint.required_names if named else ())
    if not launch.matroid.allows([n for n, e in enumerate(launch.instance.elements) if e in named]):
        problem = f"the constraint does not allow {listing(sorted(named))} together"
        raise InputError(f"{launch.path}: protocol", problem, "Start from fewer of them")
