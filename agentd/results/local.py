"""The outcome of a local protocol. No agent knows it, so it is put together from all of them."""

import math
from collections.abc import Mapping, Sequence

from agentd.errors import listing
from agentd.maths.graphs import components
from agentd.mesh.host import Event
from agentd.results.holdings import is_death
from agentd.results.tracker import AgentStatus

# Far above what sums of floats, and the last bit of exp on another processor, can lose.
OUTWARD = 1 + 1e-9


class Shares:
    """The value by the agents' own account. There is none while any is down or goes unheard."""

    def __init__(self) -> None:
        self._told: dict[str, tuple[float, float]] = {}
        self._lacking: set[str] = set()

    def observe(self, event: Event) -> float | None:
        """The value, if this event gives a new one."""
        agent = event["agent"]
        if event.get("local") or (agent in self._told and is_death(event)):
            self._lacking.add(agent)
        if event.get("share") is None:
            return None
        self._told[agent] = event["share"], event["mass"]
        (self._lacking.add if event["unheard"] else self._lacking.discard)(agent)
        if self._lacking:
            return None
        covered, mass = map(sum, zip(*self._told.values(), strict=True))
        return covered / mass if mass else None


def outcome(agents: Sequence[str], members: Mapping[str, AgentStatus]) -> tuple[list[str], Event]:
    """Who took part, and their decisions as one.

    A daemon's own result has one member. It knows only whether its partners were heard.
    """
    present = {name: one for name, one in members.items() if one.is_present and one.view}
    told = {name: one.decision for name, one in present.items() if one.decision}
    unheard = {name: one["unheard"] for name, one in told.items() if one["unheard"]}
    silent = {other for others in unheard.values() for other in others}
    participants = [
        one for one in agents if one in present or not (one in members or one in silent)
    ]
    if not told:
        return participants, {}

    decisions = list(told.values())
    mass, is_whole = math.fsum(one["mass"] for one in decisions), len(told) == len(agents)
    shares = [one["share"] for one in decisions]
    is_known = is_whole and mass and not unheard and None not in shares
    return participants, {
        "selection": [element for one in present.values() for element in one.held],
        "value": math.fsum(shares) / mass if is_known else None,
        "bound": _bound(decisions, mass) if is_whole and mass else None,
        "unheard": unheard,
        "apart": _apart(told) if unheard else [],
        "step": 0,
    }


def unheard_warnings(
    unheard: Mapping[str, Sequence[str]], participants: Sequence[str]
) -> list[str]:
    living = set(participants)
    pairs = [f"{b} by {a}" for a, others in unheard.items() for b in others if b in living]
    return [f"at the end, some partners were not heard: {listing(pairs)}"] if pairs else []


def _apart(decisions: Mapping[str, Event]) -> list[str]:
    """Name the agents that did not hear a living partner, not even by way of other partners."""
    numbers = {name: number for number, name in enumerate(decisions)}
    graph: dict[int, list[int]] = {number: [] for number in numbers.values()}
    for name, decision in decisions.items():
        # Events of 0.2.0 do not say who was heard.
        for other in numbers.keys() & decision.get("heard", numbers):
            if name not in decisions[other]["unheard"]:
                graph[numbers[name]].append(numbers[other])
                graph[numbers[other]].append(numbers[name])
    side = {agent: n for n, part in enumerate(components(graph)) for agent in part}
    return [
        name
        for name, decision in decisions.items()
        if any(side[numbers[name]] != side[numbers[x]] for x in decision["unheard"] if x in numbers)
    ]


def _bound(decisions: Sequence[Event], mass: float) -> float | None:
    """Terms add up only within one round, since all must be of the same prices."""
    terms = [one["ceilings"] for one in decisions if one["ceilings"] is not None]
    least = min(map(math.fsum, zip(*terms, strict=False)), default=None)
    return None if least is None else min(least / mass * OUTWARD, 1.0)
