"""A run at any moment, from its events alone."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agentd.events import (
    DecideEvent,
    DetourEvent,
    Event,
    FaultSwitch,
    HoldEvent,
    LinkEvent,
    PositionEvent,
    ProgressEvent,
    ReadingEvent,
    SilentEvent,
    StartEvent,
    ViewEvent,
    only,
)
from agentd.maths.arrays import Floats
from agentd.results.holdings import HeldByAgent
from agentd.results.judges.base import Judge
from agentd.results.judges.local import Shares
from agentd.results.series import time_averages


@dataclass(frozen=True)
class Moment:
    t: float
    holdings: dict[str, list[str]]
    """Only agents that hold something are listed."""
    down: frozenset[str]
    apart: frozenset[str]
    """These agents are up, but outside the largest view."""
    broken: frozenset[frozenset[str]]
    """Either end of these links has reported them down."""
    detours: dict[tuple[str, str], list[str]]
    """This maps a sender and its neighbour to the agents that its frames go through."""
    positions: dict[str, tuple[int, int]]
    decision: list[str] | None
    """This selection was decided last, and may not be held yet."""
    value: float | None
    linked: frozenset[tuple[str, str]] = frozenset()
    """Both ends of these links have reported them up. Each is listed in both orders."""

    @property
    def held(self) -> list[str]:
        return [element for elements in self.holdings.values() for element in elements]

    @property
    def routes(self) -> list[str]:
        return [route_text(*arc, via) for arc, via in sorted(self.detours.items())]


def route_text(sender: str, neighbour: str, via: Sequence[str]) -> str:
    return " → ".join([sender, *via, neighbour])


MOST_MOMENTS = 400
_VISIBLE = (
    *(HoldEvent, ViewEvent, PositionEvent, DecideEvent, ProgressEvent, ReadingEvent),
    *(FaultSwitch, StartEvent, SilentEvent, LinkEvent, DetourEvent),
)


class Point(NamedTuple):
    t: float
    value: float
    bound: float | None


class Mark(NamedTuple):
    t: float
    kind: str
    """This is `view`, `fault`, `heal`, `detour` or `detour_end`."""
    label: str


class Replay:
    """A run's state, event by event. Where views split, the value is that of the largest."""

    def __init__(self, judge: Judge, events: Iterable[Event] = ()) -> None:
        self._judge = judge
        self.points: list[Point] = []
        self.marks: list[Mark] = []
        self._holdings = HeldByAgent()
        self._views: dict[str, str] = {}
        self._sizes: Counter[str] = Counter()
        self._down: set[str] = set()
        self._lost: set[tuple[str, str]] = set()
        self._detours: dict[tuple[str, str], list[str]] = {}
        self._positions: dict[str, tuple[int, int]] = {}
        self._decision: list[str] | None = None
        self._restarts: dict[str, float] = {}
        self._marked: set[object] = set()
        self._faulted: dict[str, set[str]] = {}
        self._media: set[tuple[str, str]] = set()
        """These agents are on a medium of this kind, where detours are too many to mark."""
        self._heard: set[tuple[str, str]] = set()
        self._linked: frozenset[tuple[str, str]] | None = None
        """Moments share this set until a link changes."""
        self._shares = Shares()
        for event in events:
            self.observe(event)

    def observe(self, event: Event) -> None:
        agent = event.agent
        self._holdings.observe(event)
        if (value := self._shares.observe(event)) is not None:
            self.points.append(Point(max(event.t, 0.0), value, None))
        match event:
            case ReadingEvent():
                self._note_value(event.t, event.view, event.value)
            case ProgressEvent() if event.view:  # With no views, each agent has figures of its own.
                self._note_value(event.t, event.view, event.figures.get("value"))
            case DecideEvent():
                self._note_decision(event)
            case LinkEvent():
                arc = agent, event.neighbour
                (self._lost if event.up else self._heard).discard(arc)
                (self._heard if event.up else self._lost).add(arc)
                self._linked = None
            case DetourEvent():
                self._note_detour(event)
            case ViewEvent():
                self._enter(agent, event.view)
                without = f"without {len(event.missing)}" if event.missing else "with all"
                self._mark(event, f"a view {without}", once=event.view)
            case PositionEvent():
                self._positions[agent] = event.position[0], event.position[1]
            case FaultSwitch():
                self._note_fault(event)
            case StartEvent():
                self._down.discard(agent)
                self._end_detours(agent)
                self._restarts |= {agent: event.t} if event.starts > 1 else {}
            case SilentEvent():
                self._lose(agent)
                self._end_detours(agent)

    def moment(self, t: float) -> Moment:
        if self._linked is None:
            self._linked = frozenset(arc for arc in self._heard if arc[::-1] in self._heard)
        return Moment(
            t=t,
            holdings=self._holdings.at(t),
            down=frozenset(self._down),
            apart=frozenset(a for a, view in self._views.items() if not self._leads(view)),
            broken=frozenset(map(frozenset, self._lost)),
            detours=dict(self._detours),
            positions=dict(self._positions),
            decision=self._decision,
            value=self.points[-1].value if self.points else None,
            linked=self._linked,
        )

    def _note_value(self, t: float, view: str | None, value: object) -> None:
        if isinstance(value, int | float) and self._leads(view):
            self.points.append(Point(max(t, 0.0), value, None))

    def _note_decision(self, decision: DecideEvent) -> None:
        value, bound = decision.value, decision.bound
        last = self.points[-1] if self.points else None
        if value is None or not self._leads(decision.view):
            return
        if decision.view is None and last:
            # With no views, each agent tells its own best cut and its own proof.
            value, bound = min(value, last.value), max(bound or 0, last.bound or 0)
        if value == decision.value:
            self._decision = decision.selection
        if not (self._judge.takes_readings or (last and last[1:] == (value, bound))):
            self.points.append(Point(max(decision.t, 0.0), value, bound))

    def _note_fault(self, event: FaultSwitch) -> None:
        agent, kind, begins = event.agent, event.kind, event.begins
        if event.medium:
            (self._media.add if begins else self._media.discard)((agent, kind))
        if event.cause:
            self._mark(event, event.cause, once=event.cause)  # One mark stands for all its kills.
        elif event.name:
            self._mark_host_fault(event, event.name)
        elif event.neighbours is not None and event.t < self._restarts.get(agent, -math.inf) + 0.1:
            return  # A restarted agent takes up the faults that were there all along.
        else:
            # Every agent on a faulty link tells of it, at nearly the same time.
            once = begins, kind, round(event.t, 1)
            self._mark(event, kind if begins else f"{kind} ends", once)
        if kind in ("kill", "pause") and begins:
            self._lose(agent)
            if kind == "kill":
                self._end_detours(agent)
                self._lost = {link for link in self._lost if link[0] != agent}
        elif kind == "pause":
            self._down.discard(agent)

    def _mark_host_fault(self, event: FaultSwitch, name: str) -> None:
        """A testbed's fault lasts from its beginning on the first host to its end on the last."""
        agents, begins = self._faulted.setdefault(name, set()), event.begins
        was_on = bool(agents)
        (agents.add if begins else agents.discard)(event.agent)
        if was_on != bool(agents):
            label = event.kind if begins else f"{event.kind} ends"
            self.marks.append(Mark(max(event.t, 0.0), event.tag, label))

    def _note_detour(self, event: DetourEvent) -> None:
        arc, t = (event.agent, event.neighbour), max(event.t, 0.0)
        was_known = self._detours.pop(arc, None)
        if via := event.via:
            self._detours[arc] = via
        if via and not self._media:
            self.marks.append(Mark(t, "detour", f"detour {route_text(*arc, via)}"))
        elif was_known and not self._media:
            self.marks.append(Mark(t, "detour_end", f"detour from {arc[0]} to {arc[1]} ends"))

    def _end_detours(self, agent: str) -> None:
        self._detours = {arc: via for arc, via in self._detours.items() if arc[0] != agent}

    def _mark(self, event: Event, label: str, once: object) -> None:
        is_first_view = isinstance(event, ViewEvent) and event.t <= 0
        if once not in self._marked and not is_first_view:
            self.marks.append(Mark(max(event.t, 0.0), event.tag, label))
        self._marked.add(once)

    def _lose(self, agent: str) -> None:
        self._down.add(agent)
        self._enter(agent, None)

    def _enter(self, agent: str, view: str | None) -> None:
        self._views.pop(agent, None)
        if view is not None:
            self._views[agent] = view
        self._sizes = Counter(self._views.values())

    def _leads(self, view: str | None) -> bool:
        return (
            view is None or not self._sizes or view == max(self._sizes, key=self._sizes.__getitem__)
        )


def end_of(events: Sequence[Event], seconds: float) -> float:
    """Return when a run ends. Its `seconds` are rounded, and are 0 until it is over."""
    return seconds + 1e-6 if seconds else max(events[-1].t if events else 0.0, 1e-6)


def moments_of(judge: Judge, events: Sequence[Event], end: float) -> Iterator[Moment]:
    """Yield the moments at time zero, at the end, and after the last change in each time slice."""
    changes = np.array([event.t for event in events if isinstance(event, _VISIBLE)])
    times = np.union1d(changes, [hold.expires for hold in only(HoldEvent, events) if hold.expires])
    times = times[(times > 0) & (times < end)]
    slices = np.floor(times / end * (MOST_MOMENTS - 2))
    replay, upcoming = Replay(judge), 0
    for t in dict.fromkeys([0.0, *times[np.diff(slices, append=math.inf) > 0].tolist(), end]):
        while upcoming < len(events) and events[upcoming].t <= t:
            replay.observe(events[upcoming])
            upcoming += 1
        yield replay.moment(t)


def averages(points: Sequence[Point], edges: Floats) -> Floats:
    """Average over time between each two edges. The first value counts from the first edge."""
    times, values, _ = np.array(points, float).T
    return time_averages(times, values, edges)
