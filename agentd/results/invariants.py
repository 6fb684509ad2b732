"""What must be true of the events of every run, simulated or real. Each check yields breaches."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, islice, repeat

from agentd.agent.holdings import held_at
from agentd.config.launch import Launch
from agentd.errors import listing
from agentd.mesh.host import Event
from agentd.workloads.locality import Locality

MOST_REPORTED = 10


def violations(launch: Launch, events: Sequence[Event]) -> list[str]:
    """`events` are in order of time."""
    checks = [*([capacities] if launch.locality else [agreement, constraint]), neighbours_only]
    checks += [restrictions] * launch.constraint.is_restricted
    return list(chain(*(islice(check(launch, events), MOST_REPORTED) for check in checks)))


def agreement(launch: Launch, events: Sequence[Event]) -> Iterator[str]:
    """All who decide in one view, at one step of it, decide alike."""
    first: dict[object, Event] = {}
    for event in events:
        if event["event"] == "decide":
            other = first.setdefault((event["view"], event.get("step")), event)
            for key in ("selection", "value", "bound"):
                if event[key] != other[key]:
                    yield (
                        f"agreement: in view {event['view']}, {event['agent']} has the {key}"
                        f" {event[key]} and {other['agent']} has {other[key]}"
                    )
                    break


def constraint(launch: Launch, events: Sequence[Event]) -> Iterator[str]:
    """What is held is allowed at every instant. Only a `hold` adds to it, so those are checked.

    A killed or paused agent counts as holding until its lease expires, as its actuators may. Those
    follow what is settled unless they are told to follow trials, so both must be allowed.
    """
    numbers = {name: number for number, name in enumerate(launch.instance.elements)}
    holds: dict[str, Event] = {}
    for event in events:
        if event["event"] != "hold":
            continue
        t, agent = event["t"], event["agent"]
        holds[agent] = event
        holds = {name: one for name, one in holds.items() if any(_sets(one, t))}
        for element in event["elements"]:
            if launch.topology.names[launch.owners[numbers[element]]] != agent:
                yield f"constraint: at {t:.3f} s, {agent} holds {element}, which it does not own"
        sets = [_sets(one, t) for one in holds.values()]
        held, settled = (sorted(e for one in sets for e in one[n]) for n in (0, 1))
        for word, names in [("held", held), *[("settled", settled)] * (settled != held)]:
            if not launch.matroid.allows([numbers[element] for element in names]):
                what = f"{len(names)} elements are {word}: {listing(names)}"
                yield f"constraint: at {t:.3f} s, {what}"


def capacities(launch: Launch, events: Sequence[Event]) -> Iterator[str]:
    """In a local protocol each agent keeps its own owners' constraints.

    Sizes are the data's. Only with live input are they what the agent has seen.
    """
    locality, names = launch.instance.capabilities[Locality], launch.topology.names
    for event in (one for one in events if one["event"] == "hold"):
        t, agent, elements = event["t"], event["agent"], event["elements"]
        taken: defaultdict[int, list[float]] = defaultdict(list)
        for element, told in zip(elements, event.get("sizes") or repeat(1), strict=False):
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
        agent = (
            launch.agents_by_owner[locality.split(name)[0]]
            if locality
            else launch.owners[launch.instance.elements.index(name)]
        )
        due[names[agent]].add(name)
    holds: dict[str, Event] = {}
    has_all_slots: dict[str, bool] = {}
    is_reserved = any(event.get("kind") == "reserve" for event in events)
    for event in events:
        t, agent = event["t"], event["agent"]
        if event["event"] in ("view", "ready"):
            has_all_slots[agent] = not (event.get("missing") or is_reserved)
        elif event["event"] == "hold":
            holds[agent] = event
            if barred := excluded.intersection(event["elements"]):
                yield f"restrictions: at {t:.3f} s, {agent} holds {listing(sorted(barred))}"
        elif event["event"] == "done" and has_all_slots.get(agent) and agent in holds:
            for name in sorted(due[agent].difference(holds[agent]["elements"])):
                yield f"restrictions: at {t:.3f} s, {agent} is done and does not hold {name}"


def neighbours_only(launch: Launch, events: Sequence[Event]) -> Iterator[str]:
    """No agent sends to, or has a link with, any but its neighbours."""
    links = set(launch.topology.named_links())
    if not launch.topology.directed:
        links |= {(b, a) for a, b in links}
    for event in events:
        agent = event["agent"]
        if event["event"] == "traffic":
            for other in event["sent"]:
                if (agent, other) not in links:
                    yield f"neighbours: {agent} sent messages to {other}"
        elif event["event"] == "link" and (agent, event["neighbour"]) not in links:
            yield f"neighbours: {agent} had a link with {event['neighbour']}"


def _sets(hold: Event, t: float) -> tuple[list[str], list[str]]:
    return held_at(hold, t), held_at(hold, t, "settled")
