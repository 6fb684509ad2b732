"""The public `LocalWorkload`, and the instance that it poses."""

import numbers
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np

from agentd.errors import InputError, suggestion
from agentd.events import Event, HoldEvent, only
from agentd.inputs.names import distinct_names
from agentd.inputs.notes import leave_note
from agentd.maths.matroids import Partition
from agentd.mesh.content import decode_content
from agentd.settings import WITH_ATTRIBUTES
from agentd.workloads.base import AgentsAreOwners, Instance, StatesKey
from agentd.workloads.capabilities import (
    Baselines,
    Capabilities,
    Capability,
    Claims,
    HeldValue,
    Objective,
    OwnConstraint,
    WholeFunction,
)
from agentd.workloads.custom import DEFAULT_AGENTS, guarded
from agentd.workloads.local.calls import Calls, Pool
from agentd.workloads.local.hooks import Chooser
from agentd.workloads.locality import Locality, Sites, Unlisted
from agentd.workloads.observations import StateFiles
from agentd.workloads.placement import Placement

# The baselines are left out if they would pass more than about so many picks to `value`.
MOST_BASELINE_PICKS = 5_000_000

State = dict[str, Any]


class LocalWorkload(StatesKey, **WITH_ATTRIBUTES):
    """Subclass this, and write `choices` and `value`. docs/python.md describes it."""

    limit = 1
    monotone: ClassVar[bool | None] = None
    submodular: ClassVar[bool | None] = None
    agents: ClassVar[tuple[str, ...]] = ()
    """Once the topology is known, each instance has the names of its agents here."""

    def choices(self, agent: str, state: State) -> Mapping[Any, Any]:
        """Return this agent's choices by name, each with a description. Read only its own files."""
        raise NotImplementedError("write a method choices(agent, state)")

    def value(self, picks: list[Any]) -> float:
        """Return f of any agents' choices, given by their descriptions."""
        raise NotImplementedError("write a method value(picks)")

    def start(self, agent: str) -> State:
        return {}

    def advance(self, agent: str, state: State, held: list[str], seconds: float) -> State:
        """Return the next state. It is called at each tick, with the time since the last."""
        return state

    def default_agents(self) -> Iterable[object]:
        """Name the agents of a topology that has no size."""
        return range(DEFAULT_AGENTS)

    def overlaps(self) -> Iterable[tuple[object, object]]:
        """Return the pairs of agents that the topology `overlap` links."""
        raise NotImplementedError("write a method overlaps(), or choose another topology")

    def load(self, seed: int, place: str) -> Instance:
        if self.assign != "name":
            raise InputError(f"{place}.assign", "each agent has its own choices", "Remove it")
        if not (isinstance(self.limit, numbers.Integral) and self.limit >= 1):
            problem = f"the limit is {self.limit!r:.40}"
            raise InputError(place, problem, "Give a whole number, 1 or more")
        # Every agent builds this, and a topology may name its own. So no file need be read yet.
        return self._instance(place, [])

    def _extended(self, instance: Instance) -> Instance:
        """A built-in workload adds its picture and its fingerprint here."""
        return instance

    def _posed(self, agents: tuple[str, ...]) -> Self:
        """Return an instance of its own for one agent, or for the command that judges the run."""
        posed = self.afresh()
        vars(posed)["agents"] = agents
        return posed

    def _instance(self, place: str, agents: Sequence[str]) -> Instance:
        posed = self._posed(agents := tuple(agents))
        calls, changes = Calls(posed, place), type(self).advance is not LocalWorkload.advance
        choosers = Choosers(cache(lambda _: Calls(self._posed(agents), place)), changes)

        def default_agents() -> Sequence[str]:
            names = guarded(lambda: list(map(str, self.default_agents())), place)
            return distinct_names(names, "agent", place)

        common = (
            AgentsAreOwners(partial(self._instance, place), default_agents),
            Claims(self.monotone, self.submodular),
            WholeFunction(),
            choosers,
            StateFiles.of(self.states, place),
        )

        def listed(some: Collection[int]) -> Instance:
            pool = Pool.at_start(choosers.calls_of(*some) if len(some) == 1 else calls, some)
            has_baselines = not changes and _is_affordable(pool, calls)
            more = OwnConstraint(pool.matroid), None if has_baselines else Baselines(lambda _: {})
            return posed._extended(
                replace(
                    unlisted,
                    elements=pool.elements,
                    owners=tuple(agents[agent] for agent in pool.owners.tolist()),
                    share=lambda *_: pool.function(),
                    capabilities=Capabilities(*common, *more),
                )
            )

        unlisted = Instance(
            elements=tuple(f"{agent}/" for agent in agents),
            owners=agents,
            share=lambda _, some: Pool.at_start(calls, some).function(),
            monotone=self.monotone is not False,
            submodular=self.submodular is True,
            fingerprint="",
            capabilities=Capabilities(
                *common,
                OwnConstraint(Partition(np.arange(len(agents)), self.limit)),
                Locality(
                    agents,
                    self.limit,
                    partial(_links, calls),
                    choosers.sites,
                    is_open=True,
                    relays=False,
                ),
                Unlisted(listed, changes),
                HeldValue(partial(_held_picks, calls)),
            ),
        )
        return posed._extended(unlisted) if agents else unlisted


@dataclass(frozen=True)
class Choosers(Capability):
    calls_of: Callable[[int], Calls]
    changes: bool

    def kept_by(self, placement: Placement, agent: int) -> Sequence[Chooser]:
        return [Chooser(self.calls_of(agent), agent, self.changes)]

    def sites(self, placement: Placement, agent: int) -> Sites:
        (chooser,) = self.kept_by(placement, agent)
        return Sites([chooser.terms], Capabilities(chooser))


def _links(calls: Calls) -> Iterator[tuple[int, int]]:
    number = {name: n for n, name in enumerate(calls.workload.agents)}
    pairs = guarded(lambda: [(str(a), str(b)) for a, b in calls.workload.overlaps()], calls.place)
    for a, b in pairs:
        for name in {a, b} - number.keys():
            problem = f"overlaps names {name!r}, which is not among default_agents"
            raise InputError(calls.place, problem, suggestion(name, number))
        yield number[a], number[b]


def _is_affordable(pool: Pool, calls: Calls) -> bool:
    """Greedy takes each gain a few times if it may be lazy, and otherwise once in each round."""
    rank = len(pool.matroid.basis(np.arange(len(pool.elements))))
    passes = 3 if calls.workload.submodular else rank / 3
    if not (fits := len(pool.elements) * passes * rank / 2 <= MOST_BASELINE_PICKS):
        leave_note("", "there are no baselines, since central greedy would take too long here")
    return fits


def _held_picks(calls: Calls, events: Sequence[Event]) -> Objective:
    """Each `hold` describes its elements as they were then, so the judge needs no agent's files."""
    upcoming = list(only(HoldEvent, events))[::-1]
    picks: dict[str, Any] = {}

    def value(t: float, held: Sequence[str]) -> float:
        while upcoming and upcoming[-1].t <= t:
            if (hold := upcoming.pop()).picks:
                picks.update(zip(hold.elements, decode_content(hold.picks), strict=True))
        return float(guarded(lambda: calls.value(picks[name] for name in held), calls.place))

    return Objective(value, sorted({hold.t for hold in upcoming}))
