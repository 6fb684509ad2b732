"""What must be true of every run's events, simulated or real. Each check yields violations."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, repeat

from agentd.config.launch import Launch
from agentd.errors import listing
from agentd.events import (
    DecideEvent,
    DoneEvent,
    Event,
    HoldEvent,
    LinkEvent,
    ReadyEvent,
    TrafficEvent,
    ViewEvent,
    WarningEvent,
    only,
)
from agentd.workloads.locality import Locality

MOST_REPORTED = 10

Check = Callable[[Launch, Sequence[Event]], Iterator[str]]


def violations(launch: Launch, events: Sequence[Event], checks: Sequence[Check]) -> list[str]:
    """Make a judge's own checks, and those of every run. The events are in order of time."""
    checks = [*checks, neighbours_only]
    checks += [restrictions] if launch.constraint.is_restricted else []
    return list(chain(*(islice(check(launch, events), MOST_REPORTED) for check in checks)))


def agreement(launch: Launch, events: Sequence[Event]) -> Iterator[str]:
    """All who decide in one view, at one step of it, decide alike."""
    firsts: dict[object, DecideEvent] = {}
    for event in only(DecideEvent, events):
        first = firsts.setdefault((event.view, event.step or None), event)
        for key in ("selection", "value", "bound"):
            if (ours := getattr(event, key)) != (theirs := getattr(first, key)):
                yield (
                    f"agreement: in view {event.view}, {event.agent} has the {key}"
                    f" {ours} and {first.agent} has {theirs}"
                )
                break


def constraint(launch: Launch, events: Sequence[Event]) -> Iterator[str]:
    """What is held is allowed at every instant. Only a `hold` adds to it, so those are checked.

    A killed or paused agent counts as holding until its lease expires, as its actuators may. Those
    follow what is settled unless they are told to follow trials, so both must be allowed.
    """
    if launch.locality:
        yield from _capacities(launch, events)
        return
    numbers = {name: number for number, name in enumerate(launch.instance.elements)}
    holds: dict[str, HoldEvent] = {}
    for event in only(HoldEvent, events):
        t, agent = event.t, event.agent
        for element in event.elements:
            if launch.topology.names[launch.owners[numbers[element]]] != agent:
                yield f"constraint: at {t:.3f} s, {agent} holds {element}, which it does not own"
        if not launch.matroid.binding:
            continue
        holds[agent] = event
        holds = {
            name: hold for name, hold in holds.items() if hold.in_force(t) or hold.in_force(t, True)
        }
        held, settled = (
            sorted(element for hold in holds.values() for element in hold.in_force(t, is_settled))
            for is_settled in (False, True)
        )
        for word, names in [("held", held), ("settled", settled)][: 1 if held == settled else 2]:
            if not launch.matroid.allows([numbers[element] for element in names]):
                what = f"{len(names)} elements are {word}: {listing(names)}"
                yield f"constraint: at {t:.3f} s, {what}"


def _capacities(launch: Launch, events: Sequence[Event]) -> Iterator[str]:
    """Where holdings go by owner and choice, each agent keeps its own owners' constraints.

    Sizes are the data's. Only with live input are they what the agent has seen.
    """
    locality, names = launch.instance.capabilities[Locality], launch.topology.names
    for hold in only(HoldEvent, events):
        t, agent = hold.t, hold.agent
        taken: defaultdict[int, list[float]] = defaultdict(list)
        for element, told in zip(hold.elements, hold.sizes or repeat(1), strict=False):
            owner, choice = locality.split(element)
            taken[owner].append(locality.sizes.get(choice, math.inf) if locality.sizes else told)
            if names[launch.agents_by_owner[owner]] != agent:
                yield f"constraint: at {t:.3f} s, {agent} holds {element}, which it does not own"
        for owner, sizes in taken.items():
            if (total := math.fsum(sizes)) > locality.capacity:
                what = f"holds {total:g} of a capacity of {locality.capacity}"
                yield f"constraint: at {t:.3f} s, {locality.owners[owner]} {what}"


def restrictions(launch: Launch, events: Sequence[Event]) -> Iterator[str]:
    """Nothing excluded is ever held. An agent that is done holds what is required of it.

    That takes a view with all the slots, and a size that is known.
    """
    constraint, locality, names = launch.constraint, launch.locality, launch.topology.names
    excluded, due = set(constraint.excluded_names), defaultdict(set)
    for name in constraint.required_names if not locality or locality.sizes is None else ():
        owner = (
            launch.agents_by_owner[locality.split(name)[0]]
            if locality
            else launch.owners[launch.instance.elements.index(name)]
        )
        due[names[owner]].add(name)
    held: dict[str, list[str]] = {}
    has_all_slots: dict[str, bool] = {}
    is_reserved = any(warning.kind == "reserve" for warning in only(WarningEvent, events))
    for event in events:
        t, agent = event.t, event.agent
        match event:
            case ViewEvent(missing=missing):
                has_all_slots[agent] = not (missing or is_reserved)
            case ReadyEvent():
                has_all_slots[agent] = not is_reserved
            case HoldEvent():
                held[agent] = event.elements
                if barred := excluded.intersection(event.elements):
                    yield f"restrictions: at {t:.3f} s, {agent} holds {listing(sorted(barred))}"
            case DoneEvent() if has_all_slots.get(agent) and agent in held:
                for name in sorted(due[agent].difference(held[agent])):
                    yield f"restrictions: at {t:.3f} s, {agent} is done and does not hold {name}"


def neighbours_only(launch: Launch, events: Sequence[Event]) -> Iterator[str]:
    """No agent sends to, or has a link with, any but its neighbours."""
    links = set(launch.topology.named_links())
    if not launch.topology.directed:
        links |= {(b, a) for a, b in links}
    for event in events:
        match event:
            case TrafficEvent(agent=agent):
                for other in event.sent:
                    if (agent, other) not in links:
                        yield f"neighbours: {agent} sent messages to {other}"
            case LinkEvent(agent=agent, neighbour=other) if (agent, other) not in links:
                yield f"neighbours: {agent} had a link with {other}"
