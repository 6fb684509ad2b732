"""Who really holds what, by a run's events alone."""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence

from agentd.events import Event, FaultSwitch, HoldEvent, WarningEvent, is_death, only
from agentd.results.series import Series, condensed
from agentd.workloads.locality import HoldingChange

Held = dict[str, list[str]]
"""This maps each agent that holds something to its elements."""


class HeldByAgent:
    """What each agent holds, from events that are observed in their order.

    A lease stands until it expires, even if its holder dies, for so long may its actuators act.
    What is held with no lease ends with the process.
    """

    def __init__(self) -> None:
        self._holds: dict[str, HoldEvent] = {}

    def observe(self, event: Event) -> None:
        agent = event.agent
        if isinstance(event, HoldEvent):
            self._holds[agent] = event
        elif is_death(event) and (hold := self._holds.pop(agent, None)):
            lasting = hold.in_force(math.inf)
            leased = [element for element in hold.elements if element not in lasting]
            self._holds[agent] = HoldEvent(leased, hold.expires)

    def of(self, agent: str, t: float) -> list[str]:
        """`t` must not be before the last event."""
        return hold.in_force(t) if (hold := self._holds.get(agent)) else []

    def at(self, t: float) -> Held:
        return {agent: elements for agent in self._holds if (elements := self.of(agent, t))}


def spans(events: Iterable[Event], end: float) -> Iterator[tuple[float, float, Held]]:
    """Yield the start, stop and holdings of each stretch with no change, from zero to `end`."""
    held, since = Held(), 0.0
    for t, agent, _, elements in _changes(events, end):
        if t > since:
            yield since, t, dict(held)
            since = t
        if elements:
            held[agent] = elements
        else:
            del held[agent]
    if end > since:
        yield since, end, held


def changes(events: Iterable[Event], end: float) -> Iterator[HoldingChange]:
    """Yield what each change adds and removes, which costs no more in a large network."""
    for t, _, before, after in _changes(events, end):
        yield t, set(after).difference(before), set(before).difference(after)


def counts(events: Sequence[Event], end: float) -> Series:
    """Count the held elements from when the events tell them, since a trimmed part is no outage."""
    unheard = {agent for agent, is_whole in beginnings(events).items() if not is_whole}
    first = 0.0
    for hold in only(HoldEvent, events):
        if hold.agent in unheard:
            unheard.remove(hold.agent)
            first = max(first, hold.t)
    known = (span for span in spans(events, end) if span[1] > first)
    return condensed([(max(start, first), size(held)) for start, _, held in known], end)


def beginnings(events: Iterable[Event]) -> dict[str, bool]:
    """Tell for each agent that has events whether they begin as a process does.

    That is with `start` and `hold`. Of a trimmed beginning, a running agent still has the `start`,
    but only its latest `hold`.
    """
    openings: dict[str, list[str]] = {}
    for event in events:
        opening = openings.setdefault(event.agent, [])
        if len(opening) < 2 and not isinstance(event, WarningEvent | FaultSwitch):
            opening.append(event.tag)
    return {agent: opening == ["start", "hold"] for agent, opening in openings.items()}


def size(held: Held) -> int:
    return sum(map(len, held.values()))


def _changes(
    events: Iterable[Event], end: float
) -> Iterator[tuple[float, str, list[str], list[str]]]:
    """Yield the time and the agent of each change, with what it held before and after."""
    holdings, held = HeldByAgent(), Held()
    for t, agent in _possible_changes(events, end, holdings):
        if (elements := holdings.of(agent, t)) != held.get(agent, []):
            yield t, agent, held.get(agent, []), elements
            held[agent] = elements


def _possible_changes(
    events: Iterable[Event], end: float, holdings: HeldByAgent
) -> Iterator[tuple[float, str]]:
    """Yield times and agents in order, and bring `holdings` up to each time first."""
    expiries: list[tuple[float, str]] = []
    for event in events:
        if event.t >= end:
            break
        if isinstance(event, HoldEvent) or is_death(event):
            while expiries and expiries[0][0] < event.t:
                yield heapq.heappop(expiries)
            holdings.observe(event)
            yield event.t, event.agent
            expires = event.expires if isinstance(event, HoldEvent) else None
            if expires is not None and event.t < expires < end:
                heapq.heappush(expiries, (expires, event.agent))
    yield from sorted(expiries)
