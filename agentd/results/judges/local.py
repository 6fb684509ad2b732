"""The outcome of a local protocol. No agent knows it, so it is put together from all of them."""

import math
from collections.abc import Collection, Mapping, Sequence

from agentd.errors import listing
from agentd.events import DecideEvent, Event, ReadyEvent, is_death
from agentd.maths.graphs import components
from agentd.results import invariants
from agentd.results.judges.base import Answer, Judge, Members, decisions_of, joined

# This is far above what sums of floats, and the last bit of exp on another processor, can lose.
OUTWARD = 1 + 1e-9


class LocalJudge(Judge):
    kind = "local"
    checks = (invariants.constraint,)
    keeps_changing = True
    is_agreed = False

    def answer(self, agents: Sequence[str], members: Members) -> Answer:
        """A daemon's own result knows of the others only whether its partners were heard."""
        if not (present := joined(members)):
            return Answer([])
        told = decisions_of(members)
        unheard = {name: decision.unheard for name, decision in told.items() if decision.unheard}
        silent = {other for others in unheard.values() for other in others}
        participants = [
            name for name in agents if name in present or not (name in members or name in silent)
        ]
        if not told:
            return Answer(participants)

        mass = math.fsum(decision.mass or 0 for decision in told.values())
        is_whole = len(told) == len(agents) and mass
        shares = [share for share in map(_share, told.values()) if share is not None]
        is_known = is_whole and not unheard and len(shares) == len(told)
        held = [element for member in present.values() for element in member.held]
        value = math.fsum(shares) / mass if is_known else None
        bound = _bound(told.values(), mass) if is_whole else None
        # It has a step, since whatever a local protocol holds is an answer.
        whole = DecideEvent(None, held, value, bound, {}, {}, 0, step=1)
        apart, warnings = _apart(told) if unheard else [], _warnings(unheard, set(participants))
        return Answer(participants, whole, apart, warnings, {"unheard": unheard})


class Shares:
    """The value by the agents' own reports. There is none while any is down or unheard."""

    def __init__(self) -> None:
        self._told: dict[str, tuple[float, float]] = {}
        self._lacking: set[str] = set()

    def observe(self, event: Event) -> float | None:
        """Return the value, if this event gives a new one."""
        if isinstance(event, ReadyEvent) or (event.agent in self._told and is_death(event)):
            self._lacking.add(event.agent)
        if not isinstance(event, DecideEvent) or (share := _share(event)) is None:
            return None
        self._told[event.agent] = share, event.mass or 0
        (self._lacking.add if event.unheard else self._lacking.discard)(event.agent)
        if self._lacking:
            return None
        covered, mass = map(sum, zip(*self._told.values(), strict=True))
        return covered / mass if mass else None


def _share(decision: DecideEvent) -> float | None:
    return decision.share if isinstance(decision.share, int | float) else None


def _warnings(unheard: Mapping[str, Sequence[str]], living: Collection[str]) -> list[str]:
    pairs = [f"{b} by {a}" for a, others in unheard.items() for b in others if b in living]
    return [f"at the end, some partners were not heard: {listing(pairs)}"] if pairs else []


def _apart(decisions: Mapping[str, DecideEvent]) -> list[str]:
    """Name the agents that did not hear a living partner, not even by way of other partners."""
    numbers = {name: number for number, name in enumerate(decisions)}
    unheard = {name: numbers.keys() & (told.unheard or ()) for name, told in decisions.items()}
    graph: dict[int, list[int]] = {number: [] for number in numbers.values()}
    for name, decision in decisions.items():
        # Events of 0.2.0 do not say who was heard.
        for other in numbers.keys() & (numbers if decision.heard is None else decision.heard):
            if name not in unheard[other]:
                graph[numbers[name]].append(numbers[other])
                graph[numbers[other]].append(numbers[name])
    side = {agent: number for number, part in enumerate(components(graph)) for agent in part}
    return [
        name
        for name in decisions
        if any(side[numbers[name]] != side[numbers[other]] for other in unheard[name])
    ]


def _bound(decisions: Collection[DecideEvent], mass: float) -> float | None:
    """Terms add up only within one round, since all must be of the same prices."""
    terms = [decision.ceilings for decision in decisions if isinstance(decision.ceilings, list)]
    least = min(map(math.fsum, zip(*terms, strict=False)), default=None)
    return None if least is None else min(least / mass * OUTWARD, 1.0)
