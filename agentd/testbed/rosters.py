"""Keeping the constraint across a change of settings. This module does no I/O.

Agents with different settings ignore each other, so each group would take the slots for itself.

Rules:

1. A deploy stops every agent that it can reach before it starts any with new settings. Each
   lets go of all but what stays its own and needs no lease.
2. The most that the others may hold, on the terms that they were started with, is *reserved*. The
   new agents share out the rest among themselves.
3. A lease that a stopped agent has backed may be for more than that. So the new agents acquire only
   when all promises to agents that still run have ended.
4. A change that no count of slots makes safe is refused.
"""

from collections.abc import Container, Mapping, Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from agentd.agent.reserve import NO_RESERVE, Reserve, remedy_for
from agentd.config.launch import Launch
from agentd.errors import InputError, listing
from agentd.maths.arrays import Ints, digest
from agentd.maths.matroids import Partition, Uniform, slots
from agentd.workloads.capabilities import OwnConstraint


class HoldingRules(msgspec.Struct, frozen=True):
    """Everything in a launch that says who may hold what."""

    agents: list[str]
    constraint: str
    table: str
    """This is a digest of the elements' attributes."""
    lease: float
    """The lease is zero if nothing is leased."""
    limit: int
    """At most this many elements are leased, in all or in each part."""
    is_online: bool
    owners: dict[str, list[str]]
    """This lists each agent's caches, sensors or sites, if it matters which they are."""
    unleased: list[str]
    """These agents may hold something without a lease."""

    @classmethod
    def of(cls, launch: Launch) -> "HoldingRules":
        matroid, instance, names = launch.matroid, launch.instance, launch.topology.names
        elements, is_leased = range(len(instance.elements)), matroid.spans_agents
        rows = [(instance.elements[e], row) for e, row in matroid.attributes(elements) or ()]
        limit = matroid.k if isinstance(matroid, Uniform) else 1
        limit = matroid.limit if isinstance(matroid, Partition) else limit
        free = [element for element in elements if not matroid.is_shared(element)]
        is_counted = isinstance(matroid, Uniform) or not matroid.binding
        return cls(
            agents=sorted(names),
            constraint="own" if OwnConstraint in instance.capabilities else launch.constraint.kind,
            table=digest(rows),
            lease=launch.run.lease_seconds if is_leased else 0.0,
            limit=limit if is_leased else 0,
            is_online=launch.protocol.is_online,
            owners={} if is_counted else _owners_by_agent(instance.owners, launch.owners, names),
            unleased=sorted(names[agent] for agent in np.unique(launch.owners[free])),
        )


class Roster(msgspec.Struct, frozen=True):
    """The agents that one deploy started."""

    terms: HoldingRules
    reserve: Reserve
    running: list[tuple[str, str]]
    """These agents, each given with its host, are not known to have stopped."""

    @property
    def max_leased_slots(self) -> int:
        """Return how many slots the agents that still run may lease together."""
        limit, members = max(self.terms.limit - self.reserve.slots, 0), len(self.running)
        agents = len(self.terms.agents) - len(self.reserve.uncounted)
        if self.terms.is_online:
            return slots(limit, members, agents)
        return limit if 2 * members > agents else 0

    def without(self, hosts: Container[str]) -> "Roster":
        return replace(self, running=[pair for pair in self.running if pair[1] not in hosts])


def _owners_by_agent(
    owners: Sequence[str], agents: Ints, names: Sequence[str]
) -> dict[str, list[str]]:
    owned: dict[str, list[str]] = {}
    for owner, agent in sorted(set(zip(owners, agents.tolist(), strict=True))):
        owned.setdefault(names[agent], []).append(owner)
    return owned


def changed(
    rosters: Sequence[Roster],
    terms: HoldingRules,
    hosts: Mapping[str, str],
    reached: Container[str],
) -> list[Roster]:
    """Return the rosters after a deploy that reaches these hosts. The newest is always first."""
    last, *earlier = [old.without(reached) for old in rosters] or [Roster(terms, NO_RESERVE, [])]
    earlier = [roster for roster in earlier if roster.running]
    running = [(agent, host) for agent, host in hosts.items() if host in reached]
    if (last.terms, last.reserve) == (terms, _reserve(earlier, terms, hosts)) and all(
        hosts.get(agent) == host for agent, host in last.running
    ):
        running += last.running  # They count slots as the new ones do, so they are only missing.
    elif last.running:
        earlier.insert(0, last)
    for roster in earlier:
        _require_room(roster, terms)
    return [Roster(terms, _reserve(earlier, terms, hosts), running), *earlier]


def keepable(
    launch: Launch, rosters: Sequence[Roster], terms: HoldingRules, agent: str
) -> list[str] | None:
    """Return what an agent may hold while it restarts, or None for all that it holds unleased."""
    if all(roster.terms == terms or agent not in roster.terms.unleased for roster in rosters):
        return None
    own = np.flatnonzero(launch.owners == launch.topology.numbers[agent]).tolist()
    allowed = (element for element in own if element not in launch.restrictions.excluded)
    kept = (element for element in allowed if not launch.matroid.is_shared(element))
    return [launch.instance.elements[element] for element in kept]


def promised(stopped: Mapping[str, Mapping[str, float] | None], rosters: Sequence[Roster]) -> float:
    """Return how many seconds new agents must wait, given the stopped agents' promises."""
    if None in stopped.values():
        return max((roster.terms.lease for roster in rosters), default=0.0)
    promises = (promise for made in stopped.values() for promise in (made or {}).items())
    return max([0.0, *(seconds for holder, seconds in promises if holder not in stopped)])


def moved(before: HoldingRules, after: HoldingRules, agent: str) -> list[str]:
    """Return what the agent owned before, and another agent owns now."""
    others = {owner for name, owned in after.owners.items() if name != agent for owner in owned}
    return [owner for owner in before.owners.get(agent, ()) if owner in others]


def _reserve(earlier: Sequence[Roster], terms: HoldingRules, hosts: Mapping[str, str]) -> Reserve:
    holders = sorted(member for roster in earlier for member in roster.running)
    if not (holders and terms.lease):
        return NO_RESERVE
    return Reserve(
        holders=tuple(f"{agent} on {host}" for agent, host in holders),
        slots=sum(roster.max_leased_slots for roster in earlier),
        uncounted=tuple(sorted({agent for agent, host in holders if hosts.get(agent) == host})),
        lease=max(roster.terms.lease for roster in earlier),
    )


def _require_room(roster: Roster, terms: HoldingRules) -> None:
    before = roster.terms
    # What needs no lease is taken at once, while the last of their leases may still run.
    may_clash = roster.max_leased_slots or (before.lease and terms.unleased)
    for agent, host in roster.running:
        if terms.constraint == "none" or not (may_clash or agent in before.unleased):
            continue
        if (before.constraint, before.table) != (terms.constraint, terms.table):
            clash = "what it holds under another constraint"
        elif taken := moved(before, terms, agent):
            clash = f"{listing(taken)}, which would go to another agent"
        else:
            continue
        problem = f"{agent} cannot be stopped and may keep {clash}, so nothing was switched"
        raise InputError(host, problem, remedy_for(host))
